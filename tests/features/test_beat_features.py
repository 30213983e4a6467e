import numpy as np
import pytest
import pywt
import scipy.signal
import torch

from ecgtorch import ECGError
from ecgtorch.detect import Peaks
from ecgtorch.features import (
    AFDFeatures,
    ARFeatures,
    BeatWindows,
    FrFTFeatures,
    IntervalFeatures,
    RRFeatures,
    WaveletFeatures,
)
from ecgtorch.signal import AFD

pytestmark = pytest.mark.filterwarnings("ignore:Level value")
R_S = torch.arange(1.0, 8.0, dtype=torch.float64)
FROM_WINDOWS = [WaveletFeatures, ARFeatures, FrFTFeatures, AFDFeatures]


def at(*index):
    return Peaks(torch.tensor(index), torch.ones(len(index), dtype=torch.bool))


def ecg(fs, qrs_width=0.016):
    lag = (torch.arange(int(9 * fs)) / fs).double().unsqueeze(1) - R_S
    waves = [(0.25, -0.16, 0.025), (1.3, 0, qrs_width), (0.3, 0.28, 0.045)]
    x = sum(height * torch.exp(-(((lag - lead) / width) ** 2) / 2) for height, lead, width in waves).sum(1)
    return x, at(*(R_S * fs).round().long().tolist())


@pytest.fixture(scope="module")
def x(real_ecg):
    return torch.tensor(real_ecg[0][:5000]).double()


def test_windows_are_slices_with_nan_where_there_is_no_sample():
    x, nan = torch.arange(10.0), float("nan")
    x[5] = torch.inf
    peaks = Peaks(torch.tensor([1, 4, 3, 7, 8, -1, 0]), torch.tensor([1, 1, 0, 1, 1, 1, 0]).bool())
    windows = BeatWindows(10, 0.2, 0.2)
    expected = [[nan, 0, 1, 2], [2, 3, 4, nan], [nan] * 4, [nan, 6, 7, nan], *[[nan] * 4] * 3]
    np.testing.assert_array_equal(windows(x, peaks, torch.tensor(8)), expected)
    assert windows.names == ("sample_-2", "sample_-1", "sample_0", "sample_1")


@pytest.mark.parametrize("fs", [128, 250, 1000])
def test_features_mean_the_same_at_any_rate(fs):
    for make, tolerance in [
        (lambda rate: BeatWindows(rate, 0.3, 0.5, new_fs=360), 0.005),
        (WaveletFeatures, 0.01),
        (FrFTFeatures, 0.005),
    ]:
        assert make(fs).names == make(360).names
        np.testing.assert_allclose(make(fs)(*ecg(fs)), make(360)(*ecg(360)), atol=tolerance)
    np.testing.assert_allclose(
        *(AFDFeatures(rate)(*ecg(rate))[:, [0, 1, 9, 14, 15, 16, 17, 18]] for rate in (fs, 360)), rtol=0.05
    )


def test_binh_and_aziz_wavelet_sets_equal_pywt(x):
    binh, (a4, d4, *_) = WaveletFeatures(360), pywt.wavedec(x[900:1100].numpy(), "dmey", level=4)
    np.testing.assert_allclose(binh(x, at(1000))[0], np.r_[a4, d4], atol=1e-12)
    assert (len(binh.names), binh.names[0], binh.names[-1]) == (138, "dmey_a4_0", "dmey_d4_68")
    aziz = WaveletFeatures(360, "db4", 3, ["a3"], after_s=156 / 360, mode="periodization")
    expected = pywt.wavedec(x[900:1156].numpy(), "db4", "periodization", 3)[0]
    np.testing.assert_allclose(aziz(x, at(1000))[0], expected, atol=1e-12)
    assert len(aziz.names) == 32


def test_ar_recovers_a_known_process():
    a = np.array([1.6, -1.3, 0.7, -0.3])
    x = torch.tensor(scipy.signal.lfilter([1], np.r_[1, -a], torch.randn(40_000).numpy())) + 7
    np.testing.assert_allclose(ARFeatures(360, before_s=50, after_s=50)(x, at(20_000))[0], a, atol=0.03)


def test_ar_holds_in_float32_on_real_beats(x):
    peaks = at(*range(200, 4800, 300))
    np.testing.assert_allclose(ARFeatures(360)(x.float(), peaks), ARFeatures(360)(x, peaks), atol=1e-4)


def test_frft_features_at_order_one_are_spectral_magnitudes(x):
    beat = x[900:1156].numpy()
    spectrum = np.fft.fftshift(np.fft.fft(beat - beat.mean(), norm="ortho"))
    expected = np.sqrt((abs(spectrum) ** 2).reshape(32, 8).mean(1))
    np.testing.assert_allclose(FrFTFeatures(360, order=1)(x, at(1000))[0], expected, atol=1e-12)


def test_tans_nineteen(x):
    index = 150 + np.cumsum([0, 360, 180, *[270] * 9, 540])
    features, afd = AFDFeatures(360), AFD(300)
    values = dict(zip(features.names, features(x, at(*index.tolist())).T.numpy(), strict=True))
    assert len(values) == 19
    hertz = afd.frequency(afd(x[index[2] - 100 : index[2] + 200])) * 360 / 300
    np.testing.assert_allclose([values[f"afd_r_{n}_hz"][2] for n in range(2, 11)], hertz[1:, 100])
    np.testing.assert_allclose([values[f"afd_p_{n}_hz"][2] for n in range(2, 7)], hertz[1:6, 50])
    np.testing.assert_allclose(values["r_amplitude_mv"], x[index])
    np.testing.assert_allclose(values["pre_rr_ms"], [np.nan, 1000, 500, *[750] * 9, 1500])
    np.testing.assert_allclose(values["post_rr_ms"], [1000, 500, *[750] * 9, 1500, np.nan])
    np.testing.assert_allclose(values["local_rr_ms"], [np.nan, 1000, *[750] * 9, 725, 825])


