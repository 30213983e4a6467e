"""How a run relates to the earlier ones in its folder: it goes on with them, replaces them, or is refused."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgtorch import __version__
from ecgtorch.archive.settings import Settings
from ecgtorch.archive.store.folder import FIRST_DATASETS
from ecgtorch.errors import ECGError

Manifest = Mapping[str, Any]
_ADVICE = (
    "For new settings or models, add --update (update=True in Python) to analyse its records again, "
    "or choose another folder with --out."
)


def with_earlier(asked: Settings, earlier: Manifest, update: bool) -> Settings:
    """The folder's feature sets in their order, then any new ones. An update also keeps what is not given anew."""
    if not earlier:
        return asked
    stored = earlier["settings"]
    sets = {name: json.dumps(frontend) for name, frontend in stored["features"].items()}
    settings = replace(
        asked, features=tuple((sets | dict(asked.features if asked.are_features_given else ())).items())
    )
    kept = {
        name: stored.get(name) for name in ("fs", "lead", "units", "rows") if getattr(asked, name) is None
    }
    return replace(settings, **kept) if update else settings


def must_rebuild(path: Path, earlier: Manifest, settings: Settings, columns: Manifest, update: bool) -> bool:
    """Whether every record needs a new analysis, which only new feature sets or an ``update`` may cause."""
    if not earlier:
        return False
    stored, now = earlier["settings"], settings.as_json()
    if stored.get("model_weights") and not now["model_weights"]:
        raise ECGError(
            f"{path} was made with other settings: another --model. Give it, or choose another --out."
        )
    added = now["features"].keys() - stored["features"].keys()
    now["features"] = {name: frontend for name, frontend in now["features"].items() if name not in added}
    changes = [
        _difference(name, stored.get(name), value) for name, value in now.items() if stored.get(name) != value
    ]
    if update:
        return bool(changes or added) or (earlier.get("ecgtorch"), earlier["columns"]) != (
            __version__,
            columns,
        )
    if changes:
        raise ECGError(
            f"{path} was made with other settings: {changes[0]}. It stays readable as it is. {_ADVICE}"
        )
    if not has_no_others(earlier["columns"], columns):
        raise ECGError(f"{path} was made by a release of ecgtorch with other columns. {_ADVICE}")
    return bool(added)


def has_no_others(stored: Manifest, columns: Manifest) -> bool:
    """Whether the ``stored`` datasets and columns are all among these. They may be fewer."""
    return set(FIRST_DATASETS) <= stored.keys() <= columns.keys() and all(
        stored[dataset].items() <= columns[dataset].items() for dataset in stored
    )


def _difference(name: str, earlier: Any, now: Any) -> str:
    if name == "shipped_weights":
        return "the models of another release of ecgtorch"
    if name == "model_weights":
        return "another --model" if earlier else "no --model"
    if name == "features":
        return "its --features have the same names but other options"
    if now is None:
        return f"--{name} was {earlier}, so give that again"
    return f"--{name} was {'not given' if earlier is None else earlier} and is now {now}"
