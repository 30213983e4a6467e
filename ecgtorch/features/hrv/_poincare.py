"""Features of the Poincare plot, of its asymmetry, and of the plot of successive differences."""

import math

import torch
from torch import Tensor

from ecgtorch.core.runtime import is_free_to_read
from ecgtorch.features.hrv._arithmetic import (
    TIE_MS,
    TINY,
    Feature,
    average,
    centered,
    later,
    ratio,
    root,
    total,
)
from ecgtorch.features.hrv._series import Series, deviations, differences, pair_count, runs, shared

RING_MS, RINGS = 10.0, 50


@shared
def _axes(series: Series) -> tuple[Tensor, Tensor, Tensor]:
    """SD1, SD2, and where they are defined."""
    deviation, pairs, count = deviations(series), runs(series).pairs, pair_count(series)
    rotated = torch.stack([differences(series), (deviation + later(deviation)) * pairs])
    across, along = root(average(centered(rotated, pairs, count).square(), count - 1) / 2).unbind()
    return across, along, count > 1


def sd1(series: Series) -> Feature:
    return Feature(*_axes(series)[::2])


def sd2(series: Series) -> Feature:
    return Feature(*_axes(series)[1:])


def sd1_sd2(series: Series) -> Feature:
    return ratio(*_axes(series)[:2], TIE_MS)


@shared
def ellipse_area(series: Series) -> Feature:
    across, along, defined = _axes(series)
    return Feature(math.pi * across * along, defined)


def vector_length_index(series: Series) -> Feature:
    square, pairs, count = series.rr.square(), runs(series).pairs, pair_count(series)
    length = root(square + later(square)) * pairs
    spread = centered(centered(length, pairs, count), pairs, count)  # twice, to remove the rounding
    return Feature(root(average(spread.square(), count)), count > 1)


def vector_angle_index(series: Series) -> Feature:
    both, count = (series.rr + later(series.rr)).clamp(min=TIE_MS), pair_count(series)
    from_diagonal = torch.atan(differences(series).abs() / both)
    return Feature(average(from_diagonal, count) * (180 / math.pi), count > 0)


def complex_correlation(series: Series) -> Feature:
    step, fours, (across, along, _) = differences(series), runs(series).fours, _axes(series)
    area, count = (step * later(step, 2) - later(step).square()).abs() * fours, total(fours)
    value = average(area, count) / (2 * ellipse_area(series).value.clamp(min=TIE_MS**2))
    return Feature(value, (count > 0) & (torch.minimum(across, along) > TIE_MS))


@shared
def _directions(series: Series) -> tuple[Tensor, Tensor]:
    """Which differences lengthen the interval, and which shorten it."""
    return series.positive(differences(series)), series.positive(-differences(series))


@shared
def _asymmetry(series: Series) -> tuple[Feature, Feature]:
    """Guzik's and Porta's indices in percent, of the plots with delays of 1 to 4 beats, ``(4, rows, 1)``."""
    unbroken, fours = runs(series), runs(series).fours
    delayed = torch.stack([later(series.rr, delay) for delay in (1, 2, 3, 4)])
    step = (delayed - series.rr) * torch.stack([*unbroken, fours * later(fours)])
    up, down = series.positive(step), series.positive(-step)
    above, below, falls = total(step * up), total(step * down), total(down)
    return ratio(100 * above, above - below, TIE_MS), ratio(100 * falls, falls + total(up), 1e-3)


@shared
def asymmetry(series: Series) -> list[Feature]:
    return [Feature(index.value[0], index.defined[0]) for index in _asymmetry(series)]


def ehlers_index(series: Series) -> Feature:
    step = differences(series)
    size = root(total(step.square()))
    scaled = step / size.clamp(min=TIE_MS)
    return Feature(total(scaled * scaled * scaled), size > TIE_MS)


def irreversibility(series: Series) -> Feature:
    """How far Guzik's and Porta's indices are from 50%, over the four delays."""
    guzik, porta = _asymmetry(series)
    used = (guzik.defined & porta.defined).to(guzik.value.dtype)
    count = used.sum(0)
    excess = ((torch.cat([guzik.value, porta.value], -1) - 50).abs() * used).sum(0) / count.clamp(min=1)
    return Feature(root(total(excess.square())), count > 0)


def _by_quadrant(right: Tensor, left: Tensor) -> Tensor:
    """``(4, rows, points)``: membership of (+, +), (-, +), (-, -) and (+, -), given that of each side."""
    return torch.stack([right, left, left, right]) * later(torch.stack([right, right, left, left]))


@shared
def quadrant_shares(series: Series) -> list[Feature]:
    count = total(runs(series).triples)
    return [
        Feature(share, count > 0) for share in average(_by_quadrant(*_directions(series)), count).unbind()
    ]


def _rings(series: Series) -> Tensor:
    """Each point's distance from the origin of the difference plot, in ring widths."""
    square = differences(series).square()
    return (root(square + later(square)) + TIE_MS) / RING_MS


def _ring_entropy(series: Series, ring: Tensor, weight: Tensor) -> Feature:
    """Shannon entropy in bits. Rings beyond every point add nothing, and are left out where that is known."""
    points = total(weight)
    rings = RINGS
    if is_free_to_read(ring) and len(ring) > 1:
        rings = int(ring.detach().max().nan_to_num(RINGS).clamp(max=RINGS - 2)) + 2
    share = series.histogram(ring, weight, rings) / points.clamp(min=0.5)
    return Feature(total(share * share.clamp(min=TINY).log()).abs() / math.log(2), points > 0.5)


@shared
def ring_entropies(series: Series) -> list[Feature]:
    """Of all points, and then of each quadrant. A point on an axis belongs to the quadrants on both sides of it."""
    (up, down), (pairs, triples, _) = _directions(series), runs(series)
    weight = torch.cat([triples.unsqueeze(0), _by_quadrant(pairs - down, pairs - up)])
    return _ring_entropy(series, _rings(series), weight).unstacked()
