"""No patient, and nothing fitted, crosses a patient-wise split."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ecgtorch import ECGError
from ecgtorch.datasets import Database
from ecgtorch.datasets.targets import Targets
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.training.config.schema import Classification, SourceConfig
from ecgtorch.training.data.balance import balanced, thinned
from ecgtorch.training.data.examples import Examples
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.splits import apply_protocol
from ecgtorch.training.fitting import heads
from ecgtorch.training.fitting.classification import FittedClassifier, Parts, classify
from ecgtorch.training.fitting.context import FitContext

PARTS = Parts(FrontEnd("beat", 360, [{"name": "ar"}]))


class Pairs(Database):
    """Two records for each patient."""

    def patient(self, record):
        return str(int(record) // 2)


def examples(roles=("split",) * 24):
    """The class is a coin toss for each patient, and the features only say who the patient is."""
    rng, record = np.random.default_rng(0), np.repeat(np.arange(len(roles)), 15)
    x = rng.normal(size=(len(roles), 8))[record // 2] + 0.05 * rng.normal(size=(len(record), 8))
    x[rng.random(x.shape) < 0.02] = np.nan
    database = Pairs("pairs", {})
    records = [
        AnnotatedRecord(database, str(n), SourceConfig(database="pairs", role=role))
        for n, role in enumerate(roles)
    ]
    y = (record // 2 % 3 == 0).astype(int)
    return Examples(
        x.astype(np.float32),
        y,
        record,
        record,
        records,
        Targets.of("ab"),
        list("pqrstuvw"),
        np.zeros((len(y), 2)),
    )


def config(**keys):
    frontend = {"unit": "beat", "fs": 360, "features": "ar"}
    return Classification(**{"data": {"sources": "pairs"}, "frontend": frontend, "head": "knn", **keys})


@pytest.mark.parametrize("protocol", [{}, {"folds": 3, "repeats": 2}, {"train_share": 0.3, "repeats": 3}])
@pytest.mark.parametrize("roles", [["split"] * 24, ["split", "train"] * 12])
def test_no_patient_is_on_both_sides(protocol, roles):
    table = examples(roles)
    splits, role = apply_protocol(table, config(protocol=protocol)).splits, np.array(roles)[table.record]
    for train, test in splits:
        assert not set(table.record[train] // 2) & set(table.record[test] // 2)
        assert set(table.y[train]) == {0, 1}
        assert set(role[test]) == {"split"}
    if "train_share" not in protocol:
        tested = np.bincount(np.concatenate([split.test for split in splits]), minlength=len(table.y))
        assert set(tested[role == "split"]) == {protocol.get("repeats", 1)}


def test_a_given_test_set_takes_its_patients_out_of_training():
    table = examples(["train"] * 17 + ["test"] * 7)
    ((train, _),) = apply_protocol(table, config()).splits
    assert set(table.record[train]) == set(range(16))
    ((train, _),) = apply_protocol(table, config(protocol={"split": "leaky_records"})).splits
    assert set(table.record[train]) == set(range(17))


def test_only_a_protocol_named_leaky_can_recognize_patients():
    scores = {}
    for split in ("patients", "leaky_examples"):
        settings = config(protocol={"split": split})
        scores[split], _ = classify(settings, apply_protocol(examples(), settings), PARTS)
    assert scores["patients"]["mean_se"] < 75 < 95 < scores["leaky_examples"]["mean_se"]
    assert "both sides" in scores["leaky_examples"]["notes"][0]


@pytest.mark.parametrize(
    "keys",
    [
        {
            "steps": ["range", "ttest", "pca"],
            "balance": "smote",
            "head": {"name": "svm", "grid": {"C": [1, 9]}},
        },
        {
            "steps": ["standardize", {"name": "svm_rfe", "keep": 3}, "lda"],
            "balance": "undersample",
            "head": "tree",
        },
        {"balance": "duplicate", "head": {"name": "mlp", "trainer": {"epochs": 3, "patience": 1}}},
        {"head": "naive_bayes"},
    ],
    ids=["svm", "tree", "mlp", "bayes"],
)
def test_nothing_fitted_depends_on_the_test_set(keys):
    table, settings = examples(), config(**keys)
    trial = apply_protocol(table, settings)
    train, test = trial.splits[0]

    def fitted(spoilt):
        x, y = table.x.copy(), table.y.copy()
        x[spoilt], y[spoilt] = 1e3, 1 - y[spoilt]
        other = replace(trial, examples=replace(table, x=x, y=y))
        state = FittedClassifier(settings, other, train, 0, PARTS).classifier.state_dict()
        return torch.cat([value.flatten().double() for value in state.values()])

    clean = fitted([])
    assert torch.equal(fitted(test), clean)
    assert not torch.equal(fitted(train[:10]), clean)


def test_inner_splits_keep_patients_whole_and_come_before_balancing(monkeypatch):
    sides = []
    part = heads.TrainingSet.part
    monkeypatch.setattr(
        heads.TrainingSet, "part", lambda s, rows: sides.append(s.groups[rows]) or part(s, rows)
    )
    settings = config(balance="duplicate", head={"name": "svm", "grid": {"C": [1, 9]}})
    trial = apply_protocol(examples(), settings)
    FittedClassifier(
        settings, trial, trial.splits[0].train, 0, replace(PARTS, context=FitContext(is_saved=False))
    )
    assert len(sides) == 6
    for train, test in zip(sides[::2], sides[1::2], strict=True):
        assert not set(train) & set(test)
        assert len(train) + len(test) == len(trial.splits[0].train)


def test_too_few_patients_are_refused():
    with pytest.raises(ECGError, match="2 patient"):
        apply_protocol(examples(["split"] * 4), config())


@pytest.mark.parametrize(
    ("method", "size", "new"), [("undersample", 4, 0), ("duplicate", 20, 0), ("smote", 20, 16)]
)
def test_balancing(method, size, new):
    x, y, rows = balanced(method, np.arange(24.0)[:, None], np.repeat([0, 1], [20, 4]), 0)
    assert np.bincount(y[rows]).tolist() == [size, size]
    assert len(x) == 24 + new
    assert x[rows][y[rows] == 1].min() >= 20


def test_thinning_keeps_small_classes_and_each_class_total():
    y = np.repeat([0, 1, 2], [900, 200, 20])
    rows, factor = thinned(y, 300, 0, evenly=True)
    assert np.bincount(y[rows]).tolist() == [140, 140, 20]
    assert np.bincount(y[rows], factor).tolist() == pytest.approx([900, 200, 20])
