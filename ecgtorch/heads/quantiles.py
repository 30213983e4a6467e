"""Scaling by rank, for features whose long tails would leave most examples in one spot."""

import torch
from torch import Tensor, nn

from ecgtorch.heads._rows import by_tiles


class Quantiles(nn.Module):
    """Maps each feature to its rank in the training set, as a line through ``knots`` points.

    Piece ``k`` of the line begins at ``start[k]``, is ``width[k]`` long and climbs by ``rise[k]``.
    """

    def __init__(self, features: int, knots: int) -> None:
        super().__init__()
        self.spec = {"features": features, "knots": knots}
        self.lowest = nn.Buffer(torch.zeros(features, dtype=torch.float64))
        self.start, self.width, self.rise = (
            nn.Buffer(torch.ones(features, knots - 1, dtype=torch.float64)) for _ in range(3)
        )

    def forward(self, x: Tensor) -> Tensor:
        return by_tiles(self._ranks, x, self.start.numel(), len(self.start))

    def _ranks(self, x: Tensor) -> Tensor:
        passed = ((x.unsqueeze(-1) - self.start.to(x.dtype)) / self.width.to(x.dtype)).clamp(0, 1)
        return (passed * self.rise.to(x.dtype)).sum(-1) + self.lowest.to(x.dtype)
