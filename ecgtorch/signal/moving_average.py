"""Centred moving averages."""

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.ragged import length_mask, row_lengths, rows
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.signal.fir import BlockFIR


@shows_settings
class MovingAverage(nn.Module):
    """Mean of ``(..., time)`` over a centred window; near the ends of a row, over the part of the window inside it.

    It keeps no running sum, so float32 does not drift on long records.

    Args:
        fs: Sampling rate in Hz.
        window_s: Width in seconds, rounded to the nearest odd number of samples.

    Attributes:
        size: The width in samples.

    >>> MovingAverage(fs=10, window_s=0.3)(torch.tensor([0.0, 0, 3, 0, 0, 6]))
    tensor([0., 1., 1., 1., 2., 3.])
    """

    def __init__(self, fs: float, window_s: float) -> None:
        super().__init__()
        if not 0 < window_s < float("inf"):
            raise ECGError(f"window_s must be a positive number of seconds, not {window_s!r}.")
        self.reach = int(check_rate(fs) * window_s / 2)
        self.size = 2 * self.reach + 1
        block = min(max(16, 2 * self.reach), 256)
        self.total = BlockFIR.from_taps(np.ones(self.size), self.reach, outputs=block)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to the same shape, zero past each row's length."""
        x = as_float(x)
        flat = rows(x)
        index = torch.arange(x.shape[-1], device=x.device)
        if lengths is None:
            ahead = index.to(x.dtype).clamp(max=self.reach)
            return (self.total(flat, x.shape[-1]) / (ahead + 1 + ahead.flip(0))).reshape(x.shape)
        inside = rows(length_mask(x, lengths))
        count = index.clamp(max=self.reach) + 1 + (row_lengths(x, lengths) - 1 - index).clamp(0, self.reach)
        mean = self.total(torch.where(inside, flat, 0), x.shape[-1]) / count
        return torch.where(inside, mean, 0).reshape(x.shape)
