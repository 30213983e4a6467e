"""A front end's features for recordings whose beats are known."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.analysis.chunks import CHUNK_SAMPLES, chunks
from ecgtorch.analysis.findings import Findings
from ecgtorch.detect import Peaks
from ecgtorch.io.batching import padded
from ecgtorch.models.pipeline.align import Aligned
from ecgtorch.models.pipeline.front import FrontEnd

Read = Callable[[int, int], np.ndarray]  # samples start:stop of a recording


class Described(NamedTuple):
    """Features ``(rows, F)`` of the beats or the windows at samples ``start:stop`` of one recording."""

    start: np.ndarray
    stop: np.ndarray
    values: np.ndarray


class Extractor:
    """A front end for recordings at ``fs`` Hz."""

    def __init__(self, front: FrontEnd, fs: float, device: torch.device) -> None:
        self.front, self.fs, self.device = front, fs, device
        self.align = front.aligner(fs).float().to(device)

    @torch.inference_mode()
    def batch(self, signals: Sequence[np.ndarray] | None, found: Sequence[Findings]) -> list[Described]:
        """Describe whole recordings together. Without ``signals``, what needs a waveform is undefined."""
        if signals is None and self.front.unit != "rr":
            return [self._undefined(one) for one in found]
        peaks = self._peaks([one.beats["sample"] for one in found])
        lengths = torch.tensor([one.n_samples for one in found], device=self.device)
        if signals is None or self.front.unit == "rr":
            breaks = [np.cumsum(np.isnan(one.beats["rr_ms"]) | ~one.beats["usable"]) for one in found]
            data = self.align(None, peaks, lengths)._replace(missing=self._padded(breaks))
        else:
            data = self.align(self._padded(signals).unsqueeze(1), peaks, lengths)
        return [self._placed(rows, one) for rows, one in zip(self._describe(data), found, strict=True)]

    @torch.inference_mode()
    def pieces(self, read: Read, found: Findings) -> Described:
        """Describe a recording of any length, with one piece of it in memory at a time."""
        if self.front.unit == "rr":
            return self.batch(None, [found])[0]
        pieces = zip(*self._pieces(read, found.n_samples, found.beats["sample"]), strict=True)
        return self._placed(Described(*map(np.concatenate, pieces)), found)

    def _pieces(self, read: Read, n_samples: int, beats: np.ndarray) -> Iterator[Described]:
        """Pieces that keep the resampling and the windows where a single pass has them."""
        up, down, window = self.align.up, self.align.down, max(self.front.size, 1)
        most = min(CHUNK_SAMPLES, CHUNK_SAMPLES * up // down)
        for chunk in chunks(self.align.new_length(n_samples), self.front.fs, window, window, most):
            origin = chunk.first  # at the front end's rate
            first, last = origin // up * down, -(-chunk.last * down // up)
            near = beats[np.searchsorted(beats, first) : np.searchsorted(beats, last)] - first
            data = self.align(self._padded([read(first, last)]).unsqueeze(1), self._peaks([near]))
            spare = origin % up
            peaks = Peaks((data.peaks.index - spare).clamp(min=0), data.peaks.mask)
            data = data._replace(signal=data.signal[..., spare:], peaks=peaks, lengths=data.lengths - spare)
            (rows,) = self._describe(data)
            keep = (rows.start + origin >= chunk.start) & (rows.start + origin < chunk.stop)
            yield Described(rows.start[keep] + origin, rows.stop[keep] + origin, rows.values[keep])

    def _describe(self, data: Aligned) -> list[Described]:
        """Each row's features, with positions at the front end's rate."""
        values, spans = self.front(data)
        columns = (x.cpu().numpy() for x in (spans.start, spans.stop, values.float(), spans.mask))
        return [Described(start[m], stop[m], rows[m]) for start, stop, rows, m in zip(*columns, strict=True)]

    def _placed(self, rows: Described, found: Findings) -> Described:
        start, stop = (self.align.back(torch.from_numpy(x)).clamp(max=found.n_samples) for x in rows[:2])
        return Described(start.numpy(), stop.numpy(), rows.values)

    def _undefined(self, found: Findings) -> Described:
        at = found.beats["sample"][: None if self.front.unit == "beat" else 0]
        return Described(at, at + 1, np.full((len(at), len(self.front.names)), np.nan, np.float32))

    def _padded(self, rows: Sequence[np.ndarray]) -> Tensor:
        return torch.from_numpy(padded(rows, 2)).to(self.device)

    def _peaks(self, samples: Sequence[np.ndarray]) -> Peaks:
        return Peaks(self._padded(samples), self._padded([np.ones(len(row), bool) for row in samples]))
