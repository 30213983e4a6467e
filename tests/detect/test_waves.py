import numpy as np
import pytest
import torch

from ecgtorch import analyze, simulate
from ecgtorch.detect import WaveDelineator


def marks(made):
    waves, count = WaveDelineator(made.fs)(made.signal), len(made.r_sample)
    assert waves.r.mask.sum() == count
    return type(waves)(*(np.where(wave.mask, wave.index, -1)[1 : count - 1] for wave in waves))


@pytest.mark.parametrize(("fs", "t_scale"), [(130, 1), (500, 1), (360, -1)])
def test_finds_the_planted_waves(fs, t_scale):
    made = simulate(30, fs, t_scale=t_scale, noise=0.01)
    waves = marks(made)
    assert np.abs(waves.p - made.p_sample[1:-1]).max() < 0.03 * fs
    assert np.abs(waves.t - made.t_sample[1:-1]).max() < 0.03 * fs
    assert (np.diff([waves.p, waves.qrs_onset, waves.r, waves.qrs_offset, waves.t], axis=0) > 0).all()


def test_absent_p_waves_are_not_invented():
    assert (marks(simulate(60, 250, 55, p_scale=0, noise=0.01)).p < 0).mean() > 0.95
    assert (marks(simulate(60, 250, 90, rhythm="af", noise=0.01)).p < 0).mean() > 0.85


def test_ventricular_beats_are_wider():
    made = simulate(60, 250, ventricular=0.15)
    pr, rt, qrs = (ms[: len(made.labels)].numpy() for ms in WaveDelineator(250).intervals(made.signal))
    normal = made.labels == "N"
    assert 70 < np.median(qrs[normal]) < 115 < np.median(qrs[~normal])
    assert np.nanmedian(pr[normal]) == pytest.approx(
        4 * np.median((made.r_sample - made.p_sample)[normal]), abs=15
    )
    assert np.nanmedian(rt[normal]) == pytest.approx(
        4 * np.median((made.t_sample - made.r_sample)[normal]), abs=15
    )


def drawn(fs, rr_ms, pq_ms, qt_ms):
    """Twenty beats of arches and a zigzag, which begin and end exactly where they are said to."""
    ms = (np.arange(20 * rr_ms * fs // 1000) * 1000 / fs) % rr_ms - pq_ms - 20  # from the QRS onset

    def arch(start, stop, height):
        return height * np.sin(np.pi * ((ms - start) / (stop - start)).clip(0, 1)).clip(0) ** 1.5

    qrs = np.interp(ms, [0, 15, 42, 68, 90], [0, -0.1, 1.2, -0.25, 0])
    return arch(-pq_ms, 100 - pq_ms, 0.15) + qrs + arch(qt_ms - 190, qt_ms, 0.3)


@pytest.mark.parametrize("fs", [130, 500])
@pytest.mark.parametrize(
    ("rr_ms", "pq_ms", "qt_ms"),
    [(850, 160, 380), (1000, 160, 560), (1000, 280, 400), (520, 130, 310), (1500, 180, 460)],
    ids=["normal", "long QT", "AV block", "fast", "slow"],
)
def test_intervals_are_those_that_were_drawn(fs, rr_ms, pq_ms, qt_ms):
    summary = analyze(drawn(fs, rr_ms, pq_ms, qt_ms), fs).summary
    assert summary["pq_ms"] == pytest.approx(pq_ms, abs=15)
    assert summary["qrs_ms"] == pytest.approx(90, abs=15)
    assert summary["qt_ms"] == pytest.approx(qt_ms, abs=15)
    assert summary["qtc_ms"] == pytest.approx(qt_ms / np.cbrt(rr_ms / 1000), abs=18)


def test_each_beat_has_fridericias_qtc_and_intervals_that_join_its_marks():
    beats = analyze(simulate(60, 500, 95, supraventricular=0.1).signal, 500).beats[1:-1].astype(object)
    beats = beats.dropna(subset=["pq_ms", "qt_ms"])
    assert len(beats) > 80
    for found, expected, tolerance in (
        (beats.qtc_ms, beats.qt_ms / (beats.rr_ms / 1000) ** (1 / 3), 0.1),
        (beats.qt_ms, 2 * (beats.t_offset_sample - beats.qrs_onset_sample), 2.1),
        (beats.pq_ms, 2 * (beats.qrs_onset_sample - beats.p_onset_sample), 2.1),
    ):
        np.testing.assert_allclose(found.astype(float), expected.astype(float), atol=tolerance)


@pytest.mark.parametrize(("t_scale", "noise"), [(0, 0), (0, 0.05), (0.04, 0.01)])
def test_a_flat_t_wave_gets_no_qt(t_scale, noise):
    out = analyze(simulate(60, 250, t_scale=t_scale, noise=noise).signal, 250)
    assert out.beats[["t_offset_sample", "qt_ms", "qtc_ms"]].notna().mean(axis=None) < 0.03
    assert out.summary["qt_ms"] is out.summary["qtc_ms"] is None
    assert out.summary["pq_ms"] is not None


def test_af_has_a_qt_and_no_pq():
    summary = analyze(simulate(60, 250, 80, rhythm="af", noise=0.01).signal, 250).summary
    assert summary["pq_ms"] is None
    assert 300 < summary["qt_ms"] < 400


def test_the_t_wave_before_it_does_not_lengthen_pq_at_a_high_rate():
    pq_ms = WaveDelineator(250).clinical_intervals(simulate(30, 250, 190).signal).pq_ms
    assert (pq_ms > 160).sum() <= 2  # of 93 beats, whose P waves begin at most 135 ms before their complexes


@pytest.mark.parametrize("gain", [-1, 1e-3, -2000])
def test_intervals_depend_on_neither_gain_nor_polarity(gain):
    x, delineator = simulate(30, 250, ventricular=0.15, noise=0.03).signal, WaveDelineator(250)
    plain, changed = (torch.stack(delineator.clinical_intervals(y)[2:]) for y in (x, gain * (x + 3)))
    assert plain.isfinite().sum() > 55
    torch.testing.assert_close(changed, plain, atol=0.1, rtol=0, equal_nan=True)


def test_beats_in_noise_get_no_pq_or_qt():
    x = simulate(60, 250).signal.numpy()
    x[5000:7500] += np.convolve(np.random.default_rng(0).normal(0, 0.25, 2500), np.hanning(12), "same")
    beats = analyze(x, 250).beats
    assert (~beats.usable).sum() > 5
    assert beats.loc[~beats.usable, ["pq_ms", "qt_ms"]].isna().all(axis=None)
    assert beats.loc[beats["sample"] < 4500, "qt_ms"].notna().all()
