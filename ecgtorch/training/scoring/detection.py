"""Scoring a detector of R, P or T peaks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ecgtorch.datasets.labels import NONE
from ecgtorch.datasets.skipping import Skipped
from ecgtorch.errors import ECGError
from ecgtorch.models.pipeline.parts import DETECTORS, build_part
from ecgtorch.training.config.schema import Detection
from ecgtorch.training.data.cache import keep, key_of, recall
from ecgtorch.training.data.extraction import Detectors, as_batch
from ecgtorch.training.data.loading import Loaded, in_batches
from ecgtorch.training.data.matching import match_beats
from ecgtorch.training.data.records import AnnotatedRecord, by_database
from ecgtorch.training.scoring.metrics import summarize


@dataclass(eq=False)
class _Marked(Loaded):
    key: str
    marks: np.ndarray | None  # (waves, slots), with -1 for a wave that a beat lacks


def check_detector(config: Detection) -> None:
    """Refuse a detector that cannot be built, or that does not find the wave."""
    build_part(DETECTORS, config.detector, 360)
    if config.wave != "r" and config.detector["name"] == "rpeaks":
        raise ECGError("rpeaks finds R peaks only. For P and T, set detector to aziz or elgendi.")


def _counts(record: AnnotatedRecord, found: np.ndarray, config: Detection) -> np.ndarray:
    database = record.database
    beats = database.beats(record.name)
    tolerance, end = config.tolerance_s * beats.fs, record.duration_s * beats.fs
    if config.wave == "r" and database.name != "ludb":
        truth, counts = beats.sample, record.outside_flutter(found)
    else:
        waves = database.waves(record.name, (record.source.lead or ["ii"])[0])
        truth = waves["prt".index(config.wave)].peak
        # The first and last beats are not marked, so only what lies between the outer R marks can be false.
        counts = (found >= waves.qrs.peak.min(initial=2**62)) & (found <= waves.qrs.peak.max(initial=-1))
    truth = truth[truth < end]
    _, matched = match_beats(truth, found, tolerance)
    counts[matched] = False
    return np.array([[len(matched), len(truth) - len(matched)], [counts.sum(), 0]])


def score_detector(
    config: Detection, records: Sequence[AnnotatedRecord], device: torch.device
) -> dict[str, Any]:
    """Scores in the form of a classifier's, with the labels of the wave and ``"none"``."""
    labels, counts, detectors, skipped = [config.wave.upper(), NONE], {}, Detectors(device), Skipped()

    def read(record: AnnotatedRecord) -> _Marked:
        item = _Marked(record, key := key_of(record.fingerprint, config.detector), recall(key))
        if item.marks is None:
            item.signal, item.fs = record.signal(1)
            item.size = item.signal.shape[1]
        return item

    def compute(batch: list[_Marked]) -> None:
        x, lengths = as_batch(batch, device)
        for item, marks in zip(
            batch, detectors.find(config.detector, batch[0].fs, x[:, 0], lengths), strict=True
        ):
            item.marks = marks
            keep(item.key, marks)

    for item in in_batches(records, read, compute, skipped, "Detection"):
        with skipped.on_error(item.record):
            assert item.marks is not None
            sample = item.marks["rpt".index(config.wave)]
            counts[str(item.record)] = _counts(item.record, sample[sample >= 0], config)
    skipped.review(by_database(records))
    by_record = {name: summarize(confusion, labels) for name, confusion in counts.items()}
    scores = {**summarize(np.sum([*counts.values()], 0), labels), "roc": {}, "records": by_record}
    return {**scores, "notes": skipped.notes(), "skipped": skipped}
