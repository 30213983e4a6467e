"""The saved-model format: a folder with ``model.json`` and ``weights.safetensors``."""

import copy
import importlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import Tensor, nn

from ecgtorch import shipped
from ecgtorch.atomic import atomic_files
from ecgtorch.errors import ECGError

if TYPE_CHECKING:
    from ecgtorch.models.contract import Model

FORMAT_VERSION = 2  # the newest that this release reads
_DESCRIPTION_FILE = "model.json"
_MAX_DESCRIPTION_BYTES = 32 << 20
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, SafetensorError)

# A file chooses among these classes by key. It never supplies a name to import.
_KINDS = {
    "pipeline": ("ecgtorch.models.pipeline", "Pipeline"),
    "detector": ("ecgtorch.models.analyzer.stages", "DetectorModel"),
    "waves": ("ecgtorch.models.analyzer.stages", "WaveModel"),
    "beats": ("ecgtorch.models.analyzer.stages", "BeatModel"),
    "rhythm": ("ecgtorch.models.analyzer.stages", "RhythmModel"),
    "rr_rhythm": ("ecgtorch.models.analyzer.stages", "IntervalRhythmModel"),
    "ecg_check": ("ecgtorch.models.analyzer.stages", "ECGCheckModel"),
    "danger": ("ecgtorch.models.analyzer.stages", "DangerModel"),
}


def save_model(model: "Model", folder: str | os.PathLike[str]) -> None:
    """Write ``model`` into ``folder``, whole or not at all."""
    description = {
        "format_version": model.format_version,
        "kind": model.kind,
        "pipeline": model.spec,
        "fs": model.fs,
        "labels": list(model.labels),
        "training_records": list(model.training_records),
        "patients": list(model.patients),
    }
    weights = {name: value.detach().cpu().contiguous().clone() for name, value in model.state_dict().items()}
    with atomic_files(folder) as scratch:
        (scratch / shipped.WEIGHTS_FILE).write_bytes(save(weights))
        (scratch / _DESCRIPTION_FILE).write_text(json.dumps(description, indent=1) + "\n", encoding="utf-8")


def model_files(folder_or_name: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The description and the weights of a saved or shipped model."""
    folder = _find(folder_or_name)
    return folder / _DESCRIPTION_FILE, folder / shipped.WEIGHTS_FILE


def _find(folder_or_name: str | os.PathLike[str]) -> Path:
    given = Path(folder_or_name)
    names = sorted(path.parent.name for path in shipped.FOLDER.glob(f"*/{_DESCRIPTION_FILE}"))
    for folder in (given, given / "model"):
        if (folder / _DESCRIPTION_FILE).is_file():
            return folder
    if given.name == _DESCRIPTION_FILE and given.is_file():
        return given.parent
    if str(folder_or_name) in names:
        return shipped.FOLDER / given
    raise ECGError(
        f"No model at '{given}'. Give a folder that holds {_DESCRIPTION_FILE}, "
        f"or the name of a shipped model: {', '.join(names)}."
    )


def _read_description(folder: Path) -> dict[str, Any]:
    file = folder / _DESCRIPTION_FILE
    if file.stat().st_size > _MAX_DESCRIPTION_BYTES:
        raise ValueError(f"{file.name} is larger than {_MAX_DESCRIPTION_BYTES >> 20} MB")
    description: dict[str, Any] = json.loads(file.read_text(encoding="utf-8-sig"))
    version = description["format_version"]
    if version > FORMAT_VERSION:
        raise ECGError(
            f"The model in {folder} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade ecgtorch."
        )
    if description["kind"] not in _KINDS:
        raise ValueError(f"its kind {description['kind']!r} is unknown")
    return description


def _fill(module: nn.Module, weights: dict[str, Tensor], layers: Sequence[Any], folder: Path) -> None:
    """Give a caller's module its saved weights, or say why they do not fit it."""
    if not isinstance(module, nn.Module):
        raise ECGError(
            f"module must be an nn.Module, not a {type(module).__name__}. Call its class to make one."
        )
    if not layers or layers[-1]["name"] != "module":
        raise ECGError(f"The model in {folder} has no network of your own. Leave module out.")
    prefix = f"classifier.layers.{len(layers) - 1}.module."
    own = {name.removeprefix(prefix): value for name, value in weights.items() if name.startswith(prefix)}
    try:
        copy.deepcopy(module).load_state_dict(own)  # a misfit must not leave the caller's module half filled
    except RuntimeError as error:
        raise ECGError(
            f"The weights in {folder} are those of another network than this {type(module).__name__}: "
            f"{' '.join(str(error).split()[6:])[:200]} Build it as it was built for training."
        ) from error
    module.load_state_dict(own)


def load_model(folder_or_name: str | os.PathLike[str], module: nn.Module | None = None) -> "Model":
    """Load a saved model, a training run's model, or a shipped model by name.

    Nothing is unpickled, and no name found in the files is imported. So a model that was trained with a network
    of your own needs that ``module`` again, built as it was then. It receives the saved weights.

    >>> load_model("beats").labels
    ('N', 'S', 'V', 'F', 'Q')
    """
    folder = _find(folder_or_name)
    try:
        description = _read_description(folder)
        weights = load_file(folder / shipped.WEIGHTS_FILE)
        package, name = _KINDS[description["kind"]]
        arguments = dict(description["pipeline"])
        arguments.pop("module", None)  # only the caller can give one
        if module is not None:
            _fill(module, weights, arguments.get("layers", ()), folder)
            arguments["module"] = module
        model: Model = getattr(importlib.import_module(package), name)(**arguments)
        model.load_state_dict(weights)
        if not all(parameter.isfinite().all() for parameter in model.parameters()):
            raise ValueError("some weights are not finite")
        if list(model.labels) != description["labels"]:
            raise ValueError("its labels do not match its pipeline")
        model.training_records = tuple(description["training_records"])
        model.patients = tuple(map(str, description.get("patients", model.patients)))
    except ECGError:
        raise
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
        raise ECGError(f"The model in {folder} is damaged ({cause}). Copy or train it again.") from error
    return model.eval()
