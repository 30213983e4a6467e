"""Everything that decides the rows. One output folder has one set of settings."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

from ecgtorch import shipped
from ecgtorch.archive.feature_sets import DEFAULT, SETS
from ecgtorch.errors import ECGError, located
from ecgtorch.io.collections.axes import check_given_rows
from ecgtorch.io.limits import check_given_rate
from ecgtorch.io.units import check_given_units
from ecgtorch.models import store
from ecgtorch.spelling import suggestion

Leads = str | int | tuple[str | int, ...] | None  # one, "all", or several as a tuple or with commas


@dataclass(frozen=True)
class Settings:
    """Hashable, and small enough to go with every task.

    Attributes:
        features: The name of each set, with the arguments of its front end as JSON; ``null`` for ``hrv``.
        model: Where workers load the user's model from. Only its digest has to stay the same.
        shipped_weights: A digest of the models that come with the package.
    """

    features: tuple[tuple[str, str], ...]
    fs: float | None
    lead: Leads
    units: str | None
    model: str | None
    model_weights: str | None
    shipped_weights: str
    rows: str | None = None
    are_features_given: bool = field(default=True, compare=False)

    @cached_property
    def has_several_leads(self) -> bool:
        """Whether a record has a row for each of some leads."""
        return self.lead == "all" or len(listed_leads(self.lead)) > 1

    @cached_property
    def needs_waveform(self) -> bool:
        """Whether any feature set reads the samples."""
        return any((json.loads(frontend) or {"unit": "rr"})["unit"] != "rr" for _, frontend in self.features)

    def as_json(self) -> dict[str, Any]:
        """What the manifest keeps, and what a later run must match."""
        kept = {
            name: value for name, value in asdict(self).items() if name not in ("model", "are_features_given")
        }
        kept["lead"] = (
            None
            if self.lead is None
            else ",".join(map(str, self.lead if isinstance(self.lead, tuple) else [self.lead]))
        )
        return kept | {"features": {name: json.loads(frontend) for name, frontend in self.features}}


def listed_leads(lead: Leads) -> tuple[str | int, ...]:
    """The leads of a list, or of a text with commas."""
    if isinstance(lead, str):
        return tuple(word.strip() for word in lead.split(",") if word.strip())
    return () if lead is None else lead if isinstance(lead, tuple) else (lead,)


def _checked_leads(lead: Any) -> Leads:
    is_list = isinstance(lead, Iterable) and not isinstance(lead, str)
    leads = [int(one) if isinstance(one, Integral) else one for one in (lead if is_list else [lead])]
    if lead is not None and not (leads and all(isinstance(one, str | int) for one in leads)):
        raise ECGError(f'The lead is a name, a number from 0, a list of those, or "all", not {lead!r}.')
    return tuple(leads) if len(leads) > 1 else "all" if str(leads[0]).lower() == "all" else leads[0]


def shipped_digest() -> str:
    """Changes whenever a shipped model does."""
    return _digest(sorted(shipped.FOLDER.glob(f"*/{shipped.WEIGHTS_FILE}")))


def model_digest(model: str | None) -> str | None:
    """Changes whenever a saved model does."""
    return None if model is None else _digest(store.model_files(model))


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def make_settings(
    features: Any, fs: float | None, lead: Any, units: str | None, model: Any, rows: str | None
) -> Settings:
    """Check what the caller asked for."""
    if model is not None:
        if not isinstance(model, str | os.PathLike):
            raise ECGError("Workers load the model from disk. Save it with model.save and give its folder.")
        store.load_model(model)
        model = os.path.abspath(model) if os.path.exists(model) else os.fspath(model)
    sets = _feature_sets(DEFAULT if features is None else features)
    fs = None if fs is None else check_given_rate(fs)
    units = None if units is None else check_given_units(units)
    rows = None if rows is None else check_given_rows(rows)
    digests = model_digest(model), shipped_digest()
    return Settings(sets, fs, _checked_leads(lead), units, model, *digests, rows, features is not None)


def _feature_sets(features: Any) -> tuple[tuple[str, str], ...]:
    """In one order however they were asked for: the named sets, then the configs."""
    is_list = isinstance(features, Iterable) and not isinstance(features, str | Mapping)
    wanted: list[Any] = []
    for item in features if is_list else [features]:
        if isinstance(item, str) and not os.path.isfile(item):
            wanted += [word.strip() for word in item.split(",") if word.strip()]
        else:
            wanted.append(item)
    named = {name: SETS[name].frontend for name in SETS if name in wanted and name not in ("beats", "rhythm")}
    configs: dict[str, Any] = {}
    for item in wanted:
        if isinstance(item, str) and item in SETS:
            continue
        name, frontend = _from_config(item)
        name += "_config" * (name in SETS)
        if configs.setdefault(name, frontend) != frontend:
            raise ECGError(
                f"Two configs of features are both called {name}. Give files with different names."
            )
    return tuple((name, json.dumps(value)) for name, value in (*named.items(), *sorted(configs.items())))


def _from_config(config: Any) -> tuple[str, dict[str, Any]]:
    from ecgtorch.models.pipeline.config import read_config, shipped_configs, validate
    from ecgtorch.models.pipeline.schema import Frontend

    if isinstance(config, Mapping):
        name, values = "config", read_config({"version": 1, **config})
    elif isinstance(config, str | os.PathLike):
        path = Path(config)
        if not (path.is_file() or path.suffix or len(path.parts) > 1 or path.name in shipped_configs()):
            raise ECGError(f"There is no feature set {path.name!r}. {suggestion(path.name, SETS)}")
        name, values = path.stem, read_config(config)
    else:
        raise ECGError(f"Features are given by name or by config, not as {type(config).__name__}.")
    if not isinstance(values.get("frontend"), dict):
        raise ECGError(
            f"The features of {name} need a section like 'frontend: {{unit: beat, fs: 360, features: [ar]}}'."
        )
    with located(f"In the frontend of {name}"):
        frontend = validate(Frontend, values["frontend"])
    if frontend.leads != 1:
        raise ECGError(
            f"Features are of the one analysed lead. Remove frontend.leads from {name}, or give its model."
        )
    return name, frontend.model_dump(exclude={"leads", "covariates"}, exclude_defaults=True)
