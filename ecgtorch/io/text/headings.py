"""What the heading of a column says: its name, its unit and its role."""

import re

from ecgtorch.io.leads import Rank, rank, words
from ecgtorch.io.units import TO_SECONDS, canonical

_TIME = re.compile(
    r"(elapsed|unix|epoch|rel|abs|sample|sensor|phone|system|local|utc)?"
    r"(t|ts|times?|timestamps?|datetime|date|elapsed|epoch|clock|zeit|zeitstempel|uhrzeit|temps|tiempo|tempo"
    r"|tijd|tid|czas|aika|zaman|время|时间|時間|時刻|시간)"
)
_RR = re.compile(r"(rr|rri|nn|nni|ibi)s?(intervall?[se]?|data|values?)?|intervall?[se]?")
_COUNT = re.compile(
    r"(sample|frame|row|beat)?(s|n|no|nr|num|number|index|idx|id|counter|seq)?|nseq|unnamed\d*"
)
_GENERIC = re.compile(
    r"(value|val|signal|sig|data|voltage|amplitude|amp|raw|filtered|clean|lead|channel|chan|ch|adc|analog|sensor"
    r"|ecg|ekg|wert|spannung|kanal|ableitung|in|[axy])?\d{0,2}"
)
_PERSONAL = re.compile(
    r"\b(name|patient|subject|birth|born|dob|geburt|nom|naissance|nombre|nacimiento)", re.I
)
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_BRACKETS = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIX = re.compile(r"(.*?)(?:\s+in\s+|\s*[_/,\s-]\s*|(?<=[a-z])(?=[A-Z][a-z]+$))([^\s_/,-]+)")


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of ``ECG (mV)``, ``ecg [uV]``, ``time_s``, ``U / V`` and the like."""
    heading = " ".join(heading[:200].translate(_WIDE_BRACKETS).split()).strip("'\" ")
    heading = re.sub(r"(?<=[\W_][mun\u00b5\u03bc])[ _-](?=[vs]$)", "", heading, flags=re.I)  # "Ecg M V"
    if match := _BRACKETS.fullmatch(heading):
        name, inside = match.groups()
        if canonical(inside) or (rank(name) != Rank.ECG and rank(inside) > Rank.ECG):
            return name, inside
    elif (match := _SUFFIX.fullmatch(heading)) and canonical(match[2]):
        # "Lead V" is a chest lead, and "ECG raw" a name.
        if match[1].lower() != "lead" and match[2].lower() != "raw":
            return match[1], match[2]
    elif canonical(heading) and heading.lower() not in ("v", "raw", "adc"):
        return heading, heading
    return heading, ""


def is_time(name: str, unit: str) -> bool:
    """Whether a column is headed as the time."""
    named = any(_TIME.fullmatch(word) for word in words(name)) and rank(name) > Rank.ECG
    is_siemens = unit in ("uS", "\u00b5S", "\u03bcS")
    return (named or (canonical(unit) in TO_SECONDS and not is_siemens)) and not is_rr(name)


def is_rr(name: str) -> bool:
    """Whether a column is headed as RR intervals."""
    parts = words(name)
    return parts[:2] == ["r", "r"] or (parts[:1] != ["sample"] and any(map(_RR.fullmatch, parts)))


def is_count(name: str) -> bool:
    """Whether a column is headed as a row number, or not at all."""
    return bool(_COUNT.fullmatch("".join(words(name))))


def names_leads(name: str) -> bool:
    """Whether a column is headed as saying which lead each row belongs to."""
    return words(name) in (["lead"], ["leads"], ["channel"], ["lead", "name"])


def is_plain(name: str) -> bool:
    """Whether a name is made only of words that describe signals, and so cannot be a person's."""
    return is_rr(name) or all(
        _GENERIC.fullmatch(word) or canonical(word) or rank(word) != Rank.UNKNOWN or is_time(word, "")
        for word in words(name)
    )


def tells_of_signal(heading: str) -> bool:
    """Whether a heading is plain, or has a word for a kind of signal."""
    return is_plain(split_unit(heading)[0]) or rank(heading) != Rank.UNKNOWN


def is_heading_row(cells: list[str]) -> bool:
    """Whether a row above the data names its columns, rather than being a title or a patient's details."""
    if any(_PERSONAL.search(cell) and re.search(r"[:=]|\d{4}", cell) for cell in cells):
        return False
    has_value = len(cells) == 2 and re.search(r"\d{4}|^[1-9][\d.,]+\b", cells[1])
    if has_value or (len(cells) > 1 and cells[0].endswith(("=", ":"))):
        return False  # a key and its value
    names = [split_unit(cell) for cell in cells if cell.strip()]
    known = [bool(unit) or tells_of_signal(name) for name, unit in names]
    if _PERSONAL.search(cells[0]) and not any(known[1:]):
        return False
    return any(known) or not any(name.istitle() and name.replace(" ", "").isalpha() for name, _ in names)


def is_unit_row(cells: list[str]) -> bool:
    """Whether a row gives the units of the columns."""
    filled = [cell.strip("'\" ") for cell in cells if cell.strip("'\" -")]
    units = sum(bool(canonical(cell) or re.match(r"[(\[]|h+:mm", cell, re.I)) for cell in filled)
    return units > 0 and (2 * units >= len(filled) or any(canonical(cell) in ("mV", "uV") for cell in filled))
