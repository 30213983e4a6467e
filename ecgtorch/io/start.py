"""The time of day at which a recording starts. Its date may identify the patient, and is never kept."""

import re
from datetime import UTC, time

_YEAR_2000_S, _YEAR_2100_S = 946_684_800, 4_102_444_800


def stated_start(text: str) -> time | None:
    """From a header's ``h:mm:ss`` or ``hh.mm.ss``. Midnight is what most files hold that have no time."""
    if not (
        match := re.fullmatch(r"([01]?\d|2[0-3])[:.]([0-5]?\d)[:.]([0-5]?\d)(\.\d*)?", text.strip(), re.ASCII)
    ):
        return None
    start = time(int(match[1]), int(match[2]), int(match[3]))
    return None if start == time() else start


def stamped_start(first: float, is_local: bool) -> time | None:
    """From a timestamp since 1970 in s, ms, us or ns. Any other number is a clock of the device's own."""
    for unit in (1, 1e3, 1e6, 1e9):
        if _YEAR_2000_S <= first / unit < _YEAR_2100_S:
            minutes, seconds = divmod(int(first / unit) % 86_400, 60)
            return time(*divmod(minutes, 60), seconds, tzinfo=None if is_local else UTC)
    return None
