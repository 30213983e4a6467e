"""Argument checks shared by the tensor modules."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import torch
from torch import Tensor

from ecgtorch.core.runtime import is_recording
from ecgtorch.errors import ECGError


def check_rate(fs: float | None) -> float:
    """Return ``fs`` as a float, or refuse a rate that is missing, not finite or not positive."""
    if fs is None:
        raise ECGError("The sampling rate is unknown. Give it in Hz with fs= (--fs on the command line).")
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        rate = math.nan
    if not (math.isfinite(rate) and rate > 0):
        raise ECGError(f"The sampling rate must be a positive number of Hz, not {fs!r}.")
    return rate


def as_float(x: Tensor) -> Tensor:
    """Return a signal as float32 or float64; integers and half precision become float32."""
    if not isinstance(x, Tensor):
        raise ECGError(f"Expected a torch tensor, not {type(x).__name__}. Wrap it in torch.as_tensor().")
    if x.is_complex() or x.dim() == 0:
        raise ECGError(f"Expected a real tensor of shape (..., time), not {x.dtype} {tuple(x.shape)}.")
    return x if x.dtype in (torch.float32, torch.float64) else x.float()


def check_count(name: str, value: int, least: int = 1) -> int:
    """Return ``value`` as an int, or refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ECGError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(name: str, value: float, least: float = -math.inf, most: float = math.inf) -> float:
    """Return ``value`` as a float, or refuse anything but a finite number from ``least`` to ``most``."""
    if not isinstance(value, Real) or not math.isfinite(value) or not least <= value <= most:
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        bound = f" from {least:g} to {most:g}" if math.isfinite(most) else bound
        raise ECGError(f"{name} must be a finite number{bound}, not {value!r}.")
    return float(value)


def check_names(name: str, given: Sequence[str], known: Sequence[str]) -> None:
    """Refuse anything but one or more of the ``known`` names, each once."""
    if not given or not all(item in known for item in given) or len(set(given)) < len(given):
        raise ECGError(f"{name} must be a list of different names out of {', '.join(known)}, not {given!r}.")


def check_samples(x: Tensor, exactly: int | None = None) -> None:
    """Refuse a tensor without samples, or with rows of another length than a module was built for."""
    if is_recording():
        return
    if exactly is not None and x.shape[-1] != exactly:
        raise ECGError(
            f"This module was built for rows of {exactly} samples, but got {x.shape[-1]}. "
            f"Build it with length={x.shape[-1]}, or cut the rows."
        )
    if x.numel() == 0:
        raise ECGError(f"Expected at least one row of at least one sample, not shape {tuple(x.shape)}.")
