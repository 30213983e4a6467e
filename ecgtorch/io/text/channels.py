"""Names and units of the columns that stand above a table, but not in a row of headings.

LabChart and BioSPPy write them as a key with a value for each channel. AcqKnowledge counts its channels and then
gives each two lines. Neither lists the time, so the channels are the last columns.
"""

import re

from ecgtorch.io import limits
from ecgtorch.io.text.cells import ColumnParser, Kind
from ecgtorch.io.text.dialect import Dialect, find_headings, split_rows
from ecgtorch.io.text.headings import is_time, split_unit, tells_of_signal
from ecgtorch.io.units import amplitude_unit, finite

Headings = list[tuple[str | None, str]]

_KEYED = re.compile(
    r"\W*(?:(?P<names>(?:channel|signal|column|lead)[ _]?(?:title|name|label)?s?|labels?)"
    r"|(?P<units>unit(?:[ _]?name)?s?)|(?P<ranges>range))\s*(?::=|[:=])(?P<values>.*)",
    re.I,
)
_CHANNEL_COUNT = re.compile(r"^\W{0,3}(\d{1,3}) channels?\W{0,600}$", re.I | re.M)
_NUMBERED = re.compile(r"CH\d+", re.I)
_PADDING = ' \t,;|"'
_MOST_CLOCKS = 2  # a date and a time


def without_lengths(start: str) -> tuple[str, int | None]:
    """The start of a text without the channels' lengths, which pass for a row of data, and the first of those."""
    if not _CHANNEL_COUNT.search(start[:5000]):
        return start, None
    lines = start.split("\n", 2 * limits.MAX_LEADS + 20)
    heading = _numbered_row(lines[:-1])
    below = [n for n in range(heading + 1, len(lines) - 1) if re.search(r"\d", lines[n])]
    if below:
        separator = max("\t;|,", key=lines[heading].count)
        cells = split_rows([re.sub("(?i) samples", "", lines[below[0]])], separator)[0]
        lengths = finite(ColumnParser(Kind.NUMBER).parse(cells)[0])
        if len(lengths) and (lengths >= 100).all() and not (lengths % 1).any():
            lines[below[0]] = ""
            return "\n".join(lines), int(lengths[0])
    return start, None


def _cells(line: str) -> list[str]:
    return [cell.strip(_PADDING) for cell in re.split(r"[\t,;|]", line[:5000].rstrip(_PADDING))]


def _numbered_row(lines: list[str]) -> int:
    """The place of the last row with headings such as ``CH1``, or else the number of lines."""
    places = (n for n, line in enumerate(lines) if any(map(_NUMBERED.fullmatch, _cells(line))))
    return max(places, default=len(lines))


def column_headings(preamble: list[str], dialect: Dialect) -> Headings:
    """The name and unit of each column: empty if unknown, and None for one that is not needed."""
    if counted := _counted(preamble, dialect.width):
        return counted
    keyed: dict[str, list[str]] = {}
    others = []
    for line in preamble:
        if match := _KEYED.fullmatch(line[:5000]):
            kind = next(kind for kind in ("names", "units", "ranges") if match[kind])
            keyed[kind] = _values(match["values"], dialect.separator)
        else:
            others.append(line)
    found = find_headings(others, dialect) or [("", "")] * dialect.width
    names, units, ranges = (
        _aligned(keyed.get(kind, []), len(found)) for kind in ("names", "units", "ranges")
    )
    if any(name for name, _ in found) or not _are_signals(names):
        names = ranges = [""] * len(found)
    headings: Headings = []
    for (name, own), listed, unit, reach in zip(found, names, units, ranges, strict=True):
        label, stated = split_unit(listed)
        headings.append((name or label, own or stated or unit.strip("*") or reach.rpartition(" ")[2]))
    return headings


def _values(text: str, separator: str | None) -> list[str]:
    text = text.strip(_PADDING)
    mark = re.escape(separator) if separator and separator != " " and separator in text else r"\t|;|,(?!\d)"
    return [value.strip(_PADDING) for value in re.split(mark, text)]


def _aligned(values: list[str], width: int) -> list[str]:
    """The values under the last columns, if they leave no more columns than the time takes."""
    fits = 0 <= width - len(values) <= _MOST_CLOCKS and (len(values) > 1 or width <= 2)
    return [""] * (width - len(values)) + values if fits else [""] * width


def _are_signals(names: list[str]) -> bool:
    return any(n and not n.isdecimal() and tells_of_signal(n) for n in names)


def _counted(preamble: list[str], width: int) -> Headings:
    """All headings, if a line counts the channels and each then has a line for its name and one for its unit."""
    place = next((n for n, line in enumerate(preamble) if _CHANNEL_COUNT.match(line)), None)
    if place is None:
        return []
    count, end = int(re.findall(r"\d+", preamble[place])[0]), _numbered_row(preamble)
    lines = [line.strip(_PADDING) for line in preamble[place + 1 : end]]
    is_paired = len(lines) == 2 * count
    lines = lines if is_paired else list(filter(None, lines))
    channels: Headings = []
    while lines and len(channels) < count:
        name = lines.pop(0)
        channels.append((name, lines.pop(0) if lines and (is_paired or amplitude_unit(lines[0])) else ""))
    cells = _cells(preamble[end]) if end < len(preamble) else []
    first = next((n for n, cell in enumerate(cells) if _NUMBERED.fullmatch(cell)), width - count)
    added = [split_unit(cell) for cell in cells[first + count :]]
    is_intact = first in (0, 1) and not any(is_time(*heading) for heading in added)
    if not (is_intact and len(channels) == count and any(amplitude_unit(unit) for _, unit in channels)):
        return []
    # The time is written to six digits, too few for a long recording, and the period is stated.
    headings = [*[(None, "")] * first, *channels, *added]
    return headings if len(headings) >= width else []
