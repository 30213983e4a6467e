"""Fractional Fourier magnitudes of beats."""

import numpy as np
from torch import Tensor

from ecgtorch.core.checks import check_count
from ecgtorch.core.complex import from_parts, power
from ecgtorch.core.runtime import constant
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.features.beat_windows import PAPER_FS, WindowFeatures, centered
from ecgtorch.signal import FrFT


@shows_settings
class FrFTFeatures(WindowFeatures):
    """The magnitude of each beat's fractional Fourier transform, in mV (Aziz et al., 2021).

    From a signal ``(..., time)`` and its R peaks it gives ``(..., slots, count)``. The window around each peak
    is resampled to 360 Hz, its mean is subtracted, and it is transformed. Each feature is the root mean square over
    one of ``count`` equal stretches of the result.

    Args:
        fs: Sampling rate in Hz.
        order: Order of the transform: 0 leaves the beat as it is, and 1 gives its spectrum.
        count: Number of features. At most the window's samples at 360 Hz, which are 256 by default.
        before_s: Time ahead of the R peak.
        after_s: Time from the R peak on.
        learnable: Make the order a parameter.

    Attributes:
        names: ``frft_0`` to ``frft_<count - 1>``.

    >>> ecg = ecgtorch.simulate(10, 360).signal
    >>> values = FrFTFeatures(360, count=8)(ecg, ecgtorch.detect.RPeakDetector(360)(ecg))
    >>> values[3].argmax()  # a small order leaves the energy at the R peak, 100 samples into 256
    tensor(3)
    """

    def __init__(
        self,
        fs: float,
        order: float = 0.01,
        count: int = 32,
        before_s: float = 100 / PAPER_FS,
        after_s: float = 156 / PAPER_FS,
        learnable: bool = False,
    ) -> None:
        super().__init__(fs, before_s, after_s)
        size = self.windows.size
        if check_count("count", count) > size:
            raise ECGError(f"count must be at most the window's {size} samples, not {count}.")
        self.frft = FrFT(order, learnable)
        self.names = tuple(f"frft_{n}" for n in range(count))
        member = np.arange(size)[:, None] * count // size == np.arange(count)
        self.pooling = constant(member / member.sum(0))

    def _learned(self) -> dict[str, float]:
        return self.frft._learned()

    def of_windows(self, beats: Tensor) -> Tensor:
        rotated = self.frft._rotate(from_parts(centered(beats)), self.windows.size)
        mean_square = power(rotated) @ self.pooling.to(beats.dtype)
        return mean_square * mean_square.clamp(min=1e-20).rsqrt()  # the root, with a finite slope at zero
