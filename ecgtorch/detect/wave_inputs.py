"""What the delineator is given for each beat: its own trace beside the mean of the like beats around it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, around
from ecgtorch.core.ragged import in_blocks, shift
from ecgtorch.core.runtime import constant
from ecgtorch.core.sizes import leading
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.detect.view import QRS, View, aligned_windows, rms, squash, upright_scale

BEFORE, SIZE = 56, 144  # samples of the slope: from 470 ms before the R peak to 730 ms after it
STEP = 4  # samples that the network takes in at a time
CHANNELS, FACTS = 13, 10
_AT = np.arange(SIZE) - BEFORE
_P_ZONE = slice((BEFORE - 38) // 2, (BEFORE - 8) // 2)  # of a wave, which keeps every other sample
_EARLIER, _LATER = 8, 4  # beats that can be in the mean; a live stream has few later ones
_BLOCK = 16


class WaveInputs(NamedTuple):
    """Nothing in them depends on gain, offset or polarity."""

    traces: Tensor  # (..., SIZE // STEP, CHANNELS)
    facts: Tensor  # (..., FACTS)


def _integration() -> np.ndarray:
    """From a slope to its wave, less a baseline that is too stiff to follow a T wave."""
    nearness = np.exp(-0.5 * ((_AT[:, None] - _AT) / 36) ** 2) * (np.abs(_AT - 1) > 9)[:, None]
    wave, line = np.triu(np.ones((SIZE, SIZE))), np.stack([np.ones(SIZE), _AT])
    outside_qrs = nearness.any(1)
    level = wave - wave[:, outside_qrs] @ np.linalg.pinv(line[:, outside_qrs]) @ line
    return level - level @ (nearness / nearness.sum(0))


def _near_blocks(x: Tensor) -> Tensor:
    """``(rows, slots, n)`` in blocks, each between the slots that its own have as neighbours."""
    blocks = in_blocks(x, _BLOCK, least=2)  # there are FEWEST_SLOTS
    return torch.cat([shift(blocks[:, :, -_EARLIER:], 1), blocks, shift(blocks[:, :, :_LATER], -1)], 2)


class WaveReader(nn.Module):
    """In the mean of like beats noise and fibrillation fade, and a true P wave stays."""

    def __init__(self) -> None:
        super().__init__()
        self.at, self.integration = constant(_AT), constant(_integration()[:, ::2])
        self.outside_qrs = constant(np.abs(_AT[::2] - 2) > 12)
        distance = np.arange(-_EARLIER, _BLOCK + _LATER) - np.arange(_BLOCK)[:, None]
        self.is_near = constant((distance >= -_EARLIER) & (distance <= _LATER) & (distance != 0))
        self.nearby = NeighbourMean(4, 4, own=1.0)

    def forward(self, view: View, slope: Tensor, beats: SlopeBeats) -> WaveInputs:
        at, integration, outside_qrs = (
            x.to(slope.dtype) for x in (self.at, self.integration, self.outside_qrs)
        )
        # The complexes before and after are faded out, or they would pass for P or T waves.
        next_linked = shift(view.linked, -1)
        since = torch.where(view.linked, RATE * view.rr_s, SIZE).unsqueeze(-1)
        until = torch.where(next_linked, RATE * shift(view.rr_s, -1), SIZE).unsqueeze(-1)
        clear = (torch.minimum(at + (since - 11), (until - 7) - at) / 4).clamp(0, 1)
        scale = upright_scale(view.wave)
        own = aligned_windows(slope, beats, BEFORE, SIZE) * clear

        qrs = view.wave[..., QRS] * scale.abs()
        others = _near_blocks(qrs * (view.trusted & view.mask).unsqueeze(-1))
        correlation = in_blocks(qrs, _BLOCK, least=2) @ others.transpose(2, 3) / (QRS.stop - QRS.start)
        alike = ((correlation - 0.8) / 0.12).clamp(0, 1) * self.is_near.to(slope.dtype)
        total, support = (
            x + leading((alike @ _near_blocks(x)).flatten(1, 2), x.shape[1]) for x in (own, clear)
        )
        own, usual = own * scale, total * scale * clear / (support + 1e-3)
        wave, usual_wave = own @ integration, usual @ integration
        # P and T are shown at their own scale, since they may be a fiftieth of the complex.
        size = rms(usual_wave * outside_qrs) + 0.03
        traces = {
            "slope": squash(own, size / 2),
            "wave": squash(wave, 2 * size),
            "usual_wave": squash(usual_wave, 2 * size),
            "usual_slope": squash(usual, size / 2),
            "clear_of_other_beats": clear[..., 1::STEP],
        }

        log_rr, linked = view.rr_s.log(), view.linked.to(slope.dtype)
        step = (log_rr - shift(log_rr, 1)).abs().clamp(max=0.4).unsqueeze(-1)
        p_wave, usual_p = (
            x[..., _P_ZONE] - x[..., _P_ZONE].mean(-1, keepdim=True) for x in (wave, usual_wave)
        )
        p_misfit = squash(rms(p_wave - usual_p), rms(usual_p) + 0.005)
        nearby, _ = self.nearby(torch.cat([6 * step, p_misfit], -1), linked * shift(linked, 1), prior=1e-9)
        facts = {
            # Logarithms of the seconds before and after the beat, which bound its PQ and QT.
            "intervals": 2 * around(log_rr, 0, 1).clamp(-1.5, 1),
            "intervals_known": around(linked, 0, 1),
            # In AF neither the intervals nor the waves before the complexes repeat.
            "unsteadiness": 2 * nearby * linked.unsqueeze(-1) - 1,
            "p_misfit": 2 * p_misfit - 2,
            "p_size": (rms(usual_p) + 0.005).log() + 2.5,
            "size_beside_qrs": size.log() + 1.5,
            "beats_in_the_mean": (support[..., BEFORE, None] + 0.5).log() - 2,
        }
        steps = [x.reshape(*x.shape[:2], SIZE // STEP, -1) for x in traces.values()]
        return WaveInputs(torch.cat(steps, -1), torch.cat(list(facts.values()), -1))
