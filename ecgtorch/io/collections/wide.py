"""Tables with a record in each row."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.collections import axes, ids
from ecgtorch.io.collections.collection import Contents, Member
from ecgtorch.io.collections.rows import InTable, Rows, rate_in
from ecgtorch.io.formats.variables import describes
from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.text.columns import Column, Table, interpret
from ecgtorch.io.text.headings import is_count, is_time, names_leads, split_unit, tells_of_signal

_PROBE_ROWS = 64


def is_wide(table: Rows, has_ids: bool, rows: str | None) -> bool:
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
    # In doubt, a few rows are records: leads would have no headings for their samples.
    return count <= axes.USUAL_LEADS if verdict is None else verdict


class Wide(InTable):
    """Each row is a record, or one lead of a record if a column names the lead."""

    def __init__(self, table: Rows, id_places: Sequence[int]) -> None:
        super().__init__(table, id_places)
        taken = {place for places in table.series.values() for place in places}.union(table.lists)
        index = [place for place, heading in enumerate(table.headings) if heading in ids.INDEX][:1]
        self._ids = [place for place in id_places if place not in taken] or index
        others = [(place, heading) for place, heading in enumerate(table.headings) if place not in taken]
        self._lead = [place for place, heading in others if names_leads(heading)][:1]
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
                columns.append(Column(name if tells_of_signal(name) else "", unit, values))
        limits.check_leads(len(columns) or 1)
        if not (length := max((len(column.values) for column in columns), default=0)):
            raise ECGError(limits.EMPTY)
        stated = table.stated()
        for place, cell in zip(self._rates, table.cells(row, self._rates), strict=True):
            stated.fs = rate_in(split_unit(table.headings[place])[0], cell) or stated.fs
        if short := [c.name for c in columns if len(c.values) < length and rank(c.name) <= Rank.ECG]:
            stated.warnings.append(
                f"Leads that are shorter than the others are left out: {', '.join(short)}."
            )
        columns = [column for column in columns if len(column.values) == length]
        return interpret(Table(f"{table.name}#{member.id}", columns, stated), fs, units)
