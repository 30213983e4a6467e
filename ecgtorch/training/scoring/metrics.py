"""Scores of detections, classes and labels, as percentages; and errors of values, in their own unit."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import metrics

from ecgtorch.datasets.labels import NONE


class Cases(NamedTuple):
    """The cases of one record: true class numbers, and probabilities ``(cases, classes)``.

    For several labels or values, both are ``(cases, outputs)``.
    """

    truth: np.ndarray
    probabilities: np.ndarray

    def with_missed(self, missed: np.ndarray) -> "Cases":
        """With a last class ``"none"``, which is predicted for the true classes ``missed``."""
        found = np.pad(self.probabilities, ((0, 0), (0, 1)))
        none = np.tile(np.eye(found.shape[1])[-1], (len(missed), 1))
        return Cases(np.append(self.truth, missed), np.vstack([found, none]))


class Predictions(NamedTuple):
    """The cases of each record by its name, and what the user should know about them.

    Attributes:
        target: ``class``, ``multilabel`` or ``regression``.
        spans_s: By record, the start and stop of each case, if the cases have targets of their own.
    """

    labels: Sequence[str]
    cases: dict[str, Cases]
    notes: Sequence[str] = ()
    target: str = "class"
    spans_s: dict[str, np.ndarray] | None = None

    def scores(self) -> dict[str, Any]:
        """As :func:`score_predictions`, of all records together."""
        names = np.repeat(list(self.cases), [len(truth) for truth, _ in self.cases.values()])
        return score_predictions(self.labels, *pooled(self.cases.values()), names, self.target)


def pooled(cases: Iterable[Cases]) -> Cases:
    """The cases of several records together."""
    return Cases(*map(np.concatenate, zip(*cases, strict=True)))


def _percent(part: float, whole: float) -> float | None:
    return 100 * float(part) / float(whole) if whole else None


def class_scores(confusion: ArrayLike, labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each label's ``count``, ``se``, ``ppv`` (+P), ``specificity`` and ``f1``; None where undefined.

    The label ``"none"`` gets no scores of its own, but its row and column count against the others.
    """
    matrix = np.asarray(confusion)
    actual, called, total = matrix.sum(1), matrix.sum(0), matrix.sum()
    return {
        label: {
            "count": int(actual[i]),
            "se": _percent(matrix[i, i], actual[i]),
            "ppv": _percent(matrix[i, i], called[i]),
            "specificity": _percent(total - actual[i] - called[i] + matrix[i, i], total - actual[i]),
            "f1": _percent(2 * matrix[i, i], actual[i] + called[i]),
        }
        for i, label in enumerate(labels)
        if label != NONE
    }


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None


