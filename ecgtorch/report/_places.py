"""Which stretches and beats of a recording are worth showing."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ecgtorch.report import _series as series
from ecgtorch.report._contract import Reportable
from ecgtorch.report._labels import beat_styles, rhythm_styles, unusual
from ecgtorch.wording import duration

_MOST_STRIPS, _MOST_BEATS, _MOST_CANDIDATES, _FINALISTS = 5, 6, 20_000, 16
_RUNS_OF = {"V": ("vt", "ventricular_run"), "S": ("svt",)}
_SURE, _LEAST_RUN, _MOST_KINDS = 0.8, 3, 4


class Place(NamedTuple):
    """Where a strip begins, and why it is shown."""

    title: str
    start_s: float


def _starts(analysis: Reportable, seconds: float, most: float = math.inf) -> np.ndarray:
    last = max(math.floor(analysis.summary["duration_s"] - seconds), 0)
    return np.arange(0.0, last + 1, max(math.ceil(last / most), 1))


def _untidiness(analysis: Reportable, start_s: float, seconds: float) -> float:
    """Baseline wander and noise, as a share of the signal's swing."""
    values = analysis.signal(start_s, start_s + seconds)[1].astype(np.float64)
    if not np.isfinite(values).all() or not (swing := np.ptp(values)):
        return 1.0
    baseline = [np.median(part) for part in np.array_split(values, max(round(seconds / 2), 1))]
    return float((np.ptp(baseline) + 20 * np.percentile(np.abs(np.diff(values, 2)), 75)) / swing)


def showcase(analysis: Reportable, seconds: float, rows: int = 1) -> float:
    """The start of a clean, steady stretch that has as many kinds of surely labelled beat as can be had."""
    beats, start = analysis.beats, _starts(analysis, seconds, _MOST_CANDIDATES)
    time, sure = series.column(beats, "time_s"), series.confidence(beats)

    def total(values: np.ndarray, inset_s: float = 0.0) -> np.ndarray:
        return series.sum_within(time, values, start + inset_s, start + seconds - inset_s)

    count = total(np.ones(len(beats)))
    score = (count > 0) + total(sure + beats["p_sample"].notna().to_numpy() / 4) / np.maximum(count, 1)
    for label in list(beat_styles(beats))[: _MOST_KINDS + 1]:
        score += 0.6 * (total(series.has_label(beats, label) & (sure >= _SURE), 0.6) > 0)
    for edge in (start + row * seconds / rows for row in range(rows + 1)):  # no beat should be cut in two
        score -= 0.3 * series.sum_within(time, np.ones(len(time)), edge - 0.12, edge + 0.12)
    spoiled = series.time_within(analysis.unusable, start - 1, start + seconds + 1) / seconds
    score -= 3 * (spoiled > 0) + 10 * spoiled
    score -= (
        10
        * series.time_within(series.of_kind(analysis.events, "vf", "vt", "pause"), start, start + seconds)
        / seconds
    )
    # Only the best stretch of each part of the recording is read and judged by its signal.
    parts = np.array_split(np.arange(len(start)), min(_FINALISTS, len(start)))
    finalists = [part[score[part].argmax()] for part in parts]
    best = max(finalists, key=lambda at: score[at] - 2 * _untidiness(analysis, start[at], seconds))
    return float(start[best])


def lead_place(analysis: Reportable, seconds: float, rows: int = 1) -> float:
    """The start of the one stretch that stands for a recording: its most serious event, or else a clear one."""
    for finding in analysis.summary["findings"][:1]:
        if finding["serious"]:
            last = max(analysis.summary["duration_s"] - seconds, 0)
            return float(np.clip(event_start(finding, seconds / rows), 0, last))
    return showcase(analysis, seconds, rows)


def rate_extremes(analysis: Reportable, seconds: float) -> list[tuple[float, float]]:
    """The rate and start of the slowest and of the fastest wholly usable stretch, if there is one."""
    start = _starts(analysis, seconds)
    rate = series.rate_within(analysis, start, start + seconds)
    for spans in (analysis.unusable, series.of_kind(analysis.events, "vf")):
        rate[series.time_within(spans, start, start + seconds) > 0] = np.nan
    if np.isnan(rate).all():
        return []
    return [(float(rate[at]), float(start[at])) for at in (np.nanargmin(rate), np.nanargmax(rate))]


def event_start(finding: dict[str, Any], seconds: float) -> float:
    """Where a strip of an event begins: around all of it, else at its onset, or for a slow change in its middle."""
    start, end = finding["start_s"], finding["end_s"]
    is_whole = end - start < seconds - 0.5 or finding["kind"] in ("af", "bradycardia", "tachycardia")
    return (start + end - seconds) / 2 if is_whole else start - 2


