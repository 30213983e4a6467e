"""Each ATen operator in ONNX. A translation takes the builder and then the operator's own arguments."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch

from ecgtorch.export._onnx.builder import END, Builder, plain, same
from ecgtorch.export._onnx.values import Value

OPERATORS: dict[str, Callable[..., Any]] = {}


def translates(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        OPERATORS.update(dict.fromkeys(names, function))
        return function

    return register


def _translate_each(function: Callable[..., Any], **ops: str) -> None:
    """``function`` takes the name of an ONNX operator first."""
    OPERATORS.update({name: partial(function, op) for name, op in ops.items()})


# Element by element


def _operand(g: Builder, x: Any, dtype: torch.dtype | None = None) -> Value:
    """``x`` in the result's type. A size loses its axis where the result has none."""
    return (g.cast if g.result.dim() else g.scalar)(x, dtype or g.result.dtype)


def _unary(op: str, g: Builder, x: Value) -> Value:
    return g(op, _operand(g, x))


_SAME_NAME = (
    "abs",
    "asin",
    "asinh",
    "atan",
    "cos",
    "exp",
    "floor",
    "log",
    "neg",
    "reciprocal",
    "relu",
    "round",
)
_translate_each(
    _unary, **{name: name.title() for name in (*_SAME_NAME, "sigmoid", "sign", "sin", "sqrt", "tanh")}
)


def _arithmetic(op: str, g: Builder, a: Any, b: Any, alpha: float = 1) -> Value:
    b = _operand(g, b) if alpha == 1 else g.arithmetic("Mul", _operand(g, b), _operand(g, alpha))
    return g.arithmetic(op, _operand(g, a), b)


_translate_each(_arithmetic, add="Add", sub="Sub", mul="Mul", minimum="Min", maximum="Max")


def _logic(op: str, g: Builder, *flags: Any) -> Value:
    if g.result.dtype != torch.bool:
        raise NotImplementedError
    return g(op, *flags) if op == "Not" else g.arithmetic(op, *(_operand(g, x) for x in flags))


_translate_each(_logic, __and__="And", __or__="Or", bitwise_not="Not")


def _comparison(op: str, g: Builder, *sides: Any) -> Value:
    dtype = torch.result_type(
        *(torch.empty([1] * bool(x.shape), dtype=x.dtype) if isinstance(x, Value) else x for x in sides)
    )
    dtype = torch.long if dtype == torch.bool and op != "Equal" else dtype
    return g(op, *(_operand(g, x, dtype) for x in sides), dtype=torch.bool)


_translate_each(_comparison, eq="Equal", gt="Greater", ge="GreaterOrEqual", lt="Less", le="LessOrEqual")
OPERATORS["ne"] = lambda g, a, b: g("Not", _comparison("Equal", g, a, b))
OPERATORS["rsub"] = lambda g, a, b, alpha=1: _arithmetic("Sub", g, b, a, alpha)
OPERATORS["rsqrt"] = lambda g, x: g("Reciprocal", _unary("Sqrt", g, x))
OPERATORS["square"] = lambda g, x: g("Mul", x, x)
OPERATORS["addcmul"] = lambda g, x, a, b, value=1: _arithmetic(
    "Add", g, x, _arithmetic("Mul", g, a, b), value
)
OPERATORS["isnan"] = lambda g, x: g("IsNaN", x, dtype=torch.bool)
OPERATORS["isfinite"] = lambda g, x: g("Less", g("Abs", x), g.cast(math.inf, x.dtype), dtype=torch.bool)


@translates("pow")
def _pow(g: Builder, x: Any, exponent: Any) -> Value:
    x = _operand(g, x)
    return g("Mul", x, x) if exponent == 2 else g("Pow", x, _operand(g, exponent))


@translates("remainder")
def _remainder(g: Builder, a: Any, b: Any) -> Value:
    if g.result.is_floating_point():
        return _arithmetic("Sub", g, a, _arithmetic("Mul", g, _div(g, a, b, "floor"), b))
    return g("Mod", _operand(g, a), _operand(g, b))


@translates("div")
def _div(g: Builder, a: Any, b: Any, rounding_mode: str | None = None) -> Value:
    if g.result.is_floating_point() and rounding_mode:
        if rounding_mode != "floor":
            raise NotImplementedError
        return g("Floor", _arithmetic("Div", g, a, b))
    if rounding_mode == "floor":  # ONNX rounds whole numbers towards zero
        a = _arithmetic("Sub", g, a, _remainder(g, a, b))
    return _arithmetic("Div", g, a, b)


