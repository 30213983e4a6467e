"""Scoring a model from a config, from the raw signal."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ecgtorch.core.devices import has_float64, moved
from ecgtorch.datasets import Database
from ecgtorch.datasets.labelling import OF_RECORDS
from ecgtorch.datasets.labels import NONE
from ecgtorch.datasets.skipping import Skipped, listed
from ecgtorch.datasets.targets import Targets
from ecgtorch.errors import ECGError
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.classifier import Classifier
from ecgtorch.models.pipeline.config import validate
from ecgtorch.training.config.schema import SourceConfig
from ecgtorch.training.data.examples import check_labels
from ecgtorch.training.data.extraction import Extractor
from ecgtorch.training.data.records import AnnotatedRecord, by_database
from ecgtorch.training.scoring.metrics import Cases, Predictions

_TILE_ROWS, _TILE_VALUES = 20_000, 1 << 21


class Applied:
    """A classifier on a device, for arrays of features. It computes in float64 where the device can."""

    def __init__(self, classifier: Classifier, device: torch.device) -> None:
        is_there = device == classifier.fill.device
        self.classifier = classifier if is_there else moved(copy.deepcopy(classifier), device)
        self.device, self.dtype = device, torch.float64 if has_float64(device) else torch.float32

    @torch.no_grad()
    def __call__(
        self, x: np.ndarray, rows: np.ndarray | None = None, raw: bool = False, dtype: Any = float
    ) -> np.ndarray:
        """For some ``rows`` of ``x``, the probabilities or values; with ``raw``, the last layer's own result."""
        rows = np.arange(len(x)) if rows is None else rows
        run = self.classifier.eval().outputs if raw else self.classifier.eval()
        if not len(rows):  # a caller's module need not take an empty batch
            return self(np.zeros((1, x.shape[1]), x.dtype), raw=raw, dtype=dtype)[:0]
        tiles = np.array_split(rows, -(-len(rows) // min(_TILE_ROWS, _TILE_VALUES // x.shape[1] + 1)))
        results = (run(torch.from_numpy(x[tile]).to(self.dtype).to(self.device)) for tile in tiles)
        return np.concatenate([y.cpu().numpy().astype(dtype) for y in results])


def targets_of(model: Pipeline) -> Targets:
    """How annotations became this model's targets."""
    saved = model.spec["targets"]
    if not saved.get("classes"):
        raise ECGError("The model does not say how its labels follow from annotations. Train it again.")
    return Targets(model.target, saved["classes"], tuple(saved.get("columns", ())))


def source_as_trained(model: Pipeline, database: Database, options: dict[str, Any]) -> SourceConfig:
    """How to read and label a database: as in the model's training, except for ``options``."""
    targets, trained = targets_of(model), model.spec["targets"].get("sources") or {}
    kinds = [source["labels_from"] for source in trained.values()] or [
        "record" if database.has_labels else "rhythm"
    ]
    usual = trained.get(database.name) or {"labels_from": kinds[0]}
    usual = {**usual, "label": None} if "labels_from" in options else usual
    source = validate(SourceConfig, {"database": database.name, **usual, **options})
    if model.target == "class":
        check_labels("label", [options["label"]] if "label" in options else None, targets.labels)
    return source


def predict(
    model: Pipeline, records: Sequence[AnnotatedRecord], device: torch.device, skipped: Skipped
) -> Predictions:
    """The label ``"none"`` is there only if a beat is missed or extra."""
    targets, classify, source = targets_of(model), Applied(model.classifier, device), records[0].source
    kind, none, unscored = str(source.labels_from), len(targets.labels), 0
    of_records = source.label is not None or kind in OF_RECORDS
    cases, spans, texts, without = {}, {}, set(), list[str]()
    peaks = "auto" if model.unit == "rr" else "rpeaks"
    for extraction in Extractor(model.front, device, caches=False).run(records, peaks, skipped):
        with skipped.on_error(name := str(extraction.record)):
            said, missed = extraction.annotations(kind, targets.columns, model.target)
            texts |= set(said.tolist())
            without += [name] * (not len(said))
            truth, known = targets.encode(said)
            found, spans_s = Cases(truth, classify(extraction.features())), extraction.spans / model.front.fs
            if model.target == "class":
                lost, counts = targets.encode(missed)
                found = Cases(np.where(said == NONE, none, truth), found.probabilities).with_missed(lost)
                known = np.concatenate([known | (said == NONE), counts])
                spans_s = np.pad(spans_s, ((0, len(missed)), (0, 0)), constant_values=np.nan)
            cases[name], spans[name] = Cases(found.truth[known], found.probabilities[known]), spans_s[known]
            unscored += int((~known).sum())
    skipped.review(by_database(records))
    labels, notes = targets.labels, []
    if model.target == "class":
        width = none + any((truth == none).any() or p[:, none].any() for truth, p in cases.values())
        cases, labels = (
            {name: Cases(truth, p[:, :width]) for name, (truth, p) in cases.items()},
            [*labels, NONE][:width],
        )
    if unscored:
        unit = "beats" if model.unit == "beat" else "windows"
        notes.append(f"{unscored:,} {unit} belong to none of the model's classes and are not scored.")
    if without:
        notes.append(f"{len(without)} record(s) are too short or have no beats: {listed(without)}.")
    if unknown := targets.unknown(texts):
        if model.target == "multilabel" and not any(truth.any() for truth, _ in cases.values()):
            cases = {}  # the database has other words, and must not pass for one in which no label applies
        notes.append(f"The model has no output for these annotations: {listed(unknown)}.")
    return Predictions(labels, cases, notes, model.target, None if of_records else spans)
