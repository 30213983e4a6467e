"""Signals that are already in memory."""

import sys
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io.limits import EMPTY, check_leads
from ecgtorch.io.people import without_names
from ecgtorch.io.source import Source
from ecgtorch.io.timeline import Stretches


class ArraySource(Source):
    """Leads held as 1-D arrays, which are never changed."""

    def __init__(
        self,
        name: str,
        fs: float | None,
        leads: Sequence[str],
        stored_units: Sequence[str | None],
        rows: Sequence[np.ndarray],
        warnings: Sequence[str] = (),
        stretches: Stretches | None = None,
    ) -> None:
        length = stretches.length if stretches else len(rows[0])
        super().__init__(name, fs, leads, stored_units, length, warnings)
        self._rows, self._stretches = rows, stretches

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        row = self._rows[lead]
        return (
            self._stretches.read(lambda a, b: row[a:b], start, stop) if self._stretches else row[start:stop]
        )


class Stored(Protocol):
    """An array of real numbers that stays in its file. The longer axis of a matrix is time."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def size(self) -> int: ...
    def lead(self, lead: int, start: int, stop: int) -> np.ndarray: ...


class MatrixSource(Source):
    """The leads of a stored matrix, read on demand. ``headings`` has the name and the unit of each."""

    def __init__(
        self,
        name: str,
        matrix: Stored,
        fs: float | None = None,
        headings: Sequence[tuple[str, str | None]] = (),
    ) -> None:
        count, length = sorted(matrix_shape(matrix.shape))
        labels, units = zip(*headings or [("", None)] * count, strict=True)
        super().__init__(name, fs, shown_leads(labels), units, length)
        self._matrix = matrix

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        return self._matrix.lead(lead, start, stop)


def strings(values: np.ndarray, are_codes: bool = False) -> list[str]:
    """The elements of an array as text. MATLAB keeps text as a matrix of codes, with a string in each column."""
    if are_codes:
        codes = np.clip(values.reshape(len(values), -1).T, 0, 0xD7FF).astype(int)
        return ["".join(map(chr, row)).strip("\0 ") for row in codes]
    return [
        (v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip("\0 ") for v in values.flat
    ]


def numbered_leads(count: int) -> list[str]:
    """Names for channels that have none."""
    check_leads(count)
    return ["ECG"] if count == 1 else [f"ch{number}" for number in range(count)]


def shown_leads(headings: Sequence[str]) -> list[str]:
    """The names of channels under these headings. One without, or under a person's name, is numbered."""
    numbered = numbered_leads(len(headings))
    return [without_names(heading) or number for heading, number in zip(headings, numbered, strict=True)]


def as_numbers(data: Any) -> np.ndarray:
    """A real NumPy array from a tensor, array or list, sharing memory if it can. Masked values are NaN."""
    torch = sys.modules.get("torch")
    try:
        if torch is not None and isinstance(data, torch.Tensor):
            data = data.detach().cpu()
            data = (data.float() if data.dtype == torch.bfloat16 else data).numpy(force=True)
        elif torch is not None and isinstance(data, list | tuple) and data and torch.is_tensor(data[0]):
            data = [as_numbers(row) for row in data]
        if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "iuf":
            data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
        array = np.asarray(data)
        if array.dtype == object and array.ndim:
            array = array.astype(np.float64)
    except (TypeError, ValueError, RuntimeError, OverflowError) as error:
        raise ECGError(
            "It is not an array of numbers with leads of equal length. Convert it first."
        ) from error
    if array.dtype.kind not in "iuf" or array.ndim == 0:
        kind = f"{array.dtype.name} values" if array.ndim else type(data).__name__
        raise ECGError(f"Expected a path or an array of real numbers, not {kind}.")
    return array


def matrix_shape(shape: Sequence[int]) -> tuple[int, int]:
    """The shape without its axes of length one, as rows and columns."""
    if 0 in shape:
        raise ECGError(EMPTY)
    sizes = [size for size in shape if size != 1]
    if len(sizes) > 2:
        raise ECGError(
            f"Expected one recording of shape (time,), (leads, time) or (time, leads), not {tuple(shape)}. "
            "Give the recordings one by one."
        )
    rows, columns = [1, 1, *sizes][-2:]
    check_leads(min(rows, columns))
    return rows, columns


def as_rows(data: Any) -> np.ndarray:
    """An array as ``(leads, time)``; the longer axis is time."""
    array = as_numbers(data)
    array = array.reshape(matrix_shape(array.shape))
    return array if array.shape[0] <= array.shape[1] else array.T
