"""Runs of True in a padded sequence ``(..., n)``."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import NOWHERE, compact


def run_total(flag: Tensor, values: Tensor) -> Tensor:
    """At each place of a run, the sum of ``values`` over that run. Outside the runs it is far below zero."""
    number = torch.where(flag, (~flag).cumsum(-1), flag.shape[-1])  # the other places share one more sum
    empty = F.pad(torch.zeros_like(flag, dtype=values.dtype), (0, 1), value=-NOWHERE)
    return empty.scatter_add(-1, number, values).gather(-1, number)


def runs_with(flag: Tensor, wanted: Tensor, least: int = 1) -> Tensor:
    """The runs of ``flag`` in which ``wanted`` holds at ``least`` places."""
    return run_total(flag, wanted.long()) >= least


def run_ends(flag: Tensor, slots: int) -> tuple[Tensor, Tensor, Tensor]:
    """The first place of each run, the place after its last, and which of the ``slots`` hold one."""
    edges, _ = compact(F.pad(flag, (1, 0)) != F.pad(flag, (0, 1)), 2 * slots)
    first, after = edges[:, ::2], edges[:, 1::2]
    return first, after, after > 0
