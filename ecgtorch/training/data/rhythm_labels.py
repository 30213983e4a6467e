"""Rhythm labels from each database's annotations. Where they leave doubt, several labels are allowed."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ecgtorch.datasets.labels import CHAPMAN_RHYTHMS, NONE
from ecgtorch.datasets.public import PTBXL, Chapman
from ecgtorch.datasets.skipping import listed
from ecgtorch.datasets.targets import Targets
from ecgtorch.errors import ECGError
from ecgtorch.models.analyzer.rhythm_net import RHYTHM_LABELS
from ecgtorch.training.data.records import AnnotatedRecord

_CHAPMAN = {"SR": "normal", "AFIB": "af"}
_NOT_NORMAL = {
    "PAC",
    "PVC",
    "PRC(S)",
    "BIGU",
    "TRIGU",
    "PACE",
    "CD",
    "CLBBB",
    "CRBBB",
    "1AVB",
    "2AVB",
    "3AVB",
}  # SCP codes
_NEIGHBOURS = 41
_MOST_OWN = 30


def allow(*labels: str, among: Sequence[str] = RHYTHM_LABELS) -> np.ndarray:
    """A mask over a rhythm model's labels."""
    return np.isin(among, labels)


def given_label(record: AnnotatedRecord) -> str:
    """A record's label in its database's own words, or in those that its source puts for them."""
    return str(record.renamed(np.array([record.database.label(record.name)]))[0])


def _translated(record: AnnotatedRecord, among: Sequence[str]) -> str:
    """Only the public databases whose every label is known have a translation into the shipped labels."""
    database, label = record.database, given_label(record)
    if label in among or tuple(among) != RHYTHM_LABELS:
        return label
    if isinstance(database, PTBXL):
        codes = set(database.diagnoses(record.name))
        is_plain = codes & {"SR", "SARRH"} and not codes & _NOT_NORMAL
        return "af" if "AFIB" in codes else "normal" if is_plain else "other"
    if isinstance(database, Chapman) and label in CHAPMAN_RHYTHMS.values():
        return _CHAPMAN.get(label, "other")
    return label


def check_rhythm_labels(records: Sequence[AnnotatedRecord], among: Sequence[str] = RHYTHM_LABELS) -> None:
    """Refuse, by name, the labels of whole records that a rhythm model does not have."""
    whole = [record for record in records if _is_labelled_whole(record, among)]
    if unknown := sorted({_translated(record, among) for record in whole} - set(among)):
        raise ECGError(
            f"The rhythm model has the labels {', '.join(among)}, and not {listed(map(repr, unknown))}. Say what "
            f"each stands for, with rename.{unknown[0]}=LABEL in train or --rename {unknown[0]}=LABEL in evaluate; "
            "or learn them as they are, with the config fine_tune."
        )


def own_labels(records: Sequence[AnnotatedRecord], known: Sequence[str]) -> tuple[str, ...]:
    """The labels of a rhythm model for these records: the ``known`` ones if those do, and else their own."""
    found = {given_label(record) for record in records if record.database.has_labels}
    if found <= set(known):
        return tuple(known)
    if (kind := Targets.of(found).kind) != "class":
        held = "values" if kind == "regression" else "several labels"
        raise ECGError(
            f"The rhythm model learns one class for each record, and these have {held}, as in "
            f"{max(sorted(found), key=len)!r}. Train the config own_recordings on them."
        )
    if odd := found & {"", NONE}:
        raise ECGError(
            f"The rhythm model cannot learn the label {odd.pop()!r}. Give it another name with rename."
        )
    if not 2 <= len(names := sorted(found - {RHYTHM_LABELS[-1]})) <= _MOST_OWN:
        raise ECGError(f"The rhythm model learns 2 to {_MOST_OWN} labels besides noisy, not {listed(names)}.")
    return (*names, RHYTHM_LABELS[-1])


def _is_labelled_whole(record: AnnotatedRecord, among: Sequence[str]) -> bool:
    """Beat annotations can be read in the shipped labels only."""
    return tuple(among) != RHYTHM_LABELS or not record.database.has_beats(record.name)


def record_label(record: AnnotatedRecord, among: Sequence[str] = RHYTHM_LABELS) -> str | None:
    """The label of a short record, or None if its database labels beats instead."""
    check_rhythm_labels([record], among)
    return _translated(record, among) if _is_labelled_whole(record, among) else None


def beat_rhythms(record: AnnotatedRecord) -> tuple[np.ndarray, np.ndarray]:
    """The time in seconds of each reference beat, and the labels allowed there, ``(beats, 4)``.

    AF is as annotated. Elsewhere a beat is ``other`` inside any other named arrhythmia or near two or more
    ectopic beats, and ``normal`` near none, at 60 to 100 bpm and without a bundle branch block.
    """
    beats = record.database.beats(record.name)

    def nearby(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, np.ones(_NEIGHBOURS))[_NEIGHBOURS // 2 :][: len(values)]

    steps_s = np.diff(beats.sample, prepend=beats.sample[0]) / beats.fs
    rr_s = nearby(steps_s) / nearby(np.ones(len(steps_s)))
    allowed = np.tile(allow("normal", "other"), (len(rr_s), 1))
    if record.database.name != "afdb":  # whose beats are all marked N
        allowed[(nearby(beats.symbol != "N") == 0) & (rr_s >= 0.6) & (rr_s <= 1)] = allow("normal")
    allowed[(nearby(beats.label != "N") >= 2) | (rr_s < 0.55) | (rr_s > 1.25)] = allow("other")
    for start, stop, rhythm in record.database.episodes(record.name):
        if rhythm != "N":
            first, last = np.searchsorted(beats.sample, [start, stop])
            allowed[first:last] = allow("af" if rhythm == "AFIB" else "other")
    return beats.sample / beats.fs, allowed


def partial_loss(logits: Tensor, allowed: Tensor) -> Tensor:
    """Minus the log of the probability that is given to the allowed labels."""
    return logits.logsumexp(-1) - torch.where(allowed, logits, -1e4).logsumexp(-1)
