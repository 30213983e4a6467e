"""Features of segments, beats and RR intervals."""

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
