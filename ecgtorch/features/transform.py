"""Elementwise transforms of features (Liang et al., 2020)."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.settings import shows_settings
from ecgtorch.spelling import check_choice

_SMALLEST, _LARGEST = 1e-6, 1e12  # the cube of the largest fits in float32


def _size(f: Tensor) -> Tensor:
    return f.abs().clamp(min=_SMALLEST)


def _arcsine(f: Tensor) -> Tensor:
    inside = f.abs() < 1
    return torch.where(inside, torch.where(inside, f, 0).asin(), f.sign() * (math.pi / 2))


_KINDS: dict[str, Callable[[Tensor], Tensor]] = {
    "identity": lambda f: f,
    "log": lambda f: _size(f).log(),
    "reciprocal": lambda f: 1 / torch.where(f < 0, -_size(f), _size(f)),
    "sqrt": lambda f: f * _size(f).rsqrt(),
    "square": lambda f: f * f,
    "cube": lambda f: f * f * f,
    "arcsine": _arcsine,
}


@shows_settings
class FeatureTransform(nn.Module):
    """Applies a function such as the logarithm to each feature, as Liang et al. (2020) do ahead of a classifier.

    Each function is extended so that every number gives a finite result.
    The logarithm is that of the magnitude, the square root keeps the sign, and the arcsine is constant beyond
    -1 and 1. Magnitudes count as at least 1e-6 in a logarithm or a divisor, and as at most 1e12 everywhere.
    A feature that is NaN, because it was undefined before, stays NaN.

    Args:
        kind: ``identity``, ``log``, ``reciprocal``, ``sqrt``, ``square``, ``cube`` or ``arcsine``.
        names: The names of the incoming features, if the outgoing ones are wanted.

    Attributes:
        names: ``<kind>_<name>``; the identity keeps the names.

    >>> root = FeatureTransform("sqrt", names=["a", "b", "c"])
    >>> root(torch.tensor([4.0, -16, torch.nan])).round(), root.names  # (..., features)
    (tensor([ 2., -4., nan]), ('sqrt_a', 'sqrt_b', 'sqrt_c'))
    """

    def __init__(self, kind: str, names: Sequence[str] = ()) -> None:
        super().__init__()
        check_choice(kind, _KINDS, f"Unknown transform {kind!r}")
        self.kind, self.spec = kind, {"kind": kind}
        self.names = tuple(name if kind == "identity" else f"{kind}_{name}" for name in names)

    def forward(self, features: Tensor) -> Tensor:
        """``(..., F)`` to the same shape."""
        features = as_float(features)
        missing = features.isnan()
        values = _KINDS[self.kind](torch.where(missing, 1, features).clamp(-_LARGEST, _LARGEST))
        return torch.where(missing, math.nan, values)
