"""What an export asks of ONNX Runtime."""

from pathlib import Path
from typing import Any

from ecgtorch.extras import require


def session(model: bytes, **settings: Any) -> Any:
    """An ONNX Runtime session on one CPU thread, which reports faults by raising only."""
    ort = require("onnxruntime", "export")
    options = ort.SessionOptions()
    for name, value in {"intra_op_num_threads": 1, "log_severity_level": 4, **settings}.items():
        setattr(options, name, value)
    return ort.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def optimize_into(file: Path, model: bytes) -> None:
    """Save ``model``, in ONNX Runtime's own format, after the optimizations that keep to standard operators."""
    basic = require("onnxruntime", "export").GraphOptimizationLevel.ORT_ENABLE_BASIC
    session(model, graph_optimization_level=basic, optimized_model_filepath=str(file))
