"""A batch of RR series with its gaps, and what several features derive from it."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ecgtorch.core.checks import as_float
from ecgtorch.core.runtime import has_values, is_capturing
from ecgtorch.errors import ECGError
from ecgtorch.features.hrv._arithmetic import TIE_MS, average, centered, later, total

CACHE_ELEMENTS = 1 << 17  # pairwise work goes in pieces that fit a processor's cache

T = TypeVar("T")


def valid_intervals(rr_ms: Tensor, mask: Tensor | None) -> tuple[Tensor, Tensor]:
    """The intervals, with zero for any that is not finite and positive, and which of them count."""
    rr_ms = as_float(rr_ms)
    valid = (rr_ms > 0) & (rr_ms < math.inf)
    rr_ms = torch.where(valid, rr_ms, 0)
    if mask is None:
        return rr_ms, valid
    if not isinstance(mask, Tensor):
        raise ECGError(f"The mask must be a torch tensor, not {type(mask).__name__}. Use torch.as_tensor().")
    if not is_capturing():
        sizes = zip(reversed(mask.shape), reversed(rr_ms.shape), strict=False)
        if mask.dim() > rr_ms.dim() or any(size not in (1, full) for size, full in sizes):
            raise ECGError(
                f"A mask of shape {tuple(mask.shape)} does not fit intervals of shape {tuple(rr_ms.shape)}. "
                "Give one entry per interval."
            )
    return rr_ms, valid & mask.to(valid)


def shared(compute: Callable[["Series"], T]) -> Callable[["Series"], T]:
    """Run ``compute`` at most once per series, and only if a feature asks for it."""

    @functools.wraps(compute)
    def once(series: "Series") -> T:
        if compute not in series.results:
            series.results[compute] = compute(series)
        return series.results[compute]

    return once


class Series:
    """``(rows, slots)`` intervals, as :func:`valid_intervals` returns them.

    Attributes:
        elapsed: Every interval that has a duration, masked or not.
        rr: The valid intervals, and zero elsewhere.
        valid: 1 or 0, in the intervals' dtype.
        count: Of the valid ones, ``(rows, 1)``.
        smooth: Whether counting is replaced by smooth weights.
        strict: Whether a feature needs a window that is long enough for its usual meaning.
        tables: The module's constants.
    """

    def __init__(
        self, rr_ms: Tensor, valid: Tensor, smooth: bool, strict: bool, tables: Mapping[str, Any]
    ) -> None:
        # A row ends in a masked slot and has at least four, so no slice of successive intervals is empty.
        spare = (0, 4 if is_capturing() else max(1, 4 - rr_ms.shape[1]))
        self.elapsed, self.valid = F.pad(rr_ms, spare), F.pad(valid.to(rr_ms.dtype), spare)
        self.rr, self.count = self.elapsed * self.valid, total(self.valid)
        self.smooth, self.strict, self.tables = smooth, strict, tables
        self.results: dict[Callable[..., Any], Any] = {}

    def table(self, name: str) -> Tensor:
        return self.tables[name].to(self.rr)

    def positive(self, difference_ms: Tensor) -> Tensor:
        """1 where a difference is above zero, else 0. The smooth form rises from 0 over about 4 ms."""
        if self.smooth:
            return torch.tanh(difference_ms.relu() / 2).square()
        return (difference_ms > TIE_MS).to(difference_ms.dtype)

    def histogram(self, position: Tensor, weight: Tensor, bins: int) -> Tensor:
        """Sum ``weight`` ``(..., points)`` into bins one unit wide; the outer bins take what lies beyond.

        The smooth form shares each point between the two nearest bin centres.
        """
        counts = weight.new_zeros(*weight.shape[:-1], bins)
        if not self.smooth:
            return counts.scatter_add(-1, position.clamp(0, bins - 1).long().expand_as(weight), weight)
        position = (position - 0.5).clamp(0, bins - 1)
        below = position.detach().floor().clamp(max=bins - 2)
        upper, index = weight * (position - below), below.long().expand_as(weight)
        return counts.scatter_add(-1, index, weight - upper).scatter_add(-1, index + 1, upper)


class Runs(NamedTuple):
    """1 where two, three and four successive intervals from this slot on are all valid."""

    pairs: Tensor
    triples: Tensor
    fours: Tensor


@shared
def runs(series: Series) -> Runs:
    pairs = series.valid * later(series.valid)
    return Runs(pairs, pairs * later(pairs), pairs * later(pairs, 2))


@shared
def pair_count(series: Series) -> Tensor:
    return total(runs(series).pairs)


@shared
def is_connected(series: Series) -> Tensor:
    """Whether enough valid intervals follow one another to show their order in time.

    With every third or fourth beat ectopic, the rest sample the heart's rhythm too thinly, and breathing shows
    up as a slow wave.
    """
    return pair_count(series) + 1 >= (0.8 if series.strict else 0.6) * series.count


@shared
def differences(series: Series) -> Tensor:
    """Each interval's successor less itself, and zero unless both are valid."""
    return (later(series.rr) - series.rr) * runs(series).pairs


@shared
def mean(series: Series) -> Tensor:
    return average(series.rr, series.count)


@shared
def deviations(series: Series) -> Tensor:
    """The valid intervals less their mean. The second pass removes the rounding of the first."""
    rough = (series.rr - mean(series)) * series.valid
    return centered(rough, series.valid, series.count)


def in_pieces(work: Callable[..., Tensor], inputs: Sequence[Tensor], row_elements: int) -> Tensor:
    """``work(*inputs)``, a few rows at a time if each needs ``row_elements`` of scratch space."""
    if not has_values(inputs[0]):
        return work(*inputs)
    step = max(1, piece_elements(inputs[0]) // row_elements)
    if len(inputs[0]) <= step:
        return work(*inputs)
    results = (recomputed(work, *piece) for piece in zip(*(x.split(step) for x in inputs), strict=True))
    first = next(results)
    if first.requires_grad:
        return torch.cat([first, *results])
    # Small results that stayed between the pieces' scratch spaces would splinter the heap.
    whole = first.new_empty(len(inputs[0]), *first.shape[1:])
    for target, result in zip(whole.split(step), chain([first], results), strict=True):
        target.copy_(result)
    return whole


def piece_elements(x: Tensor) -> int:
    """How much scratch space one piece of work should use. A GPU wants much larger pieces."""
    return CACHE_ELEMENTS if x.is_cpu else CACHE_ELEMENTS << 8


def recomputed(work: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """``work(*inputs)``, keeping none of its scratch space for the backward pass."""
    if torch.is_grad_enabled() and any(x.requires_grad for x in inputs):
        return checkpoint(work, *inputs, use_reentrant=False, preserve_rng_state=False)
    return work(*inputs)
