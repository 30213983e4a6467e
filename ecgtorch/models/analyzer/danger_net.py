"""The network that tells ventricular fibrillation, tachycardia and asystole from noise and a loose electrode."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean
from ecgtorch.core.ragged import pad_time
from ecgtorch.core.runtime import full_precision, is_capturing, largest_size
from ecgtorch.detect.quality import CELL, in_cells
from ecgtorch.detect.view import squash
from ecgtorch.heads.mlp import MLP
from ecgtorch.models.analyzer.mixing import mixed

DANGER_LABELS = ("none", "vt", "vf", "asystole")
_FRAMES = 6  # in a cell, after the first layer
_TAPS, _WIDTH = 35, 32
_DISTANCES = (1, 2, 4, 8, 16, 1)  # in cells, at which each layer looks to either side


def _sliding(layer: Any, x: Tensor, step: int) -> Tensor:
    """A linear ``layer`` around every ``step`` values of each row. Eager torch takes long to prepare a convolution."""
    taps, bias = layer.weight.to(x.dtype), None if layer.bias is None else layer.bias.to(x.dtype)
    spare = (layer.in_features - step) // 2
    if is_capturing():
        return F.conv1d(x.flatten(1).unsqueeze(1), taps.unsqueeze(1), bias, step, spare).transpose(1, 2)
    padded = pad_time(x.flatten(1), spare, spare)
    return F.linear(padded.unfold(1, layer.in_features, step).contiguous(), taps, bias)


class DangerNet(nn.Module):
    """Labels each quarter of a second from the slope within eight seconds of it.

    It does not look at the detector's beats, since fibrillation has none and noise has false ones.
    """

    def __init__(self) -> None:
        super().__init__()
        self.bias = nn.Buffer(torch.zeros(len(DANGER_LABELS)))
        self.near, self.far = NeighbourMean(4, 4, own=1.0), NeighbourMean(32, 32, own=1.0)
        self.filters = nn.Linear(_TAPS, 16, bias=False)
        self.waves, self.cells = MLP(3 * 24, [], 32), MLP(4 * 32, [], _WIDTH)
        self.levels = MLP(4, [], _WIDTH)
        self.mixers = nn.ModuleList(MLP(3 * _WIDTH, [], _WIDTH) for _ in _DISTANCES)
        self.head = MLP(_WIDTH, [], len(DANGER_LABELS))

    def forward(self, slope: Tensor, inside: Tensor) -> Tensor:
        """Logits ``(rows, cells, 4)``, whatever the gain and polarity. ``inside`` says which cells hold a signal."""
        with full_precision(slope):
            cells, there = in_cells(slope), inside.to(slope.dtype)
            size = cells.abs()
            own, steepest = size.mean(-1, keepdim=True), largest_size(size).unsqueeze(-1)
            near, far = (span(own, there)[0] + 1e-20 for span in (self.near, self.far))
            # The floor keeps a pause from being blown up until its noise looks like fibrillation.
            unit = near + 0.2 * far
            levels = {
                "beside_near": own / unit,
                "near_beside_far": near / far,  # small in a pause, large in a burst of artefact
                "steepest": steepest / (4 * far),
                "peakedness": (
                    steepest / (3 * own + 1e-20)
                ).square(),  # a QRS complex is short, flutter is not
            }
            mask = there.unsqueeze(-1)
            waves = _sliding(self.filters, cells, CELL // _FRAMES).reshape(slope.shape[0], -1, _FRAMES * 16)
            waves = squash(waves, 4 * unit).unflatten(2, (_FRAMES, 16))
            # Sizes and products are the same for a lead and its inverse.
            code = torch.cat([waves.abs(), waves[..., :8] * waves[..., 8:]], -1)
            halves = self.waves(code.reshape(slope.shape[0], -1, 2, 3 * 24)).mul_(mask.unsqueeze(-1)).relu_()
            code = _sliding(self.cells.layers[0], halves, 2 * 32)  # with half a cell on either side
            code = code + self.levels((torch.cat(list(levels.values()), -1) + 0.02).log())
            code = mixed(code.unsqueeze(0), inside, [self.mixers], _DISTANCES)[0]
            return self.head(code.relu()) + self.bias.to(slope.dtype)
