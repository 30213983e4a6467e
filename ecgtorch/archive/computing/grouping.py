"""Which recordings of a load are analysed together.

The analyser gives each row of a batch as many slots as the row with most beats needs, so like heart rates go together.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ecgtorch.archive.computing.reading import Opened
from ecgtorch.io.batching import alike, padded

_BATCH_SAMPLES = 2_400_000  # at most, which bounds the memory of features and of a GPU
# What one more batch costs, in slots: about 650 in the analyser, and the rest in HRV and tables.
_BATCH_COST = 900


def batches(load: Sequence[Opened]) -> Iterator[list[Opened]]:
    """Signals of one rate, like length and like numbers of beats together, and everything else alone."""
    yield from ([opened] for opened in load if opened.source is not None)
    for signals in alike((o for o in load if o.source is None), lambda o: (o.fs, o.signal.shape[-1])):
        beats = _rough_beats(signals)
        for group in np.split(np.argsort(beats, kind="stable"), cheapest_cuts(beats)):
            parts = math.ceil(len(group) * signals[0].signal.size / _BATCH_SAMPLES)
            for part in np.array_split(group, min(parts, len(group))):
                yield [signals[place] for place in part]


def cheapest_cuts(beats: np.ndarray) -> list[int]:
    """Where to cut the sorted numbers of beats, so that slots and batches together cost least."""
    # For the first so many rows: their cost and their starts.
    best: dict[int, tuple[int, list[int]]] = {0: (0, [])}
    slots, rows = np.unique(beats, return_counts=True)
    for most, stop in zip(slots.tolist(), rows.cumsum().tolist(), strict=True):
        best[stop] = min(
            (cost + (stop - start) * most + _BATCH_COST, [*starts, start])
            for start, (cost, starts) in best.items()
        )
    return best[len(beats)][1][1:]


@np.errstate(invalid="ignore", over="ignore")
def _rough_beats(batch: Sequence[Opened]) -> np.ndarray:
    """About how many beats each signal has, by the steep places of its slope."""
    step = max(round(batch[0].fs / 100), 1)
    x = padded([np.atleast_2d(opened.signal)[0, ::step] for opened in batch])
    slope = np.pad(np.abs(x[:, 2:] - x[:, :-2]), ((0, 0), (10, (2 - x.shape[1]) % 10)))
    size = reduce(np.fmax, (slope[:, start::10] for start in range(10)))  # of each 100 ms
    is_steep = size > 0.4 * np.sort(np.nan_to_num(size))[:, -6:-5]
    return (is_steep[:, 1:] & ~is_steep[:, :-1]).sum(1)
