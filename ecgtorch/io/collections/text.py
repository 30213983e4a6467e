"""The rows of a text table."""

import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.arrays import as_rows
from ecgtorch.io.collections import ids
from ecgtorch.io.collections.about import SOME_ROWS, refuse_if_about_records
from ecgtorch.io.collections.forward import Forward, Piece
from ecgtorch.io.collections.rows import Rows
from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.people import is_fact
from ecgtorch.io.text.cells import ColumnParser, Kind, kind_of
from ecgtorch.io.text.columns import Table
from ecgtorch.io.text.devices import Description, describe
from ecgtorch.io.text.dialect import filled_width, find_dialect, find_separator, is_comment, split_rows
from ecgtorch.io.text.headings import is_heading_row
from ecgtorch.io.text.reader import parse_table

_TOP_LINES = 50  # among which the headings are
_TITLE_LINES = 10
_LONG_LINE = 2 * limits.SHORTEST  # characters
_LIST = re.compile(r"\s*(\[[\s\[]*[-+.\dnN]|[-+.\de]+([ ,;|^] ?)([-+.\de]+\2){100})")  # in brackets, or long


class Text(NamedTuple):
    """A text file or a sheet: its name, what gives its blocks of lines, and what is stated beside it."""

    name: str
    blocks: Callable[[], Iterator[str]]
    notes: Description | None = None

    def filled_lines(self) -> Generator[list[str], None, None]:
        """The lines that are not blank, in blocks."""
        for block in self.blocks():
            if lines := [line for line in block.split("\n") if line.strip(" \t,;|")]:
                yield lines


