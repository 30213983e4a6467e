"""Real noise from the MIT-BIH Noise Stress Test Database, at a chosen signal-to-noise ratio.

As in Moody, Muldrow and Mark (1984), the power of the signal is an eighth of the squared peak-to-peak QRS
amplitude, and the power of the noise is its variance within windows of one second, over the first five
minutes of the noise record. That part is its calmest, so the rest is some 4 dB stronger than the ratio says.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.datasets import open_database
from ecgtorch.datasets.noise import TRAINING_SHARE
from ecgtorch.signal.augment import noise_pieces, uniform
from ecgtorch.training.recipes.tracks import slope_at, stretched

_SPEEDS = (0.72, 0.8, 0.88, 0.94, 1.0, 1.06, 1.13, 1.22, 1.35)
# A draw is a mixture of these kinds, each with a gain from this range; or else one kind, up to each chance.
_MIXED, _MIXED_GAIN, _MIXED_CHANCE = ("em", "em", "ma", "bw"), (0.1, 0.7), 0.25
_ALONE = {"em": 0.75, "ma": 0.9, "hiss": 1.0}


def noise_rms(noise: np.ndarray, fs: float) -> float:
    """The mean over the first 300 seconds of the standard deviation, without the highest and lowest 5%."""
    size = round(fs)
    deviations = np.sort(noise[: min(len(noise) // size, 300) * size].reshape(-1, size).std(1))
    cut = len(deviations) // 20
    return float(deviations[cut : len(deviations) - cut].mean())


def noise_gain(qrs_size: float, snr_db: float) -> float:
    """The RMS of noise that has this ratio to QRS complexes of this size."""
    return float(qrs_size / np.sqrt(8) / 10 ** (snr_db / 20))


class NoiseBank:
    """The training part of the noise records as slopes of unit RMS, at several speeds, forwards and backwards."""

    def __init__(self, root: Path | None) -> None:
        database = open_database("nstdb", root)
        self.slopes: dict[str, np.ndarray] = {}
        for kind in ("em", "ma", "bw"):
            recording = database.read(kind)
            part = recording.signal[:, : int(recording.signal.shape[1] * TRAINING_SHARE)]
            scale = torch.tensor([[noise_rms(lead.numpy(), recording.fs)] for lead in part])
            slope = slope_at(recording.fs)(part / scale).numpy().ravel()
            speeds = [stretched(slope, 0, step, int(len(slope) / step)) * step for step in _SPEEDS]
            self.slopes[kind] = np.concatenate([*speeds, *(s[::-1] for s in speeds[::3])]).astype(np.float32)
        white = np.diff(np.random.default_rng(0).normal(size=100_000))
        smoothing = [np.hanning(size) / np.linalg.norm(np.hanning(size)) for size in range(4, 12)]
        self.slopes["hiss"] = np.concatenate([np.convolve(white, taps) / 2 for taps in smoothing]).astype(
            np.float32
        )

    def piece(self, kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
        """A random stretch of one kind of noise, of either sign."""
        start = int(rng.random() * (len(self.slopes[kind]) - size))
        return self.slopes[kind][start : start + size] * (1 if rng.random() < 0.5 else -1)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Electrode motion, muscle noise, hiss, or a mixture with baseline wander."""
        chance = rng.random()
        if chance < _MIXED_CHANCE:
            return np.sum([self.piece(kind, size, rng) * rng.uniform(*_MIXED_GAIN) for kind in _MIXED], 0)
        return self.piece(next(kind for kind, limit in _ALONE.items() if chance < limit), size, rng)


class NoiseMixture(nn.Module):
    """Many of a bank's draws at once, on a device."""

    def __init__(self, bank: NoiseBank) -> None:
        super().__init__()
        for kind, slope in bank.slopes.items():
            self.register_buffer(kind, torch.from_numpy(slope))

    def forward(self, rows: int, size: int) -> Tensor:
        like = self.get_buffer("em")
        chance, total, kinds = uniform(like, 0, 1, rows, 1), like.new_zeros(rows, size), [*_MIXED, "hiss"]
        ranges = dict(zip(_ALONE, pairwise([_MIXED_CHANCE, *_ALONE.values()]), strict=True))
        for kind in kinds:  # one piece serves in the mixture or alone, since a row is never both
            low, high = ranges.pop(kind, (0, 0))
            gain = uniform(like, *_MIXED_GAIN, rows, 1) * (chance < _MIXED_CHANCE) * (kind in _MIXED)
            total += noise_pieces(self.get_buffer(kind), rows, size) * (
                gain + ((chance >= low) & (chance < high))
            )
        return total
