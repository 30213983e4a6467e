"""What the columns of other people's tables are taken for: ids, names, remarks, or facts about records."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from ecgtorch import ECGError
from ecgtorch.errors import NotARecording
from ecgtorch.io import Intervals, open_source, read
from ecgtorch.io.collections.axes import IMPLIED_LEADS
from ecgtorch.io.people import without_names
from tests.io.test_collections import CODES, FS, LENGTH, every_record, lead_ii, strips

X, TIME = strips()[:3], np.arange(LENGTH) / FS
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "npz": lambda frame, path: np.savez(path, **{name: frame[name].tolist() for name in frame}),
}


@pytest.fixture
def saved(tmp_path):
    def write(kind, **columns):
        WRITERS[kind](pd.DataFrame(columns), path := tmp_path / f"a.{kind}")
        return path

    return write


def assert_records(path, ids, **options):
    found = every_record(path, **options)
    assert list(found) == ids
    assert {len(one.leads) for one in found.values()} == {1}
    np.testing.assert_allclose(list(map(lead_ii, found.values())), X, atol=1e-6)


@pytest.mark.parametrize("kind", WRITERS)
def test_an_id_under_an_unknown_heading(kind, saved):
    mouse = np.repeat(CODES[:3], LENGTH)
    path = saved(kind, mouse=mouse, ecg=X.ravel())
    assert "Its column mouse changes" in " ".join(open_source(path, FS).warnings)
    assert_records(path, CODES[:3], rows="records")
    path = saved(kind, mouse=mouse, time=np.tile(TIME, 3), ecg=X.ravel())
    assert_records(path, CODES[:3], fs=None, rows=IMPLIED_LEADS)


def test_ids_without_a_heading_or_within_a_known_one(saved, tmp_path):
    np.savetxt(path := tmp_path / "bare.csv", np.c_[np.repeat([7, 8, 9], LENGTH), X.ravel()], "%g", ",")
    assert "One of its columns changes" in " ".join(open_source(path, FS).warnings)
    assert_records(path, ["7", "8", "9"], rows="records")
    two = {"patient": np.repeat([1, 1, 2], LENGTH), "Messung": np.repeat([1, 2, 3], LENGTH)}
    assert "Messung changes" in " ".join(every_record(saved("csv", **two, ecg=X.ravel()))["1"].warnings)
    people = np.repeat(["Erika", "Max", "Li"], LENGTH)
    assert_records(saved("csv", Proband=people, ecg=X.ravel()), ["0", "1", "2"], rows="records")
    assert_records(saved("csv", id=people, ecg=X.ravel()), ["0", "1", "2"])


def test_conditions_marks_and_flat_channels_are_no_ids(saved):
    row = np.arange(3 * LENGTH)
    for columns in (
        {"time": row / FS, "condition": row // LENGTH},
        {"time": row // 10 / 10, "condition": row // LENGTH},
        {"stimulus": row // 300 % 2},
        {"Brust": X.ravel() * (row > 400)},
    ):
        source = open_source(saved("csv", **columns, ecg=X.ravel()), FS)
        assert (source.n_samples, "--rows" in " ".join(source.warnings)) == (len(row), False)


def test_text_in_a_seldom_filled_column_costs_no_row(saved):
    ids = np.full(3 * LENGTH, "", object)
    ids[::LENGTH] = CODES[:3]
    assert_records(saved("csv", record_id=ids, ecg=X.ravel()), CODES[:3])
    ids[::LENGTH] = ["start", "sat down", "stood up"]
    source = open_source(saved("csv", note=ids, ecg=X.ravel()), FS, "mV", rows="leads")
    assert (source.leads, source.warnings) == (("ecg",), ())
    np.testing.assert_allclose(source.read(0), X.ravel(), atol=1e-6)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_person_is_not_shown_as_a_lead_but_can_be_asked_for(kind, saved):
    recording = read(saved(kind, time=TIME, **{"John Smith": X[0], "ECG Muster, Erika": X[1]}))
    assert (recording.leads, recording.pick_lead("John Smith")) == (("ch0", "ECG"), 0)
    assert read(saved(kind, time=TIME, Erika=X[0], Max=X[1])).leads == ("ch0", "ch1")


def test_names_of_people_and_of_channels():
    for name in (
        "Smith_John_1961",
        "SMITH^JOHN",
        "Mrs Smith",
        "Jean-Luc Picard",
        "John F. Kennedy",
        "Иван Петров",
    ):
        assert without_names(name) == ""
    for name in (
        "Left Arm",
        "Chest Strap",
        "ECG Lead II",
        "Polar H10",
        "Brust",
        "Skin Conductance",
        "Patient 7",
    ):
        assert without_names(name) == name


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_tables_about_records_are_no_recordings(kind, saved):
    rng, row = np.random.default_rng(0), np.arange(300)
    for columns in (
        {"exam_id": row, "patient_id": row // 3, "age": 60},
        {
            "patient": rng.integers(9, size=300),
            "Age": rng.integers(90, size=300),
            "RR interval": 800 + row % 7 * 9,
        },
        {"patient": [7], "age": 50},
        {"file": [f"{n}.edf" for n in row[:4]], "rhythm": "AF"},
    ):
        with pytest.raises(NotARecording):
            open_source(saved(kind, **columns), FS)
    assert open_source(saved(kind, id=row, Brust=0), FS).n_samples == 300
    assert open_source(saved(kind, record_id=row, Brust=X[0, :300]), FS).n_samples == 300
    assert isinstance(open_source(saved(kind, record_id=row, rr=800 + row % 7 * 9)), Intervals)


@pytest.mark.parametrize("title", ["Name,Erika", "Patient,Erika,Sex,F", "Name,Erika\nSex,F\nAge,54"])
def test_a_patients_details_above_a_recording_make_it_no_such_table(title, save):
    width = title.partition("\n")[0].count(",")
    rows = (",".join([str(10 * row), *[f"{value:.3f}"] * width]) for row, value in enumerate(X[0]))
    assert open_source(save([title, *rows]), FS).n_samples == LENGTH


def test_a_few_numbered_records_are_still_read_as_channels(saved, tmp_path):
    scipy.io.savemat(mat := tmp_path / "a.mat", {f"rec00{n + 1}": x for n, x in enumerate(X)})
    assert_records(mat, ["rec001", "rec002", "rec003"])
    for path in (mat, saved("csv", time=TIME, **{f"patient_{n}": x for n, x in enumerate(X)})):
        recording = read(path, FS)
        np.testing.assert_allclose(recording.signal, X, atol=1e-6)
        assert "seems to hold 3 records" in recording.warnings[-1]
    scipy.io.savemat(mat, {f"rec{n:03}": x for n, x in enumerate(strips())})
    assert len(read(mat, FS, rows="leads").leads) == 20
    with pytest.raises(ECGError, match=r"several records: 20.*--rows leads"):
        read(mat, FS)


def test_a_rate_above_a_table_of_many_records(tmp_path):
    table = pd.DataFrame(X, CODES[:3]).to_csv()
    (path := tmp_path / "a.csv").write_text(f"Sampling rate: {FS} Hz\n{table}")
    assert [one.fs for one in every_record(path, None).values()] == [FS] * 3


def test_joined_tables_hospital_numbers_and_pickled_arrays(saved, tmp_path):
    pd.concat(pd.DataFrame({"ecg": x}) for x in X).to_csv(path := tmp_path / "a.csv")
    assert "row numbers begin again at data row 601" in open_source(path, FS).warnings[0]
    assert_records(saved("csv", MRN=np.repeat([4711, 815, 42], LENGTH), ecg=X.ravel()), ["0", "1", "2"])
    np.savez(path := tmp_path / "a.npz", ecg=pd.Series([X[0], X[1, 1:]]).to_numpy(), y=[0, 1])
    with pytest.raises(ECGError, match="rows of varying length"):
        open_source(path, FS)


def test_dashes_for_units_and_a_bare_time_after_its_intervals(saved):
    path = saved("csv", record_id=np.repeat(CODES[:3], LENGTH), time=np.tile(TIME, 3), ecg=X.ravel())
    path.write_text(path.read_text().replace("\n", "\n,-,-\n", 1))
    assert_records(path, CODES[:3])
    rr_ms = np.random.default_rng(0).normal(800, 30, 60).round()
    np.savetxt(path, np.c_[rr_ms, rr_ms.cumsum() / 1000], "%g", ",")
    np.testing.assert_array_equal(open_source(path).rr_ms, rr_ms)
