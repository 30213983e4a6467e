"""The recordings among the sheets of a workbook."""

import re
from collections.abc import Iterator
from functools import partial

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io.collections.channels import leads_or_records
from ecgtorch.io.collections.collection import Collection, Contents, already_open, warned
from ecgtorch.io.collections.tables import one_or_many
from ecgtorch.io.collections.text import Text, text_rows
from ecgtorch.io.files import File
from ecgtorch.io.formats.workbook import FEWEST_ROWS, sheets
from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.limits import SHORTEST
from ecgtorch.io.source import Intervals
from ecgtorch.io.text.columns import interpret
from ecgtorch.io.text.devices import describe
from ecgtorch.io.text.reader import parse_table

_BLOCK_LINES = 20_000


def from_workbook(
    file: File, parts: list[File] | None, fs: float | None, units: str | None, rows: str | None
) -> Contents:
    """The sheets with a named ECG, or else those with any signal, or else those with intervals, by their numbers."""
    texts, warnings = sheets(file, parts)
    counts = {number: _length(lines) for number, lines in texts.items()}
    if not any(counts.values()):
        raise NotARecording("It is a workbook without numbers. Check the export.", "workbook without numbers")
    longest = max(counts, key=counts.__getitem__)
    tables = [number for number, count in counts.items() if count >= FEWEST_ROWS or number == longest]
    notes = describe(
        [line for number, lines in texts.items() if number not in tables for line in lines[:200]]
    )

    opened, errors = {}, list[ECGError]()
    for number in tables:
        try:
            text = Text(file.stem, partial(_blocks, texts.pop(number)), notes)
            opened[str(number)] = _open_sheet(text, fs, units, rows)
        except ECGError as error:
            error.args = (f"Sheet {number}: {error}",)
            if counts[number] >= min(SHORTEST, counts[longest]) and not isinstance(error, NotARecording):
                raise
            errors.append(error)
    if not opened:
        raise next(error for error in errors if isinstance(error, NotARecording))
    warnings += (f"A sheet is left out. {error}" for error in errors)
    best = min(map(_promise, opened.values()))
    chosen = {number: one for number, one in opened.items() if _promise(one) == best}
    if others := [number for number in opened if number not in chosen]:
        warnings.append(f"Other sheets with numbers are left out: {', '.join(others)}.")
    return warned(already_open(chosen), warnings)


def _length(lines: list[str]) -> int:
    """How many rows have a number, or how many numbers the longest row has."""
    numbers = [len(re.findall(r"(?:^|[\t,;])-?\d", line)) for line in lines]
    return max(sum(map(bool, numbers)), *numbers, 0)


def _blocks(lines: list[str]) -> Iterator[str]:
    return (
        "\n".join(lines[start : start + _BLOCK_LINES]) + "\n" for start in range(0, len(lines), _BLOCK_LINES)
    )


def _open_sheet(text: Text, fs: float | None, units: str | None, rows: str | None) -> Contents:
    def as_one() -> Contents:
        table = parse_table(text.name, text.blocks())
        table.stated.complete_from(text.notes)
        return leads_or_records(interpret(table, fs, units), rows)

    return one_or_many(text_rows(text, next(text.blocks())[:4096]), rows, as_one)


def _promise(opened: Contents) -> int:
    if isinstance(opened, Collection | Intervals):
        return 0 if isinstance(opened, Collection) else 2
    kind = max(Rank.ECG, min(map(rank, opened.leads)))
    return 3 if opened.n_samples < SHORTEST or kind == Rank.OTHER else int(kind == Rank.UNKNOWN)
