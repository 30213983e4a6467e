"""Real noise to train with."""

import os
from collections.abc import Sequence

import torch
from torch import Tensor

from ecgtorch.datasets.opening import open_database
from ecgtorch.signal import Resample

TRAINING_SHARE = 0.6  # of each noise record; the rest is kept for tests


def recorded_noise(
    fs: float, records: Sequence[str] = ("em", "ma", "bw"), root: str | os.PathLike[str] | None = None
) -> Tensor:
    """Noise from nstdb at ``fs`` Hz, as one signal for :class:`ecgtorch.signal.augment.AddNoise`.

    It is the first 60% of both channels of each record, as for the shipped models, which leaves the rest to test on.

    Args:
        fs: The rate of the signals that it will be added to.
        records: Electrode motion, muscle noise, baseline wander, or some of them.
        root: The folder of databases; by default ECGTORCH_DATA.
    """
    database, parts = open_database("nstdb", root), []
    for name in [records] if isinstance(records, str) else records:
        recording = database.read(name)
        part = recording.signal[:, : int(recording.n_samples * TRAINING_SHARE)].nan_to_num()
        parts.append(Resample(recording.fs, fs)(part - part.mean(1, keepdim=True)).flatten())
    return torch.cat(parts)
