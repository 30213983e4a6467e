"""Scoring a saved model on a database."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ecgtorch.atomic import atomic_files
from ecgtorch.core.devices import choose_device
from ecgtorch.datasets import Database, open_database
from ecgtorch.datasets.opening import named_records
from ecgtorch.datasets.skipping import Skipped, listed
from ecgtorch.errors import ECGError
from ecgtorch.io.remote.catalog import catalog_name
from ecgtorch.models import Model
from ecgtorch.models.pipeline.config import validate
from ecgtorch.models.wrapping import as_model
from ecgtorch.training.config.schema import SourceConfig
from ecgtorch.training.data.records import open_records
from ecgtorch.training.scoring import outputs, pipelines, stage_records
from ecgtorch.training.scoring.predictions import table_of


def _source_as_it_is(model: Model, database: Database, options: dict[str, Any]) -> SourceConfig:
    if unsuited := [name for name in options if name not in ("folds", "rename")]:
        raise ECGError(f"{unsuited[0]} is for models from a config. Leave it out for a shipped model.")
    return validate(SourceConfig, {"database": database.name, **options})


# How a model reads a database, and its predictions on the records.
_OF_STAGES: Any = _source_as_it_is, stage_records.predict
_BY_KIND: dict[str, Any] = {"pipeline": (pipelines.source_as_trained, pipelines.predict)}


def evaluate(
    model: nn.Module | str | os.PathLike[str],
    database: str | os.PathLike[str],
    records: Sequence[str] | None = None,
    data: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    device: str | torch.device | None = None,
    **source: Any,
) -> dict[str, Any]:
    """Score a model from the raw signal. Missed and extra beats are errors, under the label ``"none"``.

    Records that cannot be read are skipped, and listed with the reason under ``skipped``.

    Args:
        model: A model, its folder, or the name of a shipped one; or a module of your own that has the arguments
            of :func:`ecgtorch.models.from_module` as attributes.
        database: As for :func:`ecgtorch.datasets.open_database`.
        records: Names, among which DS1 and DS2 may be. By default, all whose patient was not trained on, and of
            a CSV file with a column ``split`` only those to test.
        data: The folder of databases; by default ECGTORCH_DATA.
        out: A folder for ``metrics.json``, each record's prediction, tables and plots.
        device: Where torch computes; by default the CPU. ``"auto"`` takes an accelerator if there is one.
        source: ``folds`` or ``rename``, as in a config's source; and for a model from a config ``peaks``,
            ``lead``, ``label``, ``labels_from``, ``duration_s`` or ``noise``. ``peaks="reference"`` leaves
            detection out of the score.

    Returns:
        The content of ``metrics.json``. Scores are percentages, and None where undefined.

    >>> normal = evaluate("beats", "simulated", ["00", "01"])["classes"]["N"]
    >>> normal["se"], normal["ppv"]
    (100.0, 100.0)
    """
    if out is not None:
        outputs.check_writable(Path(out))
        if (Path(out) / "model" / "model.json").is_file():
            raise ECGError(f"{out} holds a training run, whose scores would be lost. Choose another folder.")
    place, model = choose_device(device), as_model(model)
    make_source, predict = _BY_KIND.get(model.kind, _OF_STAGES)
    root, skipped = None if data is None else Path(data), Skipped()
    opened = open_database(database, root)
    reading = make_source(model, opened, {k: v for k, v in source.items() if v is not None})
    names = [records] if isinstance(records, str) else records
    if reading.folds is not None and not names:
        names = opened.records
    chosen = open_records(opened, named_records(opened, [*map(str, names or opened.records)]), reading, root)
    kept, notes = _unseen(model, opened, [record.name for record in chosen], bool(names))
    predictions = predict(model, [record for record in chosen if record.name in kept], place, skipped)
    if not any(len(truth) for truth, _ in predictions.cases.values()):
        raise ECGError(
            f"Nothing in {opened.name} has one of the model's labels: {', '.join(model.labels)}. "
            f"{' '.join(predictions.notes[-1:])} Give yours those names with rename (--rename OLD=NEW)."
        )
    notes += [*predictions.notes, *skipped.notes()]
    scores = {"database": opened.name, **predictions.scores(), "notes": notes, "skipped": skipped}
    if out is not None:
        with atomic_files(out) as scratch:
            outputs.write_scores(scores, table_of(predictions), scratch)
            outputs.write_metrics(scores, scratch / "metrics.json")
    return outputs.json_ready({"format_version": outputs.METRICS_VERSION, **scores})


def _unseen(
    model: Model, database: Database, records: list[str], are_named: bool
) -> tuple[set[str], list[str]]:
    """The records to score, and what to say about those whose patient the model has seen."""
    trained, notes = set(model.training_records), []
    origins = (name.partition("/") for name in trained)
    own = (record for origin, _, record in origins if database.name in (origin, catalog_name(origin)))
    patients = {_patient(database, record) for record in own if record in database}
    patients |= trained | set(model.patients)  # the noise stress records are those of mitdb's patients
    if not are_named and (to_test := [record for record in records if database.split(record) == "test"]):
        records, notes = to_test, ["Only the records that the column split names for testing are scored."]
    seen = {record for record in records if _patient(database, record) in patients}
    if not seen:
        return set(records), notes
    if are_named:
        return set(records), [f"The model was trained on the patients of {listed(sorted(seen))}."]
    if len(seen) == len(records):
        raise ECGError(
            f"The model was trained on every patient of {database.name}. Choose another database, or name "
            "records to score them all the same."
        )
    return set(records) - seen, [*notes, f"Left out {len(seen)} record(s) of patients in training."]


def _patient(database: Database, record: str) -> str:
    try:
        return database.patient(record)
    except ECGError:  # such a record is skipped when it is read
        return f"{database.name}/{record}"
