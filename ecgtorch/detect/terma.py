"""Two event-related moving averages (Elgendi, 2016)."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import compact, length_mask, row_lengths, rows, shift
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import opaque
from ecgtorch.detect.peaks import Peaks
from ecgtorch.signal import MovingAverage


@shows_settings
class TERMA(nn.Module):
    """Finds events in a non-negative ``(..., time)`` by comparing a short moving average with a long one.

    A block of interest is a run of samples where the event average exceeds the cycle average plus ``offset``
    times the row's mean. Each block at least as wide as the event window gives one peak, at its largest
    sample. The defaults are those of Elgendi (2013) for a squared, band-passed QRS complex.

    Peaks are indices and carry no gradient. :meth:`averages` and :meth:`soft_blocks` do.

    Args:
        fs: Sampling rate in Hz.
        event_s: Duration of an event.
        cycle_s: Duration of a cycle.
        offset: Weight of the row's mean in the threshold.

    >>> x = torch.zeros(1000).index_fill(0, torch.tensor([100, 300, 450, 800]), 1.0)
    >>> peaks = TERMA(250)(ecgtorch.signal.Butterworth(250, 8, 20, order=3)(x) ** 2)
    >>> peaks.index[peaks.mask]
    tensor([100, 300, 450, 800])
    """

    def __init__(
        self, fs: float, event_s: float = 0.097, cycle_s: float = 0.611, offset: float = 0.08
    ) -> None:
        super().__init__()
        self.event, self.cycle, self.offset = MovingAverage(fs, event_s), MovingAverage(fs, cycle_s), offset

    def averages(self, energy: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The event average and the threshold that it is compared with, both ``(..., time)``."""
        energy = as_float(energy)
        threshold = self.cycle(energy, lengths)
        if self.offset:
            inside = length_mask(energy, lengths)
            count = row_lengths(energy, lengths).clamp(min=1).reshape(*energy.shape[:-1], 1)
            mean = torch.where(inside, energy, 0).sum(-1, keepdim=True) / count
            threshold = threshold + self.offset * mean * inside
        return self.event(energy, lengths), threshold

    def soft_blocks(self, energy: Tensor, lengths: Tensor | None = None, sharpness: float = 10.0) -> Tensor:
        """The blocks as a smooth gate from 0 to 1, above one half exactly where the hard comparison holds.

        It is a sigmoid of the relative difference of the two averages, so it is independent of gain.
        """
        event, threshold = self.averages(energy, lengths)
        gate = torch.sigmoid(sharpness * (event - threshold) / (event + threshold).clamp(min=1e-18))
        return gate * length_mask(gate, lengths)

    def forward(self, energy: Tensor, lengths: Tensor | None = None) -> Peaks:
        """One peak per block, ``(..., time // (event samples + 1) + 1)``."""
        energy = as_float(energy).detach()
        event, threshold = self.averages(energy, lengths)
        # The margin keeps rounding from making blocks out of a constant.
        inside, flat = rows(event > threshold * (1 + 1e-5)), rows(energy)
        run = (inside & ~shift(inside, 1)).long().cumsum(1) * inside  # 0 outside the blocks
        per_run = F.pad(torch.zeros_like(flat), (0, 1))
        width = per_run.scatter_add(1, run, inside.to(flat.dtype)).gather(1, run)
        top = per_run.scatter_reduce(1, run, torch.where(inside, flat, 0), "amax").gather(1, run)
        is_top = inside & (flat == top) & (width >= self.event.size)
        # Of equal maxima in one block, the first counts.
        to_end = (flat.shape[1] - torch.arange(flat.shape[1], device=flat.device)) * is_top
        first = (
            torch.zeros_like(per_run, dtype=torch.long).scatter_reduce(1, run, to_end, "amax").gather(1, run)
        )
        index, mask = compact(is_top & (to_end == first), opaque(flat.shape[1] // (self.event.size + 1) + 1))
        return Peaks(index.reshape(*energy.shape[:-1], -1), mask.reshape(*energy.shape[:-1], -1))
