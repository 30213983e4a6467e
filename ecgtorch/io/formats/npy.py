"""A matrix of numbers stored plainly in a file, as NumPy and MATLAB do."""

import io
import math
from dataclasses import dataclass
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.arrays import matrix_shape, strings
from ecgtorch.io.files import File, truncated
from ecgtorch.io.formats.variables import Variables

NPY_MAGIC = npy.MAGIC_PREFIX
_DAMAGED = "Its NumPy header is damaged. Save the array again with numpy.save."
_FAULTS = (ValueError, SyntaxError, TypeError, LookupError, RecursionError, OverflowError, TokenError)
_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Matrix:
    """Where a matrix lies in a file. The last axis of ``shape`` varies fastest; the longer one is time."""

    file: File
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]
    is_transposed: bool = False  # whether its writer saw the axes in the reverse order

    def __post_init__(self) -> None:
        if min(self.shape, default=1) < 0 or self.offset + self.size * self.dtype.itemsize > self.file.size():
            raise truncated(self.file)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, start: int, stop: int) -> np.ndarray:
        """Values in the order in which they are stored."""
        width = self.dtype.itemsize
        data = self.file.bytes_at(self.offset + start * width, (stop - start) * width)
        return np.frombuffer(data, self.dtype)

    def strings(self) -> list[str]:
        """Its text, from NumPy's strings or MATLAB's character codes."""
        if not self.size:
            return [""]
        with refusing("Its text is damaged. Save it again.", ValueError, SystemError):
            return strings(self.values(0, self.size).reshape(self.shape), self.dtype.kind in "iuf")

    def lead(self, lead: int, start: int, stop: int) -> np.ndarray:
        """Part of one lead."""
        rows, columns = matrix_shape(self.shape)
        out = np.empty(stop - start, self.dtype.newbyteorder("="))
        step = _BLOCK_VALUES // min(rows, columns)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            if rows <= columns:
                values = self.values(lead * columns + first, lead * columns + last)
            else:
                values = self.values(first * columns, last * columns)[lead::columns]
            out[first - start : last - start] = values
        return out


def npy_matrix(file: File) -> Matrix:
    """Locate the array of a ``.npy`` file. Arrays of objects are refused, so nothing is unpickled."""
    matrix = _located(file)
    if matrix is None or matrix.dtype.kind not in "iuf":
        raise ECGError("It holds objects, text or complex values. Save an array of real numbers instead.")
    return matrix


def _located(file: File) -> Matrix | None:
    head = io.BytesIO(file.head(10_000))
    with refusing(_DAMAGED, *_FAULTS):
        read_header = npy.read_array_header_1_0 if npy.read_magic(head)[0] == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(head)
    if dtype.kind not in "iufSU" or not dtype.itemsize:
        return None
    return Matrix(file, head.tell(), dtype, shape[::-1] if fortran_order else shape, fortran_order)


def is_npz(file: File, parts: list[File]) -> bool:
    """Whether a zip file with these members is NumPy's, and not a folder of ``.npy`` files that was packed."""
    return file.suffix != ".zip" and bool(parts) and all(part.suffix == ".npy" for part in parts)


def npz_variables(parts: list[File]) -> Variables:
    """Locate the arrays and texts among the members of a ``.npz`` file. Pickled objects are passed over."""
    variables = Variables()
    for part in parts:
        name, matrix = part.path.removesuffix(".npy"), _located(part)
        if matrix and matrix.dtype.kind in "SU":
            variables.texts[name] = matrix.strings
        elif matrix:
            variables.arrays[name] = matrix
        else:
            variables.texts[name], variables.has_nested = list, True  # so that pickled ids are missed aloud
    return variables
