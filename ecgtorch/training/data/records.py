"""Which records a config means, and how each is read."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from ecgtorch.datasets import Database, open_database
from ecgtorch.datasets.opening import named_records, subset
from ecgtorch.datasets.skipping import Skipped
from ecgtorch.errors import ECGError
from ecgtorch.io import Source
from ecgtorch.io.files import one_line
from ecgtorch.io.lead_sets import Leads, has_leads, names_for, pick_leads, read_leads, usual_names
from ecgtorch.signal import Resample
from ecgtorch.spelling import lead_key
from ecgtorch.training.config.schema import SourceConfig

_WARNED: WeakKeyDictionary[Database, set[str]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class AnnotatedRecord:
    """One record, and how its source wants it read."""

    database: Database
    name: str
    source: SourceConfig
    noise: Database | None = None

    def __str__(self) -> str:
        return f"{self.database.name}/{self.name}"

    @cached_property
    def patient(self) -> str:
        return self.database.patient(self.name)

    @property
    def duration_s(self) -> float:
        """How much of the record is used; infinite for all of it."""
        return self.source.duration_s or math.inf

    def renamed(self, texts: np.ndarray) -> np.ndarray:
        """Annotations under the names that its source gives them, each of several labels on its own."""
        if not (names := self.source.rename):
            return texts
        unique, position = np.unique(texts, return_inverse=True)
        new = [
            ";".join(names.get(part.strip(), part) for part in text.split(";")) for text in unique.tolist()
        ]
        return np.array(new, str)[position]

    def outside_flutter(self, sample: np.ndarray, ratio: float = 1) -> np.ndarray:
        """False inside ventricular flutter, which has no beats to find, at ``ratio`` times the record's rate."""
        outside = np.ones(len(sample), bool)
        for start, stop, rhythm in self.database.episodes(self.name):
            if rhythm == "VFL":
                outside &= (sample < int(start * ratio)) | (sample >= int(stop * ratio))
        return outside

    @cached_property
    def fingerprint(self) -> str:
        """Changes when :meth:`signal` or the annotations would."""
        source, own = self.source, self.database.fingerprint(self.name)
        noise = source.noise and self.noise and self.noise.fingerprint(source.noise.record)
        return repr((own, source.lead, source.duration_s, source.noise, noise))

    def signal(self, leads: Leads) -> tuple[np.ndarray, float]:
        """``(leads, time)`` and its rate: the leads that its source names, or else those that a model takes."""
        source = self.database.open(self.name)
        if source.units != "mV":
            _warn_once(self.database, f"{self} is not in mV, so features of amplitude will be off.", "units")
        seconds = self.source.duration_s
        stop = None if seconds is None else max(round(seconds * source.fs), 1)
        x = read_leads(source, self.leads(source, leads), 0, stop)
        return self._with_noise(torch.from_numpy(x), source.fs).numpy(), source.fs

    def leads(self, source: Source, wanted: Leads) -> list[int]:
        """The channels of this record's opened ``source`` that stand for the ``wanted`` leads."""
        if not self.source.lead:
            chosen, assumed = pick_leads(source, wanted)
            for text in assumed:
                _warn_once(self.database, f"In {self}: {text}", "leads")
            return chosen
        count = wanted if isinstance(wanted, int) else len(wanted)
        if len(self.source.lead) != count:
            raise ECGError(
                f"{self} gives {len(self.source.lead)} lead(s), not {count}. Correct lead or frontend.leads."
            )
        return [source.pick_lead(lead) for lead in self.source.lead]

    def _with_noise(self, x: Tensor, fs: float) -> Tensor:
        """The noise is repeated as needed, from a place that depends on the record's name."""
        if not (wanted := self.source.noise) or not self.noise:
            return x
        recording = self.noise.read(wanted.record)
        first, last = (share * recording.n_samples for share in wanted.part)
        noise = recording.signal[0, int(first) : int(last) + 1].nan_to_num()
        noise = noise if recording.fs == fs else Resample(recording.fs, fs)(noise)
        offsets = np.random.default_rng(list(self.name.encode())).integers(len(noise), size=(len(x), 1))
        noise = noise[(torch.arange(x.shape[1]) + torch.from_numpy(offsets)) % len(noise)]
        noise = noise - noise.mean(1, keepdim=True)
        power = (x - x.nanmean(1, keepdim=True)).square().nanmean(1, keepdim=True)
        gain = power / 10 ** (wanted.snr_db / 10) / noise.square().mean(1, keepdim=True).clamp(min=1e-20)
        return x + noise * gain.sqrt()


