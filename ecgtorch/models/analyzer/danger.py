"""Where the heart is in fibrillation, in ventricular tachycardia or at a standstill, and what that explains.

The detector doubts whatever is not an ordinary beat, and the rhythm stage calls it noisy. Where the danger
network knows better, the signal counts as usable, and what was detected there is no beat.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import sum_around
from ecgtorch.core.runs import run_ends, run_total, runs_with
from ecgtorch.core.runtime import is_free_to_read, probabilities
from ecgtorch.core.sizes import quotient
from ecgtorch.detect.quality import CELL, cell_of, count_in_cells, in_doubt
from ecgtorch.detect.waves import Cycles
from ecgtorch.models.analyzer.danger_net import DangerNet
from ecgtorch.models.analyzer.events import EVENT_KINDS, PAUSE_S
from ecgtorch.models.analyzer.pauses import LEAST_CALM, PauseFinder
from ecgtorch.models.analyzer.windows import Windows
from ecgtorch.signal.resample import Slope

# Durations are in cells of a quarter of a second. All were chosen by cross-validation over the training patients.
_LIKELY, _SURE, _LEAST_SURE = 0.5, 0.8, 5  # a fast rhythm lasts while it is likely, if it is sure for a while
_LEAST_VF = 10  # a shorter stretch is taken for a run of beats
_RAPID_BPM, _SUSTAINED = 125, 20
_WEAK, _STRONG = 1.0, 6.0  # the weights of the network's logit beside the beat stage's
_MISSED_S, _MOST_MISSED = 0.65, 0.3  # in a counted tachycardia, intervals this long fill less than this share
_CALM = 0.2


class Danger(NamedTuple):
    """Per cell, ``(rows, cells)``, then per detection, ``(rows, slots)``."""

    vf: Tensor
    vt: Tensor
    uncounted: Tensor  # a tachycardia of which the detector misses many beats
    pause: Tensor
    ceiling: Tensor  # of the slope in a pause
    noisy: Tensor  # by the doubts that none of these explains
    cell: Tensor
    is_beat: Tensor
    for_v: Tensor  # what is added to the logit of the label V; zero outside a tachycardia


def _fast_rhythms(fast: Tensor, is_sure: Tensor, for_vf: Tensor) -> tuple[Tensor, Tensor]:
    """The cells in tachycardia or fibrillation, and those in fibrillation.

    ``fast`` is the sum of their probabilities, and ``for_vf`` the difference.
    """
    is_fast = runs_with((fast > 0) & (sum_around(fast, 1, 1) > 3 * _LIKELY), is_sure, _LEAST_SURE)
    is_vf = is_fast & (sum_around(for_vf * is_fast, 6, 6) > 0)
    is_vf = runs_with(is_vf, is_sure, _LEAST_VF)
    is_vt = is_fast & ~is_vf  # of which a moment beside fibrillation is part of that
    is_short = ~runs_with(is_vt, is_vt, _LEAST_VF)
    return is_fast, is_vf | runs_with(is_vt, sum_around(is_vf, 1, 1) > 0) & is_short


def _may_be_any(is_sure: Tensor, calm: Tensor, ceiling: Tensor | None) -> bool:
    """False if the network says too little for any rule to hold, as in most recordings."""
    is_enough = (is_sure.sum(1) >= _LEAST_SURE) | (calm.sum(1) >= LEAST_CALM)
    return bool((is_enough if ceiling is None else is_enough | (ceiling[:, 0] > 0)).any())


class DangerFinder(nn.Module):
    """Turns the network's probabilities into stretches."""

    def __init__(self) -> None:
        super().__init__()
        self.network, self.pauses = DangerNet(), PauseFinder()

    def forward(self, cycles: Cycles, ceiling: Tensor | None = None, are_given: bool = False) -> Danger:
        """``ceiling`` ``(rows, 1)`` is that of a pause that began before the row, and zero without one."""
        view, quality, mask = cycles.view, cycles.quality, cycles.beats.mask
        there, cell = quality.inside & ~quality.absent, cell_of(cycles.beats.center)
        probs = probabilities(self.network(cycles.slope.detach(), there)) * there.unsqueeze(-1)
        _, vt, vf, asystole = probs.unbind(-1)
        fast, calm = vt + vf, asystole > _CALM
        is_sure = fast > _SURE
        if is_free_to_read(fast) and not are_given and not _may_be_any(is_sure, calm, ceiling):
            none, zero = torch.zeros_like(there), torch.zeros_like(fast)
            noisy = in_doubt(quality.doubt * ~calm)
            return Danger(none, none, none, none, zero, noisy, cell, mask, torch.zeros_like(view.rr_s))

        beats = count_in_cells(mask, cell, there)
        is_fast, is_vf = _fast_rhythms(fast, is_sure, vf - vt)
        noisy = in_doubt(quality.doubt * ~(is_fast | calm)) & ~is_fast
        trusted = quality.trusted if are_given else mask & ~(noisy | is_vf).gather(1, cell)
        pause, ceiling = self.pauses(cycles, is_fast, calm, trusted, ceiling, are_given)
        is_vt, is_vf = (runs_with(x, x, _LEAST_SURE) for x in (is_fast & ~(is_vf | pause), is_vf & ~pause))

        is_slow = F.pad(view.rr_s >= _MISSED_S, (0, 1), value=True).gather(1, beats.cumsum(1))  # or unknown
        uncounted = run_total(is_vt, is_slow * fast - _MOST_MISSED) > (torch.inf if are_given else 0)
        # In a sustained tachycardia the beat stage has no normal beat to compare with, so this word counts for
        # more. Not so at a rate at which wide complexes are as often sinus rhythm with a block.
        is_rapid = sum_around(view.rr_s < 60 / _RAPID_BPM, 2, 3) > 2
        is_sustained = runs_with(is_vt, is_sure, _SUSTAINED).gather(1, cell)
        odds = ((fast + 1e-3) / (1.001 - fast)).log().clamp(min=0) * is_vt
        weight = torch.where(is_sustained & is_rapid | uncounted.gather(1, cell), _STRONG, _WEAK)
        for_v = odds.gather(1, cell) * weight.to(odds.dtype)

        is_beat = mask if are_given else mask & ~(is_vf | pause).gather(1, cell)
        return Danger(is_vf, is_vt, uncounted, pause, ceiling, noisy & ~pause, cell, is_beat, for_v)


