"""Each beat as a short vector: what the delineator and the beat classifier see."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.ragged import shift, windows
from ecgtorch.core.runtime import full_precision
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.detect.quality import Quality

# Samples from the R peak that the columns stand for: the whole cycle, then the P wave on a baseline of its own.
_CYCLE_AT = np.r_[-54:-14:2, -14:19, 20:74:2]
_P_AT = np.r_[-42:-6:2]
COLUMN_AT = np.r_[_CYCLE_AT, _P_AT]
CYCLE, QRS, ST_T, P_ZONE = slice(0, 80), slice(22, 49), slice(53, 68), slice(80, 98)
BEFORE, SIZE = 56, 144  # samples of the slope: from 470 ms before the R peak to 730 ms after it
_VIEWED = 131  # the first of them
_TINY = 1e-12


class View(NamedTuple):
    """Beats in slots, ``(rows, slots, ...)``."""

    wave: Tensor  # in the signal's units, aligned to a fraction of a sample
    rr_s: Tensor  # since the beat before; 1 where not linked
    linked: Tensor  # there is a beat before, and no gap since
    mask: Tensor
    trusted: Tensor  # there is a beat, and it is not in noise


def rms(x: Tensor, gain: float | Tensor = 1.0) -> Tensor:
    """Of ``gain * x``, over the last axis, which is kept. Never zero."""
    return torch.linalg.vector_norm(x, dim=-1, keepdim=True) * (gain * int(x.shape[-1]) ** -0.5) + _TINY


def upright_scale(wave: Tensor) -> Tensor:
    """The factor that gives a wave's QRS complex unit RMS and a positive main deflection."""
    core, unit = wave[..., QRS], (QRS.stop - QRS.start) ** 0.5
    sign = torch.where((core * core.abs()).sum(-1, keepdim=True) < 0, -unit, core.new_full((), unit))
    return sign / (torch.linalg.vector_norm(core, dim=-1, keepdim=True) + unit * _TINY)


def squash(x: Tensor, knee: float | Tensor, limit: float | Tensor = 2) -> Tensor:
    """Compress to between ``-limit`` and ``limit``, so that small waves count beside the QRS complex."""
    return (x / x.abs().add_(knee)).mul_(limit)


def aligned_windows(slope: Tensor, beats: SlopeBeats) -> Tensor:
    """``SIZE`` samples from ``BEFORE`` ahead of each beat, moved by its fraction of a sample along a parabola."""
    cut, t = windows(slope, beats.center, BEFORE + 1, SIZE + 2), beats.fraction.unsqueeze(-1)
    half, square = t / 2, t * t
    earlier, later = square / 2 - half, square / 2 + half
    return (cut[..., 1:-1] * (1 - square)).addcmul_(cut[..., :-2], earlier).addcmul_(cut[..., 2:], later)


def _columns() -> np.ndarray:
    at = np.arange(_VIEWED) - BEFORE
    wave = np.triu(np.ones((_VIEWED, _VIEWED)))

    def less_line(x: np.ndarray, where: np.ndarray) -> np.ndarray:
        basis = np.stack([np.ones(_VIEWED), at])
        return x - x[:, where] @ np.linalg.pinv(basis[:, where]) @ basis

    outside_qrs = np.abs(at - 1) > 9
    slow = np.exp(-0.5 * ((at[:, None] - at) / 28) ** 2) * outside_qrs[:, None]
    cycle = less_line(wave, outside_qrs) @ (np.eye(_VIEWED) - slow / slow.sum(0))
    smooth = (2 * np.eye(_VIEWED) + np.eye(_VIEWED, k=1) + np.eye(_VIEWED, k=-1)) / 4
    cycle = np.where((at < -14) | (at > 18), cycle @ smooth, cycle)
    p_wave = less_line(wave @ smooth, _P_AT + BEFORE)
    columns = np.concatenate([cycle[:, _CYCLE_AT + BEFORE], p_wave[:, _P_AT + BEFORE]], 1)
    return np.pad(columns, ((0, SIZE - _VIEWED), (0, 0)))


class BeatViewer(nn.Module):
    """Takes 450 ms before to 600 ms after each beat from its :func:`aligned_windows`, less the baseline."""

    columns: Tensor

    def __init__(self, rate: float = RATE) -> None:
        super().__init__()
        self.rate = rate
        self.register_buffer("columns", torch.tensor(_columns()), persistent=False)

    def forward(self, aligned: Tensor, beats: SlopeBeats, quality: Quality) -> View:
        with full_precision(aligned):
            wave = aligned @ self.columns.to(aligned.dtype)
        linked = beats.mask & shift(beats.mask, 1) & quality.unbroken
        samples = (beats.center - shift(beats.center, 1)).to(wave.dtype) + (
            beats.fraction - shift(beats.fraction, 1)
        )
        return View(
            wave,
            torch.where(linked, samples.clamp(min=1) / self.rate, 1),
            linked,
            beats.mask,
            quality.trusted,
        )
