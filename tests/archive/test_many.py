"""Files of many records, several leads, files that are passed over, and a listing that takes its time."""

import json
import os
import shutil
import threading
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.archive.computing.shard_maker import ShardMaker
from ecgtorch.archive.discovery import inputs
from ecgtorch.archive.store.folder import OutputFolder

LEADS = ["I", "II", "V1"]


def counts(result):
    return result.done, result.skipped, result.failed


def leads_of(kit, seconds=10, seed=0):
    x = kit.simulated(seconds, 250, seed)
    return np.stack([0.5 * x, x, 0.2 * np.roll(x, 3) - 0.7 * x])


def write_stack(kit, path, ids):
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file["tracings"], file["exam_id"] = np.stack([leads_of(kit, seed=n % 5).T for n in ids]), ids
        file.attrs.update(fs=250, leads=LEADS, units="mV")
    return path


def test_records_of_one_file_are_those_of_separate_files(kit, tmp_path, small_tasks):
    stack = write_stack(kit, tmp_path / "in/exams.h5", [14, 13, 12, 11, 10])
    assert [counts(kit.run(stack.parent, tmp_path / "out")) for _ in range(2)] == [(5, 0, 0), (0, 5, 0)]
    found = kit.load(tmp_path / "out")
    assert list(found.records["record"]) == [f"in/exams.h5#{n}" for n in range(10, 15)]
    assert len(list((tmp_path / "out/records").iterdir())) == 3
    for number, path in enumerate(found.records["path"]):
        beats = found.beats[found.beats["record"] == f"in/exams.h5#{10 + number}"]
        expected = ecgtorch.analyze(kit.simulated(10, 250, number), 250).beats["sample"]
        assert list(beats["sample"]) == list(ecgtorch.analyze(path).beats["sample"]) == list(expected)


def test_a_run_resumes_inside_a_file_and_follows_its_changes(kit, tmp_path, small_tasks, monkeypatch):
    stack, out, publish = (
        write_stack(kit, tmp_path / "in/a.h5", range(6)),
        tmp_path / "out",
        OutputFolder.publish,
    )

    def once(self, shard):
        publish(self, shard)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(OutputFolder, "publish", once)
        kit.run(stack, out)
    assert counts(kit.run(stack, out)) == (4, 2, 0)

    (tmp_path / "disk").mkdir()
    stack = stack.parent.rename(tmp_path / "disk/in") / stack.name
    assert counts(kit.run(stack, out)) == (0, 6, 0)
    assert counts(kit.run(write_stack(kit, stack, [4, 5, 6]), out)) == (3, 0, 0)
    assert list(kit.load(out).records["path"]) == [f"{stack}#{n}" for n in (4, 5, 6)]
    stack.write_bytes(stack.read_bytes()[:999])
    assert counts(kit.run(stack, out)) == (0, 0, 1)
    assert kit.load(out).records.empty
    assert counts(kit.run(write_stack(kit, stack, [1, 2]), out)) == (2, 0, 0)
    assert kit.load(out).errors.empty


def test_a_manifest_names_records_of_a_file_or_all_of_it(kit, tmp_path):
    for name in "ab":
        write_stack(kit, tmp_path / f"in/{name}.h5", [1, 2, 3])
    (listed := tmp_path / "in/list.csv").write_text("path,age\na.h5#3,30\na.h5#1,10\na.h5#9,90\nb.h5,50\n")
    out = tmp_path / "out"
    assert counts(kit.run(listed, out)) == (5, 0, 1)
    assert "no record '9'" in kit.load(out).errors["error"][0]
    assert counts(kit.run([listed, listed.parent, f"{listed.parent}/b.h5#2"], out)) == (1, 5, 1)
    assert list(kit.load(out).records["age"].fillna(0)) == [10, 0, 30, 50, 50, 50]


def test_a_bad_record_fails_alone_and_a_mixed_table_as_a_whole(kit, tmp_path):
    (folder := tmp_path / "in").mkdir()
    x = kit.simulated(10, 250)
    pd.DataFrame({"id": ["a", "short", "b"], "ecg": [x, x[:300], x]}).to_parquet(folder / "rows.parquet")
    pd.DataFrame({"record_id": np.repeat([1, 2, 1], len(x)), "ecg": np.tile(x, 3)}).to_parquet(
        folder / "mixed.parquet"
    )
    assert [counts(kit.run(folder, tmp_path / "out", fs=250)) for _ in range(2)] == [(2, 0, 2), (0, 2, 2)]
    errors = kit.load(tmp_path / "out").errors.set_index("record")["error"]
    assert "too short" in errors["in/rows.parquet#short"] and "Sort the table" in errors["in/mixed.parquet"]


