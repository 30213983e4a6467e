"""Detectors of beats and their waves, on ``(..., time)`` tensors."""

from ecgtorch.detect.aziz import AzizDetector, ElgendiDetector
from ecgtorch.detect.peaks import Peaks
from ecgtorch.detect.r_peaks import RPeakDetector
from ecgtorch.detect.terma import TERMA
from ecgtorch.detect.waves import WaveDelineator

__all__ = ["TERMA", "AzizDetector", "ElgendiDetector", "Peaks", "RPeakDetector", "WaveDelineator"]
