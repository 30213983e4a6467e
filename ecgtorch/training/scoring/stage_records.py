"""Scoring a stage on the records of a database that allow it, on any device."""

import copy
from collections.abc import Callable, Sequence

import torch

from ecgtorch.core.devices import moved
from ecgtorch.datasets.skipping import Skipped
from ecgtorch.models.analyzer.stages import Stage
from ecgtorch.training.data import needs
from ecgtorch.training.data.records import AnnotatedRecord, usable
from ecgtorch.training.data.rhythm_labels import check_rhythm_labels
from ecgtorch.training.scoring.metrics import Predictions
from ecgtorch.training.scoring.stages import PREDICTORS

NEEDS: dict[str, Callable[[AnnotatedRecord], None]] = {
    "detector": needs.ecg_and_beats,
    "waves": needs.ecg_and_waves,
    "beats": needs.ecg_and_beats,
    "rhythm": needs.rhythm,
    "rr_rhythm": needs.intervals,
    "ecg_check": needs.channels,
    "danger": needs.channels,
}


def scorable(
    kind: str, labels: Sequence[str], records: Sequence[AnnotatedRecord], skipped: Skipped
) -> list[AnnotatedRecord]:
    """The records that a stage can be scored on. A label that it does not know is refused, not skipped."""
    kept = usable(records, NEEDS[kind], skipped)
    if kind in ("rhythm", "rr_rhythm"):
        check_rhythm_labels(kept, labels)
    return kept


def predict(
    stage: Stage, records: Sequence[AnnotatedRecord], device: torch.device, skipped: Skipped
) -> Predictions:
    """``records`` are of one database."""
    kept = scorable(stage.kind, stage.labels, records, skipped)
    skipped.review([records])
    return predict_scorable(stage, kept, device)


def predict_scorable(stage: Stage, records: Sequence[AnnotatedRecord], device: torch.device) -> Predictions:
    """The same for records that :func:`scorable` has let through."""
    return PREDICTORS[stage.kind](moved(copy.deepcopy(stage), device), records)
