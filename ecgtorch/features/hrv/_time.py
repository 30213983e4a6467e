"""Time-domain and histogram features (Task Force, 1996), and deceleration capacity (Bauer, 2006)."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.runtime import is_free_to_read
from ecgtorch.features.hrv._arithmetic import TIE_MS, Feature, average, later, ratio, root, total
from ecgtorch.features.hrv._series import Series, deviations, differences, mean, pair_count, runs, shared

BIN_MS = 1000 / 128
BINS = 512  # up to 4 s


def mean_rr(series: Series) -> Feature:
    return Feature(mean(series), series.count > 0)


def rmssd(series: Series) -> Feature:
    pairs = pair_count(series)
    return Feature(root(average(differences(series).square(), pairs)), pairs > 0)


@shared
def sdnn(series: Series) -> Feature:
    return Feature(root(average(deviations(series).square(), series.count - 1)), series.count > 1)


def pnn50(series: Series) -> Feature:
    excess, pairs = differences(series).abs() - 50, pair_count(series)
    large = torch.sigmoid(excess / 2) * runs(series).pairs if series.smooth else series.positive(excess)
    return Feature(100 * total(large) / (pairs + 1), pairs > 0)


def cv(series: Series) -> Feature:
    spread = sdnn(series)
    return Feature(spread.value / mean(series).clamp(min=TIE_MS), spread.defined)


@shared
def _histogram(series: Series) -> tuple[Tensor, Tensor, Tensor]:
    """The counts, and the height and place of the first highest bin, both ``(rows, 1)``."""
    position = (series.rr + TIE_MS) / BIN_MS
    weight, bins = series.valid * (position < BINS).to(position.dtype), BINS + 2
    if is_free_to_read(position) and len(position) > 1:  # empty bins at either end change nothing
        first = int(torch.where(weight > 0, position, BINS).detach().min()) - 1
        last = int((position * weight).detach().max()) + 1
        position, bins = position - max(first, 0), max(last - max(first, 0) + 1, 2)
    counts = series.histogram(position, weight, bins)
    mode = counts.argmax(-1, keepdim=True)
    return counts, counts.gather(-1, mode), mode


def triangular_index(series: Series) -> Feature:
    height = _histogram(series)[1]
    return Feature(series.count / height.clamp(min=0.25), (series.count > 1) & (height > 0))


def tinn(series: Series) -> Feature:
    """The base of the triangle that fits the histogram best, with its apex on the highest bin.

    Each side is fitted alone. With height ``Y`` and the foot ``n`` bins away, the squared error is a constant
    plus ``Y / n * (Y * (n - 1) * (2 n - 1) / 6 - 2 * sum(count[k] * (n - k)))``, and that sum is a double
    running sum. Whole numbers are kept until the last division, so that equal fits compare equal.
    """
    counts, height, mode = _histogram(series)
    bins = counts.shape[1]
    distance = torch.arange(bins, device=counts.device)
    index = torch.cat([mode + (bins - distance), mode + (bins + distance)], 1)
    sides = F.pad(counts, (bins, bins)).gather(1, index).reshape(-1, 2, bins)
    within, foot = sides.cumsum(-1), (distance + 1).to(counts.dtype)
    error = (height.unsqueeze(-1) * ((foot - 1) * (2 * foot - 1)) - 12 * within.cumsum(-1)) / foot
    # A foot lies no further out than the first empty bin beyond the data.
    error = torch.where(within - sides < within[..., -1:] - 1e-3, error, 1e30)
    if series.smooth:
        feet = (torch.softmax(error / -height.clamp(min=0.25).unsqueeze(-1), -1) * foot).sum(-1)
    else:
        feet = (error.argmin(-1) + 1).to(counts.dtype)
    return Feature(total(feet) * BIN_MS, (series.count > 1) & (height > 0))


def deceleration_capacity(series: Series) -> Feature:
    step = differences(series)
    anchors = series.positive(later(step)) * runs(series).fours
    contrast = step + 2 * later(step) + later(step, 2)  # X(0) + X(1) - X(-1) - X(-2)
    return ratio(total(contrast * anchors) / 4, total(anchors), 1e-3)
