"""Running again: every record exactly once, whatever happened before."""

import errno
import itertools
import json
import os
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ecgtorch import ECGError
from ecgtorch.analysis.summary import NOTICE
from ecgtorch.archive.computing.columns import ADDED
from ecgtorch.archive.store.folder import OutputFolder


@pytest.fixture
def archive(kit, tmp_path, small_tasks):
    for number in range(4):
        kit.record(tmp_path / f"in/{number}", seed=number)
    return tmp_path / "in"


def counts(result):
    return result.done, result.skipped, result.failed


def fresh(kit, archive):
    kit.run(archive, archive.parent / "fresh")
    return kit.load(archive.parent / "fresh")


def test_new_changed_broken_and_mended_files(kit, archive, tmp_path):
    out = tmp_path / "out"
    (archive / "late.csv").write_text("time,ecg\n")
    assert counts(kit.run(archive, out)) == (4, 0, 1)
    shards = {file: file.stat().st_mtime_ns for file in out.glob("*/*.parquet")}
    assert counts(kit.run(archive, out)) == (0, 4, 1)
    assert shards == {file: file.stat().st_mtime_ns for file in out.glob("*/*.parquet")}

    shutil.copy(kit.record(tmp_path / "other", seed=9).with_suffix(".dat"), archive / "0.dat")  # same size
    (archive / "2.dat").write_bytes(b"")
    kit.table(archive / "late.csv")
    kit.record(archive / "new/0")
    assert counts(kit.run(archive, out)) == (3, 2, 1)
    kit.assert_same(kit.load(out), fresh(kit, archive))


def test_change_in_a_segment_or_in_a_signal_file_of_another_name_is_seen(kit, tmp_path):
    kit.record(tmp_path / "in/one")
    (header := tmp_path / "in/whole.hea").write_text("whole/2 1 250 5000\none 2500\none 2500\n")
    assert [kit.run(header, tmp_path / "out").done for _ in range(2)] == [1, 0]
    os.utime(tmp_path / "in/one.dat", (0, 0))
    assert kit.run(header, tmp_path / "out").done == 1


def test_rows_of_deleted_files_and_errors_of_other_inputs_stay(kit, archive, tmp_path):
    (bad := archive / "bad.csv").touch()
    kit.run(archive, tmp_path / "out")
    (archive / "1.hea").unlink()
    assert counts(kit.run(archive / "0", tmp_path / "out")) == (0, 1, 0)
    assert list(kit.load(tmp_path / "out").errors["record"]) == ["in/bad.csv"]
    bad.unlink()
    assert counts(kit.run(archive, tmp_path / "out")) == (0, 3, 0)
    found = kit.load(tmp_path / "out")
    assert (len(found.records), len(found.errors)) == (4, 0)


def test_moved_archive_is_recognized(kit, archive, tmp_path):
    kit.run(archive, tmp_path / "out")
    (tmp_path / "disk").mkdir()
    moved = archive.rename(tmp_path / "disk/in")
    assert counts(kit.run(moved, tmp_path / "out")) == (0, 4, 0)
    assert list(kit.load(tmp_path / "out").records["path"]) == [f"{moved}/{n}.hea" for n in range(4)]


def test_damaged_and_incomplete_shards_are_made_again(kit, archive, tmp_path):
    kit.run(archive, out := tmp_path / "out")
    before, (first, second) = kit.load(out), sorted((out / "beats").iterdir())
    first.write_bytes(first.read_bytes()[:100])
    second.unlink()
    assert counts(kit.run(archive, out)) == (4, 0, 0)
    next((out / "events").iterdir()).unlink()
    assert counts(kit.run(archive, out)) == (2, 2, 0)
    kit.assert_same(kit.load(out), before)


def test_death_at_any_step_loses_and_doubles_nothing(kit, archive, tmp_path, monkeypatch):
    out = tmp_path / "out"
    kit.run(archive, out)
    kit.record(archive / "0", seed=7)
    (archive / "2.dat").write_bytes(b"")
    os.utime(archive / "3.dat", (0, 0))
    copies = kit.killed_copies(monkeypatch, out, lambda: kit.run(archive, out))
    expected = fresh(kit, archive)
    assert len(copies) >= 15
    for copy in copies:
        kit.run(archive, copy)
        kit.assert_same(kit.load(copy), expected)


