"""Names, times and numbers as a reader sees them."""

import math
from typing import Any

from ecgtorch.report._contract import Reportable
from ecgtorch.wording import duration, moment, time_of_day

MISSING = "\N{EN DASH}"


def printable(text: Any, most: int | None = None) -> str:
    """``text`` on one line, without control characters, and cut to ``most`` characters."""
    line = "".join(
        c if c.isprintable() else " " if c.isspace() else "\N{REPLACEMENT CHARACTER}" for c in str(text)
    )
    return line if most is None or len(line) <= most else line[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def when(analysis: Reportable, seconds: float, decimals: int = 0) -> str:
    """A place in the recording."""
    return moment(seconds, analysis.summary["start_time"], decimals)


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    """A rounded value with its unit, or a dash if there is none."""
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:,.{decimals}f} {unit}".rstrip()


def percent(share: float) -> str:
    """A share, which is shown as 0% or 100% only if it is just that."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{round(100 * share, 1):g}%"


def origin(summary: dict[str, Any]) -> str:
    """What was analysed: its length, lead and rate."""
    parts = [duration(summary["duration_s"]), "RR intervals"]
    if summary["lead"] is not None:
        lead = printable(summary["lead"], 60)
        parts[1:] = [lead if lead.lower().startswith("lead") else f"lead {lead}", f"{summary['fs']:g} Hz"]
    if summary["start_time"]:
        parts.append(f"from {time_of_day(summary['start_time'])}")
    return " \N{MIDDLE DOT} ".join(parts)
