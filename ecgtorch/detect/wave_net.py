"""The learned part of delineation: from a beat's traces to the marks of its P wave, QRS complex and T wave."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import on_used, shift
from ecgtorch.core.runtime import constant, full_precision, is_capturing
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.view import BEFORE, SIZE, View
from ecgtorch.detect.wave_inputs import CHANNELS, FACTS, STEP, WaveReader, by_step

# The samples from the R peak in which each wave's two marks are sought: P peak and onset, QRS onset and
# offset, T peak and offset.
ZONES = ((-56, 0), (-24, 28), (8, 88))
ZONE_MARKS = ((0, 4), (2, 3), (1, 5))  # their columns in Offsets
_COARSE = 12  # samples in a step of the network's coarser scale
_FEW_BEATS = 128  # for which preparing a convolution takes longer than a product with copies of the steps
_NEAR = 6  # samples: 50 ms
_CAUTION = (0.4, 0, 0)  # off the logits of presence: new patients' atrial waves pass for a P wave too easily


class Offsets(NamedTuple):
    """``(rows, slots, 6)`` for the P peak, T peak, QRS onset, QRS offset, P onset and T offset."""

    samples: Tensor  # of the slope, from the R peak
    belief: Tensor  # that the mark exists


class WaveLogits(NamedTuple):
    """The network's output for each beat."""

    places: tuple[Tensor, ...]  # for each zone, (..., 2, samples)
    presence: Tensor  # that there is a P wave, a T wave, and one high enough to have an end


def _zone_tables() -> tuple[Tensor, Tensor, Tensor]:
    """For each mark: where its logits lie among the outputs, what cuts them to its zone, and the zone's start."""
    lag, zones = torch.arange(max(stop - start for start, stop in ZONES)), {}
    for n, ((start, stop), marks) in enumerate(zip(ZONES, ZONE_MARKS, strict=True)):
        for side, mark in enumerate(marks):
            # P and T lie on either side of the R peak, so they share a pair of outputs.
            place = 4 * (BEFORE + start + lag) + 2 * (n % 2) + side
            zones[mark] = (place, torch.where(lag < stop - start, 0, -1e4), torch.tensor(start))
    places, cuts, starts = (
        torch.stack(parts) for parts in zip(*(zones[n] for n in sorted(zones)), strict=True)
    )
    return places, cuts, starts


def _median(probs: Tensor) -> Tensor:
    """Of a distribution over samples. It has the least expected absolute error, and never jumps as a maximum does."""
    beyond = (probs.cumsum(-1).sub_(0.5) / (probs + 1e-9)).clamp(0, 1)  # the share of each sample
    return (probs.shape[-1] - 0.5) - beyond.sum(-1)


def _chance_near(probs: Tensor, place: Tensor) -> Tensor:
    distance = (torch.arange(probs.shape[-1], device=probs.device) - place.unsqueeze(-1)).abs()
    return (probs * (_NEAR + 0.5 - distance).clamp(0, 1)).sum(-1)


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
        weight, bias = self.weight.to(x.dtype), self.bias.to(x.dtype)
        if is_capturing():  # ONNX Runtime would rearrange a convolution with two axes while it loads
            return F.conv1d(x.transpose(1, 2), weight[:, :, 0], bias, padding=1).transpose(1, 2)
        if len(x) <= _FEW_BEATS:
            return F.linear(
                F.pad(x.flatten(1), (x.shape[2],) * 2).unfold(1, 3 * x.shape[2], x.shape[2]).contiguous(),
                weight[:, :, 0].mT.flatten(1),
                bias,
            )
        image = x.unsqueeze(1).permute(0, 3, 1, 2)
        return F.conv2d(image, weight, bias, padding=self.padding).permute(0, 2, 3, 1).squeeze(1)


