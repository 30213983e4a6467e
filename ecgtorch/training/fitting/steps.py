"""Fitting the steps between features and head: scaling, selection and projection."""

import warnings
from collections.abc import Sequence

import numpy as np
import torch
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import RFE
from sklearn.svm import SVC
from torch import nn

from ecgtorch.datasets.targets import matches
from ecgtorch.errors import ECGError
from ecgtorch.features import FeatureTransform
from ecgtorch.heads import Projection, Scale, from_sklearn
from ecgtorch.heads.convert import filled
from ecgtorch.heads.quantiles import Quantiles
from ecgtorch.spelling import suggestion
from ecgtorch.training.config import schema
from ecgtorch.training.data.balance import thinned

_RFE_ITERATIONS, _KNOTS = 200_000, 33


def columns(patterns: Sequence[str], names: Sequence[str]) -> list[int]:
    """The positions of the features that the patterns name."""
    for pattern in patterns:
        if not any(matches(name, [pattern]) for name in names):
            raise ECGError(
                f"A step names {pattern!r}, which is no feature. {suggestion(pattern, names[:60])}"
            )
    return [n for n, name in enumerate(names) if matches(name, patterns)]


def check_steps(steps: Sequence[schema.Step], names: Sequence[str]) -> None:
    """Refuse wrong feature names, as far as the names are known before fitting."""
    for step in steps:
        if isinstance(step, schema.Select):
            names = [names[n] for n in columns(step.features, names)]
        elif isinstance(step, schema.PCA | schema.LDA):
            columns(step.groups if isinstance(step, schema.PCA) else [], names)
            return


def _scale(step: schema.Standardize, x: np.ndarray) -> Scale:
    center, spread = x.mean(0), x.std(0) if step.name == "standardize" else np.ptp(x, axis=0)
    varies = spread > 1e-9 * np.abs(center) + 1e-30
    return filled(Scale(x.shape[1], step.limit), center=center, spread=np.where(varies, spread, 1))


def _quantiles(x: np.ndarray) -> Quantiles:
    """Equal values share their mean rank. The ranks are spread evenly, with a mean of 0 and a variance of 1."""
    layer = Quantiles(x.shape[1], _KNOTS)
    for n, column in enumerate(np.sort(x, 0).T):
        knots = np.quantile(column, np.linspace(0, 1, _KNOTS), method="nearest")
        # Knots that only rounding tells apart would make a step, on either side of which float32 might fall.
        knots = knots[np.diff(knots, prepend=-np.inf) > 1e-4 * np.abs(knots) + 1e-30]
        share = (column.searchsorted(knots) + column.searchsorted(knots, "right")) / (2 * len(column))
        level, spare = (share - 0.5) * 12**0.5, (0, _KNOTS - len(knots))
        layer.lowest[n] = level[0]
        layer.start[n] = torch.from_numpy(np.pad(knots[:-1], spare))
        layer.width[n] = torch.from_numpy(np.pad(np.diff(knots), spare, constant_values=1))
        layer.rise[n] = torch.from_numpy(np.pad(np.diff(level), spare))
    return layer


def _significant(alpha: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """By Welch's t-test, or by analysis of variance for more than two classes. The best always passes."""
    classes = [x[y == label] for label in np.unique(y)]
    with warnings.catch_warnings(action="ignore"):  # a constant column has no p-value, and is dropped
        test = stats.ttest_ind(*classes, equal_var=False) if len(classes) == 2 else stats.f_oneway(*classes)
    p = np.nan_to_num(test.pvalue, nan=1)
    return np.flatnonzero((p < alpha) | (np.arange(len(p)) == p.argmin()))


def _survivors(step: schema.RFE, x: np.ndarray, y: np.ndarray, seed: int) -> np.ndarray:
    if x.shape[1] <= step.keep:
        return np.arange(x.shape[1])
    rows, _ = thinned(y, step.max_examples, seed, evenly=True)
    svc = SVC(kernel="linear", max_iter=_RFE_ITERATIONS)
    ranking = RFE(svc, n_features_to_select=step.keep, step=step.step)
    return np.flatnonzero(ranking.fit(x[rows], y[rows]).support_)


def _principal(step: schema.PCA, x: np.ndarray, names: Sequence[str]) -> Projection:
    """One PCA for each group of features. Features in no group are dropped."""
    blocks = []
    for pattern in step.groups:
        group = columns([pattern], names)
        count = min(step.components, len(group), len(x)) if step.components >= 1 else step.components
        with np.errstate(invalid="ignore"):  # constant features explain no share of anything
            pca = PCA(count, svd_solver="covariance_eigh").fit(x[:, group])
        blocks.append(np.zeros((x.shape[1], pca.n_components_)))
        blocks[-1][group] = pca.components_.T
    weight = np.hstack(blocks)
    return filled(Projection(*weight.shape), center=x.mean(0), weight=weight)


def _discriminant(x: np.ndarray, y: np.ndarray) -> nn.Module:
    if not any(np.ptp(x[y == label], axis=0).any() for label in np.unique(y)):
        raise ECGError("LDA needs features that vary within a class. Add examples, or remove the step.")
    return from_sklearn(LinearDiscriminantAnalysis().fit(x, y))


def fit_steps(
    steps: Sequence[schema.Step], x: np.ndarray, y: np.ndarray, names: Sequence[str], seed: int
) -> list[nn.Module]:
    """Fit each step to the result of the one before. ``x`` is float64 and finite."""
    layers: list[nn.Module] = []
    for step in steps:
        if isinstance(step, schema.Standardize):
            layers.append(_scale(step, x))
        elif isinstance(step, schema.Quantile):
            layers.append(_quantiles(x))
        elif isinstance(step, schema.Transform):
            layers.append(FeatureTransform(step.kind))
        elif isinstance(step, schema.PCA | schema.LDA):
            layers.append(_principal(step, x, names) if isinstance(step, schema.PCA) else _discriminant(x, y))
        else:
            if isinstance(step, schema.Select):
                kept = np.array(columns(step.features, names))
            elif isinstance(step, schema.TTest):
                kept = _significant(step.alpha, x, y)
            else:
                kept = _survivors(step, x, y, seed)
            layers.append(filled(Projection(len(names), len(kept)), weight=np.eye(len(names))[:, kept]))
            names = [names[n] for n in kept]
        x = layers[-1](torch.from_numpy(x)).numpy()
        if isinstance(step, schema.PCA | schema.LDA):
            names = [f"{step.name}_{n + 1}" for n in range(x.shape[1])]
    return layers
