"""Cutting an RR series into windows."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.checks import check_count, check_number
from ecgtorch.core.ragged import rows
from ecgtorch.core.runtime import is_capturing
from ecgtorch.core.sizes import block_count, opaque
from ecgtorch.errors import ECGError
from ecgtorch.features.hrv._arithmetic import average
from ecgtorch.features.hrv._series import valid_intervals

# Time is summed in whole ticks, since a running sum of float32 drifts. A tick is its resolution at 512 ms.
_TICKS_PER_MS = 1 << 14
_LONGEST_MS = 7 * 24 * 3600e3


def rr_windows(
    rr_ms: Tensor, mask: Tensor | None = None, *, intervals: int | None = None, seconds: float | None = None
) -> tuple[Tensor, Tensor]:
    """Cut intervals into consecutive windows for :class:`HRV`. The last window may be only partly filled.

    Args:
        rr_ms: Successive intervals, ``(..., n)``.
        mask: True where an interval is valid. A masked one keeps its slot and its time; if it has no finite
            positive value, it lasts as long as the row's mean valid interval.
        intervals: Slots per window.
        seconds: Duration of a window. Time starts with the first interval, and an interval belongs to the
            window in which it ends. The longest row sets the number of windows and the fullest window the
            number of slots, so this waits once for the device.

    Returns:
        The intervals and their mask, both ``(..., windows, slots)``, with at least one window. Unused slots
        hold zero.

    >>> rr_ms, mask = rr_windows(torch.tensor([800.0, 810, 790, 820, 805]), intervals=3)
    >>> rr_ms.tolist(), mask.sum(-1)
    ([[800.0, 810.0, 790.0], [820.0, 805.0, 0.0]], tensor([3, 2]))
    """
    if (intervals is None) == (seconds is None):
        raise ECGError("Give the size of a window as either intervals= or seconds=, and not both.")
    rr_ms, valid = valid_intervals(rr_ms, mask)
    size = rr_ms.shape[-1]
    # The spare slot at the end is what every unused slot reads.
    rr, weight = F.pad(rows(rr_ms), (0, 1)), F.pad(rows(valid).to(rr_ms.dtype), (0, 1))
    if seconds is not None:
        index = _by_time(rr.detach(), weight, check_number("seconds", seconds, 1))
    else:
        assert intervals is not None
        index = _by_count(rr, check_count("intervals", intervals))
    source, shape = index.flatten(1).clamp(max=size), (*rr_ms.shape[:-1], *index.shape[1:])
    return rr.gather(1, source).reshape(shape), weight.gather(1, source).reshape(shape) > 0


def _by_count(rr: Tensor, intervals: int) -> Tensor:
    """The source of every slot, ``(rows, windows, slots)``; past the end for an unused one."""
    count = block_count(rr.shape[1] - 1, intervals)
    first = torch.arange(count if is_capturing() else max(count, 1), device=rr.device) * intervals
    return (first.unsqueeze(1) + torch.arange(intervals, device=rr.device)).expand(rr.shape[0], -1, -1)


def _by_time(rr: Tensor, weight: Tensor, seconds: float) -> Tensor:
    """The same for windows of equal duration."""
    count = weight.sum(-1, keepdim=True)
    real = (weight.cumsum(-1) - weight < count).long()  # all but the padding after the last valid interval
    duration = torch.where(rr > 0, rr, average(rr * weight, count))
    end = (duration.clamp(max=_LONGEST_MS) * _TICKS_PER_MS).round().long().cumsum(-1)
    # A beat on a boundary, give or take rounding, closes the earlier window.
    early = (end - _TICKS_PER_MS // 5).clamp(min=0)
    window = torch.div(early, round(seconds * 1000 * _TICKS_PER_MS), rounding_mode="trunc") * real
    number = _up_to_largest(window + 1)
    filled = (window[:, :1] * number * 0).scatter_add(1, window, real).unsqueeze(-1)
    slot = _up_to_largest(filled)
    return torch.where(slot < filled, filled.cumsum(1) - filled + slot, rr.shape[1])


def _up_to_largest(sizes: Tensor) -> Tensor:
    """0, 1, ... for the largest size, or one."""
    return torch.arange(opaque(F.pad(sizes.flatten(), (0, 1), value=1).max()), device=sizes.device)
