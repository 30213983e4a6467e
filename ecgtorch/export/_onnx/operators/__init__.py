"""Each ATen operator in ONNX. Importing the modules here fills the table."""

from ecgtorch.export._onnx.operators import elementwise, layers, parts, shapes
from ecgtorch.export._onnx.operators.table import OPERATORS

__all__ = ["OPERATORS", "elementwise", "layers", "parts", "shapes"]
