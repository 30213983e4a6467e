"""Recursive filters applied block by block, with no loop over samples.

Inside a block the output is a matrix product. So is its *kick*: the state that it would pass on if it began at
rest. The states that do enter the blocks follow a short linear recurrence, which a log-step scan solves. On much
data, the kicks are first grouped as the samples were, and only the groups are scanned.

States are row vectors: ``s[n + 1] = s[n] @ a + x[n] * b`` and ``y[n] = s[n] @ c + x[n] * d``. Where a filter runs
both ways, its forward and backward states stand side by side.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import in_blocks, shift
from ecgtorch.core.runtime import add_product, is_capturing
from ecgtorch.core.sizes import block_count, leading

BLOCK = 64
_GROUP_STEPS = 2
_GROUP = 2**_GROUP_STEPS  # blocks
_FEWEST_IN_ROW, _FEWEST_IN_ALL = 8, 1200  # blocks, or groups, that are worth grouping
_NEGLIGIBLE = 1e-18


class Blocks(NamedTuple):
    """The matrices that apply a filter to blocks of ``BLOCK`` samples."""

    from_input: Tensor  # (BLOCK, BLOCK) the block's output from its own input
    from_state: Tensor  # (states, BLOCK) the output from the state at its start
    to_state: Tensor  # (BLOCK, states) the state at its end, from its input
    jumps: Tensor  # (steps, states, states) the state after 1, 2, 4, ... blocks without input
    steady: Tensor  # (1, states) the state under a constant input of one


class _Turn(NamedTuple):
    """How the forward pass feeds the backward one."""

    coupling: Tensor  # (states, states) inside a block, or inside a group
    at_end: Tensor  # (states, states) the backward state at the row's end, from the forward one there
    beyond: Tensor  # (rows, 1, states) what the sample after the row adds to that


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


def _coupling(blocks: Blocks) -> Tensor:
    """The backward state at a block's start, from the forward one there."""
    return blocks.from_state @ blocks.to_state.flip(0)


def to_groups(blocks: Blocks, both_ways: bool, depth: int) -> list[Tensor]:
    """A matrix for a group of blocks, one for a group of groups, and so on. Differentiable.

    Its rows are the kicks of the members, and then the states that enter the group. Its columns are the states
    that enter each member, and then those that leave the group.
    """
    if not depth:
        return []
    through, states = blocks.jumps[0], blocks.jumps.shape[-1]  # from entering states to leaving ones
    if both_ways:
        through = torch.block_diag(through, through) + F.pad(_coupling(blocks), (states, 0, 0, states))
    # The members and the outside form a ring, around which forward and backward states move in opposite ways.
    width, groups = len(through), []
    eye = torch.eye((_GROUP + 1) * width, dtype=through.dtype, device=through.device)
    is_forward = torch.arange(len(eye), device=eye.device) % width < states
    move = torch.where(is_forward, eye.roll(width, 1), eye.roll(-width, 1))
    for _ in range(depth):
        reached, step = move, torch.block_diag(*[through] * _GROUP, 0 * through) @ move
        for doubling in range(_GROUP_STEPS + 1):  # the longest way leads through the group and back
            step = step @ step if doubling else step
            reached = reached + reached @ step
        groups.append(reached)
        through = reached[-width:, -width:]
    return groups


def cast(matrix: Tensor, dtype: torch.dtype) -> Tensor:
    """The matrix in ``dtype``, with entries too small to matter zeroed: denormals are very slow."""
    return torch.where(matrix.abs() < _NEGLIGIBLE, 0, matrix).to(dtype)


def deepest(steps: int) -> int:
    """The depth of groups that spans ``steps`` doublings of a block, after which a filter has forgotten all."""
    return math.ceil(steps / _GROUP_STEPS)


def useful_depth(x: Tensor, steps: int) -> int:
    """The depth of groups that pays for ``x`` ``(rows, time)``. A graph has none, since it must fit any size."""
    if is_capturing():
        return 0
    spans = (BLOCK * _GROUP**depth for depth in range(deepest(steps)))
    return sum(x.shape[1] >= _FEWEST_IN_ROW * span and x.numel() >= _FEWEST_IN_ALL * span for span in spans)


