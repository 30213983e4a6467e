"""What holds for every format of the extra: damage, privacy, remote stores and a missing library."""

import gzip
import json
import pickle
import sys
import traceback
import warnings
import zipfile

import fsspec
import h5py
import numpy as np
import pytest
import scipy.io

from ecgtorch import ECGError
from ecgtorch.io import open_source, read
from ecgtorch.io.foreign import foreign
from tests.io import makers
from tests.io.makers import SECRETS, counts, written
from tests.io.test_limits import damage

ROUNDS = 40
LIBRARIES = {
    "a.xlsx": "openpyxl",
    "a.xls": "xlrd",
    "a.h5": "h5py",
    "v73.mat": "h5py",
    "a.acq": "bioread",
    "packed.acq": "bioread",
    "a.dcm": "pydicom",
    "muse.xml": "defusedxml.ElementTree",
    "aecg.xml": "defusedxml.ElementTree",
}
CHECKSUMMED = ["a.xlsx", "a.zip", "a_physio.tsv.gz"]
TEXT = ["labchart.txt", "biopac.txt"]
NAMES = list(dict.fromkeys([*LIBRARIES, *CHECKSUMMED, "a.npz", "biopac.mat", *TEXT]))


def sound_files(x):
    def hdf5(stream, **options):
        with h5py.File(stream, "w", **options) as file:
            file.create_dataset("Erika/ecg", data=x, compression="gzip").attrs["fs"] = 250
            file["units"], file["patient"] = np.bytes_("mV"), np.bytes_("Erika Muster 1961")

    def packed(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("Erika Muster.csv"), "time\tecg\n" + rows)

    rows, leads = "".join(f"{n / 250}\t{v}\n" for n, v in enumerate(x)), {"I": counts(-x), "II": counts(x)}
    sheets = {"Erika": [("Muster", 1961), ("t", "ecg"), *((n / 250, float(v)) for n, v in enumerate(x))]}
    channels = [("ECG", "mV", 2, 0.001, counts(x)), ("RSP", "V", 4, 1, counts(x[::2]))]
    variables = {"data": np.c_[x, x], "isi": 4, "isi_units": "ms", "labels": ["RSP", "ECG"], "name": "Erika"}
    return {
        "a.xlsx": makers.xlsx(sheets),
        "a.xls": makers.xls(sheets),
        "a.h5": written(hdf5),
        "v73.mat": b"MATLAB 7.3" + written(lambda stream: hdf5(stream, userblock_size=512))[10:],
        "a.npz": written(lambda stream: np.savez(stream, **variables)),
        "biopac.mat": written(lambda stream: scipy.io.savemat(stream, variables)),
        "a.zip": written(packed),
        "a.acq": makers.acq(channels),
        "packed.acq": makers.acq(channels, compressed=True),
        "a.dcm": makers.dicom(makers.dicom_group({("2:1", "I"): leads["I"], ("2:2", "II"): leads["II"]})),
        "muse.xml": makers.muse(makers.muse_waveform("Rhythm", leads, gain="1")).encode("latin-1"),
        "aecg.xml": makers.aecg(makers.aecg_set(leads)).encode(),
        "a_physio.tsv.gz": gzip.compress("".join(f"{v}\n" for v in x).encode(), mtime=0),
        "a_physio.json": json.dumps({"SamplingFrequency": 250, "Columns": ["ecg"]}).encode(),
        "labchart.txt": f"Interval=\t0.004 s\nChannelTitle=\tECG\nRange=\t2 mV\n{rows}".encode(),
        "biopac.txt": f"Erika.acq\n4 msec/sample\n1 channels\nECG\nmV\nsec\tCH1\n\t500\n{rows}".encode(),
    }


@pytest.fixture(scope="module")
def files(ecg):
    return sound_files(ecg(seconds=2))


def outcome(path):
    """The best lead and its rate, or None if the file is refused. Neither way may the patient show."""
    try:
        with warnings.catch_warnings(action="error"):
            source = read(path)
        shown, result = f"{source!r} {source.warnings}", (source.read(source._best_lead()), source.fs)
        assert not np.isinf(source.signal.numpy()).any()
    except ECGError as error:
        assert "\n" not in str(error)
        shown, result = "".join(traceback.format_exception(error, limit=0)).replace(str(path), ""), None
    assert not any(word in shown for word in SECRETS), shown
    return result


@pytest.mark.parametrize("name", NAMES)
def test_a_cut_or_altered_file_is_refused_or_right(name, files, ecg, save, capfd):
    data, x, rng = files[name], ecg(seconds=2), np.random.default_rng(0)
    save(files["a_physio.json"], "a_physio.json")
    refused = 0
    for trial in range(ROUNDS):
        is_cut = trial % 4 == 0
        changed = data[: rng.integers(len(data))] if is_cut else damage(data, rng)
        if (result := outcome(save(changed, name))) is None:
            refused += 1
        elif name in CHECKSUMMED or (is_cut and name not in TEXT):
            np.testing.assert_allclose(result[0], x, atol=1e-6)
            assert result[1] == 250
    assert refused > 0
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", NAMES)
def test_remote_and_zipped_files_read_alike(name, files, ecg, expect, tmp_path):
    store = fsspec.filesystem("memory")
    with zipfile.ZipFile(tmp_path / "outer.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for each in (name, "a_physio.json"):
            store.pipe(f"/{tmp_path.name}/{each}", files[each])
            archive.writestr(f"folder/{each}", files[each])
    source = expect(f"memory://{tmp_path.name}/{name}", ecg(seconds=2), 250)
    expect(pickle.loads(pickle.dumps(source)), ecg(seconds=2), 250)
    assert not any(word in f"{source!r} {source.warnings}" for word in SECRETS)
    if name != "a.zip":
        expect(tmp_path / "outer.zip", ecg(seconds=2), 250)
    store.rm(f"/{tmp_path.name}", recursive=True)


@pytest.mark.parametrize("name", ["a.h5", "a.dcm", "a.acq", "a.xlsx"])
def test_a_lost_connection_is_not_called_damage(name, files, monkeypatch):
    store = fsspec.filesystem("memory")
    store.pipe(f"/lost/{name}", files[name])
    answers = iter([files[name][:4096]])
    monkeypatch.setattr(type(store), "cat_file", lambda *_, **__: next(answers, None) or {}["connection"])
    with pytest.raises(ECGError, match=r"connection.*its access"):
        open_source(f"memory://lost/{name}")
    store.rm("/lost", recursive=True)


@pytest.mark.parametrize("name", LIBRARIES)
def test_a_missing_library_names_the_extra(name, files, save, monkeypatch):
    monkeypatch.setitem(sys.modules, LIBRARIES[name], None)
    with pytest.raises(ECGError, match=r'pip install "\.\[formats\]"'):
        open_source(save(files[name], name))


def test_parsers_stay_quiet_while_threads_overlap():
    with warnings.catch_warnings(record=True, action="always") as seen:
        before, calls = list(warnings.filters), [foreign("damaged"), foreign("damaged")]
        for call in calls:
            call.__enter__()
        calls[0].__exit__(None, None, None)
        warnings.warn_explicit("Erika", UserWarning, "valuerep.py", 1, "pydicom.valuerep")
        warnings.warn_explicit("the caller's own", UserWarning, "script.py", 1, "script")
        calls[1].__exit__(None, None, None)
        assert warnings.filters == before
    assert [str(warning.message) for warning in seen] == ["the caller's own"]
