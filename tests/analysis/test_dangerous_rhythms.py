"""Fibrillation and pauses are named, and noise and loose electrodes are not taken for them."""

import numpy as np
import pandas as pd
import pytest

import ecgtorch
from ecgtorch.analysis.rhythm_marks import rhythm_marks
from ecgtorch.datasets import open_database

FS = 250


def arrested(seconds, start_s, end_s, noise=0.01):
    """Sinus rhythm that stops after the T wave nearest ``start_s``, and goes on before the P wave after ``end_s``."""
    made, rng = ecgtorch.simulate(seconds, FS, 60), np.random.default_rng(0)
    signal, beats = made.signal.numpy().copy(), np.r_[made.r_sample, seconds * FS + 100]
    last, first = beats[np.searchsorted(beats, [start_s * FS, end_s * FS])]
    signal[last + 140 : first - 70] = signal[last + 140]
    return signal + rng.normal(0, noise, len(signal)).astype(np.float32), last / FS, min(first / FS, seconds)


def spans(events, kind):
    return events.query("kind == @kind")[["start_s", "end_s"]].to_numpy()


@pytest.mark.parametrize("end_s", [23, 28, 70, 120])
def test_a_pause_of_any_length_is_usable_signal(end_s):
    signal, start, end = arrested(120, 20, end_s)
    out = ecgtorch.analyze(signal, FS)
    np.testing.assert_allclose(spans(out.events, "pause"), [[start, end]], atol=0.02)
    assert out.summary["usable_fraction"] == 1 and "noisy" not in set(out.rhythm["label"])
    assert not out.beats["time_s"].between(start + 0.1, end - 0.1).any()
    assert out.summary["hrv"]["sdnn_ms"] < 80
    assert out.summary["findings"][0]["kind"] == "pause" and not any(
        "noisy" in w for w in out.summary["warnings"]
    )


def test_a_pause_goes_on_through_chunks_and_through_a_stream(monkeypatch):
    signal, start, end = arrested(760, 100, 700)
    monkeypatch.setattr("ecgtorch.analysis.runner.CHUNK_SAMPLES", 1)
    np.testing.assert_allclose(spans(ecgtorch.analyze(signal, FS).events, "pause"), [[start, end]], atol=0.02)

    stream = ecgtorch.Stream(FS)
    stream.push(signal[80 * FS : 107 * FS])
    assert list(stream.events["kind"]) == ["pause"]  # while it still lasts
    stream.push(np.r_[signal[107 * FS : 150 * FS], signal[690 * FS : 720 * FS]])
    np.testing.assert_allclose(spans(stream.events, "pause"), [[start - 80, end - 620]], atol=0.02)


def test_p_waves_alone_are_no_beats_however_long_they_go_on():
    signal, start, end = arrested(120, 20, 80, noise=0.006)
    t = np.arange(len(signal)) / FS
    signal += (
        0.1 * np.exp(-(((t % 0.8 - 0.4) / 0.025) ** 2)) * ((t > start + 0.6) & (t < end - 0.4))
    ).astype("f4")
    out, stream = ecgtorch.analyze(signal, FS), ecgtorch.Stream(FS)
    stream.push(signal[: 95 * FS])
    for events in (out.events, stream.events):
        np.testing.assert_allclose(spans(events, "pause"), [[start, end]], atol=0.02)
    assert not any("sampling rate" in warning for warning in out.summary["warnings"])


def test_a_pause_goes_on_after_a_lost_sample_and_one_that_began_unseen_is_warned_of():
    signal, start, end = arrested(70, 20, 40)
    signal[26 * FS] = np.nan
    pauses = spans(ecgtorch.analyze(signal, FS).events, "pause")
    assert np.diff(pauses).sum() == pytest.approx(end - start, abs=0.6)
    warnings = " ".join(ecgtorch.analyze(signal[27 * FS :], FS).summary["warnings"])
    assert "the longest 14 s from 0:00. They may be lost signal, or true pauses" in warnings


def test_asystole_after_a_tachycardia_is_no_fibrillation(data):
    signal = open_database("vfdb", data).read("607").read(0)[1680 * FS : 1730 * FS]  # it stops at 1,713 s
    events = ecgtorch.analyze(signal, FS).events
    np.testing.assert_allclose(spans(events, "pause"), [[33, 50]], atol=1)


