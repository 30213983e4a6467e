"""R peaks on mitdb, clean and in noise, beside the peers.

Run as ``python -m benchmarks.accuracy_detection [--peers [METHOD ...]]`` with ECGTORCH_DATA set.
"""

import argparse
import warnings

import numpy as np
import torch

from benchmarks import peers
from ecgtorch.datasets import DS2, open_database
from ecgtorch.datasets.noise import TRAINING_SHARE
from ecgtorch.detect import RPeakDetector
from ecgtorch.training.data.matching import match_beats
from ecgtorch.training.data.records import select_records
from ecgtorch.training.recipes.noise import noise_gain, noise_rms

FS = 360
# Of the noise that is added. The noise stress test would call this gain 6 dB, since it measures the noise on the
# record's first five minutes, which are 4.7 dB calmer than the part that is used here.
SNR_DB = 1.3


def our_peaks(x: np.ndarray) -> np.ndarray:
    peaks = RPeakDetector(FS)(torch.tensor(x, dtype=torch.float32))
    return peaks.index[peaks.mask].numpy()


def tally(reference: np.ndarray, found: np.ndarray, wide: float, narrow: float) -> np.ndarray:
    return np.array(
        [len(reference), len(found), *(len(match_beats(reference, found, t)[0]) for t in (wide, narrow))]
    )


def with_noise(x: np.ndarray, beats: np.ndarray, noise: np.ndarray, always: bool) -> np.ndarray:
    """Unseen electrode-motion noise: throughout, or two minutes on and two off after the first five."""
    size = np.median(np.ptp(x[(beats[:, None] + np.arange(-18, 19)).clip(0, len(x) - 1)], axis=1))
    unseen = noise[int(len(noise) * TRAINING_SHARE) :]
    unseen = unseen * noise_gain(size, SNR_DB) / noise_rms(unseen, FS)
    seconds = np.arange(len(x)) / FS
    on = always | (seconds >= 300) & ((seconds - 300) // 120 % 2 == 0)
    return x + np.cumsum(np.resize(np.diff(unseen), len(x)) * on)  # joined without steps


def r_peaks(methods: list[str]) -> None:
    """The peers run on DS2 only, since the other records trained our detector."""
    noise = open_database("nstdb").read("em").signal[0].double().numpy()
    totals: dict[tuple[str, str], np.ndarray] = {}
    for record in select_records(["mitdb"], None):
        x, beats = (
            record.database.read(record.name).signal[0].double().numpy(),
            record.database.beats(record.name).sample,
        )
        versions = {("all 48", "DS2") if record.name in DS2 else ("all 48",): x}
        if record.name in DS2:
            versions["DS2, noise on and off",] = with_noise(x, beats, noise, always=False)
            versions["DS2, noise throughout",] = with_noise(x, beats, noise, always=True)
        for groups, signal in versions.items():
            for name in ("ecgtorch", *methods) if record.name in DS2 else ("ecgtorch",):
                found = our_peaks(signal) if name == "ecgtorch" else peers.r_peaks(signal, FS, name)
                counts = tally(
                    beats[record.outside_flutter(beats)],
                    found[record.outside_flutter(found)],
                    0.15 * FS,
                    0.03 * FS,
                )
                for group in groups if name == "ecgtorch" else groups[-1:]:
                    totals[group, name] = totals.get((group, name), 0) + counts
    print("| Records | Detector | Se | +P | F1 | F1 at 30 ms |\n|---|---|---|---|---|---|")
    for (group, name), (real, found, hit, close) in sorted(totals.items(), key=lambda item: item[0][0]):
        shares = (hit / real, hit / found, 2 * hit / (real + found), 2 * close / (real + found))
        print(f"| {group} | {name} |", " | ".join(f"{100 * share:.2f}" for share in shares), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers", nargs="*", default=peers.BEST_DETECTORS, help="sleepecg or any method of NeuroKit2"
    )
    r_peaks(parser.parse_args().peers)
