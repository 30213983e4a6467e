import numpy as np
import pytest
import torch
from torch import nn

from ecgtorch import ECGError, simulate
from ecgtorch.detect import Peaks, RPeakDetector
from ecgtorch.features import HRV, AtBeats, BeatWindows, FillMissing, MedianBeat, RRIntervals


@pytest.mark.parametrize("count", [0, 1, 4, 5])
def test_the_median_beat_is_numpys_over_the_complete_beats(count):
    x, index = torch.randn(3, 700), torch.tensor([5, 100, 200, 300, 400, 500, 600])
    x[:, 610] = torch.nan
    mask = (torch.arange(7) <= count) | (index == 600)
    found = MedianBeat(100, 0.2, 0.3)(x, Peaks(index, mask))
    beats = np.array([x[:, at - 20 : at + 30].numpy() for at in index[1 : count + 1]]).reshape(count, 3, 50)
    expected = np.median(beats - beats.mean(-1, keepdims=True), 0) if count else np.full((3, 50), np.nan)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_detector_chains_with_hrv():
    made = simulate(30, 250)
    x, true_ms = torch.stack([made.signal, made.signal * 0]).requires_grad_(), np.diff(made.r_sample) * 4
    hrv = HRV(["mean_rr_ms", "sdnn_ms"])
    for chain in (
        nn.Sequential(RPeakDetector(250), RRIntervals(250), hrv),
        nn.Sequential(RRIntervals(250), hrv),
    ):
        found = nn.Sequential(chain, FillMissing())(x)
        np.testing.assert_allclose(found.detach(), [[true_ms.mean(), true_ms.std(ddof=1)], [0, 0]], atol=1.5)
    assert torch.autograd.grad(found[0, 1], x)[0][0].abs().max() > 0
    gapped = made.signal.clone()
    gapped[3000:4000] = torch.nan
    assert RRIntervals(250)(gapped).nan_to_num().max() < true_ms.max() + 5


def test_a_detector_chains_with_beat_windows():
    made = simulate(10, 250)
    x, windows = torch.stack([made.signal, -0.5 * made.signal])[None], BeatWindows(250, 0.1, 0.1)
    beats, spare = AtBeats(windows, lead=0)(x).tensor_split([len(made.r_sample)], 2)
    assert spare.isnan().all()
    np.testing.assert_allclose(beats[0, 1, :, 25], -0.5 * made.signal[made.r_sample], atol=0.03)
    torch.testing.assert_close(AtBeats(windows, nn.Identity(), lead=0)(x), beats.nanmean(2))
    with pytest.raises(ECGError, match="no lead 2"):
        AtBeats(windows, lead=2)(x)
