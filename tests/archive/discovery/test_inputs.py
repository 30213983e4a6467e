"""Which files are taken, what they are called, and what a manifest adds."""

import os
import shutil
import sys
from contextlib import closing

import fsspec
import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.archive.discovery.inputs import Inputs
from ecgtorch.archive.ledger import Ledger
from ecgtorch.archive.planner import Planner


def ids(*inputs):
    with closing(Ledger()) as ledger:
        planner = Planner(ledger, Inputs([str(item) for item in inputs]), None)
        with planner.running():
            return sorted(
                record.record for task in iter(lambda: planner.take(1), []) for record in task or ()
            )


@pytest.fixture
def tree(kit, tmp_path):
    root = tmp_path / "study [1]"
    for name in ("a/100", "b/100", "b/.trash/old"):
        kit.record(root / name)
    for name in ("a/x.csv", "a/x.edf", "a/100.atr", "a/y.ecg", "a/._x.csv", "README.txt", "RECORDS"):
        (root / name).write_text("1\n")
    (root / "b/loop").symlink_to(root)
    (root / "latest").symlink_to(root / "b")
    return root


ALL = [f"study [1]/{name}" for name in ("a/100", "a/x.csv", "a/x.edf", "b/100")]


def test_ids_do_not_depend_on_the_spelling_or_the_current_folder(tree, monkeypatch):
    assert ids(tree) == ALL
    monkeypatch.chdir(tree / "a")
    (link := tree.parent / "link").symlink_to(tree)
    for spelling in ("..", f"{tree}/", f"file://{tree}", link):
        assert ids(spelling) == ALL


def test_overlapping_inputs_give_each_record_once(tree):
    assert ids(tree / "a", tree / "a/100", tree / "a/100.dat", tree, tree / "b/*.hea") == ALL


def test_named_link_to_nothing_is_a_recording_that_will_fail(tree):
    (tree / "gone.csv").symlink_to(tree / "nothing")
    assert ids(tree / "gone.csv") == ["study [1]/gone.csv"]


def test_globs(tree):
    for link in ("b/loop", "latest"):
        (tree / link).unlink()
    assert ids(tree / "**/*.dat") == ["study [1]/a/100", "study [1]/b/100"]
    assert ids(tree / "*") == ids(tree / "**") == ALL
    assert ids(tree / "a/*") == ["a/100", "a/x.csv", "a/x.edf"]
    assert ids(tree / "?/*.ecg") == ["study [1]/a/y.ecg"]


def test_folders_of_one_name_are_told_apart(kit, tmp_path):
    first, second = (kit.record(tmp_path / site / "ecg/1", seed=n).parent for n, site in enumerate("ab"))
    assert ids(second, first) == ["a/ecg/1", "b/ecg/1"]
    for inputs in (first, second, [first, second]):
        kit.run(inputs, tmp_path / "out")
    assert list(kit.load(tmp_path / "out").records["record"]) == ["b/ecg/1", "ecg/1"]


