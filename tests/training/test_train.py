import csv
import json

import numpy as np
import pytest
import torch
from typer.testing import CliRunner

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.cli import app
from ecgtorch.datasets import open_database
from ecgtorch.datasets.simulated import Simulated
from ecgtorch.detect import Peaks
from ecgtorch.training import study

FEW = {"data.sources": {"database": "simulated", "records": [f"0{n}" for n in range(1, 9)]}}


def command(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


def test_train_and_evaluate_from_the_command_line(tmp_path):
    run = tmp_path / "run"
    assert "specificity" in command("train", "simulated", "--out", run, "head.trainer.epochs=6")
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["macro_f1"] > 90
    assert metrics["config"]["head"]["trainer"]["epochs"] == 6
    assert {path.name for path in run.iterdir()} == {
        *("model", "metrics.json", "classes.csv", "confusion.csv", "records.csv"),
        *("confusion.png", "records.png", "roc.png", "predictions.csv", "loss.csv", "loss.png", "logs"),
    }

    # By default evaluate takes the patients that training left out, so it must find training's scores.
    again = json.loads(command("evaluate", run, "simulated", "--peaks", "reference", "--json"))
    assert (again["confusion"], list(again["records"])) == (metrics["confusion"], list(metrics["records"]))
    model, name = ecgtorch.load_model(run), next(iter(metrics["records"]))
    database, record = open_database("simulated"), name.partition("/")[2]
    index = torch.from_numpy(database.beats(record).sample)[None]
    predicted = model.at_rate(250)(database.read(record).signal, Peaks(index, index > 0)).argmax(-1)
    assert (
        predicted[0].bincount(minlength=3).tolist()
        == np.sum(metrics["records"][name]["confusion"], 0).tolist()
    )

    seen = model.training_records[0].partition("/")[2]
    assert "was trained on" in command(
        "evaluate", run, "simulated", seen, "--per-record", "--out", tmp_path / "e"
    )
    assert (tmp_path / "e" / "roc.png").is_file()
    with pytest.raises(ECGError, match="would be lost"):
        ecgtorch.evaluate(run, "simulated", out=run)


def test_missed_and_extra_beats_are_errors(tmp_path, monkeypatch, no_plots):
    ecgtorch.train("simulated", tmp_path, overrides={**FEW, "head": "tree"})
    true_beats = Simulated.beats

    def moved(database, record):
        beats = true_beats(database, record)
        beats.sample[[10, 20, 30]] += 100
        return beats

    monkeypatch.setattr(Simulated, "beats", moved)
    scores = ecgtorch.evaluate(tmp_path, "simulated", ["00"])
    confusion = np.array(scores["confusion"])
    assert (scores["labels"][-1], confusion[0, -1], confusion[-1].sum()) == ("none", 3, 3)


def test_own_recordings_with_awkward_labels(tmp_path):
    rows = [["path", "label", "patient", "fs"]]
    for n in range(12):
        fs, rhythm = [130, 512.5, 250][n % 3], ["normal", "af"][n % 2]
        x = ecgtorch.simulate(31 if n else 3, fs, rhythm=rhythm, seed=n).signal.numpy()
        x[1000:1100] = np.nan
        np.save(tmp_path / f"{n}.npy", x)
        rows.append([f"{n}.npy", ["=1+1", r"$\oops$"][n % 2], n, fs])
    with (tmp_path / "mine.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    metrics = ecgtorch.train("own_recordings", tmp_path / "run", tmp_path, ["data.sources=mine.csv"])
    assert (metrics["count"], len(metrics["records"])) == (22, 11)
    assert metrics["accuracy"] > 85
    assert any("mine/0.npy" in note for note in metrics["notes"])
    assert "\n'=1+1," in (tmp_path / "run" / "classes.csv").read_text()
    (tmp_path / "renamed.csv").write_bytes((tmp_path / "mine.csv").read_bytes())
    assert (
        "was trained on"
        in ecgtorch.evaluate(tmp_path / "run", "renamed.csv", ["1.npy"], tmp_path)["notes"][0]
    )


def test_features_are_computed_once_and_a_damaged_cache_is_harmless(tmp_path, monkeypatch, no_plots):
    reads, read = [], Simulated.read
    monkeypatch.setattr(Simulated, "read", lambda database, record: reads.append(1) or read(database, record))

    def train(**more):
        reads.clear()
        return ecgtorch.train("simulated", tmp_path, overrides={**FEW, "head": "knn", **more})["confusion"]

    first = train()
    assert (train(), len(reads)) == (first, 0)
    for file in (tmp_path / "cache").rglob("*.npy"):
        file.write_bytes(file.read_bytes()[:200])
    assert (train(), len(reads)) == (first, 8)
    train(**{"frontend.filters.0.high": 20})
    assert len(reads) == 8


def test_an_interrupted_sweep_goes_on_where_it_stopped(tmp_path, monkeypatch, no_plots):
    heads, classify = [], study.classify

    def interrupted(config, *rest):
        heads.append(config.head.name)
        if len(heads) == 2:
            raise KeyboardInterrupt
        return classify(config, *rest)

    monkeypatch.setattr(study, "classify", interrupted)
    run, changes = tmp_path / "run", {**FEW, "sweep.head": ["knn", "tree", "naive_bayes"]}
    with pytest.raises(KeyboardInterrupt):
        ecgtorch.train("simulated", run, overrides=changes)
    assert [path.name for path in run.iterdir()] == ["unfinished"]
    metrics = ecgtorch.train("simulated", run, overrides=changes)
    assert heads == ["tree", "naive_bayes", "naive_bayes", "knn"]
    assert [row[0] for row in metrics["tables"][0]["rows"]] == ["knn", "tree", "naive_bayes"]
    assert (run / "results.csv").exists()
    assert not (run / "unfinished").exists()
    ecgtorch.train("simulated", run, overrides={**FEW, "head": "tree"})
    assert not (run / "results.csv").exists()


def test_end_to_end_training_moves_the_filter_and_saves_it(tmp_path, no_plots):
    changes = {"head.end_to_end": True, "frontend.filters.0.learnable": True, "head.trainer.batch_size": 4}
    metrics = ecgtorch.train("simulated", tmp_path, overrides={**FEW, **changes, "head.trainer.epochs": 4})
    assert metrics["classes"]["V"]["f1"] > 90
    assert ecgtorch.load_model(tmp_path).front.filters[0].tuning.abs().min() > 0
    records = [name.partition("/")[2] for name in metrics["records"]]
    assert (
        ecgtorch.evaluate(tmp_path, "simulated", records, peaks="reference")["confusion"]
        == metrics["confusion"]
    )


def test_a_folder_that_cannot_be_written_is_refused_first(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ECGError, match="Cannot write"):
        ecgtorch.train("simulated", tmp_path / "file" / "run")
