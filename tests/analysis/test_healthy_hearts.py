"""Sinus rhythm in all its forms is N, and its HRV is that of the true beats."""

import numpy as np
import pytest
import torch

import ecgtorch
from ecgtorch import ECGError, analyze, simulate
from ecgtorch.datasets import open_database

FS = 250


def played(rr_s, x, r_sample, fs):
    """One beat of ``x`` again and again at these intervals. The T wave comes sooner after a short one."""
    at = np.cumsum(rr_s)
    time, beat = (
        np.arange(round((at[-1] + 0.5) * fs)) / fs,
        np.asarray(x[r_sample - fs // 4 : r_sample + fs // 2]),
    )
    beat, beat_time = beat - np.linspace(beat[0], beat[-1], len(beat)), (np.arange(len(beat)) - fs // 4) / fs
    signal = np.random.default_rng(0).normal(0, 0.01, len(time))
    for peak, rr in zip(at, rr_s, strict=True):
        near = slice(max(int((peak - 0.3) * fs), 0), int((peak + 0.6) * fs))
        since = time[near] - peak
        since = np.where(
            abs(since) < 0.06, since, np.sign(since) * (0.06 + (abs(since) - 0.06) / min(rr / 0.8, 1) ** 0.5)
        )
        signal[near] += np.interp(since, beat_time, beat, 0, 0)
    return signal


def breathing(mean_s, depth, period_s, beats=400):
    time = [0.0]
    for _ in range(beats):
        time.append(time[-1] + mean_s * (1 + depth * np.sin(2 * np.pi * time[-1] / period_s)))
    return np.diff(time)


RHYTHMS = {
    "deep breathing": breathing(0.95, 0.25, 10),
    "strong sinus arrhythmia": breathing(1.05, 0.2, 4.5),
    "exercise": np.interp(np.arange(900), [100, 500, 650, 900], [0.85, 0.35, 0.35, 0.7]),
}


@pytest.mark.parametrize("name", RHYTHMS)
def test_sinus_rhythm_is_never_ectopic(name):
    made, rr_s = simulate(10, FS), RHYTHMS[name]
    out = analyze(played(rr_s, made.signal, made.r_sample[3], FS), FS)
    assert out.summary["beat_counts"]["N"] == len(rr_s) == len(out.beats)
    assert out.summary["hrv"]["n_intervals"] == len(rr_s) - 1
    assert out.summary["hrv"]["sdnn_ms"] == pytest.approx(1000 * rr_s[1:].std(ddof=1), rel=0.005)


@pytest.mark.parametrize("name", RHYTHMS)
def test_a_list_of_intervals_keeps_its_sinus_rhythm_and_loses_a_premature_beat(name):
    rr_ms = 1000 * RHYTHMS[name]
    assert analyze(rr_ms, units="rr_ms").beats["nn"][1:].all()
    rr_ms[200:202] = 0.55 * rr_ms[199], 1.35 * rr_ms[202]
    assert np.flatnonzero(~analyze(rr_ms, units="rr_ms").beats["nn"]).tolist() == [0, 201, 202]


@pytest.mark.parametrize("lead", [0, 1])
def test_a_healthy_person_with_strong_sinus_arrhythmia(data, lead):
    out = analyze(open_database("qtdb", data).read("sel16539"), lead=lead)
    assert out.summary["beat_counts"]["S"] == 0
    assert out.hrv["sdnn_ms"].between(168, 181).all()


def test_a_record_played_at_180_bpm(data):
    x = ecgtorch.read(data / "mitdb" / "103").signal[0, : 600 * 360]
    summary = analyze(x, 360 * 180 / 70).summary
    assert summary["heart_rate_bpm"] == pytest.approx(180, abs=4)
    assert summary["beat_counts"]["N"] >= summary["n_beats"] - 1


def test_beats_after_a_burst_of_noise_are_normal(data):
    x = ecgtorch.read(data / "mitdb" / "103").signal[0, : 180 * 360].clone()
    x[: 30 * 360] += 10 * ecgtorch.read(data / "nstdb" / "em").signal[0, : 30 * 360]
    assert set(analyze(x, 360).beats.query("time_s > 31")["label"]) == {"N"}


@pytest.mark.parametrize("gain", [0, 0.01])
def test_the_interval_over_a_lost_beat_is_left_out(gain):
    made = simulate(120, FS, noise=0.01)
    x, r = made.signal.clone(), made.r_sample[50]
    x[r - 60 : r + 100] = gain * x[r - 60 : r + 100] + 0.01 * torch.randn(160) + x[r - 60]
    out, whole = analyze(x, FS), analyze(made.signal, FS)
    assert len(out.beats) == len(whole.beats) - 1
    assert not out.beats["nn"][50]
    assert out.summary["hrv"]["sdnn_ms"] == pytest.approx(whole.summary["hrv"]["sdnn_ms"], rel=0.03)


def test_the_intervals_around_an_extra_beat_are_left_out():
    made = simulate(60, FS, noise=0.01)
    peaks = np.insert(made.r_sample, 30, made.r_sample[29] + 140)
    beats = analyze(
        made.signal, FS, peaks=analyze(made.signal, FS, peaks=peaks).beats.assign(label="N")
    ).beats
    assert np.flatnonzero(~beats["nn"]).tolist() == [0, 30, 31]


@pytest.mark.parametrize("kind", ["white", "brown", "muscle"])
def test_long_noise_has_no_heart_rate_and_no_hrv(kind):
    white = np.random.default_rng(0).normal(size=3600 * 128)
    x = {"white": white, "brown": white.cumsum(), "muscle": np.convolve(white, np.hanning(7), "same")}[kind]
    summary = analyze(x, 128).summary
    assert (summary["rhythm"], summary["heart_rate_bpm"], summary["hrv"]["sdnn_ms"]) == ("noisy", None, None)


def test_a_pulse_is_not_an_ecg(data):
    def warned(out):
        return any("not an ECG" in warning for warning in out.summary["warnings"])

    sample = data.parent / "more-formats" / "not_an_ecg_pulse.txt"
    if not sample.is_file():
        pytest.skip("needs the sample files in a folder named more-formats beside the databases")
    assert warned(analyze(sample, 250))
    assert not warned(analyze(simulate(30, FS, ventricular=0.4, noise=0.1).signal, FS))


def test_cleaned_has_no_drift_and_no_hum_and_keeps_gaps_and_places():
    made = simulate(60, 500, noise=0)
    time = torch.arange(len(made.signal)) / 500
    x = (
        made.signal
        + 7
        + 2 * torch.sin(time)
        + 0.3 * torch.sin(100 * torch.pi * time)
        + 0.2 * torch.sin(120 * torch.pi * time)
    )
    x[10_000:11_000] = torch.nan
    cleaned, truth = analyze(x, 500).cleaned(), made.signal.numpy()
    assert (np.isnan(cleaned) == x.isnan().numpy()).all()
    error = (cleaned - truth)[13_000:-2000]
    assert np.abs(error - error.mean()).max() < 0.06 * truth.max()
    with pytest.raises(ECGError, match="no signal"):
        analyze([800.0] * 30, units="rr_ms").cleaned()
