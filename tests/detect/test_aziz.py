from functools import partial

import numpy as np
import pytest
import scipy.signal
import torch

from ecgtorch import ECGError
from ecgtorch.detect import TERMA, AzizDetector, ElgendiDetector, Peaks
from ecgtorch.signal import WaveletDenoise

R_S = torch.arange(0.7, 23, 0.8)


def ecg(fs, t_height=0.3, t_width=0.045):
    """P peaks 160 ms before the R peaks at R_S and T peaks 280 ms after them, on a drifting baseline."""
    time = torch.arange(int(24 * fs)) / fs
    lag = time.unsqueeze(1) - R_S
    waves = [(0.25, -0.16, 0.025), (1.3, 0, 0.014), (t_height, 0.28, t_width)]
    beats = sum(height * torch.exp(-(((lag - at) / width) ** 2) / 2) for height, at, width in waves)
    return beats.sum(1) + 2 + 0.4 * torch.sin(0.6 * time) + 0.01 * torch.randn(len(time))


def seconds(peaks, fs):
    return peaks.index[peaks.mask] / fs


@pytest.mark.parametrize("make", [AzizDetector, partial(AzizDetector, qrs_band=True), ElgendiDetector])
@pytest.mark.parametrize("fs", [128, 360, 512.508])
def test_finds_planted_waves_in_their_slots(fs, make):
    found = make(fs)(ecg(fs))
    for peaks, lag in zip(found, (0, -0.16, 0.28), strict=True):
        assert torch.equal(peaks.mask, found.r.mask) and not peaks.index[~peaks.mask].any()
        torch.testing.assert_close(seconds(peaks, fs), R_S + lag, rtol=0, atol=0.025)


def test_the_qrs_band_ignores_tall_t_waves():
    x = ecg(360, t_height=0.9, t_width=0.065)
    assert AzizDetector(360)(x).r.mask.sum() > 1.5 * len(R_S)
    assert AzizDetector(360, qrs_band=True)(x).r.mask.sum() == len(R_S)
    assert ElgendiDetector(360)(x).r.mask.sum() == len(R_S)


def test_elgendi_squares_scipys_band_pass():
    x = ecg(360).double()
    band = scipy.signal.sosfiltfilt(scipy.signal.butter(3, [8, 20], "band", fs=360, output="sos"), x)
    np.testing.assert_allclose(ElgendiDetector(360).enhance(x), band**2, atol=1e-9)
    assert not np.allclose(ElgendiDetector(360, order=0.01).enhance(x), band**2, atol=1e-3)
    assert "fs=360, order=0.01" in repr(ElgendiDetector(360, 0.01))


def test_order_zero_is_plain_terma():
    x, plain = ecg(360).double(), AzizDetector(360, order=0)
    expected = TERMA(360, offset=plain.qrs.offset)(WaveletDenoise(360)(x) ** 2)
    assert torch.equal(plain(x).r.index, expected.index)
    assert not torch.allclose(AzizDetector(360).enhance(x), plain.enhance(x), atol=1e-3)


def test_waves_for_peaks_from_elsewhere_on_two_leads():
    index, mask = (R_S * 250).round().long(), torch.arange(len(R_S)) != 3
    p, t = AzizDetector(250).waves(torch.stack([ecg(250), 3 * ecg(250)]), Peaks(index, mask))
    assert torch.equal(p.mask, mask.expand(2, -1)) and torch.equal(t.mask, p.mask)
    assert ((p.index - index + 40).abs() <= 5)[p.mask].all()
    assert ((t.index - index - 70).abs() <= 6)[t.mask].all()


@pytest.mark.parametrize("detector", [AzizDetector(360, qrs_band=True), ElgendiDetector(360)])
def test_a_gap_costs_only_the_waves_that_it_touches(detector):
    x = ecg(360)
    x[int(4.9 * 360) : int(6.0 * 360)] = torch.nan  # from the T wave of beat 5 to the P window of beat 7
    r, p, t = detector(x)
    torch.testing.assert_close(seconds(r, 360), R_S[torch.arange(len(R_S)) != 6], rtol=0, atol=0.02)
    assert (r.mask & ~t.mask).nonzero().flatten().tolist() == [5]
    assert (r.mask & ~p.mask).sum() <= 1


@pytest.mark.parametrize("x", [torch.full((900,), 3.0), torch.full((900,), torch.nan), torch.ones(1)])
def test_nothing_in_nothing(x):
    assert not any(peaks.mask.any() for peaks in AzizDetector(250)(x))


def test_too_low_a_rate():
    with pytest.raises(ECGError, match="at least 40 Hz"):
        AzizDetector(20)
    with pytest.raises(ECGError, match="at least 50 Hz"):
        ElgendiDetector(40)
