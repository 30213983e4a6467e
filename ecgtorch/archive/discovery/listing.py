"""A manifest: a CSV that lists recordings, with the user's own columns beside them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from ecgtorch.errors import ECGError
from ecgtorch.io.collections.axes import ROWS
from ecgtorch.io.files import File
from ecgtorch.io.text.csv_rows import csv_rows

_PATH_HEADINGS = ("path", "file", "filename", "filepath", "recordpath")
_OPTIONS = ("fs", "units", "lead")
_WIDTH = ("int64", "double", "string")  # each holds the values of those before it
_MISSING = {"", "na", "n/a", "nan", "null"}
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,14})")  # 007 is a name, and so is what a double would round
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})?(\.[0-9]+)?(?<=[0-9])([eE][-+][0-9]{1,2})?")

# For each heading of the manifests: its ``name`` and ``type`` in ``records``, and any ``former_names`` there.
Carried = Mapping[str, Mapping[str, Any]]


class ListedFile(NamedTuple):
    """One line. ``options`` repeats the cells that say how to read the file."""

    line: int
    path: str
    options: dict[str, str]
    cells: dict[str, str]


class Listing:
    """A manifest, read a row at a time.

    Attributes:
        types: The narrowest type of each other column over the rows that were read.
    """

    def __init__(self, file: File, column: int) -> None:
        self.file, self._column = file, column
        self._headings: list[str] = []
        for number, heading in enumerate(next(csv_rows(file))[1], 1):
            is_new = heading and heading not in self._headings
            self._headings.append(heading if is_new else f"{heading or 'column'}_{number}")
        self.types = {heading: "int64" for n, heading in enumerate(self._headings) if n != column}

    @classmethod
    def of(cls, file: File) -> "Listing | None":
        """The manifest in ``file``, or None if it has no column of paths."""
        if file.suffix not in (".csv", ".tsv", ".txt") or not file.exists():
            return None
        rows: list[list[str]] = []
        with suppress(ECGError):  # a recording need not be valid CSV
            rows.extend(cells for _, cells in islice(csv_rows(file, glance=True), 2))
        names = [re.sub(r"[\s_]", "", heading.lower()) for heading in (rows[0] if rows else [])]
        column = next((names.index(name) for name in _PATH_HEADINGS if name in names), None)
        if column is None and "record" in names and len(rows) > 1 and len(rows[1]) == len(names):
            first = file.path.removesuffix(file.name) + rows[1][names.index("record")]
            if any(File(first + suffix, file.store).exists() for suffix in ("", ".hea")):
                column = names.index("record")
        return None if column is None else cls(file, column)

    def __iter__(self) -> Iterator[ListedFile]:
        for line, row in islice(csv_rows(self.file), 1, None):
            if any(row[len(self._headings) :]):
                raise ECGError(
                    f"Line {line} of {self.file.name} has more cells than its header. Quote text with commas."
                )
            cells = dict(zip(self._headings, row, strict=False))
            path = cells.pop(self._headings[self._column], "")
            given = {heading: cell for heading, cell in cells.items() if cell.lower() not in _MISSING}
            for heading, cell in given.items():
                if self.types[heading] != "string" and not _WHOLE.fullmatch(cell):
                    self.types[heading] = "double" if _DECIMAL.fullmatch(cell) else "string"
            options = {key.lower(): cell for key, cell in given.items() if _is_option(key.lower(), cell)}
            yield ListedFile(line, path, options, {heading: cell for heading, cell in cells.items() if cell})


def _is_option(heading: str, cell: str) -> bool:
    return heading in _OPTIONS or (heading == "rows" and cell in ROWS)  # and not a count of rows


def wider(first: str, second: str) -> str:
    """The type that holds the values of both."""
    return max(first, second, key=_WIDTH.index)


def typed_cells(cells: Mapping[str, str], carried: Carried) -> dict[str, Any]:
    """A row's value for every carried column, under its name in ``records``."""

    def typed(cell: str, kind: str) -> Any:
        if kind == "string":
            return cell or None
        return None if cell.lower() in _MISSING else int(cell) if kind == "int64" else float(cell)

    return {column["name"]: typed(cells.get(key, ""), column["type"]) for key, column in carried.items()}
