"""A caller's module as the head or the whole model, twelve leads, Lightning's options, and fine-tuning."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.loggers import CSVLogger
from torch import nn

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.models import from_module
from ecgtorch.signal import Butterworth

pytestmark = pytest.mark.usefixtures("no_plots")
TRAINER = {"epochs": 25, "batch_size": 8, "learning_rate": 0.02, "schedule": "one_cycle"}


def network(outputs=2):
    return nn.Sequential(
        Butterworth(100, 1, 40, order=2, learnable=True),
        nn.Conv1d(1, 8, 25, 4),
        nn.BatchNorm1d(8),
        nn.ReLU(),
        nn.AdaptiveAvgPool1d(1),
        nn.Flatten(),
        nn.Linear(8, outputs),
    )


def t_wave(row):
    return "tall" if "TWC" in row["label"] else "plain"


def whole(source, **trainer):
    frontend, head = {"fs": 100, "window_s": 10}, {"trainer": TRAINER | trainer}
    return {
        "version": 1,
        "data": {"sources": source},
        "frontend": frontend,
        "head": head,
        "protocol": {"train_share": 0.7},
    }


def twelve(source, **head):
    frontend = {"unit": "segment", "fs": 100, "window_s": 10, "leads": 12, "features": "median_beat"}
    return whole(source) | {
        "frontend": frontend,
        "head": {"name": "conv", "widths": [8, 8], "trainer": TRAINER, **head},
    }


@pytest.mark.parametrize("outputs", [2, 1])
def test_a_module_is_the_whole_model(table, tmp_path, outputs):
    source, run, module = table(label=t_wave), tmp_path / "run", network(outputs)
    metrics = ecgtorch.train(whole(source), run, module=module)
    assert metrics["macro_auc"] > 90
    assert module[0].tuning.abs().min() > 0
    model = ecgtorch.load_model(run, module=(fresh := network(outputs)))
    torch.testing.assert_close(fresh.state_dict(), module.state_dict())
    assert ecgtorch.evaluate(model, source)["confusion"] == metrics["confusion"]
    x = ecgtorch.simulate(10, 100, t_scale=2.2).signal[None].requires_grad_()
    logits = module.eval()(x[:, None])
    expected = logits.softmax(1)[:, 1] if outputs == 2 else logits.sigmoid()[:, 0]
    torch.testing.assert_close(found := model(x)["rhythm_probs"][:, 1], expected)
    assert torch.autograd.grad(found, x)[0].abs().max() > 0
    assert ecgtorch.analyze(x.detach()[0], 100, model=model).summary["rhythm_probs"]["tall"] == pytest.approx(
        found.item(), abs=1e-4
    )


def test_loading_takes_the_code_from_the_caller_only(tmp_path):
    from_module(network(), fs=100, labels=["a", "b"]).save(tmp_path)
    with pytest.raises(ECGError, match=r"module=Sequential\("):
        ecgtorch.load_model(tmp_path)
    other = network(3)
    before = other[1].weight.clone()
    with pytest.raises(ECGError, match=r"another network.*size mismatch"):
        ecgtorch.load_model(tmp_path, module=other)
    assert torch.equal(other[1].weight, before)
    with pytest.raises(ECGError, match="no network of your own"):
        ecgtorch.load_model("rhythm", module=other)
    description = json.loads((tmp_path / "model.json").read_text())
    description["pipeline"]["module"] = description["pipeline"]["layers"][-1]["title"] = "this"
    (tmp_path / "model.json").write_text(json.dumps(description))
    with pytest.raises(ECGError, match="never loaded from a file"):
        ecgtorch.load_model(tmp_path)
    assert "this" not in sys.modules


def test_a_module_is_the_head_on_features(tmp_path):
    module = nn.Sequential(nn.LazyLinear(16), nn.GELU(), nn.Linear(16, 3))
    metrics = ecgtorch.train("simulated", tmp_path, overrides={"head.trainer.epochs": 3}, module=module)
    assert (metrics["macro_f1"] > 85, module[0].weight.shape) == (True, (16, 32))


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Linear(1000, 5), r"must give 2 output.*gives 5"),
        (nn.Linear(7, 2), "fails with .*mat1 and mat2"),
        (nn.LSTM(1000, 2), "gives a tuple"),
        (nn.Linear(1000, 2).requires_grad_(False), "no weights that may change"),
        (nn.Linear, "must be an nn.Module"),
    ],
)
def test_a_module_that_does_not_fit_is_refused(table, tmp_path, module, message):
    with pytest.raises(ECGError, match=message):
        ecgtorch.train(whole(table(label=t_wave)), tmp_path / "run", module=module)


def test_a_plain_module_is_evaluated_by_its_attributes(table):
    module, source = network(), table(label=t_wave)
    with pytest.raises(ECGError, match="from_module"):
        ecgtorch.evaluate(module, source)
    module.fs, module.labels = 100, ["plain", "tall"]
    assert ecgtorch.evaluate(module, source)["count"] == 48


def test_twelve_leads_are_found_by_name(table, clinic, tmp_path):
    source = table(label=lambda row: "low" if "LOW" in row["label"] else "usual")
    metrics = ecgtorch.train(twelve(source, members=2, augment=["stretch", "gain"]), tmp_path / "run")
    model = ecgtorch.load_model(tmp_path / "run")
    assert model.lead_names == STANDARD_LEADS
    assert metrics["accuracy"] > 90  # only V5 tells, and half of the files hold their leads backwards
    np.save(tmp_path / "two.npy", np.zeros((2, 1000), np.float32))
    rows = [clinic[0] | {"path": "two.npy", "patient": "x"}, *clinic]
    scores = ecgtorch.evaluate(model, table("more", rows, label=lambda row: "low", fs=lambda row: 100))
    assert "lacks the lead(s) I, II" in scores["skipped"]["more/two.npy"]


def test_twelve_leads_train_end_to_end_with_covariates(table, tmp_path):
    config = twelve(table(), end_to_end=True, augment=[{"name": "noise", "snr_db": [20, 30]}])
    config["frontend"] |= {
        "filters": {"name": "butterworth", "low": 1, "order": 1, "learnable": True},
        "covariates": "age",
    }
    metrics = ecgtorch.train(config, tmp_path / "run", overrides={"head.trainer.epochs": 12})
    assert metrics["roc"]["LOW"]["auc"] > 90
    assert ecgtorch.load_model(tmp_path / "run").front.filters[0].tuning.abs().min() > 0
    with pytest.raises(ECGError, match="away from its beats"):
        ecgtorch.train(config, tmp_path / "run", overrides={"head.augment": "stretch"})


class Counting(Callback):
    def __init__(self):
        self.epochs, self.dtypes = 0, set()

    def on_train_batch_start(self, trainer, *args):
        self.dtypes.add(trainer.precision)

    def on_train_epoch_end(self, *args):
        self.epochs += 1


def test_lightnings_options_pass_through(table, tmp_path, capsys):
    config, counting, run = (
        whole(table(label=t_wave), epochs=3, precision="bf16"),
        Counting(),
        tmp_path / "run",
    )
    options = {"callbacks": [counting], "logger": CSVLogger(tmp_path, "mine"), "accumulate_grad_batches": 2}
    ecgtorch.train(config | {"protocol": {"folds": 2}}, run, module=network(), trainer=options)
    assert (counting.epochs, counting.dtypes) == (3, {"bf16-mixed"})
    losses = pd.read_csv(run / "loss.csv")
    assert losses.fit.tolist() == ["fold_1"] * 3 + ["fold_2"] * 3 + ["model"] * 3
    for file in (run / "logs" / "model" / "metrics.csv", tmp_path / "mine" / "version_0" / "metrics.csv"):
        np.testing.assert_allclose(pd.read_csv(file).train_loss.dropna(), losses.train_loss[-3:], 1e-5)
    assert [line.partition(":")[0] for line in capsys.readouterr().err.splitlines()] == [
        "Fold 1 of 2",
        "Fold 2 of 2",
        "Model",
    ]


class Recurrent(nn.Module):
    def __init__(self, dropout):
        super().__init__()
        self.layers = nn.GRU(1, 1, 2, batch_first=True, dropout=dropout)

    def forward(self, x):
        return self.layers(x[..., None])[0][..., 0]


@pytest.mark.parametrize(("last", "notes"), [(nn.Dropout(), 1), (Recurrent(0.5), 1), (Recurrent(0), 0)])
def test_dropout_that_lbfgs_leaves_out_is_noted(table, tmp_path, last, notes):
    config = whole(table(label=t_wave), optimizer="lbfgs", iterations=2)
    metrics = ecgtorch.train(config, tmp_path / "run", module=nn.Sequential(*network(), last))
    assert sum("without the network's dropout" in note for note in metrics["notes"]) == notes


def test_a_terminal_shows_fold_and_epoch_in_one_bar(table, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("ecgtorch.training.progress._REDRAW_S", 0)
    ecgtorch.train(
        whole(table(label=t_wave), epochs=3) | {"protocol": {"folds": 2}}, tmp_path / "run", module=network()
    )
    shown = capsys.readouterr().err
    assert "] Fold 2 of 2, epoch 3 of 3, loss" in shown
    assert shown.count("\n") == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trainer": {"calbacks": []}}, "Did you mean 'callbacks'"),
        ({"trainer": {"max_epochs": 2}}, "trainer.epochs"),
        ({"trainer": {"callbacks": ["stop"]}}, "Callback objects"),
        ({"overrides": ["head.trainer.strategy=nonsense"]}, "Lightning refuses"),
        ({"overrides": ["head.trainer.precision=8"]}, "precision"),
        ({"overrides": ["head=module"]}, "module=net"),
        ({"overrides": ["head.augment=gain"]}, "augment needs"),
        ({"overrides": ["head=conv", "frontend.features=ar"]}, "needs a waveform"),
        ({"device": "cuda:99"}, "cannot use the device"),
        ({"start": "rhythm"}, "fine_tune"),
    ],
)
def test_wrong_options_are_refused_before_any_work(tmp_path, monkeypatch, options, message):
    monkeypatch.delattr("ecgtorch.training.data.extraction.Extractor.run")
    with pytest.raises(ECGError, match=message):
        ecgtorch.train("simulated", tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_saved_network_is_trained_further(table, clinic, tmp_path):
    first = ecgtorch.train(twelve(table("first", clinic[:32])), tmp_path / "first")
    before = ecgtorch.load_model(tmp_path / "first")
    brief = {"head.trainer.epochs": 1, "head.trainer.learning_rate": 1e-9}

    def further(name, **columns):
        config = whole(table(name, clinic[16:], **columns))
        del config["frontend"]
        metrics = ecgtorch.train(config, tmp_path / name, overrides=brief, start=tmp_path / "first")
        return metrics, ecgtorch.load_model(tmp_path / name)

    metrics, same = further("same", label=lambda row: "TWC" if "TWC" in row["label"] else ";")
    assert (same.labels, same.lead_names) == (tuple(first["labels"]), before.lead_names)
    assert metrics["roc"]["TWC"]["auc"] > 90
    assert any("had seen the patients" in note for note in metrics["notes"])
    assert set(before.training_records) < set(same.training_records)

    _, other = further("other", label=lambda row: row["label"].replace("AF", "ZZ") or ";")
    old, new = (model.classifier.layers[-1] for model in (before, other))
    assert other.labels == ("LOW", "TWC", "ZZ")
    torch.testing.assert_close(new.last[0].weight[:2], old.last[0].weight[1:])
    torch.testing.assert_close(new.bodies[0][0].weight, old.bodies[0][0].weight)
