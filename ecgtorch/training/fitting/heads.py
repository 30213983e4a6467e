"""Fitting the heads that scikit-learn trains, to features that are scaled and selected."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_kernels
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from torch import nn

from ecgtorch.heads import SVM, from_sklearn
from ecgtorch.heads.convert import filled, from_svr, from_tree
from ecgtorch.heads.neighbours import KernelNaiveBayes, NearestNeighbours
from ecgtorch.models.pipeline.layers import Separate
from ecgtorch.training.config import schema
from ecgtorch.training.data.splits import cross_folds
from ecgtorch.training.fitting.training_set import TrainingSet
from ecgtorch.training.scoring.metrics import summarize_cases

_KERNELS: dict[str, dict[str, Any]] = {
    "rbf": {"kernel": "rbf"},
    "linear": {"kernel": "linear"},
    "quadratic": {"kernel": "poly", "degree": 2, "coef0": 1.0},
}
_MOST_SHARED = 4000  # examples whose whole kernel a search keeps in memory
_TILE_VALUES = 1 << 21  # of the kernel between those and the examples that are scored


def _solved(head: schema.SVMHead, data: TrainingSet, drawn: Sequence[np.ndarray], **kernel: Any) -> Any:
    x, y, weight = drawn
    svc = (SVR if data.target == "regression" else SVC)(C=head.C, max_iter=head.max_iterations, **kernel)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        svc.fit(x, y.ravel(), sample_weight=weight)
    if svc.fit_status_:
        data.notes.append(f"An SVM stopped unconverged at max_iterations ({head.max_iterations:,}).")
    return svc


def _one_svm(head: schema.SVMHead, data: TrainingSet) -> SVM:
    svc = _solved(head, data, data.drawn(head), gamma=head.gamma, **_KERNELS[head.kernel])
    return from_svr(svc) if data.target == "regression" else from_sklearn(svc)  # type: ignore[return-value]


def _answers(heads: Sequence[schema.SVMHead], train: TrainingSet, test: np.ndarray) -> np.ndarray:
    """The classes or values ``(heads, examples)`` from SVMs that differ only in C, and so share their kernel."""
    head, (x, y, weight) = heads[0], train.drawn(heads[0])
    if len(x) > _MOST_SHARED:
        svms, rows = (_one_svm(one, train) for one in heads), torch.from_numpy(test)
        if train.target == "regression":
            return np.stack([svm.decisions(rows)[:, 0] for svm in svms])
        return np.unique(y)[np.stack([svm(rows).argmax(1) for svm in svms])]
    options = dict(_KERNELS[head.kernel])
    gamma = 1 / (x.shape[1] * x.var() or 1) if head.gamma == "scale" else head.gamma
    kernel = partial(
        pairwise_kernels, Y=x, metric=options.pop("kernel"), filter_params=True, gamma=gamma, **options
    )
    with config_context(assume_finite=True, skip_parameter_validation=True):
        gram = kernel(x)
        svcs = [_solved(one, train, (gram, y, weight), kernel="precomputed") for one in heads]
        tiles = map(kernel, np.array_split(test, len(test) * len(x) // _TILE_VALUES + 1))
        return np.hstack([np.stack([svc.predict(tile) for svc in svcs]) for tile in tiles])


def _searched(head: schema.SVMHead, grid: schema.Grid, data: TrainingSet) -> schema.SVMHead:
    """The head with the C and gamma that score best in cross-validation inside the training set."""
    folds = cross_folds(data.strata, data.groups, grid.folds, np.random.default_rng(data.seed))
    parts = [(data.part(train), data.part(test)) for train, test in folds if np.ptp(data.y[train])]
    trial = head.model_copy(update={"max_examples": grid.max_examples or head.max_examples})
    costs, scores = grid.C or [head.C], {}
    gammas: list[float | str] = [*grid.gamma] or [head.gamma]
    for gamma in gammas if parts else ():
        heads = [trial.model_copy(update={"C": c, "gamma": gamma}) for c in costs]
        truth = np.concatenate([test.y.ravel() for _, test in parts])
        answers = np.hstack([_answers(heads, train, test.x) for train, test in parts])
        for c, found in zip(costs, answers, strict=True):
            if data.target == "regression":
                scores[c, gamma] = -np.square(found - truth).sum()
            else:
                scores[c, gamma] = summarize_cases(truth, found, data.labels)[grid.metric] or 0
    c, gamma = max(product(costs, gammas), key=lambda setting: scores.get(setting, 0))
    return head.model_copy(update={"C": c, "gamma": gamma})


def _svm(head: schema.SVMHead, data: TrainingSet, calibrate: bool) -> SVM:
    head = _searched(head, head.grid, data) if head.grid else head
    svm = _one_svm(head, data)
    if not calibrate:
        return svm
    subject = f" for {data.labels[-1]}" if data.labels[0] == "" or data.target == "regression" else ""
    if head.grid:
        data.notes.append(f"The grid search chose C={head.C:g} and gamma={head.gamma}{subject}.")
    if data.target == "regression":
        return svm
    split = data.held_out(0.25) if len(np.unique(data.groups)) > 1 else None
    if split is None or not len(split.test) or len(np.unique(data.y[split.train])) < len(data.labels):
        data.notes.append(
            f"The SVM's probabilities{subject} are not calibrated: too few patients have every class."
        )
        return svm
    twin = _one_svm(head, data.part(split.train))
    twin.calibrate(torch.from_numpy(data.x[split.test]), torch.from_numpy(data.y[split.test]))
    svm.slope.copy_(twin.slope)
    return svm


def _regressor(head: schema.Head, data: TrainingSet, tells: bool) -> nn.Module:
    if isinstance(head, schema.SVMHead):
        return Separate([_svm(head, data.of_label(n), tells) for n in range(len(data.labels))], values=True)
    x, y, _ = data.drawn(head)
    if isinstance(head, schema.KNNHead):
        return filled(
            NearestNeighbours(x.shape[1], len(y), y.shape[1], min(head.k, len(y))), points=x, membership=y
        )
    assert isinstance(head, schema.TreeHead)
    return from_tree(
        DecisionTreeRegressor(max_leaf_nodes=head.max_splits + 1, random_state=data.seed).fit(x, y)
    )


def fit_head(head: schema.Head, data: TrainingSet, calibrate: bool) -> nn.Module:
    """Fit a head. ``calibrate`` spends a second fit on an SVM's probabilities."""
    if data.target == "multilabel":
        return Separate([fit_head(head, data.of_label(n), calibrate) for n in range(len(data.labels))])
    if data.target == "regression":
        return _regressor(head, data, calibrate)
    if isinstance(head, schema.SVMHead):
        return _svm(head, data, calibrate)
    x, y, weight = data.drawn(head)
    if isinstance(head, schema.KNNHead):
        return from_sklearn(KNeighborsClassifier(min(head.k, len(y)), algorithm="brute").fit(x, y))
    if isinstance(head, schema.TreeHead):
        tree = DecisionTreeClassifier(max_leaf_nodes=head.max_splits + 1, random_state=data.seed)
        return from_sklearn(tree.fit(x, y, sample_weight=weight))
    return KernelNaiveBayes.fitted(torch.from_numpy(x), torch.from_numpy(y))
