"""The power of the RR series in frequency bands, at the beats' own times.

Interpolating to an even grid would lose power towards 0.4 Hz, and the Lomb-Scargle periodogram would spread
slow waves over all bands at every removed beat. Here removed intervals are predicted from their surroundings,
and the periodogram of the uneven samples, smoothed by a lag window, is integrated in closed form. The power
below ``f`` is the sum over pairs of beats of ``a[i] a[j] w[j - i] sin(2 pi f dt) / (pi dt)``.
"""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.neighbours import Blocks, around
from ecgtorch.core.ragged import shift
from ecgtorch.core.runtime import is_capturing, is_free_to_read
from ecgtorch.features.hrv._arithmetic import TIE_MS, TINY, Feature, later, ratio, total
from ecgtorch.features.hrv._series import Series, deviations, in_pieces, is_connected, mean, shared
from ecgtorch.features.hrv._time import sdnn

EDGES_HZ = (0.04, 0.15, 0.4)
LEAST_INTERVALS = 4
# Seconds of valid intervals for a band: to be computed at all, and in a strict window. The Task Force (1996) asks
# for about 1 minute for HF, 2 for LF and 5 for VLF; a sixth is left for ectopic beats and noise.
LEAST_S = {"vlf": (50, 250), "lf": (10, 100), "hf": (4, 50)}
LAGS, BLOCK, TAPER = 256, 64, 16  # in beats
REACH, PASSES, NOISE_FLOOR = 12, 6, 0.3  # of the gap filter
LONGEST_STEP_MS = 300_000  # beats further apart than this are unrelated anyway


def spectrum_tables() -> dict[str, np.ndarray]:
    """The constants of :func:`power_below` and :func:`_fill_gaps`."""

    def bohman(u: np.ndarray) -> np.ndarray:  # the lag window with least bias that gives no negative power
        return np.where(u < 1, (1 - u) * np.cos(np.pi * u) + np.sin(np.pi * u) / np.pi, 0)

    lag = np.arange(BLOCK + LAGS)[:, None] - np.arange(BLOCK)
    tap = np.abs(np.arange(-REACH, REACH + 1))
    waves = np.cos(np.pi * tap[:, None] * (np.arange(2 * REACH) + 0.5) / (2 * REACH))
    return {
        "band_edges": np.array(EDGES_HZ),
        "lag_window": bohman(np.abs(lag) / LAGS) * (lag > 0),
        "gap_analysis": waves * bohman(tap / (REACH + 1))[:, None],
        "gap_synthesis": waves.T / (2 * REACH),
    }


def _fill_gaps(x: Tensor, gap: Tensor, analysis: Tensor, synthesis: Tensor) -> Tensor:
    """Replace the zeros in the gaps of ``x`` by what a Wiener filter, refitted on each pass, puts there."""
    filled, is_gap, floor = x, gap > 0, NOISE_FLOOR * total(x.square()) + TIE_MS**2
    for _ in range(PASSES):
        nearby = around(filled, REACH, REACH)
        power = torch.einsum("rn,rnk,kf->rf", filled, nearby, analysis)
        filled = torch.where(
            is_gap, torch.einsum("rf,fk,rnk->rn", power / (power + floor), synthesis, nearby), x
        )
    return filled


def _without_gaps(series: Series, gap: Tensor) -> Tensor:
    fill = partial(_fill_gaps, analysis=series.table("gap_analysis"), synthesis=series.table("gap_synthesis"))
    x = deviations(series)
    if not is_free_to_read(x):
        return fill(x, gap)
    broken = gap.any(-1).nonzero()[:, 0]
    return x.index_copy(0, broken, fill(x[broken], gap[broken])) if len(broken) else x


def _pair_sums(step_s: Tensor, amount: Tensor, omega: Tensor, lag_window: Tensor) -> Tensor:
    """The sum for the pairs whose first beat is among the first ``BLOCK`` of each row, ``(rows, edges)``.

    The sine of a difference splits into products, which leaves one matrix product for all edges.
    """
    time = step_s.cumsum(-1)
    apart = (time.unsqueeze(2) - time[:, :BLOCK].unsqueeze(1)).clamp_(min=1e-3)
    kernel = lag_window[: time.shape[1], : time.shape[1]] / apart
    phase = omega.unsqueeze(2) * time.unsqueeze(1)
    sine, cosine = amount.unsqueeze(1) * phase.sin(), amount.unsqueeze(1) * phase.cos()
    later_sine, later_cosine = (torch.cat([sine, cosine], 1) @ kernel).chunk(2, 1)
    return (later_sine * cosine[..., :BLOCK] - later_cosine * sine[..., :BLOCK]).sum(-1)


