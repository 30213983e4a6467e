"""One recording in a few numbers and sentences."""

import math
from collections.abc import Sequence
from datetime import time
from typing import Any

import numpy as np

from ecgtorch.analysis.figures import Figures, figures_of
from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.ranking import worst_events
from ecgtorch.detect.quality import LONGEST_PAUSE_S
from ecgtorch.features.hrv.module import SCATTERED
from ecgtorch.models import Model
from ecgtorch.wording import duration, moment, time_of_day

FORMAT_VERSION = 1
NOTICE = "Research software, not a medical device."
_INTERVALS = {"pq_ms": "PQ", "qrs_ms": "QRS", "qt_ms": "QT", "qtc_ms": "QTc"}
_PLAUSIBLE_BPM = (40, 180)


def _predictions(found: Findings) -> dict[str, float | None]:
    """The mean of each probability or value, over windows by their duration or over beats."""
    values, length = found.predictions["values"], found.predictions["stop"] - found.predictions["start"]
    mean = (
        length @ values.astype(np.float64) / length.sum() if len(length) else np.full(values.shape[1], np.nan)
    )
    rounded = (float(f"{value:.6g}") if math.isfinite(value) else None for value in mean)
    return dict(zip(found.prediction_names, rounded, strict=True))


def _unseen(found: Findings) -> np.ndarray:
    """Start and stop of the long stretches that hold neither a beat nor an event without beats."""
    sample, spans = found.beats["sample"], found.beatless
    start, stop = (
        np.sort(np.r_[0, sample, spans["stop"]]),
        np.sort(np.r_[sample, spans["start"], found.n_samples]),
    )
    return np.c_[start, stop][stop - start > LONGEST_PAUSE_S * found.fs]


def _warnings(
    found: Findings, figures: Figures, summary: dict[str, Any], start_time: str | None
) -> list[str]:
    said, rate, rr_ms = [], summary["heart_rate_bpm"], found.beats["rr_ms"]
    if figures.not_ecg > 0.5:
        said.append(
            "This signal is probably not an ECG, but a pulse, pressure or breathing wave. Its labels, waves, "
            "events and rhythm then mean nothing. Check the channel, and choose another with lead= (--lead)."
        )
    is_ventricular = figures.events["vf"] or figures.events["vt"]
    if not summary["n_beats"] and not is_ventricular:
        said.append(
            "No beats were found. The signal may be flat or noise; check the lead and the sampling rate."
        )
    elif summary["rhythm"] == "noisy":
        what = "The rest of the signal" if is_ventricular else "The signal"
        said.append(f"{what} is too noisy to tell the rhythm. Check the electrodes and the sampling rate.")
    elif summary["rhythm"] is None:
        said.append("The recording is shorter than one window of this model, so it has no rhythm.")
    elif summary["duration_s"] < 9.99:
        said.append("The recording is shorter than 10 s, so its rhythm is uncertain.")
    has_pause = figures.events["pause"]  # which says nothing of the sampling rate
    if (rate is None or has_pause) and summary["rhythm"] != "noisy" and np.isfinite(rr_ms).any():
        rate = 60_000 / np.nanmedian(rr_ms)
    if rate is not None and not is_ventricular and not _PLAUSIBLE_BPM[0] <= rate <= _PLAUSIBLE_BPM[1]:
        said.append(f"A heart rate of {rate:.0f} bpm is implausible or extreme. Check the sampling rate.")
    if summary["n_beats"] and summary["usable_fraction"] < 0.9:
        share = 1 - summary["usable_fraction"]
        said.append(f"{share:.0%} of the recording is unusable, and is left out of the rhythm and HRV.")
    has_gap = summary["n_beats"] and figures.longest_gap > LONGEST_PAUSE_S * found.fs
    if has_gap and len(stretches := _unseen(found)):
        start, stop = stretches[np.diff(stretches).argmax()] / found.fs
        said.append(
            f"Unusable stretches of over {LONGEST_PAUSE_S:g} s without a beat: {len(stretches):,}, the longest "
            f"{duration(stop - start)} from {moment(start, start_time)}. They may be lost signal, or true pauses."
        )
    if "overruled" in found.beats and (overruled := int(found.beats["overruled"].sum())):
        said.append(
            f"Given beats that seem to lie in noise: {overruled:,}. They count in HRV; to leave them out, give a "
            "table in which their usable is False."
        )
    if found.prediction_names and not len(found.predictions["start"]):
        said.append(
            "The recording is too short for this model, or lacks the beats that it needs, so it has no predictions."
        )
    elif found.prediction_names and (summary["rhythm"] == "noisy" or not summary["n_beats"]):
        said.append("The model's predictions are made on that signal too, and should not be trusted.")
    if figures.scattered:
        said.append(f"{SCATTERED} in {figures.scattered:,} of {len(found.hrv['start']):,} HRV windows.")
    return said


