"""GE MUSE and HL7 aECG."""

import gzip
import re

import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.errors import NotARecording
from ecgtorch.io import open_source, read
from tests.io.makers import aecg, aecg_set, counts, muse, muse_waveform


@pytest.fixture
def resting(ecg):
    """A MUSE file of eight leads, and their values in mV."""
    names = ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6"]
    leads = {name: counts(np.roll(ecg(seconds=3), 9 * n), 0.00488) for n, name in enumerate(names)}
    median = muse_waveform("Median", {name: x[:300] for name, x in leads.items()})
    return muse(median, muse_waveform("Rhythm", leads)), {name: x * 0.00488 for name, x in leads.items()}


def test_muse_gives_twelve_leads_of_the_rhythm(resting, save):
    text, mv = resting
    recording = read(save(text, "a.txt", "latin-1"))
    right_arm, left_arm, leg = 0 * mv["I"], mv["I"], mv["II"]
    limbs = [leg - left_arm, right_arm - (left_arm + leg) / 2, left_arm - leg / 2, leg - left_arm / 2]
    np.testing.assert_allclose(
        recording.signal, [mv["I"], mv["II"], *limbs, *list(mv.values())[2:]], atol=1e-6
    )
    assert " ".join(recording.leads) == "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6"
    assert (recording.fs, recording.units, str(recording.start), recording.warnings) == (
        250,
        "mV",
        "14:05:09",
        (),
    )


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "gzip"]
)
def test_the_bytes_decide_the_encoding(encoding, resting, save, expect):
    text, mv = resting
    text = "\r\n " + text.replace("\n", "\r\n")
    expect(save(gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding)), mv["II"], 250)


def test_muse_scales_stored_limb_leads_and_leads_that_were_off(ecg, save, expect):
    x = counts(ecg(), 0.00122)
    off = np.where(np.arange(len(x)) < 500, -32768, x).astype("<i2")
    leads = {"V4R": x, "II": x.astype("<i4"), "AVR": -x, "I": off}
    text = muse(muse_waveform("Rhythm", leads, base=25, exponent=1, gain="1,22"))
    source = expect(save(text.replace("FALSE", "TRUE", 1)), x * 0.00122, 250)
    assert source.leads == ("I", "II", "III", "aVR", "aVL", "aVF", "V4R")
    np.testing.assert_allclose(source.read(3), -x * 0.00122, atol=1e-6)
    assert np.flatnonzero(np.isnan(source.read(2))).tolist() == list(range(500))
    assert "off: V4R" in source.warnings[0]


def test_muse_checksums(resting, save):
    text = resting[0]
    at = text.rindex("<WaveFormData>") + 30
    with pytest.raises(ECGError, match="damaged"):
        open_source(save(text[:at] + "ZZZZ" + text[at + 4 :]))
    assert "checksum" in open_source(save(re.sub(r"CRC32>\d+", "CRC32>7", text))).warnings[0]
    assert not open_source(save(re.sub(r"CRC32>\d+", "CRC32>0", text))).warnings


def test_a_median_beat_is_not_the_recording(ecg, save):
    beat = {"II": counts(ecg())}
    for text in (
        muse(muse_waveform("Median", beat)),
        aecg(aecg_set(beat)).replace("RHYTHM", "REPRESENTATIVE_BEAT"),
    ):
        with pytest.raises(ECGError, match="no rhythm"):
            open_source(save(text))


def test_aecg_scales_and_leaves_out_derived_series(ecg, save, expect):
    x = counts(ecg(), 0.0025)
    rhythm = aecg_set(
        {"AVL": -x, "II": x}, step='"4" unit="ms"', scale='"2.5" unit="uV"', origin='"1" unit="mV"'
    )
    derived = f"<derivation><derivedSeries>{aecg_set({'V1': x}, '0')}</derivedSeries></derivation>"
    source = expect(save(aecg(rhythm + derived)), 0.0025 * x + 1, 250)
    assert (source.leads, str(source.start), source.warnings) == (("aVL", "II"), "14:05:09", ())


def test_aecg_sets_keep_their_times(ecg, save, expect):
    x, gap = ecg(), np.full(1500, np.nan)
    columns = [aecg_set({"I": counts(x[:1500])}, "0"), aecg_set({"V1": counts(x[1500:])}, "6")]
    source = expect(save(aecg("".join(columns) + aecg_set({"II": counts(x)}, "0"))), x, 250)
    np.testing.assert_allclose(
        [source.read(0), source.read(1)], [[*x[:1500], *gap], [*gap, *x[1500:]]], atol=1e-6
    )
    assert str(source.start) == "08:00:00+00:00"

    def extracts(second):
        return save(aecg(*(aecg_set({"II": counts(x)}, head) for head in (second, "20240102235950"))))

    assert str(expect(extracts("20240103000008"), [*x, *gap, *x], 250).start) == "23:59:50"
    assert "overlap" in expect(extracts("20240102235950"), x, 250).warnings[0]
    with pytest.raises(ECGError, match="gaps of"):
        open_source(extracts("20250102235950"))


def test_no_entity_is_loaded_or_expanded(ecg, save, expect, tmp_path):
    body = aecg(aecg_set({"II": counts(ecg())})).partition("\n")[2]
    outside = save("<!ENTITY e '1 2 3'>", "outside.dtd").as_uri()
    nested = "".join(f'<!ENTITY {"e" * n} "{f"&{chr(101) * (n + 1)};" * 10}">' for n in range(1, 12))
    for declaration, cause in (
        (f'[<!ENTITY e SYSTEM "{outside}">]', "entities"),
        (f'[<!ENTITY % p SYSTEM "{outside}"> %p;]', "entities"),
        (f'[{nested}<!ENTITY {"e" * 12} "1 ">]', "entities"),
        (f'SYSTEM "{outside}"', "damaged in line"),
    ):
        with pytest.raises(ECGError, match=cause):
            open_source(
                save(f"<!DOCTYPE AnnotatedECG {declaration}>" + body.replace("<digits>", "<digits>&e; "))
            )
    default = '<!DOCTYPE AnnotatedECG [<!ATTLIST head unit CDATA "never used">]>'
    expect(save(default + aecg(aecg_set({"II": counts(ecg())}, "0")).partition("\n")[2]), ecg(), 250)


def test_other_xml(save):
    with pytest.raises(NotARecording, match="without an ECG") as error:
        open_source(save("<Erika><a>1</a>"))
    assert "Erika" not in str(error.value)
    with pytest.raises(ECGError, match="Philips") as error:
        open_source(save('<restingecgdata xmlns="urn:x"/>'))
    assert not isinstance(error.value, NotARecording)