def text_rows(text: Text, beginning: str) -> "TextRows | None":
    """The table in a text that begins so, if it may have a column of ids or has rows as long as a record.

    Raises:
        NotARecording: It is a table about records.
    """
    top = beginning.split("\n")[:_TOP_LINES]
    rows = [re.split(r'[,;\t|"]| +', line) for line in top]
    cells = [cell for line in top if re.search("[A-Za-z]{2}", line) for cell in re.split(r'[,;\t|"]', line)]
    has_ids = any(
        ids.id_rank(cell) is not None or is_fact(cell) for cell in (*cells, *" ".join(cells).split())
    )
    has_constant = any(len(set(column)) == 1 for column in zip(*rows[len(rows) // 2 : -1], strict=False))
    if max(map(len, top)) < _LONG_LINE and not has_ids and not has_constant:
        return None
    with closing(text.filled_lines()) as blocks:
        lines = [line for block in islice(blocks, 2) for line in block]
    with suppress(ECGError):  # the reader of single tables says what is wrong
        if table := _wide(text, lines):
            return table
    _refuse_if_about_records(lines)
    with suppress(ECGError):
        return _long(text, lines)
    return None


def _refuse_if_about_records(lines: list[str]) -> None:
    """The headings are the first of the top lines that is as wide as any. The last rows are sure to be data."""
    separator = max(",;\t|", key="".join(lines[:_TOP_LINES]).count)
    top = [_split(line, separator) for line in lines[:_TITLE_LINES]]
    if top:
        start = max(range(len(top)), key=lambda number: filled_width(top[number]))
        below = lines[start + 1 :][-SOME_ROWS:]
        refuse_if_about_records(
            top[start][: filled_width(top[start])], lambda: [_split(line, separator) for line in below]
        )


def _split(line: str, separator: str) -> list[str]:
    """The cells of a line. Unlike ``csv``, this takes a quoted cell of any length."""
    if '"' not in line or separator == " ":
        return split_rows([line], separator)[0]
    mark = re.escape(separator)
    cells = re.findall(rf'{mark} *("[^"]*(?:""[^"]*)*"|[^{mark}]*)', separator + line)
    return [cell[1:-1].replace('""', '"') if cell.startswith('"') else cell for cell in cells]


def _long(text: Text, lines: list[str]) -> "TextRows | None":
    """A table of samples, if a column may hold ids. Without headings, that is the first."""
    if not (separator := find_separator(lines)):
        return None
    if not (top := lines[: find_dialect(lines, separator).start]):
        return TextRows(text, top, separator, [""])
    for line in top[-2:]:  # the units may follow the headings
        headings = [cell.strip() for cell in _split(line, separator)]
        are_names = len(headings) > 1 and Kind.NUMBER not in map(kind_of, headings[:2])
        is_known = bool(ids.id_places(headings))
        are_headings = is_heading_row(headings) or (is_known and "id" in line.lower())
        if are_names and are_headings and (is_known or any(map(ids.may_be_id, headings))):
            return TextRows(text, top, separator, headings)
    return None


def _wide(text: Text, lines: list[str]) -> "TextRows | None":
    """A table whose rows hold as many samples as a record, in cells of their own or as a list in one."""
    is_long = (len(line) >= _LONG_LINE and not is_comment(line) for line in lines[:_TOP_LINES])
    if (start := next((number for number, long in enumerate(is_long) if long), None)) is None:
        return None
    if start and (table := _of_lists(text, lines[:start], lines[start])):
        return table
    if not (separator := find_separator(lines[start : start + _TOP_LINES])):
        return None
    rows = [[cell.strip() for cell in _split(line, separator)] for line in lines[start : start + 8]]
    if filled_width(rows[0]) < limits.SHORTEST:
        return None
    if headings := _numbered_headings(rows[0]):
        return TextRows(text, lines[: start + 1], separator, headings)
    firsts = [row[0] for row in rows]
    if any(
        kind_of(cell) == Kind.TEXT
        and rank(cell) != Rank.UNKNOWN
        and ids.id_rank(cell.rstrip("0123456789")) is None
        for cell in firsts
    ):
        return None  # the names of leads
    is_whole = all(cell.isdecimal() for cell in firsts) and len(set(firsts)) == len(firsts) > 1
    have_fractions = all(re.search(r"\d[.,]\d", " ".join(row[1:])) for row in rows)
    has_id = (is_whole and have_fractions) or all(kind_of(cell) == Kind.TEXT for cell in firsts)
    headings = ["id"] * has_id + [str(number) for number in range(limits.SHORTEST - 1)]
    table = TextRows(text, lines[:start], separator, headings, is_bare=True)
    lasts = [row[filled_width(row) - 1] for row in rows]
    are_whole = have_fractions and all(re.fullmatch(r"\d{1,3}([.,]0*(e\+0[0-2])?)?", cell) for cell in lasts)
    table.ends_in_label = len(rows) > 2 and (
        (are_whole and any(re.search("[1-9]", cell) for cell in lasts))
        or set(map(kind_of, lasts)) == {Kind.TEXT}
    )
    return table


def _of_lists(text: Text, top: list[str], first: str) -> "TextRows | None":
    """The table, if cells of its ``first`` row hold lists, as pandas and databases write them."""
    separator = next((mark for mark in ";\t|" if mark in top[-1]), ",")
    headings = [cell.strip() for cell in _split(top[-1], separator)]
    cells = _split(first, separator)
    lists = [place for place, cell in enumerate(cells[: len(headings)]) if _LIST.match(cell)]
    is_table = len(headings) == len(cells) > 1 or "[" in first  # and not a title above a long row
    return TextRows(text, top, separator, headings, lists) if lists and is_table else None


def _numbered_headings(cells: list[str]) -> list[str] | None:
    """A row as headings, if it holds names, or else sample numbers or times, which are then numbered."""
    middle = cells[len(cells) // 2 :][: limits.SHORTEST // 4]
    if all(kind_of(cell) in (Kind.TEXT, Kind.TAGGED) for cell in middle):
        return cells
    steps = np.diff(ColumnParser(Kind.NUMBER).parse(middle)[0])
    if not ((steps > 0).all() and np.ptp(steps) < 0.5 * steps[0]):
        return None
    return [str(place) if kind_of(cell) == Kind.NUMBER else cell for place, cell in enumerate(cells)]


class TextRows(Rows):
    """The lines below ``top``. Text has no index, so it is read from its start on.

    If it ``is_bare`` of headings, its samples go on to the end of each row, or to its label.
    """

    ends_in_label = False

    def __init__(
        self,
        text: Text,
        top: list[str],
        separator: str,
        headings: list[str],
        lists: Sequence[int] = (),
        is_bare: bool = False,
    ) -> None:
        self.name, self.headings, self.lists = text.name, headings, lists
        self._text, self._top, self._separator, self.is_bare = text, top, separator, is_bare
        self._forward = Forward(self._pieces)

    def _pieces(self, _: int) -> Generator[Piece[list[str]], None, None]:
        row, skip, repeated = 0, len(self._top), set(self._top)
        with closing(self._text.filled_lines()) as blocks:
            for lines in blocks:
                lines, skip = lines[skip:], max(skip - len(lines), 0)
                if not repeated.isdisjoint(lines):  # files that were joined, each with its headings
                    lines = [line for line in lines if line not in repeated]
                if lines:
                    yield Piece(row, row := row + len(lines), lines)

    def count(self, most: int | None = None) -> int:
        rows = 0
        for piece in self._pieces(0):
            rows = piece.stop
            if most is not None and rows > most:
                break
        return rows

    def keys(self, places: Sequence[int]) -> Iterator[ids.Ids]:
        for piece in self._pieces(0):
            yield [np.array(self._column(piece.data, place), object) for place in places]

    def _column(self, lines: list[str], place: int) -> list[str]:
        if self._separator != " " and '"' not in "".join(lines):
            with suppress(IndexError):
                return [line.split(self._separator, place + 1)[place] for line in lines]
        return ["".join(_split(line, self._separator)[place : place + 1]) for line in lines]

    def table(self, start: int, stop: int) -> Table:
        blocks = ["\n".join(lines[rows]) + "\n" for lines, rows in self._forward.between(start, stop)]
        blocks[0] = "\n".join([*self._top, blocks[0]])
        table = parse_table(self.name, iter(blocks))
        table.stated.complete_from(self._text.notes)
        return table

    def stated(self) -> Description:
        found = describe(self._top[: None if self.is_bare else -1])
        found.complete_from(self._text.notes)
        return found

    def _cells(self, row: int) -> list[str]:
        ((lines, rows),) = self._forward.between(row, row + 1)
        cells = _split(lines[rows.start], self._separator)
        if filled_width(cells) > len(self.headings) and not self.is_bare:
            raise ECGError(
                "Its row has more cells than there are headings. Export it again, without editing."
            )
        return cells + [""] * (len(self.headings) - len(cells))

    def cells(self, row: int, places: Sequence[int]) -> list[str]:
        cells = self._cells(row) if places else []
        return [cells[place].strip() for place in places]

    def signals(self, row: int) -> list[tuple[str, np.ndarray]]:
        cells, found = self._cells(row), []
        for name, places in self.series.items():
            own = cells[places[0] :] if self.is_bare else [cells[place] for place in places]
            found.append((name, _numbers(own[: filled_width(own) - self.ends_in_label])))
        for place in self.lists:
            parts = re.findall(r"\[([^\[\]]*)\]", cells[place]) or [cells[place]]
            leads = [_numbers(re.findall(r"[^\s,;|^]+", part)) for part in parts]
            heading = self.headings[place]
            found += (
                [(heading, leads[0])]
                if len(leads) == 1
                else [("", lead) for lead in (as_rows(leads) if leads else ())]
            )
        return found

    def close(self) -> None:
        self._forward.close()


def _numbers(cells: list[str]) -> np.ndarray:
    values, bad = ColumnParser(Kind.NUMBER).parse(cells)
    if bad:
        raise ECGError(f"Sample {bad[0] + 1} of its row is no number. Correct it, or leave it empty.")
    return values
