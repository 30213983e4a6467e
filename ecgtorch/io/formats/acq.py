"""BIOPAC AcqKnowledge files, through bioread. The journal and the markers' text are never returned."""

import io
import math
import zlib
from datetime import UTC
from typing import Any

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.extras import require
from ecgtorch.io import limits
from ecgtorch.io.files import File, truncated
from ecgtorch.io.foreign import EXTRA, foreign, inflated_size
from ecgtorch.io.formats.traces import Trace, TraceSource
from ecgtorch.io.source import Source
from ecgtorch.io.units import amplitude_unit

_DAMAGED = "Its AcqKnowledge data are truncated or damaged. Copy or save it again."
_LONGEST_CYCLE = 2**20  # samples after which the order of the channels repeats


class _Metered(io.BytesIO):
    """Ends a parser that a damaged count sends round and round."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._allowance = 4 * len(data) + 2**17

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        self._allowance -= len(data) + 16
        if self._allowance < 0:
            raise ECGError(_DAMAGED)
        return data


def is_acq(file: File, head: bytes) -> bool:
    """The format has no mark, only a small version number in either byte order."""
    return file.suffix == ".acq" and head[2:6].count(0) == 3


def open_acq(file: File) -> Source:
    """Load all channels, which may differ in rate."""
    bioread = require("bioread", EXTRA)
    limits.check_values(file.size() // 8)
    # Read at once, since bioread would take a lost connection for the end of the file.
    with _Metered(file.bytes_at(0, file.size())) as stream, foreign(_DAMAGED, "bioread"):
        graph = bioread.read_headers(stream)
        channels, markers = graph.channels, graph.event_markers or []
        limits.check_leads(len(channels))
        dividers = [channel.frequency_divider for channel in channels]
        if min(dividers) < 1 or math.lcm(*dividers) > _LONGEST_CYCLE // len(channels):
            raise ECGError(_DAMAGED)
        sizes = [channel.data_length for channel in channels]
        if min(sizes) < 0 or (not graph.is_compressed and sum(sizes) > file.size()):
            raise truncated(file)
        limits.check_values(sum(channel.point_count for channel in channels))
        limits.check_expansion(sum(sizes), file.packed_size())
        if graph.is_compressed:
            rows = [
                _unpacked(file, *pair)
                for pair in zip(channels, graph.channel_compression_headers, strict=True)
            ]
        else:
            rows = [channel.raw_data for channel in bioread.read(stream).channels]
    leads = [
        [Trace(c.name.strip(), amplitude_unit(c.units), round(c.samples_per_second, 9), row, *_scale(c))]
        for c, row in zip(channels, rows, strict=True)
    ]
    segments = [
        m for m in markers if m.type_code == "apnd" or (m.type_code is None and m.text[:8] == "Segment ")
    ]
    end_s = max(lead[0].end_s for lead in leads)  # the marker of a segment that was cut off lies outside
    joins = sorted({marker.time_index for marker in segments if 0 < marker.time_index < end_s})
    warnings = [
        f"It was recorded in {len(joins) + 1} segments, which follow each other without their pauses. "
        f"An interval across a join is not a true one; the first join is at {first:.1f} s."
        for first in joins[:1]
    ]
    begun = next((m.date_created_utc for m in segments if m.sample_index == 0 and m.date_created_utc), None)
    start = begun.time().replace(microsecond=0, tzinfo=UTC) if begun and begun.year > 2000 else None
    return TraceSource(file.stem, leads, warnings, start)


def _scale(channel: Any) -> tuple[float, float]:
    return channel.raw_scale_factor or 1, channel.raw_offset


def _unpacked(file: File, channel: Any, header: Any) -> np.ndarray:
    """A compressed channel, which bioread would unpack without a limit."""
    if not 0 <= header.compressed_data_len <= file.size():
        raise truncated(file)
    packed = file.bytes_at(header.compressed_data_offset, header.compressed_data_len)
    if inflated_size(packed, file) != channel.data_length:
        raise ECGError(_DAMAGED)
    return np.frombuffer(zlib.decompress(packed), channel.dtype)
