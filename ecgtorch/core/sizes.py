"""Sizes that a recorded graph works out anew for each input.

``torch.export`` reasons about sizes as formulas. Block counts nest roundings, on which that takes minutes and ends in
conditions on the input's length. So each such size is made *opaque*: a new unknown, about which nothing is asked.
"""

from typing import Any

import torch
from torch import Tensor

from ecgtorch.core.runtime import has_values, is_capturing, is_recording

# Slots of beats or cells in a recorded graph: more than the longest ``shift``, and fewer than 5 s have room for.
FEWEST_SLOTS = 17
# A single row takes the first of these that is enough, so that a few replays serve all strips.
STRIP_SLOTS = (16, 32, 48, 64, 128, 256)


def opaque(size: Any, least: int = 1) -> int:
    """``size``, a whole number or a tensor of one, for use in a shape. In an export it must be ``least`` or more."""
    if not torch.compiler.is_exporting() or isinstance(size, int):
        return size
    unknown: Any = (size if isinstance(size, Tensor) else torch.scalar_tensor(size, dtype=torch.long)).item()
    torch.sym_constrain_range(unknown, min=least)
    return unknown


def always_holds(condition: bool) -> bool:
    """Whether a condition on sizes is true; in a graph, for every input that the graph may get."""
    if not is_capturing():
        return condition
    from torch.fx.experimental.symbolic_shapes import statically_known_true  # loads SymPy, which is slow

    return not torch.jit.is_tracing() and statically_known_true(condition)


def block_count(size: int, block: int, least: int = 1) -> int:
    """How many blocks hold ``size`` samples."""
    return opaque((size + (block - 1)) // block, least)


def largest(counts: Tensor, bound: int, least: int = 1) -> int:
    """Slots for the largest of ``counts``, and at least ``least``. Where values cannot be seen, ``bound``."""
    if has_values(counts):
        return max(int(counts.max()), least)
    return opaque(counts.max().clamp(min=least), least) if is_recording() else bound


def quotient(x: Tensor, by: int) -> Tensor:
    """``x // by`` for whole numbers that are not negative, which a graph has a single operator for."""
    # Inductor fails on the range of a truncated quotient of constants that serves as an index.
    return torch.div(x, by, rounding_mode="floor" if is_capturing() and not is_recording() else "trunc")


def leading(x: Tensor, size: int, dim: int = 1) -> Tensor:
    """The first ``size`` entries along ``dim``, which has at least as many. A slice would have a size of its own."""
    return x.narrow(dim, 0, size)
