"""The learned part of delineation: from a beat's traces to the marks of its P wave, QRS complex and T wave."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import on_used, shift
from ecgtorch.core.runtime import constant, full_precision, is_recording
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


def _median(logits: Tensor) -> tuple[Tensor, Tensor]:
    """The median of a distribution over samples, and the probability near it.

    It has the least expected absolute error, falls between samples, and never jumps as a maximum does.
    """
    probs = logits.softmax(-1)
    place = ((0.5 - probs.cumsum(-1)) / (probs + 1e-9) + 1).clamp(0, 1).sum(-1, keepdim=True) - 0.5
    distance = (torch.arange(logits.shape[-1], device=logits.device) - place).abs()
    return place[..., 0], (probs * (_NEAR + 0.5 - distance).clamp(0, 1)).sum(-1)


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
        if is_recording():  # ONNX Runtime would rearrange a convolution with two axes while it loads
            return F.conv1d(x.transpose(1, 2), weight[:, :, 0], bias, padding=1).transpose(1, 2)
        image = x.unsqueeze(1).permute(0, 3, 1, 2)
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
        place, cut, start = _zone_tables()
        self.place, self.cut, self.start = nn.Buffer(place, persistent=False), constant(cut), constant(start)

    def inputs(self, view: View, slope: Tensor, beats: SlopeBeats) -> Tensor:
        """Each beat's traces, step by step, and then its facts."""
        traces, facts = self.reader(view, slope, beats)
        return torch.cat([traces.flatten(-2), facts], -1)

    def _outputs(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Four logits for each sample, ``(beats, 4 * SIZE)``, and those of the waves' presence."""
        fine = self.fine_in(inputs[:, :-FACTS].reshape(-1, SIZE // STEP, CHANNELS)).relu_()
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
        places = outputs.gather(1, self.place.flatten().expand(outputs.shape[0], -1)).unflatten(1, (6, -1))
        samples, sure = _median(places + self.cut.to(places.dtype))
        has_p, has_t, has_end = presence.split(1, 1)
        has_p, has_t = (has_p - _CAUTION).sigmoid(), has_t.sigmoid()
        # An end is given only if it is likely to be near where it is put. Squaring asks 71% of the T wave's.
        has_onset = torch.minimum(has_p, sure[:, 4:5])
        has_end = torch.minimum(has_t, (has_end.sigmoid() * sure[:, 5:]).square())
        belief = [
            has_p,
            F.pad(has_t, (0, 2), value=1),
            has_onset,
            has_end,
        ]  # a beat always has its QRS complex
        return torch.cat([samples + self.start.to(samples.dtype), *belief], -1).reshape(
            *inputs.shape[:-1], 12
        )

    def forward(self, view: View, slope: Tensor, beats: SlopeBeats) -> Offsets:
        with full_precision(slope):
            marks = on_used(self._marks, self.inputs(view, slope, beats), view.mask)
        samples, belief = marks.split(6, -1)
        # At high rates the P wave merges with the T wave before it, whose start would make PQ far too long.
        earlier_t = shift(samples[..., 1], 1) - RATE * view.rr_s
        merged = view.linked & (samples[..., 4] < earlier_t)
        # In noise the network is surer of the outer marks than it should be.
        withheld = torch.stack([merged | ~view.trusted, ~view.trusted], -1)
        return Offsets(samples, belief * (1 - F.pad(withheld.to(belief.dtype), (4, 0))))
