import torch

from ecgtorch import features
from ecgtorch.detect import Peaks
from tests.contract.cases_transforms import pulses
from tests.contract.harness import Case


def beats(batch, size):
    """Signals and their R peaks, with two unused slots."""
    index = torch.arange(40, size + 2 * 83, 83).repeat(batch, 1)
    return *pulses(batch, size), index * (index < size), index < size


def uneven_beats(batch, size):
    x, index, mask = beats(batch, size)
    return x, (index - torch.arange(index.shape[1]) ** 2 % 7 * 5) * mask, mask


def beat_case(name, make, inputs=beats, **settings):
    return Case(
        name,
        make,
        inputs=inputs,
        call=lambda module, x, index, mask: module(x, Peaks(index, mask)),
        ragged=lambda module, inputs, lengths: module(inputs[0], Peaks(*inputs[1:]), lengths),
        **settings,
    )


CASES = [
    Case("SegmentStatistics", lambda: features.SegmentStatistics(100)),
    Case(
        "SegmentStatistics/smooth",
        lambda: features.SegmentStatistics(135, ["negative_share", "crossing_rate", "relative_power"], 0.2),
    ),
    *(
        Case(
            f"FeatureTransform/{kind}", lambda k=kind: features.FeatureTransform(k), ragged=None, sizes=(6, 9)
        )
        for kind in ("identity", "log", "reciprocal", "sqrt", "square", "cube", "arcsine")
    ),
    beat_case("BeatWindows", lambda: features.BeatWindows(100, 0.5, 0.6)),
    beat_case("MedianBeat", lambda: features.MedianBeat(100, 0.2, 0.3)),
    Case("FillMissing", features.FillMissing, ragged=None, sizes=(6, 9)),
    beat_case("WaveletFeatures", lambda: features.WaveletFeatures(100)),
    beat_case("ARFeatures", lambda: features.ARFeatures(360, before_s=0.1, after_s=0.15)),
    beat_case("FrFTFeatures", lambda: features.FrFTFeatures(100, 0.3, learnable=True)),
    beat_case("AFDFeatures", lambda: features.AFDFeatures(100)),
    beat_case(
        "RRFeatures",
        lambda: features.RRFeatures(100),
        inputs=uneven_beats,
        exceptions={"gradient": "The intervals are differences of sample indices."},
    ),
    beat_case(
        "IntervalFeatures",
        lambda: features.IntervalFeatures(100),
        exceptions={"gradient": "The intervals are differences of sample indices."},
    ),
]
