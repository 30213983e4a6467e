"""Runs of True in a padded sequence ``(rows, n)``."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import compact, shift


def run_total(flag: Tensor, values: Tensor) -> Tensor:
    """At each place of a run, the sum of ``values`` over that run; zero outside the runs."""
    number = (flag & ~shift(flag, 1)).long().cumsum(1) * flag
    totals = F.pad(torch.zeros_like(values), (0, 1)).scatter_add(1, number, values * flag)
    return totals.gather(1, number)


def runs_with(flag: Tensor, wanted: Tensor, least: int = 1) -> Tensor:
    """The runs of ``flag`` in which ``wanted`` holds at ``least`` places."""
    return run_total(flag, wanted.long()) >= least


def run_ends(flag: Tensor, slots: int) -> tuple[Tensor, Tensor, Tensor]:
    """The first and the last place of each run, and which of the ``slots`` hold one."""
    first, mask = compact(flag & ~shift(flag, 1), slots)
    return first, compact(flag & ~shift(flag, -1), slots)[0], mask
