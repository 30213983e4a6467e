"""When a beat comes, compared with the beats around it."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.neighbours import NeighbourMean
from ecgtorch.core.ragged import rows, shift
from ecgtorch.core.runtime import full_precision
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect import Peaks
from ecgtorch.detect.slots import beat_slots, fill_slots

_NEIGHBOURS = 16  # on each side


def intervals_before(x: Tensor, index: Tensor, used: Tensor, fs: float) -> tuple[Tensor, Tensor]:
    """For ``beat_slots``, the RR interval in ms that ends at each beat, and whether there is one without a gap."""
    missing = (~(rows(x).abs() < math.inf)).long().cumsum(1).gather(1, index)
    samples = index - shift(index, 1)
    linked = used & shift(used, 1) & (samples > 0) & (missing == shift(missing, 1))
    return (samples * linked).to(x.dtype) * (1000 / fs), linked


@shows_settings
class RRFeatures(nn.Module):
    """Four features of each beat's timing, from the intervals that end at it and at 16 beats on either side.

    ``rr_mean_ms`` is their mean. ``rr_before`` and ``rr_after`` are the logarithms of the beat's own two intervals
    over that mean, so a premature beat has a negative ``rr_before`` at any heart rate. ``rr_irregularity`` is the
    mean of ``d / (d + 0.05)``, where ``d`` is the size of the step between the logarithms of successive intervals.
    That is under 1 however large a step, so a few ectopic beats count for less than fibrillation does.

    From a signal ``(..., time)`` and its R peaks it gives ``(..., slots, 4)``. The signal only says where the gaps
    are, which no interval crosses. Peaks are indices, so there is no gradient.

    Args:
        fs: Sampling rate in Hz.

    >>> peaks = ecgtorch.detect.Peaks(torch.tensor([100, 200, 270, 400, 500]), torch.ones(5, dtype=torch.bool))
    >>> mean_ms, before, after, _ = RRFeatures(100)(torch.zeros(600), peaks)[2]  # the early beat
    >>> print(f"{before.exp():.1f} and {after.exp():.1f} times {mean_ms:.0f} ms")
    0.7 and 1.3 times 1000 ms
    """

    names = ("rr_mean_ms", "rr_before", "rr_after", "rr_irregularity")

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs, self.neighbours = check_rate(fs), NeighbourMean(_NEIGHBOURS, _NEIGHBOURS, own=1)

    def forward(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., slots, 4)``; NaN in unused slots and where the intervals are missing."""
        x = as_float(x).detach()
        index, used = beat_slots(x, peaks, lengths)
        rr_ms, linked = intervals_before(x, index, used, self.fs)
        log_rr, paired = torch.where(linked, rr_ms, 1).log(), linked & shift(linked, 1)
        step = (log_rr - shift(log_rr, 1)).abs() * paired
        terms = torch.stack([rr_ms, step / (step + 0.05), linked.to(x.dtype), paired.to(x.dtype)], -1)
        with full_precision(x):
            total, counts = self.neighbours.total(terms).split(2, -1)
        mean_ms, irregularity = (total / counts.clamp(min=1)).unbind(-1)
        has_mean, has_steps = (used.unsqueeze(-1) & (counts > 0.5)).unbind(-1)
        level = torch.where(has_mean, mean_ms, 1).log()
        values = torch.stack([mean_ms, log_rr - level, shift(log_rr, -1) - level, irregularity], -1)
        known = torch.stack([has_mean, linked, shift(linked, -1), has_steps], -1)
        return fill_slots(torch.where(known, values, math.nan), x, peaks, math.nan)
