"""GE MUSE's ``RestingECG``: base64 counts of a median beat and of the rhythm, mostly of eight leads."""

import base64
import zlib
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.formats.traces import Trace, TraceSource
from ecgtorch.io.formats.xml.fields import number, padding_of
from ecgtorch.io.leads import STANDARD_LEADS, standard_name
from ecgtorch.io.source import Source
from ecgtorch.io.start import written_start
from ecgtorch.io.units import amplitude_unit

# The weights of I and II, after Einthoven and Goldberger.
_LIMB_LEADS = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
_DAMAGED = "The samples of its rhythm waveform are truncated or damaged. Export it again."
_OFFSETS = ("LeadTimeOffset", "LeadOffsetFirstSample")


def muse_source(root: Element, name: str) -> Source:
    """The rhythm waveform in the standard order of the leads, with the limb leads that follow from I and II."""
    waveforms = [w for w in root.iter("Waveform") if _field(w, "WaveformType").lower() != "median"]
    if not waveforms:
        raise ECGError("It holds no rhythm waveform, a median beat at most. Export it with its waveforms.")
    waveform = max(waveforms, key=lambda w: len(w.findtext("LeadData/WaveFormData", "")))
    exponent = number(_field(waveform, "SampleExponent"), "SampleExponent", 0)
    fs = number(_field(waveform, "SampleBase"), "SampleBase") * 10 ** min(exponent, 9)
    leads = waveform.findall("LeadData")
    limits.check_leads(len(leads))
    traces = [_trace(lead, fs) for lead in leads]
    if len(traces) < number(_field(waveform, "NumberofLeads"), "NumberofLeads", 0):
        raise ECGError(_DAMAGED)

    warnings = _checksum_warnings(leads, traces)
    if len(waveforms) > 1:
        warnings.append(f"Of its {len(waveforms)} rhythm waveforms, the longest is read.")
    if off := [
        t.name for lead, t in zip(leads, traces, strict=True) if _field(lead, "LeadOff").upper() == "TRUE"
    ]:
        warnings.append(f"The cart marked these leads as off: {', '.join(off)}.")
    if any(number(_field(lead, key), key, 0) for lead in leads for key in _OFFSETS):
        warnings.append("Some leads state an offset in time, which is not applied.")
    traces += _derived({trace.name: trace for trace in traces})
    traces.sort(key=lambda trace: (*STANDARD_LEADS, trace.name).index(trace.name))
    start = written_start(_field(root, "TestDemographics/AcquisitionTime"))
    return TraceSource(name, [[trace] for trace in traces], warnings, start)


def _field(element: Element, key: str) -> str:
    return element.findtext(key, "").strip()


def _trace(lead: Element, fs: float) -> Trace:
    width = number(_field(lead, "LeadSampleSize"), "LeadSampleSize", 2)
    try:
        data = base64.b64decode("".join(_field(lead, "WaveFormData").split()), validate=True)
    except ValueError:
        raise ECGError(_DAMAGED) from None
    count = number(_field(lead, "LeadSampleCountTotal"), "LeadSampleCountTotal", len(data) // max(width, 1))
    if width not in (1, 2, 4) or len(data) != count * width or count % 1:
        raise ECGError(_DAMAGED)
    counts = np.frombuffer(data, f"<i{width:.0f}")
    gain = number(_field(lead, "LeadAmplitudeUnitsPerBit"), "LeadAmplitudeUnitsPerBit")
    unit = amplitude_unit(_field(lead, "LeadAmplitudeUnits"))
    return Trace(standard_name(_field(lead, "LeadID")), unit, fs, counts, gain, padding=padding_of(counts))


def _checksum_warnings(leads: list[Element], traces: list[Trace]) -> list[str]:
    """Some wrong checksums are damage. If all are wrong, a program may have rewritten the samples on purpose."""
    stated = (number(_field(lead, "LeadDataCRC32"), "LeadDataCRC32", 0) % 2**32 for lead in leads)
    agree = [crc == zlib.crc32(trace.values.data) for crc, trace in zip(stated, traces, strict=True) if crc]
    if any(agree) and not all(agree):
        raise ECGError(_DAMAGED)
    return [] if all(agree) else ["No lead agrees with its checksum, so the samples may have been changed."]


def _derived(stored: dict[str, Trace]) -> list[Trace]:
    one, two = stored.get("I"), stored.get("II")
    if not (one and two) or (one.unit, len(one.values)) != (two.unit, len(two.values)):
        return []
    return [
        replace(one, name=name, values=a * one.physical() + b * two.physical(), gain=1, padding=None)
        for name, (a, b) in _LIMB_LEADS.items()
        if name not in stored
    ]
