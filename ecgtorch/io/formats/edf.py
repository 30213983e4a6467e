"""EDF, EDF+ and BDF (Kemp et al., 1992; Kemp and Olivan, 2003). The patient's fields are never parsed."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.files import File, truncated
from ecgtorch.io.formats.wfdb.samples import int24
from ecgtorch.io.leads import ecg_rate
from ecgtorch.io.source import Source
from ecgtorch.io.start import stated_start
from ecgtorch.io.text.clock import stretches_from
from ecgtorch.io.text.decoding import decode
from ecgtorch.io.timeline import Stretches, at_rate
from ecgtorch.io.units import amplitude_unit

BDF_MAGIC = b"\xffBIOSEMI"
_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_BLOCK_BYTES = 2**22
_ONSET = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)[\x14\x15]")
_DAMAGED = "Its EDF header is damaged. Copy or export it again."


class _Channel(NamedTuple):
    name: str
    unit: str | None
    gain: float
    zero: float
    per_record: int
    offset: int


def is_edf(head: bytes) -> bool:
    """Whether a file begins as EDF or BDF does."""
    return head.startswith(BDF_MAGIC) or (head.startswith(b"0       ") and b"\n" not in head[:168])


def _number(field: bytes) -> float:
    try:
        value = float(field.replace(b",", b".").strip(b"\0 "))
    except ValueError:
        raise ECGError(_DAMAGED) from None  # the field may hold a slipped part of the patient's name
    if not abs(value) < 1e15:
        raise ECGError(_DAMAGED)
    return value


class EdfSource(Source):
    """All ordinary signals of a file at the ECG's rate, read a few data records at a time."""

    def __init__(self, file: File) -> None:
        head = file.bytes_at(0, 256)
        self._file, self._width = file, 3 if head.startswith(BDF_MAGIC) else 2
        claimed, count = int(_number(head[236:244])), int(_number(head[252:]))
        duration = _number(head[244:252])
        limits.check_leads(count)
        self._start = 256 * (count + 1)
        if _number(head[184:192]) != self._start:
            raise ECGError(_DAMAGED)
        everything = list(self._parse_channels(file.bytes_at(256, 256 * count), count))
        self._record_bytes = sum(channel.per_record for channel in everything) * self._width
        notes = [channel for channel in everything if channel.name.endswith("DF Annotations")]
        self._channels = [channel for channel in everything if channel not in notes and channel.per_record]
        limits.check_leads(len(self._channels))
        present = (file.size() - self._start) // self._record_bytes
        if claimed > present:
            raise truncated(file)
        if duration < 1e-9 or claimed < -1:
            raise ECGError(_DAMAGED)
        self._n_records = claimed if claimed > 0 else present  # a recorder that stopped early leaves -1

        names, units = [c.name for c in self._channels], [c.unit for c in self._channels]
        self._per_record = ecg_rate(names, units, [channel.per_record for channel in self._channels])
        fs = round(self._per_record / duration, 9)
        self._stretches = None
        if head[192:197] in (b"EDF+D", b"BDF+D") and self._n_records:
            if not notes:
                raise ECGError("It is discontinuous EDF+ without the times of its records. Export it again.")
            self._stretches = self._find_stretches(notes[0], fs)
        length = self._stretches.length if self._stretches else self._n_records * self._per_record
        warnings = self._stretches.describe(fs) if self._stretches else ()
        super().__init__(file.stem, fs, names, units, length, warnings)
        self.start = stated_start(head[176:184].decode("latin-1"))

    def _parse_channels(self, header: bytes, count: int) -> Iterator[_Channel]:
        starts = np.cumsum((0, *_FIELD_BYTES[:-1])) * count
        offset = 0
        for index in range(count):
            label, _, dimension, *ranges, _, samples = (
                header[start + index * size : start + (index + 1) * size]
                for start, size in zip(starts, _FIELD_BYTES, strict=True)
            )
            name, per_record = decode(label.strip(b"\0 ")), int(_number(samples))
            if per_record < 0:
                raise ECGError(_DAMAGED)
            unit: str | None = "adu"
            gain, zero = 1.0, 0.0
            if not name.endswith("DF Annotations"):
                low, high, digital_low, digital_high = map(_number, ranges)
                if low != high and abs(digital_high - digital_low) >= 1:
                    unit = amplitude_unit(decode(dimension.strip(b"\0 ").replace(b"\x83\xca", b"u")))
                    gain = (high - low) / (digital_high - digital_low)
                    zero = low - gain * digital_low
            yield _Channel(name or f"ch{index}", unit, gain, zero, per_record, offset)
            offset += per_record * self._width

    def _bytes(self, channel: _Channel, start: int, stop: int) -> Iterator[np.ndarray]:
        """Samples ``start:stop`` of a channel, as blocks of bytes with a row for each data record."""
        size, width = channel.per_record, self._width
        first, last = start // size, -(-stop // size)
        step = _BLOCK_BYTES // self._record_bytes
        for record in range(first, last, step or 1):
            place = self._start + record * self._record_bytes
            if step:
                count = min(step, last - record)
                rows = np.frombuffer(self._file.bytes_at(place, count * self._record_bytes), np.uint8)
                data = rows.reshape(count, -1)[:, channel.offset : channel.offset + size * width].ravel()
                yield data[max(0, start - record * size) * width : (stop - record * size) * width]
            else:  # one huge record
                low, high = max(0, start - record * size), min(size, stop - record * size)
                part = self._file.bytes_at(place + channel.offset + low * width, (high - low) * width)
                yield np.frombuffer(part, np.uint8)

    def _find_stretches(self, notes: _Channel, fs: float) -> Stretches | None:
        onsets, size = [], notes.per_record * self._width
        for block in self._bytes(notes, 0, self._n_records * notes.per_record) if size else ():
            for record in block.reshape(-1, size):
                match = _ONSET.match(record[:40].tobytes())
                onsets.append(float(match[1]) if match else math.nan)
        late = np.rint((np.array(onsets) - onsets[:1]) * fs) - np.arange(len(onsets)) * self._per_record
        if not onsets or not (np.maximum.accumulate(late) - late <= 1 + 0.002 * fs).all():
            raise ECGError("The times of its EDF+ records are missing or run backwards. Export it again.")
        missing = np.diff(np.maximum.accumulate(late))
        total = self._n_records * self._per_record
        limits.check_gaps(missing.sum() / fs, total / fs)
        return stretches_from(np.arange(1, self._n_records) * self._per_record, missing, total)

    def _physical(self, channel: _Channel, start: int, stop: int) -> np.ndarray:
        data = np.concatenate(list(self._bytes(channel, start, stop)))
        return (int24(data) if self._width == 3 else data.view("<i2")) * channel.gain + channel.zero

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        channel = self._channels[lead]
        stored, ratio = self._n_records * channel.per_record, channel.per_record / self._per_record
        fetch = partial(at_rate, partial(self._physical, channel), stored, ratio)
        return self._stretches.read(fetch, start, stop) if self._stretches else fetch(start, stop)
