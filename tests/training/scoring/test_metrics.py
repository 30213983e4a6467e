import numpy as np
import pytest
from sklearn import metrics as reference

from ecgtorch.training.scoring.metrics import class_scores, roc_curve, score_predictions


def test_scores_equal_scikit_learns():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=500)
    p = (rng.random((500, 3)) + 0.3 * np.eye(3)[truth]).round(1)
    scores = score_predictions(list("abc"), truth, p, np.array(["x", "y"])[np.arange(500) % 2])
    ppv, se, f1, _ = reference.precision_recall_fscore_support(truth, p.argmax(1))
    for n, label in enumerate("abc"):
        specificity = reference.recall_score(truth != n, p.argmax(1) != n)
        got = [scores["classes"][label][key] for key in ("se", "ppv", "f1", "specificity")]
        assert got == pytest.approx(100 * np.array([se[n], ppv[n], f1[n], specificity]))
        assert scores["roc"][label]["auc"] == pytest.approx(
            100 * reference.roc_auc_score(truth == n, p[:, n])
        )
    assert scores["macro_f1"] == pytest.approx(100 * f1.mean())
    assert scores["records"]["y"]["accuracy"] == pytest.approx(100 * np.mean((truth == p.argmax(1))[1::2]))


def test_missed_and_extra_beats_count_against_their_class():
    scores = class_scores([[8, 0, 2], [0, 0, 0], [8, 0, 0]], ["N", "V", "none"])
    assert list(scores) == ["N", "V"]
    assert (scores["N"]["se"], scores["N"]["ppv"], scores["V"]["f1"]) == (80, 50, None)
    assert roc_curve(np.zeros(3, bool), np.arange(3.0)) is None


def test_a_perfect_area_is_not_rounded_above_100():
    assert roc_curve(np.arange(17) >= 11, np.arange(17.0))["auc"] == 100
