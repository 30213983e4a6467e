"""Rules for the inputs of a network: groups of columns that are scaled, joined and multiplied by a matrix."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecgtorch.export._onnx.builder import same
from ecgtorch.export._onnx.rewriter import SMALL, Rewriter
from ecgtorch.export._onnx.values import Value, plain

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
    lines = [r.affine(x) for x in y.inputs] if (widths := _widths(r, y)) else []
    if sum(line.nodes for line in lines) < 2:
        return None
    scale = torch.cat([line.scale.expand(width) for line, width in zip(lines, widths, strict=True)])
    offset = torch.cat([line.offset.expand(width) for line, width in zip(lines, widths, strict=True)])
    return r.applied(_joined(r, [line.core for line in lines]), scale, offset)


def like_columns(r: Rewriter, y: Value) -> Value | None:
    """Groups of columns that end in one function go through it together."""
    widths = _widths(r, y)
    for op in ("Softsign", "Log", "Sigmoid") if widths else ():
        alike = [n for n, x in enumerate(y.inputs) if r.only(x, op)]
        others = [n for n in range(len(widths)) if n not in alike]
        if len(alike) > (2 if others else 1) and sum(widths) <= _MOST_REORDERED:
            together = r.g(op, _joined(r, [y.inputs[n].inputs[0] for n in alike]))
            x = _joined(r, [together, *(y.inputs[n] for n in others)])
            places = torch.arange(sum(widths))
            order = torch.cat([places.split(widths)[n] for n in (*alike, *others)]).argsort()
            return x if order.equal(places) else r.g("Gather", x, r.g.constant(order), axis=-1)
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
