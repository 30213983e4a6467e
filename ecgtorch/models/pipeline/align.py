"""Bringing a signal and its peaks from the caller's rate to a pipeline's own."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.ragged import length_mask, rows
from ecgtorch.core.runtime import has_values
from ecgtorch.detect import Peaks
from ecgtorch.signal.resample import RateChange, Resample


class Aligned(NamedTuple):
    """Recordings at a pipeline's rate.

    Attributes:
        signal: ``(batch, leads, time)`` with NaN in gaps; only ``(batch, leads, 0)`` if it is not needed.
        peaks: R peaks, ``(batch, slots)``.
        lengths: Samples in each row, ``(batch,)``.
        missing: How many samples are missing ahead of each peak. It rises across a gap.
    """

    signal: Tensor
    peaks: Peaks
    lengths: Tensor
    missing: Tensor


def across_gaps(change: Callable[[Tensor], Tensor], x: Tensor, lengths: Tensor, up: int, down: int) -> Tensor:
    """Apply ``change``, which scales the rate by ``up / down``, so that gaps stay gaps and do not spread.

    While it runs, each gap of ``x`` ``(batch, leads, time)`` holds the value before it.
    """
    known = x.abs() < math.inf
    is_whole = rows(known | ~length_mask(x, lengths.unsqueeze(1)))
    if has_values(x) and is_whole.all():
        return change(x)
    so_far = rows(known).cumsum(1)
    sample = torch.arange(x.shape[-1], device=x.device).expand_as(so_far)
    position = so_far.new_zeros(so_far.shape[0], x.shape[-1] + 1).scatter(1, so_far * rows(known), sample)
    latest = position.gather(1, so_far.clamp(min=1))
    y = change(rows(torch.where(known, x, torch.zeros_like(x))).gather(1, latest).reshape(x.shape))
    source = torch.arange(y.shape[-1], device=x.device) * down // up
    return torch.where(is_whole.index_select(1, source).reshape(y.shape), y, math.nan)


class Align(RateChange):
    """From ``fs`` to ``new_fs``. Without ``keeps_signal`` only the peaks are converted.

    ``lead`` is the one in which the peaks were found, and whose gaps break their intervals.
    """

    def __init__(self, fs: float, new_fs: float, keeps_signal: bool, lead: int = 0) -> None:
        super().__init__()
        self.keeps_signal, self.lead = keeps_signal, lead
        self.resample = Resample(fs, new_fs) if keeps_signal and fs != new_fs else None
        ratio = Fraction(new_fs / check_rate(fs)).limit_denominator(100_000).as_integer_ratio()
        self.up, self.down = (self.resample.up, self.resample.down) if self.resample else ratio

    def back(self, sample: Tensor) -> Tensor:
        """The nearest of the caller's samples."""
        return (sample * self.down + self.up // 2) // self.up

    def forward(self, ecg: Tensor | None, peaks: Peaks, lengths: Tensor | None = None) -> Aligned:
        """``ecg`` is ``(batch, leads, time)``. Without it, a row ends at its last peak or at its length."""
        index, mask = peaks
        index = index * mask
        if ecg is None:
            signal, missing = index[:, None, :0].float(), torch.zeros_like(index)
            count = torch.cat([index, index.new_zeros(index.shape[0], 1)], 1).amax(1) + 1
            count = count if lengths is None else lengths.to(index)
        else:
            signal = as_float(ecg)
            count = torch.zeros_like(signal[:, 0, 0], dtype=torch.long) + signal.shape[-1]
            count = count if lengths is None else torch.minimum(lengths.to(count), count)
            mask = mask & (index < count.unsqueeze(1))
            index = index * mask
            missing = (~(signal[:, self.lead].abs() < math.inf)).long().cumsum(1).gather(1, index)
        if not self.keeps_signal:
            signal = signal[..., :0]
        elif (resample := self.resample) is not None:
            signal = across_gaps(lambda x: resample(x, count.unsqueeze(1)), signal, count, self.up, self.down)
        new_count = self.new_length(count)
        index = torch.minimum((index * self.up + self.down // 2) // self.down, new_count.unsqueeze(1) - 1)
        return Aligned(signal, Peaks(index.clamp(min=0), mask), new_count, missing)
