"""The rows of features that a head takes: checking them, and going through many a few at a time."""

from collections.abc import Callable

import torch
from torch import Tensor

from ecgtorch.core.checks import as_float
from ecgtorch.core.runtime import full_precision, has_values, is_recording
from ecgtorch.errors import ECGError

_TILE = 1 << 21  # values held at once


def as_features(x: Tensor, count: int | None = None) -> Tensor:
    """``x`` as floats, since a head casts its weights to that type. Refuses any width but ``(..., count)``."""
    if isinstance(x, torch.fx.Proxy):
        return x
    x = x if isinstance(x, Tensor) and x.is_floating_point() else as_float(x)
    if count is not None and not is_recording() and x.shape[-1:] != (count,):
        raise ECGError(f"This module takes {count} features, as (..., {count}), not shape {tuple(x.shape)}.")
    return x


def by_tiles(function: Callable[[Tensor], Tensor], x: Tensor, cost: int, outputs: int) -> Tensor:
    """``function`` of ``(rows, features)`` on ``(..., features)``, given its ``cost`` in values per row."""
    flat = x.reshape(-1, x.shape[-1])
    with full_precision(x):
        if has_values(x) and len(flat) * cost > _TILE:
            y = torch.cat([function(tile) for tile in flat.split(max(_TILE // cost, 1))])
        else:
            y = function(flat)
    return y.reshape(*x.shape[:-1], outputs)


def squared_distances(x: Tensor, points: Tensor) -> Tensor:
    """Between ``(rows, features)`` and ``(points, features)``, accurate where both lie around zero."""
    return ((x * x).sum(1, keepdim=True) + (points * points).sum(1) - 2 * x @ points.T).clamp(min=0)
