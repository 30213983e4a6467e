"""The emulated accelerator behaves as a real one does, and the whole analyser runs on it."""

import copy
from pathlib import Path

import pandas as pd
import pytest
import torch

from ecgtorch import analyze, simulate
from ecgtorch.models import Analyzer
from tests.accelerator import emulated_accelerator


@pytest.fixture
def accelerator():
    with emulated_accelerator() as opened:
        yield opened


@pytest.mark.parametrize(
    "mix",
    [
        lambda there, here: there + here,
        lambda there, here: here @ there,
        lambda there, here: torch.cat([there, here]),
        lambda there, here: torch.where(here > 0, there, 0),
        lambda there, here: there.gather(0, here.long()),
        lambda there, here: here[there.long()],
        lambda there, here: here.sum().add_(there.sum()),
    ],
)
def test_mixed_devices_are_refused(accelerator, mix):
    here = torch.ones(3)
    there = here.to(accelerator.device)
    assert torch.equal(mix(there, there).cpu(), mix(here, here))
    with pytest.raises(RuntimeError, match="mixes devices"):
        mix(there, here)


def test_scalars_and_indices_may_come_from_the_cpu(accelerator):
    there = torch.tensor([1.0, 2.0, 3.0], device=accelerator.device)
    assert (there[torch.tensor([2, 0])] * torch.tensor(2.0)).tolist() == [6, 2]


def test_numpy_is_refused(accelerator):
    with pytest.raises((RuntimeError, TypeError), match="numpy"):
        torch.ones(3, device=accelerator.device).numpy()


def test_waits_are_counted(accelerator):
    x = torch.arange(4, device=accelerator.device)
    x = x[x.flip(0)].cumsum(0)
    assert accelerator.waits == 0
    reads = (x.cpu, x.tolist, x.nonzero, x.sum().item, lambda: bool(x.any()), lambda: x[x > 3])
    for count, read in enumerate(reads, 1):
        read()
        assert accelerator.waits == count


def test_float64_can_be_refused():
    with emulated_accelerator(float64=False) as accelerator:
        x = torch.ones(3).to(accelerator.device)
        for widen in (x.double, lambda: torch.ones(3).double().to(accelerator.device)):
            with pytest.raises(TypeError, match="float64"):
                widen()


def test_later_tests_see_no_accelerator():
    with emulated_accelerator():
        assert torch.accelerator.is_available()
    with torch.random.fork_rng():  # it asks every registered device for its state
        assert not torch.accelerator.is_available()


def test_training_follows_the_cpu(accelerator):
    here, x = torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.GELU()), torch.randn(5, 4)
    there = copy.deepcopy(here)
    for module, device in ((here, "cpu"), (there, accelerator.device)):
        optimizer = torch.optim.AdamW(module.parameters(), 0.1)
        module.to(device)(x.to(device)).square().mean().backward()
        optimizer.step()
    torch.testing.assert_close(there.cpu().state_dict(), here.state_dict())


@pytest.mark.parametrize("lengths", [None, torch.tensor([1301, 5200, 4003])], ids=["full", "ragged"])
def test_the_analyzer_gives_what_it_gives_on_the_cpu(accelerator, lengths):
    people = [{"ventricular": 0.1}, {"rhythm": "af", "heart_rate_bpm": 110}, {"noise": 0.4}]
    analyzer = Analyzer(130)
    x = torch.stack([simulate(40, 130, **{"noise": 0.02} | person).signal for person in people])
    x[1, 2000:2500] = torch.nan
    expected = analyzer(x, lengths)
    found = analyzer.to(accelerator.device)(x.to(accelerator.device), lengths)
    assert {tensor.device for tensor in found} == {accelerator.device}
    found = {name: tensor.cpu() for name, tensor in found._asdict().items()}
    torch.testing.assert_close(found, expected._asdict(), rtol=1e-4, atol=1e-5, equal_nan=True)


@pytest.mark.parametrize("model", [None, Path(__file__).parent / "fixtures" / "models_v1" / "mlp"])
def test_analyze_gives_what_it_gives_on_the_cpu(accelerator, model):
    signal = simulate(20, 130, ventricular=0.1, noise=0.02).signal
    found, expected = (analyze(signal, 130, model=model, device=d) for d in (accelerator.device, "cpu"))
    assert accelerator.waits > 0
    for table in ("beats", "rhythm", "hrv"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(expected, table), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("seconds", "fs", "rows"), [(10, 360, 1), (10, 500, 3), (400, 250, 2)])
def test_the_analyzer_waits_for_the_device_five_times_at_most(accelerator, seconds, fs, rows):
    x = torch.stack([simulate(seconds, fs, ventricular=0.1, noise=0.3, seed=n).signal for n in range(rows)])
    analyzer, x = Analyzer(fs).to(accelerator.device), x.to(accelerator.device)
    for lengths, expected in ((None, 4), (torch.full((rows,), x.shape[1] - 7).to(x.device), 5)):
        accelerator.waits = 0
        analyzer(x, lengths)
        assert 0 < accelerator.waits <= expected
