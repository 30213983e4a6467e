"""A translation takes the builder and then the operator's own arguments."""

from collections.abc import Callable
from functools import partial
from typing import Any

OPERATORS: dict[str, Callable[..., Any]] = {}


def translates(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        OPERATORS.update(dict.fromkeys(names, function))
        return function

    return register


def translate_each(function: Callable[..., Any], **ops: str) -> None:
    """``function`` takes the name of an ONNX operator first."""
    OPERATORS.update({name: partial(function, op) for name, op in ops.items()})
