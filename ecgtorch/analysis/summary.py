"""One recording in a few numbers and sentences."""

import math
from collections.abc import Sequence
from datetime import time
from typing import Any

import numpy as np

from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.ranking import worst_events
from ecgtorch.detect.quality import LONGEST_PAUSE_S
from ecgtorch.features.hrv.module import SCATTERED
from ecgtorch.features.hrv.spectrum import LEAST_S
from ecgtorch.models import Model
from ecgtorch.models.analyzer.events import EVENT_KINDS
from ecgtorch.wording import duration, moment, time_of_day

FORMAT_VERSION = 1
NOTICE = "Research software, not a medical device."
_INTERVALS = {"pq_ms": "PQ", "qrs_ms": "QRS", "qt_ms": "QT", "qtc_ms": "QTc"}
_PLAUSIBLE_BPM = (40, 180)
_LEAST_MEASURED = 0.25  # the share of the normal beats that must have an interval for it to get a median


def _rounded(values: np.ndarray, digits: int = 1) -> float | None:
    return round(float(np.median(values)), digits) if len(values) else None


def overall_rhythm(found: Findings) -> tuple[str | None, dict[str, float]]:
    """The overall label and its probabilities."""
    probs, length = found.windows["probs"], found.windows["stop"] - found.windows["start"]
    if not len(probs):
        return None, {}
    mean = length @ probs / length.sum()
    shares = {name: round(p, 4) for name, p in zip(found.rhythm_labels, mean.tolist(), strict=True)}
    return found.rhythm_labels[mean.argmax()], shares


def _predictions(found: Findings) -> dict[str, float | None]:
    """The mean of each probability or value, over windows by their duration or over beats."""
    values, length = found.predictions["values"], found.predictions["stop"] - found.predictions["start"]
    mean = (
        length @ values.astype(np.float64) / length.sum() if len(length) else np.full(values.shape[1], np.nan)
    )
    rounded = (float(f"{value:.6g}") if math.isfinite(value) else None for value in mean)
    return dict(zip(found.prediction_names, rounded, strict=True))


def _af_burden(found: Findings) -> float | None:
    """The share of the time between clean beats that lies in episodes of AF."""
    beats = found.beats
    rr_ms = np.where(beats["clean"], beats["rr_ms"], 0)[1:].astype(np.float64)
    if "af" not in found.rhythm_labels or not rr_ms.any():
        return None
    return round(float(rr_ms[beats["af"][1:] & beats["af"][:-1]].sum() / rr_ms.sum()), 4)


def not_ecg_probability(found: Findings) -> float:
    """The mean over the beats; zero without any."""
    return float(found.beats["not_ecg"].mean()) if len(found.beats["not_ecg"]) else 0.0


def _heart_rate(found: Findings) -> float | None:
    """From the intervals that touch nothing unusable."""
    rr_ms = found.beats["rr_ms"][found.beats["clean"]]
    return round(60_000 / float(rr_ms.mean(dtype=np.float64)), 1) if len(rr_ms) else None


def _clinical_intervals(found: Findings) -> dict[str, float | None]:
    """Medians over the usable normal beats; for QTc, over those that also follow a normal beat.

    An interval that few of them have is left out: those few are more likely errors than a fair sample.
    """
    beats = found.beats
    label = np.array(found.beat_labels)[beats["probs"].argmax(1)]
    normal = beats["usable"] & ((label == "N") | beats["nn"])  # a user's model may have no label N
    medians = {}
    for name, chosen in (("pq_ms", normal), ("qt_ms", normal), ("qtc_ms", normal & beats["nn"])):
        known = beats[name][chosen & np.isfinite(beats[name])]
        medians[name] = _rounded(known) if len(known) >= _LEAST_MEASURED * chosen.sum() else None
    return medians


def _hrv_warnings(found: Findings) -> list[str]:
    hrv = dict(zip(found.hrv_names, found.hrv["values"].T, strict=True))
    has_time = found.hrv["intervals"] * hrv["mean_rr_ms"] >= 1000 * LEAST_S["hf"][True]
    if scattered := int((has_time & np.isnan(hrv["hf_ms2"])).sum()):
        return [f"{SCATTERED} in {scattered:,} of {len(has_time):,} HRV windows."]
    return []


