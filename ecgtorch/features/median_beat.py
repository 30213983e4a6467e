"""The typical beat of a recording."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import used_slots
from ecgtorch.core.runtime import has_values
from ecgtorch.core.settings import shows_settings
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


@shows_settings
class MedianBeat(nn.Module):
    """The typical beat: the median over all beats, sample by sample, each with its mean subtracted.

    It drops noise and the odd ectopic beat. Beats whose window is cut short by a gap or an end are left out.
    The gradient flows to the samples that are the medians, not to the peaks. From a signal ``(..., time)`` and its
    R peaks it gives ``(..., size)``; leads may share their peaks.

    Args:
        fs: Sampling rate in Hz.
        before_s: Time ahead of the R peak.
        after_s: Time from the peak on.
        new_fs: Resample each beat to this rate.

    Attributes:
        names: ``median_-30`` and so on, counted in samples from the peak.

    >>> x = torch.tensor([0.0, 3, 0, 0, 3, 0, 9, -9, 0])  # two like beats and an odd one
    >>> peaks = ecgtorch.detect.Peaks(torch.tensor([1, 4, 7]), torch.ones(3, dtype=torch.bool))
    >>> MedianBeat(10, before_s=0.1, after_s=0.2)(x, peaks)
    tensor([-1.,  2., -1.])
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
