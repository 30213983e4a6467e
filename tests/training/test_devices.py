"""Training and scoring on the emulated accelerator, which refuses mixed devices and, like Apple's MPS, float64."""

import pytest
import torch
from torch.nn.modules.module import register_module_forward_pre_hook

import ecgtorch
from ecgtorch.models.pipeline.config import read_config
from ecgtorch.training.recipes.procedure import RECIPES
from tests.accelerator import DEVICE, emulated_accelerator

pytestmark = pytest.mark.usefixtures("no_plots")
FEW = {"database": "simulated", "records": [f"0{n}" for n in range(1, 7)], "duration_s": 20}
STEP = {"epochs": 1, "batch_size": 4096}


@pytest.fixture
def ran():
    """The devices on which each kind of module has been given its input."""
    places = {}

    def note(module, inputs):
        if inputs and isinstance(inputs[0], torch.Tensor):
            places.setdefault(type(module).__name__, set()).add(inputs[0].device.type)

    with emulated_accelerator(float64=False), register_module_forward_pre_hook(note):
        yield places


def small(name, **changes):
    """A shipped config on a few simulated records."""
    config = {key: value for key, value in read_config(name).items() if key in ("frontend", "steps", "head")}
    return {"version": 1, "data": {"sources": FEW}, **config, "protocol": {"train_share": 0.5}, **changes}


@pytest.mark.parametrize(
    ("features", "modules"),
    [
        ([{"name": "beat_window", "before_s": 0.2, "after_s": 0.3}], ["BeatWindows"]),
        (["wavelet", "ar", "frft"], ["WaveletFeatures", "ARFeatures", "FrFTFeatures"]),
        (["afd", "intervals"], ["AFDFeatures", "IntervalFeatures"]),
    ],
)
def test_front_ends_run_there_and_give_what_the_cpu_gives(ran, tmp_path, monkeypatch, features, modules):
    changes = {"frontend.features": features, "frontend.fs": 200, "data.peaks": "rpeaks", "head": "knn"}
    there = ecgtorch.train(small("simulated"), tmp_path / "there", overrides=changes, device=DEVICE)
    for name in (*modules, "RPeakDetector", "Resample", "Butterworth"):
        assert ran[name] == {DEVICE}, name
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "another"))
    assert (
        there["confusion"]
        == ecgtorch.train(small("simulated"), tmp_path / "here", overrides=changes)["confusion"]
    )


def test_lbfgs_runs_there_under_lightning(ran, tmp_path):
    config = small(
        "simulated", head={"name": "mlp", "hidden": [4], "trainer": {"optimizer": "lbfgs", "iterations": 5}}
    )
    ecgtorch.train(config, tmp_path, device=DEVICE)
    assert ran["MLP"] == {DEVICE, "cpu"}  # the saved model is checked on the CPU
    assert len((tmp_path / "logs" / "model" / "metrics.csv").read_text().splitlines()) == 1 + 5


@pytest.mark.parametrize(
    "learnable",
    [
        {"name": "butterworth", "low": 0.5, "high": 40, "learnable": True},
        {"name": "biquads", "sos": [[0.5, 0.5, 0, 1, -0.2, 0]]},
    ],
    ids=lambda part: part["name"],
)
def test_a_learnable_front_end_takes_a_step_there(ran, tmp_path, learnable):
    augment = ["gain", "noise", "hum", "baseline_steps", "flat_span", "smooth", "gain_drift", "invert"]
    head = {"name": "mlp", "end_to_end": True, "augment": augment, "trainer": STEP}
    changes = {"frontend.filters": learnable, "frontend.features": {"name": "frft", "learnable": True}}
    ecgtorch.train(small("simulated", head=head), tmp_path, overrides=changes, device=DEVICE)
    front = ecgtorch.load_model(tmp_path).front
    assert front.filters[0].tuning.abs().max() > 0
    assert ran["AddNoise"] == ran["FrFTFeatures"] == ran[type(front.filters[0]).__name__] == {DEVICE}


def test_twelve_leads_train_and_are_scored_there(ran, table, tmp_path, monkeypatch):
    config = small("ptbxl", data={"sources": table()})
    metrics = ecgtorch.train(
        config, tmp_path / "run", overrides={"head.trainer": STEP, "head.members": 2}, device=DEVICE
    )
    assert ran["Stretch"] == ran["DropLeads"] == ran["Butterworth"] == {DEVICE}
    model = ecgtorch.load_model(tmp_path / "run")
    ran.clear()
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "another"))
    scores = ecgtorch.evaluate(model, table(), device=DEVICE)
    assert ran["RPeakDetector"] == ran["Butterworth"] == ran["ConvHead"] == {DEVICE}
    assert scores["macro_auc"] == pytest.approx(metrics["macro_auc"])
    assert {value.device.type for value in model.state_dict().values()} == {"cpu"}


def test_windows_of_intervals_and_a_detector_run_there(ran, tmp_path):
    ecgtorch.train("own_recordings", tmp_path / "a", overrides={"head": "svm"}, device=DEVICE)
    assert ran["HRV"] == ran["SegmentStatistics"] == {DEVICE}
    config = {"version": 1, "task": "detection", "sources": FEW, "detector": "aziz"}
    assert ecgtorch.train(config, tmp_path / "b", device=DEVICE)["mean_se"] > 90
    assert ran["AzizDetector"] == {DEVICE}


@pytest.mark.parametrize(
    ("task", "records", "modules"),
    [
        ("detector", ["ludb:1"], ["Slope", "GainDrift", "Hum"]),
        ("waves", ["ludb:1"], ["MLP"]),
        ("beats", ["ludb:1", "ptbxl:00001_lr"], ["Slope", "BeatFinder"]),
        ("rhythm", ["cinc2017:A00001,A00004"], ["Slope", "BeatFinder"]),
        ("rr_rhythm", ["svdb:800"], ["IntervalRhythmNet"]),
        ("ecg_check", ["pulse:a103l", "ludb:1"], ["Slope", "BeatFinder"]),
        ("danger", ["challenge2015:a103l", "ptbxl:00001_lr"], ["Slope", "DangerNet"]),
    ],
)
def test_every_recipe_takes_a_step_there(data, ran, tmp_path, task, records, modules):
    changes = {
        "train": records,
        "test": [],
        "folds": 0,
        "steps": 1,
        "trainer.epochs": 1,
        "trainer.batch_size": 2,
    }
    ecgtorch.train(task, tmp_path, data, changes, device=DEVICE, start=task)
    for name in (*modules, "MLP"):
        assert ran[name] == {DEVICE}, name
    before, after = (ecgtorch.load_model(model).network.parameters() for model in (task, tmp_path))
    assert any(not torch.equal(old, new) for old, new in zip(before, after, strict=True))


def test_every_recipe_is_tested_there():
    (mark,) = test_every_recipe_takes_a_step_there.pytestmark
    assert {task for task, _, _ in mark.args[1]} == set(RECIPES)


def test_a_shipped_model_is_scored_there(ran):
    there = ecgtorch.evaluate("beats", "simulated", ["01"], device=DEVICE)
    assert ran["BeatFinder"] == ran["MLP"] == {DEVICE}
    assert there["confusion"] == ecgtorch.evaluate("beats", "simulated", ["01"])["confusion"]
