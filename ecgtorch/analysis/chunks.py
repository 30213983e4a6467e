"""Cutting a long recording into overlapping chunks, so that memory stays bounded."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ecgtorch.models.analyzer.predictor import CONTEXT_S

CHUNK_SAMPLES = 1 << 20


class Chunk(NamedTuple):
    """Samples ``first:last`` are read, for the results in ``start:stop``."""

    first: int
    start: int
    stop: int
    last: int


def chunks(n_samples: int, fs: float, window: int, grid: int, most_samples: int) -> Iterator[Chunk]:
    """Chunks of whole windows, which give what a single pass gives.

    Args:
        n_samples: The recording's length.
        fs: Its rate.
        window: Samples in a window of results.
        grid: Reading starts at a multiple of this, which keeps resampling and blocks in their places.
        most_samples: A bound on a chunk without its context, unless one window is longer.
    """
    context, size = math.ceil(CONTEXT_S * fs), window * max(most_samples // window, 1)
    starts = range(0, max(n_samples - context, 1), size)
    for start, stop in zip(starts, [*starts[1:], n_samples], strict=True):
        yield Chunk(max(start - context, 0) // grid * grid, start, stop, min(stop + context, n_samples))
