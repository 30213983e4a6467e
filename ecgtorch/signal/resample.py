"""Change of sampling rate."""

import math
from fractions import Fraction
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.ragged import length_mask, row_lengths, rows
from ecgtorch.core.runtime import has_values, is_free_to_read
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import opaque, quotient
from ecgtorch.errors import ECGError
from ecgtorch.signal.fir import BlockFIR

Length = TypeVar("Length", int, Tensor)


def _simplest_ratio(ratio: float, tolerance: float) -> Fraction:
    for down in range(1, 100_000):
        up = round(ratio * down)
        if up and abs(up / down - ratio) <= tolerance * ratio + 1e-12:
            return Fraction(up, down)
    raise ECGError(f"Cannot resample by a factor of {ratio:g}. Check both rates, or raise the tolerance.")


def sinc_kernels(
    up: int, down: int, outputs: range, cutoff: float, reach: float, beta: float
) -> tuple[np.ndarray, int]:
    """Kaiser-windowed sincs of unit gain, one column per output, and how far they reach before sample 0."""
    centers = np.array(outputs) * down / up
    before = math.floor(reach - centers[0])
    distance = np.arange(-before, math.floor(centers[-1] + reach) + 1)[:, None] - centers
    window = np.i0(beta * np.sqrt(np.clip(1 - (distance / reach) ** 2, 0, None)))
    kernels = np.sinc(2 * cutoff * distance) * window * (np.abs(distance) <= reach)
    return kernels / kernels.sum(0), before


class RateChange(nn.Module):
    """A module whose output has ``up`` samples for every ``down`` of its input."""

    up: int
    down: int

    def new_length(self, length: Length) -> Length:
        """Output samples for rows of ``length`` input samples."""
        scaled = length * self.up + (self.down - 1)
        return quotient(scaled, self.down) if isinstance(length, Tensor) else opaque(scaled // self.down)

    def first_old_sample(self, position: Tensor) -> Tensor:
        """The first input sample that is not ahead of output sample ``position``."""
        return quotient(position * self.down + (self.up - 1), self.up)

    def old_sample(self, whole: Tensor, fraction: Tensor, lengths: Tensor, nudge: float = 0) -> Tensor:
        """The input sample nearest to output position ``whole + fraction``, or to ``nudge`` input samples later.

        Integers keep long rows exact.
        """
        scaled = whole * self.down
        rest = ((scaled % self.up).to(fraction.dtype) / self.up).add(
            fraction.detach(), alpha=self.down / self.up
        )
        first = quotient(scaled, self.up)
        return torch.minimum(first + (rest + nudge if nudge else rest).round().long(), lengths - 1).clamp(
            min=0
        )


@shows_settings
class Resample(RateChange):
    """Polyphase resampling without delay; with whole-number rates it follows ``scipy.signal.resample_poly``.

    Beyond its ends the signal is taken to hold its first and last value. NaN spreads over a few hundred
    samples; see :func:`bridge_gaps`.

    Args:
        fs: Rate of the input in Hz.
        new_fs: Wanted rate in Hz.
        tolerance: Relative error allowed in the new rate, so that a fractional rate gets a short kernel.

    Attributes:
        new_fs: The exact rate of the output, ``fs * up / down``.

    >>> Resample(360, new_fs=250)(torch.randn(8, 12, 3600)).shape  # from (..., time) to (..., new time)
    torch.Size([8, 12, 2500])
    """

    def __init__(self, fs: float, new_fs: float, tolerance: float = 1e-5) -> None:
        super().__init__()
        self.fs = check_rate(fs)
        self.up, self.down = _simplest_ratio(check_rate(new_fs) / self.fs, tolerance).as_integer_ratio()
        self.new_fs = self.fs * self.up / self.down
        coarse = max(self.down / self.up, 1.0)
        repeat = math.ceil(32 / self.up)
        outputs = range(self.up * repeat)
        kernels, before = sinc_kernels(self.up, self.down, outputs, 0.5 / coarse, 10 * coarse, 5.0)
        self.fir = BlockFIR(kernels, self.down * repeat, before)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., ceil(time * up / down))``, zero past each row's own new length."""
        x = as_float(x)
        flat, count = rows(x), row_lengths(x, lengths)
        size = self.new_length(x.shape[-1])
        if self.up != self.down:
            # Holding the first value is subtracting it; the last is held for as far as a kernel reaches.
            index = torch.arange(x.shape[-1] + self.fir.before + 1, device=x.device)
            held = flat.gather(1, torch.minimum(index, (count - 1).clamp(min=0)))
            flat = self.fir(held - flat[:, :1], size) + flat[:, :1]
        if lengths is not None:
            flat = torch.where(length_mask(flat, self.new_length(count[:, 0])), flat, 0)
        return flat.reshape(*x.shape[:-1], size)


