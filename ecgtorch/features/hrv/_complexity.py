"""Approximate entropy (Pincus, 1991), sample entropy (Richman and Moorman, 2000) and DFA (Peng, 1995)."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.neighbours import around
from ecgtorch.core.ragged import compact
from ecgtorch.core.runtime import has_values
from ecgtorch.features.hrv._arithmetic import TIE_MS, Feature, total
from ecgtorch.features.hrv._series import (
    Series,
    deviations,
    in_pieces,
    is_connected,
    runs,
    shared,
)
from ecgtorch.features.hrv._templates import PER_WORD, by_bit_sets, by_distances
from ecgtorch.features.hrv._time import sdnn

TOLERANCE = 0.2 * (1 + 1e-5)  # of SDNN; a distance that equals it is a match, however it was rounded
BOXES = {"dfa_alpha1": (4, 16), "dfa_alpha2": (16, 64)}  # the smallest and the largest, in beats


@shared
def _matches(series: Series) -> tuple[Tensor, Tensor]:
    """The matches of every template, and where valid ones start."""
    x = deviations(series) / (TOLERANCE * sdnn(series).value).clamp(min=TIE_MS)
    pairs, triples, _ = runs(series)
    starts = torch.stack([pairs, triples], 1)[..., :-2]  # the last slot is always masked
    inputs, size = (x if series.smooth else x.detach(), starts), x.shape[1]
    if has_values(x) and not series.smooth and size > PER_WORD // 2:  # sorting pays from there on
        matches = in_pieces(by_bit_sets, inputs, 2 * size * (size // PER_WORD + 1))
    else:
        matches = in_pieces(partial(by_distances, smooth=series.smooth), inputs, size * size)
    return matches, starts


def approximate_entropy(series: Series) -> Feature:
    matches, starts = _matches(series)
    count = total(starts).clamp(min=1)
    of_two, of_three = ((matches[:, ::2].clamp(min=0.5) / count).log() * starts / count).sum(-1).split(1, 1)
    return Feature(of_two - of_three, total(runs(series).triples) > 1)


def sample_entropy(series: Series) -> Feature:
    matches, starts = _matches(series)
    of_two, of_three = ((matches[:, 1:] - 1) * starts[:, 1:]).sum(-1).clamp(min=0.01).split(1, 1)
    return Feature((of_two / of_three).log(), of_three > 0.01)


def dfa_tables(name: str) -> dict[str, np.ndarray]:
    """The constants of :func:`dfa`.

    The squared error of a line through ``k`` points is that through the first ``k - 1`` plus the square of
    one linear form, the recursive residual. So a few forms give the error of every box size at once.
    """
    smallest, largest = BOXES[name]
    points, sizes = np.arange(3, largest + 1), np.arange(smallest, largest + 1)
    forms = np.zeros((largest, len(points)))
    for column, k in enumerate(points.tolist()):
        line = np.vander(np.arange(k), 2)
        last = (np.eye(k) - line @ np.linalg.pinv(line))[-1]
        forms[:k, column] = np.cumsum(last[::-1])[::-1] / np.sqrt(last[-1])  # of intervals, not of their sum
    log_size = np.log(sizes) - np.log(sizes).mean()
    return {
        f"{name}_residuals": forms,
        f"{name}_boxes": (points[:, None] <= sizes) / sizes,
        f"{name}_slope": log_size[:, None]
        / (2 * log_size @ log_size),  # half, since it is applied to squares
    }


def dfa(series: Series, name: str) -> Feature:
    """A scaling exponent of the valid intervals, joined end to end."""
    smallest, largest = BOXES[name]
    x = deviations(series)
    x = x.gather(1, compact(series.valid > 0, x.shape[1])[0])
    slot = torch.arange(x.shape[1], device=x.device).unsqueeze(1)
    size = torch.arange(smallest, largest + 1, device=x.device)
    last = torch.where(
        slot % size == 0, (slot + (size - 1)).to(x.dtype), 1e30
    )  # slot, of the boxes that tile

    def over_boxes(x: Tensor, count: Tensor) -> Tensor:
        residuals = around(x, 0, largest - 1) @ series.table(f"{name}_residuals")
        variance = residuals.square() @ series.table(f"{name}_boxes")  # of a box of each size from each slot
        return (variance * (count.unsqueeze(-1) - last).clamp(0, 1)).sum(1)

    boxes = (series.count / size.to(x.dtype) + 0.01).floor()
    fluctuation = in_pieces(over_boxes, (x, series.count), x.shape[1] * largest // 4) / boxes.clamp(min=1)
    alpha = fluctuation.clamp(min=TIE_MS**2).log() @ series.table(f"{name}_slope")
    return Feature(alpha, (fluctuation.amin(-1, keepdim=True) > TIE_MS**2) & is_connected(series))
