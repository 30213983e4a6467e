"""Statistics of whole segments (Liang et al., 2020)."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_names, check_number, check_rate, check_samples
from ecgtorch.core.ragged import length_mask, pad_time, rows
from ecgtorch.core.runtime import constant, full_precision, is_free_to_read
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import block_count
from ecgtorch.signal.fir import BlockFIR

_NAMES = ("skewness", "kurtosis", "entropy", "negative_share", "snr", "relative_power", "crossing_rate")
_WELCH_S = 2.0
_QRS_BAND_HZ, _WHOLE_BAND_HZ = (5, 15), (1, 40)
_WORTH_AN_FFT = 1 << 14  # samples
_TINY = 1e-24


def _spectrum_table(taper: np.ndarray, bins: int) -> np.ndarray:
    """From a frame to the real and the imaginary part of each bin of its spectrum."""
    turn = -2 * np.pi * np.outer(np.arange(len(taper)), np.arange(bins)) / len(taper)
    return (np.exp(1j * turn) * taper[:, None]).view(float)


@shows_settings
class SegmentStatistics(nn.Module):
    """Liang's six statistics and the true zero-crossing rate, from ``(..., time)`` to ``(..., len(names))``.

    The paper's "zero-crossing rate" is ``negative_share``. Gaps are left out like padding. Nothing is
    filtered: put a :class:`~ecgtorch.signal.Butterworth` in front for the paper's 0.5 to 30 Hz.

    Args:
        fs: Sampling rate in Hz.
        features: Which to compute, in this order. By default ``skewness``, ``kurtosis``, ``entropy``,
            ``negative_share``, ``snr``, ``relative_power`` and ``crossing_rate``.
        softness_mv: Above zero, the two counting features see the sign through a sigmoid of this width,
            which gives them a gradient.

    >>> ecg = ecgtorch.simulate(10, 250).signal
    >>> kurtosis = SegmentStatistics(250, ["kurtosis"])(torch.stack([ecg, torch.randn(2500)]))
    >>> kurtosis[:, 0] > 5  # an ECG is spiky, and noise is not
    tensor([ True, False])
    """

    def __init__(self, fs: float, features: Sequence[str] | None = None, softness_mv: float = 0.0) -> None:
        super().__init__()
        self.fs, self.softness_mv = check_rate(fs), check_number("softness_mv", softness_mv, 0)
        self.names = _NAMES if features is None else tuple(features)
        check_names("features", features if isinstance(features, str) else self.names, _NAMES)
        self.size = max(round(_WELCH_S * self.fs), 2)
        bins, hop = np.arange(self.size // 2 + 1)[:, None], self.size - self.size // 2
        low, high = np.array([_QRS_BAND_HZ, _WHOLE_BAND_HZ]).T * self.size / self.fs
        # The nearest bins, so that a rate a hair off a whole number keeps the bands' edges.
        bands = ((bins >= low.round()) & (bins <= high.round())) * np.where(2 * bins == self.size, 0.5, 1)
        bands = bands[: int(high[1].round()) + 1]
        # Under Hann's taper, a frame's mean reaches only the two lowest bins, which neither band has.
        taper = np.sin(np.pi * np.arange(self.size) / self.size) ** 2 / math.sqrt(self.size)
        self.taper, self.frames = constant(taper), BlockFIR(_spectrum_table(taper, len(bands)), hop, 0)
        self.bands, self.samples = constant(bands.repeat(2, 0)), BlockFIR(np.ones((self.size, 1)), hop, 0)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """``(..., time)`` to ``(..., F)``; NaN where undefined, as the moments of a flat row are."""
        x = as_float(x)
        check_samples(x)
        known = x.abs() < math.inf
        known = known if lengths is None else known & length_mask(x, lengths)
        segments = _Segments(self, rows(x), rows(known))
        with full_precision(x):
            values = torch.cat([getattr(segments, name)() for name in self.names], 1)
        return values.reshape(*x.shape[:-1], len(self.names))


def _ratio(top: Tensor, bottom: Tensor) -> Tensor:
    defined = bottom > _TINY
    return torch.where(defined, top / torch.where(defined, bottom, 1), math.nan)


class _Segments:
    """One method per feature, each ``(rows, 1)``."""

    def __init__(self, settings: SegmentStatistics, x: Tensor, known: Tensor) -> None:
        self.settings, self.x, self.weight = settings, torch.where(known, x, 0), known.to(x.dtype)
        self.count, self.first = self.weight.sum(1, keepdim=True), self.weight.argmax(1, keepdim=True)
        self.wave = self._centered(self.x)
        self.variance = self._mean(self.wave * self.wave)
        self.standardized = self.wave * torch.where(self.variance > _TINY, self.variance, 1).rsqrt()
        self.squares = self.standardized * self.standardized

    def _mean(self, masked: Tensor) -> Tensor:
        return masked.sum(1, keepdim=True) / self.count.clamp(min=1)

    def _centered(self, x: Tensor) -> Tensor:
        # Measured from one of its own samples, a constant is exactly zero.
        wave = (x - x.gather(1, self.first)).mul_(self.weight)
        return wave.sub_(self._mean(wave)).mul_(self.weight)

    def negative(self) -> Tensor:
        softness = self.settings.softness_mv
        return torch.sigmoid(self.x / -softness) if softness else (self.x < 0).to(self.x.dtype)

    def skewness(self) -> Tensor:
        return torch.where(self.variance > _TINY, self._mean(self.squares * self.standardized), math.nan)

    def kurtosis(self) -> Tensor:
        return torch.where(self.variance > _TINY, self._mean(self.squares**2), math.nan)

    def entropy(self) -> Tensor:
        square = self.x * self.x
        total = -(square * square.clamp(min=_TINY).log()).sum(1, keepdim=True)
        return torch.where(self.count > 0, total, math.nan)

    def negative_share(self) -> Tensor:
        return _ratio((self.negative() * self.weight).sum(1, keepdim=True), self.count)

    def snr(self) -> Tensor:
        return _ratio(self._mean(self._centered(self.x.abs()) ** 2), self.variance)

    def crossing_rate(self) -> Tensor:
        pairs, negative = self.weight[:, 1:] * self.weight[:, :-1], self.negative()
        crossings = ((negative[:, 1:] - negative[:, :-1]).abs() * pairs).sum(1, keepdim=True)
        return _ratio(crossings * self.settings.fs, pairs.sum(1, keepdim=True))

    def relative_power(self) -> Tensor:
        """By Welch's method, over the half-overlapping frames that have all their samples."""
        frames, size = self.settings.frames, self.settings.size
        count = block_count(self.x.shape[1], frames.step)
        terms = self._spectra(count)
        complete = (self.settings.samples.blocks(self.weight, count) - (size - 1)).clamp(0, 1)
        qrs, whole = ((terms.square() * complete).sum(1) @ self.settings.bands.to(terms.dtype)).split(1, 1)
        return _ratio(qrs, whole)

    def _spectra(self, count: int) -> Tensor:
        """``(rows, count, terms)``. For many frames, a CPU's FFT is faster than the product that a graph needs."""
        frames = self.settings.frames
        if not is_free_to_read(self.wave) or self.wave.numel() < _WORTH_AN_FFT:
            return frames.blocks(self.wave, count)
        size, taper = self.settings.size, self.settings.taper.to(self.wave.dtype)
        tapered = pad_time(self.wave, 0, size).unfold(1, size, frames.step)[:, :count] * taper
        return torch.view_as_real(torch.fft.rfft(tapered)).flatten(2)[..., : frames.outputs]
