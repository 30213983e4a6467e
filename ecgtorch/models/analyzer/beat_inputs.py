"""What the beat classifier is told about each beat. No input depends on the lead's gain or polarity.

Nearly all compare the beat with the patient's own normal beats nearby. Which those are comes in as ``belief``:
the probabilities of an earlier pass. Beats in noise never count among them. Intervals are natural logarithms
of seconds, so that a difference is a ratio, and ``squash(x, knee)`` keeps a value between -2 and 2.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, around
from ecgtorch.core.ragged import shift
from ecgtorch.core.runtime import constant
from ecgtorch.detect.view import COLUMN_AT, P_ZONE, QRS, ST_T, View, squash, upright_scale

_QRST = slice(20, 68)  # columns from 117 ms before the R peak to 400 ms after it
_CLOSE_P = slice(86, 98)  # the last 250 ms before the complex, which the T wave before it reaches least
_ZONES = (P_ZONE, slice(98, 110), QRS, ST_T)  # the second is the close P zone on a baseline of its own
_FLOOR = 0.002  # the weight of any beat, so that a template exists where none is normal
_NEAR, _FAR = 12, 48  # beats either way over which abrupt steps are summed
WIDTH = 206  # of all groups together
# The groups that describe the patient as much as the beat.
PERSONAL = ("qrst", "qrst_difference", "steepness", "p_wave", "p_difference", "usual_misfit", "template_size")


class Observations(NamedTuple):
    """What does not depend on the belief, so that both passes share it. All are ``(rows, slots, n)``."""

    clear: Tensor  # 1 for a beat that is not in noise
    wave: Tensor
    power: Tensor  # the mean square of each zone
    product_before: Tensor  # each zone's mean product with the beat before
    steepness: Tensor  # the mean square of the steps in the QRS complex
    linked: Tensor
    log_rr: Tensor  # the interval before the beat's own, its own, and the next two
    log_pair: Tensor  # of the mean of its own interval and the next
    steps: Tensor  # from the interval before, for the same four
    to_average: Tensor  # the interval, the size of its step, and two measures of how unsteady that is
    in_noise: Tensor
    fixed_timing: dict[str, Tensor]


class BeatInputs(nn.Module):
    """From the :meth:`observe` of a view and a belief to named groups of inputs, each ``(rows, slots, n)``."""

    def __init__(self) -> None:
        super().__init__()
        self.wide, self.close = NeighbourMean(32, 32), NeighbourMean(6, 6)
        self.past, self.future = NeighbourMean(5, 0), NeighbourMean(0, 5)
        distance = np.arange(-_FAR, _FAR + 1)[:, None]
        first, last = np.array([(-_NEAR, 0), (-_FAR, 0), (1, _NEAR), (1, _FAR)]).T
        self.to_jumps = constant((first <= distance) & (distance <= last))
        line = np.vander(COLUMN_AT[_CLOSE_P], 2)
        without_line = np.eye(len(line)) - line @ np.linalg.pinv(line)
        self.level_p = constant(without_line)
        columns = np.eye(_ZONES[1].stop)
        self.zone_means = constant(np.stack([columns[:, zone].mean(1) for zone in _ZONES]))
        steps = np.diff(np.eye(QRS.stop - QRS.start))
        self.qrs_steps = constant(steps / np.sqrt(steps.shape[1]))  # their squares sum to the mean square
        # The mean product of two waves, from the power of each and of their difference.
        self.to_product = constant(np.kron([[0.5], [0.5], [-0.5]], np.eye(len(_ZONES))))
        # Which labels are normal, and which narrow. In a paced heart, the paced beat is the usual one.
        self.to_kinds = constant(np.array([[1, 0, 0, 0, 1], [1, 1, 0, 0, 1]]).T)

    def observe(self, view: View) -> Observations:
        dtype = view.wave.dtype
        wave = torch.cat([view.wave, view.wave[..., _CLOSE_P] @ self.level_p.to(dtype)], -1)
        linked, log_rr = view.linked.to(dtype), view.rr_s.log().clamp(-1.7, 1.2)
        step = (log_rr - shift(log_rr, 1)) * linked * shift(linked, 1)
        steps, size = around(step, 1, 2), step.abs()
        change, jump = size.clamp(max=0.5).unsqueeze(-1), step * ((size - 0.08) / 0.1).clamp(0, 1)
        unsteadiness = [(change + 0.005).log() + 3.2, 2 * squash(change, 0.1) - 1]
        both = (view.mask & shift(view.mask, 1)).unsqueeze(-1)
        return Observations(
            clear=view.trusted.to(dtype).unsqueeze(-1),
            wave=wave,
            power=self._in_zones(wave * wave),
            product_before=self._in_zones(wave * shift(wave, 1)) * both,
            steepness=self._steepness(wave),
            linked=linked.unsqueeze(-1),
            log_rr=around(log_rr, 1, 2),
            log_pair=((view.rr_s + shift(view.rr_s, -1)) / 2).log().unsqueeze(-1),
            steps=steps,
            to_average=torch.cat([log_rr.unsqueeze(-1), change, *unsteadiness], -1),
            in_noise=2 * around((view.mask & ~view.trusted).to(dtype), 1, 1),
            fixed_timing={
                "intervals_known": around(linked, 1, 2),
                # From each interval to the next, coarse and fine. Ectopy is abrupt, and sinus rhythm slows
                # faster than it speeds up.
                "steps": torch.cat([squash(steps, 0.15), squash(steps[..., 1:3], 0.03)], -1),
                # The sum of the abrupt steps before the beat, and after it. Those of a lone ectopic beat cancel,
                # and exercise makes none, so what remains is the onset or the end of a tachycardia.
                "jumps": squash(around(jump, _FAR, _FAR) @ self.to_jumps.to(dtype), 0.3),
            },
        )

    def forward(self, seen: Observations, belief: Tensor | None) -> dict[str, Tensor]:
        """Without a ``belief``, every beat is taken for a normal one."""
        if belief is None:
            kinds = normal = (1 + _FLOOR) * seen.clear
            earlier = nearby = torch.zeros_like(seen.steps)
        else:
            kinds = ((belief @ self.to_kinds.to(belief.dtype)).square() + _FLOOR) * seen.clear
            normal, earlier = kinds[..., :1], belief[..., 1:]
            nearby = self.wide(earlier, seen.clear)[0]
        return {
            **self._shape(seen, normal),
            **self._timing(seen, kinds),
            # Whether the beats here can be believed, and what the pass before made of them.
            "in_noise": seen.in_noise,
            "earlier_label": 2 * earlier,
            "labels_nearby": 2 * nearby,
        }

    def _in_zones(self, x: Tensor) -> Tensor:
        return x @ self.zone_means.to(x.dtype).T  # a narrow product is twice as fast with this layout

    def _steepness(self, wave: Tensor) -> Tensor:
        return (wave[..., QRS] @ self.qrs_steps.to(wave.dtype)).square().sum(-1, keepdim=True)

    def _shape(self, seen: Observations, normal: Tensor) -> dict[str, Tensor]:
        """Waves are in units of the template's QRS complex, which is upright."""
        template, support = self.wide(seen.wave, normal)
        unlike, scale = seen.wave - template, upright_scale(template)
        unscaled = [seen.power, self._in_zones(template * template), self._in_zones(unlike * unlike)]
        gain = scale * scale
        powers, zones = torch.cat(unscaled, -1) * gain + 1e-5, len(_ZONES)
        root, template_root, _ = powers.sqrt().split(zones, -1)
        log_power, log_template, log_misfit = powers.log().split(zones, -1)
        match = powers @ self.to_product.to(scale.dtype) / (root * template_root)
        usual_misfit, usual_match = self.wide(torch.cat([log_misfit, match], -1), normal)[0].split(zones, -1)
        p_scale = scale / (template_root[..., :1] + (usual_misfit[..., :1] / 2).exp() + 0.01)
        to_unit = scale / root
        match_before = seen.product_before * to_unit * shift(to_unit, 1)
        steepness = torch.cat([seen.steepness, self._steepness(template)], -1) * gain
        steepness, template_steepness = (steepness / powers[..., 2:7:zones] + 1e-3).log().split(1, -1)
        return {
            # Ventricular and paced beats are wide, and their T wave turns against the complex.
            "qrst": squash(seen.wave[..., _QRST] * scale, 1.5),
            "qrst_difference": squash(unlike[..., _QRST] * scale, 0.8),
            "steepness": torch.cat([steepness + 1.5, 2 * (steepness - template_steepness)], -1),
            # An atrial focus gives another P wave, and sinus arrhythmia the same one.
            "p_wave": squash(seen.wave[..., P_ZONE] * p_scale, 2.0),
            "p_difference": squash(unlike[..., P_ZONE] * p_scale, 2.0),
            # For each zone: how far the beat is from the template, beside how far normal beats are.
            "misfit": squash(log_misfit - usual_misfit, 3.0),
            "size": squash(log_power - log_template, 2.0),
            "correlation": 2 * match - 1,
            "usual_misfit": usual_misfit / 3 + 1,
            "usual_correlation": 2 * usual_match - 1,  # in AF, no P wave is like the template's
            "template_size": log_template[..., :2] / 2 + 2.5,
            # The beats of a run are like each other, and unlike those on either side of it.
            "like_neighbours": 1.5 * torch.cat([match_before, shift(match_before, -1)], -1),
            "few_in_template": 2 / (1 + support),
        }

    def _timing(self, seen: Observations, kinds: Tensor) -> dict[str, Tensor]:
        """``kinds`` says how far each beat is normal, and in its last column how far it is narrow."""
        known, own = seen.fixed_timing["intervals_known"], seen.to_average[..., :1]
        intervals = kinds * shift(kinds, 1) * seen.linked
        pairs = intervals * shift(intervals, 1)
        normal_rr, narrow_pairs = intervals[..., :1], pairs[..., -1:]
        weights = torch.cat([normal_rr, pairs[..., :1], narrow_pairs, narrow_pairs], -1)
        usual, sinus_change, unsteadiness = self.wide(seen.to_average, weights)[0].split([1, 1, 2], -1)
        # Half an interval's weight is the wide mean's, so these exist inside a run too.
        past, future = (side(own, normal_rr, 0.5, usual)[0] for side in (self.past, self.future))
        sinus_change = sinus_change + 0.01
        return {
            "intervals_known": known,
            "rate": 2 * torch.cat([own, usual], -1) + 0.5,
            "steps": seen.fixed_timing["steps"],
            "prematurity": squash((seen.log_rr - past) * known, 0.2),
            "beside_other_normals": squash((own - torch.cat([future, usual], -1)) * seen.linked, 0.2),
            # After a ventricular beat the pause makes up for it; after an atrial one it falls short.
            "compensation": squash((seen.log_pair - past) * (seen.linked * known[..., 2:3]), 0.1),
            # A step that is early for one heart is ordinary sinus arrhythmia in another.
            "sinus_variability": sinus_change.log() + 3.2,
            "steps_for_this_heart": squash(seen.steps[..., 1:3] / sinus_change, 5.0),
            "jumps": seen.fixed_timing["jumps"],
            # In AF, intervals between narrow beats are never steady.
            "unsteadiness": torch.cat(
                [unsteadiness, self.close(seen.to_average[..., 2:], narrow_pairs)[0]], -1
            ),
        }
