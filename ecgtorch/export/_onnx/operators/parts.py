"""Operators that take or replace parts of a tensor."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch

from ecgtorch.export._onnx.builder import END, RESHAPES, Builder, number, same
from ecgtorch.export._onnx.operators.shapes import transpose
from ecgtorch.export._onnx.operators.table import OPERATORS, translates
from ecgtorch.export._onnx.values import Value, plain


@translates("slice")
def _slice(g: Builder, x: Value, dim: int = 0, start: Any = None, end: Any = None, step: int = 1) -> Value:
    if same(x.shape, g.result.shape):
        return x
    return g.slice(x, dim, start or 0, END if end is None else end, step)


@translates("narrow")
def _narrow(g: Builder, x: Value, dim: int, start: Any, length: Any) -> Value:
    if isinstance(start, int) and isinstance(length, int):
        return _slice(g, x, dim, start, start + length or None)
    return _slice(
        g, x, dim, start, g.arithmetic("Add", g.cast(length, torch.long), g.cast(start, torch.long))
    )


@translates("flip")
def _flip(g: Builder, x: Value, dims: Sequence[int]) -> Value:
    return g(
        "Slice",
        x,
        [-1] * len(dims),
        [-END] * len(dims),
        [dim % len(x.shape) for dim in dims],
        [-1] * len(dims),
    )


@translates("roll")
def _roll(g: Builder, x: Value, shifts: Sequence[int], dims: Sequence[int]) -> Value:
    (by,), (dim,) = shifts, dims
    return g("Gather", x, torch.arange(plain(x.shape[dim])).roll(by).tolist(), axis=dim)


@translates("select")
def _select(g: Builder, x: Value, dim: int, index: Any) -> Value:
    dim %= len(x.shape)
    if plain(x.shape[dim]) == 1:
        return g.reshape(x, (*x.shape[:dim], *x.shape[dim + 1 :]))
    return g("Gather", x, g.scalar(index, torch.long), axis=dim)


@translates("unbind")
def _unbind(g: Builder, x: Value, dim: int = 0) -> Any:
    """The reverse of ``stack``."""
    count, shape, dim = len(g.result), g.result[0].shape, dim % len(x.shape)
    axis = min(dim, len(shape) - 1)
    if count < (2 if axis == dim else 3) or not shape:
        parts = g.nodes("Split", [x], [x.dtype] * count, axis=dim, num_outputs=count)
        for part in parts:
            part.shape = (*shape[:dim], 1, *shape[dim:])
        return [g.reshape(part, shape) for part in parts]
    x = transpose(g, x, axis, dim)
    x.shape = (*shape[:axis], count, *shape[axis:])
    joined = g.reshape(x, (*shape[:axis], count * shape[axis], *shape[axis + 1 :]))
    return g.nodes("Split", [joined], [x.dtype] * count, axis=axis, num_outputs=count)


@translates("split", "split_with_sizes", "chunk")
def _split(g: Builder, x: Value, _: Any, dim: int = 0) -> Any:
    sizes = [plain(part.shape[dim]) for part in g.result]
    if not all(isinstance(size, int) for size in sizes):
        raise NotImplementedError
    return g.nodes("Split", [x, sizes], [x.dtype] * len(sizes), axis=dim)


@translates("unfold")
def _unfold(g: Builder, x: Value, dim: int, size: int, step: int) -> Value:
    if dim % len(x.shape) != len(x.shape) - 1:
        raise NotImplementedError
    count = g.known.get(plain(g.result.shape[-2])) if step == 1 else None
    if count is None:
        count = g("Sub", g.vector([g.size(x, dim)]), [size - 1])
        count.shape = (1,)
    first = g("Range", 0, g.scalar(count, torch.long), step, dtype=torch.long)
    return g("Gather", x, g("Add", g("Unsqueeze", first, [1]), range(size)), axis=-1)


OPERATORS["gather"] = lambda g, x, dim, index, sparse_grad=False: g("GatherElements", x, index, axis=dim)
OPERATORS["index_select"] = lambda g, x, dim, index: g("Gather", x, index, axis=dim)


def _numbers_the_rows(row: Value, x: Value, index: Value) -> bool:
    """Whether ``x[row, index]`` takes from each row of ``x`` what the same row of ``index`` says."""
    fits = same(row.shape, (x.shape[0], *[1] * (len(index.shape) - 1))) and same(index.shape[:1], x.shape[:1])
    source = row.inputs[0] if row.op in RESHAPES else row
    is_count = source.op == "Range" and (number(source.inputs[0]), number(source.inputs[2])) == (0, 1)
    return fits and is_count and index.dtype == torch.long


@translates("index")
def _index(g: Builder, x: Value, indices: Sequence[Value | None]) -> Value:
    *ahead, index = indices
    if len(ahead) == 1 and ahead[0] and index and _numbers_the_rows(ahead[0], x, index):
        return g("GatherND", x, g.unsqueeze(index, -1), batch_dims=1)
    if any(ahead) or index is None or index.dtype == torch.bool:
        raise NotImplementedError
    return g("Gather", x, index, axis=len(ahead))


@translates("scatter", "scatter_reduce")
def _scatter(
    g: Builder, x: Value, dim: int, index: Value, source: Any, reduce: str = "none", include_self: bool = True
) -> Value:
    reduction = {"none": "none", "sum": "add", "amax": "max", "amin": "min"}.get(reduce)
    if not (reduction and include_self and isinstance(source, Value)):
        raise NotImplementedError
    return g("ScatterElements", x, index, source, axis=dim, reduction=reduction)


OPERATORS["scatter_add"] = partial(_scatter, reduce="sum")
