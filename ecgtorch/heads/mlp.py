"""A small multilayer perceptron."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.runtime import is_recording
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.heads._rows import as_features
from ecgtorch.spelling import check_choice

_ACTIVATIONS = {"relu": torch.relu_, "tanh": F.tanh, "sigmoid": F.sigmoid}


@shows_settings
class MLP(nn.Module):
    """Fully connected layers from ``(..., inputs)`` to ``(..., outputs)`` logits, in the input's dtype.

    Args:
        inputs: Number of features.
        hidden: Width of each hidden layer.
        outputs: Number of logits.
        activation: ``relu``, ``tanh`` or ``sigmoid``.
        dropout: Share of hidden units dropped in training.

    >>> MLP(34, hidden=[64, 32], outputs=3)(torch.randn(8, 34)).shape
    torch.Size([8, 3])
    """

    def __init__(
        self, inputs: int, hidden: Sequence[int], outputs: int, activation: str = "relu", dropout: float = 0.0
    ) -> None:
        super().__init__()
        check_choice(activation, _ACTIVATIONS, f"Unknown activation {activation!r}")
        if isinstance(hidden, int):
            raise ECGError(f"hidden lists the width of each hidden layer. For one layer, give [{hidden}].")
        self.activation, self.dropout = activation, dropout
        self.spec = {"inputs": inputs, "hidden": list(hidden), "outputs": outputs, "activation": activation}
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise([inputs, *hidden, outputs]))

    def activated(self, x: Tensor) -> Tensor:
        """What lies between two layers."""
        x = _ACTIVATIONS[self.activation](x)
        return F.dropout(x, self.dropout) if self.training and self.dropout else x

    def forward(self, x: Tensor) -> Tensor:
        for depth, layer in enumerate(self.layers):
            assert isinstance(layer, nn.Linear)
            x = self.activated(x) if depth else as_features(x, layer.in_features)
            x = F.linear(x, layer.weight.to(x.dtype), layer.bias.to(x.dtype))
        return x


def side_by_side(members: Sequence[Any], x: Tensor, shared: bool = False) -> Tensor:
    """The results of MLPs of one shape, ``(members, ..., outputs)``, with one product for each layer of them all.

    ``x`` is ``(members, ..., inputs)``, or if it is ``shared`` lacks the first axis.
    """
    count, batch = len(members), x.shape[0 if shared else 1 : -1]
    for depth, layers in enumerate(zip(*(member.layers for member in members), strict=True)):
        x = members[0].activated(x) if depth else x
        weight = torch.stack([layer.weight for layer in layers]).to(x.dtype).transpose(1, 2)
        bias = torch.stack([layer.bias for layer in layers]).to(x.dtype).unsqueeze(1)
        if is_recording():  # eager torch would copy the weights for every row
            weight, bias = (part.unflatten(0, (count, *[1] * (len(batch) - 1))) for part in (weight, bias))
            x = x @ weight + bias
        else:
            flat = x.reshape(-1, batch.numel(), x.shape[-1]).expand(count, -1, -1)
            x = torch.baddbmm(bias, flat, weight).reshape(count, *batch, -1)
    return x
