import numpy as np
import pytest
import torch
from scipy import signal as scipy_signal

from ecgtorch import ECGError
from ecgtorch.signal import Butterworth

DESIGNS = [
    (360, 0.5, 40, 4),
    (1000, 0.5, None, 4),
    (1000, 0.5, 150, 8),
    (2000, 0.05, None, 2),
    (360, None, 40, 5),
    (512.508, 8, 20, 3),
    (128, 1, None, 1),
    (250, 30, None, 7),
    (500, 51, 49, 2),
]


def scipy_design(fs, low, high, order):
    if low and high:
        kind, edges = ("bandpass", [low, high]) if low < high else ("bandstop", [high, low])
    else:
        kind, edges = ("highpass", low) if low else ("lowpass", high)
    return scipy_signal.butter(order, edges, kind, fs=fs, output="sos")


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("dtype", "error"), [(torch.float32, 1e-4), (torch.float64, 1e-8)])
@pytest.mark.parametrize("zero_phase", [True, False])
def test_equals_scipy(real_ecg, design, dtype, error, zero_phase):
    x = real_ecg[0].astype(np.float64) + 2
    oracle = scipy_signal.sosfiltfilt if zero_phase else scipy_signal.sosfilt
    ours = Butterworth(*design, zero_phase=zero_phase)(torch.tensor(x, dtype=dtype))
    assert ours.dtype == dtype
    assert np.abs(ours.numpy() - oracle(scipy_design(*design), x)).max() < error


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize("shape", [(12, 108_000), (150, 9_001), (200, 515)])
def test_large_batches_equal_scipy(real_ecg, design, zero_phase, shape):
    """Their blocks are solved in groups, up to three deep. The ends are where the two passes meet."""
    x = np.resize(real_ecg[0][1:], shape).astype(np.float64) + 2
    expected = (scipy_signal.sosfiltfilt if zero_phase else scipy_signal.sosfilt)(scipy_design(*design), x)
    band = Butterworth(*design, zero_phase=zero_phase)
    assert np.abs(band(torch.tensor(x)).numpy() - expected).max() < 1e-7
    assert np.abs(band(torch.tensor(x).float()).numpy() - expected).max() < 2e-5


@pytest.mark.parametrize("zero_phase", [True, False])
def test_gradient_of_the_cutoffs_on_a_large_batch_equals_scipys_differences(zero_phase):
    band, (x, w) = (
        Butterworth(360, 0.5, 40, 2, zero_phase, learnable=True).double(),
        torch.randn(2, 8, 50_000),
    )
    oracle = scipy_signal.sosfiltfilt if zero_phase else scipy_signal.sosfilt
    (gradient,) = torch.autograd.grad((band(x.double()) * w).sum(), band.tuning)

    def loss(tuning):
        band.tuning.data = tuning
        return (oracle(scipy_design(360, *band.cutoffs.tolist(), 2), x.double()) * w.numpy()).sum()

    differences = [(loss(step) - loss(-step)) / 2e-4 for step in 1e-4 * torch.eye(2, dtype=torch.float64)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4)


def test_ragged_batch_equals_scipy():
    x = torch.randn(40, 20_000, dtype=torch.float64)
    lengths = torch.randint(28, 20_000, (40,))
    y = Butterworth(360, 0.5, 40)(x, lengths)
    for row, out, n in zip(x, y, lengths, strict=True):
        np.testing.assert_allclose(
            out[:n], scipy_signal.sosfiltfilt(scipy_design(360, 0.5, 40, 4), row[:n]), atol=1e-8
        )
        assert not out[n:].any()


def test_notch_removes_mains_and_keeps_the_rest():
    t = torch.arange(5000) / 500
    wanted = torch.sin(2 * torch.pi * 10 * t)
    y = Butterworth.notch(500, 50)(wanted + torch.sin(2 * torch.pi * 50 * t))
    assert (y - wanted)[1000:-1000].abs().max() < 1e-3


@pytest.mark.parametrize("tuning", [(0.3, -0.4), (-50.0, 50.0), (50.0, -50.0), (50.0, 50.0), (-50.0, -50.0)])
def test_learnable_filter_is_a_butterworth_for_any_parameters(real_ecg, tuning):
    band = Butterworth(360, 1, 30, order=2, learnable=True)
    band.tuning.data = torch.tensor(tuning)
    x = real_ecg[0].astype(np.float64)
    expected = scipy_signal.sosfiltfilt(scipy_design(360, *band.cutoffs.tolist(), 2), x)
    np.testing.assert_allclose(band(torch.tensor(x)).detach(), expected, atol=1e-7)


def test_learns_a_cutoff():
    x = torch.randn(4, 1000)
    target, low_pass = Butterworth(250, high=15)(x), Butterworth(250, high=40, learnable=True)
    optimizer = torch.optim.Adam(low_pass.parameters(), 0.05)
    for _ in range(120):
        optimizer.zero_grad()
        (low_pass(x) - target).square().mean().backward()
        optimizer.step()
    assert low_pass.cutoffs.item() == pytest.approx(15, abs=0.3)


def test_autocast_costs_no_accuracy(real_ecg):
    x, high_pass = torch.tensor(real_ecg[0]), Butterworth(360, 0.5)
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(high_pass(x), Butterworth(360, 0.5)(x))
        cast = high_pass(x)
    assert torch.equal(cast, high_pass(x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((360,), "low="), ((360, 1, 180), "half the rate"), ((None, 1), "unknown"), ((360, 1, 40, 0), "order")],
)
def test_bad_design_is_refused(arguments, message):
    with pytest.raises(ECGError, match=message):
        Butterworth(*arguments)


@pytest.mark.filterwarnings("ignore")  # torch's own, about its fallbacks
@pytest.mark.parametrize("size", [500, 40_000])
def test_vmap_and_forward_gradients_work(size):
    band, (x, direction) = Butterworth(100, 1, 30), torch.randn(2, 3, 2, size)
    torch.testing.assert_close(torch.func.vmap(band)(x), band(x))
    torch.testing.assert_close(torch.func.jvp(band, (x,), (direction,))[1], band(direction))


def test_short_signal_names_the_minimum():
    with pytest.raises(ECGError, match="at least 28 samples"):
        Butterworth(360, 0.5, 40)(torch.zeros(27))


def test_gradient_of_a_long_batch_is_the_adjoint():
    band, (x, v, w) = Butterworth(360, 0.5, 40), torch.randn(3, 8, 30_000, dtype=torch.float64)
    (gradient,) = torch.autograd.grad((band(x.requires_grad_()) * w).sum(), x)
    assert (gradient * v).sum().item() == pytest.approx((band(v) * w).sum().item(), rel=1e-9)
