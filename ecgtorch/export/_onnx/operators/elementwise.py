"""Operators that work element by element."""

import math
from functools import partial
from typing import Any

import torch

from ecgtorch.export._onnx.builder import Builder
from ecgtorch.export._onnx.operators.table import OPERATORS, translate_each, translates
from ecgtorch.export._onnx.values import Value


def operand(g: Builder, x: Any, dtype: torch.dtype | None = None) -> Value:
    """``x`` in the result's type. A size loses its axis where the result has none."""
    return (g.cast if g.result.dim() else g.scalar)(x, dtype or g.result.dtype)


def _unary(op: str, g: Builder, x: Value) -> Value:
    return g(op, operand(g, x))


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
translate_each(
    _unary, **{name: name.title() for name in (*_SAME_NAME, "sigmoid", "sign", "sin", "sqrt", "tanh")}
)


def arithmetic(op: str, g: Builder, a: Any, b: Any, alpha: float = 1) -> Value:
    b = operand(g, b) if alpha == 1 else g.arithmetic("Mul", operand(g, b), operand(g, alpha))
    return g.arithmetic(op, operand(g, a), b)


translate_each(arithmetic, add="Add", sub="Sub", mul="Mul", minimum="Min", maximum="Max")


def _logic(op: str, g: Builder, *flags: Any) -> Value:
    if g.result.dtype != torch.bool:
        raise NotImplementedError
    if op == "Not":
        return flags[0].inputs[0] if flags[0].op == "Not" else g(op, *flags)
    return g.arithmetic(op, *(operand(g, x) for x in flags))


translate_each(_logic, __and__="And", __or__="Or", bitwise_not="Not")


def _comparison(op: str, g: Builder, *sides: Any) -> Value:
    dtype = torch.result_type(
        *(torch.empty([1] * bool(x.shape), dtype=x.dtype) if isinstance(x, Value) else x for x in sides)
    )
    dtype = torch.long if dtype == torch.bool and op != "Equal" else dtype
    return g(op, *(operand(g, x, dtype) for x in sides), dtype=torch.bool)


translate_each(_comparison, eq="Equal", gt="Greater", ge="GreaterOrEqual", lt="Less", le="LessOrEqual")
OPERATORS["ne"] = lambda g, a, b: g("Not", _comparison("Equal", g, a, b))
OPERATORS["rsub"] = lambda g, a, b, alpha=1: arithmetic("Sub", g, b, a, alpha)
OPERATORS["rsqrt"] = lambda g, x: g("Reciprocal", _unary("Sqrt", g, x))
OPERATORS["square"] = lambda g, x: g("Mul", x, x)
OPERATORS["addcmul"] = lambda g, x, a, b, value=1: arithmetic("Add", g, x, arithmetic("Mul", g, a, b), value)
OPERATORS["isnan"] = lambda g, x: g("IsNaN", x, dtype=torch.bool)
OPERATORS["isfinite"] = lambda g, x: g("Less", g("Abs", x), g.cast(math.inf, x.dtype), dtype=torch.bool)


@translates("pow")
def _pow(g: Builder, x: Any, exponent: Any) -> Value:
    x = operand(g, x)
    return g("Mul", x, x) if exponent == 2 else g("Pow", x, operand(g, exponent))


@translates("remainder")
def _remainder(g: Builder, a: Any, b: Any) -> Value:
    if g.result.is_floating_point():
        return arithmetic("Sub", g, a, arithmetic("Mul", g, _div(g, a, b, "floor"), b))
    return g("Mod", operand(g, a), operand(g, b))


@translates("div")
def _div(g: Builder, a: Any, b: Any, rounding_mode: str | None = None) -> Value:
    if g.result.is_floating_point() and rounding_mode:
        if rounding_mode != "floor":
            raise NotImplementedError
        return g("Floor", arithmetic("Div", g, a, b))
    if rounding_mode == "floor":  # ONNX rounds whole numbers towards zero
        a = arithmetic("Sub", g, a, _remainder(g, a, b))
    return arithmetic("Div", g, a, b)


OPERATORS["floor_divide"] = partial(_div, rounding_mode="floor")


@translates("atan2")
def _atan2(g: Builder, y: Value, x: Value) -> Value:
    zero = g.cast(0, x.dtype)
    turn = _where(g, g("Less", y, zero, dtype=torch.bool), -math.pi, math.pi)
    ratio = _where(g, g("Equal", y, zero, dtype=torch.bool), 0, g("Div", y, x))
    return g("Add", g("Atan", ratio), _where(g, g("Less", x, zero, dtype=torch.bool), turn, 0))


@translates("where")
def _where(g: Builder, flag: Value, a: Any, b: Any) -> Value:
    a, b = operand(g, a), operand(g, b)
    if flag.op == "Not":
        flag, a, b = flag.inputs[0], b, a
    if a.dtype == torch.bool:  # ONNX Runtime has no Where for these
        return g("Or", g("And", flag, a), g("And", g("Not", flag), b))
    return g("Where", flag, a, b, dtype=a.dtype)


@translates("clamp")
def _clamp(g: Builder, x: Value, min: Any = None, max: Any = None) -> Value:
    x = operand(g, x)
    if isinstance(min, Value) or isinstance(max, Value):
        for op, bound in (("Max", min), ("Min", max)):
            x = x if bound is None else g(op, x, operand(g, bound))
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
