"""From whatever the caller has to a source, or to one record of a file that holds many."""

import copy
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from ecgtorch.errors import ECGError
from ecgtorch.io.arrays import ArraySource, as_rows, numbered_leads
from ecgtorch.io.collections.axes import USUAL_LEADS, check_given_rows
from ecgtorch.io.collections.collection import Collection, Contents, Member, warned
from ecgtorch.io.collections.locating import locate, splits
from ecgtorch.io.files import File, one_line
from ecgtorch.io.formats.frames import pandas_table
from ecgtorch.io.formats.wfdb import annotations
from ecgtorch.io.limits import check_given_rate
from ecgtorch.io.recognizing import finished, open_file, settle
from ecgtorch.io.recording import Recording, load
from ecgtorch.io.source import NO_RATE, Intervals, Source
from ecgtorch.io.text.columns import interpret
from ecgtorch.io.units import check_given_units


def read(
    path: Any, fs: float | None = None, units: str | None = None, *, rows: str | None = None
) -> Recording:
    r"""Read all leads of a recording into memory.

    Args:
        path: A file in any supported format, an fsspec URL, a WFDB record with or without its extension,
            or ``"physionet:mitdb/208"``. Anything else that :func:`open_source` takes works too.
            ``FILE#ID`` is one record of a file that holds many.
        fs: Sampling rate in Hz. Needed if the file holds none; otherwise it overrides the file's.
        units: What the values are in: V, mV, uV, nV or adu. Overrides the file's.
        rows: As for :func:`open_source`.

    Raises:
        ECGError: The file is missing, damaged, ambiguous or too large, or holds only RR intervals.

    >>> with open("strip.csv", "w") as file:
    ...     print("time (s),II (uV)", "0.000,120", "0.004,950", "0.008,-200", sep="\n", file=file)
    >>> recording = read("strip.csv")
    >>> recording.fs, recording.leads, recording.signal
    (250.0, ('II',), tensor([[ 0.1200,  0.9500, -0.2000]]))
    """
    source = open_signal(path, fs, units, rows)
    return source if isinstance(source, Recording) else load(source)


def open_signal(
    path: Any, fs: float | None = None, units: str | None = None, rows: str | None = None
) -> Source:
    """As :func:`open_source`, but refusing what holds no signal."""
    source = open_source(path, fs, units, rows=rows)
    if isinstance(source, Intervals):
        held = (
            "RR intervals, not a signal" if source.labels is None else "beats, but its signal file is missing"
        )
        raise ECGError(f"{source.name} holds {held}. Pass it to ecgtorch.analyze for HRV and rhythm.")
    return source


def open_source(
    source: Any, fs: float | None = None, units: str | None = None, *, rows: str | None = None
) -> Source | Intervals:
    """Open a recording for reading in chunks, or a list of RR intervals.

    Args:
        source: A path as for :func:`read`, a :class:`Source`, a pandas Series or DataFrame, or a tensor,
            array or list of shape ``(time,)``, ``(leads, time)`` or ``(time, leads)``.
        fs: Sampling rate in Hz. Needed if the source holds none; otherwise it overrides the source's.
        units: V, mV, uV, nV or adu for a signal; rr_ms or rr_s for intervals.
        rows: ``"leads"`` or ``"records"``: what the unnamed rows or columns of a file's matrix are.

    Raises:
        ECGError: The source is missing, damaged, ambiguous or beyond the limits.
    """
    fs = None if fs is None else check_given_rate(fs)
    units = None if units is None else check_given_units(units)
    rows = None if rows is None else check_given_rows(rows)
    if not isinstance(source, str | bytes | os.PathLike):
        try:
            return settle(_open_object(source, fs, units), fs, units)
        except ECGError as error:
            raise ECGError(f"Cannot use the {type(source).__name__}: {_clause(error)}") from error.__cause__
    location = os.fsdecode(source)
    if location.startswith("physionet:"):
        location = _fetch(location)
    with naming(location):
        contents = open_contents(location, fs, units, rows)
        return _only(contents if rows else few_as_leads(contents, location, fs, units), location, fs, units)


def read_annotations(path: str | os.PathLike[str]) -> annotations.Annotations:
    """Read a WFDB annotation file of any extension, by its path or fsspec URL.

    Raises:
        ECGError: The file is missing, damaged or of another kind.

    >>> ecgtorch.io.write_annotations("100.qrs", [77, 370, 662], ["N", "V", "N"], fs=360)
    >>> found = read_annotations("100.qrs")
    >>> found.sample.tolist(), "".join(found.symbol)
    ([77, 370, 662], 'NVN')
    """
    with naming(os.fspath(path)):
        return annotations.parse_annotations(File.at(os.fspath(path)))


