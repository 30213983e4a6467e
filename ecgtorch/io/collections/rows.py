"""A table of any format that may hold many records, and what its long and wide layouts share."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ecgtorch.io import limits
from ecgtorch.io.collections import ids
from ecgtorch.io.collections.collection import Collection
from ecgtorch.io.formats.variables import describes
from ecgtorch.io.text.columns import Table
from ecgtorch.io.text.devices import Description

_NUMBERED = re.compile(r"(.*?)[_ .-]?(\d{1,9})")
_FEWEST_NUMBERED = 100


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

    def stated(self) -> Description:
        """The rate and the unit that are given for all rows."""
        return Description()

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


def rate_in(heading: str, value: str | float) -> float | None:
    """The value of a cell, if it is a sampling rate."""
    try:
        return float(value) if describes(heading) and limits.rate_fits(float(value)) else None
    except ValueError:
        return None


class InTable(Collection):
    """The records of a table, which the columns at ``id_places`` name."""

    def __init__(self, table: Rows, id_places: Sequence[int]) -> None:
        self._table, self._ids = table, id_places

    def _id_headings(self) -> list[str]:
        return [self._table.headings[place] for place in self._ids]

    def close(self) -> None:
        self._table.close()
