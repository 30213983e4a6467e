"""Masked means, roots and quotients that stay finite, with finite gradients."""

from typing import NamedTuple

from torch import Tensor

from ecgtorch.core.ragged import shift

# Intervals are usually whole samples, so they fall exactly on thresholds and bin edges, where rounding would
# decide. Times this close count as equal: far above the error of float32, far below any sampling period.
TIE_MS = 0.004
TINY = 1e-12


class Feature(NamedTuple):
    """A value that is always finite, so that its gradient is too, and where it has a meaning; each ``(rows, 1)``."""

    value: Tensor
    defined: Tensor

    def unstacked(self) -> list["Feature"]:
        """The features that were computed side by side, along a first axis."""
        return list(map(Feature, self.value.unbind(), self.defined.unbind()))


def total(x: Tensor) -> Tensor:
    """Over the slots, whose axis is kept."""
    return x.sum(-1, keepdim=True)


def average(x: Tensor, count: Tensor) -> Tensor:
    return total(x) / count.clamp(min=1)


def centered(x: Tensor, weight: Tensor, count: Tensor) -> Tensor:
    """``x`` less its mean over the slots with a ``weight`` of one. In the others it is zero, and stays so."""
    return (x - average(x, count)) * weight


def later(x: Tensor, by: int = 1) -> Tensor:
    """In each slot, the value ``by`` slots later; zero beyond the end."""
    return shift(x, -by, -1)


def root(x: Tensor) -> Tensor:
    """A square root whose gradient is finite at zero."""
    return x / x.clamp(min=TINY).sqrt() if x.requires_grad else x.sqrt()


def ratio(top: Tensor, bottom: Tensor, least: float) -> Feature:
    """A quotient that is defined where ``bottom`` is above ``least``."""
    return Feature(top / bottom.clamp(min=least), bottom > least)