class WaveNet(nn.Module):
    """A small U-Net over a beat: steps of 33 ms place the marks, and steps of 100 ms tell the waves apart.

    Args:
        whole: Units of the layer that sees the whole beat.
    """

    def __init__(self, whole: int = 64) -> None:
        super().__init__()
        fine, coarse = 16, 32  # channels
        steps, ratio = SIZE // _COARSE, _COARSE // STEP
        self.reader = WaveReader()
        self.fine_in = _Convolution(CHANNELS, fine)
        self.coarse_in, self.coarse_down = _Linear(ratio * fine, coarse), _Convolution(coarse, coarse)
        self.whole_in, self.facts_in = _Linear(steps * coarse, whole), _Linear(FACTS, whole)
        self.whole_out = _Linear(whole, steps * coarse)
        self.coarse_out = _Linear(coarse, ratio * fine)
        self.places, self.presence = _Convolution(fine, 4 * STEP), _Linear(whole, 3)
        place, cut, start = _zone_tables()
        self.place, self.cut, self.start = nn.Buffer(place, persistent=False), constant(cut), constant(start)
        self.by_step, self.caution = nn.Buffer(by_step(), persistent=False), constant(torch.tensor(_CAUTION))

    def inputs(self, view: View, aligned: Tensor) -> Tensor:
        """Each beat's traces and then its facts, from the ``aligned`` windows of the slope."""
        return self.reader(view, aligned)

    def _outputs(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Four logits for each sample, ``(beats, 4 * SIZE)``, and those of the waves' presence."""
        steps = inputs.index_select(1, self.by_step).reshape(-1, SIZE // STEP, CHANNELS)
        fine = self.fine_in(steps).relu_()
        coarse = self.coarse_in(fine.reshape(-1, SIZE // _COARSE, self.coarse_in.in_features)).relu_()
        coarse = self.coarse_down(coarse).add_(coarse).relu_()
        whole = (self.whole_in(coarse.flatten(1)) + self.facts_in(inputs[:, -FACTS:])).relu_()
        whole = F.dropout(whole, 0.2) if self.training else whole
        coarse = self.whole_out(whole).reshape(coarse.shape).add_(coarse).relu_()
        fine = self.coarse_out(coarse).reshape(fine.shape).add_(fine).relu_()
        return self.places(fine).flatten(1), self.presence(whole)

    def logits(self, inputs: Tensor) -> WaveLogits:
        """For ``inputs`` ``(beats, n)``."""
        outputs, presence = self._outputs(inputs)
        places = outputs[:, self.place]
        zones = (places[:, list(marks), : b - a] for marks, (a, b) in zip(ZONE_MARKS, ZONES, strict=True))
        return WaveLogits(tuple(zones), presence)

    def _marks(self, inputs: Tensor) -> Tensor:
        outputs, presence = self._outputs(inputs.flatten(0, -2))
        places = outputs.index_select(1, self.place.flatten()).unflatten(1, (6, -1))
        probs = places.add_(self.cut.to(places.dtype)).softmax(-1)
        samples = _median(probs)
        sure_of_onset, sure_of_end = _chance_near(probs[:, 4:], samples[:, 4:]).split(1, 1)
        has_p, has_t, has_end = (presence - self.caution.to(presence.dtype)).sigmoid().split(1, 1)
        belief = [
            has_p,
            F.pad(has_t, (0, 2), value=1),  # a beat always has its QRS complex
            # An end is given only if it is likely to be near where it is put. Squaring asks 71% of the T wave's.
            torch.minimum(has_p, sure_of_onset),
            torch.minimum(has_t, (has_end * sure_of_end).square()),
        ]
        marks = torch.cat([samples + self.start.to(samples.dtype), *belief], -1)
        return marks.reshape(*inputs.shape[:-1], 12)

    def forward(self, view: View, aligned: Tensor) -> Offsets:
        with full_precision(aligned):
            marks = on_used(self._marks, self.inputs(view, aligned), view.mask, is_trimmed=True)
        samples, belief = marks.split(6, -1)
        # At high rates the P wave merges with the T wave before it, whose start would make PQ far too long.
        earlier_t = shift(samples[..., 1], 1) - RATE * view.rr_s
        merged = view.linked & (samples[..., 4] < earlier_t)
        # In noise the network is surer of the outer marks than it should be.
        kept = torch.stack([view.trusted & ~merged, view.trusted], -1)
        return Offsets(samples, torch.where(F.pad(kept, (4, 0), value=True), belief, 0))
