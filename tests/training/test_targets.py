"""Several labels, values, a table's own split, and the predictions that are written."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn import metrics as reference

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.datasets.targets import Targets
from ecgtorch.training.scoring.tables import scores_as_text

FRONT = {
    "unit": "segment",
    "fs": 100,
    "window_s": 10,
    "features": ["statistics", {"name": "hrv", "features": "gong10"}],
}
MLP = {"name": "mlp", "trainer": {"optimizer": "lbfgs", "iterations": 40, "weight_decay": 0.01}}


def config(source, head, protocol=None, **data):
    protocol = protocol or {"train_share": 0.7}
    return {
        "version": 1,
        "data": {"sources": source, **data},
        "frontend": FRONT,
        "head": head,
        "protocol": protocol,
    }


def without_low(row):
    return row["label"].replace("LOW", "").strip(";")


def rhythm(row):
    return "af" if "AF" in row["label"] else "sinus"


@pytest.mark.parametrize(
    ("texts", "classes", "kind"),
    [
        (["AF", "AF;TWC"], None, "multilabel"),
        (["AF", "AF;TWC"], {"AF": ["AF"], "TWC": ["TWC"]}, "multilabel"),
        (["AF", "AF;TWC"], {"af": ["*AF*"], "other": ["*"]}, "class"),
        ([*map(str, range(20, 90)), "NA"], None, "regression"),
        (["0,5", "1.25", "2", "3.5", "7"], None, "regression"),
        (["427.31", "427.32"], None, "class"),
        (list(map(str, range(12))), None, "class"),
        (["0", "1", "2.0"], None, "class"),
        ([str(164889003 + n) for n in range(20)], None, "class"),
        (list(map(str, range(20, 90))), {"young": ["2*"], "old": ["8*"]}, "class"),
    ],
)
def test_the_target_follows_from_the_labels(texts, classes, kind):
    assert Targets.of(texts, classes=classes).kind == kind


def test_texts_become_targets():
    targets = Targets.of(["AF; TWC", "TWC", ";"])
    y, known = targets.encode(np.array(["TWC;AF", ";", "", "TWC;new"]))
    assert (targets.labels, known.tolist()) == (["AF", "TWC"], [True, True, False, True])
    assert (y[known].tolist(), targets.unknown(["TWC;new"])) == ([[1, 1], [0, 0], [0, 1]], ["new"])


@pytest.mark.parametrize("head", [MLP, {"name": "svm", "C": 10, "class_weight": "balanced"}, "tree"], ids=str)
def test_several_labels(table, tmp_path, head, no_plots):
    source, run = table(label=without_low), tmp_path / "run"
    metrics = ecgtorch.train(config(source, head), run)
    assert (metrics["target"], metrics["labels"]) == ("multilabel", ["AF", "TWC"])
    assert metrics["macro_auc"] > 85
    said = pd.read_csv(run / "predictions.csv", keep_default_na=False)
    truth = np.array([[name in cell.split(";") for name in ("AF", "TWC")] for cell in said["true"]])
    probs = said[["prob_AF", "prob_TWC"]].to_numpy()
    assert metrics["macro_auc"] == pytest.approx(100 * reference.roc_auc_score(truth, probs), abs=0.5)
    assert metrics["macro_f1"] == pytest.approx(
        100 * reference.f1_score(truth, probs >= 0.5, average="macro")
    )
    assert metrics["accuracy"] == pytest.approx(100 * reference.accuracy_score(truth, probs >= 0.5))
    assert ecgtorch.evaluate(run, source)["classes"] == metrics["classes"]
    signal = ecgtorch.read(said["record"][0].partition("/")[2])
    found = ecgtorch.load_model(run)(signal.signal[signal.pick_lead(), None])
    np.testing.assert_allclose(found["predictions"][0].detach(), probs[0], atol=2e-3)
    assert "rhythm_probs" not in found
    with pytest.raises(ECGError, match=r"no output for these annotations: af, sinus.*rename"):
        ecgtorch.evaluate(run, table("other", label=rhythm, patient=lambda row: row["patient"] + 100))


@pytest.mark.parametrize(
    "head", [MLP, {"name": "svm", "kernel": "linear", "grid": {"C": [0.1, 1]}}, "tree"], ids=str
)
def test_ages_are_values(table, tmp_path, head):
    source, run = table(label=lambda row: row["age"]), tmp_path / "run"
    metrics = ecgtorch.train(config(source, head), run)
    said = pd.read_csv(run / "predictions.csv")
    assert metrics["mae"] == pytest.approx(
        reference.mean_absolute_error(said.true_value, said.predicted_value), 1e-4
    )
    assert metrics["r2"] == pytest.approx(reference.r2_score(said.true_value, said.predicted_value), 1e-4)
    assert metrics["mae"] < 0.7 * metrics["values"]["value"]["baseline_mae"]
    assert ecgtorch.evaluate(run, source)["mae"] == pytest.approx(metrics["mae"], 1e-3)
    assert "RMSE" in scores_as_text(metrics, records=True)
    assert {"values.csv", "values.png"} < set(metrics["files"])


def test_columns_in_place_of_the_label(table, tmp_path, no_plots):
    source = table(
        af=lambda r: int("AF" in r["label"]),
        twc=lambda r: "yes" if "TWC" in r["label"] else "no",
        rate=lambda r: 40 + r["age"],
    )
    flags = ecgtorch.train(config(source, "knn", columns=["af", "twc"]), tmp_path / "flags")
    assert (flags["target"], flags["labels"]) == ("multilabel", ["af", "twc"])
    values = ecgtorch.train(
        config(source, {"name": "knn", "k": 3}, columns=["age", "rate"]), tmp_path / "values"
    )
    assert values["values"]["age"]["mae"] == pytest.approx(values["values"]["rate"]["mae"], 1e-4)
    assert ecgtorch.evaluate(tmp_path / "values", source)["mae"] == pytest.approx(values["mae"], 1e-3)
    with pytest.raises(ECGError, match=r"no column 'rat'.*Did you mean 'rate'"):
        ecgtorch.train(config(source, "knn", columns="rat"), tmp_path / "wrong")


@pytest.mark.parametrize(
    "changes", [{"steps": ["lda"]}, {"balance": "smote"}, {"head": "naive_bayes"}], ids=str
)
def test_what_needs_classes_is_refused_for_values(table, tmp_path, changes):
    with pytest.raises(ECGError, match="needs one class for each example"):
        ecgtorch.train(config(table(), "knn", labels_from="age") | changes, tmp_path / "run")


def test_the_column_split_decides(table, tmp_path, no_plots):
    def side(row):
        return "Test" if row["patient"] >= 36 else "val" if row["patient"] >= 28 else "train"

    source, run = table(label=rhythm, split=side, patient=lambda row: row["patient"] or 47), tmp_path / "run"
    metrics = ecgtorch.train(config(source, {"name": "mlp", "trainer": {"epochs": 3}}, {"folds": 4}), run)
    numbers = lambda names: sorted(int(name.rpartition("/r")[2]) for name in names)  # noqa: E731
    assert numbers(pd.read_csv(run / "predictions.csv").record) == list(range(36, 48))
    assert numbers(ecgtorch.load_model(run).training_records) == list(range(1, 36))
    assert any("same patient is tested" in note and "r0" in note for note in metrics["notes"])
    assert pd.read_csv(run / "loss.csv").validation_loss.notna().all()
    assert numbers(ecgtorch.evaluate(run, source)["records"]) == list(range(36, 48))
    assert ecgtorch.train(config(source, "knn", {"folds": 4, "given": False}), run)["count"] == 48
    with pytest.raises(ECGError, match="the split 'tset'"):
        ecgtorch.train(
            config(table(label=rhythm, split=lambda row: side(row).replace("Test", "tset")), "knn"), run
        )
    other = ecgtorch.train(
        config(table(label=rhythm, split=lambda row: "internal", fold=lambda row: "A"), "knn"), run
    )
    assert [note.partition(":")[0] for note in other["notes"]] == [
        f"The column {n} is not used" for n in ("fold", "split")
    ]


def test_the_column_fold_decides(table, tmp_path, no_plots):
    source = table(label=rhythm, fold=lambda row: 1 + row["patient"] % 3)
    ecgtorch.train(config(source, "knn"), tmp_path / "run")
    said = pd.read_csv(tmp_path / "run" / "predictions.csv")
    assert len(said) == 48
    assert said.fold.tolist() == [1 + int(name.rpartition("/r")[2]) % 3 for name in said.record]
    assert ecgtorch.evaluate(tmp_path / "run", source, folds=2)["count"] == 16


def test_flawed_records_are_skipped_and_listed(table, clinic, tmp_path, no_plots, capsys):
    (tmp_path / "bad.hea").write_text("bad 12 500 500000/mV 16 0\n")
    np.save(tmp_path / "tiny.npy", np.zeros(3, np.float32))
    flawed = [clinic[0] | {"path": name, "patient": name} for name in ("bad", "tiny.npy")]
    source = table(rows=[*flawed, *clinic], label=rhythm)
    metrics = ecgtorch.train(config(source, "knn"), tmp_path / "run")
    assert list(metrics["skipped"]) == ["clinic/bad", "clinic/tiny.npy"]
    assert "Skipped clinic/bad: Cannot read" in capsys.readouterr().err
    for model, options in ((tmp_path / "run", {}), ("rhythm", {"rename": {"sinus": "normal"}})):
        scores = ecgtorch.evaluate(model, source, **options)
        assert scores["skipped"].keys() == metrics["skipped"].keys()
        assert scores["count"] > 10
    with pytest.raises(ECGError, match="other 1 record"):
        ecgtorch.train(config(table(rows=flawed, label=rhythm), "knn"), tmp_path / "none")


def test_a_model_is_saved_before_it_is_scored(tmp_path, monkeypatch):
    (tmp_path / "metrics.json").write_text("{}")
    monkeypatch.setattr("ecgtorch.training.fitting.classification.score_predictions", lambda *args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ecgtorch.train("simulated", tmp_path, overrides={"head": "tree"})
    assert ecgtorch.load_model(tmp_path)(torch.zeros(1, 2500))["beat_probs"].shape[-1] == 3
    assert not (tmp_path / "metrics.json").exists()
