"""Cells of text to numbers, however they are spelled."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from enum import Enum

import numpy as np

from ecgtorch.io.units import canonical

_MISSING = {"", "!", "-", "--", "?", ".", "na", "n/a", "#n/a", "#nv", "<na>", "nat", "null", "none", "\\n"}
_MISSING |= {"nan", "-nan", "inf", "-inf", "+inf", "infinity", "-infinity", "ovf"}
_MISSING |= {f"lead{s}{gap}off{end}" for s in ("", "s") for gap in " -_" for end in ("", "!")}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u066b": ",", "\u2019": "'"})
_DIGITS = r"(?:\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_DIGITS}|\({_DIGITS}\)|{_DIGITS}-")
_TAGGED = re.compile(rf">?(?:([^\W\d][\w ]{{0,20}}?) ?[:=] *)?([-+]?{_DIGITS}) ?([^\W\d]{{1,3}})?")
_GROUPED = {mark: re.compile(rf"[-+(]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+[-)]?") for mark in ".,"}
_CLOCK = re.compile(
    r"(?P<before>.{0,32}?[ T_])??(?:(?P<h>\d{1,4}):)?(?P<m>\d{1,5}):(?P<s>\d\d?)(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[AP]\.?M\.?)? ?(?:Z|UTC|GMT|CES?T)?"
    r"(?:(?P<zone>[-+]\d\d):?(?P<zone_m>\d\d)?)?(?: [\d/.-]{8,10})?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?")
_ZONE = re.compile(r":\d\d[.,\d]* ?(Z|UTC|GMT|[-+]\d\d)", re.IGNORECASE)
_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)|(\d{1,5}) days?")
_OTHER_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d|[^\W\d]{3}\W.{0,4}\d\d\b.* \d\d?:")
_ANY_MIDNIGHT_S = 12_000 * 86_400.0


class Kind(Enum):
    """What a cell holds."""

    MISSING = 0
    NUMBER = 1
    TAGGED = 2  # a number with a label or a unit: "ECG:512", "0.12 mV"
    CLOCK = 3
    TEXT = 4


def clean(cell: str) -> str:
    """A cell without its padding, quotes and typography."""
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return plain.strip(" \t'\"[]=")


def kind_of(cell: str) -> Kind:
    """Classify one cell."""
    text = clean(cell)
    if text.lower() in _MISSING:
        return Kind.MISSING
    if len(text) > 80:
        return Kind.TEXT
    if _NUMBER.fullmatch(text):
        return Kind.NUMBER
    if _CLOCK.fullmatch(text):
        return Kind.CLOCK
    tagged = _TAGGED.fullmatch(text)
    return Kind.TAGGED if tagged and (not tagged[3] or canonical(tagged[3])) else Kind.TEXT


def usual_kind(cells: Iterable[str]) -> Kind:
    """What most cells of a column hold. A few numbers among words make it a damaged column of numbers."""
    counts = Counter(kind for kind in map(kind_of, cells) if kind != Kind.MISSING)
    if not counts or counts[Kind.NUMBER] > 0.2 * counts.total():
        return Kind.NUMBER
    return counts.most_common(1)[0][0]


def _clock_seconds(text: str) -> float:
    """Dates other than ISO ones are ignored, which spares guessing the order of day and month."""
    if not (match := _CLOCK.fullmatch(text)):
        raise ValueError
    hours = int(match["h"] or 0)
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"][0] in "pP")
    seconds = 3600 * hours + 60 * int(match["m"]) + float(f"{match['s']}.{match['fraction'] or 0}")
    if zone := match["zone"]:
        seconds -= 3600 * int(zone) + 60 * int(zone[0] + (match["zone_m"] or "0"))
    if match["before"] and (day := _DAY.match(match["before"])):
        days = int(day[4]) if day[4] else (date(*map(int, day.groups()[:3])) - date(1970, 1, 1)).days
        seconds += 86_400 * days
    return seconds


class ColumnParser:
    """Turns the cells of one column into float64, block by block.

    Attributes:
        decimal: The column's decimal mark, once a cell has shown it.
        doubtful: Whether every mark so far could have been a thousands separator as well.
        label: The label that tagged cells carry, such as ``ECG`` in ``ECG:512``.
        unit: The unit that they carry.
        origin_s: A midnight since 1970, if the times have a date that is not parsed.
    """

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.decimal: str | None = None
        self.doubtful = False
        self.label = self.unit = ""
        self.origin_s = 0.0

    def parse(self, cells: Sequence[str], usual_decimal: str | None = None) -> tuple[np.ndarray, list[int]]:
        """The values, NaN where there is none, and the places of cells that are neither number nor blank."""
        if self.kind == Kind.CLOCK:
            if cells and _ZONE.search(cells[0][:80]):
                self.unit = "UTC"
            if cells and _OTHER_DATE.search(cells[0][:80]) and not _DAY.match(clean(cells[0])):
                self.origin_s = _ANY_MIDNIGHT_S
            if all(map(_ISO.fullmatch, cells)):
                with suppress(ValueError):
                    return np.array(cells, "datetime64[ns]").astype(np.int64) / 1e9, []
        elif self.kind == Kind.NUMBER:
            self.learn_decimal(cells, usual_decimal)
            with suppress(ValueError):
                if self.decimal != ",":
                    return np.array([cell or "nan" for cell in cells], np.float64), []
                if not any("." in cell for cell in cells):
                    return np.array([cell.replace(",", ".") or "nan" for cell in cells], np.float64), []
        values, bad = np.full(len(cells), np.nan), []
        for row, cell in enumerate(cells):
            text = clean(cell)
            if text.lower() not in _MISSING:
                try:
                    values[row] = self._value(text)
                except ValueError:
                    bad.append(row)
        return values, bad

    def learn_decimal(self, cells: Sequence[str], usual: str | None = None) -> None:
        """Settle what points and commas mean here; ``usual`` is the decimal mark of the other columns."""
        if self.decimal or self.kind != Kind.NUMBER:
            return
        marked = []
        for cell in cells:
            if ("." in cell or "," in cell) and kind_of(cell) == Kind.NUMBER:
                text = clean(cell)
                last = max(".,", key=text.rfind)
                if text.count(last) > 1 or not _GROUPED[last].fullmatch(text):
                    self.decimal = last if text.count(last) == 1 else _other(last)
                    self.doubtful = False
                    return
                marked.append(text)
        if marked:
            # 998 beside 1,002 shows thousands: real decimals would also give 0,998 or 1,02.
            bare = sum(clean(cell).lstrip("-+").isdecimal() for cell in cells)
            mark = "," if "," in marked[0] else "."
            is_small = all(len(text.strip("-+()")) < 7 for text in marked)  # no converter counts to 100,000
            self.doubtful = bare < 3 and not usual and mark == "," and is_small
            self.decimal = _other(mark) if bare >= 3 and is_small else usual or mark

    def _value(self, text: str) -> float:
        if len(text) > 80:
            raise ValueError
        if self.kind == Kind.CLOCK:
            return _clock_seconds(text)
        if self.kind == Kind.TAGGED and (tagged := _TAGGED.fullmatch(text)):
            label, text, unit = tagged.groups("")
            if not (self.label or self.unit):
                self.label, self.unit = label, unit
            if (label, unit) != (self.label, self.unit):
                raise ValueError
        if not _NUMBER.fullmatch(text):
            raise ValueError
        sign = -1 if text[-1] in "-)" else 1
        text = text.strip("()").rstrip("-").replace(" ", "").replace("'", "")
        grouping = min(".,", key=text.rfind) if "." in text and "," in text else _other(self.decimal or "")
        if ("." in text and "," in text) or (grouping and _GROUPED[grouping].fullmatch(text)):
            text = text.replace(grouping, "")
        value = sign * float(text.replace(",", "."))
        return value if math.isfinite(value) else math.nan


def _other(mark: str) -> str:
    return {".": ",", ",": ".", "": ""}[mark]
