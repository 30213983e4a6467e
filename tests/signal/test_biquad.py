import sys

import numpy as np
import pytest
import scipy.signal
import torch

from ecgtorch import ECGError
from ecgtorch.export._graph import to_torchscript
from ecgtorch.signal import BiquadCascade

BAND = scipy.signal.butter(3, [0.5, 40], "band", fs=360, output="sos")


def test_equals_sosfilt_without_clamping(real_ecg):
    x = 10 * real_ecg[0][:20_000]
    cascade, expected = BiquadCascade(BAND.tolist()), scipy.signal.sosfilt(BAND, x)
    np.testing.assert_allclose(cascade.sos.detach(), BAND, atol=1e-12)
    np.testing.assert_allclose(cascade(torch.tensor(x)).detach(), expected, atol=1e-5)


@pytest.mark.torchscript
def test_a_trace_equals_sosfilt(real_ecg):
    x, traced = 10 * real_ecg[0][:20_000], to_torchscript(BiquadCascade(BAND), [torch.zeros(100)])
    np.testing.assert_allclose(traced(torch.tensor(x)).detach(), scipy.signal.sosfilt(BAND, x), atol=1e-4)


def test_any_parameters_are_stable():
    cascade = BiquadCascade(np.tile(BAND, (50, 1)))
    cascade.tuning.data = torch.randn(150, 5) * torch.logspace(-1, 3, 150).unsqueeze(1)
    a1, a2 = cascade.sos[:, 4:].T
    assert (a2.abs() < 1).all() and (a1.abs() < 1 + a2).all()


def test_learns_another_filter():
    x = torch.randn(2, 300)
    target = torch.tensor(scipy.signal.sosfilt(scipy.signal.butter(2, 0.3, output="sos"), x)).float()
    cascade = BiquadCascade(scipy.signal.butter(2, 0.5, output="sos"))
    optimizer = torch.optim.Adam(cascade.parameters(), 0.03)
    for _ in range(150):
        optimizer.zero_grad()
        (cascade(x) - target).square().mean().backward()
        optimizer.step()
    assert (cascade(x) - target).std() < 0.05 * target.std()


def test_a_broken_torchaudio_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio.functional", None)
    with pytest.raises(ECGError, match=r"pip install .*torchaudio"):
        BiquadCascade(BAND)(torch.zeros(10))


@pytest.mark.parametrize("sos", [[], "low", [[1, 2, 3]], [[1, 0, 0, 0, 0, 0]], [[1, 0, 0, 1, -2.1, 0.9]]])
def test_bad_sections(sos):
    with pytest.raises(ECGError, match="sos"):
        BiquadCascade(sos)


def test_a_compiled_cascade_learns_as_the_plain_one():
    cascade, x = (
        BiquadCascade(scipy.signal.butter(2, 0.002, "high", output="sos")),
        torch.randn(2, 3000).double(),
    )
    compiled = torch.compile(cascade, backend="aot_eager", fullgraph=True)
    found, wanted = (torch.autograd.grad(f(x).square().sum(), cascade.tuning) for f in (compiled, cascade))
    torch.testing.assert_close(found, wanted, rtol=1e-4, atol=1e-4)
