"""Choosing a device, and keeping float64 off one that lacks it, as Apple's MPS does."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeVar

import torch
from torch import Tensor, nn

from ecgtorch.errors import ECGError

Module = TypeVar("Module", bound=nn.Module)


def choose_device(device: str | torch.device | None) -> torch.device:
    """The device that was asked for, by default the CPU. ``"auto"`` is the accelerator, if there is one."""
    if device is None:
        return torch.device("cpu")
    if device == "auto":
        device = torch.accelerator.current_accelerator(check_available=True)
    try:
        chosen = torch.device(device or "cpu")
        torch.zeros(1, device=chosen).cpu()
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        raise ECGError(f"torch cannot use the device {str(device)!r} on this computer. Use cpu.") from error
    return chosen


@contextmanager
def on_host() -> Iterator[None]:
    """For work on NumPy's arrays: no gradients, and new tensors on the CPU, whatever torch's default device is."""
    with (
        torch.inference_mode(),
        nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu"),
    ):
        yield


def has_float64(device: torch.device) -> bool:
    """Whether tensors on ``device`` can be float64."""
    if device.type in ("cpu", "cuda", "meta"):
        return True
    try:
        torch.empty(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True


def widened(x: Tensor) -> Tensor:
    """``x`` as float64, with its gradient: where it is if that is possible, and else on the CPU."""
    return (x if has_float64(x.device) else x.cpu()).double()


def moved(module: Module, device: torch.device) -> Module:
    """``module.to(device)``, after its float64 tensors have become float32 if the device needs that."""
    return (module if has_float64(device) else module.float()).to(device)
