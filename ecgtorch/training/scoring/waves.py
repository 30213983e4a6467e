"""Errors of wave marks and of the intervals between them, against a cardiologist's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgtorch.training.data.matching import MATCH_S, match_beats
from ecgtorch.training.data.wave_marks import P_ONSET, QRS_OFFSET, QRS_ONSET, T_OFFSET, P, R, T

INTERVALS = {"pq_ms": (P_ONSET, QRS_ONSET), "qrs_ms": (QRS_ONSET, QRS_OFFSET), "qt_ms": (QRS_ONSET, T_OFFSET)}
MARKS = {
    "p_onset_sample": P_ONSET,
    "p_sample": P,
    "qrs_onset_sample": QRS_ONSET,
    "qrs_offset_sample": QRS_OFFSET,
    "t_sample": T,
    "t_offset_sample": T_OFFSET,
}
Errors = dict[str, np.ndarray]


def wave_errors(reference: np.ndarray, beats: Mapping[str, Any], fs: float) -> Errors:
    """Found less marked, in ms, wherever a mark or interval is marked; NaN where it was not found.

    Args:
        reference: As from ``marks_by_beat``.
        beats: ``sample``, the ``MARKS`` and the ``INTERVALS`` of the beats that were found; NaN where absent.
        fs: The rate of both.
    """
    matched, partner = match_beats(reference[:, R], beats["sample"], MATCH_S * fs)

    def errors(name: str, marked: np.ndarray) -> np.ndarray:
        found = np.full(len(reference), np.nan)
        found[matched] = np.asarray(beats[name], float)[partner]
        return (found - marked)[~np.isnan(marked)]

    ms = 1000 / fs
    return {name: errors(name, reference[:, column]) * ms for name, column in MARKS.items()} | {
        name: errors(name, (reference[:, last] - reference[:, first]) * ms)
        for name, (first, last) in INTERVALS.items()
    }


def interval_scores(records: Sequence[Errors], name: str) -> dict[str, float]:
    """Over the records in which the interval is marked. One in which it was never found has an infinite error.

    Returns:
        ``record_ms``, the median over records of the size of their median error; ``beat_ms``, that of their
        mean absolute error; and ``found``, the percentage of the marked intervals that were given.
    """
    marked = [errors[name] for errors in records if len(errors[name])]
    found = [errors[~np.isnan(errors)] for errors in marked]
    sizes = [(abs(np.median(e)), np.abs(e).mean()) if len(e) else (np.inf, np.inf) for e in found]
    record_ms, beat_ms = np.median(sizes, 0)
    return {
        "record_ms": record_ms,
        "beat_ms": beat_ms,
        "found": 100 * sum(map(len, found)) / sum(map(len, marked)),
    }


def share_within(records: Sequence[Errors], name: str, limit_ms: float = 40) -> float:
    """The percentage of all marks of a kind that were found this close."""
    return 100 * float(
        (np.abs(np.concatenate([errors[name] for errors in records])) <= limit_ms + 1e-6).mean()
    )
