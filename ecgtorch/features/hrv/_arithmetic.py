"""Masked means, roots and quotients that stay finite, with finite gradients."""

from typing import NamedTuple

from torch import Tensor

# Intervals are usually whole samples, so they fall exactly on thresholds and bin edges, where rounding would
# decide. Times this close count as equal: far above the error of float32, far below any sampling period.
TIE_MS = 0.004
TINY = 1e-12


class Feature(NamedTuple):
    """A value per row that is always finite, so that its gradient is too, and where it has a meaning."""

    value: Tensor
    defined: Tensor


def average(x: Tensor, count: Tensor) -> Tensor:
    return x.sum(-1) / count.clamp(min=1)


def centered(x: Tensor, weight: Tensor, count: Tensor) -> Tensor:
    """``x`` less its mean over the slots with a ``weight`` of one, and zero in the others."""
    return (x - average(x * weight, count).unsqueeze(-1)) * weight


def root(x: Tensor) -> Tensor:
    """A square root whose gradient is finite at zero."""
    return x / x.clamp(min=TINY).sqrt() if x.requires_grad else x.sqrt()


def ratio(top: Tensor, bottom: Tensor, least: float) -> Feature:
    """A quotient that is defined where ``bottom`` is above ``least``."""
    return Feature(top / bottom.clamp(min=least), bottom > least)
