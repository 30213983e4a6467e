"""Features of segments, beats and RR intervals. Each module lists the columns of its result in ``names``.

A module of beat features is called as ``module(x, peaks, lengths=None)``:

- ``x`` is the signal in mV, ``(..., time)``, with NaN in gaps.
- ``peaks`` are its R peaks, as ``ecgtorch.detect.RPeakDetector`` gives them. They fill the first of a fixed number of
  slots, so that the rows of a batch may have different numbers of beats.
- ``lengths`` are the samples in each row, if the rows were padded to one size.

The result has a row for each slot, and ``result[peaks.mask]`` keeps those with a beat. A feature that cannot be
computed is NaN. :class:`AtBeats` finds the peaks for you, and :class:`FillMissing` replaces NaN.
"""

from ecgtorch.features.afd import AFDFeatures
from ecgtorch.features.autoregressive import ARFeatures
from ecgtorch.features.beat_windows import BeatWindows
from ecgtorch.features.composing import AtBeats, FillMissing, RRIntervals
from ecgtorch.features.fractional import FrFTFeatures
from ecgtorch.features.hrv import HRV, rr_windows
from ecgtorch.features.median_beat import MedianBeat
from ecgtorch.features.statistics import SegmentStatistics
from ecgtorch.features.timing import RRFeatures
from ecgtorch.features.transform import FeatureTransform
from ecgtorch.features.wave_intervals import IntervalFeatures
from ecgtorch.features.wavelet import WaveletFeatures

__all__ = [
    "HRV",
    "AFDFeatures",
    "ARFeatures",
    "AtBeats",
    "BeatWindows",
    "FeatureTransform",
    "FillMissing",
    "FrFTFeatures",
    "IntervalFeatures",
    "MedianBeat",
    "RRFeatures",
    "RRIntervals",
    "SegmentStatistics",
    "WaveletFeatures",
    "rr_windows",
]
