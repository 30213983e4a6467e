"""Filters and transforms on ``(..., time)`` tensors."""

from ecgtorch.signal import augment
from ecgtorch.signal.afd import AFD, Decomposition
from ecgtorch.signal.biquad import BiquadCascade
from ecgtorch.signal.butterworth import Butterworth
from ecgtorch.signal.denoise import WaveletDenoise
from ecgtorch.signal.dwt import DWT, IDWT
from ecgtorch.signal.frft import FramedFrFT, FrFT
from ecgtorch.signal.moving_average import MovingAverage
from ecgtorch.signal.resample import Resample, bridge_gaps

__all__ = [
    "AFD",
    "DWT",
    "IDWT",
    "BiquadCascade",
    "Butterworth",
    "Decomposition",
    "FrFT",
    "FramedFrFT",
    "MovingAverage",
    "Resample",
    "WaveletDenoise",
    "augment",
    "bridge_gaps",
]