def _unseen(found: Findings) -> np.ndarray:
    """Start and stop of the long stretches that hold neither a beat nor an event without beats."""
    sample, spans = found.beats["sample"], found.beatless
    start, stop = (
        np.sort(np.r_[0, sample, spans["stop"]]),
        np.sort(np.r_[sample, spans["start"], found.n_samples]),
    )
    return np.c_[start, stop][stop - start > LONGEST_PAUSE_S * found.fs]


def _warnings(found: Findings, summary: dict[str, Any], start_time: str | None) -> list[str]:
    said, rate, rr_ms = [], summary["heart_rate_bpm"], found.beats["rr_ms"]
    if not_ecg_probability(found) > 0.5:
        said.append(
            "This signal is probably not an ECG, but a pulse, pressure or breathing wave. Its labels, waves, "
            "events and rhythm then mean nothing. Check the channel, and choose another with lead= (--lead)."
        )
    is_ventricular = np.isin(found.events["kind"], [EVENT_KINDS.index("vf"), EVENT_KINDS.index("vt")]).any()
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
    has_pause = EVENT_KINDS.index("pause") in found.events["kind"]  # which says nothing of the sampling rate
    if (rate is None or has_pause) and summary["rhythm"] != "noisy" and np.isfinite(rr_ms).any():
        rate = 60_000 / np.nanmedian(rr_ms)
    if rate is not None and not is_ventricular and not _PLAUSIBLE_BPM[0] <= rate <= _PLAUSIBLE_BPM[1]:
        said.append(f"A heart rate of {rate:.0f} bpm is implausible or extreme. Check the sampling rate.")
    if summary["n_beats"] and summary["usable_fraction"] < 0.9:
        share = 1 - summary["usable_fraction"]
        said.append(f"{share:.0%} of the recording is unusable, and is left out of the rhythm and HRV.")
    if len(stretches := _unseen(found)) and summary["n_beats"]:
        start, stop = stretches[np.diff(stretches).argmax()] / found.fs
        said.append(
            f"Unusable stretches of over {LONGEST_PAUSE_S:g} s without a beat: {len(stretches):,}, the longest "
            f"{duration(stop - start)} from {moment(start, start_time)}. They may be lost signal, or true pauses."
        )
    if overruled := int(np.sum(found.beats.get("overruled", 0))):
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
    return said + _hrv_warnings(found)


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
) -> dict[str, Any]:
    """The JSON-ready summary. What is undefined is None."""
    beats, spans = found.beats, found.unusable
    sample, ms = beats["sample"], 1000 / found.fs
    labelled = np.isfinite(beats["probs"][:, 0])
    label = beats["probs"].argmax(1)
    counts = np.bincount(label[labelled], minlength=len(found.beat_labels))

    def median_ms(first: str, last: str) -> float | None:
        both = (beats[first] >= 0) & (beats[last] >= 0) & beats["usable"]
        return _rounded((beats[last] - beats[first])[both] * ms)

    start_time = None if start is None else start.isoformat()
    rhythm, rhythm_probs = overall_rhythm(found)
    summary = {
        "format_version": FORMAT_VERSION,
        "name": name,
        "lead": lead,
        "fs": found.fs,
        "units": units,
        "duration_s": round(found.n_samples / found.fs, 3),
        "n_beats": len(sample),
        "heart_rate_bpm": _heart_rate(found),
        "rhythm": rhythm,
        "rhythm_probs": rhythm_probs,
        "af_burden": _af_burden(found),
        "beat_counts": dict(zip(found.beat_labels, counts.tolist(), strict=True)),
        "pr_ms": median_ms("p_sample", "sample"),
        "qrs_ms": median_ms("qrs_onset_sample", "qrs_offset_sample"),
        "rt_ms": median_ms("sample", "t_sample"),
        "usable_fraction": round(1 - int((spans["stop"] - spans["start"]).sum()) / found.n_samples, 4),
    }
    hrv = {name: round(value, 3) if math.isfinite(value) else None for name, value in found.whole_hrv.items()}
    return summary | {
        "warnings": [*warnings, *_warnings(found, summary, start_time)],
        "notice": NOTICE,
        "hrv": hrv | {"n_intervals": int(found.whole_hrv["n_intervals"])},
        **_clinical_intervals(found),
        "events": dict(
            zip(
                EVENT_KINDS,
                np.bincount(found.events["kind"], minlength=len(EVENT_KINDS)).tolist(),
                strict=True,
            )
        ),
        "findings": worst_events(found, start_time),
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
