"""Rows of unequal length inside one padded tensor."""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.runtime import has_values, is_capturing, is_free_to_read, is_recording
from ecgtorch.core.sizes import FEWEST_SLOTS, STRIP_SLOTS, always_holds, block_count, opaque

_FEW_SLOTS, _SLOTS_AT_ONCE, _SLOT_STEP = 256, 768, 64
_SHARED_PADDING = 96  # samples
NOWHERE = 1 << 33  # a position after all others. TorchScript cannot load a padding of 1e10 or more


def rows(x: Tensor) -> Tensor:
    """``(..., time)`` as ``(rows, time)``."""
    return x.unsqueeze(0) if x.dim() == 1 else x.flatten(0, -2)


def row_lengths(x: Tensor, lengths: Tensor | None) -> Tensor:
    """The number of real samples in each row of ``x``, ``(rows, 1)``. ``lengths`` broadcasts to ``(...)``."""
    whole = x.new_zeros(*x.shape[:-1], 1, dtype=torch.long) + x.shape[-1]
    if lengths is None:
        return rows(whole)
    given = lengths if isinstance(lengths, Tensor) else torch.tensor(lengths)
    return rows(torch.minimum(given.to(whole).unsqueeze(-1), whole))


def length_mask(x: Tensor, lengths: Tensor | None) -> Tensor:
    """True on the real samples of ``x``, in its shape."""
    if lengths is None:
        return torch.ones_like(x, dtype=torch.bool)
    given = lengths if isinstance(lengths, Tensor) else torch.tensor(lengths)
    index = torch.arange(x.shape[-1], device=x.device)
    return (index < given.to(index).unsqueeze(-1)).expand(x.shape)


def zero_padding(x: Tensor, lengths: Tensor | None) -> Tensor:
    """``x`` with zeros after each row's length."""
    return x if lengths is None else torch.where(length_mask(x, lengths), x, 0)


def used_slots(mask: Tensor) -> int:
    """How many leading slots of ``mask`` ``(..., slots)`` any row uses; all of them in a recorded graph.

    Cutting the rest off changes no result. It costs one wait for the device.
    """
    if not has_values(mask):
        return mask.shape[-1]
    used = rows(mask).any(0).nonzero()
    return int(used[-1]) + 1 if len(used) else min(1, mask.shape[-1])


def _room_for(count: Tensor, usual: int) -> int:
    """Slots for the largest ``count``."""
    if len(count) == 1 and is_free_to_read(count) and not torch.is_grad_enabled():
        for size in STRIP_SLOTS:
            if size >= usual and count <= size:
                return size
    return max(int(count.max()), 1)


def compact(mask: Tensor, slots: int, trim: bool = False, usual: int = 0) -> tuple[Tensor, Tensor]:
    """Positions of the True entries of ``mask`` ``(rows, n)``, moved to the front of ``slots`` slots.

    There are at most ``n`` slots. With ``trim`` no row may need more, and those that none uses are left out, as
    far as that is known. A single row may keep a few more, and then has room for the ``usual`` number.

    Returns:
        Positions (0 in unused slots) and which slots are used, both ``(rows, slots)``.
    """
    if not is_capturing():
        rank = mask.cumsum(1)
        count = rank[:, -1:]
        slots = min(_room_for(count, usual), slots) if trim and has_values(mask) else slots
        wanted = torch.arange(1, slots + 1, device=mask.device).repeat(len(mask), 1)
        used = wanted <= count
        return torch.searchsorted(rank, wanted) * used, used
    if trim and is_recording():
        most = mask.sum(1).max().clamp(min=FEWEST_SLOTS)
        has_room = always_holds(mask.shape[1] >= FEWEST_SLOTS)
        slots = opaque(most if has_room else most.clamp(max=mask.shape[1]), FEWEST_SLOTS)
    source = torch.where(mask, torch.arange(mask.shape[1], device=mask.device), NOWHERE)
    position = source.topk(slots, largest=False).values
    used = position < NOWHERE
    return position * used, used


def on_used(
    function: Callable[[Tensor], Tensor], x: Tensor, mask: Tensor, is_trimmed: bool = False
) -> Tensor:
    """``function`` of each used slot of ``x`` ``(..., slots, n)``, and zero elsewhere. Eager runs skip the rest.

    If the slots are trimmed, few are unused. Skipping them then pays only for many slots on the CPU.
    """
    if not has_values(mask) or (is_trimmed and (mask.numel() <= _FEW_SLOTS or not mask.is_cpu)):
        return torch.where(mask.unsqueeze(-1), function(x), 0)
    used = mask.flatten().nonzero()[:, 0]
    if len(used) > _FEW_SLOTS and x.is_cpu and not torch.is_grad_enabled():
        # Blocks stay in the cache. They come in few sizes, since oneDNN keeps a kernel for each size that a
        # convolution meets, which over a long run would splinter the heap.
        size = math.ceil(len(used) / math.ceil(len(used) / _SLOTS_AT_ONCE) / _SLOT_STEP) * _SLOT_STEP
        slots, blocks = x.flatten(0, -2), F.pad(used, (0, -len(used) % size)).split(size)
        y = torch.cat([function(slots.index_select(0, block)) for block in blocks])[: len(used)]
    elif len(used) == mask.numel():
        return function(x)
    else:
        y = function(x.flatten(0, -2).index_select(0, used))
    return y.new_zeros(mask.numel(), y.shape[1]).index_copy(0, used, y).reshape(*mask.shape, -1)


