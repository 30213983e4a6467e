"""Fitted scikit-learn estimators as torch modules."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import nn

from ecgtorch.errors import ECGError
from ecgtorch.heads.affine import Projection, Scale
from ecgtorch.heads.neighbours import NearestNeighbours
from ecgtorch.heads.svm import SVM
from ecgtorch.heads.tree import Tree

Module = TypeVar("Module", bound=nn.Module)


def filled(module: Module, **buffers: Any) -> Module:
    """``module`` with arrays copied into its buffers."""
    for name, values in buffers.items():
        getattr(module, name).copy_(torch.from_numpy(np.array(values, order="C")))
    return module


def _standard_scaler(scaler: Any) -> Scale:
    center, spread = scaler.mean_ if scaler.with_mean else 0.0, scaler.scale_ if scaler.with_std else 1.0
    return filled(Scale(scaler.n_features_in_), center=center, spread=spread)


def _min_max_scaler(scaler: Any) -> Scale:
    if scaler.clip:
        raise ECGError("A MinMaxScaler with clip=True cannot be converted. Fit it without clipping.")
    return filled(Scale(scaler.n_features_in_), center=-scaler.min_ / scaler.scale_, spread=1 / scaler.scale_)


def _pca(pca: Any) -> Projection:
    weight = pca.components_.T
    if pca.whiten:
        weight = weight / np.maximum(np.sqrt(pca.explained_variance_), np.finfo(weight.dtype).eps)
    return filled(Projection(*weight.shape), center=pca.mean_, weight=weight)


def _lda(lda: Any) -> Projection:
    if lda.solver == "lsqr":
        raise ECGError("An LDA with solver='lsqr' has no projection. Fit it with 'svd' or 'eigen'.")
    weight = lda.scalings_[:, : lda.n_components or len(lda.classes_) - 1]
    return filled(Projection(*weight.shape), center=lda.xbar_ if lda.solver == "svd" else 0.0, weight=weight)


def _svc(svc: Any) -> SVM:
    classes, support = len(svc.classes_), svc.support_vectors_
    if svc.break_ties or not isinstance(support, np.ndarray):
        raise ECGError("An SVC with break_ties=True or sparse input cannot be converted. Fit it without.")
    linear = svc.kernel == "linear"
    vectors = classes * (classes - 1) // 2 if linear else len(support)
    head = SVM(svc.n_features_in_, vectors, classes, svc.kernel, svc._gamma, svc.coef0, svc.degree)
    owner = np.repeat(np.arange(classes), svc.n_support_)
    weight = np.zeros((len(support), len(head.pairs)))
    for pair, (first, second) in enumerate(head.pairs):
        weight[owner == first, pair] = svc.dual_coef_[second - 1, owner == first]
        weight[owner == second, pair] = svc.dual_coef_[first, owner == second]
    sign = -1 if classes == 2 else 1  # scikit-learn turns the sign of a two-class decision round
    return _with_kernel(head, svc, sign * weight, sign * svc.intercept_)


def from_svr(svr: Any) -> SVM:
    """A fitted ``SVR`` as an SVM whose one decision is the predicted value."""
    vectors = 1 if svr.kernel == "linear" else len(svr.support_vectors_)
    head = SVM(svr.n_features_in_, vectors, 2, svr.kernel, svr._gamma, svr.coef0, svr.degree)
    return _with_kernel(head, svr, svr.dual_coef_.T, svr.intercept_)


def _with_kernel(head: SVM, svc: Any, weight: np.ndarray, bias: np.ndarray) -> SVM:
    support = svc.support_vectors_
    if svc.kernel == "linear":
        return filled(head, support=weight.T @ support, weight=np.eye(len(bias)), bias=bias)
    if svc.kernel == "poly":
        return filled(head, support=support, weight=weight, bias=bias)
    center = support.mean(0)
    return filled(head, center=center, support=support - center, weight=weight, bias=bias + weight.sum(0))


def _neighbours(knn: Any) -> NearestNeighbours:
    if knn.weights != "uniform" or knn.effective_metric_ != "euclidean":
        raise ECGError(
            "Only a KNeighborsClassifier with uniform weights and Euclidean distance is converted."
        )
    head = NearestNeighbours(knn.n_features_in_, knn.n_samples_fit_, len(knn.classes_), knn.n_neighbors)
    return filled(head, points=knn._fit_X, membership=np.eye(len(knn.classes_))[knn._y])


def from_tree(estimator: Any) -> Tree:
    """A fitted decision tree, whose leaves hold the shares of classes or the values of a regression."""
    tree = estimator.tree_
    leaves = tree.value.reshape(tree.node_count, -1)
    branches = np.stack([tree.children_left, tree.children_right], 1)
    nearest = tree.threshold.astype(np.float32)
    return filled(
        Tree(int(tree.node_count), int(tree.max_depth), leaves.shape[1]),
        feature=np.maximum(tree.feature, 0),
        threshold=np.where(nearest > tree.threshold, np.nextafter(nearest, np.float32("-inf")), nearest),
        branches=np.where(branches < 0, np.arange(tree.node_count)[:, None], branches).ravel(),
        shares=leaves,
    )


_CONVERTERS: dict[str, Callable[[Any], nn.Module]] = {
    "StandardScaler": _standard_scaler,
    "MinMaxScaler": _min_max_scaler,
    "PCA": _pca,
    "LinearDiscriminantAnalysis": _lda,
    "SVC": _svc,
    "KNeighborsClassifier": _neighbours,
    "DecisionTreeClassifier": from_tree,
    "Pipeline": lambda steps: nn.Sequential(*(from_sklearn(step) for _, step in steps.steps)),
    "GridSearchCV": lambda search: from_sklearn(search.best_estimator_),
}


def from_sklearn(estimator: Any) -> nn.Module:
    """A fitted scikit-learn estimator as a module on ``(..., features)`` that exports like any other.

    ``StandardScaler``, ``MinMaxScaler``, ``PCA`` and ``LinearDiscriminantAnalysis`` give the result of their
    ``transform``. ``SVC``, ``KNeighborsClassifier`` and ``DecisionTreeClassifier`` give probabilities in the
    order of ``classes_``, whose largest is their ``predict``. A ``Pipeline`` or ``GridSearchCV`` of these
    works too.

    Raises:
        ECGError: The estimator is of another kind, or is not fitted.

    >>> from sklearn.preprocessing import MinMaxScaler
    >>> from_sklearn(MinMaxScaler().fit([[2], [6]]))(torch.tensor([[2.0], [3], [6]])).tolist()
    [[0.0], [0.25], [1.0]]
    """
    name = type(estimator).__name__
    if name not in _CONVERTERS:
        raise ECGError(f"A {name} cannot become a torch module. These can: {', '.join(_CONVERTERS)}.")
    if name != "Pipeline" and not hasattr(estimator, "n_features_in_"):
        raise ECGError(f"This {name} is not fitted. Call its fit method first.")
    return _CONVERTERS[name](estimator)
