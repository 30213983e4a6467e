"""The results for one recording as plain columns, which cost little to make by the thousand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.sizes import STRIP_SLOTS
from ecgtorch.models import Analyzer
from ecgtorch.models.analyzer.results import CLINICAL_INTERVALS, MARKS, OUTER_MARKS

Columns = dict[str, np.ndarray]
_LONGEST_STRIP_S = 39.0  # a longer one has two rhythm windows, whose sizes depend on its beats
_PER_BEAT = (
    "beat_sample",
    "beat_probs",
    "beat_usable",
    "beat_nn",
    "beat_not_ecg",
    "beat_overruled",
    "beat_af",
    "beat_clean",
    "beat_class",
    "rr_ms",
    *MARKS,
    *OUTER_MARKS,
    *CLINICAL_INTERVALS,
)


@dataclass(frozen=True)
class Findings:
    """Positions are in the recording's samples.

    Attributes:
        beats: ``sample``, ``probs``, ``rr_ms``, ``usable``, ``nn``, ``not_ecg``, ``af``, ``clean``, ``class`` (the
            number of the shipped label, which the events follow), the
            ``CLINICAL_INTERVALS``, and the ``MARKS`` and ``OUTER_MARKS``, which are -1 where absent.
            Given beats also have ``overruled``: trusted against the detector's doubts.
        windows: ``start``, ``stop`` and ``probs`` of the rhythm windows.
        hrv: ``start``, ``stop``, ``intervals`` and ``values`` of the HRV windows.
        unusable: ``start`` and ``stop`` of each unusable span.
        beatless: ``start``, ``stop``, ``kind`` and ``ceiling`` of the events without counted beats.
        events: The event fields of ``Results``, by their last word.
        whole_hrv: The figures of the whole recording, NaN where undefined.
        predictions: ``start``, ``stop`` and ``values`` of each window or beat, from a multi-label or regression model.
    """

    fs: float
    n_samples: int
    beats: Columns
    windows: Columns
    unusable: Columns
    beatless: Columns
    beat_labels: Sequence[str] = Analyzer.beat_labels
    rhythm_labels: Sequence[str] = Analyzer.rhythm_labels
    hrv: Columns = field(default_factory=dict)
    hrv_names: Sequence[str] = ()
    whole_hrv: dict[str, float] = field(default_factory=dict)
    events: Columns = field(default_factory=dict)
    predictions: Columns = field(default_factory=dict)
    prediction_names: Sequence[str] = ()

    def filled(self, **fields: object) -> "Findings":
        """As ``dataclasses.replace``, in a tenth of its time, which counts for strips."""
        copy = object.__new__(Findings)
        vars(copy).update(vars(self), **fields)
        return copy

    def ceiling_at(self, sample: int) -> float:
        """The ceiling of the pause that goes on at ``sample``; zero outside one."""
        spans = self.beatless
        return float(spans["ceiling"][(spans["start"] <= sample) & (sample < spans["stop"])].max(initial=0))

    def part(self, start: int, stop: int, origin: int) -> "Findings":
        """What lies in samples ``start:stop`` of a chunk, counted in a recording where the chunk is at ``origin``."""

        def cut(columns: Columns, keep: np.ndarray) -> Columns:
            kept = {name: values[keep] for name, values in columns.items()}
            for name in kept.keys() & {"sample", "start", "stop", *MARKS, *OUTER_MARKS}:
                kept[name] = np.where(kept[name] < 0, -1, kept[name] + origin)
            return kept

        def begins_inside(columns: Columns, name: str) -> Columns:
            return cut(columns, (columns[name] >= start) & (columns[name] < stop))

        def clipped(columns: Columns) -> Columns:
            spans = columns | {name: columns[name].clip(start, stop) for name in ("start", "stop")}
            return cut(spans, spans["stop"] > spans["start"])

        return replace(
            self,
            n_samples=stop - start,
            beats=begins_inside(self.beats, "sample"),
            windows=begins_inside(self.windows, "start"),
            unusable=clipped(self.unusable),
            beatless=clipped(self.beatless),
            predictions=self.predictions and begins_inside(self.predictions, "start"),
        )


def is_strip(lengths: Sequence[int], fs: float) -> bool:
    """Whether these recordings are a single one that is short enough to gain from a ``Replay``."""
    return len(lengths) == 1 and lengths[0] < _LONGEST_STRIP_S * fs


def as_arrays(results: Mapping[str, Tensor | np.ndarray]) -> Columns:
    """On the host."""
    return {name: x.detach().cpu().numpy() if isinstance(x, Tensor) else x for name, x in results.items()}


def by_row(columns: Mapping[str, np.ndarray], mask: np.ndarray) -> list[Columns]:
    """For each row of some ``(rows, slots, ...)`` columns, the slots that ``mask`` keeps."""
    return _cut({name: values[mask] for name, values in columns.items()}, mask.sum(1))


def _cut(columns: Columns, sizes: np.ndarray) -> list[Columns]:
    parts = [slice(*ends) for ends in pairwise([0, *sizes.cumsum().tolist()])]
    return [{name: values[part] for name, values in columns.items()} for part in parts]


def _unusable_spans(usable: np.ndarray, cell: float, lengths: Sequence[int]) -> list[Columns]:
    beyond = np.ones((len(usable), 1), bool)
    usable = np.concatenate([beyond, usable, beyond], 1)
    row, place = np.nonzero(usable[:, 1:] != usable[:, :-1])
    edges = np.minimum(np.ceil(place * cell).astype(np.int64), np.asarray(lengths)[row])
    keep = edges[::2] < edges[1::2]
    spans = {"start": edges[::2][keep], "stop": edges[1::2][keep]}
    return _cut(spans, np.bincount(row[::2][keep], minlength=len(usable)))


def split_rows(
    results: Mapping[str, Tensor | np.ndarray], lengths: Sequence[int], analyzer: Analyzer
) -> list[Findings]:
    """One ``Findings`` for each row of what ``Analyzer.find`` gives."""
    r = as_arrays(results)

    def table(prefix: str, *names: str) -> Columns:
        return {name: r[f"{prefix}_{name}"] for name in names}

    order = np.arange(len(lengths))[:, None], r["span_start"].argsort(1, kind="stable")
    spans = {
        name: values[order] for name, values in table("span", "start", "stop", "kind", "ceiling").items()
    }
    predicted = table("predicted", "start", "stop", "values") if analyzer.prediction_names else {}
    rows = zip(
        map(int, lengths),
        by_row({name.removeprefix("beat_"): r[name] for name in _PER_BEAT if name in r}, r["beat_mask"]),
        by_row(table("window", "start", "stop", "probs"), r["window_stop"] > 0),
        _unusable_spans(r["usable"], analyzer.cell, lengths),
        by_row(spans, spans["stop"] > 0),
        by_row(predicted, predicted["stop"] > 0) if predicted else [{} for _ in lengths],
        strict=True,
    )
    fs, names, labels = analyzer.fs, analyzer.prediction_names, (analyzer.beat_labels, analyzer.rhythm_labels)
    return [
        Findings(
            fs, length, beats, windows, unusable, beatless, *labels, predictions=own, prediction_names=names
        )
        for length, beats, windows, unusable, beatless, own in rows
    ]


def covered(start: np.ndarray, stop: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Which samples lie in any of the spans. Both ends count, and spans may overlap."""
    return np.searchsorted(np.sort(start), sample, "right") > np.searchsorted(np.sort(stop), sample)


