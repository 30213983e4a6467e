"""Dividing a recording into windows of time, and its beats among them."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import take
from ecgtorch.core.sizes import block_count, largest, quotient

_MOST_BEATS_PER_S = 5.1


class Windows(NamedTuple):
    """``(rows, windows)``, then ``(rows, windows, slots)`` for the beats in each window."""

    start: Tensor
    stop: Tensor
    mask: Tensor
    slot: Tensor
    member: Tensor
    home: Tensor  # the window of each beat, (rows, beats)

    def of(self, per_beat: Tensor) -> Tensor:
        """``(rows, beats, ...)`` as ``(rows, windows, slots, ...)``. Look at ``member`` for which slots count."""
        return take(per_beat, self.slot)

    def total(self, per_cell: Tensor, cells_per_sample: float) -> Tensor:
        """The sum over each window of ``(rows, cells)``."""
        before = F.pad(per_cell.cumsum(1), (1, 0))
        first, after = (
            (at * cells_per_sample + 0.499).long().clamp(max=per_cell.shape[1])
            for at in (self.start, self.stop)
        )
        return before.gather(1, after) - before.gather(1, first)


def split_into_windows(
    sample: Tensor, mask: Tensor, count: Tensor, longest: int, fs: float, size: int, skip: int | Tensor = 0
) -> Windows:
    """Windows of ``size`` samples from sample ``skip`` on. A remainder under 10 s joins the window before it.

    Args:
        sample: The beats, rising, ``(rows, slots)``.
        mask: Which slots hold one.
        count: Samples in each row, ``(rows, 1)``.
        longest: Samples in the padded rows.
        fs: Their rate.
        size: The length of a window.
        skip: Samples at the start that belong to no window; one number, or ``(rows, 1)``.
    """
    least = min(round(9.99 * fs), size // 2)
    # The first window exists however short the row is. Adding before dividing keeps every term positive.
    number = torch.arange(block_count(longest, size), device=sample.device)
    last = quotient((count - skip - least).clamp(min=0), size)
    exists = number <= last
    start = (skip + number * size) * exists
    stop = torch.where(number == last, count, start + size) * exists

    window = torch.minimum(
        quotient((sample - skip + size).clamp(min=0), size), last + 1
    )  # from 1; 0 is ahead of the first
    beats = F.pad(torch.zeros_like(start), (0, 1)).scatter_add(1, window, mask.long())
    first, beats = beats.cumsum(1)[:, :-1].unsqueeze(-1), beats[:, 1:].unsqueeze(-1)
    place = torch.arange(largest(beats, int((size / fs + 10) * _MOST_BEATS_PER_S)), device=sample.device)
    member = place < beats
    return Windows(start, stop, exists, (first + place) * member, member, (window - 1).clamp(min=0))
