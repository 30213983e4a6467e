"""Scores as tables. A table is a dict of ``title``, ``columns`` and ``rows``."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean, stdev
from typing import Any

from scipy.special import stdtrit

from ecgtorch.training.config.schema import Report
from ecgtorch.training.config.sweep import Variant

ScoreTable = dict[str, Any]
_Cells = dict[tuple[tuple[str, str], ...], float | None]  # by the value of each axis
_Combine = Callable[[list[float]], float | None]
_CLASS_SCORES = {"count": "count", "se": "Se", "ppv": "+P", "specificity": "specificity", "f1": "F1"}
_SUMMARY = ("count", "accuracy", "accuracy_sd", "macro_f1", "mean_se", "mean_ppv", "last_f1")
_MORE = ("macro_auc", "mae", "rmse", "r2")  # each target has only some of these
_ERRORS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "bias": "bias",
    "r2": "R2",
    "r": "r",
    "baseline_mae": "MAE of the median",
}


def _table(title: str, rows: Sequence[Mapping[str, Any]]) -> ScoreTable:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return {"title": title, "columns": columns, "rows": [[row.get(key) for key in columns] for row in rows]}


def _per_class(scores: Mapping[str, Any]) -> dict[str, Any]:
    if "values" in scores:
        return {
            f"{name} {_ERRORS[key]}": row[key]
            for name, row in scores["values"].items()
            for key in ("mae", "bias")
        }
    keys = ("count", "se", "ppv", "f1")
    return {
        f"{label} {_CLASS_SCORES[key]}": row[key] for label, row in scores["classes"].items() for key in keys
    }


def class_table(scores: Mapping[str, Any]) -> ScoreTable:
    """One row for each class, label or value."""
    if "values" in scores:
        rows = [
            {"value": name, **{_ERRORS[key]: row[key] for key in row}}
            for name, row in scores["values"].items()
        ]
        return _table(f"Errors over {scores['count']:,} examples", rows)
    rows = [
        {"class": label, **{name: row[key] for key, name in _CLASS_SCORES.items()}}
        | {"AUC": scores["roc"].get(label, {}).get("auc")}
        for label, row in scores["classes"].items()
    ]
    right = "Accuracy" if "confusion" in scores else "Every label right"
    area = f", mean AUC {_cell(scores['macro_auc'])}" if scores.get("macro_auc") is not None else ""
    return _table(f"{right} {_cell(scores['accuracy'])}, mean F1 {_cell(scores['macro_f1'])}{area}", rows)


def confusion_table(scores: Mapping[str, Any]) -> ScoreTable:
    """True classes down, predicted ones across."""
    rows = [[label, *counts] for label, counts in zip(scores["labels"], scores["confusion"], strict=True)]
    return {"title": "Confusion", "columns": ["true \\ predicted", *scores["labels"]], "rows": rows}


def record_table(scores: Mapping[str, Any]) -> ScoreTable:
    """One row for each record."""
    rows = [
        {
            "record": name,
            "count": row["count"],
            **{key: row[key] for key in row.keys() & {"accuracy"}},
            **_per_class(row),
        }
        for name, row in scores["records"].items()
    ]
    return _table("Records", rows)


def result_table(variants: Sequence[Variant], results: Sequence[Mapping[str, Any]]) -> ScoreTable:
    """One row for each variant of a sweep."""
    axes = dict.fromkeys(axis for variant in variants for axis in variant.choices)
    rows = [
        {"number": number, **axes, **variant.choices, **{key: scores.get(key) for key in _SUMMARY}}
        | _per_class(scores)
        | {"notes": " ".join(scores["notes"])}
        | {key: scores[key] for key in _MORE if key in scores}
        for number, (variant, scores) in enumerate(zip(variants, results, strict=True), 1)
    ]
    return _table("Variants", rows)


def _sd(values: list[float]) -> float | None:
    return stdev(values) if len(values) > 1 else None


def _half_interval(values: list[float]) -> float | None:
    """Half the width of the mean's 95% confidence interval, by Student's t."""
    count = len(values)
    return float(stdtrit(count - 1, 0.975)) * stdev(values) / count**0.5 if count > 1 else None


_ACROSS: dict[str, tuple[str, _Combine]] = {
    "mean": ("mean", fmean),
    "sd": ("SD", _sd),
    "interval": ("half of the 95% interval", _half_interval),
}


def _reduced(cells: _Cells, axes: Sequence[str], combine: _Combine) -> _Cells:
    gathered: dict[Any, list[float]] = {}
    for key, value in cells.items():
        rest = tuple(choice for choice in key if choice[0] not in axes)
        gathered.setdefault(rest, []).extend([] if value is None else [value])
    return {key: combine(values) if values else None for key, values in gathered.items()}


def _summary(report: Report, metric: str, cells: _Cells) -> _Cells:
    """The best over some axes, less the baseline's, averaged over others."""
    cells = _reduced(cells, report.best_of, min if metric in ("mae", "rmse") else max)
    for axis, name in report.baseline.items():
        bases = {key: cells.get(tuple((a, name if a == axis else v) for a, v in key)) for key in cells}
        cells = {k: None if v is None or (base := bases[k]) is None else v - base for k, v in cells.items()}
    return _reduced(cells, report.mean_over, fmean)


