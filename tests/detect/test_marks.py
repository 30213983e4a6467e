"""Like beats get the same point, on the main deflection, finer than a sample."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter1d

import ecgtorch
from ecgtorch.detect import RPeakDetector
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.detect.marks import _blurred


def heart(fs, deflections, seconds=60, noise=0.01):
    """Beats at known times, each a sum of waves ``(offset_s, width_s, height for each beat's time)``."""
    rng = np.random.default_rng(0)
    beats = np.cumsum(0.8 + 0.04 * rng.uniform(-1, 1, int(seconds / 0.85)))
    time = np.arange(round(seconds * fs))[:, None] / fs
    waves = [(-0.16, 0.02, lambda t: 0.1), (0.26, 0.05, lambda t: 0.25), *deflections]
    x = sum(
        (height(beats) * np.exp(-0.5 * ((time - beats - at) / width) ** 2)).sum(1)
        for at, width, height in waves
    )
    return torch.from_numpy(x + noise * rng.normal(size=len(x))), beats


def times(x, fs):
    seconds, mask = RPeakDetector(fs).times(x)
    return seconds[mask].detach().numpy()


def breath(t):
    return 0.12 * np.sin(2 * np.pi * t / 4.3)


@pytest.mark.parametrize("fs", [130, 360, 1000])
@pytest.mark.parametrize("second", [-1, 1], ids=["r and s", "two r waves"])
def test_marks_do_not_jump_between_deflections_that_take_turns_to_be_largest(fs, second):
    x, beats = heart(
        fs, [(0, 0.009, lambda t: 1 + breath(t)), (0.04, 0.009, lambda t: second * (1 - breath(t)))]
    )
    offset_ms = 1000 * (times(x, fs) - beats)
    assert np.ptp(offset_ms) < 4
    assert min(abs(offset_ms.mean()), abs(offset_ms.mean() - 40)) < 3


def test_a_mark_moves_only_once_when_another_deflection_slowly_takes_over():
    x, beats = heart(250, [(0, 0.009, lambda t: 1.3 - t / 500 + breath(t)), (0.04, 0.009, lambda t: -1)], 400)
    offset_ms = 1000 * (times(x, 250) - beats)
    assert (np.abs(np.diff(offset_ms)) > 5).sum() == 1
    assert (offset_ms[0], offset_ms[-1]) == pytest.approx((0, 40), abs=3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mark_is_on_the_main_deflection_and_not_on_a_small_sharp_one(sign):
    x, beats = heart(130, [(-0.035, 0.005, lambda t: -0.35), (0, 0.016, lambda t: 1.0)])
    assert np.abs(times(sign * x, 130) - beats).max() < 0.003


@pytest.mark.parametrize(("fs", "hum_hz"), [(100, 0), (130, 50), (130, 60), (512.5, 50), (2000, 60)])
def test_intervals_are_far_finer_than_a_sample(fs, hum_hz):
    x, beats = heart(fs, [(0, 0.011, lambda t: 1.0), (0.03, 0.01, lambda t: -0.3)])
    x = x + 0.3 * torch.sin(2 * torch.pi * hum_hz * torch.arange(len(x)) / fs)
    rr_ms = ecgtorch.analyze(x, fs).beats["rr_ms"][1:]
    assert np.std(rr_ms - 1000 * np.diff(beats)) < 0.35


@pytest.mark.parametrize(
    ("fs", "height", "width_s", "ahead_s"),
    [(1000, 50, 0.002, 0.18), (1000, -5, 0.001, 0.12), (500, 200, 0.002, 0.04), (250, 10, 0.004, 0.18)],
)
def test_pacing_spikes_are_not_beats(fs, height, width_s, ahead_s):
    made = ecgtorch.simulate(30, fs, noise=0.02)
    for start in made.r_sample - round(ahead_s * fs):
        made.signal[start : start + round(width_s * fs)] += height
    found = ecgtorch.analyze(made.signal, fs).beats["sample"]
    assert len(found) == len(made.r_sample)
    assert np.abs(found - made.r_sample).max() <= 1


@pytest.mark.parametrize(
    ("record", "lead", "rmssd_ms"), [(18, "ii", 5), (140, "iii", 28), (139, "v2", 25), (186, "v2", 33)]
)
def test_rmssd_is_the_same_in_a_lead_with_deflections_of_like_size(data, record, lead, rmssd_ms):
    recording = ecgtorch.datasets.open_database("ludb", data).read(str(record))
    hard, plain = (ecgtorch.analyze(recording, lead=name).summary["hrv"]["rmssd_ms"] for name in (lead, "v5"))
    assert hard == pytest.approx(plain, abs=1.5)
    assert hard == pytest.approx(rmssd_ms, abs=2.5)


def test_a_mark_in_the_last_samples_of_a_row_stays_inside_it():
    """Its like beats put the point of a complex that is cut short at any of the last samples."""
    x, beats = heart(1000, [(0, 0.011, lambda t: 1.0)], seconds=20)
    rows = torch.stack([x[end - 10_000 : end] for end in round(1000 * beats[20]) + np.arange(12)])
    detector, size = RPeakDetector(1000), torch.full((12, 1), 10_000)
    slope = detector.slope(rows)
    center = torch.tensor((beats[10:21] - beats[20]) * 120 + 1198).long().expand(12, -1)
    found = SlopeBeats(center, torch.zeros(center.shape, dtype=rows.dtype), center > 0)
    marked, sample = detector.marker(rows, size, detector.slope, rows.diff(), slope, found, center * 25 // 3)
    assert marked.center.max() == slope.shape[1] - 1
    assert sample.max() < 10_000


@pytest.mark.parametrize("fs", [100, 257.3, 360, 2000])
def test_the_blur_is_scipys(fs):
    columns = np.random.default_rng(0).normal(size=(2 * round(0.16 * fs) + 1, 3))
    np.testing.assert_allclose(
        _blurred(columns, 0.03 * fs), gaussian_filter1d(columns, 0.03 * fs, 0), atol=1e-14
    )
