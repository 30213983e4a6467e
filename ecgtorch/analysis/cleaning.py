"""A lead without drift and mains hum."""

import numpy as np
import torch
from torch import nn

from ecgtorch.analysis.chunks import CHUNK_SAMPLES, chunks
from ecgtorch.core.devices import on_host
from ecgtorch.io import Source
from ecgtorch.signal import Butterworth, bridge_gaps

_DRIFT_HZ, _MAINS_HZ = 0.5, (50, 60, 100, 120)


@on_host()
def cleaned(source: Source, lead: int) -> np.ndarray:
    """The whole lead after a zero-phase high-pass and notches, with NaN where it has gaps."""
    fs = source.fs
    notches = [Butterworth.notch(fs, hz) for hz in _MAINS_HZ if hz + 2 < fs / 2]
    filters = nn.Sequential(Butterworth(fs, low=_DRIFT_HZ), *notches)
    result = np.empty(source.n_samples, np.float32)
    for first, start, stop, last in chunks(source.n_samples, fs, 1, 1, 4 * CHUNK_SAMPLES):
        x = torch.from_numpy(source.read(lead, first, last)).double()
        result[start:stop] = torch.where(x.isfinite(), filters(bridge_gaps(x)), torch.nan)[
            start - first : stop - first
        ]
    return result
