import pickle
import tracemalloc

import numpy as np
import pytest
import torch
from scipy.signal import resample_poly
from torch.utils.data import DataLoader

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.datasets import ECGDataset, open_database, recorded_noise


@pytest.mark.parametrize(("fs", "up", "down"), [(250, 1, 1), (100, 2, 5), (360, 36, 25)])
def test_windows_are_those_of_the_whole_record_resampled(fs, up, down):
    dataset = ECGDataset("simulated", ["02"], fs=fs, window_s=7, step_s=5)
    whole = resample_poly(open_database("simulated").read("02").signal[0].numpy(), up, down, padtype="edge")
    assert (len(dataset), dataset.labels) == (11, ("af",))
    for n, (x, y) in enumerate(dataset):
        np.testing.assert_allclose(x, whole[n * 5 * fs :][: 7 * fs], atol=2e-3)
        assert (x.dtype, y.dtype, y.item()) == (torch.float32, torch.int64, 0)


def test_beats_lie_around_their_annotations():
    database = open_database("simulated")
    dataset, beats = ECGDataset(database, "01", unit="beat", before_s=2, after_s=0.4), database.beats("01")
    padded = np.pad(database.read("01").signal[0].numpy(), 500)
    assert [dataset.labels[y] for y in dataset.y] == beats.label.tolist()
    for number in (0, 20, len(dataset) - 1):
        np.testing.assert_array_equal(dataset[number][0], padded[beats.sample[number] :][:600])
    assert (
        len(ECGDataset(database, "01", unit="beat", classes={"early": ["S", "V"]}))
        == (beats.label != "N").sum()
    )


def test_a_long_record_is_never_in_memory(tmp_path):
    day = np.lib.format.open_memmap(tmp_path / "day.npy", "w+", np.float32, (24 * 3600 * 250,))
    day[-2500:] = expected = ecgtorch.simulate(10, 250).signal.numpy()
    day[-100] = np.nan
    day.flush()
    (tmp_path / "all.csv").write_text("path,patient,label,fs,units\nday.npy,1,x,250,mV\n")
    tracemalloc.start()
    dataset = pickle.loads(pickle.dumps(ECGDataset(tmp_path / "all.csv")))
    last = dataset[len(dataset) - 1][0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(last, np.where(np.arange(2500) == 2400, 0, expected))
    assert (len(dataset), peak < day.nbytes / 20) == (8640, True)


def test_a_table_gives_values_and_detected_beats_and_skips_what_is_flawed(tmp_path, write_record):
    for name in ("a", "b"):
        write_record(tmp_path, name)
    (tmp_path / "c.hea").write_text("c 12 500 500000/mV\n")
    (tmp_path / "all.csv").write_text("path,patient,label\nc,3,1.5\na,1,61.5\nb,2,30\n")
    dataset = ECGDataset(tmp_path / "all.csv", unit="beat", target="regression")
    assert (dataset.target, list(dataset.skipped)) == ("regression", ["all/c"])
    assert len(dataset) == 2 * len(ecgtorch.simulate(10, 250).r_sample)
    x, y = next(iter(DataLoader(dataset, 4, num_workers=1)))
    assert y.tolist() == [[61.5]] * 4
    assert (x.argmax(1) - 62).abs().max() <= 1
    assert ECGDataset(tmp_path).y.tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "beats"}, "Did you mean 'beat'"),
        ({"window_s": 500}, "as long as the window"),
        ({"window_s": 0}, "window_s"),
        ({"leads": 12}, "12 are needed"),
        ({"leads": "V5"}, "lacks the lead"),
        ({"classes": ["afib"]}, "annotations are: af, normal"),
        ({"labels_from": "aami"}, "for a segment"),
        ({"records": []}, "empty"),
    ],
)
def test_wrong_arguments(options, message):
    with pytest.raises(ECGError, match=message):
        ECGDataset("simulated", **options)


def test_public_databases(data):
    ptbxl = ECGDataset(
        "ptbxl", ["00001_lr", "00002_lr"], leads=12, classes=["NORM", "MI"], target="multilabel", root=data
    )
    assert (ptbxl[0][0].shape, ptbxl[0][1].tolist()) == ((12, 1000), [1, 0])
    assert "AFIB" in ECGDataset("mitdb", ["201"], root=data).labels
    assert "VFL" in ECGDataset("vfdb", ["418"], window_s=2, root=data).labels
    assert ECGDataset("challenge2015", ["a103l"], root=data).labels == ("false_alarm",)
    assert "N" in ECGDataset("qtdb", ["sel102", "sel16265"], unit="beat", root=data).labels
    assert len(recorded_noise(100, "em", data)) == pytest.approx(2 * 0.6 * 650_000 / 3.6, abs=4)


def test_ptbxl_superclasses_agree_between_its_two_tables(data):
    database = open_database("ptbxl", data)
    listed = [line.split(",") for line in (data / "ptbxl" / "labels.csv").read_text().splitlines()[1:]]
    expected = {path.rpartition("/")[2]: set(superclass.split(";")) for path, _, _, superclass, *_ in listed}
    assert {name: set(database.label(name).split(";")) for name in database.records} == expected
    assert (database.age("00001_lr"), database.sex("00001_lr")) == (56, "F")
