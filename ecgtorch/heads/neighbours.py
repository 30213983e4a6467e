"""Heads that keep their training examples: nearest neighbours, and naive Bayes with kernel densities."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.core.settings import shows_settings
from ecgtorch.heads._rows import as_features, by_tiles


@shows_settings
class NearestNeighbours(nn.Module):
    """The share of each class among the ``k`` nearest stored points. It has no gradient."""

    def __init__(self, features: int, points: int, classes: int, k: int) -> None:
        super().__init__()
        self.spec = {"features": features, "points": points, "classes": classes, "k": k}
        self.points = nn.Buffer(torch.zeros(points, features, dtype=torch.float64))
        self.membership = nn.Buffer(torch.zeros(points, classes))

    def _vote(self, x: Tensor) -> Tensor:
        offset = x.unsqueeze(1) - self.points.to(x.dtype)
        nearest = (offset * offset).sum(-1).topk(self.spec["k"], largest=False).indices
        return self.membership.to(x.dtype)[nearest].mean(1)

    def forward(self, x: Tensor) -> Tensor:
        x = as_features(x, self.spec["features"])
        return by_tiles(self._vote, x, self.spec["points"] * self.spec["features"], self.spec["classes"])


@shows_settings
class KernelNaiveBayes(nn.Module):
    """Naive Bayes whose density for each class and feature is a sum of Gaussians on the training values.

    Args:
        features: Number of features.
        counts: Training examples of each class, which are also its prior.
    """

    def __init__(self, features: int, counts: list[int]) -> None:
        super().__init__()
        self.spec, self.counts = {"features": features, "counts": counts}, counts
        self.cost = sum(counts) * features
        self.points = nn.Buffer(torch.zeros(sum(counts), features, dtype=torch.float64))
        self.bandwidth = nn.Buffer(torch.ones(len(counts), features, dtype=torch.float64))

    @classmethod
    def fitted(cls, x: Tensor, truth: Tensor) -> "KernelNaiveBayes":
        """From ``(rows, features)`` and class numbers, with the robust rule of Bowman and Azzalini (1997)."""
        groups = [x[truth == number].double() for number in range(int(truth.max()) + 1)]
        head = cls(x.shape[1], [len(group) for group in groups])
        head.points.copy_(torch.cat(groups))
        for width, group in zip(head.bandwidth, groups, strict=True):
            spread = (group - group.quantile(0.5, 0)).abs().quantile(0.5, 0) / 0.6745
            for fallback in (group.std(0, correction=0), torch.ones_like(spread)):
                spread = torch.where(spread > 1e-12, spread, fallback)
            width.copy_(spread * (4 / (3 * len(group))) ** 0.2)
        return head

    def _posterior(self, x: Tensor) -> Tensor:
        scores = []
        for number, points in enumerate(self.points.to(x.dtype).split(self.counts)):
            width, count = self.bandwidth[number].to(x.dtype), self.counts[number]
            z = ((x.unsqueeze(1) - points) / width).clamp(-1e12, 1e12)
            density = torch.logsumexp(z * z * -0.5, 1) - torch.log(width * count)
            scores.append(density.sum(1) + math.log(count))
        return torch.stack(scores, 1).softmax(1)

    def forward(self, x: Tensor) -> Tensor:
        return by_tiles(self._posterior, x, self.cost, len(self.counts))
