"""Removal of baseline drift and muscle noise by wavelets (Aziz et al., 2021)."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_number, check_rate, check_samples
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import leading
from ecgtorch.errors import ECGError
from ecgtorch.signal.dwt import DWT, IDWT

_CENTER_FREQUENCY = 5 / 7  # of db4, in cycles per sample
_QRS_TOP_HZ = 20.0


@shows_settings
class WaveletDenoise(nn.Module):
    """Cleans ``(..., time)`` by dropping the coarsest approximation and the finest details of a db4 decomposition.

    The details dropped are those that lie wholly above 20 Hz. At 360 Hz the defaults give the paper's levels:
    a depth of 9, without details 1 to 3. NaN spreads far; see :func:`bridge_gaps`.

    Args:
        fs: Sampling rate in Hz.
        drift_hz: The depth is the level whose pseudo-frequency is nearest to this.

    Attributes:
        level: Depth of the decomposition.
        noise_levels: How many of the finest details are dropped.

    >>> ecg = ecgtorch.simulate(10, 360).signal
    >>> drift = torch.linspace(0, 2, 3600)  # 2 mV in 10 s
    >>> denoise = WaveletDenoise(360)
    >>> (denoise(ecg + drift) - denoise(ecg)).abs().mean() < 0.02
    tensor(True)
    """

    def __init__(self, fs: float, drift_hz: float = 0.5) -> None:
        super().__init__()
        self.fs = check_rate(fs)
        drift_hz = check_number("drift_hz", drift_hz, 1e-3)
        self.level = round(math.log2(_CENTER_FREQUENCY * self.fs / drift_hz))
        self.noise_levels = max(math.floor(math.log2(self.fs / 2 / _QRS_TOP_HZ)), 0)
        if self.level <= self.noise_levels:
            raise ECGError(f"drift_hz={drift_hz:g} leaves nothing of a signal at {self.fs:g} Hz. Lower it.")
        self.dwt, self.idwt = DWT("db4", self.level), IDWT("db4")

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to the same shape, zero past each row's length."""
        x = as_float(x)
        check_samples(x)
        bands = self.dwt(x - x[..., :1], lengths)  # an offset would only cost precision
        kept = range(1, len(bands) - self.noise_levels)
        bands = [band if n in kept else torch.zeros_like(band) for n, band in enumerate(bands)]
        return leading(self.idwt(bands, lengths), x.shape[-1], -1)