def test_new_columns_survive_death_and_take_nobodys_values(kit, archive, tmp_path, monkeypatch):
    """A later release adds columns named like a manifest's and like a feature's."""
    (listing := archive / "list.csv").write_text("path,notice,age\n0,a,1\n1,b,2\n2,c,3\n")
    kit.run(listing, out := tmp_path / "out")
    before = kit.load(out)
    added = {"records": {"notice": pa.string(), "sdnn_ms": pa.float32()}, "windows": {"extra": pa.int64()}}
    for dataset, columns in added.items():
        monkeypatch.setitem(ADDED, dataset, ADDED[dataset] | columns)

    copies = kit.killed_copies(monkeypatch, out, lambda: kit.run(archive / "0", out))
    assert len(copies) >= 8
    for folder in (*copies, out):
        assert counts(kit.run(archive / "0", folder)) == (0, 1, 0)
        found = kit.load(folder)
        assert found.records[["notice", "analysis_sdnn_ms"]].isna().all(axis=None)
        assert found.windows.pop("extra").isna().all()
        records = found.records.drop(columns=["notice", "analysis_sdnn_ms"])
        found.records = records.rename(columns={"manifest_notice": "notice"})
        kit.assert_same(found, before)

    listing.write_text(listing.read_text() + "3,d,4\n")
    assert counts(kit.run(listing, out)) == (1, 3, 0)
    records = kit.load(out).records
    assert list(records["manifest_notice"]) == list("abcd")
    assert list(records["notice"].dropna()) == [NOTICE]
    assert records["sdnn_ms"].notna().all()


@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(errno.ENOSPC, "full"), ECGError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_failed_write_or_interrupt_then_rerun(kit, archive, tmp_path, monkeypatch, fault, raised):
    write, calls = pq.ParquetWriter.write_table, itertools.count()

    def failing(*arguments, **options):
        if next(calls) == 4:
            raise fault
        write(*arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(raised, match=r"No space left|^$"):
        patch.setattr(pq.ParquetWriter, "write_table", failing)
        kit.run(archive, tmp_path / "out")
    assert not json.loads((tmp_path / "out/manifest.json").read_text())["finished"]
    published = len(list(tmp_path.glob("out/records/*")))
    assert counts(kit.run(archive, tmp_path / "out")) == (4 - 2 * published, 2 * published, 0)
    kit.assert_same(kit.load(tmp_path / "out"), fresh(kit, archive))


def test_other_settings_are_refused(kit, archive, tmp_path):
    kit.run(archive / "0", out := tmp_path / "out", "hrv,ar")
    assert kit.run(archive / "0", out, ["ar", "beats", "hrv"]).skipped == 1
    for options, message in [
        ({"fs": 250}, "--fs was not given and is now 250"),
        ({"features": "hrv,ar", "lead": "II"}, "--lead was not given and is now II"),
    ]:
        with pytest.raises(ECGError, match=message):
            kit.run(archive, out, **options)

    manifest = json.loads((out / "manifest.json").read_text())
    for change, message in [
        ({"settings": manifest["settings"] | {"shipped_weights": "0"}}, "models of another release"),
        ({"columns": {}}, "other columns"),
        ({"columns": manifest["columns"] | {"beats": {"sample": "string"}}}, "other columns"),
        ({"columns": manifest["columns"] | {"beats": {"from_the_future": "bool"}}}, "other columns"),
        ({"format_version": 3}, "Upgrade"),
        ({"format": "other"}, "not from ecgtorch"),
    ]:
        (out / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(ECGError, match=message):
            kit.run(archive, out, "hrv,ar")
    assert len(kit.load(out).records) == 1


def test_second_run_at_the_same_time_is_refused(kit, archive, tmp_path):
    first = OutputFolder(str(tmp_path / "out"))
    with first.locked():
        with pytest.raises(ECGError, match="Another run"):
            kit.run(archive, first.path)
        assert first.scratch.is_dir()
    assert kit.run(archive, first.path).done == 4


def test_outputs_that_are_not_ours_are_left_alone(kit, archive, tmp_path):
    (tmp_path / "errors.csv").write_text("mine")
    for out, message in [
        (tmp_path, "no manifest.json"),
        (tmp_path / "errors.csv", "is a file"),
        (tmp_path / "errors.csv/out", "Cannot write"),
        ("memory://out", "local or network disk"),
    ]:
        with pytest.raises(ECGError, match=message):
            kit.run(archive, out)
    assert (tmp_path / "errors.csv").read_text() == "mine"
