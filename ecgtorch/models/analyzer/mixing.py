"""Layers that let each slot of a sequence see the slots at some distance on either side."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.runtime import is_capturing

_HIDDEN = -1e4  # a code that is still zero when rectified after the last layer


def _by_convolutions(code: Tensor, mask: Tensor, layers: Iterable[tuple[int, Tensor, Tensor]]) -> Tensor:
    """One operator for each layer of all networks. A single network needs fewer changes of shape."""
    count = int(code.shape[0])
    code = torch.where(mask.unsqueeze(-1), code if count > 1 else code[0], _HIDDEN)
    code = code.permute(1, 0, 3, 2).flatten(1, 2) if count > 1 else code.transpose(1, 2)
    for distance, weight, bias in layers:
        taps = weight.flatten(0, 1).transpose(1, 2)
        code = code + F.conv1d(code.relu(), taps, bias.flatten(), 1, distance, distance, count)
    return code.unflatten(1, (count, -1)).permute(1, 0, 3, 2) if count > 1 else code.transpose(1, 2)[None]


def mixed(code: Tensor, mask: Tensor, mixers: Sequence[Any], distances: Sequence[int]) -> Tensor:
    """``code`` ``(networks, rows, slots, n)`` after a residual layer for each of the ``distances``.

    Args:
        code: Of networks of one shape, side by side.
        mask: The slots that are seen, ``(rows, slots)``. The result in the others means nothing.
        mixers: For each network, a one-layer MLP for each distance. Its inputs are the rectified codes of the
            slot before, of the slot itself and of the slot after.
        distances: In slots.
    """
    count, rows, slots, width = code.shape
    layers = [mixer.layers[0] for depth in zip(*mixers, strict=True) for mixer in depth]
    weights = torch.stack([layer.weight for layer in layers]).reshape(-1, count, width, 3, width)
    biases = torch.stack([layer.bias for layer in layers]).reshape(-1, count, 1, width)
    weights, biases = weights.to(code.dtype), biases.to(code.dtype)
    if is_capturing():
        return _by_convolutions(code, mask, zip(distances, weights, biases, strict=True))
    # Eager torch would prepare those convolutions anew for each size. With the slots first, a shift needs no copy.
    code = torch.where(mask.T.reshape(-1, 1), code.transpose(1, 2).flatten(1, 2), _HIDDEN)
    for distance, weight, bias in zip(distances, weights.permute(0, 3, 1, 4, 2), biases, strict=True):
        (before, own, after), seen, by = weight, code.relu(), distance * rows
        code = code.add_(bias).baddbmm_(seen, own)
        if distance < slots:
            code[:, by:].baddbmm_(seen[:, :-by], before)
            code[:, :-by].baddbmm_(seen[:, by:], after)
    return code.unflatten(1, (slots, rows)).transpose(1, 2)