def room_for(size: int, groups: Sequence[Tensor]) -> int:
    """The samples in the blocks that hold ``size``. Whole groups of blocks save two copies of their states."""
    unit = _GROUP * BLOCK if groups else BLOCK
    return block_count(size, unit) * unit


def _scan(kicks: Tensor, jumps: Tensor, direction: int) -> Tensor:
    """Solve ``s[k] = s[k - direction] @ jumps[0] + kicks[k]`` for ``kicks`` ``(rows, blocks, states)``."""
    for step, jump in enumerate(jumps.unbind()):
        if not is_capturing() and 2**step >= kicks.shape[1]:
            break
        kicks = kicks + shift(kicks @ jump, direction * 2**step)
    return kicks


def _entering(kicks: Tensor, jumps: Tensor, groups: Sequence[Tensor], turn: _Turn | None) -> Tensor:
    """The states that enter each block, from the blocks' ``kicks``. Both are ``(rows, blocks, width)``."""
    (rows, blocks, width), states = kicks.shape, jumps.shape[-1]
    if groups:
        inside, outside = groups[0].split(_GROUP * width, 1)
        spare = -blocks % _GROUP  # blocks at rest, ahead of the row
        grouped = (F.pad(kicks, (0, 0, spare, 0)) if spare else kicks).reshape(rows, -1, _GROUP * width)
        turn = turn and turn._replace(coupling=outside[-width:-states, states:])
        outer = _entering(grouped @ outside[:-width], jumps[_GROUP_STEPS:], groups[1:], turn)
        inner = add_product(grouped @ inside[:-width], outer, inside[-width:]).reshape(rows, -1, width)
        return inner[:, spare:] if spare else inner
    if turn is None:
        return shift(_scan(kicks, jumps, 1), 1)
    leaving = _scan(kicks[..., :states], jumps, 1)
    ahead, end = shift(leaving, 1), leaving[:, -1:] @ turn.at_end + turn.beyond
    back_kicks = kicks[..., states:] + ahead @ turn.coupling
    return torch.cat([ahead, _scan(torch.cat([back_kicks[:, 1:], end], 1), jumps, -1)], -1)


def causal(x: Tensor, blocks: Blocks, groups: Sequence[Tensor] = ()) -> Tensor:
    """Filter ``x`` ``(rows, time)`` from a state of rest."""
    stacked = in_blocks(x, BLOCK, size=room_for(x.shape[1], groups) if groups else None)
    state = _entering(stacked @ blocks.to_state, blocks.jumps, groups, None)
    return leading(add_product(stacked @ blocks.from_input, state, blocks.from_state).flatten(1), x.shape[1])


def forward_backward(x: Tensor, last: Tensor, blocks: Blocks, groups: Sequence[Tensor]) -> Tensor:
    """Filter forwards from rest, then backwards from the steady state of the last forward output.

    ``x`` ``(rows, time)`` fills whole blocks. One more sample follows it, ``last`` ``(rows, 1)``, whose output
    is not returned. Both passes share one large product, and the signal is never reversed.
    """
    stacked = x.reshape(x.shape[0], -1, BLOCK)
    back_input, back_state = blocks.from_input.T, blocks.from_state.flip(1)
    beyond = last.unsqueeze(1) * (blocks.from_input[:1, :1] * blocks.steady)
    turn = _Turn(_coupling(blocks), blocks.from_state[:, :1] * blocks.steady, beyond)
    kicks = stacked @ torch.cat([blocks.to_state, blocks.from_input @ blocks.to_state.flip(0)], 1)
    states = _entering(kicks, blocks.jumps, groups, turn)
    y = stacked @ (blocks.from_input @ back_input)
    return add_product(y, states, torch.cat([blocks.from_state @ back_input, back_state])).flatten(1)
