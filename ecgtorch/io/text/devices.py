"""What the lines above a table say, and small descriptions of the devices that need more.

Only the rate, the units and the lead names are taken from those lines, never the patient's details.
"""

import json
import math
import re
from dataclasses import dataclass, field
from datetime import time

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.start import written_start
from ecgtorch.io.text.dialect import find_separator
from ecgtorch.io.text.headings import is_plain
from ecgtorch.io.units import TO_MV, TO_SECONDS, canonical

_VALUE = r"(?<![\d.])(\d{1,6}(?:[.,\u066b]\d+)?(?:e[-+]?\d{1,2})?)"
_HERTZ = re.compile(
    _VALUE + r"[\s\",;]*(k?)(?:hz|her[tc]?z|herc|hérc|гц|герц|赫|ヘルツ|헤르츠|هرتز|הרץ|เฮิรตซ์|sps)", re.I
)
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq)|\bfs\b|\bsfreq|\bsrate|abtast(?:rate|freq)|messrate|chantillonnage"
    r"|muestreo|campionamento|amostragem|дискретизации|采样率)\D{0,20}?" + _VALUE + r"\s*(k?)",
    re.I,
)
_PERIOD = re.compile(
    r"^\W*(?:sampl\w+[ _])?(?:interval|period)\W{0,4}(\d[^\t;|\"]*)|^\W*(\d.*?) ?(?:/|per) ?sample", re.I
)
_DURATION = re.compile(r"\W*" + _VALUE + r"\s*([^\W\d]+)\b.*")
_START = re.compile(r"\W*(?:\w+ ?){0,2}?(?:start|begin|record(?:ed|ing)|acqui|date)[^\d]*\d", re.I)
_NO_START = re.compile(r"birth|export|creat|print|saved|modif|\bend|stop|duration|elapsed|length|total", re.I)
_FILTER = re.compile(r"filt|notch|pass|band|mains|line|netz|cut|[hl]pf?\b", re.I)
_UNIT = re.compile(r"([^,;:=\t]*[^\W\d])[\"\s]*[,;:=\t][\"\s]*([^,;:=\t\"]+)[\",;\s]*")
JSON_FAULTS = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)
# Supply in volts over the amplifier gain of the maker's ECG sensors.
_PLUX_FULL_SCALE_MV = {"bitalino": 3.3 / 1100 * 1000, "biosignalsplux": 3.0 / 1019 * 1000}

_POLAR_BEAT_TO_BEAT = "238"  # the setting Interval, which otherwise gives the seconds between heart rates
# The serial monitor of the Arduino IDE puts the time before each line.
_SERIAL_MONITOR = re.compile(r"^(\d\d:\d\d:\d\d[.:]\d{3}) -> ?", re.M)
# Apple leaves decimal commas unquoted, so a spreadsheet splits each number into two cells.
_APPLE_SPLIT_SAMPLE = re.compile(r'^"?([-\u2212]?\d+)[" ]*[,;\t][" ]*(\d+)"?', re.M)
_APPLE_SAMPLE = re.compile(r'[" ]*[-\u2212]?\d')
_APPLE_RATE = re.compile(r'(?<![\d.])(\d{3})(?!\d)(?:[.,;\t\u066b" ]{1,4}(\d+))?')


@dataclass
class Description:
    """What is known about a table besides its cells.

    Attributes:
        headings: Name and unit of each column, if the device fixes them; a name of None drops the column.
        calibration: For some columns, the count at zero and the mV of one count.
        count_wraps_at: The modulus of a sample counter in the first column.
    """

    fs: float | None = None
    unit: str = ""
    headings: list[tuple[str | None, str]] | None = None
    calibration: dict[int, tuple[float, float]] = field(default_factory=dict)
    count_wraps_at: int | None = None
    warnings: list[str] = field(default_factory=list)
    start: time | None = None

    def complete_from(self, notes: "Description | None") -> None:
        """Take a missing rate or unit from what is stated elsewhere."""
        if notes and self.fs is None and notes.fs:
            self.fs, self.warnings = notes.fs, self.warnings + notes.warnings
        self.unit = self.unit or (notes.unit if notes else "")


def describe(preamble: list[str]) -> Description:
    """Read the lines above the data."""
    lines = _filled(preamble)
    return _opensignals(lines) or _apple_watch(lines) or _any_device(lines)


def _number(text: str) -> float:
    return float(re.sub("[,\u066b]", ".", text))


def _hertz(match: re.Match[str]) -> float:
    thousands = re.fullmatch(r"[12]?\d[.,]\d{3}", match[1])
    return _number(match[1]) * (1000 if match[2] or thousands else 1)


def rate_of_period(text: str) -> float | None:
    """The rate for a period such as ``4 msec``. ``0.00277778 s`` is 360 Hz, as nearly as its digits can say."""
    match = _DURATION.fullmatch(text)
    if not match or canonical(match[2]) not in TO_SECONDS or not _number(match[1]):
        return None
    fs = 1 / (_number(match[1]) * TO_SECONDS[canonical(match[2]) or ""])
    digits = len(re.sub(r"\D", "", match[1].lower().partition("e")[0]).strip("0"))
    return float(round(fs)) if abs(fs - round(fs)) < fs * min(2e-4, 5 * 10.0**-digits) else fs


