"""What a database says of a whole record or of some of its windows, as texts for ``Targets``."""

import math
from collections.abc import Sequence

import numpy as np

from ecgtorch.datasets.database import Database

OF_RECORDS = ("record", "diagnoses", "age", "sex")
OF_WINDOWS = ("rhythm", "content", "beats")
OF_BEATS = ("aami", "symbol")


def record_text(database: Database, record: str, kind: str, columns: Sequence[str], target: str) -> str:
    """One of ``OF_RECORDS``. For ``record``, the ``columns`` of a CSV file may take the place of its label."""
    if kind == "age":
        return "" if math.isnan(age := database.age(record)) else f"{age:g}"
    if kind == "sex":
        return database.sex(record) or ""
    if kind == "diagnoses":
        return (";" if target == "multilabel" else ",").join(database.diagnoses(record))
    if columns:
        return "\t".join(database.cell(record, column) for column in columns)
    return database.label(record)


def window_texts(database: Database, record: str, kind: str, spans_s: np.ndarray) -> np.ndarray:
    """One of ``OF_WINDOWS`` for each start and stop in ``spans_s``.

    ``beats`` is the AAMI classes that occur, with the beats at both ends. The others are empty unless the window
    lies in one episode.
    """
    beats = database.beats(record)
    start, stop = (spans_s * beats.fs).round(6).T
    if kind == "beats":
        edges = zip(beats.sample.searchsorted(start), beats.sample.searchsorted(stop, "right"), strict=True)
        return np.array(["".join(np.unique(beats.label[first:last])) for first, last in edges], str)
    rhythm = np.full(len(start), "", object)
    for episode in database.episodes(record):
        rhythm[(start >= episode.start) & (stop <= episode.stop + 1)] = episode.rhythm
    for n in np.flatnonzero(rhythm != "") if kind == "content" else ():
        first, last = np.searchsorted(beats.sample, [start[n], stop[n]])
        rhythm[n] += ":" + "".join(np.unique(beats.symbol[first:last]))
    return rhythm.astype(str)
