"""Whether a table holds one record or many."""

from collections.abc import Callable
from contextlib import closing

from ecgtorch.io.collections import axes, ids
from ecgtorch.io.collections.collection import Contents, warned
from ecgtorch.io.collections.long import Long, record_columns
from ecgtorch.io.collections.rows import Rows
from ecgtorch.io.collections.wide import Wide, is_wide


def one_or_many(table: Rows | None, rows: str | None, as_one: Callable[[], Contents]) -> Contents:
    """The records of a table, or else what ``as_one`` reads, with a warning if a column speaks against that."""
    if table is None:
        return as_one()
    with closing(table):
        places = ids.id_places(table.headings)
        if table.lists or (table.series and is_wide(table, bool(places), rows)):
            return Wide(table, places)
        places, said = record_columns(table, None if rows is axes.IMPLIED_LEADS else rows)
    return warned(Long(table, places) if places else as_one(), said)