def _any_device(lines: list[str]) -> Description:
    found = Description()
    lines = [line[:300] for line in lines]
    for line in lines:
        match = _UNIT.fullmatch(line)
        # A lone V may be a lead, unless the key says that it is a unit.
        if match and canonical(match[2]) in TO_MV and (len(match[2].strip()) > 1 or "unit" in line.lower()):
            found.unit = match[2]
        if match := _RATE.search(line):
            found.fs = found.fs or _hertz(match)
        elif match := _PERIOD.search(line):
            found.fs = found.fs or rate_of_period(match[1] or match[2])
        elif _START.match(line) and not _NO_START.search(line):
            is_moment = re.search(r"start|begin|\d[-/.]\w+[-/.]\d", line, re.I)  # and not how long it lasted
            found.start = found.start or (written_start(line) if is_moment else None)
    loose = {_hertz(m) for line in lines if not _FILTER.search(line) for m in _HERTZ.finditer(line)}
    if not found.fs and len(loose) == 1 and min(loose) > 60:
        found.fs = loose.pop()
        found.warnings.append(f"The {found.fs:g} Hz above the table is taken as the sampling rate.")
    found.fs = found.fs or None
    return found


def _apple_watch(lines: list[str]) -> Description | None:
    """Keys and values in the phone's language, ending with the rate, the lead and the unit."""
    lines = [line[:300] for line in lines[:30]]
    is_watch = any(re.search(r"[,;\t\"]\s*watch\d+,\d", line, re.I) for line in lines)
    for number in range(4, len(lines)):
        key, unit, *_ = [*(cell.strip('" ') for cell in re.split("[,;\t]", lines[number])), ""]
        if is_plain(key) or not re.fullmatch(r"\D+", unit) or not (is_watch or canonical(unit) == "uV"):
            continue
        is_last = number + 1 == len(lines) or _APPLE_SAMPLE.match(lines[number + 1])
        rate = _APPLE_RATE.search(lines[number - 2])
        if rate and (is_last or canonical(unit) in TO_MV):
            fs = float(f"{rate[1]}.{rate[2] or 0}")
            if is_watch or 490 < fs < 530:
                start = next(filter(None, map(written_start, lines[:number])), None)
                return Description(fs, headings=[("Lead I", unit if canonical(unit) else "uV")], start=start)
    if is_watch:
        raise ECGError("It is an Apple Watch export without its rate and unit rows. Export it again.")
    return None


def _filled(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip(' \t,;"')]


def line_repair(first_block: str) -> tuple[re.Pattern[str], str] | None:
    """A pattern and its replacement that turn a device's odd lines into plain rows, if it needs one."""
    if _SERIAL_MONITOR.search(first_block[:2000]):
        inner = find_separator(_SERIAL_MONITOR.sub("", first_block).split("\n")) or "\t"
        return _SERIAL_MONITOR, rf"\1{inner}"
    if _apple_watch(_filled(first_block.split("\n", 60)[:60])):
        return _APPLE_SPLIT_SAMPLE, r"\1.\2"
    return None


def _opensignals(lines: list[str]) -> Description | None:
    """BITalino and biosignalsplux: a line of JSON describes each device's columns."""
    line = next((line for line in lines[:10] if "{" in line and "sampling rate" in line.lower()), None)
    if line is None:
        return None
    found = Description(headings=[])
    assert found.headings is not None
    damaged = "Its OpenSignals header is damaged. Export the file again, without editing it."
    with refusing(damaged, *JSON_FAULTS):
        text = line[line.index("{") : line.rindex("}") + 1]
        devices = json.loads(text.replace('""', '"') if line.startswith('"') else text).values()
        devices = [{key.lower(): value for key, value in device.items()} for device in devices]
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            found.fs, found.start = float(device["sampling rate"]), written_start(str(device.get("time")))
            columns, sensors, bits = device["column"], device["sensor"], device["resolution"]
            maker = str(device.get("device", "")).lower().partition("_")[0]
            if not found.headings and len(bits) == len(columns) and 2 <= bits[0] <= 16:
                found.count_wraps_at = 2 ** int(bits[0])
            found.headings += [(None, "")] * (len(columns) - len(sensors))
            for sensor, label, depth in zip(
                sensors, columns[-len(sensors) :], bits[-len(sensors) :], strict=True
            ):
                is_ecg = sensor.upper().startswith("ECG")
                name = "ECG" if is_ecg else sensor
                name = name if sensors.count(sensor) == 1 and sensor.upper() != "RAW" else f"{name} {label}"
                unit = "mV" if is_ecg and device.get("convertedvalues") else "adu"
                if is_ecg and unit == "adu" and maker in _PLUX_FULL_SCALE_MV:
                    levels, unit = math.pow(2, depth), "mV"
                    found.calibration[len(found.headings)] = (levels / 2, _PLUX_FULL_SCALE_MV[maker] / levels)
                found.headings.append((name, unit))
    return found


def is_hrm(start: str) -> bool:
    """Whether a text is Polar's ``.hrm``: settings, lap times, and ``[HRData]`` with a row for each sample."""
    return bool(re.search(r"^\W*\[Params\]", start[:2000], re.I | re.M))


def hrm_as_table(text: str) -> str:
    """The intervals of a ``.hrm`` file under a heading, each in the line that it was in, below its start."""
    setting = re.search(r"^\W*Interval\W+(\d+)", text, re.I | re.M)
    if setting and setting[1] != _POLAR_BEAT_TO_BEAT:
        raise ECGError(
            f"It is a Polar .hrm file of sampled heart rates (Interval={setting[1]}), not of RR intervals. "
            "Record in the watch's R-R mode."
        )
    data = re.search(r"^[^\w\n]*\[HRData\].*([^\[]*)", text, re.I | re.M)
    if not (setting and data):
        raise ECGError("It is a Polar .hrm file without its Interval or its [HRData]. Export it again.")
    first_column = re.sub(r"(?<=\d)\t.*", "", data[1])
    start = re.findall(r"^[^\w\n]*StartTime\b.*", text[: data.start()], re.I | re.M)
    return "".join(start[:1]) + "\n" * text.count("\n", 0, data.start()) + "RR (ms)" + first_column
