"""Rules for slices and changes of shape."""

from itertools import pairwise
from typing import Any

import torch

from ecgtorch.export._onnx.builder import ELEMENTWISE, END, RESHAPES, number, same
from ecgtorch.export._onnx.rewriter import Rewriter, stretch
from ecgtorch.export._onnx.values import Value, plain


def split(r: Rewriter, y: Value) -> Value | None:
    """Slices of one value that do not overlap."""
    if not (own := stretch(y)):
        return None
    x, apart = y.inputs[0], list[range]()
    for columns in sorted(r.stretches[x], key=lambda columns: columns.stop):
        apart += [columns] if not apart or columns.start >= apart[-1].stop else []
    if len(apart) < 2 or own not in apart:
        return None
    edges = sorted({0, plain(x.shape[-1]), *(edge for part in apart for edge in (part.start, part.stop))})
    widths = [stop - start for start, stop in pairwise(edges)]
    return r.g.nodes("Split", [x, widths], [x.dtype] * len(widths), axis=-1)[edges.index(own.start)]


def reshaped_first(r: Rewriter, y: Value) -> Value | None:
    """Arithmetic with a number moves behind a change of shape, where it may meet more of its kind."""
    if y.op in RESHAPES and r.only(x := y.inputs[0], "Add", "Sub", "Mul", "Div"):
        core, other = x.inputs
        if other.op == "Constant" and not other.shape and x.dtype == torch.float32:
            reshaped = r.g(y.op, core, *y.inputs[1:], **y.attributes)
            reshaped.shape = y.shape
            return r.g(x.op, reshaped, other)
    return None


def expanded_last(r: Rewriter, y: Value) -> Value | None:
    """A single number is worked on before it fills a shape, and need not fill one where it broadcasts."""
    if y.op not in ELEMENTWISE or y.op == "Clip":
        return None
    filled = [x for x in y.inputs if x.op == "Expand" and _is_single(x.inputs[0])]
    inputs = [x.inputs[0] if x in filled else x for x in y.inputs]
    if filled and any(same(x.shape, y.shape) for x in inputs):
        return r.g(y.op, *inputs, dtype=y.dtype, **y.attributes)
    is_fixed = all(x.op == "Constant" for x in inputs)
    if len(filled) == 1 and same(filled[0].shape, y.shape) and all(map(_is_single, inputs)) and not is_fixed:
        is_zero = y.op == "Add" and number(inputs[0]) == 0
        single = inputs[1] if is_zero else r.g(y.op, *inputs, dtype=y.dtype, **y.attributes)
        return r.g("Expand", single, filled[0].inputs[1])
    return None


def _is_single(x: Value) -> bool:
    return same(x.shape, ()) or same(x.shape, (1,))


def cast_first(r: Rewriter, y: Value) -> Value | None:
    """A value that is cast elsewhere need not be cast again in another shape."""
    if (
        y.op == "Cast"
        and r.only(x := y.inputs[0], *RESHAPES)
        and r.users[cast := r.g.cast(x.inputs[0], y.dtype)]
    ):
        return r.g(x.op, cast, *x.inputs[1:], **x.attributes)
    return None


def relu_first(r: Rewriter, y: Value) -> Value | None:
    """No node is saved, but ONNX Runtime would swap or fuse these while it loads, and check the whole graph again."""
    if y.op == "Relu" and y.inputs[0].op == "Gemm":
        return r.g("Max", y.inputs[0], r.g.cast(0, y.dtype))
    if y.op == "Relu" and r.only(x := y.inputs[0], "Transpose"):
        return r.g("Transpose", r.g("Max", x.inputs[0], r.g.cast(0, y.dtype)), **x.attributes)
    return None


def transposed_product(r: Rewriter, y: Value) -> Value | None:
    """A matrix that is transposed only to be multiplied by a fixed one."""
    if y.op == "MatMul" and r.only(x := y.inputs[0], "Transpose") and x.attributes["perm"] == [0, 2, 1]:
        return (
            r.g("Einsum", x.inputs[0], y.inputs[1], equation="rji,jk->rik")
            if len(y.inputs[1].shape) == 2
            else None
        )
    return None


def with_axis(r: Rewriter, y: Value) -> Value | None:
    """A last axis that is added need not have been dropped."""
    if y.op == "Unsqueeze" and same(y.shape, (*y.inputs[0].shape, 1)):
        return _as_column(r, y.inputs[0], y)
    return None


def _as_column(r: Rewriter, x: Value, unwanted: Value) -> Value | None:
    """``x`` with a last axis of one, if that takes no further node."""
    if x.shape is None or (x.op == "Constant" and not x.shape):
        return x if x.op == "Constant" else None
    y: Any = r.g.unsqueeze(x, -1)
    if y.op == "Constant" or (y is not unwanted and r.users[y]):
        return y
    first, is_last = x.inputs[0] if x.inputs else x, lambda axis: axis in (-1, len(x.shape))
    if r.only(x, *ELEMENTWISE):
        columns = [part and _as_column(r, part, unwanted) for part in x.inputs]
        is_free = all(column or not part for column, part in zip(columns, x.inputs, strict=True))
        y = r.g(x.op, *columns, dtype=x.dtype, **x.attributes) if is_free else None
    elif not r.only(x, x.op) or first.shape is None or len(first.shape) != len(x.shape) + 1:
        return None
    elif x.op.startswith("Reduce") and len(x.inputs) == 2 and is_last(x.inputs[1].constant.item()):
        y = r.g(x.op, *x.inputs, keepdims=1)
    elif x.op in ("ArgMax", "ArgMin") and is_last(x.attributes["axis"]):
        y = r.g(x.op, first, dtype=x.dtype, axis=-1, keepdims=1)
    elif x.op == "Gather" and x.inputs[1].op == "Constant" and is_last(x.attributes["axis"]):
        index = x.inputs[1].constant.item()
        y = r.g.slice(first, -1, index, index + 1 or END)
    else:
        return None
    if y is not None:
        y.shape = (*x.shape, 1)
    return y
