"""Writing each kind of file, and running it again from the disk."""

import json
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ecgtorch import __version__
from ecgtorch.export._carried import carried
from ecgtorch.export._check import Arrays, Run
from ecgtorch.export._graph import FreeAxes, require_torchscript, to_onnx, to_program, to_torchscript
from ecgtorch.export._metadata import metadata
from ecgtorch.export._runtime import optimize_into, session
from ecgtorch.extras import require
from ecgtorch.models.contract import Predictor


def _require_onnx() -> None:
    require("onnx", "export")
    require("onnxruntime", "export")


def _free_axes(model: Predictor) -> FreeAxes:
    return {
        name: {axis: size for axis, size in enumerate(shape) if isinstance(size, str)}
        for name, shape in model.inputs.items()
    }


def _proto(model: Predictor, example: Sequence[Tensor]) -> Any:
    helper = require("onnx", "export").helper
    proto, shapes = (
        to_onnx(model, example, _free_axes(model), list(model.outputs)),
        model.inputs | model.outputs,
    )
    for value in (*proto.graph.input, *proto.graph.output):
        value.type.CopyFrom(
            helper.make_tensor_type_proto(value.type.tensor_type.elem_type, shapes[value.name])
        )
    proto.producer_name, proto.producer_version, proto.graph.name = "ecgtorch", __version__, "ecg"
    return proto


def _write_onnx(
    model: Predictor, example: Sequence[Tensor], file: Path, pack: Callable[[bytes], bytes] = bytes
) -> None:
    """``pack`` turns each graph that the file carries into the file's own format."""
    onnx, proto = require("onnx", "export"), _proto(model, example)
    facts = metadata(model) | carried(model, lambda *graph: pack(_proto(*graph).SerializeToString()))
    text = {key: v if isinstance(v, str) else json.dumps(v) for key, v in facts.items()}
    onnx.helper.set_model_props(proto, text)
    onnx.checker.check_model(proto)
    file.write_bytes(proto.SerializeToString())


def _write_ort(model: Predictor, example: Sequence[Tensor], file: Path) -> None:
    """ONNX Runtime's own format, and the list of operators and types that a reduced build must keep."""
    operators = file.with_name(f"{file.name}.config")
    tools = require("onnxruntime.tools.ort_format_model", "export")
    tools.utils.log.disabled = True  # it would announce the scratch path
    with tempfile.TemporaryDirectory() as folder:
        graphs = [file]

        def pack(graph: bytes) -> bytes:
            graphs.append(Path(folder) / f"{len(graphs)}.ort")
            optimize_into(graphs[-1], graph)
            return graphs[-1].read_bytes()

        _write_onnx(model, example, file, pack)
        optimize_into(file, file.read_bytes())
        tools.create_config_from_models(graphs, operators, enable_type_reduction=True)
    lines = operators.read_text(errors="replace").splitlines(keepends=True)
    operators.write_text("".join(line for line in lines if not line.startswith("#")))


def _load_onnx(file: Path) -> Run:
    loaded = session(file.read_bytes())
    names = [output.name for output in loaded.get_outputs()]
    return lambda inputs: dict(zip(names, loaded.run(None, inputs), strict=True))


def _in_torch(loaded: Callable[..., dict[str, Tensor]]) -> Run:
    @torch.no_grad()
    def run(inputs: Arrays) -> Arrays:
        return {
            name: value.numpy() for name, value in loaded(*map(torch.from_numpy, inputs.values())).items()
        }

    return run


def _write_pt2(model: Predictor, example: Sequence[Tensor], file: Path) -> None:
    program, extra = (
        to_program(model, example, _free_axes(model)),
        {"metadata.json": json.dumps(metadata(model))},
    )
    with warnings.catch_warnings(action="ignore"), file.open("wb") as opened:  # of torch's own internals
        torch.export.save(program, opened, extra_files=extra)


def _load_pt2(file: Path) -> Run:
    with warnings.catch_warnings(action="ignore"), file.open("rb") as opened:  # of torch's own internals
        return _in_torch(torch.export.load(opened).module())


def _write_torchscript(model: Predictor, example: Sequence[Tensor], file: Path) -> None:
    extra = {"metadata.json": json.dumps(metadata(model))}
    file.write_bytes(to_torchscript(model, example).save_to_buffer(_extra_files=extra))


def _load_torchscript(file: Path) -> Run:
    jit = require_torchscript()
    with warnings.catch_warnings(action="ignore"), file.open("rb") as opened:  # torch.jit is deprecated
        return jit.optimized_execution(False)(_in_torch(jit.load(opened)))


class Format(NamedTuple):
    """``require`` names what is not installed. ``write`` may put further files beside the one it is given."""

    suffixes: tuple[str, ...]
    require: Callable[[], object]
    write: Callable[[Predictor, Sequence[Tensor], Path], None]
    load: Callable[[Path], Run]


FORMATS = {
    "onnx": Format((".onnx",), _require_onnx, _write_onnx, _load_onnx),
    "ort": Format((".ort",), _require_onnx, _write_ort, _load_onnx),
    "torchscript": Format((".pt", ".pth", ".ts"), require_torchscript, _write_torchscript, _load_torchscript),
    "pt2": Format((".pt2",), lambda: None, _write_pt2, _load_pt2),
}
