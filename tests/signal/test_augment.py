import numpy as np
import pytest
import torch
from scipy.ndimage import convolve1d

from ecgtorch import ECGError
from ecgtorch.models.pipeline.parts import AUGMENTATIONS, build_part
from ecgtorch.signal import augment
from tests.accelerator import emulated_accelerator

TIME = torch.arange(1000) / 100
WAVE = torch.sin(2 * torch.pi * 2 * TIME).repeat(400, 1)


def test_a_config_can_name_every_module():
    assert {kind.__name__ for kind in AUGMENTATIONS.values()} == set(augment.__all__)


@pytest.mark.parametrize("name", AUGMENTATIONS)
@pytest.mark.parametrize("shape", [(200, 64), (200, 3, 64)])
def test_what_every_module_promises(name, shape):
    options = {"share": 1.0} if name == "drop_leads" else {}
    module, x = (
        build_part(AUGMENTATIONS, {"name": name, "p": 0.3, **options}, 100),
        torch.randn(shape).requires_grad_(),
    )
    torch.manual_seed(1)
    y = module(x)
    torch.manual_seed(1)
    assert torch.equal(module(x), y)
    assert y.shape == x.shape
    assert 0.18 < (y != x).flatten(1).any(1).float().mean() < 0.42
    assert torch.autograd.grad(y.sum(), x)[0].isfinite().all()
    with emulated_accelerator(float64=False) as accelerator:
        assert module(x.detach().to(accelerator.device)).device == accelerator.device
        assert accelerator.waits == 0
    assert module.eval()(x) is x


def test_stretch_and_shift_resample_a_sine():
    middle = WAVE[:, 200:800]
    hz = (augment.Stretch(0.1)(WAVE)[:, 200:800].diff().abs().mean(1) / middle.diff().abs().mean(1)).log()
    assert hz.std() == pytest.approx(0.1, rel=0.15)
    at = torch.tensor([10.25, 500.5, 998.0])
    torch.testing.assert_close(
        augment.sampled(WAVE[0], at), torch.sin(2 * torch.pi * 2 * at / 100), atol=1e-4, rtol=0
    )
    moved_s = augment.Shift(100, 0.05)(WAVE)[:, 500].asin() / (4 * torch.pi)
    assert moved_s.abs().max() == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("noise", [None, torch.randn(300).cumsum(0)], ids=["white", "recorded"])
def test_noise_has_the_ratio_that_was_asked_for(noise):
    added = augment.AddNoise(100, (12, 12), noise)(WAVE + 5) - WAVE - 5
    np.testing.assert_allclose(10 * (WAVE.var(1) / added.var(1)).log10(), 12, atol=0.01)
    touched = (augment.AddNoise(100, burst_s=(1, 2))(WAVE) != WAVE).sum(1)
    assert touched.min() >= 49
    assert touched.max() <= 200


def test_sizes_follow_the_settings():
    assert augment.Gain(0.2, 0.0)(torch.ones(2000, 2, 1)).log().std() == pytest.approx(0.2, rel=0.1)
    assert (augment.DropLeads(0.25)(torch.ones(500, 12, 1)) == 0).float().mean() == pytest.approx(
        0.25, abs=0.02
    )
    assert augment.BaselineSteps(1.0)(torch.zeros(4000, 500))[:, -1].var() == pytest.approx(2, rel=0.2)
    assert augment.GainDrift(0.6)(torch.ones(2000, 100))[:, [0, -1]].log().std() == pytest.approx(
        0.6, rel=0.1
    )
    assert (torch.fft.rfft(augment.Hum(100, (20, 20), 1)(WAVE * 0)).abs().argmax(1) == 200).all()
    flat = (augment.FlatSpan(100, (2, 2))(TIME.repeat(200, 1)).diff() == 0).sum(1)
    assert flat.max() == 198


def test_smoothing_is_a_hann_window(monkeypatch):
    monkeypatch.setattr(augment, "uniform", lambda like, low, high, *shape: like.new_full(shape, high))
    x = torch.randn(3, 2, 50)
    expected = convolve1d(x.numpy(), np.hanning(7) / np.hanning(7).sum(), mode="nearest")
    np.testing.assert_allclose(augment.Smooth(100, 0.06)(x), expected, atol=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: augment.Gain(p=2),
        lambda: augment.AddNoise(100, 6),
        lambda: augment.Hum(100, (50, 60)),
        lambda: augment.Invert()(torch.zeros(5)),
    ],
)
def test_wrong_arguments(make):
    with pytest.raises(ECGError):
        make()
