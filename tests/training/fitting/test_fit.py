import copy
import os
import signal
import sys
from types import SimpleNamespace

import pytest
import torch
import torch.nn.functional as F
from lightning import Callback
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from ecgtorch import ECGError
from ecgtorch.heads import MLP
from ecgtorch.training.config.schema import TrainerSettings
from ecgtorch.training.fitting._lightning import LightningFit
from ecgtorch.training.fitting.batches import Batcher, DrawnBatches, ListedBatches, ShuffledBatches
from ecgtorch.training.fitting.context import FitContext
from ecgtorch.training.fitting.gradient import fit


def _weighted_loss(network, batch):
    x, y, weight = batch
    return F.cross_entropy(network(x), y, reduction="none").dot(weight) / len(y)


def examples(rows=64):
    x = torch.randn(rows, 3)
    return x, (x[:, 0] > 0).long(), torch.ones(rows)


def settings(**options):
    return TrainerSettings(**{"learning_rate": 0.05, "accelerator": "cpu", **options})


def test_early_stopping_leaves_the_best_weights(capfd):
    mlp, (x, y, weight) = MLP(3, [4], 2), examples()
    validation = (x, 1 - y, weight)
    history = fit(mlp, _weighted_loss, [(x, y, weight)], [validation], settings(epochs=50, patience=3))
    losses = [epoch["validation_loss"] for epoch in history]
    assert len(losses) == losses.index(min(losses)) + 4
    assert _weighted_loss(mlp, validation).item() == pytest.approx(min(losses))
    assert capfd.readouterr() == ("", "")


def test_an_interrupted_fit_resumes_to_the_same_weights(tmp_path):
    batches, whole = ShuffledBatches(examples(), 16), MLP(3, [4], 2, dropout=0.2)
    resumed, options, calls = copy.deepcopy(whole), settings(epochs=4, schedule="one_cycle"), []

    def interrupted(module, batch):
        calls.append(1)
        if len(calls) == 11:
            raise KeyboardInterrupt
        return _weighted_loss(module, batch)

    history = fit(whole, _weighted_loss, batches, None, options)
    with pytest.raises(KeyboardInterrupt):
        fit(resumed, interrupted, batches, None, options, FitContext(checkpoints=tmp_path))
    again = fit(resumed, interrupted, batches, None, options, FitContext(checkpoints=tmp_path))
    assert len(calls) == 11 + 8
    assert [epoch["train_loss"] for epoch in again] == [epoch["train_loss"] for epoch in history]
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)
    assert not list(tmp_path.iterdir())


def test_a_resumed_fit_remembers_its_best_epoch_and_its_patience(tmp_path):
    whole, (x, y, weight) = MLP(3, [4], 2), examples()
    resumed, calls = copy.deepcopy(whole), []
    arguments = ([(x, y, weight)], [(x, 1 - y, weight)], settings(epochs=50, patience=4))
    history = fit(whole, _weighted_loss, *arguments)

    def interrupted(module, batch):
        calls.append(module.training)
        if module.training and sum(calls) == len(history) - 1:
            raise KeyboardInterrupt
        return _weighted_loss(module, batch)

    with pytest.raises(KeyboardInterrupt):
        fit(resumed, interrupted, *arguments, FitContext(checkpoints=tmp_path))
    assert fit(resumed, interrupted, *arguments, FitContext(checkpoints=tmp_path)) == history
    assert sum(calls) == len(history) + 1
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("is_logged", [False, True])
def test_lbfgs_finds_the_ridge_solution_in_each_fit_of_a_run(is_logged, tmp_path):
    context = FitContext(logs=tmp_path if is_logged else None)
    for inputs, decay in (3, 0.2), (5, 1.0), (3, 0.0):
        x, y, line = torch.randn(50, inputs), torch.randn(50, 1), torch.nn.Linear(inputs, 1, bias=False)
        halves, options = ShuffledBatches([x, y], 25), settings(optimizer="lbfgs", weight_decay=decay)
        history = fit(
            line, lambda m, batch: F.mse_loss(m(batch[0]), batch[1]), halves, None, options, context
        )
        exact = torch.linalg.solve(x.T @ x / 50 + decay / 2 * torch.eye(inputs), x.T @ y / 50)
        torch.testing.assert_close(line.weight.detach().T, exact, atol=1e-3, rtol=0)
        least = F.mse_loss(x @ exact, y) + decay / 2 * exact.square().sum()
        assert history[-1]["train_loss"] == pytest.approx(float(least), abs=1e-5)
    assert [trainer.current_epoch for trainer in context.trainers.values()] == ([] if is_logged else [3])


def test_lbfgs_normalizes_by_the_whole_training_set():
    x, y, weight = examples(200)
    x = 5000 + 100 * x
    network = torch.nn.Sequential(torch.nn.BatchNorm1d(3), MLP(3, [4], 2, "tanh"))
    fit(network, _weighted_loss, [(x, y, weight)], None, settings(optimizer="lbfgs"))
    torch.testing.assert_close((network[0].running_mean, network[0].running_var), (x.mean(0), x.var(0)))
    assert (network(x).argmax(1) == y).float().mean() > 0.98 and network[0].momentum == 0.1