def join_time(*parts: Tensor) -> Tensor:
    """``torch.cat(parts, 1)``, which is slow on a CPU when some parts are narrow."""
    if is_capturing() or any(part.requires_grad for part in parts):
        return torch.cat(parts, 1)
    widths = [part.shape[1] for part in parts]
    joined = parts[0].new_empty(len(parts[0]), sum(widths))
    for target, part in zip(joined.split(widths, 1), parts, strict=True):
        target.copy_(part)
    return joined


def pad_time(x: Tensor, before: int, after: int) -> Tensor:
    """``x`` ``(rows, time)`` between zeros. ``F.pad`` would first fill all of its result."""
    if is_capturing():
        return F.pad(x, (before, after))
    return join_time(x.new_zeros(len(x), before), x, x.new_zeros(len(x), after))


def in_blocks(x: Tensor, block: int, least: int = 1, size: int | None = None) -> Tensor:
    """``(rows, n, ...)`` as ``(rows, blocks, block, ...)``: filled up with zeros, to ``size`` at least."""
    blocks = block_count(x.shape[1] if size is None else size, block, least)
    padded = F.pad(x, (*(0, 0) * (x.dim() - 2), 0, blocks * block - x.shape[1]))
    return padded.reshape(x.shape[0], blocks, block, *x.shape[2:])


def shift(x: Tensor, by: int, dim: int = 1, fill: float = 0) -> Tensor:
    """``x[i - by]`` at position ``i`` along ``dim``, and ``fill`` where there is none."""
    after = (0, 0) * (x.dim() - 1 - dim % x.dim())
    if always_holds(x.shape[dim] > abs(by)):
        return F.pad(x, (*after, by, -by), value=fill)
    padded = F.pad(x, (*after, max(by, 0), max(-by, 0)), value=fill)
    index: list[slice] = [slice(None)] * x.dim()
    index[dim] = slice(None, -by) if by > 0 else slice(-by, None)
    return padded[tuple(index)]


def take(x: Tensor, index: Tensor) -> Tensor:
    """``x[row, index[row, ...]]`` for ``x`` ``(rows, n, ...)``, copying whole trailing blocks."""
    if x.dim() == index.dim() == 2:
        return x.gather(1, index)
    row = torch.arange(x.shape[0], device=x.device).reshape(-1, *[1] * (index.dim() - 1))
    return x[row, index] if is_recording() else picked(x, torch.add(index, row, alpha=x.shape[1]))


def picked(x: Tensor, place: Tensor) -> Tensor:
    """The entries of ``x`` ``(rows, n, ...)`` at each ``place``, which counts through the rows laid end to end."""
    if is_recording():
        return x.flatten(0, 1)[place]
    return x.flatten(0, 1).index_select(0, place.flatten()).reshape(*place.shape, *x.shape[2:])


def windows(x: Tensor, center: Tensor, before: int, size: int, mode: str = "constant") -> Tensor:
    """``size`` samples of ``x`` ``(rows, time)`` from ``before`` ahead of each ``center`` ``(rows, k)``.

    One row of centres may serve all. They must lie inside the row. Beyond its ends the signal is zero, or held
    with ``mode="replicate"``.
    """
    spare = (before, max(size - before, 0))
    if is_capturing() and isinstance(size, int):  # windows of one signal then share its padded copy
        spare = (max(before, _SHARED_PADDING), max(size - before, _SHARED_PADDING))
    padded = pad_time(x, *spare) if mode == "constant" else F.pad(x.unsqueeze(1), spare, mode=mode)[:, 0]
    if is_capturing():
        steps = torch.arange(size, device=x.device) + (spare[0] - before)
        index = center[..., None, None] + steps.unsqueeze(1)  # a graph looks up points along a last axis
        if always_holds(center.shape[0] == 1):
            return padded[:, index[0, ..., 0]]
        return take(padded, index[..., 0].expand(x.shape[0], -1, -1))
    # A strided view lets eager torch copy each window in one piece.
    start = center + torch.arange(x.shape[0], device=x.device).unsqueeze(1) * padded.shape[1]
    return padded.flatten().unfold(0, size, 1).index_select(0, start.flatten()).reshape(*start.shape, size)
