"""Sums and look-ups over the neighbours of each slot in a padded sequence ``(rows, slots, ...)``."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import in_blocks, shift
from ecgtorch.core.runtime import constant, is_capturing, is_recording
from ecgtorch.core.sizes import leading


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
        if is_recording():  # slower in eager torch, but a single operator
            image = F.pad(x.unsqueeze(1), (0, 0, self.before, self.width - 1 - self.before))
            return F.conv2d(image, band[0, : self.width].reshape(1, 1, -1, 1)).squeeze(1)
        if not is_capturing() and size <= self.block:
            return band[:size, self.before : self.before + size] @ x
        blocks = (size + self.block - 1) // self.block + 1  # two in a row hold all neighbours of one
        padded = F.pad(x, (0, 0, self.before, blocks * self.block - self.before - size))
        padded = padded.reshape(x.shape[0], -1, self.block, x.shape[2])
        total = band[:, : self.block] @ padded[:, :-1] + band[:, self.block :] @ padded[:, 1:]
        return total.flatten(1, 2)[:, :size]

    def forward(self, x: Tensor, weight: Tensor, prior: float = 1e-3) -> tuple[Tensor, Tensor]:
        """The mean of ``x`` under ``weight`` ``(rows, slots)``, and the sum of those weights.

        ``prior`` is a weight that the slot's own value always has, so the mean exists without neighbours.
        """
        weight = weight.unsqueeze(-1)
        total, support = self.total(torch.cat([x * weight, weight], -1)).split([x.shape[-1], 1], -1)
        return total.add(x, alpha=prior) / (support + prior), support[..., 0]


class KinMean(NeighbourMean):
    """A mean in which each neighbour counts as far as it is like the slot itself."""

    def _with_neighbours(self, x: Tensor) -> Tensor:
        blocks = in_blocks(x, self.block)
        ahead, behind = shift(blocks, 1)[:, :, -self.before :], shift(blocks, -1)[:, :, : -self.before]
        return torch.cat([ahead, blocks, behind], 2)

    def products(self, own: Tensor, others: Tensor) -> Tensor:
        """Of each slot's vector in ``own`` with its neighbours' in ``others``, as ``total_by`` takes them."""
        return in_blocks(own, self.block) @ self._with_neighbours(others).transpose(2, 3)

    def total_by(self, kinship: Tensor, x: Tensor) -> Tensor:
        """As ``total``, with a weight for each pair of slots."""
        return leading(
            ((kinship * self.band.to(x.dtype)) @ self._with_neighbours(x)).flatten(1, 2), x.shape[1]
        )


def around(x: Tensor, before: int, after: int) -> Tensor:
    """Each slot of ``x`` ``(rows, slots)`` with its neighbours, ``(rows, slots, before + 1 + after)``."""
    return F.pad(x, (before, after)).unfold(1, before + 1 + after, 1).contiguous()


def sum_around(x: Tensor, before: int, after: int) -> Tensor:
    """The float32 sum over each slot and a few neighbours; of flags, their count."""
    return around(x.float(), before, after).sum(-1)


def with_both_sides(x: Tensor, distance: int) -> Tensor:
    """Each slot of ``x`` ``(rows, slots, n)`` between those at ``distance`` before and after it, ``(..., 3 * n)``."""
    return torch.cat([shift(x, distance), x, shift(x, -distance)], -1)
