"""Small files of carts, labs and spreadsheets, as bytes. Each names its patient, who must never be shown."""

import base64
import io
import struct
import zlib

import numpy as np
import openpyxl
import pydicom
import xlwt

SECRETS = ("Erika", "Muster", "1961")


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def counts(x, mv_per_count=0.001):
    return np.rint(x / mv_per_count).astype("<i2")


def muse_waveform(kind, leads, base=250, exponent=0, gain="4.88"):
    """``leads`` maps each name to its counts."""
    data = "".join(
        f"<LeadData><LeadSampleCountTotal>{len(x)}</LeadSampleCountTotal>"
        f"<LeadAmplitudeUnitsPerBit>{gain}</LeadAmplitudeUnitsPerBit>"
        f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID><LeadOff>FALSE</LeadOff>"
        f"<LeadSampleSize>{x.itemsize}</LeadSampleSize><LeadDataCRC32>{zlib.crc32(x.tobytes())}</LeadDataCRC32>"
        f"<WaveFormData>\n{base64.encodebytes(x.tobytes()).decode()}</WaveFormData></LeadData>\n"
        for name, x in leads.items()
    )
    return (
        f"<Waveform><WaveformType>{kind}</WaveformType><NumberofLeads>{len(leads)}</NumberofLeads>"
        f"<SampleBase>{base}</SampleBase><SampleExponent>{exponent}</SampleExponent>\n{data}</Waveform>\n"
    )


def muse(*waveforms):
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n<RestingECG>\n'
        "<PatientDemographics><PatientLastName>Muster-Köln</PatientLastName><PatientFirstName>Erika"
        "</PatientFirstName><DateofBirth>02-03-1961</DateofBirth></PatientDemographics>\n"
        "<TestDemographics><AcquisitionTime>14:05:09</AcquisitionTime></TestDemographics>\n"
        f"{''.join(waveforms)}</RestingECG>\n"
    )


def aecg_set(
    leads, head="20240102140509.000", step='"0.004" unit="s"', scale='"1" unit="uV"', origin='"0" unit="uV"'
):
    kind = "ABSOLUTE" if len(head) > 8 else "RELATIVE"
    sequences = [f'<code code="TIME_{kind}"/><value><head value="{head}"/><increment value={step}/></value>']
    sequences += [
        f'<code code="MDC_ECG_LEAD_{name}"/><value><origin value={origin}/><scale value={scale}/>'
        f"<digits>{' '.join(map(str, x))}</digits></value>"
        for name, x in leads.items()
    ]
    inner = "".join(f"<component><sequence>{sequence}</sequence></component>\n" for sequence in sequences)
    return f"<component><sequenceSet>{inner}</sequenceSet></component>"


def aecg(*series):
    inner = "".join(
        '<component><series><code code="RHYTHM"/><effectiveTime><low value="20240102090000+0100"/></effectiveTime>'
        f"{one}</series></component>"
        for one in series
    )
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3">\n<subjectDemographicPerson>'
        f'<name>Erika Muster</name><birthTime value="19610203"/></subjectDemographicPerson>\n{inner}</AnnotatedECG>'
    )


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return dataset


def dicom_group(leads, dtype="<i2", channel=None, unit="uV", **elements):
    """``leads`` maps the code value and meaning of each channel to its counts."""
    rows = np.stack(list(leads.values()), axis=1).astype(dtype)
    channels = [
        item(
            ChannelSourceSequence=[item(CodeValue=code, CodeMeaning=meaning)],
            ChannelSensitivityUnitsSequence=[item(CodeValue=unit)],
            **{"ChannelSensitivity": 1, **(channel or {})},
        )
        for code, meaning in leads
    ]
    group = item(
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=len(leads),
        NumberOfWaveformSamples=len(rows),
        SamplingFrequency=250,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=8 * rows.itemsize,
        WaveformSampleInterpretation={"i2": "SS", "u2": "US", "i4": "SL", "u1": "UB"}[dtype[1:]],
    )
    group.add_new("WaveformData", "OW", rows.tobytes())
    if "padding" in elements:
        group.add_new("WaveformPaddingValue", "OW", np.array(elements.pop("padding"), dtype).tobytes())
    group.update(elements)
    return group


def dicom(
    *groups, syntax=pydicom.uid.ExplicitVRLittleEndian, kind=pydicom.uid.GeneralECGWaveformStorage, **elements
):
    dataset = item(
        SOPClassUID=kind,
        SOPInstanceUID="1.2.3",
        AcquisitionDateTime="20240102140509",
        PatientName="Muster^Erika",
        PatientBirthDate="19610203",
        WaveformSequence=list(groups),
    )
    dataset.update(elements)
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    return written(lambda stream: pydicom.dcmwrite(stream, dataset, enforce_file_format=True))


def acq(channels, fs=500, segments=(0,), compressed=False):
    """AcqKnowledge 3.8, after BIOPAC's application note 156. A channel is (name, unit, divider, gain, values)."""
    graph = bytearray(1944)
    struct.pack_into("<hiih4xd", graph, 0, 0, 41, len(graph), len(channels), 1000 / fs)
    struct.pack_into("<i", graph, 1936, compressed)
    headers, types = bytearray(), b""
    for number, (name, unit, divider, gain, x) in enumerate(channels):
        fields = (254, number, name.encode(), unit.encode(), len(x), gain, 0, number, divider)
        headers += struct.pack("<ih40s22x20siddh140xh2x", *fields)
        types += struct.pack("<2h", x.itemsize, 2 if x.dtype.kind == "i" else 1)
    texts = [f"Segment {number + 1}".encode() for number in range(len(segments))]
    markers = struct.pack("<2i", 0, len(segments)) + b"".join(
        struct.pack("<i6xh", at, len(text)) + text + b"\0" for at, text in zip(segments, texts, strict=True)
    )
    notes = b"Erika Muster, born 1961".ljust(99)
    markers += b"\x44\x33\x22\x11" + struct.pack("<hi", 0, len(notes)) + notes
    start = bytes(graph + headers) + struct.pack("<2h", 4, 0) + types
    if compressed:
        packed = [zlib.compress(channel[-1].tobytes()) for channel in channels]
        return start + markers + bytes(38) + b"".join(struct.pack("<56xi", len(p)) + p for p in packed)
    ticks = sorted((n * c[2], k, c[-1][n : n + 1]) for k, c in enumerate(channels) for n in range(len(c[-1])))
    return start + b"".join(value.tobytes() for _, _, value in ticks) + markers


def xlsx(sheets, hidden=()):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    return written(book.save)


def xls(sheets, hidden=()):
    book, clock = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss.000")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name in hidden)
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                if hasattr(value, "isoformat") and hasattr(value, "year"):  # xlwt would drop the ms
                    days = (value - value.replace(1899, 12, 30, 0, 0, 0, 0)).total_seconds() / 86_400
                    sheet.write(down, across, days, clock)
                elif value is not None:
                    sheet.write(down, across, value)
    return written(book.save)
