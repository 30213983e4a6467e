"""Design 1 of the beat classifier, for the stages that were saved with it. Its inputs must never change."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, around
from ecgtorch.core.ragged import on_used, shift
from ecgtorch.core.runtime import full_precision
from ecgtorch.detect.view import P_ZONE, QRS, ST_T, View, rms, squash, upright_scale
from ecgtorch.heads.mlp import MLP
from ecgtorch.models.analyzer.beat_net import BEAT_LABELS

_SHAPE = slice(20, 68)  # from 117 ms before the R peak to 400 ms after it
_INPUTS = 201


class _Timing(NamedTuple):
    """What the passes share. Intervals are logarithms of seconds."""

    log_rr: Tensor
    linked: Tensor
    nearby: Tensor  # four intervals before the beat's own, and four after it
    known: Tensor
    lateness: Tensor  # near 1 for a beat that ends a long interval
    features: Tensor


def _zone_power(wave: Tensor) -> Tensor:
    """The mean square over the P wave, the QRS complex, and the ST-T stretch."""
    square = wave * wave
    return torch.stack([square[..., zone].mean(-1) for zone in (P_ZONE, QRS, ST_T)], -1) + 1e-5


def _weights(belief: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
    """How much each beat counts as the patient's usual beat, and as one that is not ventricular."""
    usual, floor = belief[..., 0] + belief[..., 4], 0.002 * mask.to(belief.dtype)
    return usual.square() + floor, (usual + belief[..., 1]).square() + floor


