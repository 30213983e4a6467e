"""WFDB records, of one segment or many."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from itertools import accumulate, groupby

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.files import File, truncated
from ecgtorch.io.formats.wfdb.header import DEFAULT_GAIN, Header, Signal, read_header
from ecgtorch.io.formats.wfdb.samples import SignalFile
from ecgtorch.io.leads import ecg_rate
from ecgtorch.io.source import Source
from ecgtorch.io.timeline import at_rate
from ecgtorch.io.units import TO_MV


class _Segment:
    """The signals of one header, checked against the sizes of their files."""

    def __init__(self, file: File, header: Header) -> None:
        self.signals = header.signals
        self._homes: list[tuple[SignalFile, int] | None] = []
        for name, members in groupby(header.signals, lambda signal: signal.file_name):
            group = list(members)
            if name == "~" or group[0].format == 0:
                self._homes += [None] * len(group)
            else:
                stored = SignalFile(file.beside(name), group)
                self._homes += [(stored, index) for index in range(len(group))]
        files = [home[0] for home in self._homes if home]
        self.has_samples = bool(files)
        self.n_frames = header.n_frames or max(0, min((stored.n_frames for stored in files), default=0))
        for stored in files:
            if stored.n_frames < self.n_frames:
                raise truncated(stored.file)

    def read(self, index: int, per_frame: int, start: int, stop: int) -> np.ndarray:
        """Part of a signal in its physical unit, on a time axis with ``per_frame`` samples in a frame."""
        own = self.signals[index].per_frame
        return at_rate(partial(self._physical, index), self.n_frames * own, own / per_frame, start, stop)

    def _physical(self, index: int, start: int, stop: int) -> np.ndarray:
        signal, home = self.signals[index], self._homes[index]
        first, skip = divmod(start, signal.per_frame)
        first, last = first + signal.skew, -(-stop // signal.per_frame) + signal.skew
        if home is None or first >= home[0].n_frames:
            return np.full(stop - start, np.nan, np.float32)
        stored, column = home
        digital = stored.samples(column, first, min(last, stored.n_frames))[skip : skip + stop - start]
        narrow = digital.itemsize <= 2 and abs(signal.baseline) < 2**17
        values: np.ndarray = digital.astype(np.float32 if narrow else np.float64)
        values -= signal.baseline
        values /= signal.gain or DEFAULT_GAIN
        if stored.invalid is not None:
            values[digital == stored.invalid] = np.nan
        if len(values) < stop - start:
            values = np.pad(values, (0, stop - start - len(values)), constant_values=np.nan)
        return values


class _WfdbSource(Source):
    """What both kinds of record share: the rate is that of the ECG, which may be several samples a frame."""

    def __init__(self, file: File, header: Header, signals: Sequence[Signal], n_frames: int) -> None:
        names, units = [signal.name for signal in signals], [signal.unit for signal in signals]
        rates = [signal.per_frame for signal in signals]
        self._per_frame = rates[0] if len(set(rates)) == 1 else ecg_rate(names, units, rates)
        warnings = []
        if any(signal.gain == 0 and signal.unit in TO_MV for signal in signals):
            warnings.append("The header gives no gain, so WFDB's usual 200 counts per mV is assumed.")
        fs = header.frame_rate and header.frame_rate * self._per_frame
        super().__init__(file.stem, fs, names, units, n_frames * self._per_frame, warnings)
        self.start = header.start


class _SingleRecord(_WfdbSource):
    def __init__(self, file: File, header: Header) -> None:
        limits.check_leads(len(header.signals))
        self._segment = _Segment(file, header)
        if not self._segment.has_samples:
            raise ECGError("Its header names no signal file. Choose the header of the whole record.")
        super().__init__(file, header, header.signals, self._segment.n_frames)

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        return self._segment.read(lead, self._per_frame, start, stop)


class _SegmentedRecord(_WfdbSource):
    """Segments end to end. One named ``~``, or one without the lead, is a gap."""

    def __init__(self, file: File, header: Header) -> None:
        self._file, self._segments = file, header.segments
        self._open: tuple[str, _Segment] | None = None
        named = [name for name, _ in header.segments if name != "~"]
        if not named:
            raise ECGError("All its segments are gaps. Choose another record.")
        self._by_name = header.segments[0][1] == 0
        self._signals = self._header(named[0]).signals
        total = sum(length for _, length in header.segments)
        if header.n_frames not in (None, total):
            raise ECGError("The lengths of its segments do not add up to its own. Correct the header.")
        super().__init__(file, header, self._signals, total)
        recorded = 0
        for name, length in header.segments:
            if name != "~" and length:
                segment = self._segment(name)
                if segment.n_frames < length:
                    raise truncated(file.beside(f"{name}.hea"))
                recorded += length * segment.has_samples
        rate = header.frame_rate or limits.MIN_FS
        limits.check_gaps((total - recorded) / rate, recorded / rate)
        self._starts = [0, *accumulate(length * self._per_frame for _, length in header.segments)]

    def _header(self, name: str) -> Header:
        file = self._file.beside(f"{name}.hea")
        if not file.exists():
            raise ECGError(f"Its segment {file.name} is missing. Put it beside the header.")
        header = read_header(file)
        if header.segments:
            raise ECGError(f"Its segment {file.name} has segments itself, which WFDB forbids. Correct it.")
        return header

    def _segment(self, name: str) -> _Segment:
        kept = self._open
        if kept is None or kept[0] != name:
            kept = self._open = (name, _Segment(self._file, self._header(name)))
        return kept[1]

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        out = np.full(stop - start, np.nan)
        wanted = self._signals[lead]
        for number in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop - 1)):
            name, begin = self._segments[number][0], self._starts[number]
            first, last = max(start, begin), min(stop, self._starts[number + 1])
            if name == "~" or last <= first:
                continue
            segment = self._segment(name)
            names = [signal.name for signal in segment.signals]
            index = lead
            if self._by_name and names[lead : lead + 1] != [wanted.name]:
                index = names.index(wanted.name) if wanted.name in names else len(names)
            if index < len(names):
                unit = segment.signals[index].unit
                scale = TO_MV.get(unit or "", 1.0) / TO_MV.get(wanted.unit or "", 1.0)
                values = segment.read(index, self._per_frame, first - begin, last - begin)
                out[first - start : last - start] = values * scale
        return out


def open_wfdb(file: File) -> Source:
    """Open the record that a ``.hea`` file describes."""
    header = read_header(file)
    return _SegmentedRecord(file, header) if header.segments else _SingleRecord(file, header)
