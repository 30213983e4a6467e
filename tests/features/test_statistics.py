import math

import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats
import torch

from ecgtorch import ECGError
from ecgtorch.features import FeatureTransform, SegmentStatistics


@pytest.mark.parametrize("fs", [360, 128, 62.5])
@pytest.mark.parametrize("repeats", [1, 9])  # the spectrum of a long signal comes from an FFT
def test_equals_scipy(real_ecg, fs, repeats):
    x = np.tile(real_ecg[0][1000:4700], repeats).astype(float)
    frequency, density = scipy.signal.welch(x, fs, nperseg=round(2 * fs))
    qrs, whole = (
        density[(frequency > a - 0.01) & (frequency < b + 0.01)].sum() for a, b in [(5, 15), (1, 40)]
    )
    expected = {
        "skewness": scipy.stats.skew(x),
        "kurtosis": scipy.stats.kurtosis(x, fisher=False),
        "entropy": scipy.special.entr(x**2).sum(),
        "negative_share": np.mean(x < 0),
        "snr": np.abs(x).var() / x.var(),
        "relative_power": qrs / whole,
        "crossing_rate": np.diff(x < 0).mean() * fs,
    }
    statistics = SegmentStatistics(fs)
    assert statistics.names == tuple(expected)
    np.testing.assert_allclose(statistics(torch.tensor(x)), list(expected.values()), rtol=1e-9)


def test_smooth_counts_approach_the_hard_ones_and_have_gradients():
    x = (torch.sin(torch.arange(2500) * (2 * math.pi * 3 / 250) + 0.1) + 0.5).requires_grad_()
    names = ["crossing_rate", "negative_share"]
    smooth = SegmentStatistics(250, names, softness_mv=0.02)(x)
    np.testing.assert_allclose(smooth.detach(), [6, 1 / 3], rtol=0.01)
    np.testing.assert_allclose(SegmentStatistics(250, names)(x), [6, 1 / 3], rtol=0.01)
    assert all(torch.autograd.grad(value, x, retain_graph=True)[0].any() for value in smooth)


def test_gaps_are_left_out():
    x, statistics = torch.randn(1000, dtype=torch.float64), SegmentStatistics(100)
    with_gaps = torch.cat([torch.full((200,), torch.nan), x, torch.full((33,), torch.inf)]).requires_grad_()
    torch.testing.assert_close(statistics(with_gaps), statistics(x))
    assert torch.autograd.grad(statistics(with_gaps).sum(), with_gaps)[0].isfinite().all()


def test_undefined_features_are_nan_in_their_own_column():
    def undefined(x):
        return [name for name, value in zip(statistics.names, statistics(x), strict=True) if value.isnan()]

    statistics = SegmentStatistics(100)
    assert undefined(torch.full((500,), 0.3)) == ["skewness", "kurtosis", "snr", "relative_power"]
    assert undefined(torch.randn(199)) == ["relative_power"]
    assert undefined(torch.full((500,), torch.nan)) == list(statistics.names)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("identity", [0.25, -4, 0]),
        ("log", [math.log(0.25), math.log(4), math.log(1e-6)]),
        ("reciprocal", [4, -0.25, 1e6]),
        ("sqrt", [0.5, -2, 0]),
        ("square", [1 / 16, 16, 0]),
        ("cube", [1 / 64, -64, 0]),
        ("arcsine", [math.asin(0.25), -math.pi / 2, 0]),
    ],
)
def test_transforms(kind, expected):
    transform = FeatureTransform(kind)
    np.testing.assert_allclose(transform(torch.tensor([0.25, -4, 0])), expected, rtol=1e-6)
    hard = torch.tensor([math.nan, math.inf, -3e38, 1e-44, -1e-30, 1, -1], requires_grad=True)
    values = transform(hard)
    assert values[0].isnan() and values[1:].isfinite().all()
    assert torch.autograd.grad(values[1:].sum(), hard)[0].isfinite().all()


def test_names_and_bad_settings():
    assert FeatureTransform("cube", ["snr"]).names == ("cube_snr",)
    with pytest.raises(ECGError, match="reciprocal"):
        FeatureTransform("inverse")
    for features in ([], ["mean"], "snr", ["snr", "snr"]):
        with pytest.raises(ECGError, match="skewness"):
            SegmentStatistics(250, features)