OPERATORS["floor_divide"] = partial(_div, rounding_mode="floor")


@translates("atan2")
def _atan2(g: Builder, y: Value, x: Value) -> Value:
    zero = g.cast(0, x.dtype)
    turn = _where(g, g("Less", y, zero, dtype=torch.bool), -math.pi, math.pi)
    ratio = _where(g, g("Equal", y, zero, dtype=torch.bool), 0, g("Div", y, x))
    return g("Add", g("Atan", ratio), _where(g, g("Less", x, zero, dtype=torch.bool), turn, 0))


@translates("where")
def _where(g: Builder, flag: Value, a: Any, b: Any) -> Value:
    a, b = _operand(g, a), _operand(g, b)
    if flag.op == "Not":
        flag, a, b = flag.inputs[0], b, a
    if a.dtype == torch.bool:  # ONNX Runtime has no Where for these
        return g("Or", g("And", flag, a), g("And", g("Not", flag), b))
    return g("Where", flag, a, b, dtype=a.dtype)


@translates("clamp")
def _clamp(g: Builder, x: Value, min: Any = None, max: Any = None) -> Value:
    x = _operand(g, x)
    if isinstance(min, Value) or isinstance(max, Value):
        for op, bound in (("Max", min), ("Min", max)):
            x = x if bound is None else g(op, x, _operand(g, bound))
        return x
    bounds = (min,) if max is None else (min, max)
    return g("Clip", x, *(None if bound is None else g.cast(bound, x.dtype) for bound in bounds))


@translates("nan_to_num")
def _nan_to_num(g: Builder, x: Value, nan: Any = None, posinf: Any = None, neginf: Any = None) -> Value:
    if posinf == neginf == (nan or 0):
        return _where(g, OPERATORS["isfinite"](g, x), x, posinf)
    if posinf is not None or neginf is not None:
        raise NotImplementedError
    largest = torch.finfo(x.dtype).max
    return _clamp(g, _where(g, g("IsNaN", x, dtype=torch.bool), nan or 0, x), -largest, largest)


@translates("to", "type_as", "alias", "clone", "contiguous", "detach", "lift_fresh_copy")
def _converted(g: Builder, x: Value, *_: Any, **__: Any) -> Value:
    return g.cast(x, g.result.dtype)


@translates("dropout")
def _dropout(g: Builder, x: Value, share: float, train: bool) -> Value:
    if train:
        raise NotImplementedError
    return x


# Along axes


def _reduce(
    op: str, g: Builder, x: Value, dim: Any = None, keepdim: bool = False, dtype: Any = None
) -> Value:
    x = g.cast(x, torch.int32 if g.result.dtype == torch.bool else g.result.dtype)
    axes = [] if dim is None or dim == [] else [[dim] if isinstance(dim, int) else dim]
    if op == "ReduceSum" and x.op == "Mul" and x.inputs[0] is x.inputs[1]:
        op, x = "ReduceSumSquare", x.inputs[0]
    return g.cast(g(op, x, *axes, keepdims=int(keepdim)), g.result.dtype)


_translate_each(_reduce, sum="ReduceSum", mean="ReduceMean", logsumexp="ReduceLogSumExp")
_translate_each(_reduce, amax="ReduceMax", amin="ReduceMin", any="ReduceMax", all="ReduceMin")


def _place(op: str, g: Builder, x: Value, dim: int | None = None, keepdim: bool = False) -> Value:
    if dim is None:
        raise NotImplementedError
    return g(op, x, dtype=torch.long, axis=dim, keepdims=int(keepdim))


_translate_each(_place, argmax="ArgMax", argmin="ArgMin")


def _extreme(op: str, g: Builder, x: Value, dim: Any = None, keepdim: bool = False) -> Any:
    if not isinstance(dim, int):
        return _reduce(f"Reduce{op}", g, x) if dim is None else _arithmetic(op, g, x, dim)
    return g(f"Reduce{op}", x, [dim], keepdims=int(keepdim)), _place(f"Arg{op}", g, x, dim, keepdim)


_translate_each(_extreme, max="Max", min="Min")
OPERATORS["cumsum"] = lambda g, x, dim, dtype=None: g("CumSum", _operand(g, x), dim)
OPERATORS["softmax"] = lambda g, x, dim, dtype=None: g("Softmax", _operand(g, x), axis=dim)


