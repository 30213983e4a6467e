"""A fitted support vector machine."""

from itertools import combinations

import torch
from torch import Tensor, nn

from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.heads._rows import as_features, by_tiles, squared_distances

_KERNELS = ("rbf", "poly", "linear")
_LEAD = 1.001  # how far the winner of the vote is put ahead of a rival


@shows_settings
class SVM(nn.Module):
    """A support vector machine, from ``(..., features)`` to probabilities ``(..., classes)``.

    :func:`from_sklearn` makes one from a fitted ``SVC``, whose ``classes_`` give the order of the columns.

    Each pair of classes has a decision ``d``, which is read as the log-odds ``slope * d``, and the pairs are coupled
    as in Price et al. (1995). With three or more classes the result can favour a class that lost the vote.
    The winner of the vote is then raised just above it, so the most probable class is always the one that
    scikit-learn predicts. The gradient flows through the probabilities, not through the vote.

    Args:
        features: Number of features.
        vectors: Number of support vectors.
        classes: Number of classes.
        kernel: ``rbf``, ``poly`` or ``linear``.
        gamma, coef0, degree: As in ``sklearn.svm.SVC``.

    Attributes:
        slope: How sure the probabilities are. It is 2 until :meth:`calibrate` fits it.

    >>> from sklearn.svm import SVC
    >>> svm = ecgtorch.heads.from_sklearn(SVC().fit([[0], [1], [4], [5], [8], [9]], [0, 0, 1, 1, 2, 2]))
    >>> probabilities = svm(torch.tensor([[0.5], [8.5]]))
    >>> probabilities.shape, probabilities.argmax(-1)
    (torch.Size([2, 3]), tensor([0, 2]))
    """

    def __init__(
        self,
        features: int,
        vectors: int,
        classes: int,
        kernel: str = "rbf",
        gamma: float = 1.0,
        coef0: float = 0.0,
        degree: int = 3,
    ) -> None:
        super().__init__()
        if kernel not in _KERNELS:
            raise ECGError(f"An SVM with the kernel {kernel!r} cannot be converted. Use rbf, poly or linear.")
        self.kernel, self.gamma, self.coef0, self.degree = kernel, float(gamma), float(coef0), int(degree)
        self.spec = {"features": features, "vectors": vectors, "classes": classes, "kernel": kernel}
        self.spec |= {"gamma": self.gamma, "coef0": self.coef0, "degree": self.degree}
        self.classes, self.vectors = classes, vectors
        self.pairs = list(combinations(range(classes), 2))
        self.center = nn.Buffer(torch.zeros(features, dtype=torch.float64))
        self.support = nn.Buffer(torch.zeros(vectors, features, dtype=torch.float64))
        self.weight = nn.Buffer(torch.zeros(vectors, len(self.pairs), dtype=torch.float64))
        self.bias = nn.Buffer(torch.zeros(len(self.pairs), dtype=torch.float64))
        self.slope = nn.Buffer(torch.tensor(2.0, dtype=torch.float64))
        # Each class's duels, as positions in the decisions followed by their negatives.
        sides = torch.tensor(self.pairs).T.flatten()
        self.duels = nn.Buffer(sides.argsort(stable=True).reshape(classes, -1), persistent=False)
        self.precedence = nn.Buffer(torch.arange(classes).flip(0), persistent=False)

    def _decide(self, x: Tensor) -> Tensor:
        x, support = x - self.center.to(x.dtype), self.support.to(x.dtype)
        if self.kernel == "rbf":
            # Each pair's weights sum to zero, so the kernel less one does as well, and it keeps the digits
            # that a wide kernel with a large C needs. ONNX has no expm1.
            half = torch.tanh(squared_distances(x, support) * (-self.gamma / 2))
            kernel = 2 * half / (1 - half)
        elif self.kernel == "poly":
            kernel = (x @ support.T * self.gamma + self.coef0) ** self.degree
        else:
            kernel = x @ support.T
        return kernel @ self.weight.to(x.dtype) + self.bias.to(x.dtype)

    def decisions(self, x: Tensor) -> Tensor:
        """``(..., pairs)`` in the order of ``pairs``; positive for the first class of a pair."""
        return by_tiles(self._decide, as_features(x, self.center.shape[0]), self.vectors, len(self.pairs))

    def _couple(self, decisions: Tensor, slope: Tensor) -> Tensor:
        margins = torch.cat([decisions, -decisions], -1)[..., self.duels]
        wins = torch.cat([decisions > 0, decisions <= 0], -1).long()[..., self.duels].sum(-1)
        rank = wins * self.classes + self.precedence  # a tie goes to the first class, as in LIBSVM
        is_winner = rank == rank.max(-1, keepdim=True).values
        p = 1 / (1 + torch.exp((-slope * margins).clamp(max=60)).sum(-1))
        rival = torch.where(is_winner, torch.zeros_like(p), p).max(-1, keepdim=True).values
        p = torch.where(is_winner, torch.maximum(p, rival * _LEAD), p)
        return p / p.sum(-1, keepdim=True)

    def forward(self, x: Tensor) -> Tensor:
        decisions = self.decisions(x)
        return self._couple(decisions, self.slope.to(decisions.dtype))

    def calibrate(self, x: Tensor, truth: Tensor) -> None:
        """Choose the slope that makes the classes ``truth`` of held-out ``(rows, features)`` most likely.

        No prediction changes.
        """
        decisions = self.decisions(as_features(x).detach())
        slopes = torch.logspace(-1.5, 1.3, 57).to(decisions)
        likelihood = [self._couple(decisions, s).gather(1, truth[:, None]).log().mean() for s in slopes]
        self.slope.copy_(slopes[torch.stack(likelihood).argmax()])