@contextmanager
def naming(location: str) -> Iterator[None]:
    """Put a file's name in front of what is wrong with it."""
    try:
        yield
    except ECGError as error:
        named = copy.copy(error)  # keeps its class
        named.args = (one_line(f"Cannot read {location}: {_clause(error)}"),)
        raise named from error.__cause__
    except OSError as error:
        cause = error.strerror or str(error) or type(error).__name__
        raise ECGError(
            one_line(f"Cannot read {location}: {cause}. Check the path and its access.")
        ) from error


def _clause(error: ECGError) -> str:
    text = str(error)
    first = text.partition(" ")[0]
    return text[0].lower() + text[1:] if first.isalpha() and first.istitle() else text


def _fetch(location: str) -> str:
    database, _, record = location.removeprefix("physionet:").strip("/").partition("/")
    if not record:
        raise ECGError(f"{location} names no record. Write it like physionet:mitdb/208.")
    from ecgtorch.io.remote.physionet import fetch  # slow to import

    return os.fspath(fetch(database, record))


def _open_object(source: Any, fs: float | None, units: str | None) -> Source | Intervals:
    if isinstance(source, Source | Intervals):
        return source
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(source, pandas.Series | pandas.DataFrame):
        return interpret(pandas_table(source), fs, units)
    rows = as_rows(source)
    return ArraySource("array", None, numbered_leads(len(rows)), [None] * len(rows), list(rows))


def open_contents(location: str, fs: float | None, units: str | None, rows: str | None) -> Contents:
    """The one record or the many at a location, which may end in ``#`` and an id."""
    file, wanted = locate(location)
    if wanted is None:
        return open_file(file, fs, units, rows)
    for meaning in [rows] if rows else [None, "records"]:  # to pick a row says that rows are records
        if isinstance(whole := open_file(file, fs, units, meaning), Collection):
            with closing(whole):
                if (contents := pick(whole, wanted, fs, units)) is not None:
                    return contents
    raise ECGError(f"It has no such record within it. Leave out #{wanted.rpartition('#')[2]}.")


def few_as_leads(contents: Contents, location: str, fs: float | None, units: str | None) -> Contents:
    """For a caller who expects one recording: a few records that could be its leads are taken so, with a warning."""
    if not (isinstance(contents, Collection) and contents.may_be_leads):
        return contents
    with closing(contents):
        _, first, count = _some_ids(contents)
    try:
        one = open_contents(location, fs, units, "leads") if count <= USUAL_LEADS else contents
    except ECGError as error:
        if str(error) == NO_RATE:
            raise
        return contents
    said = (
        f"It seems to hold {count} records, which are read as one. Pick one by adding #{first} to its name, "
        "or give --rows leads (rows= in Python) if they are the leads of one."
    )
    return warned(one, [said]) if isinstance(one, Source) else contents


def pick(collection: Collection, wanted: str, fs: float | None, units: str | None) -> Contents | None:
    """A record by its id, which a ``#`` and an id within it may follow. None if that record has no parts."""
    for name, rest in ((wanted, None), (f"{wanted}.hea", None), *splits(wanted)):
        if member := collection.by_id.get(name):
            contents = open_member(collection, member, fs, units, member.stop)
            if rest is None or not isinstance(contents, Collection):
                return contents if rest is None else None
            with closing(contents):
                return pick(contents, rest, fs, units)
    raise ECGError(f"It has no record {wanted!r}. Its ids are {_some_ids(collection)[0]}.")


def open_member(
    collection: Collection, member: Member, fs: float | None, units: str | None, until: int
) -> Contents:
    """Open a listed record. The rows up to ``until`` are wanted next."""
    contents = collection.open(member, fs, units, until)
    contents = warned(contents, collection.warnings) if collection.warnings else contents
    return contents if collection.holds_files else finished(contents, fs, units)


def _some_ids(collection: Collection) -> tuple[str, str, int]:
    """The first ids as text, the very first, and how many there are."""
    members = collection.members()
    first = [member.id for member in islice(members, 3)]
    more = sum(1 for _ in members)
    return ", ".join(first) + " and so on" * bool(more), first[0], len(first) + more


def _only(contents: Contents, location: str, fs: float | None, units: str | None) -> Source | Intervals:
    """The one record that the caller expects."""
    if not isinstance(contents, Collection):
        return contents
    with closing(contents):
        some, first, count = _some_ids(contents)
        if count == 1:
            only = open_member(contents, next(contents.members()), fs, units, 0)
            return _only(only, f"{location}#{first}", fs, units)
    raise ECGError(
        f"It holds several records: {count:,}, with the ids {some}. Pick one as in "
        f"{os.path.basename(location)}#{first}, or run ecgtorch featurize for all."
        + " If they are the leads of one record, give --rows leads (rows= in Python)."
        * contents.may_be_leads
    )