class BeatNetV1(nn.Module):
    """Labels beats in two passes.

    Each compares a beat with a template and a normal interval taken from its neighbours. The second takes
    them only from the beats that the first found normal, so that bigeminy and runs spoil neither, and it sees
    the neighbours' labels.
    """

    bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.wide, self.close = NeighbourMean(32, 32), NeighbourMean(6, 4)
        classes = len(BEAT_LABELS)
        self.register_buffer("bias", torch.zeros(classes))
        self.first = MLP(_INPUTS, [64, 32], classes)
        self.second = MLP(_INPUTS, [128, 48], classes)

    def _timing(self, view: View) -> _Timing:
        linked = view.linked.to(view.wave.dtype)
        log_rr = view.rr_s.log().clamp(-1.7, 1.2)
        mean = self.wide(log_rr.unsqueeze(-1), linked)[0][..., 0]
        nearby, known = around(log_rr, 4, 4), around(linked, 4, 4)
        steps = (nearby[..., 1:] - nearby[..., :-1]) * known[..., 1:] * known[..., :-1]
        own = torch.stack([2 * log_rr + 0.5, 2 * mean + 0.5, squash(log_rr - mean, 0.2) * linked], -1)
        features = torch.cat([own, squash(steps[..., 1:7], 0.15), known[..., 3:7]], -1)
        return _Timing(
            log_rr, linked, nearby, known, torch.sigmoid(12 * (log_rr - mean) - 1.5) * linked, features
        )

    def _compare(self, view: View, timing: _Timing, belief: Tensor) -> dict[str, Tensor]:
        """The beat beside the template, sample by sample and then in a few measures of likeness."""
        normal, narrow = _weights(belief, view.mask)
        usual, support = self.wide(view.wave, normal)
        scale = upright_scale(usual)
        own, usual = view.wave * scale, usual * scale
        unlike = own - usual
        power, usual_power, misfit = (_zone_power(wave) for wave in (own, usual, unlike))
        match, misfit = (power + usual_power - misfit) / (2 * (power * usual_power).sqrt()), misfit.log()
        typical, _ = self.wide(torch.cat([misfit, match], -1), normal)
        own_p, p_size = own[..., P_ZONE], usual_power[..., :1].sqrt() + (typical[..., :1] / 2).exp() + 0.01
        # In a long ectopic run, the beats that end pauses are the best guess at the sinus P wave.
        late_p = self.wide(view.wave[..., P_ZONE], timing.lateness * narrow)[0] * scale

        p_match_late = (late_p * own_p).mean(-1, keepdim=True) / (rms(late_p) * rms(own_p) + 1e-5)
        return {
            "qrst": squash(own[..., _SHAPE] / 1.5, 1.0),
            "qrst_difference": squash(unlike[..., _SHAPE] / 0.8, 1.0),
            "p_wave": squash(own_p / (2 * p_size), 1.0),
            "p_difference": squash(unlike[..., P_ZONE] / (2 * p_size), 1.0),
            # The next five have one value for each of P, QRS and ST-T.
            "misfit": squash(misfit - typical[..., :3], 3.0),
            "size": squash((power / usual_power).log(), 2.0),
            "usual_misfit": typical[..., :3] / 3 + 1,
            "correlation": 2 * match - 1,
            "usual_correlation": 2 * typical[..., 3:] - 1,
            "p_like_late_p": p_match_late,
            "p_unlike_late_p": squash(rms(own_p - late_p) / p_size, 1.0),
            "template_unlike_late_p": squash(rms(usual[..., P_ZONE] - late_p) / p_size, 1.0),
            "few_in_template": 2 / (1 + support),
            "next_correlation": shift(match[..., :2] * view.mask.unsqueeze(-1), -1),
            "last_correlation": shift(match[..., :2] * view.mask.unsqueeze(-1), 1),
        }

    def _context(self, view: View, timing: _Timing, belief: Tensor, p_match: Tensor) -> dict[str, Tensor]:
        """The intervals beside the normal interval, how steady the rhythm is, and the neighbours' labels."""
        normal, narrow = _weights(belief, view.mask)
        log_rr, linked = timing.log_rr.unsqueeze(-1), timing.linked.unsqueeze(-1)
        between_normals = normal * shift(normal, 1) * timing.linked
        near_rr, near_support = self.close(log_rr, between_normals)
        late_rr, late_support = self.wide(log_rr, timing.lateness * narrow)
        references = torch.cat([self.wide(log_rr, between_normals)[0], late_rr], -1)
        step = (log_rr - shift(log_rr, 1)).abs().clamp(max=0.5) * timing.known[..., 3:4]
        is_small_step = torch.sigmoid(4 - 80 * step)  # under 5%
        steadiness = torch.cat([squash(step, 0.1), 2 * is_small_step, p_match], -1)
        between_narrow = narrow * shift(narrow, 1) * timing.linked
        twice_narrow = between_narrow * shift(between_narrow, 1)
        return {
            "intervals": timing.features,
            "prematurity": squash(timing.nearby - near_rr, 0.2) * timing.known,
            "beside_normal_and_late": squash(log_rr - references, 0.2) * linked,
            "normal_and_late_interval": 2 * references + 0.5,
            "steadiness": self.wide(steadiness, twice_narrow)[0],
            "steadiness_nearby": self.close(steadiness, twice_narrow)[0],
            "few_references": 2 / (1 + torch.cat([late_support, near_support], -1)),
            "neighbours_s_and_v": torch.cat([2 * shift(belief[..., 1:3], by) for by in (-2, -1, 1, 2)], -1),
            "labels_nearby": 2 * self.wide(belief[..., 1:], view.mask.to(belief.dtype))[0],
        }

    def forward(self, view: View) -> list[Tensor]:
        """The logits of both passes, ``(rows, slots, 5)``. The second is the result."""
        mask = view.mask.unsqueeze(-1)
        with full_precision(view.wave):
            timing = self._timing(view)

            def logits(mlp: MLP, belief: Tensor) -> Tensor:
                inputs = self._compare(view, timing, belief)
                inputs |= self._context(view, timing, belief, inputs["correlation"][..., :1])
                return on_used(mlp, torch.cat(list(inputs.values()), -1), view.mask)

            first = logits(self.first, F.pad(mask.to(view.wave.dtype), (0, len(BEAT_LABELS) - 1)))
            # Each pass is trained on its own, but a gradient with respect to the waveform flows through both.
            belief = ((first.detach() if self.training else first).softmax(-1) + 1e-6) * mask
            return [first, logits(self.second, belief) + self.bias.to(first.dtype)]
