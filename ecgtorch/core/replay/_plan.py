"""From a recording to the least work that repeats it, on as little memory as holds it."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.replay._recorder import READ, Call, Place, Recording, changed, places
from ecgtorch.core.replay._steps import Step, Steps

_ALIGNMENT = 64  # bytes, as torch's own tensors have; a matrix product may round otherwise without it
_SMALL = 64  # elements of a constant that is told from others by its values


def _without_repeats(recording: Recording) -> Recording:
    """A result that was worked out before is used again, unless something writes over either."""
    overwritten = {call.result.block for call in recording.calls if call.operator._schema.is_mutable}
    known: dict[Any, int] = {}
    same: dict[int, int] = {}
    writes: dict[int, int] = defaultdict(int)

    def renamed(x: Any) -> Any:
        return x._replace(block=same[x.block]) if type(x) is Place and x.block in same else x

    def identity(x: Any) -> Any:
        if isinstance(x, Tensor):
            return (x.dtype, x.shape, x.stride(), repr(x.tolist()) if x.numel() <= _SMALL else x.data_ptr())
        return (x, writes[x.block]) if type(x) is Place else repr(x)

    calls = []
    for call in recording.calls:
        call = Call._make(changed(call, renamed))
        if call.operator._schema.is_mutable:
            writes[call.result.block] += 1
        elif type(call.result) is Place and call.result.block not in overwritten:
            first = known.setdefault((call.operator, changed(call[1:3], identity)), call.result.block)
            if first != call.result.block:
                same[call.result.block] = first
                continue
        calls.append(call)
    return recording._replace(
        calls=calls, results={name: renamed(x) for name, x in recording.results.items()}
    )


def _without_unused(recording: Recording) -> tuple[list[Call], list[set[int]]]:
    """The calls that a result or an answer needs, and the blocks that each is the last to use."""
    needed, calls, last = {place.block for place in places(recording.results.values())}, [], []
    for call in reversed(recording.calls):
        if call.operator is READ or any(place.block in needed for place in places([call.result])):
            calls.append(call)
            last.append({place.block for place in places(call)} - needed)
            needed |= last[-1]
    return calls[::-1], last[::-1]


def _laid_out(
    recording: Recording, calls: Sequence[Call], last: Sequence[set[int]]
) -> tuple[dict[int, int], int]:
    """Where each block starts, and the bytes of all. The room that was given up last is still in the cache."""
    room = [max(1 << (size - 1).bit_length(), _ALIGNMENT) for size in recording.sizes]
    starts: dict[int, int] = {}
    free: dict[int, list[int]] = defaultdict(list)
    end = 0
    for written, ended in [
        (recording.inputs, set()),
        *zip(([call.result] for call in calls), last, strict=True),
    ]:
        for block in (place.block for place in places(written) if place.block not in starts):
            if not free[room[block]]:
                free[room[block]].append(end)
                end += room[block]
            starts[block] = free[room[block]].pop()
        for block in ended:
            free[room[block]].append(starts[block])
    return starts, end


class Plan:
    """A recording, ready to run.

    Attributes:
        answers: The values that the recorded call read, in their order.
    """

    def __init__(self, recording: Recording) -> None:
        recording = _without_repeats(recording)
        calls, last = _without_unused(recording)
        starts, size = _laid_out(recording, calls, last)
        typed = cache(torch.empty(size, dtype=torch.uint8, device="cpu").view)

        @cache
        def at(start: int, shape: tuple[int, ...], stride: tuple[int, ...], dtype: torch.dtype) -> Tensor:
            return typed(dtype).as_strided(shape, stride, start)

        def tensor(x: Any) -> Any:
            return at(starts[x.block] // x.dtype.itemsize + x.offset, *x[2:]) if type(x) is Place else x

        steps = Steps()
        self.answers = [call.result for call in calls if call.operator is READ]
        self._inputs = [tensor(place) for place in recording.inputs]
        self._results = {name: steps.array(tensor(x)) for name, x in recording.results.items()}
        self._parts: list[list[Step]] = [[]]  # each but the last ends where a value is read
        self._questions: list[np.ndarray] = []
        for call in calls:
            operator, args, options, result = changed(call, tensor)
            if operator is READ:
                self._questions.append(steps.array(args[0]))
                self._parts.append([])
            else:
                self._parts[-1] += steps.of(operator, args, dict(options), result)

    @np.errstate(all="ignore")
    def run(self, inputs: Sequence[Tensor]) -> list[Any]:
        """Run to the end, or to the first answer that is not the recorded one. Returns the answers."""
        for kept, x in zip(self._inputs, inputs, strict=True):
            kept.copy_(x)
        answers = []
        for number, part in enumerate(self._parts):
            for call, arguments in part:
                call(*arguments)
            if number < len(self.answers):
                answers.append(self._questions[number].item())
                if answers[-1] != self.answers[number]:
                    break
        return answers

    def results(self) -> dict[str, np.ndarray]:
        """Of the last run, if it reached the end."""
        return {name: x.copy() for name, x in self._results.items()}
