"""Where the heart stands still while the signal is there.

The danger network sees only seconds, so it says how a stretch without beats begins. From then on, a pause lasts
for as long as the slope stays under a ceiling, which is a share of the steepness of the beats before it.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, around, sum_around
from ecgtorch.core.ragged import shift
from ecgtorch.core.runs import run_total, runs_with
from ecgtorch.core.runtime import largest_size
from ecgtorch.detect.quality import LONGEST_PAUSE_S, cell_of, count_in_cells, in_cells
from ecgtorch.detect.waves import Cycles

PAUSE_CELLS = 8
_ONSET, LEAST_CALM = 14, 2  # so many cells after a beat must hold so many that the network calls asystole
_CEILING = 0.35
_FAINT = 0.3  # of the ceiling: less is no fibrillation, but a ripple that the network has blown up
_P_WAVE = 0.5  # of the ceiling: more may be an escape beat
_STANDS_OUT = 3.0  # how much steeper a beat is than the calmest cell near it
_MOST_DRIFT = 3.0  # in ceilings, of which a complex is about seven high


class PauseFinder(nn.Module):
    """All tensors are per cell, ``(rows, cells)``, but ``trusted``, which is per detection."""

    def __init__(self) -> None:
        super().__init__()
        self.usual = NeighbourMean(24, 0, own=1.0)

    def forward(
        self,
        cycles: Cycles,
        is_fast: Tensor,
        calm: Tensor,
        trusted: Tensor,
        ceiling: Tensor | None,
        are_given: bool,
    ) -> tuple[Tensor, Tensor]:
        """Which cells lie in a pause, and each cell's ceiling.

        Args:
            cycles: The slope and the detections.
            is_fast: In ventricular tachycardia or fibrillation, by the network.
            calm: In asystole, by the network.
            trusted: The detections that are not in noise.
            ceiling: ``(rows, 1)``, of a pause that began before the row's signal; zero or None without one.
            are_given: The beats are the caller's, and so all real.
        """
        mask, cell = cycles.beats.mask, cell_of(cycles.beats.center)
        cells, there = in_cells(cycles.slope.detach()), cycles.quality.inside & ~cycles.quality.absent
        level = largest_size(cells.abs())
        steepness = level.maximum(shift(level, 1)).maximum(shift(level, -1)).gather(1, cell)
        if not are_given:  # in a long pause, the detector now and then takes a ripple for a beat
            contrast = steepness * around(there / (level + 1e-20), 4, 4).amax(-1).gather(1, cell)
            trusted = trusted & (contrast > _STANDS_OUT)
        before = torch.zeros_like(level[:, :1]) if ceiling is None else ceiling
        usual = _CEILING * self.usual(steepness.unsqueeze(-1), trusted.to(level.dtype), 1e-6)[0][..., 0]
        usual = torch.where(trusted.long().cumsum(1) == 0, before, usual)
        beats_so_far = count_in_cells(mask, cell, there).cumsum(1)
        ceilings = torch.cat([before, usual], 1).gather(1, beats_so_far)

        solid = mask
        if (
            not are_given
        ):  # a small detection is a beat unless the network sees none, or if it is like the last beat
            solid = mask & (steepness > usual) | trusted & ~calm.gather(1, cell)
            solid = solid | trusted & shift(solid, 1) & (steepness > 0.7 * shift(steepness, 1))
        has_beat, has_trusted = (count_in_cells(x, cell, there) > 0 for x in (solid, solid & trusted))
        is_active = is_fast & (sum_around(level > _FAINT * ceilings, 2, 2) > 2)
        is_busy = has_beat | is_active
        empty = there & ~is_busy
        quiet = empty & (calm | (sum_around((level > ceilings) & empty & ~calm, 4, 4) < 5))

        # What follows a beat directly says whether the heart stopped, or the electrode came off.
        onset = runs_with(quiet, shift(has_trusted | is_active, 1))
        onset = onset & (sum_around(is_busy, _ONSET, 0) > 0)
        # An amplifier that was overloaded shows no beats while it drifts back from its rail.
        after_t_wave = onset & (sum_around(has_beat, 2, 0) == 0)
        drift = run_total(quiet, cells.sum(-1) * after_t_wave / (ceilings + 1e-20))
        begun = there & (there.long().cumsum(1) <= PAUSE_CELLS) & (before > 0)
        pause = runs_with(quiet, onset & calm & (drift.abs() < _MOST_DRIFT) | begun, LEAST_CALM)
        if are_given:  # the caller has looked, so the rule for a list of intervals holds too
            is_short = (
                (cycles.view.rr_s <= LONGEST_PAUSE_S) & cycles.view.linked & trusted & shift(trusted, 1)
            )
            pause = pause | empty & F.pad(is_short, (0, 1)).gather(1, beats_so_far)
        pause = runs_with(pause, pause, PAUSE_CELLS - 1)
        if are_given:
            return pause, ceilings

        # P waves that go on alone soon pass for small beats, and a gap hides how a pause began. So each pause
        # keeps its first ceiling, and is followed through both until something is steep again.
        starts = pause & ~shift(pause, 1)
        number = starts.long().cumsum(1)
        first = torch.cat([before, torch.zeros_like(level)], 1).scatter_add(1, number, ceilings * starts)
        # A seeming start among such P waves has their ceiling, so the starts before it count too.
        kept = first.maximum(shift(first, 1)).maximum(shift(first, 2)).gather(1, number)
        is_short_gap = cycles.quality.absent & ~runs_with(~there, ~there, PAUSE_CELLS)
        still = pause | (there | is_short_gap) & (level < _P_WAVE * kept) & ~is_active
        pause = runs_with(still, pause | begun, LEAST_CALM) & there
        return runs_with(pause, pause, PAUSE_CELLS - 1), torch.where(pause, kept, ceilings)
