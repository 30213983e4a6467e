"""DICOM waveforms (PS3.3, section C.10.9). Only the waveforms and their time are parsed, never the patient's fields."""

import re
import zlib
from datetime import time
from typing import IO, Any

import numpy as np

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.extras import require
from ecgtorch.io import limits
from ecgtorch.io.files import File, Window, truncated
from ecgtorch.io.foreign import EXTRA, foreign, inflated_size
from ecgtorch.io.formats.traces import Trace, TraceSource, joined_by_name
from ecgtorch.io.leads import STANDARD_LEADS, Rank, ranks, standard_name
from ecgtorch.io.source import Source
from ecgtorch.io.start import compact_start, later
from ecgtorch.io.units import amplitude_unit

_DAMAGED = "Its DICOM data are truncated or damaged. Copy or export it again."
_WANTED = ["SOPClassUID", "AcquisitionDateTime", "TimezoneOffsetFromUTC", "WaveformSequence"]
_ECG_CLASSES = "1.2.840.10008.5.1.4.1.1.9.1."
_DEFLATED = "1.2.840.10008.1.2.1.99"
_SAMPLES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
# SCP-ECG writes these numbers as 5.6.3-9-61, and IEEE 11073 as 2:61.
_LEAD_NUMBERS = dict(zip((1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8), STANDARD_LEADS, strict=True))
_ONE_BEAT = re.compile(r"median|average|avg|mean|represent|template|dominant", re.I)
_SHORTEST_S = 2  # a shorter group is one beat too, whatever its label


def is_dicom(file: File, head: bytes) -> bool:
    """Whether a file has DICOM's mark, or its extension and the first tag of one that was saved without it."""
    is_bare = file.suffix in (".dcm", ".dicom") and head.startswith((b"\2\0", b"\x08\0"))
    return head[128:132] == b"DICM" or is_bare


def open_dicom(file: File) -> Source:
    """Open the multiplex groups that hold the rhythm. Those of a median beat are not the recording."""
    pydicom = require("pydicom", EXTRA)
    with Window.on(file) as stream, foreign(_DAMAGED, "pydicom"):
        stated_class = _check_header(pydicom.filereader, stream, file)
        dataset = pydicom.dcmread(stream, stop_before_pixels=True, force=True, specific_tags=_WANTED)
        kind = str(dataset.get("SOPClassUID") or stated_class)
        is_ecg = kind.startswith(_ECG_CLASSES)
        if not dataset.get("WaveformSequence"):
            if is_ecg or not kind:
                raise ECGError(_DAMAGED)
            raise NotARecording(
                "It is DICOM without a waveform, such as an image or a PDF report. Export the ECG as a waveform.",
                "DICOM without a waveform",
            )
        order = "<" if dataset.original_encoding[1] else ">"
        groups = [_traces(group, order, file) for group in _rhythm_groups(dataset.WaveformSequence)]
        traces = [trace for group in groups for trace in group]
        if not is_ecg and min(ranks([t.name for t in traces], [t.unit for t in traces])) > Rank.ECG:
            raise NotARecording(
                "It is a DICOM waveform without an ECG lead. Choose another.", "DICOM without an ECG"
            )
        start = later(_start(dataset), min(trace.at_s for trace in traces))
    return TraceSource(file.stem, *joined_by_name(groups), start)


def _check_header(filereader: Any, stream: IO[bytes], file: File) -> str:
    """The class of object that the file announces. pydicom would unpack a deflated one without a limit."""
    filereader.read_preamble(stream, force=True)
    header = filereader.read_dataset(stream, False, True, stop_when=lambda tag, *_: tag.group != 2)
    if header.get("TransferSyntaxUID") == _DEFLATED:
        inflated_size(stream.read(), file, -zlib.MAX_WBITS)
    stream.seek(0)
    return str(header.get("MediaStorageSOPClassUID") or "")


def _rhythm_groups(groups: Any) -> list[Any]:
    rhythm = [group for group in groups if not _ONE_BEAT.search(str(group.get("MultiplexGroupLabel", "")))]
    if not rhythm:
        raise ECGError("It holds only a median beat, not the recording. Export the rhythm waveform too.")
    long = [
        g for g in rhythm if g.NumberOfWaveformSamples >= _SHORTEST_S * float(g.SamplingFrequency)
    ] or rhythm
    return [group for group in long if group.get("WaveformOriginality") != "DERIVED"] or long


def _traces(group: Any, order: str, file: File) -> list[Trace]:
    count, length = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    limits.check_leads(count)
    if group.WaveformSampleInterpretation in ("MB", "AB"):
        raise NotARecording(
            "It is a DICOM sound recording, not an ECG. Choose another.", "DICOM without an ECG"
        )
    dtype = np.dtype(order + _SAMPLES[group.WaveformSampleInterpretation])
    data, size = group.WaveformData, count * length * dtype.itemsize
    if len(data) < size:
        raise truncated(file)
    channels = group.ChannelDefinitionSequence
    if len(data) > size + 1 or 8 * dtype.itemsize != group.WaveformBitsAllocated or len(channels) != count:
        raise ECGError(_DAMAGED)
    rows = np.frombuffer(data, dtype, count * length).reshape(length, count).T
    padding = int(np.frombuffer(pad, dtype, 1)[0]) if (pad := group.get("WaveformPaddingValue")) else None
    fs, at_s = float(group.SamplingFrequency), _number(group, "MultiplexGroupTimeOffset", 0) / 1000
    traces = []
    for channel, row in zip(channels, rows, strict=True):
        unit: str | None = "adu"
        gain, zero = _number(channel, "ChannelSensitivity", 0), 0.0
        if gain:
            code = str((channel.get("ChannelSensitivityUnitsSequence") or [{}])[0].get("CodeValue", ""))
            unit = amplitude_unit(re.sub(r"[\[\]]", "", code))
            gain *= _number(channel, "ChannelSensitivityCorrectionFactor", 1) or 1
            zero = _number(channel, "ChannelBaseline", 0)
        late_s = _number(channel, "ChannelOffset", 0)
        # Some carts name 0 as their padding, which is also a sample like any other.
        traces.append(Trace(_name(channel), unit, fs, row, gain or 1, zero, at_s + late_s, padding or None))
    return traces


def _number(item: Any, keyword: str, default: float) -> float:
    value = item.get(keyword)
    return default if value in (None, "") else float(str(value).replace(",", "."))


def _name(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    coded = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(source.get("CodeValue", "")))
    if coded and int(coded[1]) in _LEAD_NUMBERS:
        return _LEAD_NUMBERS[int(coded[1])]
    meaning = source.get("CodeMeaning") if not coded or int(coded[1]) else ""  # 0 is "Unspecified lead"
    return standard_name(str(meaning or channel.get("ChannelLabel") or ""))


def _start(dataset: Any) -> time | None:
    stated, zone = (str(dataset.get(key) or "") for key in ("AcquisitionDateTime", "TimezoneOffsetFromUTC"))
    return compact_start(stated, zone)
