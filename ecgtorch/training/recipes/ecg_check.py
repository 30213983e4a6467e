"""Training of the check that a signal is an ECG. A channel's name says what it is."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.io.leads import Rank, rank
from ecgtorch.models.analyzer.ecg_check_net import ECGCheckNet
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.fitting.batches import Batcher, RandomRows
from ecgtorch.training.recipes.noise import NoiseBank
from ecgtorch.training.recipes.tracks import observe, slope_at, stretched

_STRIP = 2400  # samples: 20 s


class Waveforms(NamedTuple):
    """The network's inputs for the detections in the channels of one kind in one record."""

    record: AnnotatedRecord
    inputs: Tensor
    is_other: bool


def make_examples(records: Sequence[AnnotatedRecord], root: Path | None, seed: int) -> list[Waveforms]:
    """Strips at other speeds, smoothed as by other devices, and with some noise."""
    rng, noise, network = np.random.default_rng(seed), NoiseBank(root), ECGCheckNet()
    examples = []
    for record in records:
        recording = record.database.read(record.name)
        slopes = slope_at(recording.fs)(recording.signal).numpy()
        for is_other in (False, True):
            channels = slopes[[(rank(name) == Rank.OTHER) == is_other for name in recording.leads]]
            strips = []
            for _ in range(
                min(32 if is_other else 2 + channels.shape[1] // 1500, 32) if len(channels) else 0
            ):
                slope, speed = channels[rng.integers(len(channels))], np.exp(rng.normal(0, 0.15))
                if not is_other and rng.random() < 0.15:  # the very wide complexes of a failing heart
                    speed *= rng.uniform(0.4, 0.7)
                strip = stretched(
                    slope, int(rng.random() * max(len(slope) - _STRIP * speed, 0)), speed, _STRIP
                )
                strip = np.convolve(strip, np.hanning(rng.choice([3, 3, 5, 7])), "same")
                dirt = noise.draw(_STRIP, rng)
                strips.append(
                    strip + (strip != 0) * dirt * (strip.std() / dirt.std() * 10 ** rng.uniform(-2.5, -0.5))
                )
            if strips:
                view, _ = observe(np.stack(strips))
                examples.append(Waveforms(record, network.inputs(view)[:, ::3][view.mask[:, ::3]], is_other))
    return [example for example in examples if len(example.inputs)]


def loss(network: ECGCheckNet, batch: tuple[Tensor, Tensor]) -> Tensor:
    inputs, labels = batch
    return F.cross_entropy(network.mlp(inputs), labels)


def make_batches(examples: Sequence[Waveforms], batch_size: int, root: Path | None) -> Batcher:
    """Single detections. A record counts by the square root of how many it has."""
    inputs, counts = torch.cat([e.inputs for e in examples]), torch.tensor([len(e.inputs) for e in examples])
    labels = torch.tensor([int(e.is_other) for e in examples]).repeat_interleave(counts)
    return RandomRows(
        [inputs, labels], batch_size, counts.double().rsqrt().repeat_interleave(counts).numpy(), (0.05, 0)
    )
