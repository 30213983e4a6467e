"""What the plots and the page derive from an analysis's tables."""

import numpy as np
import pandas as pd

from ecgtorch.report._contract import Reportable


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column as float64, with NaN where it is missing."""
    return table[name].to_numpy(np.float64, na_value=np.nan)


def has_label(table: pd.DataFrame, label: str) -> np.ndarray:
    """Which rows carry ``label``."""
    return (table["label"] == label).to_numpy(bool, na_value=False)


def of_kind(events: pd.DataFrame, *kinds: str) -> pd.DataFrame:
    """The events of some kinds."""
    return events[events["kind"].isin(kinds)]


def confidence(beats: pd.DataFrame) -> np.ndarray:
    """The probability of each beat's label; zero without one."""
    sure = np.zeros(len(beats))
    for label in beats["label"].dropna().unique():
        if f"prob_{label}" in beats:
            sure = np.where(has_label(beats, label), column(beats, f"prob_{label}"), sure)
    return np.nan_to_num(sure)


def time_within(spans: pd.DataFrame, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
    """How many seconds of each stretch the ``spans`` cover. They are in order, and may overlap."""
    if not len(spans):
        return np.zeros(len(start_s))
    begins, ends = column(spans, "start_s"), column(spans, "end_s")
    ends = np.minimum(np.maximum.accumulate(ends), np.r_[begins[1:], np.inf])
    total = np.cumsum(ends - begins)
    edges, covered = np.c_[begins, ends].ravel(), np.c_[np.r_[0, total[:-1]], total].ravel()
    return np.interp(end_s, edges, covered) - np.interp(start_s, edges, covered)


def clean_intervals(analysis: Reportable) -> np.ndarray:
    """For each beat, the RR interval before it in ms; NaN if it touches anything unusable."""
    time, rr_ms = column(analysis.beats, "time_s"), column(analysis.beats, "rr_ms")
    spoiled = time_within(analysis.unusable, np.r_[time[:1], time[:-1]], time) > 1e-6
    return np.where(spoiled | ~analysis.beats["usable"].to_numpy(bool) | (rr_ms <= 0), np.nan, rr_ms)


def sum_within(time: np.ndarray, values: np.ndarray, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
    """The sum of the beats' ``values`` in each stretch."""
    total = np.r_[0, np.cumsum(values, dtype=np.float64)]
    return total[np.searchsorted(time, end_s)] - total[np.searchsorted(time, start_s)]


def rate_within(
    analysis: Reportable, start_s: np.ndarray, end_s: np.ndarray, least: float = 0.5
) -> np.ndarray:
    """The heart rate in each stretch, counting parts of intervals; NaN unless clean ones fill ``least`` of it."""
    time, rr_ms = column(analysis.beats, "time_s"), clean_intervals(analysis)
    if not len(time):
        return np.full(len(start_s), np.nan)
    count, seconds = (
        np.interp(end_s, time, total) - np.interp(start_s, time, total)
        for total in (np.cumsum(np.isfinite(rr_ms)), np.nancumsum(rr_ms) / 1000)
    )
    return 60 * count / np.where(seconds > least * (end_s - start_s), seconds, np.nan)


def full_windows(analysis: Reportable) -> pd.DataFrame:
    """The HRV windows whose intervals last at least half as long as those of the fullest."""
    filled = np.nan_to_num(column(analysis.hrv, "n_intervals") * column(analysis.hrv, "mean_rr_ms"))
    return analysis.hrv[(filled > 0) & (filled >= filled.max(initial=0) / 2)]
