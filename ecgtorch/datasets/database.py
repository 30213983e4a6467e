"""A collection of recordings with reference annotations and patient ids."""

import difflib
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import ECGError, os_errors
from ecgtorch.io import Annotations, Recording, Source, read, read_annotations
from ecgtorch.io.files import File
from ecgtorch.io.formats.wfdb.header import read_header, signal_files
from ecgtorch.io.opening import open_signal
from ecgtorch.io.remote.catalog import CATALOG

_DEFAULT_FS = 250.0  # WFDB's, for a header without a rate


class Beats(NamedTuple):
    """Reference beats in rising order: positions (int64), WFDB symbols, AAMI classes, and the rate in Hz."""

    sample: np.ndarray
    symbol: np.ndarray
    label: np.ndarray
    fs: float


class Episode(NamedTuple):
    """Samples ``start:stop`` in one rhythm, named as in WFDB without the bracket: N, AFIB, AFL, VFL, ..."""

    start: int
    stop: int
    rhythm: str


class Wave(NamedTuple):
    """Every marked wave of one kind, as int64 samples. An onset or offset that is not marked is -1."""

    onset: np.ndarray
    peak: np.ndarray
    offset: np.ndarray


class Waves(NamedTuple):
    """The marked waves of one lead."""

    p: Wave
    qrs: Wave
    t: Wave


@lru_cache(maxsize=256)
def _read_marks(file: Path, header: Path, stamp: tuple[int, int]) -> tuple[Annotations, int]:
    """The marks at the record's own rate, and its length if the header gives one."""
    marks = read_annotations(file)
    with os_errors(f"Cannot read {header}", f"Put it beside {file.name}."):
        described = read_header(File(str(header)))
    fs = described.frame_rate or _DEFAULT_FS
    sample = np.rint(marks.sample * (fs / (marks.fs or fs))).astype(np.int64)
    return marks._replace(sample=sample, fs=fs), described.n_frames or 0


