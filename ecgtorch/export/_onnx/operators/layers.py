"""Reductions, products and the layers of networks."""

from collections.abc import Sequence
from typing import Any

import torch

from ecgtorch.export._onnx.builder import Builder
from ecgtorch.export._onnx.operators.elementwise import arithmetic, operand
from ecgtorch.export._onnx.operators.table import OPERATORS, translate_each, translates
from ecgtorch.export._onnx.values import Value


def _reduce(
    op: str, g: Builder, x: Value, dim: Any = None, keepdim: bool = False, dtype: Any = None
) -> Value:
    x = g.cast(x, torch.int32 if g.result.dtype == torch.bool else g.result.dtype)
    axes = [] if dim is None or dim == [] else [[dim] if isinstance(dim, int) else dim]
    if op == "ReduceSum" and x.op == "Mul" and x.inputs[0] is x.inputs[1]:
        op, x = "ReduceSumSquare", x.inputs[0]
    return g.cast(g(op, x, *axes, keepdims=int(keepdim)), g.result.dtype)


translate_each(_reduce, sum="ReduceSum", mean="ReduceMean", logsumexp="ReduceLogSumExp")
translate_each(_reduce, amax="ReduceMax", amin="ReduceMin", any="ReduceMax", all="ReduceMin")


@translates("linalg_vector_norm")
def _norm(g: Builder, x: Value, order: float = 2, *arguments: Any, **options: Any) -> Value:
    if order != 2:
        raise NotImplementedError
    return _reduce("ReduceL2", g, x, *arguments, **options)


def _place(op: str, g: Builder, x: Value, dim: int | None = None, keepdim: bool = False) -> Value:
    if dim is None:
        raise NotImplementedError
    return g(op, x, dtype=torch.long, axis=dim, keepdims=int(keepdim))


translate_each(_place, argmax="ArgMax", argmin="ArgMin")


def _extreme(op: str, g: Builder, x: Value, dim: Any = None, keepdim: bool = False) -> Any:
    if not isinstance(dim, int):
        return _reduce(f"Reduce{op}", g, x) if dim is None else arithmetic(op, g, x, dim)
    return g(f"Reduce{op}", x, [dim], keepdims=int(keepdim)), _place(f"Arg{op}", g, x, dim, keepdim)


translate_each(_extreme, max="Max", min="Min")
OPERATORS["cumsum"] = lambda g, x, dim, dtype=None: g("CumSum", operand(g, x), dim)
OPERATORS["softmax"] = lambda g, x, dim, dtype=None: g("Softmax", operand(g, x), axis=dim)


@translates("topk")
def _topk(g: Builder, x: Value, k: Any, dim: int = -1, largest: bool = True, sorted: bool = True) -> Any:
    return g.nodes("TopK", [x, g.vector([k])], [x.dtype, torch.long], axis=dim, largest=int(largest))


@translates("sort")
def _sort(g: Builder, x: Value, dim: int = -1, descending: bool = False, stable: bool = False) -> Any:
    return _topk(g, x, g.size(x, dim), dim, descending)


OPERATORS["einsum"] = lambda g, equation, operands, path=None: g("Einsum", *operands, equation=equation)


@translates("matmul")
def _matmul(g: Builder, a: Value, b: Value) -> Value:
    rank = len(b.shape)
    if (
        b.op == "Transpose"
        and len(a.shape) == rank
        and b.attributes["perm"] == [*range(rank - 2), rank - 1, rank - 2]
    ):
        return g("Einsum", a, b.inputs[0], equation="...ij,...kj->...ik")
    return g("MatMul", a, b)


@translates("linear")
def _linear(g: Builder, x: Value, weight: Value, bias: Value | None = None) -> Value:
    if len(x.shape) == 2:
        return g("Gemm", x, weight, *filter(None, [bias]), transB=1)
    y = g("MatMul", x, g.constant(weight.constant.t()) if weight.op == "Constant" else g("Transpose", weight))
    y.shape = g.result.shape
    return y if bias is None else g("Add", y, bias)


@translates("conv1d", "conv2d", "conv3d")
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
    strides, pads, dilations = (
        [*values, *values, *values][: rank - 2] for values in (stride, padding, dilation)
    )
    pads = [*pads, *pads]
    bias = None if bias and bias.op == "Constant" and not bias.constant.any() else bias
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
