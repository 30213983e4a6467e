"""The worst event of each kind, with the most serious first."""

from typing import Any

import numpy as np

from ecgtorch.analysis.findings import Findings
from ecgtorch.models.analyzer.events import EVENT_KINDS, SUSTAINED_S
from ecgtorch.wording import EVENT_NAMES, duration, moment

_LONG_PAUSE_S = 3.0
_ASYSTOLE_S = 6.0


def _rank(kind: str, seconds: float) -> float:
    """The place in ``EVENT_KINDS``, except that a long pause comes before a short run, and a short one after AF."""
    if kind == "vt" and seconds >= SUSTAINED_S:
        return 0.3
    if kind == "pause" and not _LONG_PAUSE_S <= seconds < _ASYSTOLE_S:
        return 0.6 if seconds >= _ASYSTOLE_S else EVENT_KINDS.index("af") + 0.5
    return EVENT_KINDS.index(kind)


def _text(kind: str, count: int, worst: dict[str, Any], start_time: str | None) -> str:
    seconds, beats, rate = worst["end_s"] - worst["start_s"], worst["n_beats"], worst["heart_rate_bpm"]
    length = f"{beats} beats" if beats and seconds < SUSTAINED_S and kind != "af" else duration(seconds)
    pace = "" if rate is None or kind in ("couplet", "bigeminy", "trigeminy") else f" at {rate:.0f} bpm"
    which = {"couplet": "the first", "bradycardia": "the slowest", "tachycardia": "the fastest"}.get(
        kind, "the longest"
    )
    times = "" if count == 1 else f"{count:,} times, {which} "
    about = "once, " * (count == 1) if kind == "couplet" else f"{length}{pace} "
    return f"{EVENT_NAMES[kind]}: {times}{about}from {moment(worst['start_s'], start_time)}"


def worst_events(found: Findings, start_time: str | None) -> list[dict[str, Any]]:
    """For each kind that occurs: its count, its worst event, whether that is serious, and its text."""
    events, ranked = found.events, []
    for number in np.unique(events["kind"]):
        kind, rows = EVENT_KINDS[number], np.flatnonzero(events["kind"] == number)
        badness = {
            "couplet": -events["start"],
            "bradycardia": -events["rate_bpm"],
            "tachycardia": events["rate_bpm"],
        }
        row = rows[badness.get(kind, events["stop"] - events["start"])[rows].argmax()]
        rate = float(events["rate_bpm"][row])
        worst: dict[str, Any] = {
            "start_s": round(int(events["start"][row]) / found.fs, 3),
            "end_s": round(int(events["stop"][row]) / found.fs, 3),
            "n_beats": int(events["beats"][row]),
            "heart_rate_bpm": round(rate, 1) if np.isfinite(rate) else None,
        }
        ranked.append(
            {
                "kind": kind,
                "count": len(rows),
                **worst,
                "serious": _rank(kind, worst["end_s"] - worst["start_s"]) < EVENT_KINDS.index("af"),
                "text": _text(kind, len(rows), worst, start_time),
            }
        )
    return sorted(ranked, key=lambda event: _rank(event["kind"], event["end_s"] - event["start_s"]))
