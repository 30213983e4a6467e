"""Windows or beats of any database as a torch ``Dataset``, read from the disk one at a time."""

import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.data import Dataset

from ecgtorch.core.checks import check_count, check_number, check_rate
from ecgtorch.datasets.database import Database
from ecgtorch.datasets.labelling import OF_BEATS, OF_RECORDS, OF_WINDOWS, record_text, window_texts
from ecgtorch.datasets.opening import named_records, open_database
from ecgtorch.datasets.skipping import Skipped, listed
from ecgtorch.datasets.targets import Targets
from ecgtorch.detect import RPeakDetector
from ecgtorch.errors import ECGError
from ecgtorch.io import Source
from ecgtorch.io.files import one_line
from ecgtorch.io.lead_sets import Leads, has_leads, names_for, pick_leads, read_leads, usual_names
from ecgtorch.models.pipeline.align import across_gaps
from ecgtorch.models.pipeline.classifier import TARGETS
from ecgtorch.signal import Resample
from ecgtorch.spelling import check_choice

_OPEN_RECORDS = 8
_REACH = 12  # samples of the lower rate, which is more than the resampling kernel spans to either side
_DETECTED_AT_ONCE = 1 << 20  # samples
_resampler, _detector = lru_cache(maxsize=16)(Resample), lru_cache(maxsize=4)(RPeakDetector)


