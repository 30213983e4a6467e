"""The typical beat of a recording."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import used_slots
from ecgtorch.core.runtime import has_values
from ecgtorch.detect import Peaks
from ecgtorch.detect.slots import beat_slots, fill_slots
from ecgtorch.features.beat_windows import BeatWindows, centered


def median_of_beats(beats: Tensor) -> Tensor:
    """``(..., slots, size)`` to ``(..., size)``, over the beats without NaN. It is NaN if there is none."""
    beats = beats[..., : used_slots(~beats[..., 0].isnan()), :] if has_values(beats) else beats
    beats = F.pad(beats, (0, 0, 0, 1), value=math.nan)  # never without a slot
    complete = ~beats[..., :1].isnan()
    count = complete.long().sum(-2, keepdim=True)
    ordered = torch.where(complete, beats, math.inf).transpose(-1, -2).sort(-1).values
    middle = torch.cat([(count - 1).clamp(min=0) // 2, count // 2], -1)
    both = ordered.gather(-1, middle + torch.zeros_like(ordered[..., :1], dtype=torch.long))
    return torch.where(count[..., 0] > 0, both.mean(-1), math.nan)


class MedianBeat(nn.Module):
    """The median over the beats, sample by sample, after each has lost its mean.

    It drops noise and the odd ectopic beat. Beats whose window is cut short by a gap or an end are left out.
    The gradient flows to the samples that are the medians, not to the peaks.

    Args:
        fs: Sampling rate in Hz.
        before_s: Time ahead of the R peak.
        after_s: Time from the peak on.
        new_fs: Resample each beat to this rate.

    Attributes:
        names: ``median_-30`` and so on, counted in samples from the peak.

    >>> peaks = Peaks(torch.tensor([[[100, 190, 275]]]), torch.ones(1, 1, 3, dtype=torch.bool))
    >>> MedianBeat(100)(torch.randn(1, 12, 400), peaks).shape  # twelve leads that share their peaks
    torch.Size([1, 12, 80])
    """

    def __init__(
        self, fs: float, before_s: float = 0.3, after_s: float = 0.5, new_fs: float | None = None
    ) -> None:
        super().__init__()
        self.windows = BeatWindows(fs, before_s, after_s, new_fs)
        self.fs, self.new_fs = self.windows.fs, self.windows.new_fs
        self.names = tuple(name.replace("sample", "median") for name in self.windows.names)

    def beats(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """What the median is taken of, ``(..., slots, size)``: NaN for a beat that is left out."""
        x = as_float(x)
        values = self.windows._describe(centered, x, *beat_slots(x, peaks, lengths), lengths)
        return fill_slots(values, x, peaks, math.nan)

    def forward(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., size)``; NaN for a row without a complete beat."""
        return median_of_beats(self.beats(x, peaks, lengths))
