"""Named arrays in MATLAB, HDF5 and .npz files, which share their rules."""

import pickle

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io

from ecgtorch import ECGError
from ecgtorch.errors import NotARecording
from ecgtorch.io import open_source, read
from ecgtorch.io.formats import hdf5


def flat(variables, prefix=""):
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def as_matlab(value):
    if isinstance(value, dict):
        return {name: as_matlab(inner) for name, inner in value.items()}
    return np.array(value, object) if isinstance(value, list) else value


@pytest.fixture(params=["npz", "h5", "mat 5", "mat 7.3"])
def store(request, tmp_path):
    """Writes nested variables to a file of each kind."""

    def write(**variables):
        path = tmp_path / f"a.{request.param[:3]}"
        path.unlink(missing_ok=True)
        if request.param == "npz":
            np.savez_compressed(path, **dict(flat(variables)))
        elif request.param == "h5":
            with h5py.File(path, "w") as file:
                file.update(flat(variables))
        elif request.param == "mat 5":
            scipy.io.savemat(path, as_matlab(variables))
        else:
            hdf5storage.savemat(str(path), as_matlab(variables), store_python_metadata=False)
        return path

    return write


def test_the_signal_and_its_rate_are_found(store, ecg, expect):
    x = ecg()
    t, slow = np.arange(len(x)) / 250, np.sin(np.arange(300.0))
    for variables in (
        {"x": x, "Fs": 250, "note": "Erika"},
        {"t": t, "resp": np.sin(t), "ecg": x[:, None]},
        {"data": np.c_[t, x]},
        {"signal": 1e3 * x, "header": {"sample_rate": 250, "units": "uV"}},
        {"Resp": {"data": slow, "fs": 25}, "ECG": {"data": x, "fs": 250}, "fs": 25},
        {"data": x, "dt": 0.004, "ecg_gains": np.ones(12)},
        {"ecg": x, "freq": 50, "rate": 72, "sampling_rate": 250},
        {"ecg": x, "frequency": 250},
        {"arr_0": t, "arr_1": x},
    ):
        assert expect(store(**variables), x, 250).units == "mV"
    with pytest.raises(ECGError, match="--fs"):
        open_source(store(ecg=x, resp={"data": slow, "fs": 100}))


def test_names_units_and_start_as_biopac_and_others_state_them(store, ecg, expect):
    x = ecg()
    about = {"labels": ["RSP", "ECG"], "units": ["Volts", "µV"], "start_time": "2024-01-02 10:15:07"}
    source = expect(store(data=np.c_[x / 9, 1e3 * x], isi=4.0, isi_units="ms", **about), x, 250)
    assert (source.leads, str(source.start), source.warnings) == (("RSP", "ECG"), "10:15:07", ())
    source = expect(store(data=np.c_[np.arange(len(x)) * 4, x], columns=["time_ms", "V5"]), x, 250)
    assert source.leads == ("V5",)
    assert set(expect(store(I={"data": -x}, II={"data": x}, fs=250), x, 250).leads) == {"I", "II"}


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_matrix_of_characters(version, tmp_path, ecg, expect):
    variables = {"data": np.c_[-ecg(), ecg()], "fs": 250, "labels": ["Resp", "EKG "], "units": ["V ", "mV"]}
    scipy.io.savemat(tmp_path / "a.mat", variables, format=version)
    assert expect(tmp_path / "a.mat", ecg(), 250).leads == ("Resp", "EKG")


def test_intervals(store):
    assert open_source(store(rr=np.array([0.8, 0.9, 0.7]))).rr_ms.tolist() == [800, 900, 700]


def test_several_records_are_never_taken_for_one_in_silence(store, ecg):
    x = ecg()
    for variables in (
        {"Erika": {"ecg": x}, "Max": {"ecg": x[:-9]}},
        {"rec001": x, "rec002": x},
        {"ecg1": np.c_[x, x], "ecg2": np.c_[x, x]},
    ):
        try:
            said = open_source(store(**variables), fs=250).warnings[-1]  # MATLAB's may be channels
        except ECGError as error:
            said = str(error)
        assert "several records: 2" in said or ("hold 2 records" in said and "Erika" not in variables)
    assert "could be signals: 1" in open_source(store(rest=x, walk=x[:999]), fs=250).warnings[0]


def test_labcharts_channels_in_one_vector_are_refused(store, ecg):
    with pytest.raises(ECGError, match="LabChart"):
        open_source(store(data=np.r_[ecg(), ecg()], dataend=np.array([3000, 6000])), fs=250)


def test_people_never_name_a_lead(store, ecg):
    for variables in ({"Erika": ecg(), "label": "Erika"}, {"Erika": ecg(), "Muster": ecg()}):
        source = open_source(store(**variables), fs=250)
        assert "Erika" not in f"{source!r} {source.warnings}"


def test_a_file_without_arrays_is_no_recording(store):
    with pytest.raises(NotARecording, match=r"Cannot read .* no array"):
        open_source(store(note="Erika", fs=250))


@pytest.mark.parametrize("shape", [(3, 500), (500, 3), (1, 500, 3), (500, 1), (1500,)])
def test_hdf5_is_read_on_demand(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_SMALL", 100)
    x = np.random.default_rng(0).integers(-999, 999, shape).astype(">i2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=x, compression="gzip").attrs.update(
            {"sampling rate": 360, "unit": "mV"}
        )
    source = pickle.loads(pickle.dumps(open_source(tmp_path / "a.h5")))
    rows = np.atleast_2d(x.squeeze())
    rows = rows if len(rows) < 9 else rows.T
    assert (source.fs, source.units) == (360, "mV")
    np.testing.assert_array_equal(source.read(len(rows) - 1, 17, 99), rows[-1, 17:99])


def test_an_hdf5_table(tmp_path, ecg, expect):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["log"] = np.rec.fromarrays([np.arange(3000) / 250, ecg()], names="time,ecg")
    expect(tmp_path / "a.h5", ecg(), 250)


def test_hdf5_leads_to_no_other_file(tmp_path, ecg):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["ecg"] = ecg()
    ecg().tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "ecg")
        file.create_dataset("stored", (3000,), "f8", external=[(str(tmp_path / "raw"), 0, 24000)])
        layout = h5py.VirtualLayout((3000,), "f8")
        layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "ecg", (3000,))
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(ECGError, match="no array"):
        read(tmp_path / "a.h5", fs=250)


def test_inflated_arrays_are_refused(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", **{f"x{n}": np.zeros(2**20) for n in range(3)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (10**9,), "f8", chunks=(1000,))
    for name in ("a.npz", "a.h5"):
        with pytest.raises(ECGError, match="100 times its size"):
            open_source(tmp_path / name, fs=250)


def test_npz_is_never_unpickled(tmp_path, ecg, expect):
    np.savez(tmp_path / "a.npz", ecg=ecg(), fs=250, units=np.array([pytest.fail], object))
    expect(tmp_path / "a.npz", ecg(), 250)


def test_damage_that_would_crash_or_hang_the_hdf5_library(tmp_path, save, ecg):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", data=ecg()).attrs["units"] = "mV"
    data = (tmp_path / "a.h5").read_bytes()
    size = data.index(b"GCOL") + 24  # of the first string, which now leads into zeros
    with pytest.raises(ECGError, match="damaged"):
        open_source(save(data[:size] + b"\x40" + data[size + 1 :]), fs=250)
    string_type = b"\x19\x01\x01\0\x10"
    assert data.count(string_type) == 1
    assert (
        "no unit" in open_source(save(data.replace(string_type, b"\x19\x07\x01\0\x10")), fs=250).warnings[0]
    )
