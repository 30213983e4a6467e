"""A fitted decision tree."""

import torch
from torch import Tensor, nn

from ecgtorch.core.settings import shows_settings
from ecgtorch.heads._rows import as_features


@shows_settings
class Tree(nn.Module):
    """The class shares of the leaf that each of ``(..., features)`` reaches. It has no gradient.

    A leaf is its own child, so every example takes ``depth`` steps.
    """

    def __init__(self, nodes: int, depth: int, classes: int) -> None:
        super().__init__()
        self.spec = {"nodes": nodes, "depth": depth, "classes": classes}
        self.feature = nn.Buffer(torch.zeros(nodes, dtype=torch.long))
        self.threshold = nn.Buffer(torch.zeros(nodes))
        self.branches = nn.Buffer(torch.zeros(2 * nodes, dtype=torch.long))
        self.shares = nn.Buffer(torch.zeros(nodes, classes, dtype=torch.float64))

    def forward(self, x: Tensor) -> Tensor:
        x = as_features(x)
        narrow = x.float()  # as scikit-learn compares
        node = torch.zeros_like(x[..., :1], dtype=torch.long)
        for _ in range(self.spec["depth"]):
            above = narrow.gather(-1, self.feature[node]) > self.threshold.float()[node]
            node = self.branches[2 * node + above.long()]
        return self.shares.to(x.dtype)[node[..., 0]]
