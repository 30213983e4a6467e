"""Going over a graph with rules that put fewer nodes in the place of several."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch.export._onnx.builder import Builder, cuts_of, same
from ecgtorch.export._onnx.values import Value, in_order, plain

SMALL = 16  # a larger offset is not moved past a product, where it would cost digits


class Affine(NamedTuple):
    """``core * scale + offset``, now made by ``nodes`` nodes. The constants are numbers, or one for each column."""

    core: Value
    scale: Tensor
    offset: Tensor
    nodes: int

    @property
    def least_nodes(self) -> int:
        return int((self.scale != 1).any()) + int(self.offset.any())


def stretch(y: Value) -> range | None:
    """The columns that ``y`` is, if it is a plain slice of its input's last axis."""
    cuts, shape = cuts_of(y), y.inputs[0].shape if y.inputs else None
    if not shape or list(cuts) != [len(shape) - 1] or not isinstance(plain(shape[-1]), int):
        return None
    columns = range(plain(shape[-1]))[slice(*cuts[len(shape) - 1])]
    return columns if columns.step == 1 else None


class Rewriter:
    """A rule takes this and a node's result, and gives a value that is equal to it but for rounding, or None."""

    def __init__(self, g: Builder) -> None:
        self.g, self.users = g, Counter[Value]()
        self.stretches: defaultdict[Value, list[Any]] = defaultdict(list)  # that are cut from each value

    def once(self, outputs: Sequence[Value], rules: Sequence[Callable[..., Value | None]]) -> list[Value]:
        """``outputs`` after each node has met the first of the ``rules`` that fits it."""
        nodes, new = [node for node in in_order(outputs) if node.inputs], dict[Value, Value]()
        self.users = Counter([*outputs, *(x for node in nodes for x in set(node.inputs))])
        self.stretches.clear()
        for node in filter(stretch, nodes):
            self.stretches[node.inputs[0]].append(stretch(node))
        for node in nodes:
            inputs, dtypes = [new.get(x, x) for x in node.inputs], [x.dtype for x in node.results]
            for old, value in zip(
                node.results, self.g.nodes(node.op, inputs, dtypes, **node.attributes), strict=True
            ):
                value.shape = old.shape if value.shape is None else value.shape
                if old.shape is not None:
                    value = next(filter(None, (rule(self, value) for rule in rules)), value)
                if value is not old:
                    new[old], value.shape = value, value.shape if old.shape is None else old.shape
                    self.users[value] += self.users[old]
                    self.stretches[value] = self.stretches[old]
        return [new.get(x, x) for x in outputs]

    def only(self, x: Value, *ops: str) -> bool:
        """Whether ``x`` comes from one of these operators, and would go with its one user."""
        return x.op in ops and self.users[x] <= 1 and x.shape is not None

    def affine(self, x: Value, is_last: bool = False) -> Affine:
        """The arithmetic with constants that ends in ``x``."""
        scale, offset, nodes = torch.ones((), dtype=torch.float64), torch.zeros((), dtype=torch.float64), 0
        while x.dtype == torch.float32 and (
            self.only(x, "Add", "Sub", "Mul", "Div") or (is_last and not nodes)
        ):
            core, other = x.inputs
            if x.op == "Sub" and core.op == "Constant":
                core, other = other, core
            if other.op != "Constant" or len(other.shape) > 1 or not same(core.shape, x.shape):
                break
            number = other.constant.double()
            if x.op in ("Mul", "Div"):
                step = (scale * number if x.op == "Mul" else scale / number, offset)
            else:
                sign = -1 if x.op == "Sub" else 1
                is_first = core is x.inputs[0]
                step = (
                    (scale, offset + sign * scale * number) if is_first else (-scale, offset + scale * number)
                )
            if not (step[0].isfinite().all() and step[1].abs().max() <= SMALL):
                break
            x, (scale, offset), nodes = core, step, nodes + 1
        return Affine(x, scale, offset, nodes)

    def applied(self, x: Value, scale: Tensor, offset: Tensor) -> Value:
        for op, number, neutral in (("Mul", scale, 1), ("Add", offset, 0)):
            x = self.g(op, x, self.g.constant(number.float())) if (number != neutral).any() else x
        return x
