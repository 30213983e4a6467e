"""Running a function of small CPU tensors again without its Python, as a CUDA graph does on a GPU.

On a strip of ten seconds, nearly all of torch's time goes into making tensors, and little into arithmetic. So one call
is recorded, and later calls run its operators on memory that was laid out in advance. Views, and whatever does not
depend on the inputs, then cost nothing. The results are exactly those of the plain call.

Wherever the function reads a value, as in ``if spiked.any()``, a recording holds only for the answer that it met. So
there is one for each sequence of answers.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.replay._plan import Plan
from ecgtorch.core.replay._recorder import record

_PLAIN_CALLS = 2  # in a row with the same shapes, before the first recording; that costs as much as ten calls
_KEPT_SHAPES, _KEPT_PLANS = 4, 16  # the second for each of the first


class Replay:
    """``function``, which gets faster when it is called again and again with tensors of the same shapes.

    Its results must depend on nothing but its arguments, which are such tensors or can be hashed. If it turns values
    into a shape other than one by one, through ``int`` or ``bool``, it is simply called.
    """

    def __init__(self, function: Callable[..., dict[str, Tensor]]) -> None:
        self._function, self._lock = function, threading.Lock()
        self._plans: dict[Any, list[Plan]] = {}  # by the shapes, in order of their last use
        self._shapes: Any = None
        self._repeats, self._is_fit = 0, True

    @torch.inference_mode()
    def __call__(self, *inputs: Any) -> dict[str, np.ndarray]:
        """The results, which are the caller's to keep."""
        # Another thread may be using the memory.
        if self._is_fit and not torch.is_autocast_enabled("cpu") and self._lock.acquire(blocking=False):
            try:
                if (results := self._replayed(inputs)) is not None:
                    return results
            finally:
                self._lock.release()
        return self._called(inputs)

    def _called(self, arguments: Sequence[Any]) -> dict[str, np.ndarray]:
        return {name: x.numpy() for name, x in self._function(*arguments).items()}

    def _replayed(self, arguments: Sequence[Any]) -> dict[str, np.ndarray] | None:
        shapes = tuple([(x.shape, x.dtype) if isinstance(x, Tensor) else x for x in arguments])
        self._shapes, self._repeats = shapes, self._repeats + 1 if shapes == self._shapes else 0
        if shapes not in self._plans and self._repeats < _PLAIN_CALLS:
            return None
        plans = self._plans[shapes] = self._plans.pop(shapes, [])
        if len(self._plans) > _KEPT_SHAPES:
            del self._plans[next(iter(self._plans))]

        inputs = [x for x in arguments if isinstance(x, Tensor)]
        answers: list[Any] = []
        for rank, plan in enumerate(plans):
            if plan.answers[: len(answers)] == answers and (answers := plan.run(inputs)) == plan.answers:
                plans.insert(max(rank - 1, 0), plans.pop(rank))  # so the usual one comes to be tried first
                return plan.results()
        if len(plans) == _KEPT_PLANS:
            return None
        return self._record(arguments, inputs, plans)

    def _record(
        self, arguments: Sequence[Any], inputs: Sequence[Tensor], plans: list[Plan]
    ) -> dict[str, np.ndarray]:
        """Recording rests on torch's insides, which change. A plan is kept only if it repeats the plain call."""
        results = self._called(arguments)
        try:
            plan = Plan(record(self._function, arguments))
            self._is_fit = plan.run(inputs) == plan.answers and _are_equal(plan.results(), results)
        except Exception:
            self._is_fit = False
        if self._is_fit:
            plans.append(plan)
        return results


def _are_equal(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> bool:
    return all(np.array_equal(first[name], x, equal_nan=True) for name, x in second.items())
