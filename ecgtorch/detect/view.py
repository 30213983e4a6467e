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
_BEFORE, _SIZE = 56, 131
_TINY = 1e-12


class View(NamedTuple):
    """Beats in slots, ``(rows, slots, ...)``."""

    wave: Tensor  # in the signal's units, aligned to a fraction of a sample
    rr_s: Tensor  # since the beat before; 1 where not linked
    linked: Tensor  # there is a beat before, and no gap since
    mask: Tensor
    trusted: Tensor  # the beat is not in noise


def rms(x: Tensor) -> Tensor:
    """Over the last axis, which is kept. Never zero."""
    return torch.linalg.vector_norm(x, dim=-1, keepdim=True) * int(x.shape[-1]) ** -0.5 + _TINY


def upright_scale(wave: Tensor) -> Tensor:
    """The factor that gives a wave's QRS complex unit RMS and a positive main deflection."""
    core = wave[..., QRS]
    return torch.where((core * core.abs()).sum(-1, keepdim=True) < 0, -1.0, 1.0) / rms(core)


def squash(x: Tensor, knee: float | Tensor) -> Tensor:
    """Compress to between -2 and 2, so that small waves count beside the QRS complex."""
    return (x / x.abs().add_(knee)).mul_(2)


def aligned_windows(slope: Tensor, beats: SlopeBeats, before: int, size: int) -> Tensor:
    """``size`` samples from ``before`` ahead of each beat, moved by its fraction of a sample along a parabola."""
    cut, t = windows(slope, beats.center, before + 1, size + 2), beats.fraction.unsqueeze(-1)
    aligned = torch.addcmul(cut[..., 1:-1] * (1 - t * t), cut[..., :-2], t * (t - 1) / 2)
    return torch.addcmul(aligned, cut[..., 2:], t * (t + 1) / 2)


def _columns() -> np.ndarray:
    at = np.arange(_SIZE) - _BEFORE
    wave = np.triu(np.ones((_SIZE, _SIZE)))

    def less_line(x: np.ndarray, where: np.ndarray) -> np.ndarray:
        basis = np.stack([np.ones(_SIZE), at])
        return x - x[:, where] @ np.linalg.pinv(basis[:, where]) @ basis

    outside_qrs = np.abs(at - 1) > 9
    slow = np.exp(-0.5 * ((at[:, None] - at) / 28) ** 2) * outside_qrs[:, None]
    cycle = less_line(wave, outside_qrs) @ (np.eye(_SIZE) - slow / slow.sum(0))
    smooth = (2 * np.eye(_SIZE) + np.eye(_SIZE, k=1) + np.eye(_SIZE, k=-1)) / 4
    cycle = np.where((at < -14) | (at > 18), cycle @ smooth, cycle)
    p_wave = less_line(wave @ smooth, _P_AT + _BEFORE)
    return np.concatenate([cycle[:, _CYCLE_AT + _BEFORE], p_wave[:, _P_AT + _BEFORE]], 1)


class BeatViewer(nn.Module):
    """Cuts 450 ms before to 600 ms after each beat out of the slope, and takes the baseline out of it."""

    columns: Tensor

    def __init__(self, rate: float = RATE) -> None:
        super().__init__()
        self.rate = rate
        self.register_buffer("columns", torch.tensor(_columns()), persistent=False)

    def forward(self, slope: Tensor, beats: SlopeBeats, quality: Quality) -> View:
        aligned = aligned_windows(slope, beats, _BEFORE, _SIZE)
        with full_precision(slope):
            wave = aligned @ self.columns.to(slope.dtype)
        linked = beats.mask & shift(beats.mask, 1) & quality.unbroken
        samples = (beats.center - shift(beats.center, 1)).to(slope.dtype) + (
            beats.fraction - shift(beats.fraction, 1)
        )
        return View(
            wave,
            torch.where(linked, samples.clamp(min=1) / self.rate, 1),
            linked,
            beats.mask,
            quality.trusted,
        )
