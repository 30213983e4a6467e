"""Reading ahead of the computing, and putting signals of like length together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")

LOAD_SAMPLES = 1 << 21  # read before they are sorted into batches
_MOST_PADDING = 100_000  # samples, which cost about as much as starting another batch


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The items, of which the next is made in a thread while the caller uses this one."""
    with ThreadPoolExecutor(1, "ecgtorch-read") as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


def alike(items: Iterable[Item], shape: Callable[[Item], tuple[float, int]]) -> Iterator[list[Item]]:
    """Batches of one rate and of like length. ``shape`` gives an item's rate and its number of samples."""
    ordered = sorted(items, key=lambda item: (shape(item)[0], -shape(item)[1]))
    for _, group in groupby(ordered, lambda item: shape(item)[0]):
        batch, padding = [next(group)], 0
        for item in group:  # noqa: B031
            padding += shape(batch[0])[1] - shape(item)[1]
            if padding > _MOST_PADDING:
                yield batch
                batch, padding = [], 0
            batch.append(item)
        yield batch


def padded(rows: Sequence[np.ndarray], least: int = 0) -> np.ndarray:
    """Arrays ``(..., time)`` as one, with zeros after each, and at least ``least`` samples long."""
    size = max(least, *(row.shape[-1] for row in rows))
    joined = np.zeros((len(rows), *rows[0].shape[:-1], size), rows[0].dtype)
    for target, row in zip(joined, rows, strict=True):
        target[..., : row.shape[-1]] = row
    return joined
