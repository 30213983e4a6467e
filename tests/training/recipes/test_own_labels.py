"""The analyser's stages on a caller's labels, and on databases with flaws."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import ECGError, analyze, evaluate, load_model, simulate, train
from ecgtorch.training.recipes import procedure

pytestmark = pytest.mark.usefixtures("no_plots")
BRIEF = {"test": [], "folds": 0, "steps": 2, "trainer.epochs": 1}


def afib_or_sinus(row):
    return "afib" if "AF" in row["label"] else "sinus"


def test_unknown_labels_are_refused_by_name_until_they_are_renamed(table, clinic, tmp_path):
    source = table(rows=clinic[:8], label=afib_or_sinus)
    for call in (
        lambda: train("rhythm", tmp_path, None, BRIEF | {"train": source}),
        lambda: evaluate("rhythm", source),
    ):
        with pytest.raises(ECGError, match="not 'afib', 'sinus'"):
            call()
    names = {"afib": "af", "sinus": "normal"}
    assert evaluate("rhythm", source, rename=names)["classes"]["af"]["count"] == 4
    train("rhythm", tmp_path, None, BRIEF | {"train": source, "rename": names})
    assert load_model(tmp_path).labels == ("normal", "af", "other", "noisy")


def test_the_shipped_rhythm_model_learns_labels_of_ones_own(table, tmp_path):
    source = table(label=afib_or_sinus, split=lambda row: "test" if row["patient"] >= 32 else "train")
    metrics = train("fine_tune", tmp_path / "run", None, {"train": source, "folds": 0, "steps": 20})
    model = load_model(tmp_path / "run")
    assert (model.labels, metrics["test"]["clinic"]["count"]) == (("afib", "sinus", "noisy"), 16)
    assert metrics["test"]["clinic"]["accuracy"] > 85
    assert len(pd.read_csv(tmp_path / "run" / "predictions.csv")) == 16
    assert evaluate(model, source)["confusion"] == metrics["test"]["clinic"]["confusion"]
    assert set(load_model("rhythm").training_records) < set(model.training_records)

    signal = simulate(60, 250, 100, rhythm="af").signal
    ours, shipped = analyze(signal, 250, model=model), analyze(signal, 250)
    assert (ours.summary["rhythm"], shipped.summary["rhythm"]) == ("afib", "af")
    pd.testing.assert_frame_equal(ours.events, shipped.events)
    assert model(signal[None], fs=250)["rhythm_probs"][0].tolist() == pytest.approx(
        list(ours.summary["rhythm_probs"].values()), abs=1e-3
    )
    assert analyze(np.random.default_rng(0).normal(size=7500), 250, model=model).summary["rhythm"] == "noisy"


def test_fine_tuning_begins_at_the_shipped_weights(tmp_path):
    train(
        "fine_tune",
        tmp_path,
        None,
        BRIEF | {"train": "simulated:00", "trainer.learning_rate": 1e-12, "labels": "shipped"},
    )
    torch.testing.assert_close(load_model(tmp_path).state_dict(), load_model("rhythm").state_dict())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "several labels, as in 'AF;TWC;LOW'"),
        ({"start": "beats"}, "cannot start from a beats"),
        ({"task": "beats", "start": None}, "Only the task rhythm"),
    ],
)
def test_what_cannot_be_fine_tuned_is_refused(table, tmp_path, changes, message):
    with pytest.raises(ECGError, match=message):
        train("fine_tune", tmp_path / "run", None, {"train": table(), **changes})


def test_ages_are_no_rhythms(table, tmp_path):
    with pytest.raises(ECGError, match=r"have values.*own_recordings"):
        train("fine_tune", tmp_path / "run", None, {"train": table(label=lambda row: row["age"])})


def test_a_stage_keeps_its_patients_apart_and_remembers_them(table, clinic, tmp_path):
    people = {"label": afib_or_sinus, "patient": lambda row: row["patient"] % 8}
    first, second, few = (
        table(name, clinic[part], **people)
        for name, part in (("a", slice(8)), ("b", slice(8, 16)), ("c", slice(8, 10)))
    )
    with pytest.raises(ECGError, match="Every patient in train is tested too"):
        train("fine_tune", tmp_path / "one", None, BRIEF | {"train": first, "test": second})
    metrics = train("fine_tune", tmp_path / "one", None, BRIEF | {"train": first, "test": few})
    assert (metrics["patients_in_train_and_test"], "same patient is tested" in metrics["notes"][0]) == (
        [],
        True,
    )
    assert evaluate(tmp_path / "one", second)["count"] == 2
    again = train(
        "fine_tune", tmp_path / "two", None, BRIEF | {"train": second, "folds": 2}, start=tmp_path / "one"
    )
    assert "had seen the patients of 6 scored" in again["notes"][0]


def test_a_stage_is_saved_before_it_is_scored(tmp_path, monkeypatch):
    monkeypatch.setattr(procedure, "predict_scorable", lambda *args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train("rhythm", tmp_path, None, BRIEF | {"train": "simulated:00", "test": "simulated:01"})
    assert load_model(tmp_path).training_records == ("simulated/00",)


def test_the_flaws_of_the_full_databases(data, tmp_path):
    def copy(database, to, *records):
        (tmp_path / to).mkdir(exist_ok=True)
        for file in (file for record in records for file in (data / database).rglob(f"{record}.*")):
            shutil.copyfile(file, tmp_path / to / file.name)

    copy("chapman", "chapman", "JS00001", "JS00002")
    (tmp_path / "chapman" / "JS01052.hea").write_text(
        "JS01052 12 500 500000/mV 16 0 0 0 0 I\n#Dx: 426177001\n"
    )
    changes = BRIEF | {"train": "simulated:00", "test": "chapman"}
    metrics = train("rhythm", tmp_path / "run", tmp_path, changes)
    assert (list(metrics["skipped"]), metrics["test"]["chapman"]["count"]) == (["chapman/JS01052"], 2)

    for database, name, flawed in (("afdb", "04000", "04015"), ("nstdb", "118e06", "bw")):
        copy(database, database, flawed)
        copy("svdb", database, "800")
        header = (tmp_path / database / "800.hea").read_text().replace("800 ", f"{name} ", 1)
        (tmp_path / database / f"{name}.hea").write_text(header)
        for extension in ("atr", "qrs"):
            shutil.copyfile(data / "svdb" / "800.atr", tmp_path / database / f"{name}.{extension}")
        scores = evaluate("detector", database, [flawed, name], tmp_path)
        assert (list(scores["skipped"]), list(scores["records"])) == (
            [f"{database}/{flawed}"],
            [f"{database}/{name}"],
        )
