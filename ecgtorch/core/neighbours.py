"""Sums and look-ups over the neighbours of each slot in a padded sequence ``(rows, slots, ...)``."""

import math
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import in_blocks
from ecgtorch.core.runtime import constant, is_capturing, is_recording
from ecgtorch.core.sizes import FEWEST_SLOTS, block_count, leading

_LEAST_BLOCK = 48  # slots; a strip of 10 s is then a single product
_WIDE_BLOCK = 16  # slots; with many channels, the products with a larger block's zeros would cost most
_NARROW = 16  # channels; with fewer, a product for each row is slower than one for all channels of all rows


def _convolved(x: Tensor, taps: Tensor, before: int, start: float = 0.0) -> Tensor:
    """``start`` plus the weighted sums along the last axis but one, or along the last if ``taps`` is a row.

    It is a single operator, which eager torch runs slowly. The result has five axes: with four, ONNX Runtime
    would widen it to 16 channels while it loads.
    """
    spare = (before, taps.numel() - 1 - before)
    padded = F.pad(x[(None,) * (5 - x.dim())], spare if taps.dim() == 1 else (0, 0, *spare))
    # Without a bias, onnxscript 0.7 makes up a wrong one.
    return F.conv3d(padded, taps[(None,) * (5 - taps.dim())], taps.new_full((1,), start))


class NeighbourMean(nn.Module):
    """Weighted mean over the slots from ``before`` ahead of each slot to ``after`` behind it.

    Args:
        before: Earlier neighbours.
        after: Later neighbours.
        own: Weight of the slot itself.
    """

    def __init__(self, before: int, after: int, own: float = 0.0) -> None:
        super().__init__()
        self.before, self.after, self.block = before, after, max(before + after, _LEAST_BLOCK)
        distance = np.arange(before + self.block + after) - before - np.arange(self.block)[:, None]
        self.band = constant(np.where(distance == 0, own, (distance >= -before) & (distance <= after)))

    def _taps(self, like: Tensor) -> Tensor:
        return self.band[0, : self.before + 1 + self.after, None].to(like.dtype)

    def total(self, x: Tensor) -> Tensor:
        """The plain sum for ``x`` ``(rows, slots, channels)``."""
        if is_recording():
            return _convolved(x, self._taps(x), self.before)[0, 0]
        return self._narrow_total(x.mT).mT if x.shape[2] < _NARROW else self._wide_total(x)

    def _narrow_total(self, x: Tensor) -> Tensor:
        """The sum for ``x`` ``(rows, channels, slots)``, as one product for all blocks of slots."""
        blocks = Blocks(x.shape[2], self.block, self.before, self.after)
        band = blocks.table(self.band, x)
        if blocks.is_single:
            return F.linear(x.contiguous(), band)
        near = F.pad(x, (self.before, self.block - 1 + self.after)).unfold(2, band.shape[1], self.block)
        return leading(F.linear(near.contiguous(), band).flatten(2), blocks.slots, 2)

    def _wide_total(self, x: Tensor) -> Tensor:
        """The sum for ``x`` ``(rows, slots, channels)``, as a product for each block of slots."""
        blocks = Blocks(x.shape[1], self.block, self.before, self.after)
        if blocks.is_single:
            return blocks.table(self.band, x) @ x
        blocks = blocks._replace(block=_WIDE_BLOCK)
        band = self.band[:_WIDE_BLOCK, : self.before + _WIDE_BLOCK + self.after].to(x.dtype)
        return blocks.joined(band @ blocks.near(x))

    def forward(
        self, x: Tensor, weight: Tensor, prior: float = 1e-3, otherwise: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The mean of ``x`` under ``weight``, and the sum of those weights, with a last axis.

        ``weight`` is ``(rows, slots)``, or has a last axis like ``x``. So that the mean exists without neighbours,
        ``otherwise`` always has the weight ``prior``. By default that is the slot's own value.
        """
        weight = weight.unsqueeze(-1) if weight.dim() == 2 else weight
        otherwise = x if otherwise is None else otherwise
        if is_recording():  # in units of the prior
            taps, weight = self._taps(x) / prior, weight[None, None]
            support = _convolved(weight, taps, self.before, 1.0)
            mean = (_convolved(x * weight, taps, self.before) + otherwise) / support
            return mean[0, 0], (support[0, 0] - 1) * prior
        if (channels := x.shape[2]) < _NARROW:
            both = self._narrow_total(torch.cat([(x * weight).mT, weight.mT], 1)).mT
            total, support = both[..., :channels], both[..., channels:]
        else:
            total, support = self.total(x * weight), self.total(weight)
        return total.add(otherwise, alpha=prior) / (support + prior), support


class Blocks(NamedTuple):
    """A sequence of ``slots`` in blocks, so that what each slot takes from its neighbours is a matrix product.

    In an eager run, a sequence that fits one block is that block, without padding.
    """

    slots: int
    block: int
    before: int
    after: int

    @property
    def is_single(self) -> bool:
        return not is_capturing() and self.slots <= self.block

    def own(self, x: Tensor) -> Tensor:
        """``(rows, slots, ...)`` as ``(rows, blocks, block, ...)``."""
        return x.unsqueeze(1) if self.is_single else in_blocks(x, self.block, self._least)

    def near(self, x: Tensor) -> Tensor:
        """The same between the neighbours, ``(rows, blocks, before + block + after, ...)``."""
        if self.is_single:
            return x.unsqueeze(1)
        padded = F.pad(x, (*(0, 0) * (x.dim() - 2), self.before, self.block - 1 + self.after))
        width = self.before + self.block + self.after
        if not is_capturing():
            return padded.unfold(1, width, self.block).movedim(-1, 2)
        first = torch.arange(block_count(self.slots, self.block, self._least), device=x.device) * self.block
        return padded[:, first.unsqueeze(1) + torch.arange(width, device=x.device)]

    def own_among(self, near: Tensor) -> Tensor:
        """:meth:`own`, from what :meth:`near` gave."""
        return near if self.is_single else near[:, :, self.before : self.before + self.block]

    def table(self, table: Tensor, like: Tensor) -> Tensor:
        """What is needed of ``(..., block, before + block + after)``, which relates own slots to near ones."""
        table = table[..., : self.slots, self.before : self.before + self.slots] if self.is_single else table
        return table.to(like.dtype)

    def joined(self, blocks: Tensor) -> Tensor:
        """The reverse of :meth:`own`."""
        return blocks[:, 0] if self.is_single else leading(blocks.flatten(1, 2), self.slots)

    @property
    def _least(self) -> int:
        return math.ceil(FEWEST_SLOTS / self.block)


def around(x: Tensor, before: int, after: int, fill: float = 0) -> Tensor:
    """Each slot of ``x`` ``(..., slots)`` with its neighbours, ``(..., slots, before + 1 + after)``."""
    return F.pad(x, (before, after), value=fill).unfold(-1, before + 1 + after, 1).contiguous()


def sum_around(x: Tensor, before: int, after: int) -> Tensor:
    """The sum over each slot of ``(..., slots)`` and a few neighbours; of flags, their count as float32."""
    x, width = x if x.is_floating_point() else x.float(), before + 1 + after
    if is_recording():
        return _convolved(x, x.new_ones(width), before)[(0,) * (5 - x.dim())]
    return F.pad(x, (before, after)).unfold(-1, x.shape[-1], 1).sum(-2)
