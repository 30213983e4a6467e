"""The stretch of signal around each beat."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_number, check_rate, check_samples
from ecgtorch.core.ragged import row_lengths, rows, windows
from ecgtorch.core.runtime import constant, full_precision
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect import Peaks
from ecgtorch.detect.slots import beat_slots, fill_slots
from ecgtorch.errors import ECGError
from ecgtorch.signal.resample import sinc_kernels

PAPER_FS = 360.0  # the rate of MIT-BIH, for which the papers define their features


@shows_settings
class BeatWindows(nn.Module):
    """Cuts a window around each peak of ``(..., time)``, giving ``(..., slots, size)``.

    Gradients flow to the samples, not to the peak's position.

    Args:
        fs: Sampling rate in Hz.
        before_s: Time ahead of the peak.
        after_s: Time from the peak on, which includes the peak's own sample.
        new_fs: Resample each window to this rate, from its own samples alone.

    Attributes:
        before: The position of the peak in a window.
        size: Samples in a window.
        names: ``sample_-100`` and so on, counted from the peak.

    >>> peaks = ecgtorch.detect.Peaks(torch.tensor([1, 6, 0]), torch.tensor([True, True, False]))
    >>> BeatWindows(10, before_s=0.2, after_s=0.3)(torch.arange(10.0), peaks)
    tensor([[nan, 0., 1., 2., 3.],
            [4., 5., 6., 7., 8.],
            [nan, nan, nan, nan, nan]])
    """

    def __init__(self, fs: float, before_s: float, after_s: float, new_fs: float | None = None) -> None:
        super().__init__()
        self.fs = check_rate(fs)
        self.new_fs = self.fs if new_fs is None else check_rate(new_fs)
        spans = check_number("before_s", before_s, 0), check_number("after_s", after_s, 0)
        self.ahead, self.behind = (round(span * self.fs) for span in spans)
        self.before, after = (round(span * self.new_fs) for span in spans)
        if min(self.behind, after) < 1:
            raise ECGError(f"after_s={after_s!r} does not cover the peak's own sample. Make it longer.")
        self.size = self.before + after
        self.names = tuple(f"sample_{n}" for n in range(-self.before, after))
        self.resampling = None if self.new_fs == self.fs else constant(self._design())

    def _design(self) -> np.ndarray:
        coarse = max(self.fs / self.new_fs, 1.0)
        outputs = range(-self.before, self.size - self.before)
        kernels, reach = sinc_kernels(self.new_fs, self.fs, outputs, 0.5 / coarse, 10 * coarse, 5.0)  # type: ignore[arg-type]
        # Beyond its ends the window holds its first and last value.
        matrix = np.zeros((self.ahead + self.behind, self.size))
        np.add.at(matrix, (np.arange(len(kernels)) - reach + self.ahead).clip(0, len(matrix) - 1), kernels)
        return matrix

    def forward(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., slots, size)``; NaN in unused slots, in gaps and beyond a row's ends.

        A resampled window is all NaN if any sample is missing.
        """
        x = as_float(x)
        index, used = beat_slots(x, peaks, lengths)
        if self.resampling is not None:
            beats = self._describe(lambda beats: beats, x, index, used, lengths)
        else:
            beats, known = self._cut(x, index, used, lengths)
            beats = torch.where(known, beats, math.nan)
        return fill_slots(beats, x, peaks, math.nan)

    def _describe(
        self,
        features: Callable[[Tensor], Tensor],
        x: Tensor,
        index: Tensor,
        used: Tensor,
        lengths: Tensor | None,
    ) -> Tensor:
        """``features`` of the windows at ``beat_slots``; NaN for incomplete ones, which it sees as zeros."""
        beats, known = self._cut(x, index, used, lengths)
        complete = known.all(-1, keepdim=True)
        beats = torch.where(complete, beats, 0)
        with full_precision(x):
            if self.resampling is not None:
                level = beats[..., :1]
                beats = (beats - level) @ self.resampling.to(x.dtype) + level
            return torch.where(complete, features(beats), math.nan)

    def _cut(self, x: Tensor, index: Tensor, used: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
        check_samples(x)
        beats = windows(rows(x), index, self.ahead, self.ahead + self.behind)
        lag = torch.arange(-self.ahead, self.behind, device=x.device)
        stop = torch.where(used, row_lengths(x, lengths) - index, -self.ahead)
        return beats, (lag >= -index.unsqueeze(-1)) & (lag < stop.unsqueeze(-1)) & (beats.abs() < math.inf)


class WindowFeatures(nn.Module):
    """Features of a beat's window, which is resampled to 360 Hz so that they mean the same at any rate."""

    names: tuple[str, ...]

    def __init__(self, fs: float, before_s: float, after_s: float) -> None:
        super().__init__()
        self.windows = BeatWindows(fs, before_s, after_s, PAPER_FS)
        self.fs = self.windows.fs

    def of_windows(self, beats: Tensor) -> Tensor:
        """The features ``(..., F)`` of complete windows ``(..., size)`` at 360 Hz."""
        raise NotImplementedError

    def forward(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., slots, F)``; NaN in unused slots and where a window lacks samples."""
        x = as_float(x)
        values = self.windows._describe(self.of_windows, x, *beat_slots(x, peaks, lengths), lengths)
        return fill_slots(values, x, peaks, math.nan)


def centered(beats: Tensor) -> Tensor:
    """Windows without their mean. A constant gives exact zeros."""
    wave = beats - beats[..., :1]
    return wave - wave.mean(-1, keepdim=True)