@translates("topk")
def _topk(g: Builder, x: Value, k: Any, dim: int = -1, largest: bool = True, sorted: bool = True) -> Any:
    return g.nodes("TopK", [x, g.vector([k])], [x.dtype, torch.long], axis=dim, largest=int(largest))


@translates("sort")
def _sort(g: Builder, x: Value, dim: int = -1, descending: bool = False, stable: bool = False) -> Any:
    return _topk(g, x, g.size(x, dim), dim, descending)


# Layers


OPERATORS["matmul"] = lambda g, a, b: g("MatMul", a, b)


@translates("linear")
def _linear(g: Builder, x: Value, weight: Value, bias: Value | None = None) -> Value:
    if len(x.shape) == 2:
        return g("Gemm", x, weight, *filter(None, [bias]), transB=1)
    y = g("MatMul", x, g.constant(weight.constant.t()) if weight.op == "Constant" else g("Transpose", weight))
    return y if bias is None else g("Add", y, bias)


@translates("conv1d", "conv2d")
def _convolution(
    g: Builder,
    x: Value,
    weight: Value,
    bias: Value | None = None,
    stride: Sequence[int] = (1,),
    padding: Sequence[int] = (0,),
    dilation: Sequence[int] = (1,),
    groups: int = 1,
) -> Value:
    rank = len(weight.shape)
    if isinstance(padding, str) or len(x.shape) != rank:
        raise NotImplementedError
    strides, pads, dilations = ([*values, *values][: rank - 2] for values in (stride, padding, dilation))
    pads = [*pads, *pads]
    if x.op == "Pad" and len(x.inputs) == 2 and not x.attributes and x.inputs[1].op == "Constant":
        added = x.inputs[1].constant.reshape(2, rank)
        if added.min() >= 0 and not added[:, :2].any():
            x, pads = x.inputs[0], (added[:, 2:].flatten() + torch.tensor(pads)).tolist()
    return g(
        "Conv",
        x,
        weight,
        *filter(None, [bias]),
        strides=strides,
        pads=pads,
        dilations=dilations,
        group=groups,
    )


@translates("batch_norm")
def _batch_norm(g: Builder, x: Value, *arguments: Any) -> Value:
    *tensors, training, _, epsilon, _ = arguments
    if training or None in tensors:
        raise NotImplementedError
    return g("BatchNormalization", x, *tensors, epsilon=epsilon)


# Shapes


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
def _transpose(g: Builder, x: Value, first: int, second: int) -> Value:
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


OPERATORS["stack"] = lambda g, parts, dim=0: _cat(g, [g.unsqueeze(part, dim) for part in parts], dim)


# Parts of a tensor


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


@translates("select")
def _select(g: Builder, x: Value, dim: int, index: Any) -> Value:
    dim %= len(x.shape)
    if plain(x.shape[dim]) == 1:
        return g.reshape(x, (*x.shape[:dim], *x.shape[dim + 1 :]))
    return g("Gather", x, g.scalar(index, torch.long), axis=dim)


OPERATORS["unbind"] = lambda g, x, dim=0: [_select(g, x, dim, index) for index in range(len(g.result))]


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


@translates("index")
def _index(g: Builder, x: Value, indices: Sequence[Value | None]) -> Value:
    *ahead, index = indices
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


# New tensors


def _filled(value: Any, g: Builder, sizes: Any, *rest: Any, **_: Any) -> Value:
    """Of a shape, or like a tensor. Without ``value`` that is the next argument."""
    fill = g.scalar(rest[0] if value is None else value, g.result.dtype)
    if isinstance(sizes, Value):
        sizes = [g.size(sizes, axis) for axis in range(len(sizes.shape))]
    return g("Expand", fill, g.vector(sizes)) if sizes else fill


for _name, _value in (("zeros", 0), ("ones", 1), ("full", None)):
    OPERATORS[_name] = OPERATORS[f"{_name}_like"] = partial(_filled, _value)
    OPERATORS[f"new_{_name}"] = lambda g, _, *rest, value=_value, **options: _filled(value, g, *rest)


@translates("arange")
def _arange(g: Builder, *bounds: Any, **_: Any) -> Value:
    start, end, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    return g("Range", *(g.scalar(x, g.result.dtype) for x in (start, end, step)))


OPERATORS["scalar_tensor"] = lambda g, size, **_: g.scalar(size, g.result.dtype)
