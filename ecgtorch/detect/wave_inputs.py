"""What the delineator is given for each beat: its own trace beside the mean of the like beats around it."""

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import Blocks, NeighbourMean, around
from ecgtorch.core.ragged import shift
from ecgtorch.core.runtime import constant
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.view import BEFORE, QRS, SIZE, View, rms, squash, upright_scale

STEP = 4  # samples that the network takes in at a time
_PER_STEP = (4, 2, 2, 4, 1)  # the values that each trace has in a step
CHANNELS, FACTS = sum(_PER_STEP), 10
_AT = np.arange(SIZE) - BEFORE
_P_ZONE = slice((BEFORE - 38) // 2, (BEFORE - 8) // 2)  # of a wave, which keeps every other sample
_EARLIER, _LATER = 8, 4  # beats that can be in the mean; a live stream has few later ones
_BLOCK = 16
_FADE = 4  # samples
_WAVE_UNIT = 4  # in units of the slope, so that one knee suits both


def by_step() -> Tensor:
    """The places of the traces' values among the inputs, for one step after another."""
    traces = torch.arange(SIZE // STEP * CHANNELS).split([SIZE // STEP * count for count in _PER_STEP])
    return torch.cat([trace.reshape(SIZE // STEP, -1) for trace in traces], 1).flatten()


def _integration() -> np.ndarray:
    """From a slope to its wave, less a baseline that is too stiff to follow a T wave."""
    nearness = np.exp(-0.5 * ((_AT[:, None] - _AT) / 36) ** 2) * (np.abs(_AT - 1) > 9)[:, None]
    wave, line = np.triu(np.ones((SIZE, SIZE))), np.stack([np.ones(SIZE), _AT])
    outside_qrs = nearness.any(1)
    level = wave - wave[:, outside_qrs] @ np.linalg.pinv(line[:, outside_qrs]) @ line
    return level - level @ (nearness / nearness.sum(0))


class WaveReader(nn.Module):
    """In the mean of like beats noise and fibrillation fade, and a true P wave stays."""

    def __init__(self) -> None:
        super().__init__()
        self.after_last, self.before_next = constant((_AT - 11) / _FADE), constant((_AT + 7) / _FADE)
        self.integration = constant(_integration()[:, ::2] / _WAVE_UNIT)
        self.outside_qrs = constant(np.abs(_AT[::2] - 2) > 12)
        distance = np.arange(-_EARLIER, _BLOCK + _LATER) - np.arange(_BLOCK)[:, None]
        self.is_near = constant((distance >= -_EARLIER) & (distance <= _LATER) & (distance != 0))
        self.is_itself = constant(distance == 0)
        p_zone = np.eye(_P_ZONE.stop - _P_ZONE.start)
        self.level_p = constant(p_zone - p_zone.mean(1, keepdims=True))
        self.nearby = NeighbourMean(4, 4, own=1.0)

    def forward(self, view: View, aligned: Tensor) -> Tensor:
        """``(rows, slots, n)``: the traces, then ``FACTS`` facts. None depends on gain, offset or polarity."""
        after_last, before_next, integration, outside_qrs = (
            x.to(aligned.dtype)
            for x in (self.after_last, self.before_next, self.integration, self.outside_qrs)
        )
        blocks = Blocks(aligned.shape[1], _BLOCK, _EARLIER, _LATER)
        # The complexes before and after are faded out, or they would pass for P or T waves.
        apart = torch.where(view.linked, RATE / _FADE * view.rr_s, SIZE).unsqueeze(-1)
        clear = torch.minimum(after_last + apart, shift(apart, -1, fill=SIZE) - before_next).clamp(0, 1)
        own, scale = aligned * clear, upright_scale(view.wave)
        gain = scale.abs()

        qrs = view.wave[..., QRS] * gain
        others = blocks.near(qrs * view.trusted.to(qrs.dtype).unsqueeze(-1))
        correlation = blocks.own(qrs) @ others.transpose(2, 3) / (QRS.stop - QRS.start)
        alike = ((correlation - 0.8) / 0.12).clamp(0, 1) * blocks.table(self.is_near, qrs) + blocks.table(
            self.is_itself, qrs
        )
        total, support = (blocks.joined(alike @ blocks.near(x)) for x in (own, clear))
        usual = total * clear / (support + 1e-3)
        wave, usual_wave, wave_gain = own @ integration, usual @ integration, _WAVE_UNIT * gain
        # P and T are shown at their own scale, since they may be a fiftieth of the complex.
        size = rms(usual_wave * outside_qrs, wave_gain) + 0.03
        # The slope, the wave, the usual wave and the usual slope; then how clear of other beats each step is.
        traces = squash(torch.cat([own, wave, usual_wave, usual], -1), size / (2 * gain), 2 * scale.sign())

        log_rr, linked = view.rr_s.log(), view.linked.to(aligned.dtype)
        step = (log_rr - shift(log_rr, 1)).abs().clamp(max=0.4).unsqueeze(-1)
        p_wave, usual_p = (x[..., _P_ZONE] @ self.level_p.to(x.dtype) for x in (wave, usual_wave))
        p_size = rms(usual_p, wave_gain) + 0.005
        p_misfit = squash(rms(p_wave - usual_p, wave_gain), p_size)
        nearby, _ = self.nearby(torch.cat([6 * step, p_misfit], -1), linked * shift(linked, 1), prior=1e-9)
        facts = {
            # Logarithms of the seconds before and after the beat, which bound its PQ and QT.
            "intervals": 2 * around(log_rr, 0, 1).clamp(-1.5, 1),
            "intervals_known": around(linked, 0, 1),
            # In AF neither the intervals nor the waves before the complexes repeat.
            "unsteadiness": 2 * nearby * linked.unsqueeze(-1) - 1,
            "p_misfit": 2 * p_misfit - 2,
            "p_size": p_size.log() + 2.5,
            "size_beside_qrs": size.log() + 1.5,
            "beats_in_the_mean": (support[..., BEFORE, None] + 0.5).log() - 2,
        }
        return torch.cat([traces, clear[..., 1::STEP], *facts.values()], -1)
