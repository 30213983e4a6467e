"""Adding features, and bringing an archive of release 0.1.0 up to date.

The fixture was made by that release from ``write_inputs``, with ``fs=250`` and the features ``hrv,ar``.
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from ecgtorch import ECGError
from ecgtorch.archive.store import swapping

FIXTURE = Path(__file__).parents[2] / "fixtures" / "archive_v1_inputs"
STRIPS = [f"ward/strips.npy#{number}" for number in range(3)]


def write_inputs(kit, folder):
    """With the sizes and times that the fixture remembers."""
    for seed, name in enumerate(("a", "b", "gone")):
        kit.record(folder / name, seed=seed)
    np.save(folder / "strips.npy", np.float32([kit.simulated(10, 250, seed) for seed in range(3)]))
    (folder / "empty.csv").touch()
    (folder / "list.csv").write_text(
        "path,patient,qt_ms\na,007,1\nb,012,2\ngone,031,3\nstrips.npy,040,4\nempty.csv,,\n"
    )
    for file in folder.iterdir():
        os.utime(file, (1e9, 1e9))


@pytest.fixture
def ward(kit, tmp_path, small_tasks):
    write_inputs(kit, tmp_path / "ward")
    for name in ("gone.hea", "gone.dat", "list.csv"):
        (tmp_path / "ward" / name).rename(tmp_path / name)
    shutil.copytree(FIXTURE, tmp_path / "out")
    return tmp_path / "ward"


def files(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_it_is_refused_untouched_and_one_flag_brings_it_up_to_date(kit, ward, tmp_path):
    old, out = kit.load(FIXTURE), tmp_path / "out"
    with pytest.raises(ECGError, match=r"models of another release.*--update"):
        kit.run(ward, out, "hrv,ar", fs=250)
    assert files(out) == files(FIXTURE)

    (out / "records/_notes.txt").write_text("mine")
    result = kit.run(ward, out, update=True, rows="records")
    assert (out / "records/_notes.txt").read_text() == "mine"
    (out / "records/_notes.txt").unlink()
    assert (result.done, result.failed, result.outdated) == (5, 1, 1)
    found = kit.load(out)
    records = found.records.set_index("record")
    assert list(records.index) == ["ward/a", "ward/b", "ward/gone", *STRIPS]
    assert records[["patient", "manifest_qt_ms"]][:3].to_numpy().tolist() == [
        ["007", 1],
        ["012", 2],
        ["031", 3],
    ]
    assert records["warnings"].str.startswith("Outdated").fillna(False).tolist() == [0, 0, 1, 0, 0, 0]
    for dataset in ("beats", "windows"):
        before, now = (
            getattr(t, dataset).query("record == 'ward/gone'").reset_index(drop=True) for t in (old, found)
        )
        pd.testing.assert_frame_equal(now[before.columns], before, check_dtype=False)

    for name in ("gone.hea", "gone.dat"):
        (tmp_path / name).rename(ward / name)
    result = kit.run(ward, out, fs=250, rows="records")
    assert (result.done, result.skipped, result.outdated) == (1, 5, 0)
    assert kit.run(ward, out, update=True).done == 0
    kit.run(ward, tmp_path / "fresh", "hrv,ar", fs=250, rows="records")
    found = kit.load(out)
    assert list(found.records.pop("patient")[:3]) == ["007", "012", "031"]
    del found.records["manifest_qt_ms"]
    kit.assert_same(found, kit.load(tmp_path / "fresh"))


def test_an_unchanged_file_that_now_fails_keeps_its_rows(kit, ward, tmp_path):
    (ward / "strips.npy").write_bytes(b"?" * (ward / "strips.npy").stat().st_size)
    os.utime(ward / "strips.npy", (1e9, 1e9))
    for _ in range(2):
        kit.run(ward / "strips.npy", tmp_path / "out", update=True)
        assert "ward/strips.npy" in set(pd.read_csv(tmp_path / "out/errors.csv")["record"])
        assert len(pd.read_parquet(tmp_path / "out/records")) == 4


@pytest.mark.parametrize("exchanges", [True, False])
def test_death_at_any_step_of_an_update(kit, ward, tmp_path, monkeypatch, exchanges):
    out, old = tmp_path / "out", files(FIXTURE)
    (tmp_path / "probe").mkdir()
    is_atomic = exchanges and swapping._exchange(tmp_path / "probe", tmp_path / "probe")
    if not exchanges:
        monkeypatch.setattr(swapping, "_exchange", lambda *_: False)
    copies = kit.killed_copies(monkeypatch, out, lambda: kit.run(ward, out, update=True, rows="records"))
    expected, untouched = kit.load(out), [copy for copy in copies if old.items() <= files(copy).items()]
    assert len(untouched) > 15 and len(copies) > len(untouched) + 6
    assert copies[: len(untouched)] == untouched
    for copy in (untouched[::3] if exchanges else []) + copies[len(untouched) - 1 :]:
        assert copy in untouched or not json.loads((copy / "manifest.json").read_text())["finished"]
        for dataset in ("records", "beats", "windows") if is_atomic else ():
            ids = set(pq.read_table(copy / dataset)["record"].to_pylist())
            assert ids - {"ward/strips.npy", *STRIPS} == {"ward/a", "ward/b", "ward/gone"}
        done = kit.run(ward, copy, update=True, rows="records").done
        assert done == 0 or copy in untouched[:-1]
        kit.assert_same(kit.load(copy), expected)


def test_an_update_can_go_from_one_lead_to_all(kit, ward, tmp_path):
    kit.run(ward, out := tmp_path / "out", update=True, lead="all", rows="leads")
    assert json.loads((out / "manifest.json").read_text())["format_version"] == 2
    leads = pd.read_parquet(out / "records").groupby("record")["lead"].count()
    assert leads.to_dict() == {"ward/a": 1, "ward/b": 1, "ward/gone": 1, "ward/strips.npy": 3}


def test_features_are_added_after_those_that_are_there(kit, tmp_path):
    for number in range(3):
        kit.record(tmp_path / f"in/{number}", seed=number)
    config = {"frontend": {"unit": "beat", "fs": 250, "features": "ar"}}
    kit.run(tmp_path / "in", out := tmp_path / "out", ["statistics", config])
    before = kit.load(out)
    assert [kit.run(tmp_path / "in", out, sets).done for sets in ("hrv,ar", "ar", None)] == [3, 0, 0]
    found = kit.load(out)
    assert found.beats["ar_ar_1"].notna().any() and found.records["rmssd_ms"].notna().all()
    found.windows = found.windows.query("kind != 'hrv'").reset_index(drop=True)
    for dataset in ("records", "beats", "windows"):
        old, new = getattr(before, dataset), getattr(found, dataset)
        pd.testing.assert_frame_equal(new[[name for name in new if name in old]], old, rtol=1e-3, atol=1e-3)
    config["frontend"]["fs"] = 200
    with pytest.raises(ECGError, match="same names but other options"):
        kit.run(tmp_path / "in", out, config)