def _warn_once(database: Database, text: str, topic: str) -> None:
    if topic not in (warned := _WARNED.setdefault(database, set())):
        warned.add(topic)
        print(f"Warning: {one_line(text)} Other records of {database.name} may be alike.", file=sys.stderr)


def usable(
    records: Sequence[AnnotatedRecord], check: Callable[[AnnotatedRecord], object], skipped: Skipped
) -> list[AnnotatedRecord]:
    """The records for which ``check`` raises no ECGError. The others are listed in ``skipped``."""
    for record in records:
        with skipped.on_error(record):
            check(record)
    return [record for record in records if str(record) not in skipped]


def by_database(records: Iterable[AnnotatedRecord]) -> list[list[AnnotatedRecord]]:
    """The records of each database, in order."""
    groups: dict[str, list[AnnotatedRecord]] = {}
    for record in records:
        groups.setdefault(record.database.name, []).append(record)
    return list(groups.values())


def shared_lead_names(records: Sequence[AnnotatedRecord], count: int) -> list[str] | None:
    """The names under which a model of ``count`` leads can find them again, if all records agree on those."""
    if count == 1 and not all(record.source.lead for record in records):
        return None  # each record gives its best lead
    if not any(record.source.lead for record in records):
        sample = records[:: len(records) // 100 + 1]
        if usual := usual_names((s for r in sample for s in r.database.readable([r.name])), count):
            return usual
    names: list[str] | None = None
    for record in records:
        with suppress(ECGError):  # such a record is skipped when its signal is read
            source = record.database.open(record.name)
            chosen = [source.leads[number] for number in record.leads(source, count)]
            names = names or (chosen if record.source.lead else names_for(source, count))
            keys = list(map(lead_key, names))
            agrees = list(map(lead_key, chosen)) == keys if record.source.lead else has_leads(source, names)
            if not agrees or len(set(keys)) < count:
                return None
    return names


def open_records(
    database: Database, names: Sequence[str], source: SourceConfig, root: Path | None
) -> list[AnnotatedRecord]:
    """Some records, to be read as ``source`` says. No signal is read yet."""
    if source.folds is not None:
        names = [name for name in names if database.fold(name) in source.folds]
        if not names:
            raise ECGError(
                f"No record of {database.name} here is in the fold(s) {source.folds}. Choose others."
            )
    noise = None
    if source.noise:
        noise = open_database(source.noise.database, root)
        noise.path(source.noise.record)
    return [AnnotatedRecord(database, name, source, noise) for name in names]


def open_sources(sources: Sequence[SourceConfig], root: Path | None) -> list[AnnotatedRecord]:
    """The records of all sources, in order."""
    records = []
    for source in sources:
        database = open_database(source.database, root)
        names = database.records if source.records is None else named_records(database, source.records)
        excluded = {r for n in source.exclude for r in subset(database, n) or named_records(database, [n])}
        names = [name for name in names if name not in excluded]
        records += open_records(database, names, source, root)
    if sources and not records:
        raise ECGError("The sources leave no record. Check records and exclude.")
    return records


def select_records(
    selections: Sequence[str], root: Path | None, rename: dict[str, str] | None = None
) -> list[AnnotatedRecord]:
    """The records of sources in their short form, such as ``svdb``, ``mitdb:DS1`` or ``ludb:1,2``."""
    sources = []
    for selection in selections:
        database, _, names = selection.rpartition(":")
        if len(database) < 2:  # no names, or only a drive letter
            database, names = selection, ""
        sources.append(
            SourceConfig(database=database, records=names.split(",") if names else None, rename=rename or {})
        )
    return open_sources(sources, root)
