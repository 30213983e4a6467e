"""The figures and tables of the page, as plain text."""

from typing import NamedTuple

import numpy as np

from ecgtorch.report._contract import Reportable
from ecgtorch.report._labels import LabelStyle, beat_styles, rhythm_name, rhythm_styles
from ecgtorch.report._places import rate_extremes
from ecgtorch.report._series import column, full_windows, has_label, time_within
from ecgtorch.report._words import MISSING, number, percent, printable
from ecgtorch.wording import duration

STRIP_S = 7.0  # with its calibration pulse, as much as A4 and Letter paper hold at 25 mm/s
_MOST_ROWS = 20
# Column, name, unit, decimals and meaning.
_HRV = (
    ("mean_rr_ms", "Mean NN", "ms", 0, "Time between normal beats"),
    ("sdnn_ms", "SDNN", "ms", 1, "Its standard deviation"),
    ("rmssd_ms", "RMSSD", "ms", 1, "Change from one interval to the next"),
    ("pnn50_pct", "pNN50", "%", 1, "Share of changes above 50 ms"),
    ("sdann_ms", "SDANN", "ms", 1, "Standard deviation of the five-minute means"),
    ("sdnn_index_ms", "SDNN index", "ms", 1, "Mean of the five-minute SDNNs"),
    ("vlf_ms2", "VLF power", "ms²", 0, "Below 0.04 Hz"),
    ("lf_ms2", "LF power", "ms²", 0, "0.04 to 0.15 Hz"),
    ("hf_ms2", "HF power", "ms²", 0, "0.15 to 0.4 Hz, where breathing shows"),
    ("lf_hf", "LF/HF", "", 2, "Their ratio"),
    ("lf_nu", "LF share", "n.u.", 1, "Of LF and HF together; HF has the rest of 100"),
    ("sd1_ms", "SD1", "ms", 1, "Width of the Poincaré cloud"),
    ("sd2_ms", "SD2", "ms", 1, "Its length"),
    ("sampen", "Sample entropy", "", 2, "How unpredictable the intervals are"),
    ("dfa_alpha1", "DFA \N{GREEK SMALL LETTER ALPHA}1", "", 2, "Correlation over 4 to 16 beats"),
    ("dfa_alpha2", "DFA \N{GREEK SMALL LETTER ALPHA}2", "", 2, "Correlation over 16 to 64 beats"),
)


class Tile(NamedTuple):
    """One headline figure."""

    name: str
    value: str
    unit: str
    note: str


def tiles(analysis: Reportable) -> list[Tile]:
    """Heart rate, rhythm, beats and quality."""
    summary, spans = analysis.summary, analysis.unusable
    rates = [f"{rate:.0f}" for rate, _ in rate_extremes(analysis, STRIP_S)]
    reach = f"{rates[0]} to {rates[1]} over {STRIP_S:g} s" if len(set(rates)) > 1 else ""
    rhythm, rhythm_note = "Unknown", ""
    if summary["rhythm"] is not None:
        rhythm = printable(rhythm_name(summary["rhythm"], analysis.rhythm), 60)
        rhythm_note = f"probability {summary['rhythm_probs'].get(summary['rhythm'], 0):.2f}"
        if summary["af_burden"]:
            rhythm_note = f"AF burden {percent(summary['af_burden'])}"
    usual = [label for label, style in beat_styles(analysis.beats).items() if style.ordinary]
    normal = f"{percent(has_label(analysis.beats, usual[0]).mean())} labelled normal" if usual else ""
    lost = (
        f"{duration((spans['end_s'] - spans['start_s']).sum())} left out"
        if len(spans)
        else "nothing left out"
    )
    rate = summary["heart_rate_bpm"]
    return [
        Tile("Mean heart rate", number(rate), "bpm" if rate else "", reach),
        Tile("Main rhythm" if analysis.rhythm["label"].nunique() > 1 else "Rhythm", rhythm, "", rhythm_note),
        Tile("Beats", number(summary["n_beats"]), "", normal),
        Tile("Usable", percent(summary["usable_fraction"]), "", lost),
    ]


def beat_rows(analysis: Reportable) -> list[tuple[LabelStyle, str, str]]:
    """Each label with its count and share."""
    counts, styles = analysis.beats["label"].value_counts(), beat_styles(analysis.beats)
    rows = [
        (style, number(counts[name]), percent(counts[name] / counts.sum())) for name, style in styles.items()
    ]
    return rows[:_MOST_ROWS]


def rhythm_rows(analysis: Reportable) -> list[tuple[LabelStyle, str, str, str]]:
    """Each rhythm with its number of episodes, their time, and its share of the recording."""
    rows, length = [], analysis.summary["duration_s"]
    for label, style in list(rhythm_styles(analysis.rhythm).items())[:_MOST_ROWS]:
        episodes = analysis.rhythm[has_label(analysis.rhythm, label)]
        (seconds,) = time_within(episodes, np.zeros(1), np.full(1, np.inf))
        rows.append((style, number(len(episodes)), duration(seconds), percent(round(seconds / length, 5))))
    return rows


def wave_rows(analysis: Reportable) -> list[tuple[str, str]]:
    """The median intervals within a beat."""
    names = {
        "pq_ms": "PQ interval",
        "qrs_ms": "QRS width",
        "qt_ms": "QT interval",
        "qtc_ms": "QTc (Fridericia)",
    }
    known = [key for key in names if analysis.summary[key] is not None]
    return [(names[key], number(analysis.summary[key], 0, "ms")) for key in known]


def prediction_rows(analysis: Reportable) -> list[tuple[str, str]]:
    """What a multi-label or regression model says of the whole recording."""
    predicted = analysis.summary.get("predictions", {}).items()
    return [(printable(name), MISSING if value is None else f"{value:.4g}") for name, value in predicted]


def hrv_rows(analysis: Reportable) -> list[tuple[str, str, str, str, str]]:
    """Each measure with its meaning, its value for the recording, and its median and range over the windows."""
    windows, rows = full_windows(analysis), []
    for key, name, unit, decimals, meaning in _HRV if len(windows) else ():
        whole = analysis.summary["hrv"][key.replace("mean_rr", "mean_nn")]
        values = column(windows, key) if key in windows else np.empty(0)
        median = reach = MISSING if key in windows else ""
        if len(values := values[np.isfinite(values)]):
            median = number(np.median(values), decimals, unit)
            reach = f"{number(values.min(), decimals)} to {number(values.max(), decimals)}"
        if whole is not None or key in windows:
            rows.append(
                (name, meaning, MISSING if whole is None else number(whole, decimals, unit), median, reach)
            )
    return rows


def hrv_cautions(analysis: Reportable) -> list[str]:
    """Why these values may not compare with published ones."""
    windows, said = full_windows(analysis), []
    seconds = (windows["n_intervals"] * windows["mean_rr_ms"]).median() / 1000
    if seconds < 200:
        said.append(
            f"These values rest on {duration(seconds)} of normal intervals"
            f"{' a window' if len(windows) > 1 else ''}, so they do not compare with those of five minutes."
        )
    if analysis.summary["hrv"]["lf_ms2"] is None:
        said.append("HF power needs about a minute of successive normal intervals, LF two and VLF five.")
    if (analysis.summary["af_burden"] or 0) >= 0.1:
        said.append("During atrial fibrillation, HRV does not have its usual meaning.")
    return said
