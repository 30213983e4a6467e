"""Excel workbooks. Each sheet is spelled out as a text table, so the rules of :mod:`ecgtorch.io.text` hold for it.

Sheets go by their numbers, since they are often named after people.
"""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import date, time, timedelta
from typing import Any

from ecgtorch.errors import ECGError
from ecgtorch.extras import require
from ecgtorch.io import limits
from ecgtorch.io.files import File, Window
from ecgtorch.io.foreign import EXTRA, foreign
from ecgtorch.io.zipped import check_whole

OLE_MAGIC = b"\xd0\xcf\x11\xe0"
_DAMAGED = (
    "Its workbook is truncated or damaged. Open it in a spreadsheet program, and save it again as .xlsx."
)
_SAVE = "Save it as .xlsx or CSV."
_MAX_ROWS, _MAX_CELL = 2**20, 1000
FEWEST_ROWS = 20  # of a sheet that is more than notes
# A formula that no spreadsheet program has computed, as libraries write it. One that gave "" has t="str".
_UNCOMPUTED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f\b[^<>]*>[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')

_Sheets = dict[int, list[str]]


def is_workbook(parts: list[File]) -> bool:
    """Whether a zip file with these members is a spreadsheet of any kind."""
    return any(part.path in ("xl/workbook.xml", "xl/workbook.bin", "content.xml") for part in parts)


def sheets(file: File, parts: list[File] | None) -> tuple[_Sheets, list[str]]:
    """The lines of each visible sheet, and warnings. ``parts`` is None for ``.xls``, which is no zip."""
    warnings: list[str] = []
    return _xls(file) if parts is None else _xlsx(file, parts, warnings), warnings


def _xlsx(file: File, parts: list[File], warnings: list[str]) -> _Sheets:
    if all(part.path != "xl/workbook.xml" for part in parts):
        raise ECGError(f"It is an OpenDocument or .xlsb file, which is not read. {_SAVE}")
    require("defusedxml", EXTRA)  # which openpyxl parses with if it is there
    openpyxl = require("openpyxl", EXTRA)
    check_whole(parts, file)
    worksheets = [part for part in parts if part.path.startswith("xl/worksheets/") and part.suffix == ".xml"]
    if count := sum(len(_UNCOMPUTED.findall(part.bytes_at(0, part.size()))) for part in worksheets):
        problem = f"{count:,} of its formulas were never computed"
        if count >= FEWEST_ROWS:
            raise ECGError(f"{problem}. Open it in a spreadsheet program, and save it again.")
        warnings.append(f"{problem}, and count as empty cells.")
    found: _Sheets = {}
    with (
        Window.on(file) as stream,
        foreign(_DAMAGED),
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        if len(book.worksheets) < len(worksheets):  # openpyxl passes over a sheet that it cannot find
            raise ECGError(_DAMAGED)
        meter = _Meter(file)
        for number, sheet in enumerate(book.worksheets, 1):
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # many programs state them wrongly
                found[number] = meter.lines(sheet.iter_rows(values_only=True))
    return found


def _xls(file: File) -> _Sheets:
    xlrd, data = require("xlrd", EXTRA), file.bytes_at(0, file.size())
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise ECGError("It is protected by a password. Save it without one.")
    if not any(name.encode("utf-16-le") in data for name in ("Workbook", "Book", "WORKBOOK", "BOOK")):
        raise ECGError(f"It is an Office document without a workbook, or a truncated one. {_SAVE}")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                if cell.value < 61:
                    return timedelta(milliseconds=round(86_400_000 * cell.value))
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    with foreign(_DAMAGED):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, on_demand=True)
        meter, found = _Meter(file), {}
        for index in range(book.nsheets):
            if not (sheet := book.sheet_by_index(index)).visibility:
                found[index + 1] = meter.lines([value(cell) for cell in row] for row in sheet.get_rows())
            book.unload_sheet(index)
    return found


class _Meter:
    """Spells out sheets within the limits: empty cells and a string that many share take no room in the file."""

    def __init__(self, file: File) -> None:
        self._packed, self._size = file.packed_size(), 0

    def lines(self, rows: Iterable[Sequence[Any]]) -> list[str]:
        """The rows with tabs between their cells, without the empty columns on the left."""
        lines = list(self._spelled(rows))
        indents = [len(line) - len(line.lstrip("\t")) for line in lines]
        filled = [indent for indent, line in zip(indents, lines, strict=True) if line]
        margin = min(
            filled[min(FEWEST_ROWS, len(filled) // 2) :], default=0
        )  # a title may stand further left
        return [line[min(margin, indent) :] for indent, line in zip(indents, lines, strict=True)]

    def _spelled(self, rows: Iterable[Sequence[Any]]) -> Iterator[str]:
        for number, row in enumerate(rows):
            if number >= _MAX_ROWS:
                raise ECGError(_DAMAGED)
            line = "\t".join(map(_spelling, row))
            self._size += len(line) + 1
            limits.check_expansion(self._size, self._packed)
            yield line.rstrip("\t")


def _spelling(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" * (text[-4:-3] == "." and "e" not in text)  # 1.024 could be a thousand and more
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, date | time) else " ".join(str(value)[:_MAX_CELL].split())
