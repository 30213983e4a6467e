"""Which beats lie in atrial fibrillation."""

import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean
from ecgtorch.core.runs import run_total
from ecgtorch.core.runtime import full_precision

_SUREST = 3.0  # logit; no single beat outweighs its neighbours
_WINDOW_WEIGHT = 0.5
_LEAST_EVIDENCE = 12.0  # the sum of an episode's logits


class AFEpisodes(nn.Module):
    """Joins what is known at each beat, which places an episode's ends, with the rhythm of its window."""

    def __init__(self) -> None:
        super().__init__()
        self.near, self.far = NeighbourMean(3, 3, own=1.0), NeighbourMean(24, 24, own=1.0)

    def forward(self, logit: Tensor, rhythm: Tensor, counts: Tensor, mask: Tensor) -> Tensor:
        """For each beat, the probability of AF; it is over a half just in the episodes.

        Args:
            logit: That a beat lies in AF, ``(rows, slots)``; zero if nothing is known of single beats.
            rhythm: The probabilities of each beat's window, ``(rows, slots, 4)``.
            counts: The beats that are evidence. An episode goes on through a few others, and through noise.
            mask: Which slots hold a beat.
        """
        odds = (rhythm[..., 1] + 1e-3) / (rhythm[..., 0] + rhythm[..., 2] + 1e-3)
        evidence = logit.clamp(-_SUREST, _SUREST) + _WINDOW_WEIGHT * odds.log().clamp(
            -2 * _SUREST, 2 * _SUREST
        )
        weight = counts.to(logit.dtype).unsqueeze(-1)
        both = torch.cat([evidence.unsqueeze(-1) * weight, weight], -1)
        with full_precision(logit):
            total, support = (self.near.total(both) + 0.02 * self.far.total(both)).unbind(-1)
        score = (total - 0.01) / (support + 0.01)
        in_af = run_total(mask & (score > 0), score * counts) > _LEAST_EVIDENCE
        return torch.where(in_af, score, score.clamp(max=0)).mul(2).sigmoid() * mask