def test_tans_intervals_do_not_cross_a_gap(x):
    gapped = x.index_fill(0, torch.arange(1500, 2500), torch.nan)
    pre, post, local = AFDFeatures(360)(gapped, at(500, 860, 1220, 3000, 3180))[:, 16:].T
    np.testing.assert_allclose(pre, [np.nan, 1000, 1000, np.nan, 500])
    np.testing.assert_allclose(post, [1000, 1000, np.nan, 500, np.nan])
    np.testing.assert_allclose(local, [np.nan, 1000, 1000, 1000, 2500 / 3])


@pytest.mark.parametrize("duration_ms", [80, 120, 150])
def test_qrs_duration_of_a_triangle(duration_ms):
    triangle = (1 - (torch.arange(720) - 360).abs() / (0.18 * duration_ms)).clamp(min=0)
    # The envelope's smoothing widens a complex with sharp corners by the same amount at any width.
    assert AFDFeatures(360)(triangle, at(360))[0, 14] == pytest.approx(duration_ms + 36, abs=6)


def test_intervals():
    np.testing.assert_allclose(IntervalFeatures(250)(*ecg(250)), [[160, 280]] * 7, atol=20)


@pytest.mark.parametrize("detector", ["elgendi", "shipped"])
def test_intervals_within_and_across_beats_by_other_detectors(detector):
    within, across = (IntervalFeatures(250, detector=detector, across=flag) for flag in (False, True))
    np.testing.assert_allclose(within(*ecg(250)), [[160, 280]] * 7, atol=20)
    expected = [[1160, np.nan], *[[1160, 1280]] * 5, [np.nan, 1280]]
    np.testing.assert_allclose(across(*ecg(250)), expected, atol=20)
    assert not within.state_dict()  # a saved model must not tie itself to a shipped network


def test_rr_features_follow_their_formulas():
    rr_ms = np.random.default_rng(0).integers(400, 1200, 59)
    index = np.cumsum([100, *rr_ms])
    x = torch.zeros(index[-1] + 1, dtype=torch.float64)
    values = RRFeatures(1000)(x, at(*index))
    near, steps = rr_ms[13:46], abs(np.diff(np.log(rr_ms[12:46])))  # the intervals that end at beats 14 to 46
    expected = [near.mean(), *np.log(rr_ms[29:31] / near.mean()), (steps / (steps + 0.05)).mean()]
    np.testing.assert_allclose(values[30], expected)
    assert values.isnan().nonzero().tolist() == [[0, 1], [59, 2]]

    x[index[29] + 50] = torch.nan
    values = RRFeatures(1000)(x, at(*index))
    assert values.isnan().nonzero().tolist() == [[0, 1], [29, 2], [30, 1], [59, 2]]
    assert values[30, 0].item() == pytest.approx(np.delete(near, 16).mean())


@pytest.mark.parametrize("make", [*FROM_WINDOWS, IntervalFeatures])
def test_a_gap_reaches_only_the_beat_that_it_touches(make):
    features, (x, peaks) = make(250), ecg(250)
    whole = features(x, peaks)
    x[1050:1055] = torch.nan  # 200 ms after beat 3
    values = features(x.requires_grad_(), peaks)
    others = torch.arange(7) != 3, slice(16 if make is AFDFeatures else None)  # an RR interval has two beats
    np.testing.assert_allclose(values[others].detach(), whole[others], atol=4 * (make is IntervalFeatures))
    assert values[3].isnan().any() and not whole[3].isnan().any()
    if values.requires_grad:
        assert torch.autograd.grad(values.nansum(), x)[0].isfinite().all()


@pytest.mark.parametrize("make", [*FROM_WINDOWS, IntervalFeatures, RRFeatures])
def test_shapes_without_beats_and_with_shared_peaks(make):
    features, (x, peaks) = make(250), ecg(250)
    count, leads = len(features.names), x.expand(2, 3, -1)
    assert features(leads, peaks).shape == (2, 3, 7, count)
    assert features(x, Peaks(peaks.index[:0], peaks.mask[:0])).shape == (0, count)
    assert features(x, Peaks(peaks.index, ~peaks.mask)).isnan().all()
    assert features(x[:1], at(0))[0, 0].isnan()


def test_flat_windows_have_no_ar_model_and_no_frequencies():
    flat = torch.full((1000,), 0.7)
    assert ARFeatures(250)(flat, at(500)).isnan().all()
    assert AFDFeatures(250)(flat, at(500))[0, :15].isnan().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BeatWindows(250, -1, 1), "before_s"),
        (lambda: BeatWindows(250, 1, 0), "after_s"),
        (lambda: WaveletFeatures(250, level=3), "a3, d3, d2, d1"),
        (lambda: ARFeatures(250, 300), "order"),
        (lambda: FrFTFeatures(250, count=300), "count"),
        (lambda: AFDFeatures(None), "sampling rate"),
        (lambda: ARFeatures(250)(torch.zeros(500), torch.tensor([5, 9])), "Peaks"),
        (lambda: ARFeatures(250)(torch.zeros(500), at(250.5)), "whole samples"),
        (lambda: ARFeatures(250)(torch.zeros(2, 2, 500), Peaks(*torch.ones(2, 2, 4).long())), "do not fit"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ECGError, match=message):
        call()
