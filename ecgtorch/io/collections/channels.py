"""A record in each column of a table, or in each row of a small matrix."""

import re
from collections.abc import Iterator

import numpy as np

from ecgtorch.io.arrays import numbered_leads
from ecgtorch.io.collections import axes, ids
from ecgtorch.io.collections.collection import Contents, already_open
from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.people import is_name_like
from ecgtorch.io.source import Source


class _Channel(Source):
    """One channel of a source, as a record of its own."""

    def __init__(self, whole: Source, lead: int, name: str) -> None:
        fs, units = None if np.isnan(whole.fs) else whole.fs, whole._stored_units[lead : lead + 1]
        super().__init__(
            f"{whole.name}#{name}", fs, numbered_leads(1), units, whole.n_samples, whole.warnings
        )
        self._whole, self._lead, self.start = whole, lead, whole.start

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        return self._whole._stored(self._lead, start, stop)


def probes(source: Source, count: int) -> Iterator[np.ndarray]:
    """The middle of the first channels."""
    part = axes.middle(source.n_samples)
    return (source._fetch(lead, part.start, part.stop) for lead in range(min(len(source.leads), count)))


def leads_or_records(source: Contents, rows: str | None) -> Contents:
    """Take the channels of a matrix or a table as records if they are, unless they are named as leads."""
    if not isinstance(source, Source):
        return source
    leads, count = source.leads, len(source.leads)
    if count < 2 or rows == "leads" or any(rank(name) != Rank.UNKNOWN for name in leads):
        return source
    if rows is None and all(re.fullmatch(r"A\d", name) for name in leads):  # a recorder's analogue inputs
        return source
    if all(ids.id_rank(name.rstrip("0123456789")) is not None for name in leads):  # such as patient_7
        rows = "records"
    if (verdict := axes.are_records(count, probes(source, axes.PROBE_ROWS), rows)) is None:
        source.warnings += (axes.IN_DOUBT,)
        if all(map(is_name_like, leads)):  # hearts that do not beat together, each under a name
            source._rename_leads(numbered_leads(count))
    if not verdict:
        return source
    has_codes = (
        list(leads) != numbered_leads(count) and len(set(leads)) == count and all(map(ids.is_code, leads))
    )
    names = leads if has_codes else map(str, range(count))
    return already_open(
        {name: _Channel(source, lead, name) for lead, name in enumerate(names)}, may_be_leads=True
    )