def test_rows_in_doubt_fail_with_the_option_that_decides(kit, tmp_path):
    np.save(path := tmp_path / "a.npy", [kit.simulated(10, 250, seed) for seed in range(5)])
    assert counts(kit.run(path, tmp_path / "out", fs=250)) == (0, 0, 1)
    assert "--rows leads or --rows records" in kit.load(tmp_path / "out").errors["error"][0]
    assert counts(kit.run(path, tmp_path / "out", fs=250, rows="records")) == (5, 0, 0)
    assert kit.load(tmp_path / "out").errors.empty
    assert counts(kit.run(path, tmp_path / "out", rows="leads", update=True)) == (1, 0, 0)
    assert len(kit.load(tmp_path / "out").records) == 1
    assert counts(kit.run(path, tmp_path / "third", fs=250, lead=2)) == (1, 0, 0)


def test_a_plain_zip_and_what_is_passed_over(kit, tmp_path):
    kit.record(tmp_path / "loose/ward/a")
    write_stack(kit, tmp_path / "loose/b.h5", [1, 2])
    for name in (
        "in/orphan.dat",
        "in/scan.pdf",
        "in/scan2.PDF",
        "in/README.txt",
        "in/.git/x",
        "loose/photo.png",
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1")
    shutil.make_archive(tmp_path / "in/study", "zip", tmp_path / "loose")
    with zipfile.ZipFile(tmp_path / "in/letters.zip", "w") as letters:
        letters.writestr("a.docx", "?")
    kit.record(tmp_path / "in/c").with_suffix(".atr").touch()
    expected = {
        ".dat without its .hea": 1,
        ".pdf": 2,
        ".png": 1,
        "hidden folder": 1,
        "paperwork": 1,
        "zip without a recording": 1,
    }
    for done in (4, 0):
        result = kit.run(tmp_path / "in", out := tmp_path / "in/out")
        assert (counts(result), result.passed_over) == ((done, 4 - done, 0), expected)
    records = kit.load(out).records
    assert list(records["record"]) == [
        "in/c",
        "in/study.zip#b.h5#1",
        "in/study.zip#b.h5#2",
        "in/study.zip#ward/a",
    ]
    assert [ecgtorch.analyze(path).summary["n_beats"] for path in records["path"]] == list(records["n_beats"])
    assert json.loads((out / "manifest.json").read_text())["passed_over"] == expected
    assert {f"{tmp_path}/in/orphan.dat", f"{tmp_path}/in/study.zip#photo.png"} < set(
        pd.read_csv(out / "passed_over.csv")["path"]
    )
    assert counts(kit.run(tmp_path / "in/letters.zip", tmp_path / "named")) == (0, 0, 1)
    with pytest.raises(ECGError, match=r"no recordings in .*, only \.pdf \(1\)"):
        kit.run(tmp_path / "in/*n.p*", tmp_path / "none")


@pytest.mark.parametrize("longest", [1 << 19, 1000], ids=["held", "streamed"])
def test_each_lead_gets_its_own_features_on_the_same_beats(kit, tmp_path, monkeypatch, longest):
    monkeypatch.setattr("ecgtorch.archive.computing.reading._LONG_SAMPLES", longest)
    stack = write_stack(kit, tmp_path / "in/a.h5", [1, 2])
    columns = dict(zip(["ECG", "resp", "V1"], leads_of(kit, 12), strict=True))
    pd.DataFrame({"time": np.arange(3000) / 250, **columns}).to_csv(tmp_path / "in/b.csv", index=False)
    np.savetxt(tmp_path / "in/rr.txt", np.random.default_rng(0).normal(800, 40, 33), "%.1f")
    runs = [
        kit.run(stack.parent, tmp_path / "out", "hrv,statistics,beat_window", lead="all") for _ in range(2)
    ]
    assert list(map(counts, runs)) == [(4, 0, 0), (0, 4, 0)]

    records, beats, windows = (
        pd.read_parquet(tmp_path / "out" / name) for name in ("records", "beats", "windows")
    )
    assert records.groupby("record")["lead"].agg(lambda leads: " ".join(leads.dropna())).to_dict() == {
        "in/a.h5#1": "I II V1",
        "in/a.h5#2": "I II V1",
        "in/b.csv": "ECG V1",
        "in/rr.txt": "",
    }
    assert json.loads((tmp_path / "out/manifest.json").read_text())["format_version"] == 2
    kit.run(f"{stack}#2", tmp_path / "one", "hrv,statistics,beat_window")
    one, mine = kit.load(tmp_path / "one"), "record == 'in/a.h5#2'"
    samples = list(json.loads((tmp_path / "one/manifest.json").read_text())["columns"]["beats"])[-100:-10]
    rows = {lead: beats.query(f"{mine} and lead == @lead") for lead in LEADS}
    assert all(list(part["sample"]) == list(one.beats["sample"]) for part in rows.values())
    np.testing.assert_allclose(rows["II"][samples], one.beats[samples], atol=1e-4)
    np.testing.assert_allclose(rows["I"][samples], one.beats[samples] / 2, atol=1e-4)
    own = records.query(mine).set_index("lead")
    assert set(own["beat_lead"]) == {"II"} and set(own["n_beats"]) == {len(one.beats)}
    assert (
        own["skewness"]["V1"] < 0 < own["skewness"]["II"] == pytest.approx(one.records["skewness"][0], 1e-3)
    )
    assert windows.query(mine).groupby("kind")["lead"].count().to_dict() == {
        "hrv": 0,
        "rhythm": 0,
        "statistics": 3,
    }


def test_a_list_of_leads(kit, tmp_path):
    stack = write_stack(kit, tmp_path / "in/a.h5", [1, 2])
    kit.record(tmp_path / "in/only_ii")
    out = tmp_path / "out"
    assert counts(kit.run(stack.parent, out, lead=["V1", 0])) == (2, 0, 1)
    assert counts(kit.run(stack.parent, out, lead="V1,0")) == (0, 2, 1)
    records = pd.read_parquet(out / "records")
    assert (list(records["lead"]), set(records["beat_lead"])) == (["V1", "I"] * 2, {"II"})
    assert 2 * len(pd.read_parquet(out / "beats")) == records["n_beats"].sum()
    for bad in ([], [1.5]):
        with pytest.raises(ECGError, match="a list of those"):
            kit.run(stack, out, lead=bad)


@pytest.mark.parametrize("resumed", [False, True])
def test_computing_starts_while_the_listing_goes_on(kit, tmp_path, monkeypatch, small_tasks, resumed):
    """The last name is not given, and no finished file is examined, until a task has begun."""
    old = kit.record(tmp_path / "a/old")
    if resumed:
        kit.run(old.parent, tmp_path / "out")
    for name in ("b/1", "b/2", "c/last"):
        kit.record(tmp_path / name)
    began, call, is_recording, stat = threading.Event(), ShardMaker.__call__, inputs.is_recording, os.stat

    def judging(name, siblings):
        assert not name.startswith("last") or began.wait(120)
        return is_recording(name, siblings)

    def examining(path, **options):
        assert not (resumed and str(path).endswith("old.dat")) or began.is_set()
        return stat(path, **options)

    monkeypatch.setattr("ecgtorch.archive.planner._LEAD_RECORDS", 1)
    monkeypatch.setattr(ShardMaker, "__call__", lambda *arguments: began.set() or call(*arguments))
    monkeypatch.setattr(inputs, "is_recording", judging)
    monkeypatch.setattr(os, "stat", examining)
    assert counts(kit.run([tmp_path / name for name in "abc"], tmp_path / "out")) == (4 - resumed, resumed, 0)


def test_a_zip_file_counts_once_however_it_is_named(kit, tmp_path, monkeypatch):
    for name in "ab":
        kit.record(tmp_path / "study" / name)
    packed = shutil.make_archive(tmp_path / "in/study", "zip", tmp_path, "study")
    monkeypatch.chdir(tmp_path)
    for given in (
        ["zip://::in/study.zip", "in", f"zip://::{packed}"],
        ["in/study.zip", "zip://study/a.hea::in/study.zip", "in/study.zip#study/b"],
    ):
        result = kit.run(given, "out")
        assert (result.done + result.skipped, result.failed) == (2, 0)
        assert list(kit.load(tmp_path / "out").records["record"]) == ["study/a", "study/b"]


def test_a_table_about_records_is_passed_over_and_a_lead_picks_a_channel(kit, tmp_path):
    (tmp_path / "in").mkdir()
    pd.DataFrame({"rec1": kit.simulated(10, 250), "rec2": kit.simulated(10, 250, 1)}).to_csv(
        tmp_path / "in/a.csv", index=False
    )
    (tmp_path / "in/cohort.csv").write_text("patient,age\n1,50\n2,61\n")
    result = kit.run(tmp_path / "in", tmp_path / "out", fs=250, lead="rec2")
    assert (counts(result), result.passed_over) == ((1, 0, 0), {"table about records": 1})


def test_asking_for_a_lead_joins_no_records(kit, tmp_path):
    samples = {"record_id": np.repeat([1, 2], 2500), "ecg": np.tile(kit.simulated(10, 250), 2)}
    pd.DataFrame(samples).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ECGError, match="several records: 2"):
        ecgtorch.analyze(tmp_path / "a.parquet", 250, lead="ecg")