class Database:
    """Recordings by name. Made by :func:`open_database`.

    Attributes:
        name: The database's name.
        records: The names of its records.
        has_labels: Whether :meth:`label` has an answer.
        has_folds: Whether :meth:`fold` has one.
    """

    has_labels = has_folds = False

    def __init__(
        self, name: str, paths: Mapping[str, Path], annotator: str = "atr", folder: Path | None = None
    ) -> None:
        self.name, self.records = name, tuple(paths)
        self._paths, self._annotator, self._folder = dict(paths), annotator, folder

    def __repr__(self) -> str:
        return f"Database({self.name!r}, {len(self.records)} records)"

    def __contains__(self, record: str) -> bool:
        return self._find(str(record)) is not None

    def path(self, record: str) -> Path:
        """Where a record is; for WFDB, without an extension. A public one also goes by its path in the database."""
        if (found := self._find(str(record))) is None:
            close = difflib.get_close_matches(str(record), self.records, 3) or self.records[:3]
            raise ECGError(f"{self.name} has no record {record!r}. It has, among others, {', '.join(close)}.")
        return found

    def patient(self, record: str) -> str:
        """An id that all records of one person share: by the header's ``patient`` line, if it has one."""
        path = self.path(record)
        named = re.search(r"^<?patient>?[:\s]+(\S+)\s*$", self.comments(record), re.I | re.M)
        if named is None:
            return f"{self.name}/{record if str(record) in self._paths else path.name}"
        # A user's own id holds across folders, so that a person who is in two of them is still one person.
        return f"{self.name}/patient {named[1]}" if self.name in CATALOG else f"patient {named[1]}"

    def read(self, record: str) -> Recording:
        """The signal of a record."""
        return read(self.open(record))

    def open(self, record: str) -> Source:
        """The same, read on demand."""
        return open_signal(self.path(record))

    def readable(self, records: Iterable[str]) -> Iterator[Source]:
        """Those of the records that open."""
        for record in records:
            with suppress(ECGError):
                yield self.open(record)

    def beats(self, record: str) -> Beats:
        """The reference beats. Marks of noise, artefacts and flutter waves are left out."""
        marks, _ = self._marks(record, self._annotator)
        return Beats(*marks.beats(), marks.fs or _DEFAULT_FS)

    def has_beats(self, record: str) -> bool:
        """Whether the record has reference beats."""
        return self._file(record, self._annotator).is_file()

    def episodes(self, record: str) -> list[Episode]:
        """The annotated rhythms in order, without overlap. A span from ``[`` to ``]`` is VFL."""
        marks, length = self._marks(record, "atr")
        rhythm, in_flutter = "", False
        changes = [(0, "")]
        for i in np.flatnonzero(np.isin(marks.symbol, list("+[]"))):
            if marks.symbol[i] != "+":
                in_flutter = marks.symbol[i] == "["
            elif marks.notes.get(int(i), "").startswith("("):
                rhythm = marks.notes[int(i)][1:]
            if (now := "VFL" if in_flutter else rhythm) != changes[-1][1]:
                changes.append((int(marks.sample[i]), now))
        end = length or int(self.beats(record).sample.max(initial=0)) + 1
        stops = [start for start, _ in changes[1:]] + [end]
        return [Episode(a, b, name) for (a, name), b in zip(changes, stops, strict=True) if name and b > a]

    def label(self, record: str) -> str:
        """The class of a whole record, or its several labels with ``;`` between them."""
        raise ECGError(f"{self.name} has no label for a whole record. Use its beats or its episodes.")

    def cell(self, record: str, column: str) -> str:
        """What a CSV file says of a record in one of its columns."""
        raise ECGError(f"{self.name} is no CSV file, and so has no column {column!r}. Leave columns out.")

    def split(self, record: str) -> str | None:
        """``train``, ``validation`` or ``test``, if a CSV file has the column ``split``."""
        return None

    def diagnoses(self, record: str) -> tuple[str, ...]:
        """The SNOMED CT codes in a header's ``Dx`` line, as Chapman has them; for PTB-XL, its SCP codes."""
        line = re.search(r"^Dx:(.*)", self.comments(record), re.M)
        return tuple(re.findall(r"\d+", line[1] if line else ""))

    def fold(self, record: str) -> int:
        """The fold, from 1, in which the database's authors put a record."""
        raise ECGError(f"{self.name} has no folds of its own. Split it by patient.")

    def waves(self, record: str, lead: str = "ii") -> Waves:
        """Onsets, peaks and offsets of P, QRS and T, where each lead has an annotation file as in LUDB.

        The QT Database has one set of marks for both leads, on some of the beats.
        """
        marks, _ = self._marks(record, self._wave_annotator(lead))
        sample, symbol = np.pad(marks.sample, 1), np.pad(marks.symbol, 1)

        def wave(mark: str) -> Wave:
            at = np.flatnonzero(symbol == mark)
            onset = np.where(symbol[at - 1] == "(", sample[at - 1], -1)
            return Wave(onset, sample[at], np.where(symbol[at + 1] == ")", sample[at + 1], -1))

        return Waves(wave("p"), wave("N"), wave("t"))

    def age(self, record: str) -> float:
        """Age in years; NaN if unknown."""
        found = re.search(r"\bage>?:\s*(\d+)|\A(\d+) [MF]\b", self.comments(record), re.I)
        return float(found[1] or found[2]) if found else math.nan

    def sex(self, record: str) -> str | None:
        """``"F"``, ``"M"``, or None if unknown."""
        found = re.search(r"\bsex>?:\s*([MF])|\A\S+ ([MF])\b", self.comments(record), re.I)
        return (found[1] or found[2]).upper() if found else None

    def comments(self, record: str) -> str:
        """The comment lines of a record's header, without their ``#``."""
        lines = self._header(record).splitlines()
        return "\n".join(line.lstrip("# \t") for line in lines if line.startswith("#"))

    def fingerprint(self, record: str) -> str:
        """Text that changes when the record's files do."""
        files = [self.path(record), *(self._file(record, e) for e in ("hea", "atr", self._annotator))]
        files += [files[0].with_name(name) for name in signal_files(self._header(record))]
        found = [(file.resolve(), file.stat()) for file in files if file.is_file()]
        return repr([(str(file), stat.st_size, stat.st_mtime_ns) for file, stat in found])

    def _find(self, record: str) -> Path | None:
        if record in self._paths or self._folder is None:
            return self._paths.get(record)
        is_below = "/" in record and not Path(record).anchor and ".." not in Path(record).parts
        return self._folder / record if is_below and os.path.isfile(self._folder / f"{record}.hea") else None

    def _wave_annotator(self, lead: str) -> str:
        return lead.lower()

    def _file(self, record: str, extension: str) -> Path:
        return Path(f"{self.path(record)}.{extension}")

    def _header(self, record: str) -> str:
        header = self._file(record, "hea")
        with os_errors(f"Cannot read {header}"):
            return header.read_text(errors="replace") if header.is_file() else ""

    def _marks(self, record: str, extension: str) -> tuple[Annotations, int]:
        file = self._file(record, extension)
        if not file.is_file():
            raise ECGError(f"Record {record} of {self.name} has no annotations: {file} is missing.")
        stat = file.stat()
        return _read_marks(file.absolute(), self._file(record, "hea"), (stat.st_size, stat.st_mtime_ns))
