"""``ecgtorch evaluate``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ecgtorch.errors import ECGError


def evaluate(
    model: Annotated[
        str, typer.Argument(help="A model's folder, a training run, or a shipped model's name.")
    ],
    database: Annotated[
        str, typer.Argument(help="A public database, a folder of WFDB records, or a CSV file.")
    ],
    records: Annotated[
        list[str] | None,
        typer.Argument(help="Names, or DS1 or DS2. Default: those whose patient was not trained on."),
    ] = None,
    data: Annotated[Path | None, typer.Option(help="Folder of databases. Default: ECGTORCH_DATA.")] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for metrics.json, tables and plots.")] = None,
    peaks: Annotated[
        str | None, typer.Option(help="reference, rpeaks, aziz or elgendi. Default: rpeaks.")
    ] = None,
    lead: Annotated[list[str] | None, typer.Option(help="Name or number; once for each lead.")] = None,
    label: Annotated[str | None, typer.Option(help="The true class of everything in the database.")] = None,
    per_record: Annotated[bool, typer.Option("--per-record", help="Print each record's scores too.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    device: Annotated[
        str | None, typer.Option(metavar="D", help="cpu (the default), cuda, mps or auto.")
    ] = None,
    fold: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Only this fold of ptbxl or a CSV file.")
    ] = None,
    rename: Annotated[
        list[str] | None,
        typer.Option(metavar="OLD=NEW", help="The model's name for one of the database's labels."),
    ] = None,
) -> None:
    """Score a model on a database: confusion matrix, Se, +P, specificity, F1 and ROC, or the errors of a regression."""
    from ecgtorch import training
    from ecgtorch.training.scoring.tables import scores_as_text

    if wrong := [pair for pair in rename or () if not all(pair.rpartition("="))]:
        raise ECGError(f"--rename takes OLD=NEW, as in afib=af, not {wrong[0]!r}.")
    names = dict(pair.rsplit("=", 1) for pair in rename or ()) or None
    source = {"peaks": peaks, "lead": lead or None, "label": label, "folds": fold or None, "rename": names}
    scores = training.evaluate(model, database, records, data, out, device=device, **source)
    print(json.dumps(scores, indent=1) if as_json else scores_as_text(scores, per_record))
