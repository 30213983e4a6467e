"""Tables that tell of records, such as their patients' ages or their diagnoses, and hold no samples."""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum, auto
from itertools import pairwise, zip_longest

import numpy as np

from ecgtorch.errors import NotARecording
from ecgtorch.io import limits
from ecgtorch.io.collections import axes, ids
from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.people import is_fact
from ecgtorch.io.text.cells import ColumnParser, Kind, usual_kind
from ecgtorch.io.text.headings import is_plain, is_rr, is_time, split_unit
from ecgtorch.io.units import finite

SOME_ROWS = 300
_OFTEN = 0.25  # of the rows


class _Role(Enum):
    FACT = auto()  # differs from row to row, as an id does
    ID = auto()
    SIGNAL = auto()  # by its name
    WAVE = auto()  # by its shape
    INTERVALS = auto()
    OTHER = auto()


def _is_about(heading: str) -> bool:
    return is_fact(heading) or ids.names_records(heading)


def _role(heading: str, cells: Sequence[str]) -> _Role:
    name, unit = split_unit(heading)
    kind = usual_kind(cells[:30])
    values = finite(ColumnParser(kind).parse(cells)[0]) if kind in (Kind.NUMBER, Kind.TAGGED) else np.empty(0)
    if len(values) and not (_is_about(heading) or is_time(name, unit)):
        if is_rr(name):
            return _Role.INTERVALS
        if rank(name) <= Rank.ECG or (name and rank(name) == Rank.UNKNOWN and is_plain(name)):
            return _Role.SIGNAL
    if len(cells) > 1 and sum(a != b for a, b in pairwise(cells)) <= _OFTEN * (len(cells) - 1):
        return _Role.OTHER
    steps = np.diff(values)
    if len(values) >= limits.SHORTEST and np.mean(steps < 0) > 0.05 and axes.is_smooth(values, 0):
        return _Role.WAVE
    if is_fact(heading):
        return _Role.FACT
    counts_rows = ids.may_count_rows(heading) and len(steps) > 1 and np.mean(steps == np.median(steps)) > 0.8
    is_id = ids.names_records(heading) and kind != Kind.CLOCK and not (counts_rows or (values % 1).any())
    return _Role.ID if is_id else _Role.OTHER


def refuse_if_about_records(
    headings: Sequence[str], some_rows: Callable[[], Sequence[Sequence[str]]]
) -> None:
    """Raise if an id or a fact differs from row to row, and no column is named like a signal.

    Beside a column that is shaped like a signal it takes two such columns, and beside intervals a fact.
    """
    if len(headings) < 2 or not any(map(_is_about, headings)):
        return
    columns = list(zip_longest(*some_rows(), fillvalue=""))
    if len(columns) < len(headings):
        return
    if len(headings) == 2 and not all(map(_is_about, headings)) and usual_kind(columns[0]) != Kind.TEXT:
        return  # a title such as "Name,Erika" above two columns of numbers
    roles = Counter(map(_role, headings, columns))
    is_told = roles[_Role.FACT] + roles[_Role.ID] > bool(roles[_Role.WAVE])
    if is_told and not roles[_Role.SIGNAL] and (roles[_Role.FACT] or not roles[_Role.INTERVALS]):
        raise NotARecording(
            "It is a table about records or patients, without samples. Name a file with an ECG.",
            "table about records",
        )
