"""Features of the Poincare plot, of its asymmetry, and of the plot of successive differences."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.runtime import has_values
from ecgtorch.features.hrv._arithmetic import TIE_MS, TINY, Feature, average, centered, ratio, root
from ecgtorch.features.hrv._series import Series, deviations, differences, pair_count, runs, shared

DELAYS = 4
RING_MS, RINGS = 10.0, 50


@shared
def _axes(series: Series) -> tuple[Tensor, Tensor, Tensor]:
    """SD1, SD2, and where they are defined."""
    deviation, count = deviations(series), pair_count(series).unsqueeze(-1)
    rotated = torch.stack([differences(series), deviation[:, 1:] + deviation[:, :-1]], 1)
    spread = root(average(centered(rotated, runs(series).pairs.unsqueeze(1), count).square(), count - 1) / 2)
    across, along = spread.unbind(1)
    return across, along, pair_count(series) > 1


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
    length = (square[:, :-1] + square[:, 1:]).clamp(min=TINY).sqrt()
    spread = centered(centered(length, pairs, count), pairs, count)  # twice, to remove the rounding
    return Feature(root(average(spread.square(), count)), count > 1)


def vector_angle_index(series: Series) -> Feature:
    total, count = (series.rr[:, :-1] + series.rr[:, 1:]).clamp(min=TIE_MS), pair_count(series)
    from_diagonal = torch.atan(differences(series).abs() / total)
    return Feature(average(from_diagonal, count) * (180 / math.pi), count > 0)


def complex_correlation(series: Series) -> Feature:
    step, fours, (across, along, _) = differences(series), runs(series).fours, _axes(series)
    area, count = (step[:, :-2] * step[:, 2:] - step[:, 1:-1].square()).abs() * fours, fours.sum(-1)
    value = average(area, count) / (2 * ellipse_area(series).value.clamp(min=TIE_MS**2))
    return Feature(value, (count > 0) & (torch.minimum(across, along) > TIE_MS))


@shared
def _directions(series: Series) -> tuple[Tensor, Tensor]:
    """Which differences lengthen the interval, and which shorten it."""
    return series.positive(differences(series)), series.positive(-differences(series))


def _asymmetry(step: Tensor, up: Tensor, down: Tensor) -> tuple[Feature, Feature]:
    """Guzik's and Porta's indices in percent."""
    above, below, falls = (step * up).sum(-1), (step * down).sum(-1), down.sum(-1)
    return ratio(100 * above, above - below, TIE_MS), ratio(100 * falls, falls + up.sum(-1), 1e-3)


@shared
def asymmetry(series: Series) -> tuple[Feature, Feature]:
    return _asymmetry(differences(series), *_directions(series))


def ehlers_index(series: Series) -> Feature:
    step = differences(series)
    size = root(step.square().sum(-1))
    scaled = step / size.clamp(min=TIE_MS).unsqueeze(-1)
    return Feature((scaled * scaled * scaled).sum(-1), size > TIE_MS)


def irreversibility(series: Series) -> Feature:
    """How far Guzik's and Porta's indices are from 50%, over the plots with delays of 1 to 4 beats."""
    rr, valid = F.pad(series.rr, (0, DELAYS)), F.pad(series.valid, (0, DELAYS))
    unbroken, steps = series.valid, []
    for delay in range(1, DELAYS + 1):
        later = slice(delay, delay - DELAYS or None)
        unbroken = unbroken * valid[:, later]
        steps.append((rr[:, later] - series.rr) * unbroken)
    step = torch.stack(steps, 1)
    guzik, porta = _asymmetry(step, series.positive(step), series.positive(-step))
    used = (guzik.defined & porta.defined).to(step.dtype)
    count = used.sum(-1)
    excess = average((torch.stack([guzik.value, porta.value]) - 50).abs() * used, count)
    return Feature(root(excess.square().sum(0)), count > 0)


def _by_quadrant(right: Tensor, left: Tensor) -> Tensor:
    """``(rows, 4, points)``: membership of (+, +), (-, +), (-, -) and (+, -), given that of each side."""
    x, y = torch.stack([right, left, left, right], 1), torch.stack([right, right, left, left], 1)
    return x[..., :-1] * y[..., 1:]


@shared
def quadrant_shares(series: Series) -> list[Feature]:
    count = runs(series).triples.sum(-1)
    shares, defined = average(_by_quadrant(*_directions(series)), count.unsqueeze(-1)), count > 0
    return [Feature(share, defined) for share in shares.unbind(1)]


def _rings(series: Series) -> Tensor:
    """Each point's distance from the origin of the difference plot, in ring widths."""
    square = differences(series).square()
    return (root(square[:, :-1] + square[:, 1:]) + TIE_MS) / RING_MS


def _ring_entropy(series: Series, ring: Tensor, weight: Tensor) -> Feature:
    """Shannon entropy in bits. Rings beyond every point add nothing, and are left out where that is known."""
    total = weight.sum(-1)
    rings = int(ring.detach().max().nan_to_num(RINGS).clamp(max=RINGS - 2)) + 2 if has_values(ring) else RINGS
    share = series.histogram(ring, weight, rings) / total.clamp(min=0.5).unsqueeze(-1)
    return Feature((share * share.clamp(min=TINY).log()).sum(-1).abs() / math.log(2), total > 0.5)


@shared
def ring_entropies(series: Series) -> list[Feature]:
    """Of all points, and then of each quadrant. A point on an axis belongs to the quadrants on both sides of it."""
    (up, down), (pairs, triples, _) = _directions(series), runs(series)
    weight = torch.cat([triples.unsqueeze(1), _by_quadrant(pairs - down, pairs - up)], 1)
    both = _ring_entropy(series, _rings(series).unsqueeze(1), weight)
    return [Feature(*one) for one in zip(both.value.unbind(1), both.defined.unbind(1), strict=True)]