def _stretches(analysis: Reportable, seconds: float) -> Iterator[Place]:
    """The most telling first."""
    beats, episodes = analysis.beats, analysis.rhythm
    for finding in analysis.summary["findings"]:
        yield Place(finding["text"].rpartition(" from ")[0], event_start(finding, seconds))
    yield Place("A clear stretch" if len(beats) else "The signal", showcase(analysis, seconds))
    for word, (rate, start) in zip(("Slowest", "Fastest"), rate_extremes(analysis, seconds), strict=False):
        yield Place(f"{word} {seconds:g} s: {rate:.0f} bpm", start)
    for label, style in unusual(rhythm_styles(episodes), _MOST_KINDS):
        if label != "noisy" and not analysis.summary["events"].get(label):
            spans = episodes[series.has_label(episodes, label)][["start_s", "end_s"]].to_numpy()
            start, end = spans[np.diff(spans).argmax()]
            title = f"{style.name}: in the longest episode, of {duration(end - start)}"
            yield Place(title, (start + end - seconds) / 2)
    for label, style in unusual(beat_styles(beats), _MOST_KINDS):
        member = series.has_label(beats, label) & beats["usable"].to_numpy(bool)
        first, stop = np.flatnonzero(np.diff(member, prepend=False, append=False)).reshape(-1, 2).T
        is_event = any(analysis.summary["events"][kind] for kind in _RUNS_OF.get(label, ()))
        if (longest := (stop - first).max(initial=0)) >= _LEAST_RUN and not is_event:
            begins = beats["time_s"].iloc[first[(stop - first).argmax()]]
            yield Place(f"{style.name}: the longest run, of {longest:,} beats", begins - 1.5)


def strip_places(analysis: Reportable, seconds: float) -> list[Place]:
    """All of a recording of about a minute or less; of a longer one, the stretches that say the most."""
    length = analysis.summary["duration_s"]
    if length <= 9 * seconds:
        return [Place("", row * seconds) for row in range(math.ceil(length / seconds - 0.01))]
    chosen = list(_stretches(analysis, seconds))[: len(analysis.summary["findings"]) + _MOST_STRIPS]
    if len(spans := analysis.unusable[["start_s", "end_s"]].to_numpy()):
        start, end = spans[np.diff(spans).argmax()]
        chosen.append(Place(f"The longest unusable span, of {duration(end - start)}", start - 2))
    places: dict[float, str] = {}
    for title, start in chosen:
        start = float(np.clip(round(start, 1), 0, length - seconds))
        places[start] = f"{places[start]}. {title}" if start in places else title
    return [Place(title, start) for start, title in places.items()]


def _showable(analysis: Reportable) -> np.ndarray:
    """Usable beats with clean signal on both sides, or failing those, all."""
    time = series.column(analysis.beats, "time_s")
    good = analysis.beats["usable"].to_numpy(bool) & (time > 1) & (time < analysis.summary["duration_s"] - 1)
    good &= series.time_within(analysis.unusable, time - 1, time + 1) == 0
    return good if good.any() else ~good


def typical_beat(analysis: Reportable) -> int:
    """The row of a surely labelled beat of the commonest kind, with intervals near the medians."""
    beats = analysis.beats
    pool = _showable(analysis)
    if beats["label"][pool].notna().any():
        usual = series.has_label(beats, beats["label"][pool].value_counts().index[0])
        among_its_kind = pool & usual & np.roll(usual, 1) & np.roll(usual, -1)
        pool = among_its_kind if among_its_kind.any() else pool & usual
    timing = beats[["rr_ms", "pr_ms", "qrs_ms", "rt_ms"]].assign(next_ms=beats["rr_ms"].shift(-1))[pool]
    distance = (timing / timing.median() - 1).abs().fillna(0.5).sum(axis=1).to_numpy()
    return int(np.flatnonzero(pool)[(distance - series.confidence(beats)[pool]).argmin()])


def notable_beats(analysis: Reportable) -> dict[int, str]:
    """Rows of ``analysis.beats``, each with the reason for showing it."""
    beats, rr_ms = analysis.beats, series.clean_intervals(analysis)
    if not len(beats):
        return {}
    sure, showable = series.confidence(beats), _showable(analysis)
    chosen = [(typical_beat(analysis), "Typical beat")] if analysis.has_signal else []
    for label, style in unusual(beat_styles(beats), _MOST_KINDS):
        merit = np.where(series.has_label(beats, label), sure + showable, -1)
        chosen.append((int(merit.argmax()), style.name))
    if np.isfinite(rr_ms).any():
        chosen.append((int(np.nanargmax(rr_ms)), "Longest interval"))
        chosen.append((int(np.nanargmin(rr_ms)), "Shortest interval"))
    if (doubt := np.where(showable & (sure > 0), sure, 1)).min() < _SURE:
        chosen.append((int(doubt.argmin()), "Least certain label"))
    reasons: dict[int, str] = {}
    for row, reason in chosen:
        reasons[row] = f"{reasons[row]}; {reason[:1].lower()}{reason[1:]}" if row in reasons else reason
    return dict(list(reasons.items())[:_MOST_BEATS])
