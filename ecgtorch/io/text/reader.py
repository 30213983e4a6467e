"""The one reader of text tables. It finds the cells; :mod:`ecgtorch.io.text.columns` says what they mean."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, zip_longest

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.files import File
from ecgtorch.io.text import bids
from ecgtorch.io.text import dialect as dialects
from ecgtorch.io.text.cells import ColumnParser, Kind, kind_of, usual_kind
from ecgtorch.io.text.channels import column_headings, without_lengths
from ecgtorch.io.text.columns import Column, Table
from ecgtorch.io.text.decoding import check_packed_size, line_blocks
from ecgtorch.io.text.devices import Description, describe, hrm_as_table, is_hrm, line_repair, rate_of_period
from ecgtorch.io.text.dialect import NO_TABLE, Dialect, filled_width, is_comment, split_rows
from ecgtorch.io.text.headings import is_plain, split_unit

_EMPTY_ROWS_IN_A_GAP = 10  # fewer in a row are layout; this many are missing samples
_MAX_UNREADABLE = 0.02
_KEY = re.compile(r'"?[a-z]{0,20}(time|date|interval|rate|range|unit|title|label)[a-z]{0,20}=', re.I)
_BLOCKS = (
    "It was recorded in several blocks, with a gap between them that may be shorter than the true pause."
)


def read_table(file: File, needs_rate: bool = False) -> Table:
    """Parse a text file, a block of lines at a time."""
    check_packed_size(file)
    return parse_table(file.stem, line_blocks(file), bids.described(file, needs_rate))


def parse_table(title: str, blocks: Iterator[str], stated: Description | None = None) -> Table:
    """Parse blocks of whole lines. ``stated`` is what another file says about them."""
    first = next(blocks, "")
    if len(first) < 2**18:
        first += next(blocks, "")
    if not first.strip():
        raise ECGError(limits.EMPTY)
    if re.match(r'\s*(<[?!A-Za-z]|\{\s*"|\[\s*\{)', first):
        raise ECGError("It is markup or JSON, which is not read. Export the samples as CSV or EDF.")
    if is_hrm(first):
        first = hrm_as_table(first + "".join(blocks))
    elif repair := line_repair(first):
        blocks = map(partial(re.sub, *repair), chain([first], blocks))
        first = next(blocks)
    first, n_rows = without_lengths(first)
    lines = first.removesuffix("\n").split("\n")
    separator = dialects.find_separator(lines)
    width = len(split_rows(dialects.sample_of(lines)[:1], separator)[0])
    if separator and (width > limits.MAX_LEADS + 1 or width > 8 * len(lines)):
        return _read_rows_as_leads(title, chain([first], blocks), separator, width)

    dialect = dialects.find_dialect(lines, separator)
    preamble = lines[: dialect.start]
    sample = split_rows(lines[dialect.start : dialect.start + 200], separator)
    description = stated or describe(preamble)
    headings = description.headings or column_headings(preamble, dialect)
    if stated and stated.headings and len(headings) != dialect.width:
        raise ECGError(
            f"Its JSON file names {len(headings)} columns, but it has {dialect.width}. Correct that file."
        )
    if description.headings and not any(
        kind_of(cell) == Kind.NUMBER for row in sample for cell in row[len(headings) :]
    ):
        dialect.width = min(dialect.width, len(headings))  # remarks added beside a device's columns
        del dialect.kinds[dialect.width :]
    if len(headings) < dialect.width:
        raise ECGError(
            "Its rows have more cells than its header describes. Export it again, without editing."
        )
    limits.check_leads(len(headings) - 1 or 1)
    for number in range(dialect.width, len(headings)):
        dialect.kinds.append(usual_kind(row[number] for row in sample if number < len(row)))
    rows = _Rows(dialect, preamble, has_headings=any(name for name, _ in headings))
    for block in chain([first.split("\n", dialect.start)[-1]], blocks):
        rows.add(block)
    columns = []
    for number, (values, parser) in enumerate(zip(rows.finish(), rows.parsers, strict=True)):
        name, unit = headings[number]
        if number in description.calibration:
            zero, step = description.calibration[number]
            values = (values - zero) * step
        if parser.kind == Kind.TEXT:
            texts = [row[number] for row in sample if number < filled_width(row)]
            values = np.unique(texts, return_inverse=True)[1]
        if name is not None or (number == 0 and description.count_wraps_at):
            label = "nSeq" if name is None else name or parser.label
            columns.append(Column(label, unit or parser.unit, values, parser.kind, parser.origin_s))
    description.warnings += rows.warnings
    if n_rows and n_rows != rows.count:
        description.warnings.append(
            f"The header counts {n_rows:,} samples, but there are {rows.count:,} rows."
        )
    # PhysioNet numbers the rows, and gives the period as the unit of that column.
    rates = (rate for _, unit in headings if (rate := rate_of_period(unit)) and limits.rate_fits(rate))
    description.fs = description.fs or next(rates, None)
    return Table(title, columns, description, from_file=True)


class _Rows:
    """Collects the rows of a table as columns of numbers."""

    def __init__(self, dialect: Dialect, preamble: list[str], has_headings: bool) -> None:
        self.separator, self.width, self._seldom = dialect.separator, dialect.width, dialect.seldom_filled
        self.parsers = [ColumnParser(kind) for kind in dialect.kinds]
        self.warnings: list[str] = []
        self._repeats = {line for line in preamble if re.search(r"[^\W\d]", line)}
        keys = (match[0] for line in preamble if (match := _KEY.match(line)))
        self._keys = () if dialect.kinds[0] == Kind.TAGGED else tuple(keys)
        self._has_headings = has_headings
        self._parts: list[list[np.ndarray]] = [[] for _ in self.parsers]
        self._line, self.count, self._blank = dialect.start + 1, 0, 0
        self._unreadable, self._first_unreadable, self._footer = 0, 0, 0

    def add(self, block: str) -> None:
        lines = block.removesuffix("\n").split("\n")
        if not block.endswith("\n") and len(split_rows(lines[-1:], self.separator)[0]) < self.width:
            lines.pop()  # the logger stopped in the middle of a row
        columns = self._plain_numbers(block, lines) if self.count else None
        for parts, values in zip(self._parts, columns or self._any_cells(lines), strict=True):
            parts.append(values)
        self._line += len(lines)
        self.count += max(len(parts[-1]) for parts in self._parts)
        limits.check_values(self.count * len(self.parsers))

    def _plain_numbers(self, block: str, lines: list[str]) -> list[np.ndarray] | None:
        """A block of nothing but numbers, through NumPy's own parser."""
        marks = {parser.decimal for parser in self.parsers} - {None}
        if self._blank or len(marks) > 1 or any(parser.kind != Kind.NUMBER for parser in self.parsers):
            return None
        if not lines or not lines[0].strip():  # NumPy would warn if all are blank
            return None
        if marks == {","}:
            if self.separator == "," or "." in block:
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            delimiter = None if self.separator == " " else self.separator
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
        except ValueError:
            return None
        undecided = [parser.decimal is None for parser in self.parsers]
        if values.shape != (len(lines), len(undecided)) or (values != np.rint(values))[:, undecided].any():
            return None
        self._footer = 0
        return [column.copy() for column in values.T]

    def _any_cells(self, lines: list[str]) -> list[np.ndarray]:
        kept, numbers = [], []
        for number, line in enumerate(lines, self._line):
            if not line.strip(" \t,;|"):
                self._blank += 1
            elif line.startswith(self._keys) and line not in self._repeats:
                self._begin_block(line, number)
                kept.append("")
                numbers.append(number)
            elif line not in self._repeats and not is_comment(line):
                if self._blank >= _EMPTY_ROWS_IN_A_GAP:
                    limits.check_values(self._blank * len(self.parsers) * 64)
                    kept += [""] * self._blank
                    numbers += [number] * self._blank
                self._blank = 0
                kept.append(line)
                numbers.append(number)
        rows, width = split_rows(kept, self.separator), len(self.parsers)
        # A surplus cell under known headings means that the others may have slipped.
        slipped = [n for n, row in enumerate(rows) if len(row) > width and self._has_slipped(row)]
        cells = list(zip_longest(*(row[:width] for row in rows), fillvalue=""))
        cells += [("",) * len(rows)] * (width - len(cells))
        for parser, column in zip(self.parsers, cells, strict=True):
            parser.learn_decimal(column[:50] if not _could_be_thousands(column[:50]) else ())
        usual = next((parser.decimal for parser in self.parsers if parser.decimal), None)
        columns, unreadable = [], set(slipped)
        for number, (parser, column) in enumerate(zip(self.parsers, cells, strict=True)):
            values, bad = (np.empty(0), []) if parser.kind == Kind.TEXT else parser.parse(column, usual)
            if len(values):
                values[slipped] = np.nan
            unreadable.update(bad if number < self.width and number not in self._seldom else ())
            columns.append(values)
        if unreadable:
            self._first_unreadable = self._first_unreadable or numbers[min(unreadable)]
            self._unreadable += len(unreadable)
        tail = next((n for n in range(len(rows)) if len(rows) - 1 - n not in unreadable), None)
        self._footer = self._footer + len(rows) if tail is None else tail
        self._check_unreadable(self.count + len(rows), 0.5)
        return columns

    def _begin_block(self, line: str, number: int) -> None:
        """A key of the header with a new value: the recorder was stopped and started again."""
        if not re.search("time|date", line.partition("=")[0], re.I):
            raise ECGError(f"Line {number} changes a setting of its header. Export each block by itself.")
        if _BLOCKS not in self.warnings:
            self.warnings.append(_BLOCKS)

    def _has_slipped(self, row: list[str]) -> bool:
        has_surplus = any(kind_of(cell) == Kind.NUMBER for cell in row[len(self.parsers) :][:5])
        return has_surplus and (self._has_headings or self.separator == ",")

    def _check_unreadable(self, rows: int, share: float) -> None:
        if self._unreadable - min(self._footer, 100) > share * rows + 5:
            raise ECGError(
                f"Line {self._first_unreadable} and {self._unreadable - 1} more lack the numbers that the "
                "other rows do. Correct or remove them, or leave missing values empty."
            )

    def finish(self) -> list[np.ndarray]:
        """The columns, without a footer of text."""
        self._check_unreadable(self.count, _MAX_UNREADABLE)
        if count := self._unreadable - self._footer:
            self.warnings.append(
                f"Unreadable rows are gaps: {count}, the first in line {self._first_unreadable}."
            )
        if any(parser.doubtful for parser in self.parsers):
            self.warnings.append("Commas, as in 1,024, are read as decimal marks, not thousands separators.")
        self.count -= self._footer
        return [np.concatenate(self._parts.pop(0))[: self.count] for _ in self.parsers]


