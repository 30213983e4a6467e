"""The named columns of the result tables. Marks that are absent, and labels that are unknown, are masked."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgtorch.analysis.findings import Columns, Findings
from ecgtorch.models.analyzer.events import EVENT_KINDS
from ecgtorch.models.analyzer.results import CLINICAL_INTERVALS, MARKS, OUTER_MARKS

if TYPE_CHECKING:
    import pandas as pd


def as_frame(columns: Columns) -> "pd.DataFrame":
    """Masked values become missing ones."""
    import pandas as pd  # slow to import, and a summary needs no table

    def convert(values: np.ndarray) -> Any:
        if not isinstance(values, np.ma.MaskedArray):
            return values.copy()
        if values.dtype == object:
            return pd.Series(np.where(np.ma.getmaskarray(values), np.nan, values.data), dtype="str").array
        return pd.arrays.IntegerArray(values.data, np.ma.getmaskarray(values), copy=True)

    return pd.DataFrame({name: convert(values) for name, values in columns.items()}, copy=False)


def _labelled(probs: np.ndarray, labels: Sequence[str]) -> Columns:
    label = np.ma.masked_array(np.array(labels, dtype=object)[probs.argmax(1)], np.isnan(probs[:, 0]))
    return {"label": label, **{f"prob_{name}": probs[:, i] for i, name in enumerate(labels)}}


def _seconds(columns: Columns, fs: float) -> Columns:
    return {"start_s": columns["start"] / fs, "end_s": columns["stop"] / fs}


def beat_columns(found: Findings) -> Columns:
    """One row per beat."""
    beats = found.beats

    def between(first: str, last: str) -> np.ndarray:
        both = (beats[first] >= 0) & (beats[last] >= 0)
        return np.where(both, (beats[last] - beats[first]) * (1000 / found.fs), np.nan).astype(np.float32)

    return {
        "sample": beats["sample"],
        "time_s": beats["sample"] / found.fs,
        **_labelled(beats["probs"], found.beat_labels),
        "rr_ms": beats["rr_ms"],
        **{name: np.ma.masked_array(beats[name], beats[name] < 0) for name in MARKS},
        "pr_ms": between("p_sample", "sample"),
        "rt_ms": between("sample", "t_sample"),
        "qrs_ms": between("qrs_onset_sample", "qrs_offset_sample"),
        "usable": beats["usable"],
        "nn": beats["nn"],
        **{name: np.ma.masked_array(beats[name], beats[name] < 0) for name in OUTER_MARKS},
        **{name: beats[name] for name in CLINICAL_INTERVALS},
    }


def window_columns(found: Findings) -> Columns:
    """One row per rhythm window."""
    return _seconds(found.windows, found.fs) | _labelled(found.windows["probs"], found.rhythm_labels)


def episode_columns(found: Findings) -> Columns:
    """Successive windows of one label as one row, with their mean probabilities."""
    start, stop, probs = (found.windows[name] for name in ("start", "stop", "probs"))
    if not len(start):
        return window_columns(found)
    label, duration = probs.argmax(1), (stop - start)[:, None]
    first = np.flatnonzero(np.r_[True, (label[1:] != label[:-1]) | (start[1:] > stop[:-1])])
    mean = np.add.reduceat(probs * duration, first) / np.add.reduceat(duration, first)
    episodes = {"start": start[first], "stop": np.maximum.reduceat(stop, first)}
    return _seconds(episodes, found.fs) | _labelled(mean.astype(np.float32), found.rhythm_labels)


def hrv_columns(found: Findings) -> Columns:
    """One row per HRV window."""
    values = {name: found.hrv["values"][:, i] for i, name in enumerate(found.hrv_names)}
    return _seconds(found.hrv, found.fs) | {"n_intervals": found.hrv["intervals"]} | values


def unusable_columns(found: Findings) -> Columns:
    """One row per unusable span."""
    return _seconds(found.unusable, found.fs)


def event_columns(found: Findings) -> Columns:
    """One row per event."""
    events = found.events
    kind = np.ma.masked_array(np.array(EVENT_KINDS, dtype=object)[events["kind"]])
    return {
        "kind": kind,
        **_seconds(events, found.fs),
        "n_beats": events["beats"],
        "heart_rate_bpm": events["rate_bpm"],
    }


def prediction_columns(found: Findings) -> Columns:
    """What a multi-label or regression model gives for each of its windows or beats."""
    values = found.predictions["values"].T
    named = {f"predicted_{name}": column for name, column in zip(found.prediction_names, values, strict=True)}
    return _seconds(found.predictions, found.fs) | named
