"""Dividing a recording into windows of time, and its beats among them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.core.ragged import take
from ecgtorch.core.runtime import has_values, is_recording
from ecgtorch.core.sizes import block_count, largest, quotient
from ecgtorch.detect.quality import CELL
from ecgtorch.signal.resample import Slope

_MOST_BEATS_PER_S = 5.1
_WORTH_A_WAIT = 256  # slots in a window, from which on a device is asked how many are used


class Windows(NamedTuple):
    """``(rows, windows)``, then ``(rows, windows, slots)`` for the beats in each window."""

    start: Tensor
    stop: Tensor
    mask: Tensor
    slot: Tensor
    member: Tensor
    home: Tensor  # the window of each beat, (rows, beats)
    # From samples to their nearest windows, and whether they lie in them.
    place: Callable[[Tensor], tuple[Tensor, Tensor]]
    cell_home: Any = None  # the same two for the middle of each cell, after ``with_cells``
    cell_counts: Any = None

    def of(self, per_beat: Tensor) -> Tensor:
        """``(rows, beats, ...)`` as ``(rows, windows, slots, ...)``. Look at ``member`` for which slots count."""
        return take(per_beat, self.slot)

    def with_cells(self, cells: int, front: Slope) -> "Windows":
        """These windows, with the cells of the slope shared out among them."""
        middle = torch.arange(cells, device=self.start.device) * CELL + CELL // 2
        home, counts = self.place(quotient(middle * front.down, front.up))
        return self._replace(cell_home=home, cell_counts=counts)

    def total(self, per_cell: Tensor) -> Tensor:
        """The sum over each window of ``(rows, cells)``."""
        empty = torch.zeros_like(self.start, dtype=per_cell.dtype)
        return empty.scatter_add(1, self.cell_home, per_cell * self.cell_counts)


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
    # The first window exists however short the row is.
    number = torch.arange(block_count(longest, size), device=sample.device)
    last = quotient((count - skip - least).clamp(min=0), size)
    exists = number <= last
    start = (skip + number * size) * exists
    stop = torch.where(number == last, count, start + size) * exists

    def place(at: Tensor) -> tuple[Tensor, Tensor]:
        return torch.minimum(quotient((at - skip).clamp(min=0), size), last), (at >= skip) & (at < count)

    home = place(sample)[0]
    # The first count is of the beats ahead of the first window.
    empty = start.new_zeros(start.shape[0], start.shape[1] + 1)
    beats = empty.scatter_add(1, home + (sample >= skip), mask.long()).unsqueeze(-1)
    first, beats = beats.cumsum(1)[:, :-1], beats[:, 1:]
    slots = int((size / fs + 10) * _MOST_BEATS_PER_S)
    if not is_recording():
        slots = min(slots, sample.shape[1])
    if not has_values(beats) or (longest >= size + least and (beats.is_cpu or slots >= _WORTH_A_WAIT)):
        slots = largest(beats, slots)
    rank = torch.arange(slots, device=sample.device)
    member = rank < beats
    return Windows(start, stop, exists, (first + rank) * member, member, home, place)
