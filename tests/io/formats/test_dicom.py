import numpy as np
import pydicom
import pytest
from pydicom import uid

from ecgtorch import ECGError
from ecgtorch.errors import NotARecording
from ecgtorch.io import open_source, read
from tests.io.makers import counts, dicom, dicom_group

II, V1, PRESSURE = ("5.6.3-9-2", "Ableitung 2"), ("2:3", "V1"), ("G-DB22", "Aortic pressure waveform")


def test_a_carts_file_agrees_with_pydicom():
    path = pydicom.examples.get_path("waveform")
    recording = read(path)
    np.testing.assert_allclose(1e3 * recording.signal.T, pydicom.dcmread(path).waveform_array(0), atol=1e-3)
    assert " ".join(recording.leads) == "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6"
    assert (recording.fs, str(recording.start), recording.warnings) == (1000, "10:59:19", ())


@pytest.mark.parametrize(
    ("syntax", "dtype"),
    [
        (uid.ImplicitVRLittleEndian, "<i2"),
        (uid.ExplicitVRBigEndian, ">i2"),
        (uid.DeflatedExplicitVRLittleEndian, "<u2"),
        (uid.ExplicitVRLittleEndian, "<i4"),
    ],
)
def test_sensitivity_baseline_and_padding(syntax, dtype, ecg, save, expect):
    x, stored = ecg(), counts(ecg()) + 2000
    stored[-400:], x[-400:] = 32767, np.nan
    scale = {"ChannelSensitivity": 0.002, "ChannelSensitivityCorrectionFactor": 0.5, "ChannelBaseline": -2}
    group = dicom_group({V1: stored[::-1], II: stored}, dtype, scale, "mV", padding=32767)
    source = expect(save(dicom(group, syntax=syntax, TimezoneOffsetFromUTC="-0500")), x, 250)
    assert (source.leads, source.units, str(source.start)) == (("V1", "II"), "mV", "19:05:09+00:00")


def test_the_rhythm_is_found_among_the_groups(ecg, save, expect):
    x = counts(ecg())
    median = dicom_group({II: -x, V1: -x}, MultiplexGroupLabel="MEDIAN BEAT")
    others = [median, dicom_group({V1: x[:300]}), dicom_group({II: 2 * x}, WaveformOriginality="DERIVED")]
    source = expect(save(dicom(*others, dicom_group({II: x}))), ecg(), 250)
    assert (source.leads, source.warnings) == (("II",), ())
    with pytest.raises(ECGError, match="only a median"):
        open_source(save(dicom(median)))


def test_groups_of_other_rates_and_times(ecg, save, expect):
    x, ramp = ecg(), np.arange(600)
    pressure = dicom_group({PRESSURE: ramp}, unit="mm[Hg]", SamplingFrequency=50)
    pieces = [
        dicom_group({II: counts(x[a:b])}, MultiplexGroupTimeOffset=4 * a) for a, b in ((0, 999), (1500, 3000))
    ]
    x[999:1500] = np.nan
    source = expect(save(dicom(pressure, *pieces, kind=uid.HemodynamicWaveformStorage)), x, 250)
    np.testing.assert_allclose(source.read(0, 100, 200), np.arange(100, 200) / 5, atol=1e-4)
    with pytest.raises(NotARecording, match="without an ECG lead"):
        open_source(save(dicom(pressure, kind=uid.HemodynamicWaveformStorage)))


def test_without_a_sensitivity_or_a_preamble(ecg, save, expect):
    data = dicom(dicom_group({II: counts(ecg())}, channel={"ChannelSensitivity": None}))
    assert expect(save(data[132:], "a.dcm"), counts(ecg()), 250).units == "adu"


def test_refusals(save):
    with pytest.raises(NotARecording, match="without a waveform"):
        open_source(save(dicom(kind=uid.CTImageStorage)))
    with pytest.raises(ECGError, match="shorter than its header"):
        open_source(save(dicom(dicom_group({II: np.zeros(9)}, NumberOfWaveformSamples=2**32 - 1))))
    with pytest.raises(ECGError, match="100 times its size"):
        open_source(
            save(dicom(dicom_group({II: np.zeros(2**23, "i2")}), syntax=uid.DeflatedExplicitVRLittleEndian))
        )