def _could_be_thousands(cells: tuple[str, ...]) -> bool:
    return all(re.fullmatch(r"\W*([^.,]*|[1-9]\d{0,2}[.,]\d{3})\W*", cell[:80]) for cell in cells)


def _read_rows_as_leads(title: str, blocks: Iterator[str], separator: str, width: int) -> Table:
    """A table on its side: each long row is a lead, perhaps with its name in front."""
    preamble: list[str] = []
    columns: list[Column] = []
    for block in blocks:
        for row in split_rows(block.split("\n"), separator):
            cells = row[: filled_width(row)]
            if len(cells) <= min(width // 2, limits.MAX_LEADS):
                preamble += [separator.join(cells)] * (not columns and len(preamble) < 100)
                continue
            name, unit = split_unit(cells.pop(0)) if kind_of(cells[0]) == Kind.TEXT else ("", "")
            values, bad = ColumnParser(Kind.NUMBER).parse(cells)
            if bad or (columns and len(values) != len(columns[0].values)):
                raise ECGError(
                    "It has more columns than a table of leads, but its rows are not leads of one length. "
                    "Save one recording, with one sample in each row."
                )
            columns.append(Column(name if is_plain(name) else "", unit, values))
            limits.check_leads(len(columns))
            limits.check_values(len(columns) * len(values))
    if not columns:
        raise ECGError(NO_TABLE)
    return Table(title, columns, describe(preamble), from_file=True)
