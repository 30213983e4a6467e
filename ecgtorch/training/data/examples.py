"""A table of labelled examples, made from the data and the front end of a config."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ecgtorch.datasets.labelling import OF_BEATS
from ecgtorch.datasets.labels import NONE
from ecgtorch.datasets.skipping import Skipped, listed
from ecgtorch.datasets.targets import Targets, strata
from ecgtorch.errors import ECGError
from ecgtorch.models.pipeline.classifier import MAX_CLASSES
from ecgtorch.spelling import check_choice
from ecgtorch.training.config.schema import Data, SourceConfig
from ecgtorch.training.data.extraction import Extraction, Extractor
from ecgtorch.training.data.records import AnnotatedRecord, by_database


def medians(x: np.ndarray) -> np.ndarray:
    """What stands in for a missing value in each column; zero for a column without any value."""
    known = (column[np.isfinite(column)] for column in x.T)
    return np.array([np.median(values) if len(values) else 0 for values in known], np.float64)


def labels_from(data: Data, source: SourceConfig, unit: str) -> str:
    """The kind of annotation that labels the examples of a source."""
    return (
        source.labels_from
        or data.labels_from
        or ("aami" if unit == "beat" and not data.columns else "record")
    )


@dataclass(frozen=True, eq=False)
class Examples:
    """One row for each beat or window.

    Attributes:
        x: Features, float32, with NaN where undefined.
        y: Class numbers, or else labels or values, ``(examples, outputs)``.
        record: The position of each example's record in ``records``.
        slot: Its position among all beats or windows of that record.
        names: The features.
        notes: What was left out.
        spans_s: Start and stop of each example in its record.
        signals: What end-to-end training has read, by the record's position.
    """

    x: np.ndarray
    y: np.ndarray
    record: np.ndarray
    slot: np.ndarray
    records: Sequence[AnnotatedRecord]
    targets: Targets
    names: Sequence[str]
    spans_s: np.ndarray
    notes: Sequence[str] = ()
    skipped: Skipped = field(default_factory=Skipped)
    signals: dict[int, Extraction] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        return self.targets.labels

    @cached_property
    def strata(self) -> np.ndarray:
        return strata(self.y, self.targets.kind)

    def groups(self, split: str) -> np.ndarray:
        """A number that is equal for the examples that ``split`` keeps on one side."""
        if split == "leaky_examples":
            return np.arange(len(self.y))
        names = [record.patient if split == "patients" else str(record) for record in self.records]
        return np.unique(names, return_inverse=True)[1][self.record]


def collect(
    data: Data, records: Sequence[AnnotatedRecord], extractor: Extractor, known_before: Targets | None = None
) -> Examples:
    """Compute the features of every record, label them, and draw ``per_class`` examples if that is set.

    The targets ``known_before`` to a model that is trained further stay, if they cover what the records say.
    """
    front, skipped, found, said = extractor.front, Skipped(), [], []
    for extraction in extractor.run(records, data.peaks, skipped):
        with skipped.on_error(extraction.record):
            kind = labels_from(data, extraction.record.source, front.unit)
            said.append(extraction.annotations(kind, data.columns, data.target)[0])
            found.append(extraction)
    skipped.review(by_database(records))
    texts = set(np.concatenate(said).tolist()) - {""}
    targets = _targets(data, texts, front.unit, known_before)

    y, known = targets.encode(np.concatenate(said))
    origin = np.repeat(np.arange(len(found)), [len(text) for text in said])
    for number, extraction in enumerate(found):
        if only := extraction.record.source.classes:
            check_labels("classes of a source", only, targets.labels)
            known &= (origin != number) | np.isin(y, [targets.labels.index(name) for name in only])
    _check_variety(y[known], targets, texts)
    kept = np.flatnonzero(known)[_draw(y[known], data, targets.classes) if data.per_class else slice(None)]
    slot = np.concatenate([np.arange(len(text)) for text in said])[kept]
    x = np.empty((len(kept), len(front.names)), np.float32)
    edges = pairwise(np.searchsorted(origin[kept], range(len(found) + 1)))
    for extraction, (start, stop) in zip(found, edges, strict=True):
        x[start:stop], extraction.columns = extraction.features()[slot[start:stop]], []
    spans_s = np.concatenate([extraction.spans for extraction in found])[kept] / front.fs

    used = [extraction.record for extraction in found]
    notes = [*skipped.notes(), *_notes(data, targets, y[known], texts)]
    if short := [str(record) for record, text in zip(used, said, strict=True) if not len(text)]:
        notes.append(f"{len(short)} record(s) are too short or have no beats: {listed(short)}.")
    if blank := [str(record) for record, text in zip(used, said, strict=True) if len(text) and not any(text)]:
        notes.append(f"{len(blank)} record(s) have no label: {listed(blank)}.")
    return Examples(x, y[kept], origin[kept], slot, used, targets, front.names, spans_s, notes, skipped)


def _targets(data: Data, texts: set[str], unit: str, before: Targets | None) -> Targets:
    kinds = {labels_from(data, source, unit) for source in data.sources}
    targets = Targets.of(
        texts, data.target, data.classes, data.columns, "age" if kinds == {"age"} else "value"
    )
    is_alike = before and data.target in ("auto", before.kind) and list(before.columns) == data.columns
    if before and is_alike and not data.classes and not before.unknown(texts):
        targets = before
    elif before and is_alike and set(targets.labels) == set(before.labels):
        targets = targets._replace(classes={name: targets.classes[name] for name in before.labels})
    if NONE in texts and targets.kind == "class" and not kinds & {*OF_BEATS}:
        raise ECGError(
            f"The label {NONE!r} is kept for missed and extra beats. Call that class something else."
        )
    if targets.kind != "class" and (data.per_class or any(source.classes for source in data.sources)):
        raise ECGError(
            f"per_class and the classes of a source do not suit a {targets.kind} target. Remove them."
        )
    return targets


def _check_variety(y: np.ndarray, targets: Targets, texts: set[str]) -> None:
    count = len(np.unique(y, axis=0)) if y.size else 0
    if count < 2 or len(targets.labels) > MAX_CLASSES:
        wanted = "classes" if targets.kind == "class" else "different targets"
        raise ECGError(
            f"Training needs examples of 2 to {MAX_CLASSES} {wanted}, and there are {count}. The annotations found "
            f"are: {listed(sorted(texts - {NONE})) or 'none'}. Check classes, labels_from, and that the records "
            "are as long as the window."
        )


def _notes(data: Data, targets: Targets, y: np.ndarray, texts: set[str]) -> Iterator[str]:
    yield from targets.remarks(texts, "data.target" if data.target == "auto" else None)
    if targets.kind != "regression":
        counts = np.bincount(y, minlength=len(targets.labels)) if y.ndim == 1 else y.sum(0)
        yield from (f"No example has the label {targets.labels[n]}." for n in np.flatnonzero(counts == 0))


def check_labels(key: str, names: Any, labels: Sequence[str] | Mapping[str, Any]) -> None:
    """Refuse a mapping or list ``names`` that holds a name which is not a label."""
    for name in names if isinstance(names, dict | list) else ():
        check_choice(name, labels, f"{key} names {name!r}, which is not a class")


def _draw(y: np.ndarray, data: Data, classes: Mapping[str, Any]) -> np.ndarray:
    check_labels("data.per_class", data.per_class, classes)
    limits = data.per_class if isinstance(data.per_class, dict) else dict.fromkeys(classes, data.per_class)
    rng = np.random.default_rng(data.seed)
    drawn = [rng.permutation(np.flatnonzero(y == n))[: limits.get(name)] for n, name in enumerate(classes)]
    return np.sort(np.concatenate(drawn))
