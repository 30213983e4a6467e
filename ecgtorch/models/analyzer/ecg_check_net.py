"""The network that tells an ECG from a pulse, pressure or breathing signal."""

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean
from ecgtorch.core.runtime import constant, full_precision, probabilities
from ecgtorch.detect.view import CYCLE, QRS, View, rms, squash, upright_scale
from ecgtorch.heads.mlp import MLP

ECG_CHECK_LABELS = ("ecg", "not_ecg")


class ECGCheckNet(nn.Module):
    """Judges the mean wave around each detection. A pulse rises fast and falls slowly, and has no sharp complex."""

    def __init__(self) -> None:
        super().__init__()
        self.bias = nn.Buffer(torch.zeros(len(ECG_CHECK_LABELS)))
        steps, bends = (np.diff(np.eye(QRS.stop - QRS.start), order) for order in (1, 2))
        self.steps, self.bends = (
            constant(x / np.sqrt(x.shape[1])) for x in (steps, bends)
        )  # a norm is then an RMS
        self.nearby, self.mlp = NeighbourMean(8, 8, own=1.0), MLP(CYCLE.stop + 5, [48, 24], 2, dropout=0.2)

    def inputs(self, view: View) -> Tensor:
        """``(rows, slots, n)``, whatever the gain and polarity."""
        cycle = view.wave[..., CYCLE]
        wave = cycle / (size := rms(cycle))
        changes = (cycle[..., QRS] @ table.to(wave.dtype) for table in (self.steps, self.bends))
        roughness = torch.cat([torch.linalg.vector_norm(x, dim=-1, keepdim=True) for x in changes], -1) / size
        both = torch.cat([wave, (roughness + 0.003).log()], -1)
        mean, roughness = self.nearby(both, view.mask.to(wave.dtype))[0].split([CYCLE.stop, 2], -1)
        mean_size = rms(mean)
        groups = {
            "shape": squash(mean * upright_scale(mean), 1.0),
            "likeness": 2 * mean_size - 1,  # near 1 if the waves repeat
            "share_of_complex": (rms(mean[..., QRS]) / mean_size).clamp(min=0.01).log(),
            "roughness": roughness + 1.5,
            "interval": self.nearby(
                view.rr_s.log().clamp(-1.7, 1.7).unsqueeze(-1), view.linked.to(wave.dtype)
            )[0],
        }
        return torch.cat(list(groups.values()), -1)

    def forward(self, view: View) -> Tensor:
        """For each beat, the probability that it is not one of an ECG."""
        with full_precision(view.wave):
            logits = self.mlp(self.inputs(view)) + self.bias.to(view.wave.dtype)
        return probabilities(logits)[..., 1]