def calibration_warnings(model: Model | None, units: str | None) -> list[str]:
    """What to say if a signal in ``units`` goes into ``model``."""
    uncalibrated = model is not None and model.expects_mv and units != "mV"
    return ["The signal is uncalibrated, but this model may expect mV."] if uncalibrated else []


def summarize(
    found: Findings,
    name: str,
    lead: str | None,
    units: str | None,
    warnings: Sequence[str],
    start: time | None = None,
    figures: Figures | None = None,
) -> dict[str, Any]:
    """The JSON-ready summary. What is undefined is None. The ``figures`` may come from those of a whole batch."""
    figures, start_time = figures or figures_of([found])[0], None if start is None else start.isoformat()
    summary = {
        "format_version": FORMAT_VERSION,
        "name": name,
        "lead": lead,
        "fs": found.fs,
        "units": units,
        "duration_s": round(found.n_samples / found.fs, 3),
        "n_beats": len(found.beats["sample"]),
        "heart_rate_bpm": figures.heart_rate_bpm,
        "rhythm": figures.rhythm,
        "rhythm_probs": figures.rhythm_probs,
        "af_burden": figures.af_burden,
        "beat_counts": figures.beat_counts,
        **figures.waves_ms,
        "usable_fraction": figures.usable_fraction,
    }
    hrv = {name: round(value, 3) if math.isfinite(value) else None for name, value in found.whole_hrv.items()}
    return summary | {
        "warnings": [*warnings, *_warnings(found, figures, summary, start_time)],
        "notice": NOTICE,
        "hrv": hrv | {"n_intervals": int(found.whole_hrv["n_intervals"])},
        **figures.clinical_ms,
        "events": figures.events,
        "findings": worst_events(found, start_time) if len(found.events["kind"]) else [],
        "start_time": start_time,
        **({"predictions": _predictions(found)} if found.prediction_names else {}),
    }


def _describe_hrv(hrv: dict[str, Any]) -> str:
    names = {"sdnn_ms": "SDNN {:.1f} ms", "rmssd_ms": "RMSSD {:.1f} ms", "lf_hf": "LF/HF {:.2f}"}
    known = [text.format(hrv[key]) for key, text in names.items() if hrv[key] is not None]
    return f"{', '.join(known)}, from {hrv['n_intervals']:,} normal intervals" if known else "unknown"


def describe(summary: dict[str, Any]) -> str:
    """The summary as a few lines for a person."""

    def value(key: str, unit: str) -> str:
        return "unknown" if summary[key] is None else f"{summary[key]:.0f} {unit}"

    source = "RR intervals" if summary["lead"] is None else f"lead {summary['lead']}, {summary['fs']:g} Hz"
    counts = ", ".join(f"{label} {count:,}" for label, count in summary["beat_counts"].items() if count)
    burden = f" (AF burden {summary['af_burden']:.0%})" if summary["af_burden"] else ""
    start = f", from {time_of_day(summary['start_time'])}" if summary["start_time"] else ""
    findings = [finding["text"] for finding in summary["findings"]]
    intervals = ", ".join(
        f"{name} {value(key, 'ms')}" for key, name in _INTERVALS.items() if summary[key] is not None
    )
    predicted = summary.get("predictions", {}).items()
    lines = [
        *(("" if number else "Found", text) for number, text in enumerate(findings)),
        ("Recording", f"{summary['name']}: {duration(summary['duration_s'])}, {source}{start}"),
        ("Beats", f"{summary['n_beats']:,}" + (f" ({counts})" if counts else "")),
        ("Heart rate", value("heart_rate_bpm", "bpm")),
        ("Rhythm", f"{summary['rhythm'] or 'unknown'}{burden}"),
        ("Predicted", ", ".join(f"{name} {value:.4g}" for name, value in predicted if value is not None)),
        ("Intervals", intervals),
        ("HRV", _describe_hrv(summary["hrv"])),
        ("Usable", f"{summary['usable_fraction']:.1%}"),
        *(("Warning", warning) for warning in summary["warnings"]),
    ]
    shown = (f"{name:<11} {text}" for name, text in lines if text)
    # Names come from files, and must not steer a terminal.
    return "\n".join(
        ["".join(c if c.isprintable() else "?" for c in line) for line in shown] + [summary["notice"]]
    )
