"""The rows are those of ``analyze`` and of the front ends, however the work was cut up."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import ecgtorch
from ecgtorch.analysis.runner import Runner
from ecgtorch.archive.computing.columns import ADDED
from ecgtorch.archive.feature_sets import SETS
from ecgtorch.detect import Peaks
from ecgtorch.features import ARFeatures, SegmentStatistics

RR_CONFIG = {"frontend": {"unit": "rr", "fs": 1000, "window_intervals": 8, "features": "hrv"}}


def numbers(frame):
    return frame.astype("float64").to_numpy()


def assert_like_analyze(found, record, analysis):
    beats = found.beats[found.beats["record"] == record]
    added = len(ADDED["beats"])  # these come after the features
    before = beats.columns[1 : 1 + analysis.beats.shape[1] - added]
    assert [*before, *beats.columns[-added:]] == list(analysis.beats.columns)
    assert list(beats["sample"]) == list(analysis.beats["sample"])
    assert list(beats["label"].fillna("")) == list(analysis.beats["label"].fillna(""))
    expected = analysis.beats.drop(columns="label")
    np.testing.assert_allclose(numbers(beats[expected.columns]), numbers(expected), atol=1e-3)
    hrv = found.windows.query("record == @record and kind == 'hrv'")
    np.testing.assert_allclose(numbers(hrv[analysis.hrv.columns]), numbers(analysis.hrv), 1e-3, 1e-3)
    row = found.records.set_index("record").loc[record]
    events = found.events.query("record == @record").drop(columns="record").reset_index(drop=True)
    wanted = analysis.events.sort_values(["kind", "start_s"], ignore_index=True)
    pd.testing.assert_frame_equal(events, wanted, check_dtype=False)
    assert {kind: row[f"events_{kind}"] for kind in analysis.summary["events"]} == analysis.summary["events"]
    for key in (
        "lead",
        "units",
        "duration_s",
        "n_beats",
        "heart_rate_bpm",
        "rhythm",
        "usable_fraction",
        "qtc_ms",
    ):
        assert (None if pd.isna(row[key]) else row[key]) == analysis.summary[key]
    assert row["beats_N"] == analysis.summary["beat_counts"]["N"]
    assert row["rmssd_ms"] == pytest.approx(analysis.hrv["rmssd_ms"].median(), 1e-3, nan_ok=True)


def test_mixed_archive_has_the_results_of_analyze(kit, tmp_path):
    gapped = kit.simulated(40, 250, 4).copy()
    gapped[3000:4500] = np.nan
    files = {
        "in/a": kit.record(tmp_path / "in/a", 10, 250, 1),
        "in/b": kit.record(tmp_path / "in/b", 23, 250, 2),
        "in/deep/c": kit.record(tmp_path / "in/deep/c", 12, 512.5, 3),
        "in/gap": kit.record(tmp_path / "in/gap", signal=gapped),
        "in/slow": kit.record(tmp_path / "in/slow", signal=ecgtorch.simulate(60, 250, 45).signal.numpy()),
        "in/flat": kit.record(tmp_path / "in/flat", signal=np.zeros(2500)),
        "in/d.csv": kit.table(tmp_path / "in/d.csv", 15, 200),
        "in/rr.txt": tmp_path / "in/rr.txt",
        "in/bare.npy": tmp_path / "in/bare.npy",
    }
    np.savetxt(files["in/rr.txt"], np.random.default_rng(0).normal(800, 40, 900), "%.1f")
    np.save(files["in/bare.npy"], kit.simulated(10, 128))

    result = kit.run(tmp_path / "in", tmp_path / "out", fs=128)

    found = kit.load(tmp_path / "out")
    assert (result.done, result.skipped, result.failed) == (9, 0, 0)
    assert list(found.events.query("record == 'in/slow'")["kind"]) == ["bradycardia"]
    for record, file in files.items():
        assert_like_analyze(found, record, ecgtorch.analyze(file, 128 if "bare" in record else None))
    rates = found.records.set_index("record")["fs"]
    assert rates[["in/a", "in/deep/c", "in/bare.npy"]].tolist() == [250, 512.5, 128]
    assert np.isnan(rates["in/rr.txt"])
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert (manifest["format_version"], manifest["finished"], manifest["records"]) == (1, True, 9)


def test_short_records_of_one_rate_share_a_tensor(kit, tmp_path, monkeypatch):
    shapes, batch = [], Runner.batch
    monkeypatch.setattr(Runner, "batch", lambda self, rows: shapes.append(len(rows)) or batch(self, rows))
    for number in range(7):
        kit.record(tmp_path / f"in/{number}", 10 + number % 2, 250 if number < 5 else 128)
    kit.run(tmp_path / "in", tmp_path / "out")
    assert sorted(shapes) == [2, 5]


@pytest.mark.parametrize("fs", [250, 128.3])
def test_long_record_is_streamed_with_the_results_of_one_pass(kit, tmp_path, monkeypatch, fs):
    header = kit.record(tmp_path / "in/long", 700, fs)
    config = {"frontend": {"unit": "segment", "fs": 100, "window_s": 7.01, "features": ["statistics", "ar"]}}
    config["frontend"]["filters"] = [{"name": "butterworth", "low": 0.5, "high": 30}]
    features = ["hrv", "ar", "intervals", config]
    kit.run(header, tmp_path / "whole", features)

    for name in (
        "archive.computing.reading._LONG_SAMPLES",
        "archive.computing.extraction.CHUNK_SAMPLES",
        "analysis.runner.CHUNK_SAMPLES",
    ):
        monkeypatch.setattr(f"ecgtorch.{name}", 30_000)
    sizes, read = [], ecgtorch.io.Source.read
    monkeypatch.setattr(ecgtorch.io.Source, "read", lambda *a: sizes.append(len(x := read(*a))) or x)
    kit.run(header, tmp_path / "pieces", features)

    whole, pieces = kit.load(tmp_path / "whole"), kit.load(tmp_path / "pieces")
    assert max(sizes) < 500 * fs
    assert_like_analyze(pieces, "in/long", ecgtorch.analyze(header))
    assert list(pieces.beats["sample"]) == list(whole.beats["sample"])
    np.testing.assert_allclose(pieces.beats["ar_1"], whole.beats["ar_1"], atol=1e-2)
    ours, theirs = (found.windows.query("kind == 'config'") for found in (pieces, whole))
    assert len(ours) == 99
    for column in ("start_s", "end_s", "kurtosis", "config_ar_1"):
        np.testing.assert_allclose(ours[column], theirs[column], rtol=1e-2)


def test_every_named_set_is_written_and_equals_its_module(kit, tmp_path):
    header = kit.record(tmp_path / "in/a", 21, 360)
    kit.record(tmp_path / "in/b", 30, 360, 1)
    kit.record(tmp_path / "in/flat", fs=360, signal=np.zeros(2000))
    np.savetxt(tmp_path / "in/rr.txt", np.random.default_rng(0).normal(800, 40, 33), "%.1f")

    assert kit.run(tmp_path / "in", tmp_path / "out", [",".join(SETS), RR_CONFIG]).failed == 0

    found, signal = kit.load(tmp_path / "out"), ecgtorch.read(header).signal[0]
    beats, windows = (table.query("record == 'in/a'") for table in (found.beats, found.windows))
    assert beats.iloc[5].loc["ar_1":"nn"].notna().mean() > 0.99
    index, ar = torch.tensor(beats["sample"].to_numpy()), ARFeatures(360)
    expected = ar(signal, Peaks(index, index >= 0))
    np.testing.assert_allclose(beats[list(ar.names)], expected, atol=1e-3)
    row = found.records.set_index("record").loc["in/a"]
    np.testing.assert_allclose(numbers(row[list(ar.names)]), np.nanmedian(expected, 0), atol=1e-3)
    statistics, segments = SegmentStatistics(360), windows.query("kind == 'statistics'")
    assert segments[["start_s", "end_s"]].to_numpy().tolist() == [[0, 10], [10, 20]]
    expected = statistics(signal[:7200].reshape(2, 3600))
    np.testing.assert_allclose(segments[list(statistics.names)], expected, 1e-3)

    listed = found.windows.query("record == 'in/rr.txt' and kind == 'config'")
    means = np.loadtxt(tmp_path / "in/rr.txt")[:32].reshape(4, 8).mean(1)
    np.testing.assert_allclose(listed["config_mean_rr_ms"], means, atol=0.2)
    assert found.beats.query("record == 'in/rr.txt'")["ar_1"].isna().all()


def test_training_config_by_name_and_model_by_name(kit, tmp_path):
    header = kit.record(tmp_path / "in/a", 40)
    kit.run(header, tmp_path / "out", "binh2018,hrv", model="rr_rhythm")
    found = kit.load(tmp_path / "out")
    assert found.beats["dmey_a4_0"].notna().any()
    analysis = ecgtorch.analyze(header, model="rr_rhythm")
    assert_like_analyze(found, "in/a", analysis)
    assert found.records["prob_af"][0] == pytest.approx(analysis.summary["rhythm_probs"]["af"], abs=1e-3)
    with pytest.raises(ecgtorch.ECGError, match="another --model"):
        kit.run(header, tmp_path / "out", "hrv,binh2018")


def test_bad_files_are_rows_of_errors_and_stop_nothing(kit, tmp_path, monkeypatch):
    for number in range(5):
        kit.record(tmp_path / f"=in/good{number}", seed=number)
    kit.record(tmp_path / "=in/poison", 11)
    kit.record(tmp_path / "=in/brief", 2)
    kit.record(tmp_path / "=in/cut").with_suffix(".dat").write_bytes(b"12")
    (tmp_path / "=in/empty.csv").touch()
    (tmp_path / "=in/link.edf").symlink_to(tmp_path / "nowhere")
    batch = Runner.batch

    def fussy(self, rows):
        if any(len(row) == 11 * 250 for row in rows):
            raise RuntimeError("no\nluck")
        return batch(self, rows)

    monkeypatch.setattr(Runner, "batch", fussy)
    result = kit.run(tmp_path / "=in", tmp_path / "out")

    errors = kit.load(tmp_path / "out").errors.set_index("record")["error"]
    assert (result.done, result.failed, len(errors)) == (5, 5, 5)
    assert errors["'=in/poison"] == "RuntimeError: no luck"
    assert "too short" in errors["'=in/brief"]
    assert "truncated" in errors["'=in/cut"]


def test_without_any_good_file_the_datasets_still_open_and_other_settings_are_welcome(kit, tmp_path):
    np.save(tmp_path / "a.npy", kit.simulated(10, 250))
    assert kit.run(tmp_path / "a.npy", tmp_path / "out").failed == 1
    found = kit.load(tmp_path / "out")
    assert (len(found.records), "sample" in found.beats, "--fs" in found.errors["error"][0]) == (
        0,
        True,
        True,
    )

    assert kit.run(tmp_path / "a.npy", tmp_path / "out", "ar", fs=250).done == 1
    assert kit.load(tmp_path / "out").errors.empty
