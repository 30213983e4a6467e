"""The beat features of Tan et al. (2019)."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import rows, shift
from ecgtorch.core.runtime import constant
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect import Peaks
from ecgtorch.detect.slots import beat_slots, fill_slots
from ecgtorch.features.beat_windows import PAPER_FS, WindowFeatures
from ecgtorch.features.timing import intervals_before
from ecgtorch.signal import AFD

# In samples at 360 Hz.
_BEFORE, _AFTER, _P_LAG = 100, 200, 50
_QRS_LAGS, _SLOPE_SIGMA, _ENVELOPE_SIGMA = np.arange(-36, 44), 2.0, 4.0

_QRS_FROM, _QRS_TO = 0.1, 0.3  # between these shares of the envelope's peak, a sample counts in part
_LEVELS, _P_LEVELS, _LOCAL_BEATS = 10, 6, 10


def _bell(distance: np.ndarray) -> np.ndarray:
    return np.exp(-(distance**2) / 2) * (abs(distance) <= 4)


@shows_settings
class AFDFeatures(WindowFeatures):
    """The 19 beat features of Tan et al. (2019): frequencies, QRS duration, R amplitude and RR intervals.

    From a signal ``(..., time)`` and its R peaks it gives ``(..., slots, 19)``.

    - ``afd_r_*_hz``: :class:`~ecgtorch.signal.AFD` writes the beat as its mean and nine oscillations. These are
      their instantaneous frequencies at the R peak.
    - ``afd_p_*_hz``: those of the first five oscillations 139 ms earlier, near the P wave.
    - ``qrs_ms``: the time for which the envelope of the slope exceeds a fifth of its peak, from 100 ms before the
      R peak to 120 ms after it. The paper does not define its QRS duration.
    - ``r_amplitude_mv``: the sample at the R peak, with no baseline removed.
    - ``pre_rr_ms``, ``post_rr_ms``: the intervals before and after the beat; NaN across a gap.
    - ``local_rr_ms``: the mean of the last ten intervals, or of as many as there are.

    The frequencies and ``qrs_ms`` are NaN for a flat or incomplete window. Gradients reach the signal from all but
    the RR intervals.

    Args:
        fs: Sampling rate in Hz.

    >>> ecg = ecgtorch.simulate(20, 360, ventricular=0.2)
    >>> features = AFDFeatures(360)
    >>> values = features(ecg.signal, ecgtorch.detect.RPeakDetector(360)(ecg.signal))
    >>> qrs_ms = values[: len(ecg.labels), features.names.index("qrs_ms")]
    >>> qrs_ms[ecg.labels == "V"].nanmean() > 1.5 * qrs_ms[ecg.labels == "N"].nanmean()
    tensor(True)
    """

    names = (
        *(f"afd_r_{level}_hz" for level in range(2, _LEVELS + 1)),
        *(f"afd_p_{level}_hz" for level in range(2, _P_LEVELS + 1)),
        "qrs_ms",
        "r_amplitude_mv",
        "pre_rr_ms",
        "post_rr_ms",
        "local_rr_ms",
    )

    def __init__(self, fs: float) -> None:
        super().__init__(fs, _BEFORE / PAPER_FS, _AFTER / PAPER_FS)
        self.afd = AFD(self.windows.size, _LEVELS)
        distance = (np.arange(-_BEFORE, _AFTER)[:, None] - _QRS_LAGS) / _SLOPE_SIGMA
        self.slope = constant(distance * _bell(distance))
        distance = (_QRS_LAGS[:, None] - _QRS_LAGS) / _ENVELOPE_SIGMA
        self.smoothing = constant(_bell(distance))
        self.samples = nn.Buffer(torch.tensor([_BEFORE, _BEFORE - _P_LAG]), persistent=False)

    def of_windows(self, beats: Tensor) -> Tensor:
        """The frequencies and the QRS duration, ``(..., 15)``."""
        wave = beats - beats[..., :1]
        hertz = self.afd.frequency(self.afd(wave), self.samples) * (PAPER_FS / self.windows.size)
        values = torch.cat([hertz[..., 1:, 0], hertz[..., 1:_P_LEVELS, 1], self._qrs_ms(wave)], -1)
        return torch.where(wave.abs().amax(-1, keepdim=True) > 0, values, math.nan)

    def _qrs_ms(self, wave: Tensor) -> Tensor:
        slope = wave @ self.slope.to(wave.dtype)
        energy = (slope * slope) @ self.smoothing.to(wave.dtype)
        top = energy.amax(-1, keepdim=True)
        envelope = (energy / torch.where(top > 1e-30, top, 1)).clamp(_QRS_FROM**2, _QRS_TO**2).sqrt()
        samples = (envelope - _QRS_FROM).sum(-1, keepdim=True) / (_QRS_TO - _QRS_FROM)
        return torch.where(top > 1e-30, samples * (1000 / PAPER_FS), math.nan)

    def forward(self, x: Tensor, peaks: Peaks, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., slots, 19)``; NaN in unused slots and where a feature is undefined."""
        x = as_float(x)
        index, used = beat_slots(x, peaks, lengths)
        shape = self.windows._describe(self.of_windows, x, index, used, lengths)
        amplitude = rows(x).gather(1, index)
        rr_ms, paired = intervals_before(x, index, used, self.fs)
        both = torch.stack([rr_ms, paired.to(x.dtype)], -1)
        total, count = sum((shift(both, lag) for lag in range(1, _LOCAL_BEATS)), both).unbind(-1)
        values = torch.stack([amplitude, rr_ms, shift(rr_ms, -1), total / count.clamp(min=1)], -1)
        known = torch.stack([used & amplitude.isfinite(), paired, shift(paired, -1), used & (count > 0)], -1)
        return fill_slots(torch.cat([shape, torch.where(known, values, math.nan)], -1), x, peaks, math.nan)
