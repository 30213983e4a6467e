"""The page's tables of events, as plain text."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgtorch.models.analyzer.events import PAUSE_S
from ecgtorch.models.analyzer.rhythm_net import RHYTHM_LABELS, WINDOW_S
from ecgtorch.report._contract import Reportable
from ecgtorch.report._labels import EVENT_STYLES, LabelStyle
from ecgtorch.report._places import rate_extremes
from ecgtorch.report._series import column, has_label, of_kind, rate_within, sum_within, time_within
from ecgtorch.report._words import MISSING, number, percent, when
from ecgtorch.wording import duration, seconds_of_day

_MOST_EPISODES, _MOST_PERIODS = 30, 50
_ALARMING = ("vf", "vt", "pause")


class Headline(NamedTuple):
    """One line of the findings."""

    name: str
    rest: str
    serious: bool


def headlines(analysis: Reportable) -> list[Headline]:
    """The summary's findings, with the most serious first."""
    parts = [
        (finding["text"].partition(": "), finding["serious"]) for finding in analysis.summary["findings"]
    ]
    return [Headline(name, rest, serious) for (name, _, rest), serious in parts]


def extreme_rows(analysis: Reportable, seconds: float) -> list[tuple[str, str, str]]:
    """The slowest and the fastest stretch, the longest pause, and any longer unusable span, with their times."""
    rows = [
        (f"{word} {seconds:g} s", number(rate, 0, "bpm"), when(analysis, start))
        for word, (rate, start) in zip(("Slowest", "Fastest"), rate_extremes(analysis, seconds), strict=False)
    ]
    pauses = of_kind(analysis.events, "pause")
    longest = 0.0 if len(pauses) else PAUSE_S
    if rows and not len(pauses):
        rows.append(("Longest pause", "none seen", ""))
    for title, spans in (
        ("Longest pause", pauses),
        ("Longest unusable span, which may hide a pause", analysis.unusable),
    ):
        seconds = column(spans, "end_s") - column(spans, "start_s")
        if seconds.max(initial=0) > longest:
            longest = seconds.max()
            rows.append((title, duration(longest), when(analysis, spans["start_s"].iloc[seconds.argmax()])))
    return rows


def episode_rows(analysis: Reportable) -> list[tuple[LabelStyle, str, str, str, str]]:
    """In order of time, the longest few events of each kind but couplets: start, length, beats and rate."""
    events = analysis.events[analysis.events["kind"] != "couplet"]
    events = events.assign(seconds=events["end_s"] - events["start_s"])
    place = events.groupby("kind")["seconds"].rank(method="first", ascending=False)
    place = place / np.where(events["kind"].isin(_ALARMING), 3, 1)
    shown = events.loc[place.nsmallest(_MOST_EPISODES).index].sort_index()
    return [
        (EVENT_STYLES[kind], when(analysis, start), duration(seconds), number(beats or None), number(rate))
        for kind, start, _, beats, rate, seconds in shown.itertuples(index=False)
    ]


def other_reasons(analysis: Reportable) -> list[tuple[str, str]]:
    """What the time labelled ``other`` holds, in shares. Each half minute counts for the first that applies."""
    episodes, beats = analysis.rhythm[has_label(analysis.rhythm, "other")], analysis.beats
    if not len(episodes) or tuple(analysis.summary["rhythm_probs"]) != RHYTHM_LABELS:
        return []
    edges = [
        np.linspace(a, b, max(round((b - a) / WINDOW_S), 1) + 1)
        for a, b in episodes[["start_s", "end_s"]].to_numpy()
    ]
    start, end = np.concatenate([at[:-1] for at in edges]), np.concatenate([at[1:] for at in edges])

    def count(flag: np.ndarray) -> np.ndarray:
        return sum_within(column(beats, "time_s"), flag & beats["usable"].to_numpy(bool), start, end)

    rate, half = rate_within(analysis, start, end), count(np.ones(len(beats), bool)) / 2
    reasons = {
        "a listed event": time_within(analysis.events, start, end) > 0,
        "ectopic or paced beats": count(beats["label"].isin(list("SVFQ")).to_numpy(bool)) > 0,
        "a rate under 60": rate < 60,
        "a rate over 100": rate > 100,
        "wide complexes": count(column(beats, "qrs_ms") >= 120) > half,
        "a long PQ interval": count(column(beats, "pq_ms") > 200) > half,
        "nothing that this report can name": end > start,
    }
    seconds = np.bincount(np.argmax(list(reasons.values()), 0), end - start, len(reasons))
    shares = np.round(seconds / seconds.sum(), 2)
    return [(percent(share), reason) for reason, share in zip(reasons, shares, strict=True) if share]


def period_table(analysis: Reportable) -> pd.DataFrame | None:
    """A row for each hour of the clock, or for longer periods if there would be too many; None for under two."""
    length, events, beats = analysis.summary["duration_s"], analysis.events, analysis.beats
    if length < 5400:
        return None
    period = next((3600 * h for h in (1, 2, 6, 24) if length / 3600 / h < _MOST_PERIODS), 0)
    period = period or 86_400 * math.ceil(length / 86_400 / _MOST_PERIODS)
    origin = seconds_of_day(analysis.summary["start_time"]) % period
    edges = np.unique(np.r_[np.arange(0, length + origin, period) - origin, length].clip(0, length))
    edges = np.delete(edges, -2) if edges[-1] - edges[-2] < 60 else edges
    start, end, time = edges[:-1], edges[1:], column(beats, "time_s")

    minutes = np.arange(0, length - 59, 60)
    by_minute = pd.Series(rate_within(analysis, minutes, minutes + 60)).groupby(
        np.searchsorted(end, minutes + 30)
    )
    lowest, highest = (rates.reindex(range(len(start))) for rates in (by_minute.min(), by_minute.max()))
    usable = 1 - time_within(analysis.unusable, start, end) / (end - start)
    table = {
        "From": [when(analysis, seconds) for seconds in start],
        "Usable": [percent(round(share, 2)) for share in usable],
        "Mean bpm": map(number, rate_within(analysis, start, end, least=0.05)),
        "Slowest minute": map(number, lowest),
        "Fastest minute": map(number, highest),
    }
    counts = {f"{label} beats": (time, has_label(beats, label) & beats["usable"]) for label in "SV"}
    for name, kinds in {
        "Couplets": ["couplet"],
        "V runs": ["vt", "ventricular_run"],
        "VF": ["vf"],
        "SVT": ["svt"],
        "Pauses": ["pause"],
    }.items():
        counts[name] = column(events, "start_s"), events["kind"].isin(kinds)
    for name, (at, counted) in counts.items():
        if counted.any():
            table[name] = [
                number(n) if n else MISSING for n in sum_within(at, counted.to_numpy(bool), start, end)
            ]
    if len(af := of_kind(events, "af")):
        shares = time_within(af, start, end) / (end - start)
        table["In AF"] = [
            percent(round(share, 2)) if share >= 0.005 else "<1%" if share else MISSING for share in shares
        ]
    return pd.DataFrame({name: list(cells) for name, cells in table.items()})
