"""Many records in a table: long, with an id beside each sample, or wide, with a record in each row."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.collections import axes, ids
from ecgtorch.io.collections.collection import Collection, Contents, Member
from ecgtorch.io.formats.variables import describes
from ecgtorch.io.leads import Rank, rank, words
from ecgtorch.io.source import Intervals, Source
from ecgtorch.io.text.cells import Kind
from ecgtorch.io.text.columns import Column, Table, interpret
from ecgtorch.io.text.devices import Description
from ecgtorch.io.text.headings import is_count, is_plain, is_rr, is_time, split_unit

_NUMBERED = re.compile(r"(.*?)[_ .-]?(\d{1,9})")
_LEAD_COLUMN = (["lead"], ["leads"], ["channel"], ["lead", "name"])
_INDEX = ("", "__index_level_0__")  # as pandas heads one without a name
_FEWEST_NUMBERED = 100
_PROBE_ROWS = 64
_AROUND, _MOST_STEPS = 100, 10  # rows on each side of a change of id, and the longest steady step among them


class Rows:
    """A table that is read a stretch of rows at a time, best from the top down.

    Attributes:
        headings: Of its columns.
        is_bare: Whether the file has no headings, so that these are made up.
        lists: The columns whose cells are lists of samples.
        series: For each name, the columns that hold its samples one by one, as ``II_0`` to ``II_4999`` do.
    """

    name: str
    headings: Sequence[str]
    lists: Sequence[int] = ()
    is_bare = False

    @cached_property
    def series(self) -> dict[str, list[int]]:
        found: dict[str, list[tuple[int, int]]] = {}
        for place, heading in enumerate(self.headings if len(self.headings) >= _FEWEST_NUMBERED else ()):
            if match := _NUMBERED.fullmatch(heading):
                found.setdefault(match[1], []).append((int(match[2]), place))
        long = {name: sorted(places) for name, places in found.items() if len(places) >= _FEWEST_NUMBERED}
        return {name: [place for _, place in places] for name, places in long.items()}

    def count(self, most: int | None = None) -> int:
        """The number of rows. Counting may stop once there are more than ``most``."""
        raise NotImplementedError

    def keys(self, places: Sequence[int]) -> Iterator[ids.Ids]:
        """Some columns, in blocks of rows that are never empty."""
        raise NotImplementedError

    def table(self, start: int, stop: int) -> Table:
        """Some rows of a long table."""
        raise NotImplementedError

    def cells(self, row: int, places: Sequence[int]) -> list[str]:
        """Some cells of a row as text."""
        raise NotImplementedError

    def signals(self, row: int) -> list[tuple[str, np.ndarray]]:
        """The heading and the samples of each of the ``lists`` and ``series`` in a row."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the file."""


def one_or_many(table: Rows | None, rows: str | None, as_one: Callable[[], Contents]) -> Contents:
    """The records of a table, or else what ``as_one`` reads, with a warning if ids speak against that."""
    if table is None:
        return as_one()
    with closing(table):
        places = ids.id_places(table.headings)
        if table.lists or (table.series and _is_wide(table, bool(places), rows)):
            return Wide(table, places)
        places, doubt = _telling_ids(table, places, rows)
    if places:
        return Long(table, places)
    one = as_one()
    if isinstance(one, Intervals):
        return replace(one, warnings=one.warnings + doubt)
    if isinstance(one, Source):
        one.warnings += doubt
    return one


def _telling_ids(table: Rows, places: list[int], rows: str | None) -> tuple[list[int], tuple[str, ...]]:
    """The columns that tell the records of a long table apart; or none, and what there is to say about that."""
    if not places or (change := ids.first_change(table.keys(places))) is None:
        return [], ()
    first, headings = next(table.keys(places)), [table.headings[place] for place in places]
    has_intervals = any(is_rr(split_unit(heading)[0]) for heading in table.headings)
    goes_on = None if rows else _time_goes_on(table, change)
    is_one = (
        rows == "leads"
        or (goes_on and not has_intervals)
        or (rows is None and goes_on is None and all(map(ids.may_mark_parts, headings)))
    )
    if is_one:
        said = (
            f"Its column {headings[0]} changes, but it is read as one recording. "
            "If that column names records, give --rows records (rows= in Python)."
        )
        return [], (said,) * (change >= ids.SHORTEST)
    places = [places[n] for n in ids.telling(headings, first, has_intervals or rows == "records")]
    if not places or ids.first_change(table.keys(places)) is None:
        return [], ()
    lead = [place for place, heading in enumerate(table.headings) if words(heading) in _LEAD_COLUMN]
    if lead and ids.first_change(table.keys(lead)) is not None:
        raise ECGError(
            "Its leads share one column, told apart by another. Give each lead a column of its own."
        )
    return places, ()


def _time_goes_on(table: Rows, row: int) -> bool | None:
    """Whether time rises steadily through a row, as it does within one recording; None if there is no time."""
    with suppress(ECGError):
        stop = min(row + _AROUND, table.count(row + _AROUND))
        for column in table.table(max(row - _AROUND, 0), stop).columns:
            if column.kind == Kind.CLOCK or (column.kind != Kind.TEXT and is_time(column.name, column.unit)):
                steps = np.diff(column.glance())
                return bool(len(steps) and steps.min() > 0 and steps.max() < _MOST_STEPS * np.median(steps))
    return None