def differences(x: Tensor, lengths: Tensor | None = None) -> Tensor:
    """``x[i + 1] - x[i]`` as ``(rows, time - 1)``, and zero where a gap or padding is involved."""
    flat = rows(x)
    step = flat[:, 1:] - flat[:, :-1]
    if lengths is not None:
        step = torch.where(length_mask(step, row_lengths(x, lengths)[:, 0] - 1), step, 0)
    return step.nan_to_num_(0, 0, 0) if has_values(x) and not x.requires_grad else step.nan_to_num(0, 0, 0)


def bridge_gaps(x: Tensor) -> Tensor:
    """Hold the signal over each run of NaN and go on from there without a step. The result starts at zero.

    Args:
        x: Signals, ``(..., time)``.

    >>> bridge_gaps(torch.tensor([1.0, 2, torch.nan, torch.nan, 7, 9]))
    tensor([0., 1., 1., 1., 1., 3.])
    """
    x = as_float(x)
    return nn.functional.pad(differences(x).cumsum(-1), (1, 0)).reshape(x.shape)


class Slope(RateChange):
    """The first difference of the signal after low-pass filtering and resampling to about ``new_fs``.

    Differencing comes first, so an offset cancels exactly, and gaps and padding become flat stretches with
    no step at their edges. Output ``m`` is the rise from sample ``m - 1`` to sample ``m`` of the new rate.
    """

    def __init__(self, fs: float, new_fs: float, cutoff: float) -> None:
        super().__init__()
        self.up, self.down = _simplest_ratio(new_fs / fs, 0.005).as_integer_ratio()
        self.new_fs = fs * self.up / self.down
        repeat = math.ceil(16 / self.up)
        cycles = min(cutoff / fs, 0.45)
        outputs = range(-1, self.up * repeat)
        kernels, before = sinc_kernels(self.up, self.down, outputs, cycles, 2 / cycles, 4.5)
        # The weight of the step between two samples is the sum of the weights of all later samples.
        self.fir = BlockFIR(-np.diff(kernels, axis=1).cumsum(0)[:-1], self.down * repeat, before)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(rows, ceil(time * up / down))``."""
        size = self.new_length(x.shape[-1])
        if lengths is None and is_free_to_read(x) and not x.requires_grad:
            # The passes at the full rate cost most, so the steps are written straight into their padding.
            flat, before = rows(x), self.fir.before
            end = before + flat.shape[1] - 1
            padded = flat.new_empty(len(flat), end + self.fir.after(flat.shape[1] - 1))
            padded[:, :before] = padded[:, end:] = 0
            torch.sub(flat[:, 1:], flat[:, :-1], out=padded[:, before:end])
            slope = self.fir.on_padded(padded, size)
            return slope if slope.sum().isfinite() else self.fir.on_padded(padded.nan_to_num_(0, 0, 0), size)
        slope = self.fir(differences(x, lengths), size)
        if lengths is None:
            return slope
        return torch.where(length_mask(slope, self.new_length(row_lengths(x, lengths)[:, 0])), slope, 0)
