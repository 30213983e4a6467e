"""EDF, BDF, MATLAB, NumPy and Parquet files."""

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.io

from ecgtorch import ECGError
from ecgtorch.io import open_source, read
from ecgtorch.io.formats import edf


def sleep_study(path, x, kind="Edf"):
    signal = getattr(edfio, f"{kind}Signal")
    signals = [
        signal(np.linspace(0, 1, 120), 10, label="Resp", physical_dimension="mV"),
        signal(np.sin(np.arange(6000) / 50), 500, label="EEG Fpz-Cz", physical_dimension="uV"),
        signal(1e3 * x, 250, label="EKG", physical_dimension="uV"),
    ]
    notes = [edfio.EdfAnnotation(1.5, None, "Erika awake")]
    getattr(edfio, kind)(signals, patient=edfio.Patient(name="Erika_Muster"), annotations=notes).write(path)
    return path


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
@pytest.mark.parametrize("block", [100, 5000, 2**22])
def test_edf_and_bdf(kind, block, tmp_path, ecg, expect, monkeypatch):
    monkeypatch.setattr(edf, "_BLOCK_BYTES", block)
    source = expect(sleep_study(tmp_path / "night", ecg(), kind), ecg(), 250, atol=1e-4)
    assert (source.leads, source.units, source.warnings) == (("Resp", "EEG Fpz-Cz", "EKG"), "mV", ())
    np.testing.assert_allclose(source.read(2, 333, 1777), ecg()[333:1777], atol=1e-4)
    np.testing.assert_allclose(source.read(0, 250, 500), np.arange(250, 500) / 25 / 119, atol=1e-4)
    np.testing.assert_allclose(1e3 * source.read(1, 250, 500), np.sin(np.arange(250, 500) / 25), atol=1e-3)


def test_discontinuous_edf(tmp_path, save, ecg, expect):
    data = sleep_study(tmp_path / "a.edf", ecg()).read_bytes().replace(b"EDF+C", b"EDF+D")
    expect(save(data), ecg(), 250, atol=1e-4)
    late = data.replace(b"+11\x14\x14", b"+15\x14\x14").replace(b"+10\x14\x14", b"+14\x14\x14")
    source = expect(save(late), np.insert(ecg(), 2500, np.full(1000, np.nan)), 250, atol=1e-4)
    assert "1 gap, 4 s" in source.warnings[0]
    with pytest.raises(ECGError, match="run backwards"):
        open_source(save(data.replace(b"+10\x14\x14", b"+02\x14\x14")))


def test_edf_start_time(tmp_path, save, ecg):
    data = sleep_study(tmp_path / "a.edf", ecg()).read_bytes()
    for stated, start in ((b"22.15.07", "22:15:07"), (b"00.00.00", "None"), (b"Erika   ", "None")):
        assert str(open_source(save(data[:176] + stated + data[184:])).start) == start


def test_edf_record_counts(tmp_path, save, ecg, expect):
    data = sleep_study(tmp_path / "a.edf", ecg()).read_bytes()
    expect(save(data[:236] + b"-1      " + data[244:]), ecg(), 250, atol=1e-4)
    for damaged in (data[:-10], data[:300], data[:236] + b"99999999" + data[244:]):
        with pytest.raises(ECGError, match="shorter than its header"):
            open_source(save(damaged))
    with pytest.raises(ECGError, match="header is damaged") as error:
        open_source(save(data[:236] + b"Erika   " + data[244:]))
    assert error.value.__cause__ is None


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab_variables(options, tmp_path, ecg, expect):
    x, path = ecg(), tmp_path / "a.mat"
    t = np.arange(len(x)) / 250
    for variables in (
        {"x": x, "Fs": 250, "note": "Erika"},
        {"t": t, "resp": np.sin(t), "ecg": x[:, None]},
        {"data": np.c_[t, x]},
        {"ecg_uV": np.rint(1e3 * x).astype(np.int16), "fs": 250, "spectrum": np.ones(9000)},
    ):
        scipy.io.savemat(path, variables, **options)
        expect(path, x, 250)
    scipy.io.savemat(path, {"val": np.stack([x, 2 * x, 3 * x])}, **options)
    np.testing.assert_allclose(read(path, fs=250).signal, [x, 2 * x, 3 * x], atol=1e-6)
    with pytest.raises(ECGError, match="--fs"):
        read(path)
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(ECGError, match="truncated"):
        read(path, fs=250)


def test_matlab_struct(tmp_path, ecg, expect):
    scipy.io.savemat(tmp_path / "a.mat", {"ECG": {"sex": "F", "age": 50, "data": ecg(), "fs": 250}})
    expect(tmp_path / "a.mat", ecg(), 250)


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab_with_info(version, tmp_path, save, ecg, expect):
    x = ecg(360)
    val = np.stack([x * 500, x * 1000 + 1024]).round().astype(np.int16)
    val[1, 5], x[5] = -32768, np.nan
    scipy.io.savemat(tmp_path / "1m.mat", {"val": val}, format=version)
    rows = ["Row\tSignal\tGain\tBase\tUnits", "1\tECG V5\t500\t0\tmV", "2\tMLII\t1000\t1024\tmV"]
    save(["Sampling frequency: 360 Hz  Sampling interval: 0.0027 sec", *rows], "1m.info")
    for name in ("1m", "1m.mat", "1m.info"):
        assert expect(tmp_path / name, x, 360).leads == ("ECG V5", "MLII")


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<i2"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("time_first", [False, True])
def test_npy(dtype, order, time_first, tmp_path):
    x = np.random.default_rng(0).integers(-999, 999, (3, 500))
    np.save(tmp_path / "a.npy", np.asarray(x.T if time_first else x, dtype, order))
    np.testing.assert_array_equal(read(tmp_path / "a.npy", fs=250).signal, x)
    np.testing.assert_array_equal(open_source(tmp_path / "a.npy", fs=250).read(2, 17, 99), x[2, 17:99])


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"a": 1}, 2], object))
    with pytest.raises(ECGError, match="objects"):
        open_source(tmp_path / "a.npy", fs=250)


def test_parquet(tmp_path, ecg, expect):
    x, path = ecg(), tmp_path / "a.parquet"
    times = pd.date_range("2024-01-01", periods=len(x), freq="4ms", tz="Europe/Paris")
    for frame in (
        pd.DataFrame({"patient": "Erika", "time_ms": 4 * np.arange(len(x)), "II (uV)": 1e3 * x}),
        pd.DataFrame({"value": x}, times),
    ):
        frame.to_parquet(path)
        assert len(expect(path, x, 250).leads) == 1
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ECGError, match="truncated"):
        open_source(path)
