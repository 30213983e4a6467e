"""The whole analysis as one batched, exportable module."""

import copy
import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import row_lengths, shift
from ecgtorch.core.runtime import full_precision, has_values, in_tiles
from ecgtorch.detect.candidates import FRAME
from ecgtorch.detect.peaks import GivenBeats
from ecgtorch.detect.quality import CELL, Quality
from ecgtorch.detect.waves import Cycles, WaveDelineator
from ecgtorch.errors import ECGError
from ecgtorch.features import HRV
from ecgtorch.models.analyzer.beat_net import BEAT_LABELS, BeatNet
from ecgtorch.models.analyzer.ecg_check_net import ECGCheckNet
from ecgtorch.models.analyzer.results import MARKS, OUTER_MARKS, Results, window_results
from ecgtorch.models.analyzer.rhythm_net import (
    RHYTHM_LABELS,
    WINDOW_S,
    IntervalRhythmNet,
    RhythmInputs,
    RhythmNet,
)
from ecgtorch.models.analyzer.variability import hrv_by_window, normal_to_normal, plausible
from ecgtorch.models.analyzer.windows import Windows, split_into_windows
from ecgtorch.shipped import load_shipped

if TYPE_CHECKING:
    from ecgtorch.models.analyzer.stages import Stage

MIN_SECONDS = 5.0
_EDGE_S = 0.08
_TILE_S = 2400.0  # seconds of signal analysed at once on a CPU


class Observed(NamedTuple):
    """The beats, the probabilities of their labels before the rhythm is known, and the rhythm windows."""

    cycles: Cycles
    probs: Tensor
    windows: Windows


def _with_labels(probs: Tensor, given: GivenBeats | None, quality: Quality) -> Tensor:
    """``probs``, with certainty for the labels that the caller gave. A beat without a signal is unknown."""
    if given is None:
        return probs
    label = torch.where(quality.blank & (given.label < 0), BEAT_LABELS.index("Q"), given.label).unsqueeze(-1)
    return torch.where(
        label < 0, probs, (label == torch.arange(probs.shape[-1], device=probs.device)).to(probs.dtype)
    )


def check_duration(samples: int, fs: float) -> None:
    """Refuse a signal that is too short to analyse."""
    if samples < int(MIN_SECONDS * fs):
        raise ECGError(
            f"The signal is too short: {samples} samples at {fs:g} Hz are {samples / fs:.2f} s, and the minimum "
            f"is {MIN_SECONDS:g} s. Give a longer recording, or check the rate."
        )


