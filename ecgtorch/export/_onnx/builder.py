"""Making nodes in their shortest form. Each rule reaches past the node before, which goes if nothing else needs it."""

from collections.abc import Sequence
from itertools import repeat, zip_longest
from typing import Any

import torch

from ecgtorch.export._onnx.values import Value, Values, onnx_type, plain

END = 2**63 - 1  # of a slice
ELEMENTWISE = (
    *("Abs", "Add", "And", "Cast", "Clip", "Div", "Equal", "Exp", "Greater", "GreaterOrEqual"),
    *("HardSigmoid", "Less", "LessOrEqual", "Log", "Max", "Min", "Mul", "Neg", "Not", "Or"),
    *("Reciprocal", "Relu", "Sigmoid", "Softsign", "Sqrt", "Sub", "Where"),
)
RESHAPES = ("Flatten", "Reshape", "Squeeze", "Unsqueeze")


def same(first: Sequence[Any] | None, second: Sequence[Any] | None) -> bool:
    """Whether two shapes are known to be equal."""
    return first is not None and second is not None and list(map(plain, first)) == list(map(plain, second))


def number(x: Value | None) -> Any:
    """The value of a constant without axes; otherwise None."""
    return x.constant.item() if x is not None and x.op == "Constant" and not x.shape else None


def cuts_of(x: Value) -> dict[int, tuple[int, int, int]]:
    """If ``x`` is a slice with fixed bounds, the start, end and step for each axis that it cuts."""
    if x.op != "Slice" or any(part.op != "Constant" for part in x.inputs[1:]):
        return {}
    starts, ends, axes, steps, *_ = *(part.constant.tolist() for part in x.inputs[1:]), repeat(1)
    return dict(zip(axes, zip(starts, ends, steps, strict=False), strict=True))


