"""Recursive filters applied block by block, with no loop over samples.

Inside a block the output is a matrix product. The states that carry one block into the next follow a short
linear recurrence, which a log-step scan solves. States are row vectors:
``s[n + 1] = s[n] @ a + x[n] * b`` and ``y[n] = s[n] @ c + x[n] * d``.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import in_blocks, shift
from ecgtorch.core.runtime import add_product, is_capturing
from ecgtorch.core.sizes import leading

BLOCK = 64
_GROUP_STEPS, _LEAST_TO_GROUP = 3, 20_000
_NEGLIGIBLE = 1e-18


class Blocks(NamedTuple):
    """The matrices that apply a filter to blocks of ``BLOCK`` samples."""

    from_input: Tensor  # (BLOCK, BLOCK) the block's output from its own input
    from_state: Tensor  # (states, BLOCK) the output from the state at its start
    to_state: Tensor  # (BLOCK, states) the state at its end, from its input
    jumps: Tensor  # (steps, states, states) the state after 1, 2, 4, ... blocks without input
    steady: Tensor  # (1, states) the state under a constant input of one


def inverse(matrix: Tensor) -> Tensor:
    """Gauss-Jordan inverse without pivoting, in operators that ONNX has."""
    size = len(matrix)
    eye = torch.eye(size, dtype=matrix.dtype, device=matrix.device)
    work = torch.cat([matrix, eye], 1)
    for k in range(size):
        pivot_row = work[k : k + 1] / work[k : k + 1, k : k + 1]
        work = work - (work[:, k : k + 1] - eye[:, k : k + 1]) * pivot_row
    return work[:, size:]


def to_blocks(a: Tensor, b: Tensor, c: Tensor, d: Tensor, steady: Tensor, steps: int) -> Blocks:
    """Unroll a system over one block. Differentiable."""
    observe, control, power = c, b, a
    for _ in range(BLOCK.bit_length() - 1):
        observe = torch.cat([observe, power @ observe], 1)
        control = torch.cat([control @ power, control], 0)
        power = power @ power
    jumps = [power]
    for _ in range(steps - 1):
        jumps.append(jumps[-1] @ jumps[-1])
    response = torch.cat([torch.zeros_like(d), d, b @ observe], 1)[0]
    index = torch.arange(BLOCK, device=a.device)
    from_input = response[(index - index.unsqueeze(1) + 1).clamp(min=0)]
    return Blocks(from_input, observe, control, torch.stack(jumps), steady)


def cast(blocks: Blocks, dtype: torch.dtype) -> Blocks:
    """The matrices in ``dtype``, with entries too small to matter zeroed: denormals are very slow."""
    return Blocks(*(torch.where(m.abs() < _NEGLIGIBLE, 0, m).to(dtype) for m in blocks))


def _doubling_scan(kick: Tensor, jumps: Tensor, direction: int) -> Tensor:
    for step, jump in enumerate(jumps.unbind()):
        if not is_capturing() and 2**step >= kick.shape[1]:
            break
        kick = kick + shift(kick @ jump, direction * 2**step)
    return kick


def _scan(kick: Tensor, jumps: Tensor, direction: int) -> Tensor:
    """Solve ``s[k] = s[k - direction] @ jumps[0] + kick[k]`` for ``kick`` ``(rows, blocks, states)``.

    On much data it pays to solve each group of blocks by one product, and to scan only the groups.
    """
    if is_capturing() or kick.numel() < _LEAST_TO_GROUP or len(jumps) <= _GROUP_STEPS:
        return _doubling_scan(kick, jumps, direction)
    group, (rows, blocks, states) = 2**_GROUP_STEPS, kick.shape
    impulses = torch.eye(group * states, dtype=kick.dtype, device=kick.device).reshape(-1, group, states)
    within = _doubling_scan(impulses, jumps[:_GROUP_STEPS], direction).flatten(1)
    within = torch.where(within.abs() < _NEGLIGIBLE, 0, within)
    first, last = (slice(states), slice(-states, None))[::direction]
    local = F.pad(kick, (0, 0, 0, -blocks % group)).reshape(rows, -1, group * states) @ within
    leaving = _doubling_scan(local[..., last].contiguous(), jumps[_GROUP_STEPS:], direction)
    entering = shift(leaving, direction)
    return add_product(local, entering @ jumps[0], within[first]).reshape(rows, -1, states)[:, :blocks]


def causal(x: Tensor, blocks: Blocks) -> Tensor:
    """Filter ``x`` ``(rows, time)`` from a state of rest."""
    stacked = in_blocks(x, BLOCK)
    state = shift(_scan(stacked @ blocks.to_state, blocks.jumps, 1), 1)
    return leading(add_product(stacked @ blocks.from_input, state, blocks.from_state).flatten(1), x.shape[1])


def forward_backward(x: Tensor, blocks: Blocks) -> Tensor:
    """Filter forwards from rest, then backwards from the steady state of the last forward output.

    Both passes share one large product, and the signal is never reversed.
    """
    stacked = x.reshape(x.shape[0], -1, BLOCK)
    back_input, back_state = blocks.from_input.T, blocks.from_state.flip(1)
    # What the backward pass takes from the forward output to form its state at the block's start.
    taken = blocks.to_state.flip(0)
    states = blocks.to_state.shape[1]
    kicks = stacked @ torch.cat([blocks.to_state, blocks.from_input @ taken], 1)
    ahead = shift(_scan(kicks[..., :states], blocks.jumps, 1), 1)
    last = stacked[:, -1:] @ blocks.from_input[:, -1:] + ahead[:, -1:] @ blocks.from_state[:, -1:]
    back_kicks = kicks[..., states:] + ahead @ (blocks.from_state @ taken)
    behind = _scan(torch.cat([back_kicks[:, 1:], last * blocks.steady], 1), blocks.jumps, -1)
    y = stacked @ (blocks.from_input @ back_input)
    both = torch.cat([blocks.from_state @ back_input, back_state])
    return add_product(y, torch.cat([ahead, behind], -1), both).flatten(1)
