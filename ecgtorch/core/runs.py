"""Runs of True in a padded sequence ``(rows, n)``."""

import torch
from torch import Tensor

from ecgtorch.core.ragged import compact, shift


def run_total(flag: Tensor, values: Tensor) -> Tensor:
    """At each place of a run, the sum of ``values`` over that run; zero outside the runs."""
    return torch.where(flag, _totals(flag, torch.where(flag, values, 0)), 0)


def runs_with(flag: Tensor, wanted: Tensor, least: int = 1) -> Tensor:
    """The runs of ``flag`` in which ``wanted`` holds at ``least`` places."""
    return flag & (_totals(flag, (flag & wanted).long()) >= least)


def _totals(flag: Tensor, values: Tensor) -> Tensor:
    """The sums of ``values`` over each run together with the place before it."""
    number = (~flag).cumsum(1)
    return values.new_zeros(flag.shape[0], flag.shape[1] + 1).scatter_add(1, number, values).gather(1, number)


def run_ends(flag: Tensor, slots: int) -> tuple[Tensor, Tensor, Tensor]:
    """The first and the last place of each run, and which of the ``slots`` hold one."""
    first, mask = compact(flag & ~shift(flag, 1), slots)
    return first, compact(flag & ~shift(flag, -1), slots)[0], mask
