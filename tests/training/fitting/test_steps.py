import numpy as np
import pytest
import torch
from pydantic import TypeAdapter
from scipy.stats import rankdata
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import ecgtorch
from ecgtorch import features, signal
from ecgtorch.training import FrontEndTransformer
from ecgtorch.training.config.schema import Step
from ecgtorch.training.fitting.steps import fit_steps

Y = np.arange(200) % 2
X = np.random.default_rng(1).normal(size=(200, 6)) + np.outer(Y, [0, 2, 0, 0, 3, 0])
X[:, 5] = 7


def after(step):
    (layer,) = fit_steps(
        [TypeAdapter(Step).validate_python(step)], X, Y, ["a1", "a2", "a3", "b1", "b2", "c"], 0
    )
    return layer(torch.from_numpy(X)).numpy()


def test_range_scaling_follows_gong():
    np.testing.assert_allclose(after("range")[:, :5], ((X - X.mean(0))[:, :5] / np.ptp(X, axis=0)[:5]))
    assert not after("range")[:, 5].any()


def test_quantile_scaling_gives_ranks_also_where_values_are_tied():
    x = np.column_stack([np.exp(X[:, 0]), X[:, 1].round(), X[:, 5]])
    (layer,) = fit_steps([TypeAdapter(Step).validate_python("quantile")], x, Y, list("abc"), 0)
    shares = layer(torch.from_numpy(x)).numpy() / 12**0.5 + 0.5
    np.testing.assert_allclose(shares, (rankdata(x, axis=0) - 0.5) / len(x), atol=0.03)
    assert layer(torch.full((3,), 1e15)).tolist() == pytest.approx(layer(torch.tensor(x.max(0))).tolist())


def test_selection_finds_the_informative_features():
    for step in ({"name": "ttest", "alpha": 0.001}, {"name": "svm_rfe", "keep": 2}):
        np.testing.assert_array_equal(after(step), X[:, [1, 4]])


def test_each_group_gets_its_own_pca():
    expected = np.hstack([PCA(2).fit_transform(X[:, :3]), PCA(2).fit_transform(X[:, 3:5])])
    np.testing.assert_allclose(
        after({"name": "pca", "components": 2, "groups": ["a*", "b*"]}), expected, atol=1e-9
    )


def test_a_front_end_works_in_a_scikit_learn_pipeline():
    x = np.stack([ecgtorch.simulate(4, 100, noise=0.5 * (n % 2), seed=n).signal for n in range(20)])
    front = torch.nn.Sequential(
        signal.Butterworth(100, 0.5, 30), features.SegmentStatistics(100, ["kurtosis"])
    )
    model = make_pipeline(FrontEndTransformer(front, batch_size=3), SVC()).fit(x[:10], Y[:10])
    assert model.score(x[10:], Y[10:20]) == 1
    assert model[:1].get_feature_names_out().tolist() == ["kurtosis"]
    beats = FrontEndTransformer(features.BeatWindows(100, 0.1, 0.2), peak=50).fit_transform(x)
    np.testing.assert_array_equal(beats, x[:, 40:70])
