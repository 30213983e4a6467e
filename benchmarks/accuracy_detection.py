"""R peaks on mitdb, clean and in noise, beside the peers.

Run as ``python -m benchmarks.accuracy_detection [--no-peers]`` with ECGTORCH_DATA set.
"""

import sys
import warnings
from collections.abc import Callable

import neurokit2
import numpy as np
import sleepecg
import torch

from ecgtorch.datasets import DS2, open_database
from ecgtorch.datasets.noise import TRAINING_SHARE
from ecgtorch.detect import RPeakDetector
from ecgtorch.training.data.matching import match_beats
from ecgtorch.training.data.records import select_records
from ecgtorch.training.recipes.noise import noise_gain, noise_rms

FS = 360


def our_peaks(x: np.ndarray) -> np.ndarray:
    peaks = RPeakDetector(FS)(torch.tensor(x, dtype=torch.float32))
    return peaks.index[peaks.mask].numpy()


DETECTORS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ecgtorch": our_peaks,
    "sleepecg": lambda x: sleepecg.detect_heartbeats(x, FS),
    "NeuroKit2": lambda x: neurokit2.ecg_peaks(neurokit2.ecg_clean(x, FS), FS)[1]["ECG_R_Peaks"],
}


def tally(reference: np.ndarray, found: np.ndarray, wide: float, narrow: float) -> np.ndarray:
    return np.array(
        [len(reference), len(found), *(len(match_beats(reference, found, t)[0]) for t in (wide, narrow))]
    )


def with_noise(x: np.ndarray, beats: np.ndarray, noise: np.ndarray, always: bool) -> np.ndarray:
    """Unseen electrode-motion noise at 6 dB: throughout, or two minutes on and two off after the first five."""
    size = np.median(np.ptp(x[(beats[:, None] + np.arange(-18, 19)).clip(0, len(x) - 1)], axis=1))
    unseen = noise[int(len(noise) * TRAINING_SHARE) :] * noise_gain(size, 6) / noise_rms(noise, FS)
    seconds = np.arange(len(x)) / FS
    on = always | (seconds >= 300) & ((seconds - 300) // 120 % 2 == 0)
    return x + np.cumsum(np.resize(np.diff(unseen), len(x)) * on)  # joined without steps


def r_peaks(names: list[str]) -> None:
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
            for name in names:
                found = DETECTORS[name](signal)
                counts = tally(
                    beats[record.outside_flutter(beats)],
                    found[record.outside_flutter(found)],
                    0.15 * FS,
                    0.03 * FS,
                )
                for group in groups:
                    totals[group, name] = totals.get((group, name), 0) + counts
    print("| Records | Detector | Se | +P | F1 | F1 at 30 ms |\n|---|---|---|---|---|---|")
    for (group, name), (real, found, hit, close) in sorted(totals.items(), key=lambda item: item[0][0]):
        shares = (hit / real, hit / found, 2 * hit / (real + found), 2 * close / (real + found))
        print(f"| {group} | {name} |", " | ".join(f"{100 * share:.2f}" for share in shares), "|")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    alone = "--no-peers" in sys.argv
    r_peaks(["ecgtorch"] if alone else list(DETECTORS))
