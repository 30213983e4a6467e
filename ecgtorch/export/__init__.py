"""Export of models to ONNX, pt2 and TorchScript."""

from ecgtorch.export.entry import export_model

__all__ = ["export_model"]
