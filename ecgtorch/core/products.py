"""Matrix products of many rows with a small matrix.

torch gives them to MKL, which uses only half the width of an AMD processor with AVX-512. There, large products without
a gradient go to oneDNN, which torch also ships. That builds and keeps a kernel for each shape, so it is given rows in
pieces of a few fixed sizes.
"""

from functools import cache

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from ecgtorch.core.runtime import is_capturing

_PIECES = (8192, 4096, 2048, 1024, 512, 256)  # rows
_LEAST_WORK = 1 << 21  # multiplications that pay for a call to oneDNN
_LARGEST_PIECE = 1 << 19  # elements of its result, which should stay in the cache until it is copied


def _onednn_linear(x: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    return torch.ops.mkldnn._linear_pointwise.default(x, weight, bias, "none", [], "")


@cache
def _onednn_is_faster() -> bool:
    processor = torch.cpu.get_capabilities()
    if not ("AMD" in processor.get("cpu_name", "") and processor.get("avx512_f")):
        return False
    one = torch.ones(1, 1, dtype=torch.float32, device="cpu")
    try:  # torch keeps this operator for its compiler, and may change it
        return _onednn_linear(one, one, one[0]).tolist() == [[2]]
    except (AttributeError, RuntimeError):
        return False


def _is_tracked(x: Tensor) -> bool:
    """By autograd in either direction, or by a transform such as ``vmap``."""
    is_learned = x.requires_grad and torch.is_grad_enabled()
    return is_learned or torch.func.debug_unwrap(x) is not x or unpack_dual(x).tangent is not None


def _suits_onednn(x: Tensor, right: Tensor, *others: Tensor | None) -> bool:
    if is_capturing() or type(x) is not Tensor or x.numel() * right.shape[-1] < _LEAST_WORK:
        return False
    if x.shape[-1] != right.shape[-2] or x.layout != torch.strided or right.layout != torch.strided:
        return False
    if not (x.is_cpu and x.dtype == torch.float32 and torch.backends.mkldnn.enabled and _onednn_is_faster()):
        return False
    parts = (part for part in (x, right, *others) if part is not None)
    return not (torch.is_autocast_enabled("cpu") or any(map(_is_tracked, parts)))


def _by_onednn(
    x: Tensor, right: Tensor, bias: Tensor | None, y: Tensor | None = None, adds: bool = False
) -> Tensor:
    """``x @ right + bias`` for two matrices. With ``y`` it is written there, or added to it."""
    start, count, columns = 0, len(x), right.shape[1]
    # For a matrix with gaps between its rows, oneDNN has only a kernel that is a hundred times slower.
    weight = right.T if right.is_contiguous() else right.T.contiguous()
    bias = None if bias is None else bias.contiguous()  # it ignores the stride
    for size in _PIECES:
        is_fit = size * right.numel() >= _LEAST_WORK and size * columns <= _LARGEST_PIECE
        while is_fit and start + size <= count:
            piece = _onednn_linear(x[start : start + size].contiguous(), weight, bias)
            if y is None and size == count:
                return piece
            y = x.new_empty(count, columns) if y is None else y
            (Tensor.add_ if adds else Tensor.copy_)(y[start : start + size], piece)
            start += size
    if y is None:
        return F.linear(x, right.T, bias)
    if adds:
        y[start:].addmm_(x[start:], right)
    elif start < count:
        y[start:] = F.linear(x[start:], right.T, bias)
    return y


def product(x: Tensor, table: Tensor) -> Tensor:
    """``x @ table`` for ``x`` ``(..., n)``, in its dtype."""
    table = table.to(x.dtype)
    if _suits_onednn(x, table):
        return _by_onednn(x.reshape(-1, x.shape[-1]), table, None).reshape(*x.shape[:-1], -1)
    return x @ table


def linear(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """``F.linear`` in the dtype of ``x``."""
    weight, bias = weight.to(x.dtype), None if bias is None else bias.to(x.dtype)
    if not is_capturing() and _suits_onednn(x, weight.T, bias):
        return _by_onednn(x.reshape(-1, x.shape[-1]), weight.T, bias).reshape(*x.shape[:-1], -1)
    return F.linear(x, weight, bias)


def products(x: Tensor, right: Tensor, bias: Tensor) -> Tensor:
    """``torch.baddbmm(bias, x, right)`` for a few large matrices, with one row of ``bias`` for each."""
    if not _suits_onednn(x, right, bias):
        return torch.baddbmm(bias, x, right)
    y = x.new_empty(*x.shape[:-1], right.shape[-1])
    for each in zip(x, right, bias[:, 0], y, strict=True):
        _by_onednn(*each)
    return y


def add_products(y: Tensor, x: Tensor, right: Tensor) -> Tensor:
    """``y.baddbmm_(x, right)`` for a few large matrices."""
    if not _suits_onednn(x, right, y):
        return y.baddbmm_(x, right)
    for own_x, own_right, own_y in zip(x, right, y, strict=True):
        _by_onednn(own_x, own_right, None, own_y, adds=True)
    return y


def add_product(y: Tensor, left: Tensor, right: Tensor, spare_rows: int = 0) -> Tensor:
    """``y + left @ right``, where ``y`` may end in rows that ``left`` lacks. An eager run overwrites ``y``."""
    if is_capturing():
        return y + (F.pad(left @ right, (0, 0, 0, spare_rows)) if spare_rows else left @ right)
    flat, left = y.flatten(0, -2), left.flatten(0, -2)
    target = flat[:-spare_rows] if spare_rows else flat
    if left.is_contiguous() and _suits_onednn(left, right, y):
        _by_onednn(left, right, None, target, adds=True)
    else:
        target.addmm_(left, right)
    return flat.reshape(y.shape)
