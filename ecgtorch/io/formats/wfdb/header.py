"""The ``.hea`` file of a WFDB record. Comments, which may describe the patient, are never kept."""

import math
import re
from datetime import time
from typing import NamedTuple

from ecgtorch.errors import ECGError
from ecgtorch.io.files import File
from ecgtorch.io.limits import check_leads
from ecgtorch.io.start import stated_start
from ecgtorch.io.text.decoding import decode
from ecgtorch.io.units import amplitude_unit

DEFAULT_GAIN = 200.0
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(?:\(([-+]?[\d.]+)\))?(?:/?(.*))")


class Signal(NamedTuple):
    """One signal line. A gain of 0 means uncalibrated."""

    file_name: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    unit: str | None
    first_value: int
    name: str


class Header(NamedTuple):
    """A record line with either signal lines or the names and lengths of segments."""

    frame_rate: float | None
    n_frames: int | None
    signals: list[Signal]
    segments: list[tuple[str, int]]
    start: time | None


def read_header(file: File) -> Header:
    """Parse a header file."""
    stripped = (line.strip() for line in decode(file.header_bytes()).splitlines())
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line and line[0] != "#"]
    if not lines:
        raise ECGError(f"The header {file.name} is empty. Copy the record again.")
    number, line = lines[0]
    try:
        name, count, *rest = line.split()
        n_signals, n_segments = int(count), int(name.partition("/")[2] or 0)
        rate = float(re.split("[/(]", rest[0])[0]) if rest else None
        n_frames = int(rest[1]) if len(rest) > 1 else 0
        if n_frames < 0 or n_segments < 0 or (rate is not None and not 0 <= rate < math.inf):
            raise ValueError
        header = Header(
            rate or None, n_frames or None, [], [], stated_start(rest[2]) if len(rest) > 2 else None
        )
        for number, line in lines[1 : 1 + (n_segments or max(0, n_signals))]:  # noqa: B007
            if n_segments:
                segment, length = line.split()[:2]
                if int(length) < 0:
                    raise ValueError
                header.segments.append((segment, int(length)))
            else:
                header.signals.append(_signal(line, len(header.signals)))
    except ValueError as error:
        raise ECGError(
            f"Line {number} of {file.name} is not a valid WFDB header line. Correct it."
        ) from error
    check_leads(n_signals or 1)  # a record of annotations alone has none
    if len(lines) <= (n_segments or n_signals):
        raise ECGError(f"{file.name} has fewer lines than it announces: it is truncated. Copy it again.")
    return header


def _signal(line: str, index: int) -> Signal:
    fields = line.split(None, 8)
    file_name, storage, calibration, _, zero, first, _, _, name = fields + [""] * (9 - len(fields))
    layout, scale = _FORMAT.fullmatch(storage), _GAIN.fullmatch(calibration or "0")
    if not layout or not scale:
        raise ValueError
    code, per_frame, skew, offset = (int(part or 0) for part in layout.groups())
    gain, baseline, first_value = float(scale[1]), float(scale[2] or zero or 0), int(first or zero or 0)
    if not (gain == 0 or 1e-20 < abs(gain) < 1e20) or not abs(baseline) < 1e20 or abs(first_value) > 2**32:
        raise ValueError
    unit = amplitude_unit(scale[3] or "mV")
    name = name or f"ch{index}"
    return Signal(file_name, code, per_frame or 1, skew, offset, gain, baseline, unit, first_value, name)


def signal_files(header: str) -> list[str]:
    """The names of the signal files that the text of a header lists, even if it is flawed elsewhere."""
    lines = [line.split() for line in header.splitlines() if line.strip() and not line.startswith("#")]
    return list(dict.fromkeys(words[0] for words in lines[1:] if re.fullmatch(r"\w[\w.+-]*", words[0])))