class Builder(Values):
    """``builder("Add", a, b)`` is a node with one result, of the type of its first input unless ``dtype`` is given.

    A size is a vector of one int64, so that shapes need no more than a ``Concat``.

    Attributes:
        result: The fake tensor that the operator in translation gives.
    """

    result: Any

    def __call__(self, op: str, *inputs: Any, dtype: torch.dtype | None = None, **attributes: Any) -> Value:
        y = self.nodes(op, inputs, [dtype or inputs[0].dtype], **attributes)[0]
        shapes = [x.shape for x in y.inputs if x is not None]
        if y.shape is None and op in ELEMENTWISE and not any(shape is None for shape in shapes):
            axes = zip_longest(*map(reversed, shapes), fillvalue=1)
            y.shape = [next((n for n in sizes if plain(n) != 1), 1) for sizes in axes][::-1]
        return y

    def cast(self, x: Any, dtype: torch.dtype) -> Value:
        """``x``, a value or a Python number, as ``dtype``."""
        if not isinstance(x, Value):
            return self.constant(x, dtype)
        if x.dtype == dtype:
            return x
        if x.op == "Constant":
            return self.constant(x.constant.to(dtype))
        if x.op == "Cast" and x.inputs[0].dtype == torch.bool:
            return self.cast(x.inputs[0], dtype)
        if x.op == "Not":
            return self("Where", x.inputs[0], self.cast(0, dtype), self.cast(1, dtype), dtype=dtype)
        return self("Cast", x, dtype=dtype, to=onnx_type(dtype))

    def scalar(self, x: Any, dtype: torch.dtype) -> Value:
        """A number or a size, without axes."""
        x = self.cast(x, dtype)
        return self.reshape(x, (), ()) if x.shape else x

    def vector(self, sizes: Sequence[Any]) -> Value:
        """Numbers and sizes side by side."""
        parts: list[Any] = []
        for size in sizes:
            if isinstance(size, Value):
                parts.append(size)
            elif parts and isinstance(parts[-1], list):
                parts[-1].append(size)
            else:
                parts.append([size])
        if len(parts) > 1:
            return self("Concat", *parts, dtype=torch.long, axis=0)
        return self.cast(parts[0] if parts else [], torch.long)

    def size(self, x: Value, axis: int) -> Any:
        """The size of one axis, from wherever it is known already."""
        size = plain(x.shape[axis])
        if not isinstance(size, int) and size not in self.known:
            axis %= len(x.shape)
            self.known[size] = self("Shape", x, dtype=torch.long, start=axis, end=axis + 1)
            self.known[size].shape = (1,)
        return self.known.get(size, size) if not isinstance(size, int) else size

    def reshape(self, x: Value, shape: Sequence[Any], sizes: Sequence[Any] | None = None) -> Value:
        """``x`` in ``shape``. ``sizes`` are the same as values, for where constants cannot say it."""
        if x.op == "Constant" and all(isinstance(plain(n), int) for n in shape):
            return self.constant(x.constant.reshape(list(map(plain, shape))))
        sources = [x]
        while sources[0].op in RESHAPES and sources[0].inputs[0].shape is not None:
            sources.insert(0, sources[0].inputs[0])
        y = next(filter(None, (self._fixed_reshape(source, shape) for source in sources)), None)
        if y is None:
            sizes = sizes or [
                self.known.get(n, -1) if not isinstance(n, int) else n for n in map(plain, shape)
            ]
            if sizes.count(-1) > 1:
                raise NotImplementedError
            y = self("Reshape", sources[0], self.vector(sizes), allowzero=1)
        y.shape = shape
        return y

    def _fixed_reshape(self, x: Value, shape: Sequence[Any]) -> Value | None:
        old, new = list(map(plain, x.shape)), list(map(plain, shape))
        if old == new:
            return x
        for op, longer, shorter in (("Unsqueeze", new, old), ("Squeeze", old, new)):
            rest, axes = list(shorter), []
            for axis, size in enumerate(longer):
                if rest and rest[0] == size:
                    rest.pop(0)
                else:
                    axes.append(axis)
            if not rest and all(longer[axis] == 1 for axis in axes):
                return self(op, x, axes)
        # 0 keeps an axis as it is, and -1 takes what is left.
        target = [
            n if isinstance(n, int) else 0 if old[at : at + 1] == [n] else -1 for at, n in enumerate(new)
        ]
        if target.count(-1) < 2 and 0 not in new:
            return self("Reshape", x, target)
        return self("Flatten", x, axis=len(old) - 1) if len(new) == 2 and new[-1:] == old[-1:] else None

    def unsqueeze(self, x: Value, axis: int) -> Value:
        axis %= len(x.shape) + 1
        return self.reshape(x, (*x.shape[:axis], 1, *x.shape[axis:]))

    def concat(self, parts: Sequence[Value], axis: int) -> Value:
        flat: list[Value] = []
        for part in parts:
            flat += part.inputs if part.op == "Concat" and part.attributes["axis"] == axis else [part]
        return self("Concat", *flat, axis=axis) if len(flat) > 1 else flat[0]

    def slice(self, x: Value, axis: int, start: Any, end: Any, step: int = 1) -> Value:
        axis %= len(x.shape)
        if isinstance(start, Value) or isinstance(end, Value):
            return self(
                "Slice", x, self.vector([start]), self.vector([end]), [axis], *([[step]] if step != 1 else [])
            )
        cuts, length = {axis: (start, end, step)}, plain(x.shape[axis])
        if earlier := cuts_of(x):
            if axis not in earlier:
                x, cuts = x.inputs[0], earlier | cuts
            elif isinstance(length, int) and min(step, earlier[axis][2]) > 0:
                x = x.inputs[0]
                kept = range(plain(x.shape[axis]))[slice(*earlier[axis])][start:end:step]
                cuts = earlier | {axis: (kept.start, kept.stop, kept.step)}
        starts, ends, steps = zip(*cuts.values(), strict=True)
        return self("Slice", x, starts, ends, list(cuts), *([steps] if set(steps) != {1} else []))

    def arithmetic(self, op: str, a: Value, b: Value) -> Value:
        """``Add``, ``Sub``, ``Mul`` or ``Div`` of two values of one type."""
        if a.dtype == torch.bool:
            op = {"Add": "Or", "Mul": "And"}.get(op, op)
        if op in ("And", "Or") and a is b:
            return a
        if op in ("Add", "Mul") and a.op == "Constant":
            a, b = b, a
        if number(b) == (1 if op in ("Mul", "Div") else 0) and a.dtype != torch.bool:
            return a
        if a.dtype == torch.long and number(b) is not None:
            op, by = ("Add", -number(b)) if op == "Sub" else (op, number(b))
            if op == a.op and op in ("Add", "Mul") and (first := number(a.inputs[1])) is not None:
                both = first + by if op == "Add" else first * by
                return self.arithmetic(op, a.inputs[0], self.cast(both, a.dtype))
            b = self.cast(by, a.dtype)
        if op == "Mul" and a.op == "Reciprocal":
            return self("Div", b, a.inputs[0])
        return self(op, a, b)
