"""The files of a run or an evaluation."""

import json
import math
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from torch import distributed

from ecgtorch.errors import os_errors
from ecgtorch.io import write_csv
from ecgtorch.models import Model
from ecgtorch.report import metrics_plots
from ecgtorch.training.config.sweep import Variant
from ecgtorch.training.scoring import tables

METRICS_VERSION = 1


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written now, not after the work."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    with os_errors(f"Cannot write {folder}", "Choose another folder."):
        tempfile.TemporaryFile(dir=existing).close()


def json_ready(value: Any) -> Any:
    """``value`` with lists for arrays, and None for numbers that are not finite."""
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_metrics(metrics: Mapping[str, Any], file: Path) -> dict[str, Any]:
    """Write strict JSON with a format version, and return what was written."""
    ready = json_ready({"format_version": METRICS_VERSION, **metrics})
    file.write_text(json.dumps(ready, indent=1) + "\n", encoding="utf-8")
    return ready


def finish(metrics: Mapping[str, Any], folder: Path, has_model: bool = True) -> dict[str, Any]:
    """Write a run's ``metrics.json``, which lists the files beside it."""
    files = [file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()]
    files += ["model/model.json", "model/weights.safetensors"] * has_model
    return write_metrics({**metrics, "files": sorted(files)}, folder / "metrics.json")


def write_table(table: Mapping[str, Any], file: Path) -> None:
    """Write a table's ``columns`` and ``rows`` as CSV."""
    write_csv(pd.DataFrame(table["rows"], columns=table["columns"]), file)


def write_scores(scores: Mapping[str, Any], predictions: pd.DataFrame | None, folder: Path) -> None:
    """The tables and plots of one model."""
    write_table(tables.record_table(scores), folder / "records.csv")
    if predictions is not None:
        write_csv(predictions, folder / "predictions.csv")
    if "values" in scores:
        write_table(tables.class_table(scores), folder / "values.csv")
        if predictions is not None:
            metrics_plots.plot_values(predictions, scores["labels"], folder / "values.png")
        return
    write_table(tables.class_table(scores), folder / "classes.csv")
    metrics_plots.plot_roc(scores, folder / "roc.png")
    if "confusion" in scores:
        write_table(tables.confusion_table(scores), folder / "confusion.csv")
        metrics_plots.plot_confusion(scores, folder / "confusion.png")
        metrics_plots.plot_records(scores, folder / "records.png")


def write_losses(curves: Mapping[str, Sequence[Mapping[str, float]]], folder: Path) -> None:
    """The loss in each epoch of each fit, if there was a network."""
    rows = [
        {"fit": name, "epoch": n, **row}
        for name, history in curves.items()
        for n, row in enumerate(history, 1)
    ]
    if rows:
        write_csv(pd.DataFrame(rows), folder / "loss.csv")
        metrics_plots.plot_losses(curves, folder / "loss.png")


def save_early(model: Model, run: Path) -> None:
    """Save a model that has yet to be scored. An earlier run's scores must not pass for its own."""
    if is_first_process():
        stale = earlier_files(run)
        model.save(run / "model")
        for file in (*stale, run / "metrics.json"):
            file.unlink(missing_ok=True)


def is_first_process() -> bool:
    """False in the further processes that Lightning's ``ddp`` or ``torchrun`` start, which write nothing."""
    return not (distributed.is_available() and distributed.is_initialized() and distributed.get_rank())


def clear_logs(run: Path) -> Path:
    """The folder for a run's logs, without those that its loggers left in an earlier run."""
    for pattern in ("metrics.csv", "hparams.yaml", "events.out.tfevents.*") if is_first_process() else ():
        for file in (*run.glob(f"logs/model/{pattern}"), *run.glob(f"logs/fold_*/{pattern}")):
            file.unlink(missing_ok=True)
            with suppress(OSError):
                file.parent.rmdir()
    return run / "logs"


def write_sweep(chosen: Sequence[Variant], results: Sequence[dict[str, Any]], folder: Path) -> dict[str, Any]:
    """Write the tables and plots of a sweep, and return its part of ``metrics.json``."""
    write_table(tables.result_table(chosen, results), folder / "results.csv")
    summaries = tables.sweep_tables(chosen, results)
    for number, table in enumerate(summaries, 1):
        write_table(table, folder / f"sweep_{number}.csv")
        metrics_plots.plot_table(table, folder / f"sweep_{number}.png")
    rows = []
    for number, (variant, scores) in enumerate(zip(chosen, results, strict=True), 1):
        if scores.get("roc") and any(report.plots for report in variant.config.report):
            metrics_plots.plot_roc(scores, folder / "roc" / f"{number}.png", str(variant))
        areas = {label: curve["auc"] for label, curve in scores.get("roc", {}).items()}
        brief = {key: scores[key] for key in scores if key not in ("classes", "records", "roc", "skipped")}
        rows.append({"variant": variant.choices, **brief, **({"auc": areas} if areas else {})})
    return {"tables": summaries, "variants": rows}


def earlier_files(run: Path) -> set[Path]:
    """The tables and plots of an earlier run in the same folder, which would pass for this run's."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        names = json.loads((run / "metrics.json").read_text(encoding="utf-8"))["files"]
        ours = [*run.glob("*.csv"), *run.glob("*.png"), *run.glob("roc/*.png")]
        return {file for file in ours if file.relative_to(run).as_posix() in names}
    return set()
