"""The time of day at which a recording starts. Its date may identify the patient, and is never kept."""

import re
from datetime import UTC, time

_YEAR_2000_S, _YEAR_2100_S = 946_684_800, 4_102_444_800
_WRITTEN = re.compile(
    r"(?<![\d:])(?P<h>\d\d?):(?P<m>\d\d?):(?P<s>\d\d?)(?:[.,]\d+)?(?![\d:])\s?(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"\s?(?P<zone>Z\b|UTC\b(?![-+])|GMT\b(?![-+])|[-+]\d\d:?\d\d\b(?!:))?"
)


def stated_start(text: str) -> time | None:
    """From a header's ``h:mm:ss`` or ``hh.mm.ss``. Midnight is what most files hold that have no time."""
    if not (
        match := re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]?\d)[:.]([0-5]?\d)(\.\d*)?", text.strip(), re.ASCII)
    ):
        return None
    start = time(int(match[1]), int(match[2]), int(match[3]))
    return None if start == time() else start


def written_start(text: str) -> time | None:
    """From the ``h:mm:ss`` in a line of text, with AM or PM, and in UTC if it names a zone."""
    if not (match := _WRITTEN.search(text[:300])):
        return None
    hours, half = int(match["h"]), match["half"]
    hours = hours % 12 + 12 * (half in "pP") if half else hours
    return zoned(stated_start(f"{hours}:{match['m']}:{match['s']}"), match["zone"] or "")


def zoned(start: time | None, zone: str) -> time | None:
    """A time in UTC if ``zone`` is ``Z`` or an offset such as ``+0100``; as it is otherwise."""
    match = re.fullmatch(r"Z|UTC|GMT|([-+])([01]\d):?([0-5]\d)?", zone.strip(), re.ASCII)
    if start is None or not match:
        return start
    ahead = (60 * int(match[2] or 0) + int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
    return later(start.replace(tzinfo=UTC), -60 * ahead)


def later(start: time | None, seconds: float) -> time | None:
    """The time of day some seconds after ``start``."""
    if start is None:
        return None
    minutes, rest = divmod((3600 * start.hour + 60 * start.minute + start.second + int(seconds)) % 86_400, 60)
    return time(*divmod(minutes, 60), rest, tzinfo=start.tzinfo)


def compact_start(text: str, zone: str = "") -> time | None:
    """From the ``YYYYMMDDhhmmss.fff+zzzz`` of DICOM and HL7."""
    match = re.fullmatch(r"\d{8}(\d\d)(\d\d)(\d\d)?(?:\.\d*)?([-+]\d{4})?", text.strip(), re.ASCII)
    if not match:
        return None
    return zoned(stated_start(f"{match[1]}:{match[2]}:{match[3] or 0}"), match[4] or zone)


def stamped_start(first: float, is_local: bool) -> time | None:
    """From a timestamp since 1970 in s, ms, us or ns. Any other number is a clock of the device's own."""
    for unit in (1, 1e3, 1e6, 1e9):
        if _YEAR_2000_S <= first / unit < _YEAR_2100_S:
            minutes, seconds = divmod(int(first / unit) % 86_400, 60)
            return time(*divmod(minutes, 60), seconds, tzinfo=None if is_local else UTC)
    return None
