"""The device on which a recipe's front ends run while it makes its examples."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

_DEVICE = ContextVar("device", default="cpu")


def front_device() -> torch.device:
    """The CPU, unless this is inside :func:`front_ends_on`."""
    return torch.device(_DEVICE.get())


@contextmanager
def front_ends_on(device: torch.device) -> Iterator[None]:
    """Examples are made by many small functions, which thus need not all pass the device along."""
    token = _DEVICE.set(str(device))
    try:
        yield
    finally:
        _DEVICE.reset(token)
