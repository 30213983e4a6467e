"""Rules for the inputs of a network: groups of columns that are scaled, joined and multiplied by a matrix."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ecgtorch.export._onnx.builder import same
from ecgtorch.export._onnx.rewriter import SMALL, Rewriter
from ecgtorch.export._onnx.values import Value, plain

_BY_COLUMN = ("Softsign", "Log", "Sigmoid", "Sqrt", "Relu", "Clip", "Sub", "Mul", "Div", "Greater", "And")
_MOST_REORDERED = 256  # columns; ONNX Runtime gathers them one by one


def _widths(r: Rewriter, y: Value) -> list[int]:
    """Of the parts, if ``y`` joins columns."""
    if y.op != "Concat" or y.attributes["axis"] != len(y.shape) - 1 or any(x.shape is None for x in y.inputs):
        return []
    return [plain(x.shape[-1]) for x in y.inputs] if isinstance(plain(y.shape[-1]), int) else []


def _joined(r: Rewriter, parts: Sequence[Value]) -> Value:
    y = r.g.concat(parts, len(parts[0].shape) - 1)
    y.shape = (*parts[0].shape[:-1], sum(plain(x.shape[-1]) for x in parts))
    return y


def affine_columns(r: Rewriter, y: Value) -> Value | None:
    """Groups of columns are scaled and shifted together, after they are joined."""
    lines = [r.affine(x, x.op == "Mul") for x in y.inputs] if (widths := _widths(r, y)) else []
    if sum(line.nodes for line in lines) < 2:
        return None
    scale = torch.cat([line.scale.expand(width) for line, width in zip(lines, widths, strict=True)])
    offset = torch.cat([line.offset.expand(width) for line, width in zip(lines, widths, strict=True)])
    return r.applied(_joined(r, [line.core for line in lines]), scale, offset)


def _operands(r: Rewriter, x: Value) -> tuple[str, Sequence[Value]] | None:
    """The operator that makes ``x`` and its operands, if it could do the same for further columns."""
    if not (r.only(x, *_BY_COLUMN) or x.op == "Softsign"):  # several networks may share that one
        return None
    op, parts = ("Max" if x.op == "Clip" and len(x.inputs) == 2 else x.op), x.inputs
    fits = all(part and same(part.shape, () if part.op == "Constant" else x.shape) for part in parts)
    return (op, parts) if fits and op != "Clip" else None


def like_columns(r: Rewriter, y: Value) -> Value | None:
    """Groups of columns that end in one operator go through it together."""
    widths, groups = _widths(r, y), defaultdict[Any, dict[int, Sequence[Value]]](dict)
    for n, x in enumerate(y.inputs if 0 < sum(widths) <= _MOST_REORDERED else ()):
        if found := _operands(r, x):
            groups[found[0], *((part.dtype, part.op == "Constant") for part in found[1])][n] = found[1]
    for (op, *kinds), alike in groups.items():
        others = [n for n in range(len(widths)) if n not in alike]
        if len(alike) <= sum(not is_constant for _, is_constant in kinds) + bool(others):
            continue
        operands = [
            r.g.constant(torch.cat([x.constant.expand(widths[n]) for n, x in zip(alike, parts, strict=True)]))
            if parts[0].op == "Constant"
            else _joined(r, parts)
            for parts in zip(*alike.values(), strict=True)
        ]
        x = _joined(r, [r.g(op, *operands, dtype=y.dtype), *(y.inputs[n] for n in others)])
        places = torch.arange(sum(widths))
        order = torch.cat([places.split(widths)[n] for n in (*alike, *others)]).argsort()
        return x if order.equal(places) else r.g("Gather", x, r.g.constant(order), axis=-1)
    return None


def reordered_once(r: Rewriter, y: Value) -> Value | None:
    """Two changes of the columns' order."""
    x = y.inputs[0]
    if y.op == "Gather" and r.only(x, "Gather") and y.attributes["axis"] == x.attributes["axis"] == -1:
        first, second = x.inputs[1].constant, y.inputs[1].constant
        if first is not None and second is not None and first.dim() == 1:
            return r.g("Gather", x.inputs[0], r.g.constant(first[second]), axis=-1)
    return None


def _through(offset: Tensor, weight: Tensor) -> Tensor:
    """What an offset of the inputs adds to the product."""
    return (torch.atleast_2d(offset) if weight.dim() > 2 else offset) @ weight


def into_weights(r: Rewriter, y: Value) -> Value | None:
    """A fixed matrix takes over the scaling and the order of its inputs."""
    if y.op != "MatMul" or y.inputs[1].op != "Constant" or len(y.inputs[1].shape) < 2:
        return None
    (x, scale, offset, nodes), weight = r.affine(y.inputs[0]), y.inputs[1].constant
    if nodes:
        product = r.g("MatMul", x, r.g.constant((scale.unsqueeze(-1) * weight).float()))
        product.shape = y.shape
        return r.applied(product, torch.ones(()), _through(offset.float().expand(weight.shape[-2]), weight))
    if r.only(x, "Relu") and r.only(x.inputs[0], "Add") and x.inputs[0].inputs[1].op == "Constant":
        core, bias = x.inputs[0].inputs  # relu(core + bias) = max(core, -bias) + bias
        if same(bias.shape[-1:], x.shape[-1:]) and bias.constant.abs().max() <= SMALL:
            product = r.g("MatMul", r.g("Max", core, r.g.constant(-bias.constant)), y.inputs[1])
            product.shape = y.shape
            return r.g("Add", product, r.g.constant(_through(bias.constant, weight)))
    if r.only(x, "Gather") and x.attributes["axis"] == -1 and same(x.shape, x.inputs[0].shape):
        order = x.inputs[1].constant
        if order is not None and order.sort().values.equal(torch.arange(len(order))):
            return r.g("MatMul", x.inputs[0], r.g.constant(weight[..., order.argsort(), :]))
    return None
