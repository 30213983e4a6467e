"""Rules for arithmetic."""

import torch

from ecgtorch.export._onnx.builder import same
from ecgtorch.export._onnx.rewriter import Rewriter
from ecgtorch.export._onnx.values import Value, plain


def shorter_affine(r: Rewriter, y: Value) -> Value | None:
    """``(a * x + b) * c`` and the like."""
    if y.op in ("Add", "Sub", "Mul", "Div") and (line := r.affine(y, True)).nodes > line.least_nodes:
        return r.applied(*line[:3])
    return None


def scale_last(r: Rewriter, y: Value) -> Value | None:
    """A factor moves behind a product, a quotient or a logarithm, where it may meet more of its kind."""
    if y.op not in ("Mul", "Div", "Log") or any(
        x.op == "Constant" or y.inputs.count(x) > 1 for x in y.inputs
    ):
        return None
    inputs, factor = list(y.inputs), torch.ones((), dtype=torch.float64)
    for n, (core, scale, offset, _) in enumerate(map(r.affine, y.inputs)):
        if scale.numel() == 1 and scale > 0 and scale != 1 and same(core.shape, y.shape):
            inputs[n] = r.applied(core, torch.ones(()), offset / scale)
            factor = factor / scale if y.op == "Div" and n else factor * scale
    if inputs == list(y.inputs):
        return None
    x = r.g(y.op, *inputs)
    return r.applied(x, factor / factor, factor.log()) if y.op == "Log" else r.applied(x, factor, 0 * factor)


def negated(r: Rewriter, y: Value) -> Value | None:
    """``~(a >= b)`` of whole numbers."""
    if y.op == "Not" and r.only(x := y.inputs[0], "GreaterOrEqual") and x.inputs[0].dtype == torch.long:
        return r.g("Less", *x.inputs, dtype=torch.bool)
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
    """Whole numbers times a flag, or other numbers if nothing else needs the flag as a number."""
    for x, flag in (y.inputs, y.inputs[::-1]) if y.op == "Mul" else ():
        is_flag = flag.op == "Cast" and flag.inputs[0].dtype == torch.bool
        if is_flag and (r.only(flag, "Cast") or not y.dtype.is_floating_point):
            return r.g("Where", flag.inputs[0], x, r.g.cast(0, y.dtype), dtype=y.dtype)
    return None


def flag_with_axes(r: Rewriter, y: Value) -> Value | None:
    """A flag becomes a number and gets leading axes in one step."""
    x = y.inputs[0] if y.op == "Unsqueeze" else None
    if (
        x
        and r.only(x, "Cast")
        and x.inputs[0].dtype == torch.bool
        and same(y.shape[-len(x.shape) :], x.shape)
    ):
        one = r.g.constant(torch.ones([1] * len(y.shape), dtype=y.dtype))
        return r.g("Where", x.inputs[0], one, r.g.cast(0, y.dtype), dtype=y.dtype)
    return None


def summed(r: Rewriter, y: Value) -> Value | None:
    """``a + b + c``, and the largest or least of three."""
    op = {"Add": "Sum", "Sum": "Sum", "Max": "Max", "Min": "Min"}.get(y.op)
    if op and y.dtype == torch.float32:
        alike = ("Add", "Sum") if op == "Sum" else (op,)
        parts = [part for x in y.inputs for part in (x.inputs if r.only(x, *alike) else [x])]
        return r.g(op, *parts) if len(parts) > len(y.inputs) else None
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
