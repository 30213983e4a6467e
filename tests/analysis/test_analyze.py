import json

import numpy as np
import pandas as pd
import pytest
import torch
import wfdb

from ecgtorch import ECGError, analyze, simulate
from ecgtorch.analysis import runner
from ecgtorch.io import open_source


def test_tables_have_their_columns(real_ecg):
    out = analyze(*real_ecg)
    probs = [f"prob_{label}" for label in "NSVFQ"]
    assert {"sample", "time_s", "label", "rr_ms", "p_sample", "t_sample", *probs} <= set(out.beats)
    assert list(out.rhythm)[:3] == ["start_s", "end_s", "label"]
    assert out.hrv.shape == (1, 3 + 34 + 5)
    np.testing.assert_allclose(out.beats[probs].sum(axis=1), 1, atol=1e-5)
    assert sum(out.summary["beat_counts"].values()) == out.summary["n_beats"] == len(out.beats)
    assert json.loads(json.dumps(out.summary, allow_nan=False)) == out.summary


@pytest.mark.parametrize("seconds", [10, 30])
@pytest.mark.parametrize(
    ("label", "settings"),
    [
        ("normal", {}),
        ("af", {"rhythm": "af", "heart_rate_bpm": 100}),
        ("other", {"ventricular": 0.25}),
        ("other", {"heart_rate_bpm": 40}),
    ],
)
def test_rhythm_of_a_strip(seconds, label, settings):
    assert analyze(simulate(seconds, 300, noise=0.02, **settings).signal, 300).summary["rhythm"] == label


def test_premature_atrial_beats_are_found_on_a_short_strip():
    made = simulate(20, 250, supraventricular=0.12, noise=0.02, seed=1)
    assert "S" in made.labels
    assert analyze(made.signal, 250).beats["label"].tolist() == made.labels.tolist()


def test_episodes_and_burden():
    sinus, af = simulate(180, 250, noise=0.02).signal, simulate(60, 250, 100, rhythm="af", noise=0.02).signal
    out = analyze(torch.cat([sinus[:22_500], af, sinus[22_500:]]), 250)
    assert out.rhythm.query("label == 'af'")[["start_s", "end_s"]].to_numpy().tolist() == [[90, 150]]
    (episode,) = out.events.query("kind == 'af'").itertuples()
    assert (episode.start_s, episode.end_s) == pytest.approx((90, 150), abs=3)
    assert out.summary["af_burden"] == pytest.approx(0.25, abs=0.02)


def test_noise_is_marked_and_kept_out_of_hrv():
    made = simulate(120, 250, noise=0.01)
    noisy = made.signal.clone()
    noisy[10_000:15_000] += 1.5 * torch.randn(5000)
    out, clean = analyze(noisy, 250), analyze(made.signal, 250)
    assert out.unusable["start_s"].min() > 36
    assert out.unusable["end_s"].max() < 64
    assert out.summary["usable_fraction"] < 0.88
    assert out.hrv["rmssd_ms"][0] == pytest.approx(clean.hrv["rmssd_ms"][0], rel=0.1)


@pytest.mark.parametrize("fs", [128, 130.16])
def test_chunks_give_what_one_pass_gives(monkeypatch, fs):
    x = simulate(1000, fs, ventricular=0.05, supraventricular=0.03, noise=0.05).signal
    x[round(595 * fs) : round(605 * fs)] = torch.nan
    whole = analyze(x, fs)
    monkeypatch.setattr(runner, "CHUNK_SAMPLES", 1)
    assert len(list(runner.Runner(fs).chunks(len(x)))) == 4
    parts = analyze(x, fs)
    for table in ("beats", "rhythm", "hrv"):
        pd.testing.assert_frame_equal(getattr(parts, table), getattr(whole, table), atol=0.02, rtol=1e-3)
    pd.testing.assert_frame_equal(parts.unusable, whole.unusable, atol=1.5 / fs)


def test_a_day_is_never_read_at_once():
    chunks = list(runner.Runner(250).chunks(250 * 86_400))
    assert max(chunk.last - chunk.first for chunk in chunks) < 250 * 1200
    assert [chunk.start for chunk in chunks[1:]] == [chunk.stop for chunk in chunks[:-1]]


@pytest.mark.parametrize(("rhythm", "label"), [("normal", "normal"), ("af", "af")])
def test_rr_list(rhythm, label):
    rr_ms = np.diff(simulate(200, 1000, 75, rhythm=rhythm).r_sample).astype(float)
    out = analyze(rr_ms, units="rr_ms")
    assert (out.summary["rhythm"], out.summary["n_beats"]) == (label, len(rr_ms) + 1)
    assert out.beats["label"].isna().all()
    assert out.summary["heart_rate_bpm"] == pytest.approx(60_000 / rr_ms.mean(), abs=0.06)
    if rhythm == "normal":
        assert out.hrv["sdnn_ms"][0] == pytest.approx(rr_ms.std(ddof=1), rel=1e-4)


def test_a_waveform_model_refuses_an_rr_list():
    with pytest.raises(ECGError, match="needs a waveform"):
        analyze([800.0] * 40, units="rr_ms", model="beats")


def test_the_rr_model_also_serves_a_waveform():
    assert (
        analyze(simulate(60, 250, 100, rhythm="af").signal, 250, model="rr_rhythm").summary["rhythm"] == "af"
    )


def test_unknown_device_is_refused():
    with pytest.raises(ECGError, match="device 'abacus'"):
        analyze(simulate(10, 250).signal, 250, device="abacus")


@pytest.mark.parametrize("flat", [False, True])
def test_saved_files_read_back(tmp_path, flat):
    out = analyze(simulate(20, 250, ventricular=0.2).signal * (not flat), 250)
    names = {file.name for file in out.save(tmp_path / "out")}
    assert names == {file.name for file in (tmp_path / "out").iterdir()}
    assert {"beats.csv", "summary.json", "plot.png", "report.html"} < names
    assert pd.read_csv(tmp_path / "out" / "beats.csv")["sample"].tolist() == out.beats["sample"].tolist()
    marks = wfdb.rdann(str(tmp_path / "out" / out.summary["name"]), "ecgt")
    assert (marks.sample.tolist(), marks.symbol) == (
        out.beats["sample"].tolist(),
        out.beats["label"].tolist(),
    )


def test_every_sample_file_gives_its_beats(data):
    folder = data.parent / "formats"
    if not folder.is_dir():
        pytest.skip("needs the sample files in a folder named formats beside the databases")
    expected = json.loads((folder / "expected.json").read_text())
    for name, facts in expected["files"].items():
        times, (start, stop) = np.array(expected["beat_times_s"]), facts.get("gap_s", (0, 0))
        beats = analyze(open_source(folder / name, facts["fs"] if facts.get("give_fs") else None)).beats
        np.testing.assert_allclose(
            beats["time_s"], times[(times < start) | (times > stop)], atol=0.03, err_msg=name
        )
        assert beats["rr_ms"].max() < 1100, name
