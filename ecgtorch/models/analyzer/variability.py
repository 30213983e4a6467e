"""Which intervals count in HRV, and their HRV window by window."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import sum_around
from ecgtorch.core.ragged import shift
from ecgtorch.detect.quality import LONGEST_PAUSE_S
from ecgtorch.models.analyzer.rhythm_net import WINDOW_S
from ecgtorch.models.analyzer.windows import split_into_windows

HRV_WINDOW_S = 300.0
_SHORTEST_MS = 200.0
# Ratios that no sinus rhythm reaches. They were chosen on the reference beats of nsrdb, svdb and MIT-BIH DS1.
_LONG_FOR_NEIGHBOURS, _LONG_FOR_USUAL, _TWO_IN_ONE = 1.7, 1.8, 1.25


def plausible(rr_ms: Tensor) -> Tensor:
    """Which intervals can be those of a heart."""
    return (rr_ms >= _SHORTEST_MS) & (rr_ms <= 1000 * LONGEST_PAUSE_S)


def _mean_of_others(x: Tensor, counts: Tensor, reach: int) -> Tensor:
    """Over the neighbours that count, or the slot's own value if none does."""
    weight = counts.to(x.dtype)
    total, number = (sum_around(part, reach, reach) - part for part in (x * weight, weight))
    return torch.where(number > 0.5, total / number.clamp(min=1), x)


def _looks_normal(rr_ms: Tensor, valid: Tensor) -> Tensor:
    """Without labels: neither early, nor the pause after an early beat, nor far from the intervals around it.

    As in Lipponen and Tarvainen (2019), the limits follow the variability nearby, so that sinus arrhythmia stays.
    """
    log_rr = torch.where(valid, rr_ms, torch.nan).float().log()

    def median(x: Tensor, reach: int) -> Tensor:
        return F.pad(x, (reach, reach), value=torch.nan).unfold(1, 2 * reach + 1, 1).nanmedian(-1).values

    step = log_rr - F.pad(log_rr, (1, -1), value=torch.nan)
    usual_step = median(step.abs(), 20).nan_to_num() + 0.004
    abrupt = (4 * usual_step).clamp(0.12, 0.3)
    early = (step < -abrupt) & (shift(step, -1) > abrupt)
    far = (log_rr - median(log_rr, 5)).abs() > (10 * usual_step).clamp(0.25, 0.5)
    return ~(early | shift(early, 1) | far)


def normal_to_normal(rr_ms: Tensor, valid: Tensor, is_normal: Tensor | None = None) -> Tensor:
    """Which of the ``valid`` intervals, each before its beat, count in HRV. All are ``(rows, slots)``.

    Both beats must be normal, by their labels or else by their timing. An interval that is about two cycles
    long has lost a beat, and two that make one cycle together have an extra one between them.
    """
    rr_ms = torch.where(valid, rr_ms, 1).detach()
    normal = valid & (_looks_normal(rr_ms, valid) if is_normal is None else is_normal & shift(is_normal, 1))
    usual = _mean_of_others(rr_ms.log(), normal, 5).exp()
    beside_neighbours = rr_ms > _LONG_FOR_NEIGHBOURS * _mean_of_others(rr_ms, valid, 1)
    doubled = (rr_ms > _LONG_FOR_USUAL * usual) | (beside_neighbours & (rr_ms > 1.4 * usual))
    split = valid & shift(valid, 1) & (rr_ms + shift(rr_ms, 1) < _TWO_IN_ONE * usual)
    return normal & ~(doubled | split | shift(split, -1))


def hrv_by_window(
    hrv: nn.Module,
    sample: Tensor,
    mask: Tensor,
    rr_ms: Tensor,
    counts: Tensor,
    lengths: Tensor,
    longest: int,
    fs: float,
    window_s: float = HRV_WINDOW_S,
    skip: int | Tensor = 0,
) -> dict[str, Tensor]:
    """The HRV fields of ``Results``. An interval belongs to the window in which it ends.

    Args:
        hrv: The features to compute.
        sample: The beats, ``(rows, slots)``.
        mask: Which slots hold one.
        rr_ms: The interval before each; NaN across a gap.
        counts: Which of them are normal-to-normal.
        lengths: Samples in each row, ``(rows, 1)``.
        longest: Samples in the padded rows.
        fs: Their rate.
        window_s: The duration of a window. Windows begin where rhythm windows do, if it is a multiple of theirs.
        skip: Samples ahead of the first window.
    """
    size = round(round(WINDOW_S * fs) * window_s / WINDOW_S)
    windows = split_into_windows(sample, mask, lengths, longest, fs, size, skip)
    counted = windows.member & windows.of(counts)
    # An interval across a gap does not count, but its time still moves the spectrum's clock.
    elapsed_ms = torch.where(rr_ms.isnan(), (sample - shift(sample, 1)).to(rr_ms.dtype) / fs * 1000, rr_ms)
    return {
        "hrv": hrv(windows.of(elapsed_ms), counted),
        "hrv_start": windows.start,
        "hrv_stop": windows.stop,
        "hrv_intervals": counted.long().sum(-1),
    }
