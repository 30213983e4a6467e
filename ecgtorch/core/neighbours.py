"""Sums and look-ups over the neighbours of each slot in a padded sequence ``(rows, slots, ...)``."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import shift
from ecgtorch.core.runtime import constant, is_capturing, is_recording


class NeighbourMean(nn.Module):
    """Weighted mean over the slots from ``before`` ahead of each slot to ``after`` behind it.

    Args:
        before: Earlier neighbours.
        after: Later neighbours.
        own: Weight of the slot itself.
    """

    def __init__(self, before: int, after: int, own: float = 0.0) -> None:
        super().__init__()
        self.before, self.block = before, max(before + after, 16)
        distance = np.arange(2 * self.block) - before - np.arange(self.block)[:, None]
        band = np.where(distance == 0, own, (distance >= -before) & (distance <= after))
        self.band, self.width = constant(band), before + 1 + after

    def total(self, x: Tensor) -> Tensor:
        """The plain sum for ``x`` ``(rows, slots, channels)``, as two matrix products per block of slots."""
        band, size = self.band.to(x.dtype), x.shape[1]
        if is_recording():
            return self._convolved(x[:, None, None])[:, 0, 0]
        if not is_capturing() and size <= self.block:
            return band[:size, self.before : self.before + size] @ x
        blocks = (size + self.block - 1) // self.block + 1  # two in a row hold all neighbours of one
        padded = F.pad(x, (0, 0, self.before, blocks * self.block - self.before - size))
        padded = padded.reshape(x.shape[0], -1, self.block, x.shape[2])
        total = band[:, : self.block] @ padded[:, :-1] + band[:, self.block :] @ padded[:, 1:]
        return total.flatten(1, 2)[:, :size]

    def _convolved(self, volume: Tensor) -> Tensor:
        """The sum for ``(rows, 1, 1, slots, channels)`` as a single operator, which eager torch runs slowly.

        With an axis less, ONNX Runtime would widen it to 16 channels while it loads.
        """
        padded = F.pad(volume, (0, 0, self.before, self.width - 1 - self.before))
        taps = self.band[0, : self.width].to(volume.dtype).reshape(1, 1, 1, -1, 1)
        return F.conv3d(
            padded, taps, taps.new_zeros(1)
        )  # without a bias, onnxscript 0.7 makes up a wrong one

    def forward(
        self, x: Tensor, weight: Tensor, prior: float = 1e-3, otherwise: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The mean of ``x`` under ``weight`` ``(rows, slots)``, and the sum of those weights, ``(rows, slots, 1)``.

        So that the mean exists without neighbours, ``otherwise`` always has the weight ``prior``. By default
        that is the slot's own value.
        """
        weight, otherwise = weight.unsqueeze(-1), x if otherwise is None else otherwise
        if is_recording():
            x, weight, otherwise = (part[:, None, None] for part in (x, weight, otherwise))
            total, support = self._convolved(x * weight), self._convolved(weight)
        else:
            total, support = self.total(torch.cat([x * weight, weight], -1)).split([x.shape[-1], 1], -1)
        mean = total.add(otherwise, alpha=prior) / (support + prior)
        return (mean[:, 0, 0], support[:, 0, 0]) if is_recording() else (mean, support)


def around(x: Tensor, before: int, after: int) -> Tensor:
    """Each slot of ``x`` ``(rows, slots)`` with its neighbours, ``(rows, slots, before + 1 + after)``."""
    return F.pad(x, (before, after)).unfold(1, before + 1 + after, 1).contiguous()


def sum_around(x: Tensor, before: int, after: int) -> Tensor:
    """The float32 sum over each slot and a few neighbours; of flags, their count."""
    return around(x.float(), before, after).sum(-1)


def with_both_sides(x: Tensor, distance: int) -> Tensor:
    """Each slot of ``x`` ``(..., slots, n)`` between those at ``distance`` before and after it, ``(..., 3 * n)``."""
    if is_recording():
        return torch.cat([shift(x, distance, -2), x, shift(x, -distance, -2)], -1)
    padded = F.pad(x, (0, 0, distance, distance))  # one copy less
    return torch.cat([padded[..., : -2 * distance, :], x, padded[..., 2 * distance :, :]], -1)
