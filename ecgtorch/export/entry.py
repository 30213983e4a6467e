"""From a model to a checked file."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from ecgtorch.atomic import atomic_files
from ecgtorch.core.checks import check_rate
from ecgtorch.errors import ECGError
from ecgtorch.export._check import TOLERANCE, Arrays, Probe, check, first_line
from ecgtorch.export._formats import FORMATS, Format
from ecgtorch.export._graph import portable
from ecgtorch.export._metadata import FORMAT_VERSION, metadata
from ecgtorch.export._module import ModulePredictor
from ecgtorch.export._progress import Steps
from ecgtorch.models import Analyzer, Model, load_model
from ecgtorch.models.analyzer.predictor import AnalyzerPredictor
from ecgtorch.models.contract import Predictor, Shapes
from ecgtorch.spelling import check_choice


def export_model(
    model: nn.Module | str | os.PathLike[str] | None = None,
    *,
    fs: float,
    out: str | os.PathLike[str],
    format: str | None = None,
    outputs: str | Sequence[str] | None = None,
    progress: bool = True,
) -> list[Path]:
    """Write one file that goes from raw samples to results, and an example for an app's own test.

    The file is first run on other lengths and batch sizes. Nothing is written if it differs from torch.

    Args:
        model: A trained model, or its folder or name. By default the shipped analyser. Any other module
            from ``(batch, time)`` is written as it is, with the input ``ecg``.
        fs: The rate in Hz of the signals that the file will be given.
        out: The file.
        format: ``onnx``, ``ort``, ``pt2`` or ``torchscript``. By default it follows the suffix, or else is ``onnx``.
        outputs: Names of the outputs to keep, as a list or with commas between them. ``beats`` stands for
            ``beat_sample``, ``beat_mask`` and any ``beat_probs``. The file then computes only what these need.
        progress: Show the steps on stderr.

    Returns:
        The files that were written, ``out`` first.

    >>> import onnxruntime
    >>> files = export_model(ecgtorch.signal.MovingAverage(10, 0.3), fs=10, out="mean.onnx", progress=False)
    >>> onnxruntime.InferenceSession("mean.onnx").run(None, {"ecg": [[0, 0, 3, 0, 0, 6]]})
    [array([[0., 1., 1., 1., 2., 3.]], dtype=float32)]
    """
    out = Path(out)
    chosen = _choose_format(format, out)
    if out.is_dir():
        raise ECGError(
            f"{out} is a folder. Give the name of a file, such as {out / 'ecg'}{chosen.suffixes[0]}."
        )
    chosen.require()
    module = portable(_predictor(model, check_rate(fs)))
    if outputs is not None:
        module.outputs = _kept(module, outputs)
    recorded = Probe("recording", ("normal", "gapped"), module.shortest_s + 2).inputs(module, seed=0)
    tensors, step = [torch.from_numpy(x) for x in recorded.values()], Steps(progress)

    with atomic_files(out.parent) as scratch:
        try:
            with step("Recording the graph, which can take a minute", module, tensors):
                chosen.write(module, tensors, scratch / out.name)
            with step("Loading the file"):
                run = chosen.load(scratch / out.name)
        except (ECGError, OSError):
            raise
        except Exception as error:  # neither the exporter's errors nor ONNX Runtime's have a narrower base
            raise ECGError(
                f"Cannot export {module.title}: {_cause(error)}. Try another format or head."
            ) from error
        with step("Checking it against torch"):
            inputs, results = check(module, run)
        example = {"format_version": FORMAT_VERSION, "tolerance": TOLERANCE, "metadata": metadata(module)}
        text = json.dumps(example | {"inputs": _listed(inputs), "outputs": _listed(results)}, allow_nan=False)
        (scratch / f"{out.name}.example.json").write_text(text + "\n", encoding="utf-8")
        return sorted(out.with_name(file.name) for file in scratch.iterdir())


def _predictor(model: Any, fs: float) -> Predictor:
    if model is None:
        return AnalyzerPredictor(Analyzer(fs))
    if not isinstance(model, nn.Module | str | os.PathLike):
        raise ECGError(
            f"A {type(model).__name__} cannot be exported. Give a model, an nn.Module, or None for the analyser."
        )
    model = model if isinstance(model, nn.Module) else load_model(model)
    return model.predictor(fs) if isinstance(model, Model) else ModulePredictor(model, fs)


def _kept(module: Predictor, outputs: str | Sequence[str]) -> Shapes:
    """The outputs that were asked for, in the file's own order."""
    names = {name.strip() for name in outputs.split(",")} - {""} if isinstance(outputs, str) else set(outputs)
    beats = module.outputs.keys() & {"beat_sample", "beat_mask", "beat_probs"}
    groups = {"beats": beats} if beats and "beats" not in module.outputs else {}
    if not names:
        raise ECGError("No output was named. Name at least one, or leave outputs out to get them all.")
    for name in sorted(names, key=str):
        check_choice(name, [*groups, *module.outputs], f"There is no output {name!r} in {module.title}")
        names |= groups.get(name, set())
    return {name: shape for name, shape in module.outputs.items() if name in names}


def _cause(error: Exception) -> str:
    """torch wraps what went wrong in errors that name only its own step."""
    while isinstance(error.__cause__, Exception):
        error = error.__cause__
    if "specialized it to be a constant" in str(error):
        return "its code fixes the batch size or the length, as len(), int() or a loop over them does"
    if "data-dependent" in str(error):
        return "its code branches on a tensor's values, where a graph needs torch.where"
    return first_line(error)


def _choose_format(name: str | None, out: Path) -> Format:
    by_suffix = next((key for key, known in FORMATS.items() if out.suffix.lower() in known.suffixes), None)
    name = str(name or by_suffix or "onnx").lower()
    check_choice(name, FORMATS, f"There is no format {name!r}")
    if by_suffix not in (None, name) or (name == "ort" and by_suffix is None):  # runtimes go by the suffix
        raise ECGError(
            f"The name {out.name} does not suit the format {name}. End it in {FORMATS[name].suffixes[0]}."
        )
    return FORMATS[name]


def _listed(arrays: Arrays) -> dict[str, Any]:
    """Each array flat, in the fewest digits that keep its values, and with null for NaN."""

    def values(x: np.ndarray) -> list[Any]:
        return [float(str(v)) if np.isfinite(v) else None for v in x] if x.dtype.kind == "f" else x.tolist()

    return {
        name: {"dtype": str(x.dtype), "shape": x.shape, "values": values(x.ravel())}
        for name, x in arrays.items()
    }