def merged(spans: Columns, with_next: np.ndarray) -> Columns:
    """``spans``, of which each that has ``with_next`` is made one with the next."""
    at = np.flatnonzero(with_next)
    return {name: np.delete(values, at + (name == "start")) for name, values in spans.items()}


def join(parts: Sequence[Findings]) -> Findings:
    """Successive parts of one recording as one."""

    if len(parts) == 1 and not len(parts[0].beatless["start"]) and len(parts[0].unusable["start"]) < 2:
        return parts[0]

    def stacked(name: str) -> Columns:
        tables = [getattr(part, name) for part in parts]
        return {key: np.concatenate([table[key] for table in tables]) for key in tables[0]}

    def touching(spans: Columns) -> np.ndarray:
        return spans["start"][1:] <= spans["stop"][:-1]

    beats, beatless, unusable = stacked("beats"), stacked("beatless"), stacked("unusable")
    is_one = (np.diff(beatless["kind"]) == 0) & ~np.isin(beatless["start"][1:], beats["sample"])
    return replace(
        parts[0],
        n_samples=sum(part.n_samples for part in parts),
        beats=beats,
        windows=stacked("windows"),
        hrv=stacked("hrv"),
        events=stacked("events"),
        predictions=stacked("predictions"),
        unusable=merged(unusable, touching(unusable)),
        beatless=merged(beatless, is_one & touching(beatless)),
    )


def as_rows(tables: Sequence[Columns], name: str) -> Tensor:
    """One column of several recordings as the rows of a tensor, with zeros after each and at least one slot."""
    columns = [table[name] for table in tables]
    if len(columns) == 1:
        (column,) = columns
        rows = np.zeros(
            (1, next((size for size in STRIP_SLOTS if size >= len(column)), len(column))), column.dtype
        )
        rows[0, : len(column)] = column
        return torch.from_numpy(rows)
    sizes = np.fromiter(map(len, columns), int)
    rows = np.zeros((len(tables), max(sizes.max(), 1)), columns[0].dtype)
    rows[np.arange(rows.shape[1]) < sizes[:, None]] = np.concatenate(columns)
    return torch.from_numpy(rows)