def _sweep_table(report: Report, results: Mapping[Any, Mapping[str, Any]], statistic: str) -> ScoreTable:
    """``statistic`` is what is taken last, over the axes in ``spread_over``."""
    if "metrics" not in report.model_fields_set and all("values" in scores for scores in results.values()):
        report = report.model_copy(update={"metrics": ["mae", "r2"]})
    cells = {
        m: _summary(report, m, {key: scores.get(m) for key, scores in results.items()})
        for m in report.metrics
    }
    word, combine = _ACROSS[statistic]
    cells = {metric: _reduced(cells[metric], report.spread_over, combine) for metric in cells}
    keys = list(cells[report.metrics[0]])
    fixed = [choice for choice in keys[0] if all(choice in key for key in keys)]
    rows: dict[Any, dict[str, Any]] = {}
    across = None
    for key in keys:
        place = [choice for choice in key if choice not in fixed]
        values: dict[str, float | None] = {metric: cells[metric][key] for metric in cells}
        if len(cells) == 1 and len(place) > 1:
            across, name = place.pop()
            values = {name: values[report.metrics[0]]}
        rows.setdefault(tuple(place), dict(place)).update(values)
    title = [
        *(f"{axis}={name}" for axis, name in fixed),
        ", ".join(report.metrics) + (f" by {across}" if across else ""),
        *(f"best {axis}" for axis in report.best_of),
        *(f"less that of {axis}={name}" for axis, name in report.baseline.items()),
        *(f"mean over {axis}" for axis in report.mean_over),
        *(f"{word} over {axis}" for axis in report.spread_over),
    ]
    return _table("; ".join(title), list(rows.values()))


def sweep_tables(variants: Sequence[Variant], results: Sequence[Mapping[str, Any]]) -> list[ScoreTable]:
    """One table for each report, over the variants that ask for it and have the same axes.

    A report with ``spread_over`` has a second table, of the spread.
    """
    groups: dict[str, tuple[Report, dict[Any, Mapping[str, Any]]]] = {}
    for variant, scores in zip(variants, results, strict=True):
        for report in variant.config.report:
            _, members = groups.setdefault(repr((report, list(variant.choices))), (report, {}))
            members[tuple(variant.choices.items())] = scores
    return [
        _sweep_table(report, members, statistic)
        for report, members in groups.values()
        for statistic in (("mean", report.spread) if report.spread_over else ("mean",))
    ]


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}"
    return "-" if value is None else "".join(c if c.isprintable() else " " for c in str(value))


def as_text(table: ScoreTable) -> str:
    """A table in aligned columns, which is also Markdown."""
    rows = (table["columns"], *table["rows"])
    cells = [[_cell(value).replace("|", "\\|") for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells)
    return "\n".join([_cell(table["title"]), "", *(f"| {line} |" for line in lines)])


def stage_as_text(metrics: Mapping[str, Any]) -> str:
    """What ``train`` prints for one of the analyser's stages: each database's scores, then the notes."""
    parts = [
        f"{title}, {_cell(database)}\n\n{scores_as_text({**scores, 'notes': []})}"
        for key, title in (("cross_validation", "Cross-validation"), ("test", "Test"))
        for database, scores in metrics[key].items()
    ]
    nothing = "Nothing was scored. Name records under test, or set folds."
    return "\n\n".join([*(parts or [nothing]), *(f"Note: {_cell(note)}" for note in metrics["notes"])])


def scores_as_text(scores: Mapping[str, Any], records: bool = False) -> str:
    """What the commands print: a sweep's tables, then one model's, then the notes."""
    variant = ", ".join(f"{axis}={name}" for axis, name in scores.get("variant", {}).items())
    parts = [*map(as_text, scores.get("tables", [])), *([f"In detail: {_cell(variant)}"] if variant else [])]
    parts += [as_text(record_table(scores))] if records else []
    parts += [
        as_text(class_table(scores)),
        *([as_text(confusion_table(scores))] if "confusion" in scores else []),
    ]
    return "\n\n".join([*parts, *(f"Note: {_cell(note)}" for note in scores["notes"])])