def power_below(series: Series, edges_hz: Tensor) -> Tensor:
    """The power in ms^2 below each edge, ``(rows, edges)``. There is none above half the beat rate."""
    valid, typical = series.valid, mean(series).clamp(min=1)
    seen = valid.cumsum(-1)
    inside = (seen * (series.count - seen + valid)).clamp(max=1)  # from the first valid interval to the last
    gap = inside - valid
    x = _without_gaps(series, gap)

    step = torch.where(series.elapsed * inside > 0, series.elapsed, typical).clamp(max=LONGEST_STEP_MS)
    # The beat between two removed intervals was ectopic. Its stand-in goes midway between its neighbours.
    delay = gap * later(gap) * (later(step) - step)
    step_s = step.add(delay - shift(delay, 1), alpha=0.5) / 1000

    place, span = inside.cumsum(-1), total(inside) + 1
    ramp = (torch.minimum(place, span - place) / (span / 2).clamp(max=TAPER)).clamp(max=1)
    taper = (ramp * (math.pi / 2)).sin().square() * inside
    # A beat stands for half the time to each neighbour, which keeps slow waves out of the higher bands.
    weight = taper * torch.maximum(typical + (x + later(x)) / 2, typical * 0.1) / 1000
    x = x - total(weight * x) / total(weight).clamp(min=1e-6)
    amount = weight * x

    # Predictions are smaller than what they replace, so the variance of the valid intervals sets the scale.
    energy, known = amount * taper * x, total(weight * taper * valid).clamp(min=1e-6)
    scale = total(energy * valid) / known / total(energy).clamp(min=TINY)

    omega = 2 * math.pi * torch.minimum(edges_hz, 500 / typical)
    # Each block of beats gets its own clock, which keeps float32 exact enough in a record of any length.
    reach = BLOCK + LAGS if is_capturing() else min(BLOCK + LAGS, x.shape[1])
    steps, amounts = (Blocks(x.shape[1], BLOCK, 0, LAGS).near(v)[..., :reach] for v in (step_s, amount))
    blocks = [v.flatten(0, 1) for v in (steps, amounts, omega.unsqueeze(1).expand(-1, steps.shape[1], -1))]
    work = partial(_pair_sums, lag_window=series.table("lag_window"))
    scratch = reach * (min(BLOCK, reach) + 4 * omega.shape[1]) // 4
    pairs = in_pieces(work, blocks, scratch).reshape(-1, steps.shape[1], omega.shape[1]).sum(1)
    return (2 * pairs + omega * total(amount.square())) * (scale / math.pi)


def covers(series: Series, band: str) -> Tensor:
    """Whether the valid intervals are enough, and last long enough, for a band's power."""
    long_enough = total(series.rr) > 1000 * LEAST_S[band][series.strict] - 0.25
    return (series.count >= LEAST_INTERVALS) & long_enough & is_connected(series)


@shared
def bands(series: Series) -> tuple[Feature, Feature, Feature, Feature]:
    """LF, HF, total and VLF power."""
    is_wanted = not is_free_to_read(series.rr) or covers(series, "hf").any()  # it needs the shortest time
    edges = series.table("band_edges")
    slow, low, all_ = (power_below(series, edges) if is_wanted else 0 * series.rr[:, :3]).split(1, 1)
    has_lf = covers(series, "lf")
    return (
        Feature((low - slow).relu(), has_lf),
        Feature((all_ - low).relu(), covers(series, "hf") & (mean(series) < 500 / EDGES_HZ[1])),
        Feature(all_.relu(), has_lf),
        Feature(slow.relu(), covers(series, "vlf")),
    )


@shared
def balance(series: Series) -> tuple[Feature, Feature, Feature]:
    """LF over HF, then each as a percentage of their sum."""
    low, high = bands(series)[:2]
    value, defined = ratio(low.value, high.value, TIE_MS**2)
    above_rounding = high.value > 1e-5 * sdnn(series).value.square()
    share, has_power = ratio(100 * low.value, low.value + high.value, TIE_MS**2)
    has_both = low.defined & high.defined
    return (
        Feature(value, defined & above_rounding & has_both),
        Feature(share, has_power & has_both),
        Feature(100 - share, has_power & has_both),
    )
