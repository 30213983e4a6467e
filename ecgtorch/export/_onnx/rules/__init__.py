"""The rules that shorten a graph, in the order in which they are tried."""

from collections.abc import Sequence

from ecgtorch.export._onnx.builder import Builder
from ecgtorch.export._onnx.rewriter import Rewriter
from ecgtorch.export._onnx.rules import arithmetic, columns, shapes
from ecgtorch.export._onnx.values import Value

_FIRST = (
    *(arithmetic.shorter_affine, arithmetic.hard_sigmoid, arithmetic.softsign, arithmetic.masked),
    *(arithmetic.scale_last, arithmetic.negated),
    *(shapes.with_axis, shapes.reshaped_first, shapes.expanded_last, shapes.cast_first),
    *(columns.affine_columns, columns.like_columns, columns.reordered_once),
    *(columns.into_weights, arithmetic.into_bias),
)
# The others would not see through what these make.
_LAST = (
    *(arithmetic.summed, arithmetic.flag_with_axes),
    *(shapes.split, shapes.relu_first, shapes.transposed_product),
)


def shortened(g: Builder, outputs: Sequence[Value]) -> Sequence[Value]:
    """``outputs`` from fewer nodes. One rule prepares the way for another, so they run several times."""
    rewriter = Rewriter(g)
    for rules in (*[_FIRST] * 9, *[_LAST] * 2):
        outputs = rewriter.once(outputs, rules)
    return outputs
