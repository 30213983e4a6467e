"""What the modules need to know about the way they are being run."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

_TILE = 1 << 22  # samples; smaller tiles pay more for each call than the cache saves


def constant(values: np.ndarray | Tensor | float) -> Tensor:
    """A float64 buffer that follows its module to a device, and is made anew instead of being saved."""
    return nn.Buffer(torch.as_tensor(values, dtype=torch.float64).clone(), persistent=False)


def small_table(values: Sequence[Any], like: Tensor) -> Tensor:
    """``like.new_tensor(values)``, which would wait until a GPU has done all its work so far."""
    if like.is_cuda and not is_capturing():
        return torch.tensor(values, dtype=like.dtype).to(like.device, non_blocking=True)
    return like.new_tensor(values)


def is_capturing() -> bool:
    """True while a graph is recorded (export, compile, trace), which must then fit every input size."""
    return torch.compiler.is_compiling() or torch.compiler.is_exporting() or torch.jit.is_tracing()


def is_recording() -> bool:
    """True while a graph is recorded for a file. Its sizes may depend on values, and its operators should be few."""
    return torch.compiler.is_exporting() or torch.jit.is_tracing()


def has_values(x: Tensor) -> bool:
    """True if the values of ``x`` may be looked at, to skip work that cannot change the result."""
    return not (is_capturing() or x.is_meta)


def is_free_to_read(x: Tensor) -> bool:
    """True if looking at the values of ``x`` costs no wait for a device, so that even a small saving is worth it."""
    return x.is_cpu and not is_capturing()


@contextmanager
def full_precision(x: Tensor) -> Iterator[None]:
    """Switch off autocast and TF32, whose 8 to 11 bits would drown a 0.5 Hz filter or a small wave."""
    with ExitStack() as stack:
        if x.device.type in ("cpu", "cuda", "mps") and torch.is_autocast_enabled(x.device.type):
            stack.enter_context(torch.autocast(x.device.type, enabled=False))
        if x.is_cuda and not is_capturing():
            matmul = torch.backends.cuda.matmul
            stack.callback(setattr, matmul, "fp32_precision", matmul.fp32_precision)
            matmul.fp32_precision = "ieee"
        yield


def add_product(y: Tensor, left: Tensor, right: Tensor, spare_rows: int = 0) -> Tensor:
    """``y + left @ right``, where ``y`` may end in rows that ``left`` lacks. It may overwrite ``y``."""
    if is_capturing() or y.requires_grad:  # the gradient of a changed view takes two more copies
        return y + (F.pad(left @ right, (0, 0, 0, spare_rows)) if spare_rows else left @ right)
    flat = y.flatten(0, -2)
    (flat[:-spare_rows] if spare_rows else flat).addmm_(left.flatten(0, -2), right)
    return flat.reshape(y.shape)


def probabilities(logits: Tensor) -> Tensor:
    """``logits.softmax(-1)`` over a few classes, which a CPU computes several times as fast along the first axis."""
    if is_capturing() or not logits.is_cpu:
        return logits.softmax(-1)
    return logits.movedim(-1, 0).softmax(0).movedim(0, -1)


def largest_size(sizes: Tensor) -> Tensor:
    """``sizes.amax(-1)`` of numbers that are not negative, without a gradient.

    Their bits have the same order as whole numbers, of which a CPU finds the largest three times as fast.
    """
    if is_capturing() or not sizes.is_cpu or sizes.dtype != torch.float32:
        return sizes.detach().amax(-1)
    return sizes.detach().view(torch.int32).amax(-1).view(torch.float32)


@cache
def _keep_freed_memory() -> None:
    """After it has freed such a block, glibc keeps a call's memory for the next. Fresh pages cost up to a third."""
    np.empty(31 << 20, np.uint8)


def in_tiles(
    work: Callable[[Tensor, Tensor | None], dict[str, Tensor]],
    x: Tensor,
    count: Tensor | None,
    tile: int = _TILE,
) -> dict[str, Tensor]:
    """``work(x, count)`` for ``x`` ``(rows, time)``; on a CPU, on a bounded number of rows at a time."""
    if is_capturing() or not x.is_cpu:
        return work(x, count)
    _keep_freed_memory()
    if x.numel() <= tile or len(x) == 1:
        return work(x, count)
    tiles = x.chunk(math.ceil(len(x) / max(tile // x.shape[1], 1)))
    counts = [None] * len(tiles) if count is None else count.split(len(tiles[0]))
    parts = list(map(work, tiles, counts))
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}
