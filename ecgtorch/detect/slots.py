"""Between the slots of a caller's :class:`Peaks` and the ones that are worth working on."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import row_lengths, rows, used_slots
from ecgtorch.core.runtime import is_recording
from ecgtorch.detect.peaks import Peaks
from ecgtorch.errors import ECGError


def beat_slots(x: Tensor, peaks: Peaks, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
    """Positions and mask as ``(rows, slots)``, without the unused slots at the end.

    One set of peaks may serve several leads, and a peak outside its row counts as unused.
    """
    _check(x, peaks)
    zero = torch.zeros_like(x[..., :1], dtype=torch.long)
    index, mask = (rows(part.to(zero) + zero) for part in peaks)
    if not is_recording() and index.shape[1] == 0:
        index = mask = rows(zero)
    mask = (mask > 0) & (index >= 0) & (index < row_lengths(x, lengths))
    slots = used_slots(mask)
    return (index * mask)[:, :slots], mask[:, :slots]


def fill_slots(values: Tensor, x: Tensor, peaks: Peaks, fill: float) -> Tensor:
    """Results ``(rows, slots, ...)`` for :func:`beat_slots`, in the caller's batch shape and slots."""
    slots, inner = peaks[0].shape[-1], values.shape[2:]
    padded = F.pad(values, (*(0, 0) * len(inner), 0, slots - values.shape[1]), value=fill)
    return padded.reshape(*x.shape[:-1], slots, *inner)


def _check(x: Tensor, peaks: Peaks) -> None:
    if not (isinstance(peaks, tuple) and len(peaks) == 2 and all(isinstance(p, Tensor) for p in peaks)):
        raise ECGError(f"Expected Peaks(index, mask) of two tensors, not {type(peaks).__name__}.")
    index, mask = peaks
    if index.is_floating_point():
        raise ECGError("Peak positions must be whole samples. Round them and call .long().")
    if is_recording():
        return
    fits = index.dim() in (1, x.dim()) and all(
        have in (1, wanted) for have, wanted in zip(index.shape[:-1], x.shape, strict=False)
    )
    if not fits or mask.shape != index.shape:
        raise ECGError(
            f"Peaks with index {tuple(index.shape)} and mask {tuple(mask.shape)} do not fit a signal of "
            f"shape {tuple(x.shape)}. Give both its leading axes, with size 1 where rows share peaks."
        )
