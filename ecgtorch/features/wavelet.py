"""Wavelet coefficients of beats."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecgtorch.core.checks import check_names
from ecgtorch.core.runtime import constant
from ecgtorch.core.settings import shows_settings
from ecgtorch.features.beat_windows import PAPER_FS, WindowFeatures
from ecgtorch.signal import DWT


@shows_settings
class WaveletFeatures(WindowFeatures):
    """Wavelet coefficients of each beat, in mV. The defaults are those of Binh et al. (2018).

    From a signal ``(..., time)`` and its R peaks it gives ``(..., slots, len(names))``. The window around each
    peak is first resampled to 360 Hz, so the bands are the same at any rate: ``d1`` is 90 to 180 Hz, ``d2`` is 45 to
    90 Hz, and so on.

    Args:
        fs: Sampling rate in Hz.
        wavelet: The name of one of PyWavelets' discrete wavelets.
        level: Depth of the decomposition.
        bands: Which to keep: ``d1`` to ``d<level>`` for details, and ``a<level>`` for all that is slower. With another
            ``level`` than 4, name them.
        before_s: Time ahead of the R peak.
        after_s: Time from the R peak on.
        mode: How a window continues beyond its ends.

    Attributes:
        names: ``<wavelet>_<band>_<position>``, band by band.

    >>> ecg = ecgtorch.simulate(10, 250).signal
    >>> features = WaveletFeatures(250, wavelet="db4", bands=["a4"])
    >>> features(ecg, ecgtorch.detect.RPeakDetector(250)(ecg)).shape[-1], features.names[:2]
    (19, ('db4_a4_0', 'db4_a4_1'))
    """

    def __init__(
        self,
        fs: float,
        wavelet: str = "dmey",
        level: int = 4,
        bands: Sequence[str] = ("a4", "d4"),
        before_s: float = 100 / PAPER_FS,
        after_s: float = 100 / PAPER_FS,
        mode: str = "symmetric",
    ) -> None:
        super().__init__(fs, before_s, after_s)
        dwt = DWT(wavelet, level, mode, length=self.windows.size)
        known = [f"a{level}", *(f"d{n}" for n in range(level, 0, -1))]
        check_names("bands", bands, known)
        columns = dict(zip(known, dwt.matrix.split(dwt.sizes, 1), strict=True))
        self.names = tuple(f"{wavelet}_{band}_{n}" for band in bands for n in range(columns[band].shape[1]))
        self.matrix = constant(torch.cat([columns[band] for band in bands], 1))

    def of_windows(self, beats: Tensor) -> Tensor:
        return beats @ self.matrix.to(beats.dtype)
