"""Operators that reshape, join or make tensors."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ecgtorch.export._onnx.builder import Builder, same
from ecgtorch.export._onnx.operators.table import OPERATORS, translates
from ecgtorch.export._onnx.values import Value, plain


@translates("reshape", "view")
def _reshape(g: Builder, x: Value, sizes: Sequence[Any]) -> Value:
    return g.reshape(x, g.result.shape, sizes)


@translates("squeeze", "unsqueeze")
def _reshaped(g: Builder, x: Value, *_: Any) -> Value:
    return g.reshape(x, g.result.shape)


@translates("flatten")
def _flatten(g: Builder, x: Value, start_dim: int = 0, end_dim: int = -1) -> Value:
    sizes, rank = [g.size(x, axis) for axis in range(len(x.shape))], max(len(x.shape), 1)
    return _reshape(g, x, [*sizes[: start_dim % rank], -1, *sizes[end_dim % rank + 1 :]])


@translates("unflatten")
def _unflatten(g: Builder, x: Value, dim: int, inner: Sequence[Any]) -> Value:
    sizes, dim = [g.size(x, axis) for axis in range(len(x.shape))], dim % len(x.shape)
    return _reshape(g, x, [*sizes[:dim], *inner, *sizes[dim + 1 :]])


@translates("permute")
def _permute(g: Builder, x: Value, order: Sequence[int]) -> Value:
    order = [axis % len(order) for axis in order]
    if x.op == "Transpose":
        x, order = x.inputs[0], [x.attributes["perm"][axis] for axis in order]
    return x if order == sorted(order) else g("Transpose", x, perm=order)


@translates("transpose")
def transpose(g: Builder, x: Value, first: int, second: int) -> Value:
    order = list(range(len(x.shape)))
    order[first], order[second] = order[second], order[first]
    return _permute(g, x, order)


OPERATORS["numpy_T"] = lambda g, x: _permute(g, x, range(len(x.shape))[::-1])
OPERATORS["repeat"] = lambda g, x, times: g(
    "Tile", g.reshape(x, (*[1] * (len(times) - len(x.shape)), *x.shape)), g.vector(times)
)


@translates("expand")
def _expand(g: Builder, x: Value, sizes: Sequence[Any], implicit: bool = False) -> Value:
    if same(x.shape, g.result.shape):
        return x
    old = [None] * (len(sizes) - len(x.shape)) + list(map(plain, x.shape))
    kept = [plain(new) == size for new, size in zip(g.result.shape, old, strict=True)]
    return g("Expand", x, g.vector([1 if keeps else size for keeps, size in zip(kept, sizes, strict=True)]))


OPERATORS["expand_as"] = lambda g, x, other: _expand(
    g, x, [g.size(other, n) for n in range(len(other.shape))]
)


@translates("pad")
def _pad(g: Builder, x: Value, amounts: Sequence[Any], mode: str = "constant", value: Any = None) -> Value:
    if mode not in ("constant", "replicate", "reflect"):
        raise NotImplementedError
    amounts = [*amounts, *[0] * (2 * len(x.shape) - len(amounts))]
    if not any(amounts):
        return x
    pads = g.vector([*amounts[-2::-2], *amounts[::-2]])
    if mode != "constant":
        return g("Pad", x, pads, mode="edge" if mode == "replicate" else mode)
    return g("Pad", x, pads, *([g.scalar(value, x.dtype)] if value else []))


@translates("cat")
def _cat(g: Builder, parts: Sequence[Value], dim: int = 0) -> Value:
    return g.concat([g.cast(part, g.result.dtype) for part in parts], dim % g.result.dim())


@translates("stack")
def _stack(g: Builder, parts: Sequence[Value], dim: int = 0) -> Value:
    """Many parts are joined along an axis that they have, which is then cut in two."""
    shape, dim = parts[0].shape, dim % g.result.dim()
    axis = min(dim, len(shape) - 1)
    if len(parts) < (2 if axis == dim else 4) or not shape:
        return _cat(g, [g.unsqueeze(part, dim) for part in parts], dim)
    joined = g("Concat", *(g.cast(part, g.result.dtype) for part in parts), axis=axis)
    joined.shape = (*shape[:axis], len(parts) * shape[axis], *shape[axis + 1 :])
    sizes = [g.size(parts[0], n) for n in range(len(shape))]
    stacked = g.reshape(joined, *((*x[:axis], len(parts), *x[axis:]) for x in (shape, sizes)))
    return transpose(g, stacked, axis, dim)


def _filled(value: Any, g: Builder, sizes: Any, *rest: Any, **_: Any) -> Value:
    """Of a shape, or like a tensor. Without ``value`` that is the next argument."""
    fill = g.scalar(rest[0] if value is None else value, g.result.dtype)
    if isinstance(sizes, Value):
        sizes = [g.size(sizes, axis) for axis in range(len(sizes.shape))]
    if fill.op == "Constant" and all(isinstance(size, int) for size in sizes):
        return g.constant(fill.constant.expand(list(sizes)).clone())
    return g("Expand", fill, g.vector(sizes)) if sizes else fill


for _name, _value in (("zeros", 0), ("ones", 1), ("full", None)):
    OPERATORS[_name] = OPERATORS[f"{_name}_like"] = partial(_filled, _value)
    OPERATORS[f"new_{_name}"] = lambda g, _, *rest, value=_value, **options: _filled(value, g, *rest)


@translates("arange")
def _arange(g: Builder, *bounds: Any, **_: Any) -> Value:
    start, end, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    return g("Range", *(g.scalar(x, g.result.dtype) for x in (start, end, step)))


OPERATORS["scalar_tensor"] = lambda g, size, **_: g.scalar(size, g.result.dtype)
