"""Times and names as the printed summary and the report both say them."""

from datetime import time

EVENT_NAMES = {
    "vf": "Ventricular fibrillation or flutter",
    "vt": "Ventricular tachycardia",
    "pause": "Pause",
    "af": "Atrial fibrillation",
    "svt": "Supraventricular tachycardia",
    "ventricular_run": "Slow ventricular run",
    "bradycardia": "Bradycardia",
    "tachycardia": "Tachycardia",
    "couplet": "Ventricular couplet",
    "bigeminy": "Ventricular bigeminy",
    "trigeminy": "Ventricular trigeminy",
}


def clock(seconds: float, decimals: int = 0) -> str:
    """The time since the start, as ``m:ss`` or ``h:mm:ss``."""
    whole, fraction = divmod(round(seconds * 10**decimals), 10**decimals)
    minutes, rest = divmod(whole, 60)
    text = f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    return f"{text}.{fraction:0{decimals}}" if decimals else text


def seconds_of_day(start_time: str | None) -> int:
    """A summary's ``start_time`` as seconds after midnight; zero without one."""
    start = time.fromisoformat(start_time or "00:00")
    return 3600 * start.hour + 60 * start.minute + start.second


def time_of_day(start_time: str) -> str:
    """A summary's ``start_time`` for a reader."""
    return start_time.replace("+00:00", " UTC")


def moment(seconds: float, start_time: str | None, decimals: int = 0, with_day: bool = True) -> str:
    """A place in a recording: by the clock if its start is known, or else as the time since the start."""
    if start_time is None:
        return clock(seconds, decimals)
    day, rest = divmod(round(seconds + seconds_of_day(start_time), decimals), 86_400)
    text = f"{int(rest // 3600):02}:{clock(rest % 3600 + 3600, decimals)[2:]}"
    return f"{text} on day {int(day) + 1}" if day and with_day else text


def duration(seconds: float) -> str:
    """A length of time in its two largest units."""
    for large, small, per, size in (("d", "h", 24, 3600), ("h", "min", 60, 60), ("min", "s", 60, 1)):
        if round(seconds) >= per * size:
            many, rest = divmod(round(seconds / size), per)
            return f"{many} {large} {rest} {small}" if rest else f"{many} {large}"
    return f"{round(seconds, 1 if seconds < 10 else 0):g} s"
