"""Taking out pacing spikes, which a low-pass filter would smear into the shape of a QRS complex."""

import math

import torch
from torch import Tensor

from ecgtorch.core.neighbours import sum_around
from ecgtorch.core.ragged import compact, in_blocks, row_lengths, shift, windows
from ecgtorch.core.runtime import is_free_to_read, largest_size
from ecgtorch.core.sizes import quotient
from ecgtorch.signal.resample import Slope, differences

_LOWEST_RATE = 240.0  # below it, a narrow R wave is a spike too
_CELL_S, _WIDEST_S = 0.125, 0.004
_SHARP = 2.3  # the steepest step over the steepest low-passed slope; a QRS complex has 1 at most
_ALONE = 8.0  # the steepest step over the mean step; noise and hum have 4 at most
_LARGE = 1.2  # the low-passed slope over its mean within a second; a smaller pulse misleads nothing


def without_spikes(x: Tensor, count: Tensor | None, fs: float, front: Slope) -> tuple[Tensor, Tensor, Tensor]:
    """``x`` ``(rows, time)`` without pulses of up to 4 ms that could pass for beats, its steps, and its slope."""
    steps, slope = differences(x, count), front(x, count)
    if fs < _LOWEST_RATE:
        return x, steps, slope
    cell = round(_CELL_S * fs)
    sizes = in_blocks(steps.detach(), cell, least=2, size=x.shape[1]).abs_()
    steepest = largest_size(sizes)
    start = quotient(torch.arange(sizes.shape[1], device=x.device)[None] * (cell * front.up), front.down)
    smooth = largest_size(windows(slope.detach(), start, 3, 22).abs_())
    spiked = (steepest > _SHARP * smooth) & (steepest > _ALONE * sizes.mean(-1))
    spiked = spiked & (smooth > _LARGE / 17 * sum_around(smooth, 8, 8))
    if is_free_to_read(spiked) and not spiked.any():
        return x, steps, slope

    height = steepest * spiked
    height = height.maximum(shift(height, 1)).maximum(shift(height, -1))
    least = torch.where(height > 0, 0.1 * height, torch.inf)
    width, last = max(math.ceil(_WIDEST_S * fs), 2), (row_lengths(x, count) - 1).clamp(min=0)

    def mended(own: Tensor, index: Tensor) -> Tensor:
        """The median of a sample and those a pulse's width to either side leaves slopes and steps as they are."""
        before = x.index_select(1, (index - width).clamp(min=0))
        after = x.gather(1, torch.minimum(index + width, last))
        median = torch.minimum(torch.maximum(own, torch.minimum(before, after)), torch.maximum(before, after))
        is_apart = (own - median).abs() > least.index_select(1, quotient(index, cell))
        return torch.where(is_apart & ((own + before + after).abs() < torch.inf), median, own)

    # A CPU visits only the cells near a spike. Unused slots repeat the first cell, which would multiply its gradient.
    if is_free_to_read(x) and not x.requires_grad:
        cells = compact((height > 0).any(0, keepdim=True), height.shape[1], trim=True)[0]
        index = (cells.T * cell + torch.arange(cell, device=x.device)).flatten().clamp(max=x.shape[1] - 1)
        x = x.index_copy(1, index, mended(x.index_select(1, index), index))
    else:
        x = mended(x, torch.arange(x.shape[1], device=x.device))
    return x, differences(x, count), front(x, count)
