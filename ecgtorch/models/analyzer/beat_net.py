"""The beat classifier: small networks over the sequence of beats."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.runtime import full_precision, probabilities
from ecgtorch.detect.view import View
from ecgtorch.heads.mlp import MLP, side_by_side
from ecgtorch.models.analyzer.beat_inputs import PERSONAL, WIDTH, BeatInputs, Observations
from ecgtorch.models.analyzer.mixing import mixed

BEAT_LABELS = ("N", "S", "V", "F", "Q")
_AF_BIAS = 1.0  # a new patient's AF is less plain than that of the training patients


class _SequenceNet(nn.Module):
    """Encodes each beat, then mixes in the codes of the beats at each of ``distances`` on either side."""

    def __init__(self, hidden: Sequence[int], code: int, distances: Sequence[int]) -> None:
        super().__init__()
        self.distances = distances
        self.encoder = MLP(WIDTH, hidden, code)
        self.mixers = nn.ModuleList(MLP(3 * code, [], code) for _ in distances)
        self.head = MLP(code, [code], len(BEAT_LABELS) + 1)


def _logits(nets: Sequence[Any], inputs: Tensor, mask: Tensor) -> Tensor:
    """Of ``_SequenceNet`` networks of one shape, ``(networks, rows, slots, 6)``."""
    code = side_by_side([net.encoder for net in nets], inputs, shared=True)
    code = mixed(code, mask, [net.mixers for net in nets], nets[0].distances)
    return side_by_side([net.head for net in nets], code)


class BeatNet(nn.Module):
    """Labels beats in two passes.

    The first takes every beat for a normal one when it forms the template and the normal interval. The second
    forms them from the beats that the first found normal, so that bigeminy and runs spoil neither.
    """

    def __init__(self) -> None:
        super().__init__()
        self.bias = nn.Buffer(torch.zeros(len(BEAT_LABELS)))
        self.inputs, self.first = BeatInputs(), _SequenceNet([], 32, (1, 2))
        self.members = nn.ModuleList(_SequenceNet([80], 48, (1, 2, 4, 8, 16)) for _ in range(3))

    def _inputs(self, seen: Observations, belief: Tensor | None) -> Tensor:
        groups = self.inputs(seen, belief)
        if self.training:  # one offset for a whole row keeps the networks from knowing a patient by shape
            for name in PERSONAL:
                groups[name] = groups[name] + 0.5 * torch.randn_like(groups[name][:, :1])
        return torch.cat(list(groups.values()), -1)

    def forward(self, view: View) -> list[Tensor]:
        """Logits ``(rows, slots, 6)``, for the labels and for lying in AF.

        They are the first pass's, each member's of the second, and last the result.
        """
        with full_precision(view.wave):
            seen = self.inputs.observe(view)
            first = _logits([self.first], self._inputs(seen, None), view.mask)[0]
            # Each pass is trained on its own, but a gradient with respect to the waveform flows through both.
            belief = probabilities((first.detach() if self.training else first)[..., :-1])
            second = _logits(list(self.members), self._inputs(seen, belief), view.mask)
        return [
            first,
            *second.unbind(),
            second.mean(0) + F.pad(self.bias.to(first.dtype), (0, 1), value=_AF_BIAS),
        ]
