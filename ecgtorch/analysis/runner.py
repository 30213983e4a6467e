"""Running the analyser on batches of short recordings and on chunks of long ones."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from ecgtorch.analysis.chunks import CHUNK_SAMPLES, Chunk, chunks
from ecgtorch.analysis.events import with_events
from ecgtorch.analysis.findings import Findings, is_strip, join, split_rows
from ecgtorch.analysis.model_leads import Channels
from ecgtorch.analysis.variability import with_hrv
from ecgtorch.core.devices import choose_device, moved
from ecgtorch.core.replay import Replay
from ecgtorch.detect.peaks import GivenBeats
from ecgtorch.io import Source
from ecgtorch.io.batching import padded
from ecgtorch.models import Analyzer, Model
from ecgtorch.models.analyzer import check_duration
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S

if TYPE_CHECKING:
    from ecgtorch.io.beat_lists import BeatList

# One pass is fastest. Chunks are shorter than it, since the heap of a long run grows to twice what one of them needs.
_LONGEST_PASS_S, _CHUNK_S = 2700.0, 900.0
_WINDOWS_PER_STEP = 10  # chunks are multiples of five minutes, which the windows of most pipelines divide


@lru_cache(maxsize=8)
def _shipped_analyzer(fs: float, device: torch.device) -> Analyzer:
    with torch.inference_mode(False):
        return Analyzer(fs).float().to(device)


@lru_cache(maxsize=4)
def _replay_of(shipped: Analyzer) -> Replay:
    return Replay(shipped.find)


def completed(found: Findings, hrv_window_s: float) -> Findings:
    """With the events and HRV."""
    return with_hrv(with_events([found]), hrv_window_s)[0]


class Runner:
    """The analyser for one rate, with the labels of ``model`` in place of its own if one is given."""

    def __init__(
        self, fs: float, model: Model | None = None, device: str | torch.device | None = None
    ) -> None:
        self.device = choose_device(device)
        self.analyzer = (
            _shipped_analyzer(fs, self.device) if model is None else moved(model.analyzer(fs), self.device)
        )
        self._may_replay = model is None and self.device.type == "cpu"

    @torch.inference_mode()
    def rows(
        self,
        ecg: Tensor,
        lengths: Sequence[int] | None = None,
        skip: int = 0,
        given: GivenBeats | None = None,
        ceiling: Tensor | None = None,
    ) -> list[Findings]:
        """What ``Analyzer.find`` gives, for each row. HRV and the events are still to be filled in."""
        size = ecg.shape[-1]
        lengths = lengths or [size] * len(ecg)
        count = None if min(lengths) == size else torch.tensor(lengths, device=self.device)
        is_replayed = self._may_replay and given is None and is_strip(lengths, self.analyzer.fs)
        find = _replay_of(self.analyzer) if is_replayed else self.analyzer.find
        return split_rows(find(ecg, count, skip, given, ceiling), lengths, self.analyzer)

    def batch(self, signals: Sequence[np.ndarray]) -> list[Findings]:
        """Analyse whole recordings together. They may differ in length. Each is as ``Channels`` reads it."""
        ecg = torch.from_numpy(padded(signals)).float().to(self.device)
        return with_hrv(with_events(self.rows(ecg, [signal.shape[-1] for signal in signals])))

    def chunks(self, n_samples: int) -> Iterator[Chunk]:
        """The chunks that a recording of this length is analysed in."""
        analyzer = self.analyzer
        is_short = n_samples <= min(CHUNK_SAMPLES, _LONGEST_PASS_S * analyzer.fs)
        most = min(CHUNK_SAMPLES, round((_LONGEST_PASS_S if is_short else _CHUNK_S) * analyzer.fs))
        return chunks(n_samples, analyzer.fs, _WINDOWS_PER_STEP * analyzer.window, analyzer.grid, most)

    def join(
        self,
        pieces: Iterable[tuple[np.ndarray, Chunk]],
        beats: "BeatList | None" = None,
        hrv_window_s: float | None = HRV_WINDOW_S,
    ) -> Findings:
        """Analyse each of a recording's :meth:`chunks`, given with its samples ``first:last``.

        Without ``hrv_window_s``, HRV and the events are left to :func:`completed`.
        """
        parts: list[Findings] = []
        for signal, chunk in pieces:
            ecg, skip = torch.from_numpy(signal[None]).to(self.device), chunk.start - chunk.first
            ceiling = ecg.new_full((1, 1), parts[-1].ceiling_at(chunk.first) if parts else 0)
            given = None if beats is None else self._given(beats, chunk)
            (found,) = self.rows(ecg, None, skip, given, ceiling)
            is_whole = chunk.start == 0 and chunk.stop == chunk.last
            parts.append(found if is_whole else found.part(skip, chunk.stop - chunk.first, chunk.first))
        found = join(parts)
        return found if hrv_window_s is None else completed(found, hrv_window_s)

    def source(
        self,
        source: Source,
        lead: int | Channels,
        beats: "BeatList | None" = None,
        hrv_window_s: float | None = HRV_WINDOW_S,
    ) -> Findings:
        """Analyse a recording of any length, with one chunk in memory at a time."""
        check_duration(source.n_samples, source.fs)
        channels = lead if isinstance(lead, Channels) else Channels(lead)
        pieces = ((channels.read(source, c.first, c.last), c) for c in self.chunks(source.n_samples))
        return self.join(pieces, beats, hrv_window_s)

    def _given(self, beats: "BeatList", chunk: Chunk) -> GivenBeats:
        """The caller's beats in a chunk, in at least one slot."""
        part = slice(*np.searchsorted(beats.sample, [chunk.first, chunk.last]))
        sample, is_label = (
            beats.sample[part] - chunk.first,
            beats.label[part, None] == np.array(Analyzer.beat_labels),
        )
        label = np.where(is_label.any(1), is_label.argmax(1), -1)
        columns = (
            sample,
            sample >= 0,
            beats.usable[part],
            label,
            np.nan_to_num(beats.rr_ms[part]).astype(np.float32),
        )
        return GivenBeats(
            *(torch.tensor(np.pad(x, (0, int(not len(x)))), device=self.device)[None] for x in columns)
        )