def _means(classes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    def mean(score: str) -> float | None:
        return _mean([scores[score] or 0 for scores in classes.values() if scores["count"]])

    means = {"macro_f1": mean("f1"), "mean_se": mean("se"), "mean_ppv": mean("ppv")}
    return {**means, "last_f1": [*classes.values()][-1]["f1"], "classes": classes}


def summarize(confusion: np.ndarray, labels: Sequence[str]) -> dict[str, Any]:
    """Accuracy, means over the classes that truly occur, the scores of each class, and the matrix.

    ``last_f1`` is the F1 of the last class, which is the positive one of two.
    """
    return {
        "labels": list(labels),
        "count": int(confusion.sum()),
        "accuracy": _percent(np.trace(confusion), confusion.sum()),
        **_means(class_scores(confusion, labels)),
        "confusion": confusion.tolist(),
    }


def summarize_cases(truth: np.ndarray, predicted: np.ndarray, labels: Sequence[str]) -> dict[str, Any]:
    """The summary of true and predicted class numbers."""
    size = len(labels)
    return summarize(np.bincount(truth * size + predicted, minlength=size * size).reshape(size, size), labels)


def summarize_labels(truth: np.ndarray, predicted: np.ndarray, labels: Sequence[str]) -> dict[str, Any]:
    """The same for several labels, ``(cases, labels)`` of bool. Accuracy counts the cases with every label right."""
    classes = {}
    for label, present, called in zip(labels, truth.T, predicted.T, strict=True):
        confusion = np.bincount(2 * ~present + ~called, minlength=4).reshape(2, 2)
        classes[label] = class_scores(confusion, ["present", NONE])["present"]
    accuracy = _percent((truth == predicted).all(1).sum(), len(truth))
    return {"labels": list(labels), "count": len(truth), "accuracy": accuracy, **_means(classes)}


def summarize_values(truth: np.ndarray, predicted: np.ndarray, labels: Sequence[str]) -> dict[str, Any]:
    """Each value's errors, and their means. ``baseline_mae`` is that of always answering the cases' median."""
    values: dict[str, dict[str, float | None]] = {}
    for label, true, found in zip(labels, truth.T.astype(float), predicted.T.astype(float), strict=True):
        error, varies = found - true, len(true) > 1 and np.ptp(true) > 0
        values[label] = {
            "mae": float(np.abs(error).mean()) if len(true) else None,
            "rmse": float(np.sqrt(np.square(error).mean())) if len(true) else None,
            "bias": float(error.mean()) if len(true) else None,
            "r2": float(metrics.r2_score(true, found)) if varies else None,
            "r": float(np.corrcoef(true, found)[0, 1]) if varies and np.ptp(found) > 0 else None,
            "baseline_mae": float(np.abs(true - np.median(true)).mean()) if varies else None,
        }
    means = {key: _mean([row[key] for row in values.values()]) for key in ("mae", "rmse", "r2")}
    return {"labels": list(labels), "count": len(truth), **means, "values": values}


def summarize_outputs(
    labels: Sequence[str], truth: np.ndarray, outputs: np.ndarray, target: str
) -> dict[str, Any]:
    """The summary that suits a model's ``target``. A label counts as predicted from a probability of one half."""
    if target == "regression":
        return summarize_values(truth, outputs, labels)
    if target == "multilabel":
        return summarize_labels(truth > 0, outputs >= 0.5, labels)
    return summarize_cases(truth, outputs.argmax(1), labels)


def roc_curve(is_positive: np.ndarray, score: np.ndarray, points: int = 200) -> dict[str, Any] | None:
    """The area under the whole curve, and about ``points`` of it; None unless both sides occur."""
    if is_positive.all() or not is_positive.any():
        return None
    alarms, se = 100 * np.array(metrics.roc_curve(is_positive, score, drop_intermediate=False)[:2])
    shown = np.unique(np.searchsorted(se + alarms, np.linspace(0, 200, points)).clip(max=len(se) - 1))
    area = min(float(metrics.auc(alarms, se)) / 100, 100.0)  # rounding may take a perfect score over that
    return {"auc": area, "false_positive_rate": alarms[shown].round(3), "se": se[shown].round(3)}


def score_predictions(
    labels: Sequence[str],
    truth: np.ndarray,
    outputs: np.ndarray,
    record: np.ndarray | None,
    target: str = "class",
) -> dict[str, Any]:
    """The summary, each label's ROC curve against the rest, and, given their names, the summary of each record."""
    scores = summarize_outputs(labels, truth, outputs, target)
    curves = {}
    for n, label in enumerate(labels if target != "regression" else ()):
        is_positive = truth == n if target == "class" else truth[:, n] > 0
        if label != NONE and (curve := roc_curve(is_positive, outputs[:, n])):
            curves[label] = curve | {
                "average_precision": 100 * metrics.average_precision_score(is_positive, outputs[:, n])
            }
    scores["roc"] = curves
    if record is not None:
        order = np.argsort(record, kind="stable")
        names, first = np.unique(np.asarray(record)[order], return_index=True)
        each = (
            summarize_outputs(labels, truth[rows], outputs[rows], target)
            for rows in np.split(order, first[1:])
        )
        scores["records"] = dict(zip(names.tolist(), each, strict=True))
    areas = (
        {} if target == "regression" else {"macro_auc": _mean([curve["auc"] for curve in curves.values()])}
    )
    return {**scores, **areas, "target": target}
