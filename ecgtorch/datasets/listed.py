"""A user's own recordings, listed in a CSV file."""

import math
from pathlib import Path

from ecgtorch.datasets.database import Database
from ecgtorch.errors import ECGError, os_errors, refusing
from ecgtorch.io import Source
from ecgtorch.io.files import File
from ecgtorch.io.opening import open_signal
from ecgtorch.io.scanning import main_file
from ecgtorch.io.text.csv_rows import csv_rows
from ecgtorch.spelling import suggestion

_REQUIRED = ("path", "patient")
_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "dev"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_IGNORE = "or set protocol.given to false"


def _read_rows(file: Path) -> list[tuple[int, dict[str, str]]]:
    """Each row that is not blank, with its line number."""
    with os_errors(f"Cannot read {file}"):
        lines = list(csv_rows(File(str(file))))
    columns = [name.casefold() for name in lines[0][1]] if lines else []
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise ECGError(
            f"{file} has no column {' or '.join(missing)}. Its first line must name path, label and patient."
        )
    for line, cells in lines[1:]:
        if len(cells) != len(columns):
            raise ECGError(f"Line {line} of {file} has {len(cells)} cells, not {len(columns)}. Correct it.")
    if len(lines) < 2:
        raise ECGError(f"{file} lists no recordings. Add one line for each.")
    return [(line, dict(zip(columns, cells, strict=True))) for line, cells in lines[1:]]


def _number(row: dict[str, str], column: str) -> float:
    return float(row.get(column, "").replace(",", ".") or "nan")


def _is_fold(text: str) -> bool:
    return text.removesuffix(".0").isdecimal()


class ListedDatabase(Database):
    """Columns path, patient and label, and optionally fs, units, age, sex, split, fold and any others.

    Paths start at the file. A label may be empty only where others hold several, with ``;`` between them.

    Attributes:
        unused_columns: ``split`` or ``fold``, if no cell of it is one, so that it must mean something else.
    """

    def __init__(self, file: Path) -> None:
        paths: dict[str, Path] = {}
        seen: dict[Path, int] = {}
        self._rows: dict[str, dict[str, str]] = {}
        rows = _read_rows(file)
        self.has_labels = "label" in rows[0][1]
        self.has_folds = any(_is_fold(row.get("fold", "")) for _, row in rows)
        self._has_splits = any(row.get("split", "").casefold() in _SPLITS for _, row in rows)
        understood = {"split": self._has_splits, "fold": self.has_folds}
        self.unused_columns = [name for name in understood if name in rows[0][1] and not understood[name]]
        filled = _REQUIRED if any(";" in row.get("label", "") for _, row in rows) else (*_REQUIRED, "label")
        for line, row in rows:
            where = f"Line {line} of {file}"
            if empty := [name for name in filled if row.get(name) == ""]:
                raise ECGError(f"{where} has no {empty[0]}. Fill it in or remove the line.")
            path = Path(main_file(File(str(file.parent / Path(row["path"]).expanduser()))).path)
            if not path.is_file():
                raise ECGError(f"{where} names {path}, which does not exist. Correct the path.")
            path = path.with_suffix("") if path.suffix == ".hea" else path
            if seen.setdefault(path.resolve(), line) != line:
                raise ECGError(f"{where} repeats the recording of line {seen[path.resolve()]}. Remove one.")
            for column in ("fs", "age"):
                with refusing(f"{where} has {column} {row.get(column)!r}. Write a number.", ValueError):
                    _number(row, column)
            paths[row["path"]], self._rows[row["path"]] = path, row
        super().__init__(file.stem, paths)

    def _row(self, record: str) -> dict[str, str]:
        self.path(record)
        return self._rows[record]

    def patient(self, record: str) -> str:
        # Without the table's name, so that a person who is in two tables is still one person.
        return f"patient {self._row(record)['patient']}"

    def open(self, record: str) -> Source:
        row = self._row(record)
        fs = _number(row, "fs") if row.get("fs") else None
        return open_signal(self.path(record), fs, row.get("units") or None)

    def label(self, record: str) -> str:
        if "label" not in self._row(record):
            raise ECGError(f"{self.name} has no column label. Add it, or take labels from annotations.")
        return self._row(record)["label"] or ";"

    def cell(self, record: str, column: str) -> str:
        row = self._row(record)
        if column.casefold() not in row:
            raise ECGError(f"{self.name} has no column {column!r}. {suggestion(column.casefold(), row)}")
        return " ".join(row[column.casefold()].split())

    def split(self, record: str) -> str | None:
        text = self._row(record)["split"] if self._has_splits else None
        if text is not None and text.casefold() not in _SPLITS:
            raise ECGError(
                f"{self.name} gives {record} the split {text!r}. Write train, val or test, {_IGNORE}."
            )
        return None if text is None else _SPLITS[text.casefold()]

    def fold(self, record: str) -> int:
        if not self.has_folds:
            return super().fold(record)
        text = self._row(record)["fold"]
        if not _is_fold(text):
            raise ECGError(f"{self.name} gives {record} the fold {text!r}. Write a whole number, {_IGNORE}.")
        return int(text.removesuffix(".0"))

    def age(self, record: str) -> float:
        age = _number(self._row(record), "age")
        return super().age(record) if math.isnan(age) else age

    def sex(self, record: str) -> str | None:
        letter = self._row(record).get("sex", "")[:1].upper()
        return letter if letter in ("F", "M") else super().sex(record)

    def fingerprint(self, record: str) -> str:
        return super().fingerprint(record) + repr(self._row(record))
