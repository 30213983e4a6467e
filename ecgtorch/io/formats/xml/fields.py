"""Numbers in XML fields. An error names the field and never quotes it."""

import math

import numpy as np

from ecgtorch.errors import ECGError

_NO_SAMPLE = -(2**15)


def number(text: str | None, field: str, default: float | None = None) -> float:
    """The number in a field, with a decimal point or comma."""
    if default is not None and not (text or "").strip():
        return default
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise ECGError(f"Its {field} is missing or not a number. Export it again, without editing it.")
    return value


def padding_of(counts: np.ndarray) -> int | None:
    """The lowest value of 16 bits, with which carts fill a lead that was off, unless the counts are wider."""
    return _NO_SAMPLE if len(counts) and counts.min() == _NO_SAMPLE and counts.max() < -_NO_SAMPLE else None