def _is_wide(table: Rows, has_ids: bool, rows: str | None) -> bool:
    """Whether numbered columns are the samples of a record in each row."""
    count, width = table.count(limits.MAX_LEADS), len(next(iter(table.series.values())))
    is_told = has_ids or len(table.series) > 1
    if count < 2 or (count <= axes.USUAL_LEADS and table.is_bare and not is_told and rows != "records"):
        return False
    first = [table.signals(row)[0][1][: axes.PROBE_SAMPLES] for row in range(min(count, _PROBE_ROWS))]
    length = min(map(len, first))
    if length > 1 and not axes.time_axis((count, width), lambda: np.stack([row[:length] for row in first])):
        return False
    verdict = is_told or axes.are_records(count, first[: axes.PROBE_ROWS], rows)
    return (
        count <= axes.USUAL_LEADS if verdict is None else verdict
    )  # leads would have no headings for samples


def _rate(heading: str, value: str | float) -> float | None:
    try:
        return float(value) if describes(heading) and limits.rate_fits(float(value)) else None
    except ValueError:
        return None


class _InTable(Collection):
    def __init__(self, table: Rows, id_places: Sequence[int]) -> None:
        self._table, self._ids = table, id_places

    def _id_headings(self) -> list[str]:
        return [self._table.headings[place] for place in self._ids]

    def close(self) -> None:
        self._table.close()


class Long(_InTable):
    """A run of rows with the same id is read as a table of its own would be."""

    def members(self) -> Iterator[Member]:
        found = list(ids.in_runs(self._id_headings(), self._table.keys(self._ids)))
        self.record_bytes = 4 * found[-1].stop // len(found)
        return iter(found)

    def open(self, member: Member, fs: float | None, units: str | None, until: int) -> Contents:
        limits.check_values((member.stop - member.start) * len(self._table.headings))
        table = self._table.table(member.start, member.stop)
        columns, table.columns, table.name = table.columns, [], f"{table.name}#{member.id}"
        for column in columns:
            values = column.values
            is_constant = len(values) > 0 and bool((values == values[0]).all())
            if is_constant and (rate := _rate(column.name, values[0])):
                table.stated.fs = rate
            # What stays the same, such as an age or a label, tells of the record and is no signal.
            is_about = is_constant and rank(column.name) > Rank.ECG and not is_plain(column.name)
            if not is_about and ids.id_rank(column.name) is None:
                table.columns.append(column)
        return interpret(table, fs, units)


class Wide(_InTable):
    """Each row is a record, or one lead of a record if a column names the lead."""

    def __init__(self, table: Rows, id_places: Sequence[int]) -> None:
        super().__init__(table, id_places)
        taken = {place for places in table.series.values() for place in places}.union(table.lists)
        index = [place for place, heading in enumerate(table.headings) if heading in _INDEX][:1]
        self._ids = [place for place in id_places if place not in taken] or index
        others = [(place, heading) for place, heading in enumerate(table.headings) if place not in taken]
        self._lead = [place for place, heading in others if words(heading) in _LEAD_COLUMN][:1]
        self._rates = [place for place, heading in others if describes(split_unit(heading)[0])]
        self.may_be_leads = not (self._ids or table.lists) and len(table.series) == 1
        self.record_bytes = 4 * max((len(values) for _, values in table.signals(0)), default=0)

    def members(self) -> Iterator[Member]:
        if not self._ids:
            return ids.one_in_each_row([], self._table.count())
        blocks = self._table.keys(self._ids)
        if self._lead:
            return ids.in_runs(self._id_headings(), blocks)
        columns = list(map(ids.discreet, self._id_headings(), map(np.concatenate, zip(*blocks, strict=True))))
        return ids.one_in_each_row(columns, len(columns[0]))

    def open(self, member: Member, fs: float | None, units: str | None, until: int) -> Contents:
        table, columns = self._table, []
        limits.check_leads(member.stop - member.start)
        for row in range(member.start, member.stop):
            signals = table.signals(row)
            is_alone = len(signals) == 1
            for heading, values in signals:
                name, unit = split_unit(heading)
                if is_alone and not table.lists and (is_count(name) or is_time(name, unit)):  # s0, s1, s2
                    name = unit = ""
                if self._lead and is_alone:
                    name = table.cells(row, self._lead)[0]
                columns.append(
                    Column(name if rank(name) != Rank.UNKNOWN or is_plain(name) else "", unit, values)
                )
        limits.check_leads(len(columns) or 1)
        if not (length := max((len(column.values) for column in columns), default=0)):
            raise ECGError("It is empty: there are no samples. Check the export.")
        stated = Description()
        for place, cell in zip(self._rates, table.cells(row, self._rates), strict=True):
            stated.fs = stated.fs or _rate(split_unit(table.headings[place])[0], cell)
        if short := [c.name for c in columns if len(c.values) < length and rank(c.name) <= Rank.ECG]:
            stated.warnings.append(
                f"Leads that are shorter than the others are left out: {', '.join(short)}."
            )
        columns = [column for column in columns if len(column.values) == length]
        return interpret(Table(f"{table.name}#{member.id}", columns, stated), fs, units)