def test_callbacks_see_the_last_loss_of_lbfgs(tmp_path):
    best, mlp, batch = ModelCheckpoint(tmp_path, monitor="train_loss"), MLP(3, [4], 2), examples()
    context = FitContext(options={"callbacks": [best, EarlyStopping("train_loss")]})
    fit(mlp, _weighted_loss, [batch], None, settings(optimizer="lbfgs", iterations=3), context)
    torch.testing.assert_close(best.best_model_score, _weighted_loss(mlp, batch))
    assert len(list(tmp_path.glob("*.ckpt"))) == 1


@pytest.mark.parametrize("options", [{"precision": "bf16-mixed"}, {"devices": 2, "strategy": "ddp_spawn"}])
def test_lbfgs_refuses_from_python_what_it_refuses_in_a_config(options):
    context = FitContext(options=options)
    with pytest.raises(ECGError, match="Set optimizer to adamw"):
        fit(MLP(3, [4], 2), _weighted_loss, [examples()], None, settings(optimizer="lbfgs"), context)


def test_lbfgs_stops_at_once_when_it_is_terminated():
    calls = []

    def loss(network, batch):
        calls.append(signal.raise_signal(signal.SIGTERM) if len(calls) == 2 else None)
        return _weighted_loss(network, batch)

    with pytest.raises(SystemExit) as stop:
        fit(MLP(3, [4], 2), loss, [examples()], None, settings(optimizer="lbfgs"))
    assert (stop.value.code, len(calls)) == (143, 3)


def test_two_processes_equal_one_with_twice_the_batch(monkeypatch):
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    data, alone = examples(), MLP(3, [4], 2)
    together = copy.deepcopy(alone)
    one = fit(alone, _weighted_loss, ShuffledBatches(data, 32), [data], settings(epochs=3))
    two = fit(together, _weighted_loss, ShuffledBatches(data, 16), [data], settings(epochs=3, devices=2))
    torch.testing.assert_close(together.state_dict(), alone.state_dict(), atol=1e-4, rtol=0)
    assert two[-1] == pytest.approx(one[-1], abs=1e-4)


def test_failures_are_named():
    with pytest.raises(ECGError, match="diverged"):
        fit(MLP(3, [], 2), lambda m, b: _weighted_loss(m, b) * torch.nan, [examples()], None, settings())
    with pytest.raises(ECGError, match="nothing to train on"):
        fit(MLP(3, [], 2), _weighted_loss, [], None, settings())
    with pytest.raises(ECGError, match="does not have"):
        fit(MLP(3, [], 2), _weighted_loss, [examples()], None, settings(accelerator="cuda", devices=999))


def test_a_process_builds_only_its_own_batches():
    built = []
    batches = DrawnBatches(lambda rng: built.append(rng.random()) or examples(), 8)
    loop = LightningFit(MLP(3, [], 2), _weighted_loss, batches, ListedBatches([]), settings())
    for rank in range(4):
        loop.trainer = SimpleNamespace(world_size=4, global_rank=rank, current_epoch=0)
        assert len(list(loop.train_dataloader())) == 2
    assert len(built) == len(set(built)) == 8


class _Costly(Batcher):
    is_costly = True

    def pick(self, rng):
        return torch.tensor(rng.random())

    def forward(self, picked):
        return picked, torch.rand(()), torch.tensor(os.getpid())


@pytest.mark.skipif(sys.platform != "linux", reason="a worker is forked on Linux only")
def test_on_a_cpu_a_worker_builds_costly_batches_that_follow_the_seed():
    def seen(seed):
        batches = []
        draw, loss = DrawnBatches(_Costly(), 3), lambda m, b: batches.append(b) or m(torch.ones(3)).sum()
        fit(MLP(3, [], 2), loss, draw, None, settings(epochs=2, seed=seed))
        assert os.getpid() not in [pid for *_, pid in batches]
        return [float(x) for *numbers, _ in batches for x in numbers]

    first = seen(0)
    assert len(set(first)) == 12 and seen(0) == first and not set(seen(1)) & set(first)


@pytest.mark.parametrize("optimizer", ["adamw", "lbfgs"])
@pytest.mark.parametrize("hook", ["on_train_batch_start", "on_train_end"])
def test_a_fit_that_is_terminated_does_not_pass_for_a_success(optimizer, hook):
    terminator = type("Terminator", (Callback,), {hook: lambda *_: signal.raise_signal(signal.SIGTERM)})
    context = FitContext(options={"callbacks": [terminator()]})
    with pytest.raises(SystemExit) as stop:
        fit(MLP(3, [4], 2), _weighted_loss, [examples()], None, settings(optimizer=optimizer), context)
    assert stop.value.code == 143
