import torch

from ecgtorch import detect, features, heads, simulate
from tests.contract.harness import Case


def ecg(batch, size):
    made = [
        simulate(size / 130, 130, 60 + 15 * row, ventricular=0.1, noise=0.03, seed=row)
        for row in range(batch)
    ]
    return (torch.stack([one.signal[:size] for one in made]).double(),)


CASES = [
    Case(
        "RPeakDetector",
        lambda: detect.RPeakDetector(130),
        ecg,
        sizes=(780, 1430),
        smooth=lambda detector, x: detector.times(x)[0],
    ),
    Case(
        "WaveDelineator",
        lambda: detect.WaveDelineator(130),
        ecg,
        sizes=(780, 1430),
        smooth=lambda delineator, x: delineator.intervals(x),
    ),
    Case("AtBeats", lambda: features.AtBeats(features.MedianBeat(130)), ecg, sizes=(780, 1430)),
    Case(
        "AtBeats/each",
        lambda: features.AtBeats(features.BeatWindows(130, 0.1, 0.2), each=heads.MLP(39, [], 3)),
        ecg,
        sizes=(780, 1430),
    ),
    Case(
        "RRIntervals",
        lambda: torch.nn.Sequential(features.RRIntervals(130), features.HRV(["mean_rr_ms", "sdnn_ms"])),
        ecg,
        ragged=lambda chain, inputs, lengths: chain[1](chain[0](*inputs, lengths)),
        sizes=(780, 1430),
    ),
]
