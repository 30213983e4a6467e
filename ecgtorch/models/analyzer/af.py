"""Which beats lie in atrial fibrillation."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.neighbours import sum_around
from ecgtorch.core.runs import run_total
from ecgtorch.models.analyzer.windows import Windows

# All were chosen on patients that the beat and rhythm stages were not trained on.
_SUREST = 3.0  # logit; no single beat outweighs its neighbours
_WINDOW_WEIGHT = _BEATS_WEIGHT = 0.5  # of each one's word in the other's
_HOLD = 1.0  # logit; AF seldom stops for a moment, so an episode goes on through this much doubt
_LEAST_EVIDENCE = 20.0  # the sum of an episode's logits


def with_beats_word(rhythm: Tensor, logit: Tensor, counts: Tensor, windows: Windows) -> Tensor:
    """The windows' probabilities, moved by the mean of their beats' logits of AF.

    The beat stage has learned AF among many ventricular beats, which the rhythm stage tends to call ``other``.
    """
    weight = (windows.member & windows.of(counts)).to(logit.dtype)
    total = (windows.of(logit.clamp(-2 * _SUREST, 2 * _SUREST)) * weight).sum(-1, keepdim=True)
    mean = total / weight.sum(-1, keepdim=True).clamp(min=1)
    weighted = rhythm * F.pad(_BEATS_WEIGHT * mean, (1, 2)).exp()
    return weighted / weighted.sum(-1, keepdim=True)


def af_in_episodes(logit: Tensor, rhythm: Tensor, counts: Tensor, mask: Tensor) -> Tensor:
    """For each beat, the probability of AF; it is over a half just in the episodes.

    This joins what is known at each beat, which places an episode's ends, with the rhythm of its window.

    Args:
        logit: That a beat lies in AF, ``(rows, slots)``; zero if nothing is known of single beats.
        rhythm: The probabilities of each beat's window, ``(rows, slots, 4)``.
        counts: The beats that are evidence. An episode goes on through a few others, and through noise.
        mask: Which slots hold a beat.
    """
    normal, af, other, _ = rhythm.unbind(-1)
    odds = ((af + 1e-3) / (normal + other + 1e-3)).log().clamp(-2 * _SUREST, 2 * _SUREST)
    evidence, weight = logit.clamp(-_SUREST, _SUREST) + _WINDOW_WEIGHT * odds, counts.to(logit.dtype)
    both = torch.stack([evidence * weight, weight])
    total, support = (sum_around(both, 3, 3) + 0.02 * sum_around(both, 24, 24)).unbind()
    score = (total - 0.01) / (support + 0.01)
    # An episode that fills a short strip cannot gather more.
    least = (0.25 * weight.sum(1, keepdim=True)).clamp(max=_LEAST_EVIDENCE)
    in_af = run_total(mask & (score > -_HOLD), score.clamp(min=0) * weight) > least
    return torch.where(in_af, score + _HOLD, score.clamp(max=0)).mul(2).sigmoid() * mask