class ECGDataset(Dataset[tuple[Tensor, Tensor]]):
    """Examples ``(x, y)`` from a public database, a folder of WFDB records or a CSV file.

    Making it reads headers and annotations. A signal is read only when an example is asked for, and of WFDB, EDF and
    NumPy files only that example's part, so the archive may be far larger than memory.

    ``x`` is float32 in mV, ``(time,)`` for one lead and else ``(leads, time)``, with zeros in gaps and beyond a
    record's ends. ``y`` is a class number, or float32 ``(len(labels),)`` for several labels or for values.

    Args:
        database: As for :func:`open_database`, or what that returns.
        records: Their names, among which DS1 and DS2 may be. By default all.
        unit: ``segment`` for windows, or ``beat``: the reference beats, or the detector's where there are none.
        fs: Signals are resampled to this rate. By default it is that of the first record.
        window_s: The duration of a window. A shorter record gives one, if it fills half of it.
        step_s: From one window's start to the next. By default they do not overlap.
        before_s: A beat's time ahead of its R peak.
        after_s: Its time from the peak on.
        leads: How many, or their names in order. One lead is the best of each record. Four or more are those that
            most records have, and a record without them is skipped. Two or three are those of the first record, and
            for one that lacks them its best and then its others.
        labels_from: As in a config. By default ``aami`` for reference beats, and else the record's label, its
            rhythm annotations or, failing both, nothing: ``y`` is then -1.
        classes: The labels, or each with the annotations that it stands for. Other examples are left out.
        target: ``class``, ``multilabel`` or ``regression``. By default it follows from the labels.
        columns: The columns of a CSV file to take in place of ``label``.
        transform: Applied to each ``x``.
        root: The folder of databases; by default ECGTORCH_DATA.

    Attributes:
        labels: The names of the classes, labels or values.
        target: Which of the three they are.
        y: Every example's target, as an array.
        records: The records that could be read.
        record: Each example's place in ``records``.
        start: Its first sample, at ``fs``.
        skipped: The records that could not be read, each with the reason.

    >>> beats = ECGDataset("simulated", unit="beat", fs=100)
    >>> beats[0][0].shape, beats.labels
    (torch.Size([70]), ('N', 'S', 'V'))
    """

    def __init__(
        self,
        database: Database | str | os.PathLike[str],
        records: Sequence[str] | None = None,
        *,
        unit: str = "segment",
        fs: float | None = None,
        window_s: float = 10.0,
        step_s: float | None = None,
        before_s: float = 0.25,
        after_s: float = 0.45,
        leads: Leads = 1,
        labels_from: str | None = None,
        classes: Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
        target: str = "auto",
        columns: Sequence[str] = (),
        transform: Callable[[Tensor], Tensor] | None = None,
        root: str | os.PathLike[str] | None = None,
    ) -> None:
        check_choice(unit, ("segment", "beat"), f"There is no unit {unit!r}")
        check_choice(target, ("auto", *TARGETS), f"There is no target {target!r}")
        self.database = database if isinstance(database, Database) else open_database(database, root)
        self.unit, self.transform, self.skipped = unit, transform, Skipped()
        self._open: dict[str, tuple[Source, list[int]]] = {}
        names = self.database.records if records is None else named_records(self.database, _many(records))
        first = self._first_readable(names)
        self.fs = first.fs if fs is None else check_rate(fs)
        self._asked: Leads = check_count("leads", leads) if isinstance(leads, int) else _many(leads)
        self.leads = self._asked
        if isinstance(leads, int) and leads > 1:
            usual = usual_names(self.database.readable(names[:: len(names) // 100 + 1]), leads)
            self._asked, self.leads = usual or leads, usual or names_for(first, leads)
        self._before = round(check_number("before_s", before_s, 0) * self.fs) if unit == "beat" else 0
        duration_s = check_number(
            *(("after_s", after_s) if unit == "beat" else ("window_s", window_s)), 1 / self.fs
        )
        self.size = self._before + round(duration_s * self.fs)
        self._step = (
            self.size if step_s is None else round(check_number("step_s", step_s, 1 / self.fs) * self.fs)
        )
        columns = _many(columns)
        kind = self._label_source(labels_from, names, columns)

        placed = {}
        for name in names:
            with self.skipped.on_error(self._title(name)):
                placed[name] = self._examples(name, kind, columns, target)
        self.skipped.review([map(self._title, names)])
        self.records = tuple(placed)
        start, said = (np.concatenate(column) for column in zip(*placed.values(), strict=True))
        record = np.repeat(np.arange(len(placed)), [len(starts) for starts, _ in placed.values()])
        if kind is None:
            self.target, self.labels, y, known = "class", (), np.full(len(said), -1), np.ones(len(said), bool)
        else:
            patterns = _patterns(classes)
            name = "age" if kind == "age" else "value"
            targets = Targets.of(np.unique(said).tolist(), target, patterns, columns, name)
            self.target, self.labels, (y, known) = targets.kind, tuple(targets.labels), targets.encode(said)  # type: ignore[assignment]
            for remark in targets.remarks(np.unique(said).tolist(), "target" if target == "auto" else None):
                print(f"Note: {one_line(remark)}", file=sys.stderr)
        if not known.any():
            raise ECGError(
                f"{self.database.name} gives no example. Its annotations are: {listed(np.unique(said)) or 'none'}. "
                "Check classes, labels_from, and that the records are as long as the window."
            )
        self.y, self.record, self.start = y[known], record[known], start[known]

    def __repr__(self) -> str:
        counts = f"{len(self):,} {self.unit}s of {len(self.records):,} records"
        return f"ECGDataset({self.database.name!r}, {counts}, {self.fs:g} Hz, labels={list(self.labels)})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_open": {}}

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, number: int) -> tuple[Tensor, Tensor]:
        source, leads = self._opened(self.records[self.record[number]])
        resample, start = _resampler(source.fs, self.fs), int(self.start[number])
        up, down = resample.up, resample.down
        reach = 0 if up == down else math.ceil(_REACH * max(up / down, 1))
        block = max(start - reach, 0) // up  # reading from here keeps the samples where a whole pass has them
        stop = math.ceil((start + self.size + reach) * down / up)
        x = torch.from_numpy(read_leads(source, leads, block * down, stop))
        if up != down:
            x = across_gaps(resample, x[None], torch.tensor([x.shape[1]]), up, down)[0]
        early = max(-start, 0)
        x = x[:, start + early - block * up :][:, : self.size - early].nan_to_num()
        x = F.pad(x, (early, self.size - early - x.shape[1])).squeeze(0)
        return (self.transform(x) if self.transform else x), torch.tensor(self.y[number])

    def _title(self, record: str) -> str:
        return f"{self.database.name}/{record}"

    def _first_readable(self, names: Sequence[str]) -> Source:
        for name in names:
            with self.skipped.on_error(self._title(name)):
                return self.database.open(name)
        self.skipped.review([map(self._title, names)])
        raise ECGError("The list of records is empty. Name some, or leave records out.")

    def _opened(self, record: str) -> tuple[Source, list[int]]:
        if record not in self._open:
            source = self.database.open(record)
            wanted = self.leads if has_leads(source, self.leads) else self._asked
            self._open[record] = source, pick_leads(source, wanted, strict=True)[0]
            if len(self._open) > _OPEN_RECORDS:
                del self._open[next(iter(self._open))]
        return self._open[record]

    def _label_source(self, kind: str | None, names: Sequence[str], columns: Sequence[str]) -> str | None:
        suited = (*OF_RECORDS, *(("rhythm", *OF_BEATS) if self.unit == "beat" else OF_WINDOWS))
        if kind is not None:
            check_choice(kind, suited, f"labels_from cannot be {kind!r} for a {self.unit}")
            return kind
        if self.unit == "beat" and not columns and any(map(self.database.has_beats, names)):
            return "aami"
        if columns or self.database.has_labels:
            return "record"
        for name in names:
            with suppress(ECGError):
                if self.database.episodes(name):
                    return "rhythm"
        return None

    def _examples(
        self, record: str, kind: str | None, columns: Sequence[str], target: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where each example of a record starts, and what the database says of it."""
        database, (source, leads) = self.database, self._opened(record)
        length = _resampler(source.fs, self.fs).new_length(source.n_samples)
        if self.unit == "segment":
            start = np.arange(0, max(length - self.size, 0) + (2 * length >= self.size), self._step)
            spans = np.stack([start, np.minimum(start + self.size, length)], 1)
        else:
            if kind in OF_BEATS or database.has_beats(record):
                beats = database.beats(record)
                time_s = beats.sample / beats.fs
            else:
                time_s = _detected(source, source.pick_lead() if len(leads) > 1 else leads[0]) / source.fs
            peak = np.rint(time_s * self.fs).astype(np.int64)
            inside = (peak >= 0) & (peak < length)
            start, spans = peak[inside] - self._before, peak[inside, None] + np.array([0, 1])
            if kind in OF_BEATS:
                return start, (beats.label if kind == "aami" else beats.symbol)[inside]
        if kind in OF_WINDOWS:
            return start, window_texts(database, record, kind, spans / self.fs)
        return start, np.full(
            len(start), "" if kind is None else record_text(database, record, kind, columns, target)
        )


def _many(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(map(str, names))


def _patterns(
    classes: Sequence[str] | Mapping[str, str | Sequence[str]] | None,
) -> dict[str, list[str]] | None:
    if isinstance(classes, Mapping):
        return {str(name): _many(patterns) for name, patterns in classes.items()}
    return None if classes is None else {name: [name] for name in _many(classes)}


def _detected(source: Source, lead: int) -> np.ndarray:
    """The R peaks of one lead, with a bounded part of it in memory."""
    margin, found = round(10 * source.fs), []
    for start in range(0, source.n_samples, _DETECTED_AT_ONCE):
        first, stop = max(start - margin, 0), start + _DETECTED_AT_ONCE
        index, mask = _detector(source.fs)(torch.from_numpy(source.read(lead, first, stop + margin)))
        sample = index[mask].numpy() + first
        found.append(sample[(sample >= start) & (sample < stop)])
    return np.concatenate(found)