class Analyzer(nn.Module):
    """From raw samples to beats, waves, labels, rhythm, HRV and signal quality.

    Gain, offset and polarity make no difference. Memory grows with the length of a row;
    :func:`ecgtorch.analyze` cuts long recordings into chunks.

    Args:
        fs: Sampling rate in Hz, from 50 to 20,000.
        stages: Retrained stages, each of which takes the place of the shipped one of its kind.

    Attributes:
        beat_labels: The columns of ``beat_probs``.
        rhythm_labels: The columns of ``rhythm_probs`` and ``window_probs``.
        hrv_names: The columns of ``hrv``.
        cell: Samples that one entry of ``usable`` stands for; it may be fractional.
        window: Samples in a rhythm window.
        grid: Cutting a multiple of this many samples off the start leaves the inner sampling where it was.
    """

    beat_labels: tuple[str, ...] = BEAT_LABELS
    rhythm_labels: tuple[str, ...] = RHYTHM_LABELS

    def __init__(self, fs: float, *stages: "Stage") -> None:
        super().__init__()
        self.delineator, self.rhythm_inputs, self.hrv = WaveDelineator(fs), RhythmInputs(), HRV(strict=True)
        self.beats: nn.Module = BeatNet()
        self.rhythm: nn.Module = RhythmNet()
        self.ecg_check = ECGCheckNet()
        for name in ("beats", "rhythm", "ecg_check"):
            load_shipped(name, self.get_submodule(name))
        for stage in stages:
            if not hasattr(stage, "place"):
                raise ECGError("Analyzer takes only retrained stages. Give other models to ecgtorch.analyze.")
            self.set_submodule(stage.place, copy.deepcopy(stage.network).requires_grad_(False))
        detector = self.delineator.detector
        self.fs, self.hrv_names = detector.fs, tuple(self.hrv.names)
        self.cell = CELL * detector.slope.down / detector.slope.up
        self.window = round(WINDOW_S * self.fs)
        self.grid = (
            math.lcm(CELL, 2 * FRAME)
            // math.gcd(math.lcm(CELL, 2 * FRAME), detector.slope.up)
            * detector.slope.down
        )
        self.eval()

    def forward(self, ecg: Tensor, lengths: Tensor | None = None) -> Results:
        """Analyse ``ecg`` ``(batch, time)``, with NaN in gaps. Each row ends at its entry of ``lengths``."""
        found = self.find(ecg, lengths)
        sample, mask, rr_ms, counts = (
            found[name] for name in ("beat_sample", "beat_mask", "rr_ms", "beat_nn")
        )
        hrv = hrv_by_window(
            self.hrv, sample, mask, rr_ms, counts, row_lengths(ecg, lengths), ecg.shape[1], self.fs
        )
        return Results(**found, **hrv)

    def find(
        self, ecg: Tensor, lengths: Tensor | None = None, skip: int = 0, given: GivenBeats | None = None
    ) -> dict[str, Tensor]:
        """All of ``Results`` but HRV. This is the one path to a beat's label, offline, live or exported.

        The first ``skip`` samples are only context: the rhythm windows begin after them. ``given``
        holds the beats of a single row, which are then taken in place of the detector's.
        """
        ecg = as_float(ecg)
        if ecg.dim() != 2:
            raise ECGError(
                f"Analyzer takes (batch, time), not {tuple(ecg.shape)}. For one signal use ecg[None]."
            )
        count = None if lengths is None else row_lengths(ecg, lengths)[:, 0]
        if has_values(ecg):
            check_duration(int(row_lengths(ecg, count).min()) if len(ecg) else 0, self.fs)
        return in_tiles(partial(self._find, skip=skip, given=given), ecg, count, round(_TILE_S * self.fs))

    def observe(
        self, ecg: Tensor, count: Tensor | None, skip: int = 0, given: GivenBeats | None = None
    ) -> Observed:
        """What the rhythm stage is given."""
        cycles, size = self.delineator.cycles(ecg, count, given=given), row_lengths(ecg, count)
        mask = cycles.beats.mask
        probs = _with_labels(self.beats(cycles.view)[-1].softmax(-1), given, cycles.quality) * mask.unsqueeze(
            -1
        )
        return Observed(
            cycles,
            probs,
            split_into_windows(cycles.sample, mask, size, ecg.shape[1], self.fs, self.window, skip),
        )

    def _find(
        self, ecg: Tensor, count: Tensor | None, skip: int, given: GivenBeats | None
    ) -> dict[str, Tensor]:
        cycles, probs, spans = self.observe(ecg, count, skip, given)
        view, mask, quality = cycles.view, cycles.beats.mask, cycles.quality
        valid = view.linked & quality.clean
        if isinstance(self.rhythm, IntervalRhythmNet):
            rhythm = self.rhythm.per_window(view.rr_s, valid, spans)
        else:
            with full_precision(ecg):
                rhythm = self.rhythm(self.rhythm_inputs(cycles, probs, spans, self.delineator.detector.slope))
        rhythm = rhythm * spans.mask.unsqueeze(-1)

        # In AF, a beat that looks premature is labelled N, and no beat has a P wave.
        af = rhythm[..., 1].gather(1, spans.home).unsqueeze(-1)
        marks = dict(zip((*MARKS, *OUTER_MARKS), cycles.marks.unbind(-1), strict=True))
        for name in ("p_sample", "p_onset_sample"):
            marks[name] = torch.where(af[..., 0] > 0.5, -1, marks[name])
        moved = probs[..., 1:2] * af
        probs = _with_labels(
            torch.cat([probs[..., :1] + moved, probs[..., 1:2] - moved, probs[..., 2:]], -1), given, quality
        )
        if given is None:
            quality = self._without_noisy_windows(
                cycles, rhythm.argmax(-1) == RHYTHM_LABELS.index("noisy"), spans, skip
            )
        # A complex that the recording's start or end cuts short cannot be timed exactly.
        edge = round(_EDGE_S * self.fs)
        whole = (cycles.sample >= edge) & (cycles.sample < row_lengths(ecg, count) - edge)
        rr_ms, timed = view.rr_s * 1000, view.linked & quality.clean & whole & shift(whole, 1)
        pq_ms, qt_ms = self.delineator.pq_and_qt_ms(cycles)
        intervals = {
            "rr_ms": torch.where(view.linked, rr_ms, torch.nan),
            "pq_ms": torch.where(marks["p_onset_sample"] >= 0, pq_ms, torch.nan),
            "qt_ms": qt_ms,
            "qtc_ms": torch.where(timed & plausible(rr_ms), qt_ms / view.rr_s ** (1 / 3), torch.nan),
        }

        def padded(per_beat: Tensor, value: float = 0) -> Tensor:
            spare = self.delineator.detector.slots(ecg.shape[1]) - mask.shape[1] if given is None else 0
            return F.pad(per_beat, (0, 0) * (per_beat.dim() - 2) + (0, spare), value=value)

        return {
            "beat_sample": padded(cycles.sample * mask),
            "beat_mask": padded(mask),
            "beat_probs": padded(probs),
            **{name: padded(mark, -1) for name, mark in marks.items()},
            **{name: padded(ms, torch.nan) for name, ms in intervals.items()},
            "beat_usable": padded(quality.trusted),
            "beat_nn": padded(normal_to_normal(rr_ms, timed, probs.argmax(-1) == 0)),
            "beat_not_ecg": padded(self.ecg_check(view) * ~quality.blank),
            **window_results(rhythm, spans.start, spans.stop),
            "usable": quality.usable,
            **({} if given is None else {"beat_overruled": quality.in_noise & quality.trusted}),
        }

    def _without_noisy_windows(self, cycles: Cycles, noisy: Tensor, spans: Windows, skip: int) -> Quality:
        """What passes for beats in a window that the rhythm stage finds noisy is not to be trusted either.

        A window is also noisy if it is mostly gap. That says nothing against its beats, unless many are in noise.
        """
        quality, front = cycles.quality, self.delineator.detector.slope
        absent = spans.total(quality.absent.float(), 1 / self.cell) * self.cell
        in_noise = (spans.of(quality.in_noise) & spans.member).long().sum(-1)
        noisy = noisy & (
            (4 * absent < spans.stop - spans.start) | (4 * in_noise > spans.member.long().sum(-1))
        )
        middle = torch.arange(quality.usable.shape[1], device=noisy.device) * CELL + CELL // 2
        window = (middle * front.down // front.up - skip).clamp(min=0) // self.window
        window = torch.minimum(window, spans.mask.long().sum(1, keepdim=True) - 1)
        drowned = noisy.gather(1, spans.home)
        return quality._replace(
            usable=quality.usable & ~noisy.gather(1, window),
            trusted=quality.trusted & ~drowned,
            clean=quality.clean & ~(drowned | shift(drowned, 1)),
        )
