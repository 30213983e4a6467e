"""The configs that rebuild the shipped models."""

import json

import pytest
from lightning.pytorch import Callback

from ecgtorch import ECGError, analyze, load_model, simulate, train
from ecgtorch.training.data.records import select_records
from ecgtorch.training.recipes.procedure import patient_folds


def test_folds_keep_a_patient_together(data):
    records = select_records(["mitdb"], data)
    for seed in range(10):
        tested = [{record.name for record in test} for _, test in patient_folds(records, 5, seed)]
        assert any({"201", "202"} <= names for names in tested)
        assert (len(tested), sum(map(len, tested))) == (5, len(records))


@pytest.mark.parametrize(
    ("config", "training", "test"),
    [
        ("detector", ["svdb:800", "ludb:1"], ["svdb:801"]),
        ("waves", ["ludb:1", "qtdb:sel803"], ["qtdb:sel811"]),
        ("beats", ["svdb:800", "ludb:1"], ["svdb:801"]),
        ("beats", ["ptbxl:00001_lr", "cinc2017:A00004", "nsrdb:16483", "afdb:04015"], ["svdb:801"]),
        ("rhythm", ["cinc2017:A00001,A00004", "svdb:800"], ["cinc2017:A00002"]),
        ("rr_rhythm", ["afdb:04015", "svdb:800"], ["svdb:801"]),
    ],
)
def test_each_config_trains_a_stage_that_analyze_takes(data, tmp_path, config, training, test):
    changes = {
        "train": training,
        "test": test,
        "steps": 3,
        "trainer.epochs": 1,
        "folds": 2 * (config == "rr_rhythm"),
    }
    metrics = train(config, tmp_path, data, changes)
    assert metrics == json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["test"][test[0].split(":")[0]]["count"] > 0
    assert bool(metrics["cross_validation"]) == (config == "rr_rhythm")
    assert load_model(tmp_path).training_records[0] == training[0].split(",")[0].replace(":", "/")
    signal = simulate(20, 250).signal
    ours, shipped = analyze(signal, 250, model=tmp_path), analyze(signal, 250)
    assert ours.summary["rhythm_probs"] != shipped.summary["rhythm_probs"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"test": ["mitdb:101"]}, "both train and test"), ({"bias": {"X": 1}}, "'X'"), ({"stepz": 1}, "steps")],
)
def test_bad_config_is_refused(data, tmp_path, changes, message):
    with pytest.raises(ECGError, match=message):
        train("beats", tmp_path, data, changes)


def test_the_ecg_check_trains_on_channels_by_their_names(data, tmp_path):
    changes = {
        "train": ["pulse:a103l,a152s", "challenge2015:a103l,a152s,a172s", "svdb:800,801"],
        "test": ["pulse:a123l", "challenge2015:a123l"],
    }
    scores = train("ecg_check", tmp_path, data, changes | {"steps": 60, "trainer.epochs": 1, "folds": 0})[
        "test"
    ]
    assert (
        scores["pulse"]["classes"]["not_ecg"]["se"] == scores["challenge2015"]["classes"]["ecg"]["se"] == 100
    )


@pytest.mark.parametrize(("then", "resumes"), [("svdb:800", True), ("svdb:801", False)])
def test_an_interrupted_stage_is_resumed_only_on_the_same_records(data, tmp_path, then, resumes):
    epochs = []

    class Interrupter(Callback):
        def on_train_epoch_start(self, trainer, module):
            epochs.append(trainer.current_epoch)
            if epochs == [0, 1]:
                raise KeyboardInterrupt

    def run(records):
        changes = {"train": [records], "test": [], "folds": 0, "steps": 2, "trainer.epochs": 2}
        train("rr_rhythm", tmp_path, data, changes, trainer={"callbacks": [Interrupter()]})

    with pytest.raises(KeyboardInterrupt):
        run("svdb:800")
    run(then)
    assert epochs[2:] == ([1] if resumes else [0, 1])
