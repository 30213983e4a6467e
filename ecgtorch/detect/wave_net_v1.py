"""The delineator of release 0.1.0, kept for stages saved with it. It gives no P onset and no T offset."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, around
from ecgtorch.core.ragged import on_used, shift
from ecgtorch.core.runtime import full_precision
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.view import COLUMN_AT, CYCLE, P_ZONE, QRS, View, rms, squash, upright_scale
from ecgtorch.detect.wave_net import Offsets
from ecgtorch.heads.mlp import MLP

P_AT, T_AT = (-52, -4, 2), (12, 74, 2)  # the samples from the R peak that a P or T peak is chosen among
_P_BINS, _T_BINS = len(range(*P_AT)), len(range(*T_AT))


def _soft_peak(logits: Tensor, grid: tuple[int, int, int]) -> Tensor:
    """The expected position within two bins of the likeliest one."""
    at = torch.arange(*grid, device=logits.device).to(logits.dtype)
    near = (at - at[logits.argmax(-1)].unsqueeze(-1)).abs() <= 2 * grid[2]
    return (torch.where(near, logits, -1e4).softmax(-1) * at).sum(-1)


def _next_rr_s(view: View) -> Tensor:
    return torch.where(shift(view.linked, -1), shift(view.rr_s, -1), 1)


class WaveNetV1(nn.Module):
    """Reads a beat beside the mean of its neighbours, in which a true P wave stays and fibrillation fades."""

    at: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("at", torch.tensor(COLUMN_AT), persistent=False)
        self.nearby = NeighbourMean(4, 4, own=1.0)
        self.mlp = MLP(2 * P_ZONE.stop + 9, [192, 128], _P_BINS + _T_BINS + 4, dropout=0.1)

    def inputs(self, view: View) -> Tensor:
        """Features that do not depend on gain or polarity."""
        mask = view.mask.to(view.wave.dtype)
        # The QRS complexes before and after are faded out, or their mean would look like a P or T wave.
        since, until = (RATE * rr_s.unsqueeze(-1) for rr_s in (view.rr_s, _next_rr_s(view)))
        wave = view.wave * (torch.minimum(since + self.at - 12, until - self.at - 7) / 4).clamp(0, 1)
        usual, _ = self.nearby(wave, mask)
        own, usual = wave * (scale := upright_scale(view.wave)), usual * scale
        p_size = (rms(own[..., P_ZONE]) + rms(usual[..., P_ZONE])) / 2 + 0.02
        log_rr = view.rr_s.log()
        step = (log_rr - shift(log_rr, 1)).abs().clamp(max=0.4).unsqueeze(-1)
        unsteady, _ = self.nearby(step, (view.linked & shift(view.linked, 1)).to(mask.dtype), prior=1e-9)
        linked = around(view.linked.to(mask.dtype), 0, 1)
        groups = {
            "cycle": squash(own[..., CYCLE], 0.7),
            "mean_cycle": squash(usual[..., CYCLE], 0.7),
            # The P zone again at its own scale, since a P wave may be a fiftieth of the complex.
            "p_zone": own[..., P_ZONE] / p_size,
            "mean_p_zone": usual[..., P_ZONE] / p_size,
            # The intervals before and after tell where other beats' waves lie. Unsteady ones speak for AF.
            "intervals": 2 * around(log_rr, 0, 1).clamp(-1.5, 1),
            "intervals_known": linked,
            "unsteadiness": 6 * unsteady * linked[..., :1],
            "p_size": p_size.log() + 2,
            # The mean says little of a beat that is unlike it.
            "p_misfit": squash(rms(own[..., P_ZONE] - usual[..., P_ZONE]) / p_size, 0.5),
            "qrs_misfit": squash(rms(own[..., QRS] - usual[..., QRS]), 0.5),
            "p_repeats": rms(usual[..., P_ZONE]) / p_size,
        }
        return torch.cat(list(groups.values()), -1)

    def forward(self, view: View, aligned: Tensor) -> Offsets:
        with full_precision(view.wave):
            out = on_used(self.mlp, self.inputs(view), view.mask)
        p, t = _soft_peak(out[..., :_P_BINS], P_AT), _soft_peak(out[..., _P_BINS:-4], T_AT)
        ends = 6 * torch.exp(out[..., -2:].clamp(-4, 4) / 3)
        samples = torch.stack([p, t, -ends[..., 0], ends[..., 1]], -1)
        belief = torch.cat([out[..., -4:-2].sigmoid(), torch.ones_like(ends)], -1)
        return Offsets(F.pad(samples, (0, 2)), F.pad(belief * view.mask.unsqueeze(-1), (0, 2)))
