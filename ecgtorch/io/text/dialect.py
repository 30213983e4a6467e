"""The shape of a text table, found from its first lines: separator, column kinds and where the data begin."""

import csv
import re
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io.text.cells import ColumnParser, Kind, kind_of, usual_kind
from ecgtorch.io.text.headings import is_heading_row, is_plain, is_time, is_unit_row, split_unit

NO_TABLE = "It holds no table of numbers. Export the samples as CSV, with one in each row."
_SAMPLE_ROWS = 60
_MAX_PREAMBLE = 2000
_PAIR = re.compile(r"\s*[-+\u2212]?\d[\d.]{0,30},\d{1,30}([eE][-+]?\d+)?\s*")
# A spreadsheet's error, or a number with up to three stray characters. Dates, rates and keys make a title.
_SPOILT = re.compile(r"#[A-Z/0]+[!?]|\W{0,3}\d[\d.,]*(?:[^\d.,][\d.,]*){0,3}")
_TITLE = re.compile(
    r"hz|rate|freq|interval|fs|sec|\d\s?[mu]?s\b|=|[^\W\d]:|[-/.]\d\d[-/.]\d\d(?!.*\d:\d\d)", re.I
)
_QUOTED = re.compile(r'"[^"]*"')
_SPACED_HEADING = re.compile(r"""(?:"[^"]*"|'[^']*'|\S+)(?: [(\[][^)\]]*[)\]])?""")