def test_an_overloaded_amplifier_is_no_pause(data):
    signal = open_database("mitdb", data).read("116").read(0)[1320 * 360 : 1420 * 360]
    assert not ecgtorch.analyze(signal, 360).summary["events"]["pause"]


@pytest.mark.parametrize("fault", ["gap", "flat", "rail", "small beats"])
def test_a_lost_signal_is_no_pause(fault):
    signal, start, end = arrested(60, 20, 32)
    part = slice(round(start * FS) + 140, round(end * FS) - 70)
    t = np.arange(part.stop - part.start) / FS
    signal[part] = {
        "gap": np.nan,
        "flat": 0.3,
        "rail": signal[part] + 6 * (1 - np.exp(-t / 0.03)) * np.exp(-t),
        "small beats": 0.15 * ecgtorch.simulate(60, FS, 60, noise=0.02).signal.numpy()[part],
    }[fault]
    assert not len(spans(ecgtorch.analyze(signal, FS).events, "pause"))


def test_the_longest_interval_of_232_is_a_pause(data):
    out = ecgtorch.analyze(data / "mitdb" / "232")
    pauses = spans(out.events, "pause")
    assert np.diff(pauses).max() == pytest.approx(5.872, abs=0.02)
    assert out.summary["usable_fraction"] > 0.98


def test_flutter_leads_the_summary_and_has_no_beats(data):
    signal = open_database("mitdb", data).read("207").read(0)[1480 * 360 : 1700 * 360]
    out = ecgtorch.analyze(signal, 360)
    vf = spans(out.events, "vf")
    assert vf.min() == pytest.approx(61, abs=5) and np.diff(vf).sum() > 80  # annotated from 61 to 159 s
    assert not any(out.beats["time_s"].between(start, end).any() for start, end in vf)
    assert set(out.rhythm["label"]) == {"other"} and out.summary["usable_fraction"] > 0.9
    assert repr(out).startswith("Found       Ventricular fibrillation")
    assert not any("electrodes" in warning or "rate" in warning for warning in out.summary["warnings"])
    assert (np.diff(spans(out.events, "vt")) > 0.4).all()
    changes, names = rhythm_marks(out.events, 360, len(signal))
    assert "(VF" in names and np.diff(changes)[np.array(names[:-1]) == "(N"].min() >= 90

    stream = ecgtorch.Stream(360)
    stream.push(signal[45 * 360 : 100 * 360])
    assert np.diff(spans(stream.events, "vf")).sum() > 20 and np.diff(spans(stream.events, "vf")).min() >= 2
    assert ecgtorch.analyze(signal[80 * 360 : 100 * 360], 360).summary["events"]["vf"] == 1


@pytest.mark.parametrize("kind", ["em", "ma", "bw"])
def test_real_noise_is_no_fibrillation(data, kind):
    noise = open_database("nstdb", data).read(kind).read(0)[-600 * 360 :]
    counts = ecgtorch.analyze(noise, 360).summary["events"]
    assert counts["vf"] == counts["vt"] == 0


@pytest.mark.parametrize("bpm", [25, 150, 200, 240])
def test_narrow_complexes_at_any_rate_are_not_ventricular(bpm):
    out = ecgtorch.analyze(ecgtorch.simulate(40, FS, bpm, noise=0.02).signal, FS)
    assert out.summary["events"]["vf"] == out.summary["events"]["vt"] == 0
    assert out.summary["heart_rate_bpm"] == pytest.approx(bpm, rel=0.05)


def test_a_stream_lists_the_events_of_its_own_beats(real_ecg):
    signal, fs = real_ecg
    stream = ecgtorch.Stream(fs)
    beats = pd.concat([stream.push(signal), stream.flush()], ignore_index=True)
    offline = ecgtorch.analyze(signal, fs, peaks=beats).events
    assert stream.events.dtypes.equals(offline.dtypes)
    live, wanted = (set(map(tuple, spans(events, "couplet"))) for events in (stream.events, offline))
    assert len(wanted) > 2 and len(live ^ wanted) <= 1 and stream.events["start_s"].is_monotonic_increasing
