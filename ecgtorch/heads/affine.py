"""Fitted scaling and projection of features."""

import torch
from torch import Tensor, nn

from ecgtorch.core.runtime import full_precision
from ecgtorch.core.settings import shows_settings
from ecgtorch.heads._rows import as_features


@shows_settings
class Scale(nn.Module):
    """``(x - center) / spread`` on ``(..., features)``. :func:`from_sklearn` makes one from a fitted scaler.

    Args:
        features: Number of features.
        limit: Clip the result to this magnitude, so that one wild value cannot decide alone.

    >>> from sklearn.preprocessing import StandardScaler
    >>> scale = ecgtorch.heads.from_sklearn(StandardScaler().fit([[600, 1], [1000, 3]]))
    >>> scale, scale(torch.tensor([1200.0, 1]))
    (Scale(features=2), tensor([ 2., -1.]))
    """

    def __init__(self, features: int, limit: float | None = None) -> None:
        super().__init__()
        self.spec, self.limit = {"features": features, "limit": limit}, limit
        self.center = nn.Buffer(torch.zeros(features, dtype=torch.float64))
        self.spread = nn.Buffer(torch.ones(features, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        x = as_features(x, self.center.shape[0])
        y = (x - self.center.to(x.dtype)) / self.spread.to(x.dtype)
        return y if self.limit is None else y.clamp(-self.limit, self.limit)


@shows_settings
class Projection(nn.Module):
    """``(x - center) @ weight`` from ``(..., inputs)`` to ``(..., outputs)``: PCA, LDA or a selection.

    :func:`from_sklearn` makes one from a fitted estimator.

    >>> from sklearn.decomposition import PCA
    >>> project = ecgtorch.heads.from_sklearn(PCA(1).fit([[-3, -4], [3, 4]]))
    >>> project, project(torch.tensor([6.0, 8])).round()
    (Projection(inputs=2, outputs=1), tensor([10.]))
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.spec = {"inputs": inputs, "outputs": outputs}
        self.center = nn.Buffer(torch.zeros(inputs, dtype=torch.float64))
        self.weight = nn.Buffer(torch.eye(inputs, outputs, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        x = as_features(x, self.center.shape[0])
        with full_precision(x):
            return (x - self.center.to(x.dtype)) @ self.weight.to(x.dtype)
