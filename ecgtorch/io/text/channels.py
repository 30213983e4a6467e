"""Names and units of the columns that stand above a table, but not in a row of headings.

LabChart and BioSPPy write them as a key with a value for each channel. AcqKnowledge counts its channels and then
gives each two lines. Neither lists the time, so the channels are the last columns.
"""

import re

from ecgtorch.io.leads import Rank, rank
from ecgtorch.io.text.dialect import Dialect, find_headings
from ecgtorch.io.text.headings import is_plain, split_unit
from ecgtorch.io.units import amplitude_unit

Headings = list[tuple[str | None, str]]

_KEYED = re.compile(
    r"\W*(?:(?P<names>(?:channel|signal|column|lead)[ _]?(?:title|name|label)?s?|labels?)"
    r"|(?P<units>unit(?:[ _]?name)?s?)|(?P<ranges>range))\s*(?::=|[:=])(?P<values>.*)",
    re.I,
)
_CHANNEL_COUNT = re.compile(r"^\W{0,3}(\d{1,3}) channels?\W{0,600}$", re.I | re.M)
# Under headings such as CH1 stands the length of each channel, which would pass for a row of data.
_LENGTHS = re.compile(
    r'(\bCH\d+[^\w\n]*\n(?:[^\w\n]*\n)*?)[\t,;| "]*([1-9]\d{2,})(?:[\t,;| "]+(?:\d{2,}|samples))*[\t,;| "]*$',
    re.M | re.I,
)
_PADDING = ' \t,;|"'
_MOST_CLOCKS = 2  # a date and a time


def without_lengths(start: str) -> tuple[str, int | None]:
    """The start of a text with its row of channel lengths made blank, and the first of those."""
    head = start[:20_000]
    if not (_CHANNEL_COUNT.search(head) and (match := _LENGTHS.search(head))):
        return start, None
    return start[: match.end(1)] + start[match.end() :], int(match[2][:12])


def column_headings(preamble: list[str], dialect: Dialect) -> Headings:
    """The name and unit of each column: empty if unknown, and None for one that is not needed."""
    if counted := _counted(preamble, dialect.width):
        # The time is written to six digits, too few for a long recording, and the period is stated.
        return [*[(None, "")] * (dialect.width - len(counted)), *counted]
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
    return any(
        n and not n.isdecimal() and (is_plain(split_unit(n)[0]) or rank(n) != Rank.UNKNOWN) for n in names
    )


def _counted(preamble: list[str], width: int) -> list[tuple[str, str]]:
    place = next((n for n, line in enumerate(preamble) if _CHANNEL_COUNT.match(line)), None)
    if place is None:
        return []
    count = int(re.findall(r"\d+", preamble[place])[0])
    lines = [text for line in preamble[place + 1 :] if (text := line.strip(_PADDING))]
    if lines and re.search(r"(^|[\t,;|\"] *)CH\d+$", lines[-1], re.I):
        lines.pop()
    channels: list[tuple[str, str]] = []
    is_paired = len(lines) == 2 * count
    while lines:
        name = lines.pop(0)
        channels.append((name, lines.pop(0) if lines and (is_paired or amplitude_unit(lines[0])) else ""))
    is_whole = len(channels) == count and width - count in (0, 1)
    return channels if is_whole and any(amplitude_unit(unit) for _, unit in channels) else []
