"""Rules for arithmetic."""

import torch

from ecgtorch.export._onnx.rewriter import Rewriter
from ecgtorch.export._onnx.values import Value, plain


def shorter_affine(r: Rewriter, y: Value) -> Value | None:
    """``(a * x + b) * c`` and the like."""
    if y.op in ("Add", "Sub", "Mul", "Div") and (line := r.affine(y, True)).nodes > line.least_nodes:
        return r.applied(*line[:3])
    return None


def hard_sigmoid(r: Rewriter, y: Value) -> Value | None:
    """``(a * x + b).clamp(0, 1)``."""
    if y.op == "Clip" and y.inputs[1:] == (r.g.cast(0, y.dtype), r.g.cast(1, y.dtype)):
        x, scale, offset, nodes = r.affine(y.inputs[0])
        if nodes and scale.numel() == offset.numel() == 1:
            return r.g("HardSigmoid", x, alpha=scale.item(), beta=offset.item())
    return None


def softsign(r: Rewriter, y: Value) -> Value | None:
    """``x / (abs(x) + knee)``."""
    if y.op == "Div" and y.inputs[1].op == "Add":
        size, scale, knee, _ = r.affine(y.inputs[1])
        if size.op == "Abs" and size.inputs[0] is y.inputs[0] and (scale == 1).all() and (knee > 0).all():
            return r.g("Softsign", r.applied(y.inputs[0], 1 / knee, 0 * scale))
    return None


def masked(r: Rewriter, y: Value) -> Value | None:
    """Whole numbers times a flag."""
    if y.op == "Mul" and not y.dtype.is_floating_point:
        for x, flag in (y.inputs, y.inputs[::-1]):
            if flag.op == "Cast" and flag.inputs[0].dtype == torch.bool:
                return r.g("Where", flag.inputs[0], x, r.g.cast(0, y.dtype), dtype=y.dtype)
    return None


def summed(r: Rewriter, y: Value) -> Value | None:
    """``a + b + c``."""
    if y.op == "Add" and y.dtype == torch.float32:
        for first, last in (y.inputs, y.inputs[::-1]):
            if r.only(first, "Add", "Sum"):
                return r.g("Sum", *first.inputs, last)
    return None


def into_bias(r: Rewriter, y: Value) -> Value | None:
    """A constant is added to the one before it, or by the convolution before it."""
    if y.op != "Add" or y.inputs[1].op != "Constant":
        return None
    x, bias = y.inputs
    if r.only(x, "Add") and x.inputs[0].op == "MatMul" and x.inputs[1].op == "Constant":
        return r.g("Add", x.inputs[0], r.g.constant(x.inputs[1].constant + bias.constant))
    if r.only(x, "Conv") and len(x.inputs) == 2 and not bias.shape:
        each = r.g.constant(bias.constant.repeat(plain(x.shape[1])))
        return r.g("Conv", *x.inputs, each, **x.attributes)
    return None
