"""The cheapest calls that do a recorded operator again, into a tensor that exists.

NumPy starts an operation in a third of torch's time. It is given only copies, comparisons and the arithmetic that
IEEE 754 rounds in one way, so no bit of a result changes. Sums, matrix products and functions stay with torch.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

Step = tuple[Callable[..., Any], tuple[Any, ...]]

_ELEMENTWISE = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative},
    **{"abs": np.absolute, "minimum": np.minimum, "maximum": np.maximum, "isnan": np.isnan},
    **{"gt": np.greater, "ge": np.greater_equal, "lt": np.less, "le": np.less_equal},
    **{"eq": np.equal, "ne": np.not_equal},
    **{"bitwise_and": np.bitwise_and, "bitwise_or": np.bitwise_or, "bitwise_not": np.invert},
}
# torch has a function of the same name and arguments, which takes ``out``.
_WITH_OUT = {
    *_ELEMENTWISE,
    *("mm", "bmm", "addmm", "baddbmm", "gather", "index_select", "scatter_add", "searchsorted"),
    *("sum", "mean", "amax", "cumsum", "argmax", "argmin", "linalg_vector_norm", "_softmax"),
    *("log", "exp", "sqrt", "sigmoid", "sin", "cos", "round", "sign", "remainder", "pow", "reciprocal"),
}


def _copy(target: np.ndarray, source: np.ndarray) -> Step:
    return target.__setitem__, (..., source)


def _inner(x: np.ndarray, axis: int, before: int, after: int) -> np.ndarray:
    """``x`` without so many entries at either end of an axis, where the number is positive."""
    return x.swapaxes(0, axis)[max(before, 0) : x.shape[axis] - max(after, 0)].swapaxes(0, axis)


def _without_single_axes(x: Tensor, shape: torch.Size) -> np.ndarray:
    """``x`` for a result of ``shape``. With fewer axes, NumPy more often takes its path without an iterator."""
    array = x.detach().numpy()
    if array.size == 1:
        return array.reshape(() if shape.numel() > 1 else 1)
    return array.squeeze(tuple(axis for axis in range(-array.ndim, 0) if shape[axis] == 1))


@cache
def _numpy_type(dtype: torch.dtype) -> np.dtype:
    return torch.empty(0, dtype=dtype, device="cpu").numpy().dtype


class Steps:
    """Makes the steps of one plan. They share their arrays, which keeps more of them in the processor's cache."""

    def __init__(self) -> None:
        self.array: Callable[[Tensor], np.ndarray] = cache(lambda x: x.detach().numpy())
        self._operand = cache(_without_single_axes)
        self._number = cache(lambda text, value, dtype: np.array(value, _numpy_type(dtype)))
        self._scratch = cache(lambda _, shape, dtype: np.empty(shape, _numpy_type(dtype)))

    def of(self, operator: Any, args: Sequence[Any], options: dict[str, Any], out: Any) -> list[Step]:
        """What writes ``operator(*args, **options)`` into ``out``."""
        name = operator.overloadpacket.__name__
        plain = name.removesuffix("_")
        if plain in ("clone", "_to_copy", "copy"):
            return [_copy(self.array(out), self.array(args[plain == "copy"]))]
        if not options and plain in _ELEMENTWISE:
            return self._elementwise(_ELEMENTWISE[plain], out, *args)
        if not options and (steps := self._special(plain, out, args)):
            return steps
        if name in _WITH_OUT and operator is not torch.ops.aten.sum.default:
            function = torch.linalg.vector_norm if name == "linalg_vector_norm" else getattr(torch, name)
            return [(partial(function, **options, out=out), tuple(args))]
        if operator._schema.is_mutable:
            return [(partial(getattr(Tensor, name), **options), tuple(args))]

        def anew() -> None:
            again = operator(*args, **options)
            for kept, x in [(out, again)] if isinstance(out, Tensor) else zip(out, again, strict=True):
                kept.copy_(x)

        return [(anew, ())]

    def _special(self, name: str, out: Tensor, args: Sequence[Any]) -> list[Step]:
        call: Any = (name, *args)
        match call:
            case "pow", x, 2:
                return self._elementwise(np.multiply, out, x, x)
            case "rsub", x, other:
                return self._elementwise(np.subtract, out, other, x)
            case "relu", x:
                return self._elementwise(np.maximum, out, x, 0)
            case "clamp", x, *bounds:
                steps: list[Step] = []
                for function, bound in zip((np.maximum, np.minimum), bounds, strict=False):
                    if bound is not None:
                        steps += self._elementwise(function, out, out if steps else x, bound)
                return steps
            case "where", condition, chosen, other:
                put = (self.array(out), self.array(chosen), "unsafe", self.array(condition))
                return [_copy(self.array(out), self.array(other)), (np.copyto, put)]
            case "constant_pad_nd", x, widths, *value:
                return self._padded(out, x, widths, *value)
            case "cat" | "stack", parts, *dim:
                axis = dim[0] if dim else 0
                targets = (
                    out.unbind(axis) if name == "stack" else out.split([x.shape[axis] for x in parts], axis)
                )
                return [
                    _copy(self.array(target), self.array(x)) for target, x in zip(targets, parts, strict=True)
                ]
            case "roll", x, (by,), (dim,):
                return self._special("cat", out, (x.tensor_split([-by % x.shape[dim]], dim)[::-1], dim))
            case "index_select", x, dim, index if x.is_contiguous():
                return [(self.array(x).take, (self.array(index), dim, self.array(out), "clip"))]
            case "index", x, (index,) if x.is_contiguous():
                return [(self.array(x).take, (self.array(index), 0, self.array(out), "wrap"))]
            case "cumsum", x, dim if not x.is_floating_point():
                return [(np.add.accumulate, (self.array(x), dim, np.int64, self.array(out)))]
            case "sum", x, dims, keeps if not x.is_floating_point() and dims:
                return [(np.add.reduce, (self.array(x), dims, np.int64, self.array(out), keeps))]
            case "gather", x, dim, index if x.numel() == x.shape[dim]:
                return [(self.array(x).take, (self.array(index), None, self.array(out), "clip"))]
        return []

    def _elementwise(self, function: Callable[..., Any], out: Tensor, *values: Any) -> list[Step]:
        """The operands first get the type in which torch computes, since NumPy would choose another."""
        dtype = torch.result_type(values[0], values[-1]) if out.dtype == torch.bool else out.dtype
        steps, operands = [], []
        for place, value in enumerate(values):
            if not isinstance(value, Tensor):
                operands.append(self._number(repr(value), value, dtype))
            elif value.dtype == dtype:
                operands.append(self._operand(value, out.shape))
            else:
                given = self._operand(value, out.shape)
                operands.append(self._scratch(place, given.shape, dtype))
                steps.append(_copy(operands[-1], given))
        target = self._operand(out, out.shape)
        if function in (np.minimum, np.maximum):  # these two want ``out`` by name
            return [*steps, (partial(function, out=target), tuple(operands))]
        return [*steps, (function, (*operands, target))]

    def _padded(self, out: Tensor, x: Tensor, widths: Sequence[int], value: float = 0) -> list[Step]:
        target, source = self.array(out), self.array(x)
        for axis, (before, after) in enumerate(zip(widths[::2], widths[1::2], strict=True)):
            target = _inner(target, -1 - axis, before, after)
            source = _inner(source, -1 - axis, -before, -after)
        return [_copy(self.array(out), self._number(repr(value), value, out.dtype)), _copy(target, source)]