def with_danger(rhythm: Tensor, danger: Danger, windows: Windows, cells_per_sample: float) -> Tensor:
    """The rhythm of the windows, which is ``other`` in any of these. AF may hold a short pause or run."""
    in_vf, in_any = (
        windows.total(flag.to(rhythm.dtype)) for flag in (danger.vf, danger.vf | danger.vt | danger.pause)
    )
    is_most = 2 * in_any > (windows.stop - windows.start) * cells_per_sample
    any_ = in_any > 2
    moved = rhythm * torch.stack([any_, is_most | (in_vf > 2), any_, any_], -1)
    return rhythm - moved + F.pad(moved.sum(-1, keepdim=True), (2, 1))


def beatless_spans(
    danger: Danger, sample: Tensor, size: Tensor, front: Slope, fs: float
) -> dict[str, Tensor]:
    """The events without counted beats, in samples. A pause reaches from its beat to the next.

    Args:
        danger: Of the rows.
        sample: The beats' samples, without the detections that are none.
        size: Samples in each row, ``(rows, 1)``.
        front: What made the slope.
        fs: The rate of the samples.
    """
    # The kinds are laid end to end, as they come in EVENT_KINDS, with a cell between them.
    cells = danger.vf.shape[1] + 1
    joined = F.pad(torch.stack([danger.vf, danger.uncounted, danger.pause], 1), (0, 1)).flatten(1)
    first, after, mask = run_ends(joined, cells // _LEAST_SURE + 1)
    kind, first, after = quotient(first, cells), first % cells, after % cells
    is_pause = kind == EVENT_KINDS.index("pause")
    start, stop = (front.first_old_sample(at * CELL) for at in (first, after))
    # Beats are 200 ms apart, so a cell may hold two. The nearer one bounds the pause.
    count = F.pad(count_in_cells(danger.is_beat, danger.cell, danger.vf), (2, 1)).cumsum(1)
    samples = F.pad(sample, (1, 1))
    earlier, before = count.gather(1, first), count[:, 1:].gather(1, first)
    through, later = count[:, 1:].gather(1, after), count[:, 2:].gather(1, after)
    opened, closed = is_pause & (before > earlier), is_pause & (later > through)
    start = torch.where(opened, samples.gather(1, before), start)
    stop = torch.minimum(torch.where(closed, samples.gather(1, through + 1), stop), size)
    mask = mask & ((stop - start >= round(PAUSE_S * fs)) | ~is_pause)
    return {
        "span_kind": kind * mask,
        "span_start": start * mask,
        "span_stop": stop * mask,
        "span_ceiling": F.pad(danger.ceiling, (1, 0)).gather(1, after) * (mask & is_pause),
    }