@pytest.mark.parametrize("inside", ["in/features", "in"])
def test_output_inside_the_input_is_not_read(kit, tmp_path, inside):
    kit.record(tmp_path / "in/a")
    kit.run(tmp_path / "in", tmp_path / inside)
    again = kit.run([tmp_path / "in", tmp_path / "in/**/*.parquet"], tmp_path / inside)
    assert (again.done, again.skipped, again.failed) == (0, 1, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows such names")
def test_name_that_is_not_utf8(kit, tmp_path):
    kit.table(tmp_path / "in" / os.fsdecode(b"caf\xe9.csv"))
    assert [kit.run(tmp_path / "in", tmp_path / "out").done for _ in range(2)] == [1, 0]
    assert list(kit.load(tmp_path / "out").records["record"]) == ["in/caf\\udce9.csv"]


def test_folder_that_cannot_be_listed_is_an_error_row(kit, tmp_path, monkeypatch):
    kit.record(tmp_path / "in/a")
    kit.record(tmp_path / "in/shut/b")
    scandir = os.scandir

    def guarded(path):
        if str(path).endswith("shut"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    kit.run(tmp_path / "in", tmp_path / "out")
    ((record, _, error),) = kit.load(tmp_path / "out").errors.to_numpy()
    assert (record, "Permission denied" in error) == ("in/shut", True)


def test_object_store_and_zip(kit, tmp_path):
    kit.record(tmp_path / "in/deep/a")
    kit.table(tmp_path / "in/b.csv", seed=1)
    kit.run(tmp_path / "in", tmp_path / "local")
    store, bucket = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    store.put(str(tmp_path / "in"), f"{bucket}/in", recursive=True)
    try:
        assert [kit.run(f"{bucket}/in/", tmp_path / "out").done for _ in range(2)] == [2, 0]
        kit.assert_same(kit.load(tmp_path / "out"), kit.load(tmp_path / "local"))
        store.pipe(f"{bucket}/in/deep/a.dat", (tmp_path / "in/deep/a.dat").read_bytes() + b"00")
        assert kit.run(f"{bucket}/in/**/*.hea", tmp_path / "out").done == 1
        store.pipe(f"{bucket}/in/list.csv", b"file,age\nb.csv,40\ndeep/a,50\n")
        assert kit.run(f"{bucket}/in/list.csv", tmp_path / "out").skipped == 2
        assert list(kit.load(tmp_path / "out").records["age"]) == [40, 50]
    finally:
        store.rm(bucket, recursive=True)

    packed = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "in")
    kit.run(f"zip://::{packed}", tmp_path / "unpacked")
    kit.assert_same(kit.load(tmp_path / "unpacked"), kit.load(tmp_path / "local"))


def test_manifest_columns_are_carried(kit, tmp_path):
    kit.record(tmp_path / "in/a")
    outside = kit.record(tmp_path / "b")
    np.save(tmp_path / "in/c.npy", np.stack([np.zeros(2000), kit.simulated(10, 200)]))
    (listed := tmp_path / "in/list.csv").write_text(
        "Patient;File Name;age;kg;Rhythm;record;fs;lead;;kg\n"
        "007;a;61;70;état;x;;;1;2\n"
        f"8;{outside};NA;80.5;;y\n\n"
        "9;c.npy;;;af;z;200;1\n"
        "10;missing.edf;1\n"
        "11;;1\n",
        "cp1252",
    )
    result = kit.run(listed, tmp_path / "out")

    found = kit.load(tmp_path / "out")
    records = found.records.set_index("Patient").loc[["007", "8", "9"]]
    assert (result.done, result.failed) == (3, 2)
    assert list(records["record"]) == ["in/a", str(tmp_path / "b").lstrip("/"), "in/c.npy"]
    np.testing.assert_equal(records[["age", "kg"]].to_numpy(), [[61, 70], [np.nan, 80.5], [np.nan, np.nan]])
    assert list(records["manifest_Rhythm"].fillna("")) == ["état", "", "af"]
    assert list(records["manifest_record"]) == ["x", "y", "z"]
    assert list(records["fs"]) == [250, 250, 200]
    assert records.loc["007", ["column_9", "kg_10"]].tolist() == [1, 2]
    assert list(found.errors["record"]) == ["in/list.csv, line 7", "in/missing.edf"]


def test_edited_manifest_changes_the_columns_without_a_new_analysis(kit, tmp_path, small_tasks):
    for name in "abcd":
        kit.record(tmp_path / f"in/{name}")
    (listed := tmp_path / "in/list.csv").write_text("record,age\na,1\nb,2\nc,3\n")
    kit.run(listed, tmp_path / "out")
    listed.write_text("record,age,site\na,5,x\nd,old,y\n")
    assert kit.run(listed, tmp_path / "out").done == 1
    assert kit.run([tmp_path / "in/*.hea"], tmp_path / "out").skipped == 4
    records = kit.load(tmp_path / "out").records
    assert list(records["age"]) == ["5", "2", "3", "old"]
    assert list(records["site"].fillna("")) == ["x", "", "", "y"]


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ("nowhere", {}, "no file or folder"),
        ("in/*.edf", {}, "Nothing matches"),
        ("empty", {}, "no recordings"),
        ([], {}, "must be paths"),
        ("twice.csv", {}, "listed twice"),
        ("ragged.csv", {}, "Line 2 .* more cells"),
        ("quote.csv", {}, "Check its quotes"),
        ("in", {"features": "hvr"}, "Did you mean 'hrv'"),
        ("in", {"features": {"frontend": {"unit": "beat", "fs": 360, "features": "wavelt"}}}, "'wavelet'"),
        ("in", {"features": {"frontend": {"unit": "beat", "features": "ar"}}}, "lacks the key 'fs'"),
        ("in", {"features": "missing.yaml"}, "no config"),
        ("in", {"fs": 1}, "sampling rate"),
        ("in", {"units": "feet"}, "feet"),
        ("in", {"model": "nothing"}, "No model"),
        ("in", {"device": "abacus"}, "device"),
        ("in", {"workers": 0}, "from 1 on"),
        ("in", {"workers": 1, "scheduler": "tcp://127.0.0.1"}, "Give one of them"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(
    kit, tmp_path, monkeypatch, inputs, options, message
):
    monkeypatch.chdir(tmp_path)
    kit.record(tmp_path / "in/a")
    (tmp_path / "empty").mkdir()
    (tmp_path / "twice.csv").write_text("path,age\nin/a,1\nin/a.hea,2\n")
    (tmp_path / "ragged.csv").write_text("path,note\nin/a,one,two\n")
    (tmp_path / "quote.csv").write_text('path,note\nin/a,"one\nin/b,two\n')
    with pytest.raises(ECGError, match=message):
        kit.run(inputs, "out", **options)
    assert not (tmp_path / "out").exists()


def test_dask_is_needed_only_for_a_cluster(kit, tmp_path, monkeypatch):
    for module in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    header = kit.record(tmp_path / "in/a")
    assert kit.run(header, tmp_path / "out").done == 1
    with pytest.raises(ECGError, match=r"ecgtorch\[cluster\]"):
        kit.run(header, tmp_path / "out", workers=2)
