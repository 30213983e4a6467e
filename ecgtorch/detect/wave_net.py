"""The learned part of delineation: from a beat's traces to the marks of its P wave, QRS complex and T wave."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import on_used, shift
from ecgtorch.core.runtime import full_precision
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.detect.view import View
from ecgtorch.detect.wave_inputs import BEFORE, CHANNELS, FACTS, SIZE, STEP, WaveReader

# The samples from the R peak in which each wave's two marks are sought: P peak and onset, QRS onset and
# offset, T peak and offset.
ZONES = ((-56, 0), (-24, 28), (8, 88))
ZONE_MARKS = ((0, 4), (2, 3), (1, 5))  # their columns in Offsets
_COARSE = 12  # samples in a step of the network's coarser scale
_NEAR = 6  # samples: 50 ms
_CAUTION = 0.4  # taken off the logit of a P wave, since new patients' atrial waves pass for one too easily


class Offsets(NamedTuple):
    """``(rows, slots, 6)`` for the P peak, T peak, QRS onset, QRS offset, P onset and T offset."""

    samples: Tensor  # of the slope, from the R peak
    belief: Tensor  # that the mark exists


class WaveLogits(NamedTuple):
    """The network's output for each beat."""

    places: tuple[Tensor, ...]  # for each zone, (..., 2, samples)
    presence: Tensor  # that there is a P wave, a T wave, and one high enough to have an end


def _median(logits: Tensor, first: int) -> tuple[Tensor, Tensor]:
    """The median of a distribution over the samples from ``first``, and the probability near it.

    It has the least expected absolute error, falls between samples, and never jumps as a maximum does.
    """
    probs = logits.softmax(-1)
    place = ((0.5 - probs.cumsum(-1)) / (probs + 1e-9) + 1).clamp(0, 1).sum(-1, keepdim=True) - 0.5
    distance = (torch.arange(logits.shape[-1], device=logits.device) - place).abs()
    return place[..., 0] + first, (probs * (_NEAR + 0.5 - distance).clamp(0, 1)).sum(-1)


class _Linear(nn.Linear):
    """In the input's dtype."""

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(x, self.weight.to(x.dtype), self.bias.to(x.dtype))


class _Convolution(nn.Conv2d):
    """Over three steps of ``(beats, steps, channels)``. Channels stay last, which is fastest on a CPU."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, (1, 3), padding=(0, 1))

    def forward(self, x: Tensor) -> Tensor:
        assert self.bias is not None
        image, weight, bias = (
            x.unsqueeze(1).permute(0, 3, 1, 2),
            self.weight.to(x.dtype),
            self.bias.to(x.dtype),
        )
        return F.conv2d(image, weight, bias, padding=self.padding).permute(0, 2, 3, 1).squeeze(1)


class WaveNet(nn.Module):
    """A small U-Net over a beat: steps of 33 ms place the marks, and steps of 100 ms tell the waves apart."""

    def __init__(self) -> None:
        super().__init__()
        fine, coarse, whole = 16, 32, 96  # channels
        steps, ratio = SIZE // _COARSE, _COARSE // STEP
        self.reader = WaveReader()
        self.fine_in = _Convolution(CHANNELS, fine)
        self.coarse_in, self.coarse_down = _Linear(ratio * fine, coarse), _Convolution(coarse, coarse)
        self.whole_in, self.facts_in = _Linear(steps * coarse, whole), _Linear(FACTS, whole)
        self.whole_out = _Linear(whole, steps * coarse)
        self.coarse_out = _Linear(coarse, ratio * fine)
        self.places, self.presence = _Convolution(fine, 4 * STEP), _Linear(whole, 3)

    def inputs(self, view: View, slope: Tensor, beats: SlopeBeats) -> Tensor:
        """Each beat's traces, step by step, and then its facts."""
        traces, facts = self.reader(view, slope, beats)
        return torch.cat([traces.flatten(-2), facts], -1)

    def logits(self, inputs: Tensor) -> WaveLogits:
        """For ``inputs`` ``(beats, n)``."""
        fine = self.fine_in(inputs[:, :-FACTS].reshape(-1, SIZE // STEP, CHANNELS)).relu_()
        coarse = self.coarse_in(fine.reshape(-1, SIZE // _COARSE, self.coarse_in.in_features)).relu_()
        coarse = self.coarse_down(coarse).add_(coarse).relu_()
        whole = (self.whole_in(coarse.flatten(1)) + self.facts_in(inputs[:, -FACTS:])).relu_()
        whole = F.dropout(whole, 0.2) if self.training else whole
        coarse = self.whole_out(whole).reshape(coarse.shape).add_(coarse).relu_()
        fine = self.coarse_out(coarse).reshape(fine.shape).add_(fine).relu_()
        # P and T lie on either side of the R peak, so they share a pair of outputs.
        pairs = self.places(fine).reshape(-1, SIZE, 2, 2).permute(2, 0, 3, 1)
        places = (pairs[n % 2, ..., BEFORE + start : BEFORE + stop] for n, (start, stop) in enumerate(ZONES))
        return WaveLogits(tuple(places), self.presence(whole))

    def _marks(self, inputs: Tensor) -> Tensor:
        places, presence = self.logits(inputs.flatten(0, -2))
        (p, p_sure), (qrs, _), (t, t_sure) = (
            _median(x, zone[0]) for x, zone in zip(places, ZONES, strict=True)
        )
        has_p, has_t, has_end = (presence[:, 0] - _CAUTION).sigmoid(), *presence[:, 1:].sigmoid().unbind(-1)
        # An end is given only if it is likely to be near where it is put. Squaring asks 71% of the T wave's.
        has_onset = torch.minimum(has_p, p_sure[:, 1])
        has_end = torch.minimum(has_t, (has_end * t_sure[:, 1]).square())
        always = torch.ones_like(has_p)
        samples = [p[:, 0], t[:, 0], qrs[:, 0], qrs[:, 1], p[:, 1], t[:, 1]]
        belief = [has_p, has_t, always, always, has_onset, has_end]
        return torch.stack([*samples, *belief], -1).reshape(*inputs.shape[:-1], 12)

    def forward(self, view: View, slope: Tensor, beats: SlopeBeats) -> Offsets:
        with full_precision(slope):
            marks = on_used(self._marks, self.inputs(view, slope, beats), view.mask)
        samples, belief = marks[..., :6], marks[..., 6:]
        # At high rates the P wave merges with the T wave before it, whose start would make PQ far too long.
        earlier_t = shift(samples[..., 1], 1) - RATE * view.rr_s
        merged = view.linked & (samples[..., 4] < earlier_t)
        # In noise the network is surer of the outer marks than it should be.
        withheld = torch.stack([merged | ~view.trusted, ~view.trusted], -1)
        return Offsets(samples, belief * (1 - F.pad(withheld.to(belief.dtype), (4, 0))))
