"""``ecgtorch train``."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer


def train(
    config: Annotated[
        str, typer.Argument(help="A YAML file, or the name of a shipped config: simulated, ...")
    ],
    out: Annotated[Path, typer.Option(help="Folder for model/, metrics.json, tables and plots.")],
    overrides: Annotated[
        list[str] | None,
        typer.Argument(metavar="[KEY=VALUE]...", help="Changes to the config, as in seed=1."),
    ] = None,
    data: Annotated[Path | None, typer.Option(help="Folder of databases. Default: ECGTORCH_DATA.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print metrics.json instead of tables.")] = False,
    device: Annotated[
        str | None,
        typer.Option(metavar="D", help="Run front ends and networks on cpu, cuda, cuda:1, mps or auto."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="M", help="Fine-tune this model: a folder, or a shipped model's name."),
    ] = None,
) -> None:
    """Train and score a model, or a sweep of models, from a config."""
    from ecgtorch import training
    from ecgtorch.training.scoring.outputs import is_first_process
    from ecgtorch.training.scoring.tables import scores_as_text, stage_as_text

    metrics = training.train(config, out, data, overrides or (), device=device, start=start)
    if not is_first_process():
        return
    # A stage prints JSON for a program that reads it, and tables for a person.
    if as_json or ("task" in metrics and not sys.stdout.isatty()):
        print(json.dumps(metrics, indent=1))
    else:
        print(stage_as_text(metrics) if "task" in metrics else scores_as_text(metrics))
    print(f"Wrote {out}", file=sys.stderr)
