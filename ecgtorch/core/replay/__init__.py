"""Running a function of small CPU tensors again without its Python, as a CUDA graph does on a GPU.

On a strip of ten seconds, nearly all of torch's time goes into making tensors, and little into arithmetic. So one call
is recorded, and later calls run its operators on memory that was laid out in advance. Views, and whatever does not
depend on the inputs, then cost nothing. The results are exactly those of the plain call.

Wherever the function reads a value, as in ``if spiked.any()``, a recording holds only for the answer that it met. So
there is one for each sequence of answers. Recording costs about ten calls, so only the common ones get one.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.replay._plan import Plan
from ecgtorch.core.replay._recorder import record

_KEPT_SHAPES, _KEPT_PLANS = 4, 8  # the second for each of the first
_MISSES, _RECENT = 3, 8  # what so many of the recent calls have lacked is recorded
# Recordings are paid for with the time that replays save. They may also slow the plain calls by a tenth.
_COST, _SAVED, _ALLOWED, _MOST_CREDIT = 10.0, 0.7, 0.1, 30.0  # in plain calls


class Replay:
    """``function``, which gets faster when it is called again and again with tensors of the same shapes.

    Its results must depend on nothing but its arguments, which are such tensors or can be hashed. If it turns values
    into a shape other than one by one, through ``int`` or ``bool``, it is simply called.
    """

    def __init__(self, function: Callable[..., dict[str, Tensor]]) -> None:
        self._function, self._lock = function, threading.Lock()
        self._plans: dict[Any, list[Plan]] = {}  # by the shapes, in order of their last use
        self._lacked: deque[Any] = deque(maxlen=_RECENT)  # for each call, its shapes and answers; or None
        self._credit, self._is_fit = _MOST_CREDIT, True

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
        shapes = (
            torch.get_default_dtype(),
            *[(x.shape, x.dtype) if isinstance(x, Tensor) else x for x in arguments],
        )
        plans, inputs = self._plans.get(shapes, []), [x for x in arguments if isinstance(x, Tensor)]
        answers: list[Any] = []
        for rank, plan in enumerate(plans):
            if plan.answers[: len(answers)] == answers and (answers := plan.run(inputs)) == plan.answers:
                plans.insert(max(rank - 1, 0), plans.pop(rank))  # so the usual one comes to be tried first
                self._keep(shapes, plans)
                self._note(None, _SAVED)
                return plan.results()
        self._note((shapes, answers), _ALLOWED)
        if self._lacked.count((shapes, answers)) < _MISSES or self._credit < _COST:
            return None
        self._credit -= _COST
        results = self._called(arguments)
        if (recorded := self._recorded(arguments, inputs, results)) is None:
            self._is_fit = False
        else:
            self._keep(shapes, [*plans[: _KEPT_PLANS - 1], recorded])
        return results

    def _note(self, lacked: Any, earned: float) -> None:
        self._lacked.append(lacked)
        self._credit = min(self._credit + earned, _MOST_CREDIT)

    def _keep(self, shapes: Any, plans: list[Plan]) -> None:
        self._plans.pop(shapes, None)
        self._plans[shapes] = plans
        if len(self._plans) > _KEPT_SHAPES:
            del self._plans[next(iter(self._plans))]

    def _recorded(
        self, arguments: Sequence[Any], inputs: Sequence[Tensor], results: dict[str, np.ndarray]
    ) -> Plan | None:
        """Recording rests on torch's insides, which change. So a plan must repeat the plain call's ``results``."""
        with suppress(Exception):
            plan = Plan(record(self._function, arguments))
            if plan.run(inputs) == plan.answers and _are_equal(plan.results(), results):
                return plan
        return None


def _are_equal(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> bool:
    return all(np.array_equal(first[name], x, equal_nan=True) for name, x in second.items())