def split_rows(lines: list[str], separator: str | None) -> list[list[str]]:
    """The cells of each line; None is the separator of a table with one column."""
    if separator is None:
        return [[line.rstrip(",;\t ")] for line in lines]
    if separator == " ":
        return [line.split() for line in lines]
    return [_split_quoted(line, separator) if '"' in line else line.split(separator) for line in lines]


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_width(row: list[str]) -> int:
    """The number of cells up to the last one that is not blank."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def is_comment(line: str) -> bool:
    """Whether a line is a remark or a rule."""
    return line.startswith(("# ", "##", "//", "% ", "---", "===")) or line == "#"


def sample_of(lines: list[str]) -> list[str]:
    """Lines with digits from all over the later part of a block, where the data are."""
    numeric = [line for line in lines if line.strip(' \t,;|!"') and line.lower() != "nan"]
    numeric = numeric[min(len(numeric) // 2, 200) :]
    numeric = numeric[:: max(1, len(numeric) // _SAMPLE_ROWS) | 1]
    return [line for line in numeric if re.search(r"\d", line) and not is_comment(line)]


def find_separator(lines: list[str]) -> str | None:
    """The separator of the data, or None if they have one column."""
    sample = [line[:2000] for line in sample_of(lines)]
    if not sample:
        raise ECGError(NO_TABLE)
    bare = [_QUOTED.sub("q", line) for line in sample]
    for separator in ";|\t":
        if sum(separator in line for line in bare) > len(bare) / 2:
            padding = separator == "\t" and any(re.search(r",\t|\t,", line) for line in bare)
            if not padding:
                return separator
    spaced = [line.split()[:20] for line in sample]
    if sum(len(row) > 1 and all(map(_is_whole_cell, row)) for row in spaced) > len(sample) / 2:
        return " "
    with_comma = [line for line in bare if "," in line]
    if not with_comma:
        return next((mark for mark in ",;\t" if _is_ragged(lines, mark)), None)
    if all(_PAIR.fullmatch(line) for line in with_comma):
        return "," if _is_two_columns(lines, bare) else None
    if all(re.fullmatch(r"\s*-?[1-9]\d{0,2}(,\d{3})+\.\d+\s*", line) for line in with_comma):
        return "," if len(with_comma) == len(bare) else None
    return ","


def _is_whole_cell(cell: str) -> bool:
    date = re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", cell)
    return cell[-1] != "," and cell[0] != "," and (bool(date) or kind_of(cell) != Kind.TEXT)


def _is_ragged(lines: list[str], separator: str) -> bool:
    """Whether rows of one cell stand under a heading of several, whose other columns are seldom filled."""
    cells = lines[0].split(separator)
    return len(cells) > 1 and all(cell.strip() and is_plain(split_unit(cell)[0]) for cell in cells)


def _is_two_columns(lines: list[str], sample: list[str]) -> bool:
    """Decide whether ``145,25`` is two whole numbers or one with a decimal comma."""
    pairs = [line.strip().split(",") for line in sample if "," in line]
    if any(re.match(r"0\d|\d+[eE]", right) or left == "-0" for left, right in pairs):
        return False
    if any("." in left and not re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+", left) for left, _ in pairs):
        return True
    first = next((number for number, line in enumerate(lines) if _PAIR.fullmatch(line)), 0)
    above = [line for line in lines[:first] if line.strip() and kind_of(line) == Kind.TEXT]
    if above:
        cells = _split_quoted(above[-1], ",")
        known = [is_plain(split_unit(cell)[0]) for cell in cells]
        if len(cells) > 1 and known[0] and not (is_unit_row(cells[1:]) and not is_unit_row(cells[:1])):
            return True
        if len(cells) == 1 and known[0]:
            return False
    if len(pairs) < 0.9 * len(sample):
        return False
    rows = (re.fullmatch(r"\s*(-?\d[\d.]{0,20}),(\d{1,20})\s*", line) for line in lines[first : first + 2000])
    left, right = np.array([[float(m[1].replace(".", "")), float(m[2])] for m in rows if m] or [[0, 0]]).T
    if len(left) > 2 and (np.diff(left) >= 0).all() and left[-1] > left[0] + 2:
        return True
    if 0 < np.ptp(left) <= 3 or not left.any():
        return False
    # A second channel moves smoothly; the decimals of a first one jump about.
    if len(right) > 2 and np.abs(np.diff(right)).mean() <= 0.6 * np.abs(right - right.mean()).mean():
        return True
    raise ECGError(
        f"The comma in line {first + 1} could be a decimal mark or separate two columns. "
        "Add a heading row, such as 'ecg', 'rr' or 'time,ecg'."
    )


@dataclass
class Dialect:
    """How to read the rows of a table.

    Attributes:
        start: Index of the first line of data.
        kinds: What each column holds.
        width: How many cells most rows fill.
        has_row_names: Whether rows begin with R's quoted row numbers, which have no heading.
        seldom_filled: The columns that are empty in most rows. Text in them is an id or a remark, and no flaw.
    """

    separator: str | None
    start: int
    kinds: list[Kind]
    width: int
    has_row_names: bool = False
    seldom_filled: Container[int] = ()


def find_dialect(lines: list[str], separator: str | None) -> Dialect:
    """Find the kinds of the columns, and the first of a run of rows that have those kinds."""
    sample = split_rows(sample_of(lines), separator)
    width = Counter(map(filled_width, sample)).most_common(1)[0][0]
    kinds = [usual_kind(row[number] for row in sample if number < len(row)) for number in range(width)]
    if width > 1 and set(kinds) == {Kind.TEXT}:
        raise NotARecording(NO_TABLE, "table without numbers")
    if all(kind in (Kind.TEXT, Kind.CLOCK) for kind in kinds):
        raise ECGError(NO_TABLE)
    filled_in = Counter(number for row in sample for number, cell in enumerate(row) if cell.strip())
    seldom = {number for number in range(width) if filled_in[number] < 0.2 * len(sample)}

    def is_data(row: list[str]) -> bool:
        pairs = enumerate(zip(map(kind_of, row), kinds, strict=False))
        found = [
            pair for n, pair in pairs if pair[1] != Kind.TEXT and not (pair[0] == Kind.TEXT and n in seldom)
        ]
        has_value = any(own == kind for own, kind in found) or set(map(kind_of, row)) <= {Kind.MISSING}
        return has_value and all(own in (kind, Kind.MISSING) for own, kind in found)

    filled = (number for number, line in enumerate(lines) if line.strip(" \t,;|") and not is_comment(line))
    start, run = None, 0
    for number in islice(filled, _MAX_PREAMBLE):
        row = split_rows([lines[number]], separator)[0]
        if start is None and _is_empty_heading(row, lines[number + 1 : number + 4]):
            continue
        if is_data(row):
            start, run = number if start is None else start, run + 1
            if run == 6:
                break
        elif run < 3 or sum(kind_of(cell) == Kind.TEXT for cell in row) >= width:
            start, run = None, 0
    if start is None:
        raise ECGError(NO_TABLE)
    dialect = Dialect(separator, start, kinds, width, lines[start].startswith('"1"'), seldom)
    is_spoilt = start > 0 and _is_spoilt_row(lines[start - 1], lines[start : start + 50], dialect)
    dialect.start -= _damaged_first_rows(lines[max(0, start - 6) : start], dialect) or is_spoilt
    return dialect


def _damaged_first_rows(above: list[str], dialect: Dialect) -> int:
    """How many lines just above the data are really spoilt data, since they stand below the headings."""
    for count, line in enumerate(reversed(above)):
        cells = _heading_cells(line, dialect)
        if len(cells) >= dialect.width and all(kind_of(cell) == Kind.TEXT for cell in cells):
            names = [split_unit(cell)[0] for cell in cells]
            are_known = all(is_plain(name) or is_time(name, "") for name in names)
            if is_unit_row(cells) or (are_known and not re.search(r"\d{3}|[:=]", line)):
                return count
        is_spoilt = line.startswith("#") or any(kind_of(cell) in (Kind.NUMBER, Kind.CLOCK) for cell in cells)
        if is_comment(line) or re.search(r"hz|rate|freq|interval|fs", line, re.I) or not is_spoilt:
            break
    return 0


def _is_spoilt_row(line: str, below: list[str], dialect: Dialect) -> bool:
    """Whether the line above the data is one of them with a flaw, such as ``8l2``, ``ca. 812`` or ``#VALUE!``.

    ``Subject 3`` is a title, since its number is unlike those below it.
    """
    cells, *rows = split_rows([line, *below], dialect.separator)
    words = {number: cell.strip() for number, cell in enumerate(cells) if kind_of(cell) == Kind.TEXT}
    if filled_width(cells) != dialect.width or is_comment(line) or _TITLE.search(line[:300]):
        return False
    for number, word in words.items():
        if dialect.kinds[number] == Kind.NUMBER and not _SPOILT.fullmatch(word[:80]):
            found = re.fullmatch(r"\D{1,12}?(-?\d+[.,]\d+|-?[1-9]\d{2,})", word)
            column = [found[1] if found else "", *(row[number] for row in rows if number < len(row))]
            values = ColumnParser(Kind.NUMBER).parse(column)[0]
            low, high = (
                np.fmin.reduce(values[1:], initial=np.inf),
                np.fmax.reduce(values[1:], initial=-np.inf),
            )
            if not 2 * low - high <= values[0] <= 2 * high - low:
                return False
    return any(dialect.kinds[number] == Kind.NUMBER for number in words)


def _is_empty_heading(row: list[str], following: list[str]) -> bool:
    """Whether a row is ``-,-`` for no units, or the ``0,1,2`` that pandas writes above unnamed columns."""
    if len(row) > 1 and {cell.strip() for cell in row} - {""} == {"-"}:
        return True
    cells = row[1:] if len(row) > 1 and not row[0] else row
    if cells != [str(number) for number in range(len(cells))]:
        return False
    return len(row) > 2 or not row[0] or (len(row) == 1 and all(len(line) > 2 for line in following))


def find_headings(preamble: list[str], dialect: Dialect) -> list[tuple[str, str]] | None:
    """The name and unit of each column, from the last rows above the data; None if there are none."""
    lines = [line.lstrip("#%/ ") for line in preamble if re.search(r"\w", line)]
    rows = [_heading_cells(line, dialect) for line in lines[-2:]]
    units = rows.pop() if rows and is_unit_row(rows[-1]) and _are_bare_units(rows[-1]) else []
    names = rows[-1] if rows else []
    if names and len(names) == dialect.width - 1 and dialect.has_row_names:
        names = ["", *names]
    if not names or not is_heading_row(names):
        names = []
    if len(names) < dialect.width:
        if dialect.separator == "," and len(names) > 1 and all(is_plain(split_unit(n)[0]) for n in names):
            raise ECGError(
                f"Its rows have {dialect.width} cells under {len(names)} headings, as when decimal commas "
                "meet comma separators. Save it with semicolons, or complete the heading row."
            )
        names = [""] * len(units) if len(units) >= dialect.width else []
    headings = [split_unit("" if name.isdecimal() else name) for name in names]
    for number, ((name, unit), below) in enumerate(zip(headings, units, strict=False)):
        headings[number] = name, below.strip("'\" ()[]-") or unit
    if len(headings) == 1 and not is_plain(headings[0][0]):
        return [("", headings[0][1])]  # as likely a title, with the patient's name in it
    return headings or None


def _are_bare_units(cells: list[str]) -> bool:
    """Tell ``s,mV`` from the names ``time,mV``."""
    return not any(re.search(r"time|zeit|^t$|sample$|[\w ][(\[]", cell.strip("'\" "), re.I) for cell in cells)


def _heading_cells(line: str, dialect: Dialect) -> list[str]:
    if dialect.separator == " ":
        options = [re.split(r"\s{2,}|\t", line.strip()), _SPACED_HEADING.findall(line), line.split(",")]
        cells = next((option for option in options if len(option) == dialect.width), [line])
    else:
        cells = split_rows([line], dialect.separator)[0]
    return [cell.strip() for cell in cells[: filled_width(cells)]]
