"""Which stretches of a signal can be trusted, in cells of a quarter of a second."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, sum_around
from ecgtorch.core.ragged import NOWHERE, in_blocks, row_lengths, shift, zero_padding
from ecgtorch.core.runs import runs_with
from ecgtorch.core.runtime import is_free_to_read
from ecgtorch.core.sizes import FEWEST_SLOTS, quotient
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.detect.peaks import GivenBeats
from ecgtorch.signal.resample import Slope

CELL = 30  # samples of the slope
LONGEST_PAUSE_S = 4.0  # by the beats alone, a longer one may as well be a loose electrode
_MOST_DOUBT = 1.0  # misjudged candidates that the detector itself expects within two seconds either way


class Quality(NamedTuple):
    """Per cell, ``(rows, cells)``, then per beat, ``(rows, slots)``."""

    usable: Tensor
    inside: Tensor  # not padding
    doubt: Tensor
    absent: Tensor  # a gap or a dead stretch
    blank: Tensor  # the beat has no signal, which only a given one can lack
    in_noise: Tensor  # by the detector's doubts alone
    trusted: Tensor  # the beat is not in noise
    unbroken: Tensor  # no gap or dead stretch since the beat before
    clean: Tensor  # nothing unusable since the beat before


def in_cells(slope: Tensor) -> Tensor:
    """``(rows, time)`` as ``(rows, cells, CELL)``, filled up with zeros."""
    return in_blocks(slope, CELL, FEWEST_SLOTS)


def cell_of(center: Tensor) -> Tensor:
    """The cell that a sample of the slope lies in."""
    return quotient(center, CELL)


def count_in_cells(flag: Tensor, cell: Tensor, like: Tensor) -> Tensor:
    """How many of the slots with ``flag`` lie in each cell, in the shape of ``like``."""
    return torch.zeros_like(like, dtype=torch.long).scatter_add(1, cell, flag.long())


def in_doubt(doubt: Tensor) -> Tensor:
    """Which cells are noise, by the detector's doubts in and around each."""
    return sum_around(doubt, 8, 8) > _MOST_DOUBT


def none_since(flags: Sequence[Tensor], at: Tensor) -> tuple[Tensor, ...]:
    """For each of the ``flags``, whether it is False all the way from the position before each in ``at`` to that."""
    before, places = F.pad(torch.cat(list(flags)).cumsum(1), (1, 0)), torch.cat([at] * len(flags))
    is_none = before.gather(1, places + 1) == before.gather(1, shift(places, 1))
    return is_none.reshape(len(flags), *at.shape).unbind()


class QualityJudge(nn.Module):
    """A cell is unusable in a gap, a flat or clipped stretch, a stretch without beats, or noise."""

    def __init__(self) -> None:
        super().__init__()
        self.typical = NeighbourMean(8, 8)

    def forward(
        self,
        x: Tensor,
        count: Tensor | None,
        front: Slope,
        slope: Tensor,
        beats: SlopeBeats,
        sample: Tensor,
        doubts: tuple[Tensor, Tensor],
        given: GivenBeats | None = None,
    ) -> Quality:
        """``sample`` holds the beats' places in ``x``, and ``doubts`` the candidates' centres and doubts."""
        size = front.new_length(row_lengths(x, count))
        activity = in_cells(slope).abs().sum(-1)
        first = torch.arange(activity.shape[1], device=x.device) * CELL
        inside, cell = first < size, cell_of(beats.center)
        gap, no_gap_since = self._gaps(x, count, front.first_old_sample(first), sample, activity)

        # The interval that a cell lies in; the first and the last reach to the ends of the row.
        ends = torch.cat([torch.where(beats.mask, beats.center, size), size], 1)
        samples = (ends - shift(ends, 1)).to(x.dtype)
        typical = self.typical(
            samples.unsqueeze(-1), F.pad(beats.mask & shift(beats.mask, 1), (0, 1)).to(x.dtype)
        )[0]
        interval = count_in_cells(beats.mask, cell, inside).cumsum(1)
        too_long = (samples > LONGEST_PAUSE_S * RATE).gather(1, interval)
        # A clean, coarsely quantized baseline is flat too, so a short flat stretch counts only if it may hide a beat.
        flat = (activity == 0) & inside
        dead = runs_with(flat, flat, 8) | (
            runs_with(flat, flat, 2) & (samples > 1.6 * typical[..., 0]).gather(1, interval)
        )

        doubt = torch.zeros_like(activity).scatter_add(1, cell_of(doubts[0]), doubts[1])
        noisy = in_doubt(doubt)
        in_noise = noisy.gather(1, cell) & beats.mask
        blank, trusted = torch.zeros_like(in_noise), ~in_noise & beats.mask
        if given is not None:  # the caller has looked at these beats, and knows better which are in noise
            blank = dead.gather(1, cell) | ~(x.gather(1, sample).abs() < torch.inf)
            doubted, trusted = F.pad(given.mask & ~given.usable, (0, 1)), given.mask & given.usable & ~blank
            noisy = (doubted | shift(doubted, 1)).gather(1, interval).scatter(1, cell, doubted[:, :-1])
        absent = gap | dead
        unusable = absent | too_long | noisy
        spoiled = too_long & ~gap & (interval == shift(interval, 1)) | noisy
        none_dead, none_spoiled = none_since([dead & ~gap, spoiled], cell)
        unbroken = no_gap_since & none_dead
        clean = unbroken & none_spoiled
        return Quality(~unusable & inside, inside, doubt, absent, blank, in_noise, trusted, unbroken, clean)

    @staticmethod
    def _gaps(
        x: Tensor, count: Tensor | None, starts: Tensor, sample: Tensor, like: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Which cells touch a gap, and which beats have none since the beat before."""
        if is_free_to_read(x) and x.sum().isfinite():
            return torch.zeros_like(like, dtype=torch.bool), torch.ones_like(sample, dtype=torch.bool)
        missing = ~zero_padding(x, count).isfinite()
        before = F.pad(missing.int().cumsum(1, dtype=torch.int32), (1, 0))
        ends = torch.minimum(shift(starts, -1, 0, fill=NOWHERE), row_lengths(x, None))
        at_cells, at_beats = before.gather(1, ends), before.gather(1, sample)
        return at_cells > shift(at_cells, 1), at_beats == shift(at_beats, 1)
