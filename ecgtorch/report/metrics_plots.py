"""Plots of the scores in ``metrics.json``."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
_BLUE = "#2a6fb0"
_MOST_RECORDS, _MOST_ROWS, _MOST_COLUMNS = 50, 80, 24


@contextmanager
def _axes(file: Path, title: str, width: float, height: float) -> Iterator[Axes]:
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label in a script that the font lacks
        figure = Figure((width, height), dpi=110, layout="constrained")
        figure.suptitle(textwrap.fill(title, round(width * 12)), fontsize=10)
        yield figure.subplots()
        file.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(file)


def _short(name: Any, length: int = 24) -> str:
    return str(name) if len(str(name)) <= length else f"...{str(name)[3 - length :]}"


def _grid(
    axes: Axes, shade: np.ndarray, texts: Any, rows: list[str], columns: list[str], **colors: Any
) -> None:
    image = axes.imshow(shade, aspect="auto", **colors)
    slanted: Any = {"rotation": 40, "ha": "right"} if max(map(len, columns)) > 9 else {}
    axes.set_xticks(range(len(columns)), columns, **slanted)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    if len(columns) > _MOST_COLUMNS:
        return
    is_dark = image.to_rgba(shade)[..., :3].mean(-1) < 0.5
    for (row, column), value in np.ndenumerate(shade):
        if np.isfinite(value):
            color = "white" if is_dark[row, column] else "black"
            axes.text(column, row, texts[row][column], ha="center", va="center", color=color)


def plot_confusion(scores: Mapping[str, Any], file: Path) -> None:
    """Counts, shaded by their share of each true class."""
    counts, labels = np.array(scores["confusion"]), [_short(label) for label in scores["labels"]]
    side = min(2.6 + 0.55 * len(labels), 16)
    with _axes(file, "Confusion, shaded by share of the true class", side + 0.6, side) as axes:
        shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
        texts = [[f"{n:,}" for n in row] for row in counts]
        _grid(axes, shares, texts, labels, labels, cmap="Blues", vmin=0, vmax=1)
        axes.set(xlabel="Predicted", ylabel="True")


def plot_roc(scores: Mapping[str, Any], file: Path, title: str = "ROC, each class against the rest") -> None:
    """One curve for each class."""
    with _axes(file, title, 4.8, 4.8) as axes:
        axes.plot([0, 100], [0, 100], color="0.8", linestyle=":")
        curves = list(scores["roc"].items())[:20]
        lines = [axes.plot(curve["false_positive_rate"], curve["se"])[0] for _, curve in curves]
        names = [f"{_short(label)} (AUC {curve['auc']:.1f})" for label, curve in curves]
        note = None if curves else "No probabilities"
        axes.legend(lines, names, loc="lower right", frameon=False, title=note)
        axes.set(xlabel="100 - specificity (%)", ylabel="Sensitivity (%)")


def plot_records(scores: Mapping[str, Any], file: Path) -> None:
    """The accuracy in each record, the worst first."""
    records = sorted((row["accuracy"], name) for name, row in scores["records"].items() if row["count"])
    shown = records[:_MOST_RECORDS]
    title = "Accuracy by record" + (f": the worst {len(shown)} of {len(records)}" if records != shown else "")
    with _axes(file, title, 6, 1.4 + 0.17 * len(shown)) as axes:
        axes.barh(range(len(shown)), [accuracy for accuracy, _ in shown], color=_BLUE)
        axes.set_yticks(range(len(shown)), [_short(name) for _, name in shown])
        axes.set(xlabel="Accuracy (%)", xlim=(0, 100), ylim=(len(shown) - 0.4, -0.6))


def plot_losses(curves: Mapping[str, Sequence[Mapping[str, float]]], file: Path) -> None:
    """The saved model's losses in colour, over those of the folds in grey."""
    with _axes(file, "Loss", 6, 3.8) as axes:
        named = set()
        for name, history in sorted(curves.items(), key=lambda item: item[0] == "model"):
            for key, style, colour in (("train_loss", "-", _BLUE), ("validation_loss", "--", "#d9730d")):
                losses = np.array([row[key] for row in history])
                if np.isfinite(losses).any():
                    label = f"{'model' if name == 'model' else 'folds'}, {key.removesuffix('_loss')}"
                    look: Any = {
                        "color": colour if name == "model" else "0.75",
                        "marker": "." * (len(losses) < 15),
                    }
                    axes.plot(
                        range(1, len(losses) + 1),
                        losses,
                        style,
                        label=None if label in named else label,
                        **look,
                    )
                    named.add(label)
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.set(xlabel="Epoch, or L-BFGS iteration", ylabel="Loss")
        if named:
            axes.legend(frameon=False)


def plot_values(predictions: Any, names: Sequence[str], file: Path) -> None:
    """Predicted against true values. Several values share the axes in units of their own SD."""
    with _axes(file, "Predicted against true", 4.8, 4.8) as axes:
        dots = []
        for name in names[:10]:
            true, found = (predictions[f"{side}_{name}"].to_numpy(float) for side in ("true", "predicted"))
            center, spread = (true.mean(), true.std() or 1.0) if len(names) > 1 else (0.0, 1.0)
            step = len(true) // 5000 + 1
            true, found = ((x[::step] - center) / spread for x in (true, found))
            dots.append(axes.scatter(true, found, s=9, alpha=0.5, lw=0))
        low, high = min(*axes.get_xlim(), *axes.get_ylim()), max(*axes.get_xlim(), *axes.get_ylim())
        axes.plot([low, high], [low, high], color="0.7", linestyle=":")
        unit = "(SD from the mean)" if len(names) > 1 else _short(names[0])
        axes.set(xlabel=f"True {unit}", ylabel=f"Predicted {unit}", xlim=(low, high), ylim=(low, high))
        if len(names) > 1:
            axes.legend(dots, list(map(_short, names[:10])), frameon=False)


def plot_table(table: Mapping[str, Any], file: Path) -> None:
    """A sweep's table as a heat map. Differences are red below zero and blue above."""
    rows = table["rows"][:_MOST_ROWS]
    keys = sum(isinstance(cell, str) for cell in rows[0])
    values = np.array([row[keys:] for row in rows], float)
    names = [_short(", ".join(row[:keys]), 60) for row in rows]
    reach = np.abs(np.nan_to_num(values)).max()
    colors = {"cmap": "RdBu", "vmin": -reach, "vmax": reach} if (values < 0).any() else {"cmap": "Blues"}
    title = table["title"] + (f" (first {len(rows)} rows)" if len(rows) < len(table["rows"]) else "")
    width = min(2.4 + 0.07 * max(map(len, names)) + 0.75 * values.shape[1], 24)
    with _axes(file, title, width, 1.8 + 0.24 * len(rows)) as axes:
        columns = [_short(name) for name in table["columns"][keys:]]
        _grid(axes, values, np.char.mod("%.1f", values), names, columns, **colors)
        axes.set_ylabel(", ".join(table["columns"][:keys]))
