"""Long tables, with an id beside each sample."""

from collections.abc import Iterator
from contextlib import suppress
from enum import Enum

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.collections import ids
from ecgtorch.io.collections.collection import Contents, Member
from ecgtorch.io.collections.rows import InTable, Rows, rate_in
from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.people import without_names
from ecgtorch.io.text.cells import Kind
from ecgtorch.io.text.columns import LEADS_IN_ONE_COLUMN, interpret
from ecgtorch.io.text.headings import is_plain, is_rr, is_time, names_leads, split_unit

_AROUND, _MOST_STEPS = 100, 10  # rows on each side of a change of id, and the longest steady step among them
_FEWEST_INTERVALS = 20  # in a record whose id has an unknown heading

_Verdict = tuple[list[int], list[str]]  # the columns that tell records apart, and what there is to say


class _Time(Enum):
    """What the time does at a row."""

    UNKNOWN = 0
    GOES_ON = 1
    JUMPS = 2
    RESTARTS = 3


def record_columns(table: Rows, rows: str | None) -> _Verdict:
    """The columns that tell the records of a table apart, if any, and warnings of others that may."""
    has_intervals = any(is_rr(split_unit(heading)[0]) for heading in table.headings)
    places, said = _by_heading(table, rows, has_intervals)
    if rows != "leads" and not said:
        more, said = _by_values(table, rows, has_intervals, places)
        places += more
    lead = [place for place, heading in enumerate(table.headings) if names_leads(heading)]
    if places and lead and ids.first_change(table.keys(lead)) is not None:
        raise ECGError(LEADS_IN_ONE_COLUMN)
    return places, said


def _by_heading(table: Rows, rows: str | None, has_intervals: bool) -> _Verdict:
    """Among the columns that are headed as ids."""
    places = ids.id_places(table.headings)
    if not places or (change := ids.first_change(table.keys(places))) is None:
        return [], []
    first, headings = next(table.keys(places)), [table.headings[place] for place in places]
    time = None if rows else _time_at(table, change)
    if (
        rows == "leads"
        or (time == _Time.GOES_ON and not has_intervals)
        or (time == _Time.UNKNOWN and all(map(ids.may_mark_parts, headings)))
    ):
        return [], [_joined(headings[0])] * (change >= limits.SHORTEST)
    places = [places[n] for n in ids.telling(headings, first, has_intervals or rows == "records")]
    return places if places and ids.first_change(table.keys(places)) is not None else [], []


def _by_values(table: Rows, rows: str | None, has_intervals: bool, known: list[int]) -> _Verdict:
    """Among the columns under other headings that change as ids do, and sooner than the ``known`` ones.

    Such a column may as well hold the conditions of one session, so it counts only if time starts again with it.
    """
    others = [place for place, heading in enumerate(table.headings) if ids.may_be_id(heading)]
    if not others or not (first := next(table.keys(others), None)):
        return [], []
    shortest = _FEWEST_INTERVALS if has_intervals else limits.SHORTEST
    before = ids.first_change(table.keys(known)) if known else None
    places, said = [], []
    for place, values in zip(others, first, strict=True):
        is_steady = ids.first_change([[values[:shortest]]]) is None
        if not is_steady or (change := ids.first_boundary(table.keys([place]), shortest, before)) is None:
            continue
        time = _time_at(table, change)
        if rows == "records" or time == _Time.RESTARTS:
            places.append(place)
        elif time != _Time.GOES_ON:
            said.append(_joined(table.headings[place]))
    return places, said[:1]


def _joined(heading: str) -> str:
    shown = without_names(heading)
    return (
        f"{f'Its column {shown}' if shown else 'One of its columns'} changes, but the rows are read as one "
        "recording. If that column names records, give --rows records (rows= in Python)."
    )


def _time_at(table: Rows, row: int) -> _Time:
    with suppress(ECGError):
        stop = min(row + _AROUND, table.count(row + _AROUND))
        for column in table.table(max(row - _AROUND, 0), stop).columns:
            if column.kind == Kind.CLOCK or (column.kind != Kind.TEXT and is_time(column.name, column.unit)):
                steps = np.diff(column.glance())
                if row < limits.SHORTEST and not steps.all():  # records that take turns at each time
                    return _Time.JUMPS
                if len(steps := steps[steps != 0]) > 1 and (usual := np.median(steps)):
                    if (steps / usual).min() <= -_MOST_STEPS:
                        return _Time.RESTARTS
                    return _Time.GOES_ON if (steps / usual).max() < _MOST_STEPS else _Time.JUMPS
    return _Time.UNKNOWN


class Long(InTable):
    """A run of rows with the same id is read as a table of its own would be."""

    def members(self) -> Iterator[Member]:
        found = list(ids.in_runs(self._id_headings(), self._table.keys(self._ids)))
        self.record_bytes = 4 * found[-1].stop // len(found)
        return iter(found)

    def open(self, member: Member, fs: float | None, units: str | None, until: int) -> Contents:
        limits.check_values((member.stop - member.start) * len(self._table.headings))
        table = self._table.table(member.start, member.stop)
        columns, table.columns, table.name = table.columns, [], f"{table.name}#{member.id}"
        has_bare_id = any(heading in ids.INDEX for heading in self._id_headings())
        for column in columns:
            values = column.values
            is_constant = len(values) > 0 and np.fmin.reduce(values) == np.fmax.reduce(values)
            if is_constant and (rate := rate_in(column.name, values[0])):
                table.stated.fs = rate
            # What stays the same, such as an age or a label, tells of the record and is no signal.
            is_about = is_constant and rank(column.name) > Rank.ECG and not is_plain(column.name)
            is_bare_id = is_constant and has_bare_id and column is columns[0] and not column.name
            if not (is_about or is_bare_id) and ids.id_rank(column.name) is None:
                table.columns.append(column)
        return interpret(table, fs, units)
