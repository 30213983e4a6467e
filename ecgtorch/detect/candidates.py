"""Places that may be beats: the local maxima of TERMA's event average of the QRS energy."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.ragged import compact, length_mask, row_lengths, shift
from ecgtorch.core.runtime import is_capturing
from ecgtorch.core.sizes import block_count, quotient
from ecgtorch.detect.terma import TERMA
from ecgtorch.signal.fir import BlockFIR

RATE = 120.0  # Hz of the slope signal that every shipped model works on
CUTOFF = 42.0  # Hz, low enough to take out mains hum
FRAME = 4  # samples of the slope per sample of the energy

_LEAST_ENERGY = 1e-24  # far below an ECG in volts, far above float32's underflow
_USUAL_FRAMES = 5  # a strip seldom has more than a candidate in so many
_SHARE_OF_CYCLE = 0.3  # TERMA itself asks for 1; the scorer sorts out the extra candidates


class Candidates(NamedTuple):
    """All ``(rows, slots)`` but ``envelope``."""

    center: Tensor  # sample of the slope
    cell: Tensor  # sample of the envelope; no two candidates share one
    mask: Tensor
    height: Tensor  # of the envelope; 1 in unused slots
    envelope: Tensor  # RMS of the QRS band over an event's width, at 15 Hz, (rows, cells)


def band_pass(low_hz: float, high_hz: float, fs: float, reach: int) -> np.ndarray:
    """The ``2 * reach + 1`` taps of a windowed-sinc band-pass."""
    n = np.arange(-reach, reach + 1)
    low, high = (np.sinc(2 * edge / fs * n) * np.hamming(len(n)) for edge in (low_hz, high_hz))
    return high / high.sum() - low / low.sum()


class CandidateFinder(nn.Module):
    """From the slope at :data:`RATE` to :class:`Candidates`, at least 100 ms apart."""

    def __init__(self) -> None:
        super().__init__()
        self.band = BlockFIR.from_taps(band_pass(6.0, 22.0, RATE, 12), 12)
        self.frames = BlockFIR.from_taps(np.array([1, 2, 3, 4, 3, 2, 1]) / 16, 3, down=FRAME, outputs=8)
        self.terma = TERMA(RATE / FRAME, event_s=0.097, cycle_s=0.611, offset=0.0)

    def forward(self, slope: Tensor, count: Tensor | None) -> Candidates:
        size = slope.shape[1]
        energy = self.band(slope, size)
        energy = energy.square() if is_capturing() else energy.mul_(energy)
        last = row_lengths(slope, count) - 1
        if count is not None:
            energy, count = energy * length_mask(energy, count), (count + FRAME - 1) // FRAME
        event, cycle = self.terma.averages(self.frames(energy, block_count(size, FRAME, least=3)), count)

        floor = (_SHARE_OF_CYCLE * cycle + _LEAST_ENERGY).maximum(shift(event, 1)).maximum(shift(event, 2))
        is_top = (event > floor) & (event >= shift(event, -1).maximum(shift(event, -2)))
        frames = event.shape[1]
        frame, mask = compact(is_top, frames // 3 + 1, trim=True, usual=frames // _USUAL_FRAMES)

        envelope = event.sqrt()
        earlier, later = shift(envelope, 1), shift(envelope, -1)
        left, top, right = (x.gather(1, frame) for x in (earlier, envelope, later))
        height = torch.where(mask, top, 1)
        vertex = ((right - left) / (2 * height - left - right).clamp(min=1e-20)).clamp(
            -1, 1
        )  # in half frames
        center = frame * FRAME + (vertex * (FRAME / 2)).round().long()
        center = torch.minimum(center, last).clamp(min=0)
        pooled = torch.maximum(envelope, later)[:, ::2]
        return Candidates(center, quotient(frame, 2), mask, height, pooled)
