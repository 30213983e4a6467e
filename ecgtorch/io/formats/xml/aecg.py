"""HL7 annotated ECG. A series holds sets of simultaneous sequences, of which one is the time."""

import re
from datetime import datetime, time
from xml.etree.ElementTree import Element

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io.formats.traces import Trace, TraceSource, joined_by_name
from ecgtorch.io.formats.xml.fields import number, padding_of
from ecgtorch.io.leads import standard_name
from ecgtorch.io.source import Source
from ecgtorch.io.start import compact_start, later
from ecgtorch.io.units import TO_MV, TO_SECONDS, amplitude_unit, canonical

_STAMP = re.compile(r"(\d{8})(\d{0,6})(\.\d+)?([-+]\d{4})?", re.ASCII)
_PIECE = re.compile(r".{1,65536}\S*", re.S)


def aecg_source(root: Element, name: str) -> Source:
    """The rhythm series, each set at its own time. Derived series, such as a representative beat, are left out."""
    found = [
        (series, sequences)
        for series in root.iterfind("component/series")
        if _attribute(series, "code", "code") != "REPRESENTATIVE_BEAT"
        for sequences in series.iterfind("component/sequenceSet")
    ]
    if not found:
        raise ECGError(
            "It holds no rhythm series, a representative beat at most. Export it with its waveforms."
        )
    clocks = [_clock(root, *pair) for pair in found]
    stamps = [stamp for _, stamp, _ in clocks]
    origin = _seconds(stamps[0])
    groups = []
    for (_, sequences), (fs, stamp, after_s) in zip(found, clocks, strict=True):
        seconds = _seconds(stamp)
        at_s = after_s + (0 if origin is None or seconds is None else seconds - origin)
        groups.append(_traces(sequences, fs, at_s))
    start: time | None = later(compact_start(stamps[0]), min(group[0].at_s for group in groups))
    return TraceSource(name, *joined_by_name(groups), start)


def _attribute(element: Element, path: str, key: str = "value") -> str:
    found = element.find(path)
    return "" if found is None else found.get(key, "").strip()


def _sequences(sequences: Element, are_times: bool) -> list[Element]:
    found = sequences.iterfind("component/sequence")
    return [one for one in found if _attribute(one, "code", "code").startswith("TIME_") == are_times]


def _clock(root: Element, series: Element, sequences: Element) -> tuple[float, str, float]:
    """The rate of a set, and its start as a timestamp and the seconds after that."""
    clock = next(iter(_sequences(sequences, are_times=True)), None)
    if clock is None or clock.find("value/increment") is None or (step := _duration(clock, "increment")) <= 0:
        raise ECGError("A set of its leads has no time sequence with a steady increment. Export it again.")
    fs = float(f"{1 / step:.6g}")
    if _attribute(clock, "code", "code") == "TIME_ABSOLUTE":
        return fs, _attribute(clock, "value/head"), 0.0
    stated = (_attribute(owner, f"effectiveTime{part}") for owner in (series, root) for part in ("/low", ""))
    return fs, next(filter(None, stated), ""), _duration(clock, "head", 0)


def _duration(clock: Element, part: str, default: float | None = None) -> float:
    unit = canonical(_attribute(clock, f"value/{part}", "unit") or "s")
    if unit not in TO_SECONDS:
        raise ECGError(f"The {part} of its time sequence is in no unit of time. Export it again.")
    return number(_attribute(clock, f"value/{part}"), f"time {part}", default) * TO_SECONDS[unit]


def _seconds(stamp: str) -> float | None:
    """A timestamp as seconds from an arbitrary day; None if it was left out or blanked."""
    if not (match := _STAMP.fullmatch(stamp)):
        return None
    try:
        moment = datetime.strptime(
            match[1] + match[2].ljust(6, "0") + (match[4] or "+0000"), "%Y%m%d%H%M%S%z"
        )
    except ValueError:
        return None
    return moment.timestamp() + float(match[3] or 0)


def _traces(sequences: Element, fs: float, at_s: float) -> list[Trace]:
    traces = []
    for lead in _sequences(sequences, are_times=False):
        counts = _digits(lead.findtext("value/digits", ""))
        unit, origin_unit = (
            amplitude_unit(_attribute(lead, f"value/{p}", "unit")) for p in ("scale", "origin")
        )
        zero = number(_attribute(lead, "value/origin"), "origin", 0)
        if unit in TO_MV and origin_unit in TO_MV:
            zero *= TO_MV[origin_unit] / TO_MV[unit]
        name = standard_name(re.sub(r"^MDC_(ECG_LEAD_)?", "", _attribute(lead, "code", "code")))
        gain = number(_attribute(lead, "value/scale"), "scale")
        traces.append(Trace(name, unit, fs, counts, gain, zero, at_s, padding_of(counts)))
    if len({len(trace.values) for trace in traces} - {0}) != 1:
        raise ECGError("The leads of a set are empty or differ in length, so it is damaged. Export it again.")
    return traces


def _digits(text: str) -> np.ndarray:
    """A list of numbers, split a piece at a time since a word takes far more memory than its number."""
    try:
        pieces = [np.array(piece[0].split(), np.float64) for piece in _PIECE.finditer(text)]
    except ValueError:
        raise ECGError(
            "The digits of a lead are not all numbers. Export it again, without editing it."
        ) from None
    return np.concatenate([np.empty(0), *pieces])
