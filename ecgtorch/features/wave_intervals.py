"""Times between the peaks of a beat."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import row_lengths, rows, shift
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect import AzizDetector, ElgendiDetector, Peaks, WaveDelineator
from ecgtorch.detect.peaks import GivenBeats
from ecgtorch.detect.slots import beat_slots, fill_slots
from ecgtorch.features.timing import intervals_before
from ecgtorch.spelling import check_choice


class _ShippedWaves(nn.Module):
    """The delineator, on R peaks from elsewhere.

    Like the detector ahead of a pipeline, it is the one that the library ships, and no part of a saved model.
    """

    def __init__(self, fs: float, order: float) -> None:
        super().__init__()
        self.delineator = WaveDelineator(fs)
        self.fs = self.delineator.detector.fs
        for name, value in self.delineator.state_dict().items():
            path, _, leaf = name.rpartition(".")
            delattr(owner := self.delineator.get_submodule(path), leaf)
            owner.register_buffer(leaf, value, persistent=False)

    def train(self, mode: bool = True) -> "_ShippedWaves":
        return super().train(False)

    def waves(self, x: Tensor, r: Peaks, lengths: Tensor | None) -> tuple[Peaks, Peaks]:
        index, used = beat_slots(x, r, lengths)
        rr_ms = (index - shift(index, 1)).to(x.dtype) * (1000 / self.fs)
        given = GivenBeats(index, used, used, torch.zeros_like(index) - 1, rr_ms)
        count = None if lengths is None else row_lengths(x, lengths)[:, 0]
        marks = self.delineator.cycles(rows(x.detach()), count, given=given).marks
        p, t = (fill_slots(torch.where(used, marks[..., n], -1), x, r, -1) for n in (0, 1))
        return Peaks(p.clamp(min=0), p >= 0), Peaks(t.clamp(min=0), t >= 0)


_DETECTORS = {"aziz": AzizDetector, "elgendi": ElgendiDetector, "shipped": _ShippedWaves}


@shows_settings
class IntervalFeatures(nn.Module):
    """The times from the P peak to the R peak and from the R peak to the T peak (Aziz et al., 2021).

    They run from peak to peak, so ``pr_peak_ms`` is not the clinical PR interval. Peaks are indices, so there is
    no gradient. From a signal ``(..., time)`` and its R peaks it gives ``(..., slots, 2)``.

    Args:
        fs: Sampling rate in Hz.
        order: Order of the fractional Fourier transform in ``AzizDetector`` or ``ElgendiDetector``.
        detector: What finds P and T: ``aziz``, ``elgendi``, or ``shipped`` for the ``WaveDelineator``.
        across: Measure from P to the next beat's R, and to T from the previous beat's R. Each then includes an
            RR interval, and they are named ``p_next_r_ms`` and ``previous_r_t_ms``.

    >>> ecg = ecgtorch.simulate(10, 250)
    >>> peaks = ecgtorch.detect.RPeakDetector(250)(ecg.signal)
    >>> pr_ms, rt_ms = IntervalFeatures(250)(ecg.signal, peaks)[3]
    >>> abs(rt_ms - 4 * (ecg.t_sample[3] - ecg.r_sample[3])) <= 8  # within two samples of the truth
    tensor(True)
    """

    names = ("pr_peak_ms", "rt_peak_ms")

    def __init__(self, fs: float, order: float = 0.01, detector: str = "aziz", across: bool = False) -> None:
        super().__init__()
        check_choice(detector, _DETECTORS, f"There is no detector {detector!r} of P and T peaks")
        self.detector = _DETECTORS[detector](fs, order)
        self.fs, self.across = self.detector.fs, across
        if across:
            self.names = ("p_next_r_ms", "previous_r_t_ms")

    def forward(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., slots, 2)``; NaN in unused slots and where a wave is not found."""
        x = as_float(x)
        p, t = self.detector.waves(x, peaks, lengths)
        r = peaks[0].to(p.index)
        samples = torch.stack([r - p.index, t.index - r], -1).to(x.dtype)
        ms = torch.where(torch.stack([p.mask, t.mask], -1), samples * (1000 / self.fs), math.nan)
        if not self.across:
            return ms
        rr_ms, linked = intervals_before(x, *beat_slots(x, peaks, lengths), self.fs)
        both = torch.stack([shift(rr_ms, -1), rr_ms], -1)
        both = torch.where(torch.stack([shift(linked, -1), linked], -1), both, math.nan)
        return ms + fill_slots(both, x, peaks, math.nan)
