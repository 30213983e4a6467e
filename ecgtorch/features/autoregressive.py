"""Autoregressive coefficients of beats."""

import math

import torch
from torch import Tensor

from ecgtorch.core.checks import check_count
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.features.beat_windows import PAPER_FS, WindowFeatures, centered


@shows_settings
class ARFeatures(WindowFeatures):
    """Autoregressive coefficients of each beat, the ``a[i]`` of ``x[n] = sum(a[i] * x[n - i]) + e[n]``.

    From a signal ``(..., time)`` and its R peaks it gives ``(..., slots, order)``. The window around each peak
    is resampled to 360 Hz, the rate of Aziz et al. (2021), and its mean is subtracted. The coefficients are fitted
    by Burg's method, and are NaN for a flat window.

    Args:
        fs: Sampling rate in Hz.
        order: Number of coefficients.
        before_s: Time ahead of the R peak.
        after_s: Time from the R peak on.

    Attributes:
        names: ``ar_1`` to ``ar_<order>``.

    >>> x = torch.sin(torch.arange(1000) * torch.pi / 3)  # obeys x[n] = x[n - 1] - x[n - 2]
    >>> peaks = ecgtorch.detect.Peaks(torch.tensor([500]), torch.tensor([True]))
    >>> ARFeatures(360, order=2)(x, peaks).round(decimals=1)
    tensor([[ 1., -1.]])
    """

    def __init__(
        self, fs: float, order: int = 4, before_s: float = 100 / PAPER_FS, after_s: float = 156 / PAPER_FS
    ) -> None:
        super().__init__(fs, before_s, after_s)
        self.order = check_count("order", order)
        if order >= self.windows.size:
            raise ECGError(f"order must be less than the window's {self.windows.size} samples, not {order}.")
        self.names = tuple(f"ar_{n + 1}" for n in range(order))

    def of_windows(self, beats: Tensor) -> Tensor:
        ahead = behind = wave = centered(beats)
        coefficients = wave[..., :0]
        for done in range(self.order):
            ahead, behind = ahead[..., 1:], behind[..., :-1]
            energy = (ahead * ahead + behind * behind).sum(-1, keepdim=True)
            reflection = 2 * (ahead * behind).sum(-1, keepdim=True) / torch.where(energy > 1e-30, energy, 1)
            ahead, behind = ahead - reflection * behind, behind - reflection * ahead
            earlier = [coefficients - reflection * coefficients.flip(-1)] if done else []
            coefficients = torch.cat([*earlier, reflection], -1)
        return torch.where(wave.abs().amax(-1, keepdim=True) > 0, coefficients, math.nan)
