"""What the beat classifier is told about each beat. No input depends on the lead's gain or polarity.

Nearly all compare the beat with the patient's own normal beats nearby. Which those are comes in as ``belief``:
the probabilities of an earlier pass. Beats in noise never count among them. Intervals are natural logarithms
of seconds, so that a difference is a ratio, and ``squash(x, knee)`` keeps a value between -2 and 2.
"""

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
WIDTH = 206  # of all groups together
# The groups that describe the patient as much as the beat.
PERSONAL = ("qrst", "qrst_difference", "steepness", "p_wave", "p_difference", "usual_misfit", "template_size")


class BeatInputs(nn.Module):
    """From a :class:`View` and a belief to named groups of inputs, each ``(rows, slots, n)``."""

    def __init__(self) -> None:
        super().__init__()
        self.wide, self.close = NeighbourMean(32, 32), NeighbourMean(6, 6)
        self.past, self.future = NeighbourMean(5, 0), NeighbourMean(0, 5)
        self.recent, self.earlier = NeighbourMean(12, 0, own=1.0), NeighbourMean(48, 0, own=1.0)
        self.soon, self.later = NeighbourMean(0, 12), NeighbourMean(0, 48)
        line = np.vander(COLUMN_AT[_CLOSE_P], 2)
        without_line = np.eye(len(line)) - line @ np.linalg.pinv(line)
        self.level_p = constant(without_line)
        columns = np.eye(_ZONES[1].stop)
        self.zone_means = constant(np.stack([columns[:, zone].mean(1) for zone in _ZONES], 1))
        steps = np.diff(columns[:, QRS])
        self.qrs_steps = constant(steps / np.sqrt(steps.shape[1]))  # their squares sum to the mean square

    def forward(self, view: View, belief: Tensor) -> dict[str, Tensor]:
        clear = (view.mask & view.trusted).to(belief.dtype)
        usual = belief[..., 0] + belief[..., 4]  # in a paced heart, the paced beat is the usual one
        normal = (usual.square() + _FLOOR) * clear
        narrow = ((usual + belief[..., 1]).square() + _FLOOR) * clear
        return {
            **self._shape(view, normal),
            **self._timing(view, normal, narrow),
            # Whether the beats here can be believed, and what the pass before made of them.
            "in_noise": 2 * around((view.mask & ~view.trusted).to(belief.dtype), 1, 1),
            "earlier_label": 2 * belief[..., 1:],
            "labels_nearby": 2 * self.wide(belief[..., 1:], clear)[0],
        }

    def _shape(self, view: View, normal: Tensor) -> dict[str, Tensor]:
        """Waves are in units of the template's QRS complex, which is upright."""
        wave = torch.cat([view.wave, view.wave[..., _CLOSE_P] @ self.level_p.to(normal.dtype)], -1)
        template, support = self.wide(wave, normal)
        scale = upright_scale(template)
        own, template = wave * scale, template * scale
        unlike = own - template
        zones = self.zone_means.to(normal.dtype)
        power, template_power, misfit = ((x * x) @ zones + 1e-5 for x in (own, template, unlike))
        match = (power + template_power - misfit) / (2 * (power * template_power).sqrt())
        misfit = misfit.log()
        usual_misfit, usual_match = self.wide(torch.cat([misfit, match], -1), normal)[0].split(
            len(_ZONES), -1
        )
        p_size = 2 * (template_power[..., :1].sqrt() + (usual_misfit[..., :1] / 2).exp() + 0.01)
        both = (view.mask & shift(view.mask, 1)).unsqueeze(-1)
        match_before = (own * shift(own, 1)) @ zones / (power * shift(power, 1) + 1e-10).sqrt() * both
        steepness, template_steepness = (
            ((x @ self.qrs_steps.to(x.dtype)).square().sum(-1, keepdim=True) / p[..., 2:3] + 1e-3).log()
            for x, p in ((own, power), (template, template_power))
        )
        return {
            # Ventricular and paced beats are wide, and their T wave turns against the complex.
            "qrst": squash(own[..., _QRST], 1.5),
            "qrst_difference": squash(unlike[..., _QRST], 0.8),
            "steepness": torch.cat([steepness + 1.5, 2 * (steepness - template_steepness)], -1),
            # An atrial focus gives another P wave, and sinus arrhythmia the same one.
            "p_wave": squash(own[..., P_ZONE] / p_size, 1.0),
            "p_difference": squash(unlike[..., P_ZONE] / p_size, 1.0),
            # For each zone: how far the beat is from the template, beside how far normal beats are.
            "misfit": squash(misfit - usual_misfit, 3.0),
            "size": squash((power / template_power).log(), 2.0),
            "correlation": 2 * match - 1,
            "usual_misfit": usual_misfit / 3 + 1,
            "usual_correlation": 2 * usual_match - 1,  # in AF, no P wave is like the template's
            "template_size": template_power[..., :2].log() / 2 + 2.5,
            # The beats of a run are like each other, and unlike those on either side of it.
            "like_neighbours": 1.5 * torch.cat([match_before, shift(match_before, -1)], -1),
            "few_in_template": 2 / (1 + support),
        }

    def _timing(self, view: View, normal: Tensor, narrow: Tensor) -> dict[str, Tensor]:
        linked = view.linked.to(normal.dtype)
        log_rr, known = view.rr_s.log().clamp(-1.7, 1.2), around(linked, 1, 2)
        own, nearby = log_rr.unsqueeze(-1), around(log_rr, 1, 2)
        step = (log_rr - shift(log_rr, 1)) * linked * shift(linked, 1)
        steps = around(step, 1, 2)

        normal_rr = normal * shift(normal, 1) * linked
        usual = self.wide(own, normal_rr)[0]
        # Half an interval's weight is the wide mean's, so these exist inside a run too.
        past, future = (side(own, normal_rr, 0.5, usual)[0] for side in (self.past, self.future))
        pair = ((view.rr_s + shift(view.rr_s, -1)) / 2).log().unsqueeze(-1)

        change = step.abs().clamp(max=0.5).unsqueeze(-1)
        unsteadiness = torch.cat([(change + 0.005).log() + 3.2, 2 * squash(change, 0.1) - 1], -1)
        narrow_rr = narrow * shift(narrow, 1) * linked
        sinus_change = self.wide(change, normal_rr * shift(normal_rr, 1), prior=1e-3)[0] + 0.01
        unsteady = [
            mean(unsteadiness, narrow_rr * shift(narrow_rr, 1))[0] for mean in (self.wide, self.close)
        ]
        jump = (step * ((step.abs() - 0.08) / 0.1).clamp(0, 1)).unsqueeze(-1)
        return {
            "intervals_known": known,
            "rate": 2 * torch.cat([own, usual], -1) + 0.5,
            # From each interval to the next, coarse and fine. Ectopy is abrupt, and sinus rhythm slows
            # faster than it speeds up.
            "steps": torch.cat([squash(steps, 0.15), squash(steps[..., 1:3], 0.03)], -1),
            "prematurity": squash((nearby - past) * known, 0.2),
            "beside_other_normals": squash((own - torch.cat([future, usual], -1)) * known[..., 1:2], 0.2),
            # After a ventricular beat the pause makes up for it; after an atrial one it falls short.
            "compensation": squash((pair - past) * (known[..., 1:2] * known[..., 2:3]), 0.1),
            # A step that is early for one heart is ordinary sinus arrhythmia in another.
            "sinus_variability": sinus_change.log() + 3.2,
            "steps_for_this_heart": squash(steps[..., 1:3] / sinus_change, 5.0),
            # The sum of the abrupt steps before the beat, and after it. Those of a lone ectopic beat cancel, and
            # exercise makes none, so what remains is the onset or the end of a tachycardia.
            "jumps": squash(
                torch.cat(
                    [span.total(jump) for span in (self.recent, self.earlier, self.soon, self.later)], -1
                ),
                0.3,
            ),
            # In AF, intervals between narrow beats are never steady.
            "unsteadiness": torch.cat(unsteady, -1),
        }
