"""The numbers of a summary, for many recordings at once. One by one, they cost a strip a quarter of its analysis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgtorch.analysis.findings import Findings
from ecgtorch.features.hrv.spectrum import LEAST_S
from ecgtorch.models.analyzer.events import EVENT_KINDS

_LEAST_MEASURED = 0.25  # the share of the normal beats that must have an interval for it to get a median


class Figures(NamedTuple):
    """Of one recording. What is undefined is None.

    Attributes:
        heart_rate_bpm: From the intervals that touch nothing unusable.
        rhythm_probs: The mean over the windows, by their duration.
        af_burden: The share of the time between clean beats that lies in episodes of AF.
        waves_ms: The medians ``pr_ms``, ``qrs_ms`` and ``rt_ms`` over the usable beats.
        clinical_ms: The medians ``pq_ms``, ``qt_ms`` and ``qtc_ms``.
        not_ecg: The mean probability over the beats; zero without any.
        longest_gap: The most samples in a row without a beat.
        scattered: How many HRV windows have time enough for a spectrum, but not in one piece.
    """

    heart_rate_bpm: float | None
    rhythm: str | None
    rhythm_probs: dict[str, float]
    af_burden: float | None
    beat_counts: dict[str, int]
    waves_ms: dict[str, float | None]
    clinical_ms: dict[str, float | None]
    usable_fraction: float
    events: dict[str, int]
    not_ecg: float
    longest_gap: int
    scattered: int


class _Joined:
    """One table of all recordings. Its sums, counts and medians have an entry for each recording."""

    def __init__(self, findings: Sequence[Findings], table: str) -> None:
        self._tables = [getattr(one, table) for one in findings]
        self._columns: dict[str, np.ndarray] = {}
        self.sizes = np.array([len(next(iter(columns.values()))) for columns in self._tables])
        self.owner = np.repeat(np.arange(len(findings)), self.sizes)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._columns:
            parts = [columns[name] for columns in self._tables]
            self._columns[name] = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return self._columns[name]

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owner, values, len(self.sizes))

    def counts(
        self, number: np.ndarray, names: Sequence[str], chosen: np.ndarray | slice = slice(None)
    ) -> list[dict[str, int]]:
        cells = np.bincount(
            (self.owner * len(names) + number)[chosen], minlength=len(self.sizes) * len(names)
        )
        return [dict(zip(names, row, strict=True)) for row in cells.reshape(-1, len(names)).tolist()]

    def median(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        values, owner = values[chosen], self.owner[chosen]
        count = np.bincount(owner, minlength=len(self.sizes))
        ordered, first = (
            np.append(values[np.lexsort((values, owner))], values.dtype.type("nan")),
            count.cumsum() - count,
        )
        low, high = (
            ordered[np.where(count > 0, first + place, -1)] for place in ((count - 1) // 2, count // 2)
        )
        return (low + high) / 2


def _rounded(values: np.ndarray, digits: int = 1) -> list[float | None]:
    return [round(value, digits) if math.isfinite(value) else None for value in values.tolist()]


def _by_name(columns: dict[str, np.ndarray]) -> list[dict[str, float | None]]:
    return [
        dict(zip(columns, row, strict=True)) for row in zip(*map(_rounded, columns.values()), strict=True)
    ]


def _waves_ms(beats: _Joined, fs: float) -> dict[str, np.ndarray]:
    ends = {
        "pr_ms": ("p_sample", "sample"),
        "qrs_ms": ("qrs_onset_sample", "qrs_offset_sample"),
        "rt_ms": ("sample", "t_sample"),
    }
    return {
        name: beats.median(
            (beats[last] - beats[first]) * (1000 / fs),
            (beats[first] >= 0) & (beats[last] >= 0) & beats["usable"],
        )
        for name, (first, last) in ends.items()
    }


def _clinical_ms(beats: _Joined, is_labelled_n: np.ndarray) -> dict[str, np.ndarray]:
    """Medians over the usable normal beats; for QTc, over those that also follow a normal beat.

    An interval that few of them have is left out: those few are more likely errors than a fair sample.
    """
    normal = beats["usable"] & (is_labelled_n | beats["nn"])  # a user's model may have no label N
    medians = {}
    for name, chosen in (("pq_ms", normal), ("qt_ms", normal), ("qtc_ms", normal & beats["nn"])):
        known = chosen & np.isfinite(beats[name])
        is_fair = beats.sum(known) >= _LEAST_MEASURED * beats.sum(chosen)
        medians[name] = np.where(is_fair, beats.median(beats[name], known), np.nan)
    return medians


def _af_burden(beats: _Joined) -> np.ndarray:
    follows = np.diff(beats.owner, prepend=-1) == 0
    rr_ms = np.where(beats["clean"] & follows, beats["rr_ms"], 0)
    return beats.sum(rr_ms * (beats["af"] & np.roll(beats["af"], 1))) / beats.sum(rr_ms)


def _longest_gaps(beats: _Joined, lengths: np.ndarray) -> np.ndarray:
    sample, longest = beats["sample"], lengths.copy()
    is_first, is_last = np.diff(beats.owner, prepend=-1) > 0, np.diff(beats.owner, append=len(lengths)) > 0
    longest[beats.owner[is_last]] -= sample[is_last]
    np.maximum.at(longest, beats.owner, np.where(is_first, sample, np.diff(sample, prepend=0)))
    return longest


def _scattered(hrv: _Joined, names: Sequence[str]) -> np.ndarray:
    mean_rr_ms, hf_ms2 = (hrv["values"][:, names.index(name)] for name in ("mean_rr_ms", "hf_ms2"))
    return hrv.sum((hrv["intervals"] * mean_rr_ms >= 1000 * LEAST_S["hf"][True]) & np.isnan(hf_ms2)).astype(
        int
    )


@np.errstate(invalid="ignore", divide="ignore")
def figures_of(findings: Sequence[Findings]) -> list[Figures]:
    """The figures of recordings at one rate and with the same labels."""
    tables = ("beats", "windows", "unusable", "events", "hrv")
    beats, windows, unusable, events, hrv = (_Joined(findings, table) for table in tables)
    first, lengths = findings[0], np.array([one.n_samples for one in findings])
    label, duration = beats["probs"].argmax(1), windows["stop"] - windows["start"]
    rhythms = (
        np.stack([windows.sum(duration * probs) for probs in windows["probs"].T], 1)
        / windows.sum(duration)[:, None]
    )
    shares = [
        {name: round(p, 4) for name, p in zip(first.rhythm_labels, row, strict=True)} if size else {}
        for row, size in zip(rhythms.tolist(), windows.sizes, strict=True)
    ]
    mean_rr_ms = beats.sum(np.where(beats["clean"], beats["rr_ms"], 0)) / beats.sum(beats["clean"])
    columns = (
        _rounded(60_000 / mean_rr_ms),
        [
            first.rhythm_labels[best] if size else None
            for best, size in zip(rhythms.argmax(1), windows.sizes, strict=True)
        ],
        shares,
        _rounded(_af_burden(beats), 4) if "af" in first.rhythm_labels else [None] * len(findings),
        beats.counts(label, first.beat_labels, np.isfinite(beats["probs"][:, 0])),
        _by_name(_waves_ms(beats, first.fs)),
        _by_name(_clinical_ms(beats, (np.array(first.beat_labels) == "N")[label])),
        _rounded(1 - unusable.sum(unusable["stop"] - unusable["start"]) / lengths, 4),
        events.counts(events["kind"], EVENT_KINDS),
        (beats.sum(beats["not_ecg"]) / np.maximum(beats.sizes, 1)).tolist(),
        _longest_gaps(beats, lengths).tolist(),
        _scattered(hrv, first.hrv_names).tolist(),
    )
    return list(map(Figures._make, zip(*columns, strict=True)))
