"""MATLAB files: plain variables, or PhysioNet's ``val`` with an ``.info`` file.

Up to version 7, only real matrices, text and the cells and structs around them are located. Every size is
checked before it is used, which ``scipy.io.loadmat`` does not do, and uncompressed matrices stay on disk.
Version 7.3 is HDF5.
"""

import re
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io import limits
from ecgtorch.io.arrays import Stored, matrix_shape
from ecgtorch.io.files import File, truncated
from ecgtorch.io.formats.hdf5 import hdf5_variables
from ecgtorch.io.formats.npy import Matrix
from ecgtorch.io.formats.variables import Variables, describes
from ecgtorch.io.source import Source
from ecgtorch.io.text.decoding import decode
from ecgtorch.io.units import amplitude_unit

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 16: "utf-8"}  # of characters, unless they have 16 bits
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _COMPLEX = 1, 2, 4, 0x800
_MAX_VARIABLES = 20_000
_DAMAGED = "It is not a MATLAB file, or a damaged one. Save it again with save -v7."

_Found = Iterator[tuple[str, Matrix | Callable[[], list[str]]]]


class _Unpacked(File):
    """A compressed variable after unpacking."""

    def __init__(self, path: str, data: bytes) -> None:
        super().__init__(path)
        self._data = data

    def size(self) -> int:
        return len(self._data)

    def bytes_at(self, offset: int, count: int) -> bytes:
        if offset + count > len(self._data):
            raise truncated(self)
        return self._data[offset : offset + count]


def _version_4(file: File) -> _Found:
    place, size = 0, file.size()
    for _ in range(_MAX_VARIABLES):
        if place + 20 > size:
            return
        head = file.bytes_at(place, 20)
        order = "<" if int.from_bytes(head[:4], "little") < 1000 else ">"
        code, rows, columns, imaginary, name_length = struct.unpack(f"{order}5I", head)
        if code % 1000 > 52 or code > 1052 or imaginary > 1 or not 0 < name_length < 256:
            raise ECGError(_DAMAGED)
        dtype = np.dtype(order + _V4_TYPES[code % 100 // 10])
        matrix = Matrix(file, place + 20 + name_length, dtype, (columns, rows), True)
        if code % 10 < 2 and not imaginary:
            yield _name(file.bytes_at(place + 20, name_length)), matrix.strings if code % 10 else matrix
        place = matrix.offset + matrix.size * dtype.itemsize * (1 + imaginary)


def _name(data: bytes) -> str:
    return data.partition(b"\0")[0].decode("ascii", "replace")


def _elements(file: File, order: str, place: int, end: int) -> Iterator[tuple[int, int, int]]:
    """The type, place and size of each tagged element in a range."""
    for _ in range(_MAX_VARIABLES):
        if place + 8 > end:
            return
        code, size = struct.unpack(f"{order}2I", file.bytes_at(place, 8))
        if code >> 16:
            yield code & 0xFFFF, place + 4, min(4, code >> 16)
            place += 8
            continue
        if place + 8 + size > end:
            raise truncated(file)
        yield code, place + 8, size
        place += 8 + size + (0 if code == _COMPRESSED else -size % 8)


def _version_5(file: File, order: str, in_cells: bool) -> _Found:
    unpacked = 0
    for code, place, size in _all(list(_elements(file, order, 128, file.size()))):
        if code == _MATRIX:
            yield from _variable(file, order, place, size, in_cells)
        elif code == _COMPRESSED:
            packed = file.bytes_at(place, size)
            with refusing(_DAMAGED, zlib.error, struct.error):
                tag = zlib.decompressobj().decompress(packed[:4096], 8)
                length = struct.unpack(f"{order}2I", tag)[1]
                unpacked += length
                limits.check_expansion(unpacked, file.packed_size())
                stream = zlib.decompressobj()
                data = stream.decompress(packed, length + 16)
            if not stream.eof or len(data) < length + 8:
                raise truncated(file)
            yield from _variable(_Unpacked(file.path, data), order, 8, length, in_cells)


def _variable(
    file: File, order: str, place: int, size: int, in_cells: bool, path: str = "", depth: int = 0
) -> _Found:
    """Its matrices and texts; if ``in_cells``, also those in arrays of cells or structs, under their numbers."""
    parts = list(_elements(file, order, place, place + size))
    sizes = [size for _, _, size in parts]
    if len(parts) < 4 or sizes[0] != 8 or parts[1][0] != 5 or sizes[1] % 4 or max(sizes[1:3]) > 256:
        return
    flags, dimensions, label = (file.bytes_at(start, count) for _, start, count in parts[:3])
    kind = struct.unpack(f"{order}2I", flags)[0]
    shape = tuple(np.frombuffer(dimensions, f"{order}i4").tolist())
    name = path or _name(label)
    code, start, count = parts[3]
    if 6 <= kind & 0xFF <= 15 and not kind & _COMPLEX:
        if code not in _V5_TYPES:
            raise ECGError(_DAMAGED)
        matrix = Matrix(file, start, np.dtype(order + _V5_TYPES[code]), shape[::-1], True)
        if matrix.size * matrix.dtype.itemsize != count:
            raise ECGError(_DAMAGED)
        yield name, matrix
    elif kind & 0xFF == _CHAR and shape:
        encoding = _ENCODINGS.get(code, "utf-16-le" if order == "<" else "utf-16-be")
        yield name, partial(_characters, file, start, count, encoding, shape[0])
    elif kind & 0xFF == _CELL and depth < 4 and describes(name):
        cells = (next(_variable(file, order, *part[1:], False, name, 4), ("", None))[1] for part in parts[3:])
        yield name, partial(list, ["".join(cell()) if callable(cell) else "" for cell in cells])
    elif kind & 0xFF == _CELL and depth < 4 and in_cells:
        for number, (_, start, count) in enumerate(_all(parts)[3:]):
            yield from _variable(file, order, start, count, in_cells, f"{name}/{number}", depth + 1)
    elif kind & 0xFF == _STRUCT and (shape == (1, 1) or in_cells) and depth < 4 and len(parts) > 4:
        width = max(struct.unpack(f"{order}I", file.bytes_at(start, 4))[0], 1)
        names = file.bytes_at(*parts[4][1:])
        for number, (_, start, count) in enumerate(_all(parts)[5:]):
            element, field = divmod(number, max(len(names) // width, 1))
            inner = f"{element}/" * (shape != (1, 1)) + _name(names[field * width : (field + 1) * width])
            yield from _variable(file, order, start, count, in_cells, f"{name}/{inner}", depth + 1)


def _all(elements: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
    """The elements, unless more were left unread."""
    if len(elements) >= _MAX_VARIABLES:
        raise ECGError(
            f"It has {_MAX_VARIABLES:,} or more variables or cells. Save the records as one matrix."
        )
    return elements


def _characters(file: File, start: int, count: int, encoding: str, rows: int) -> list[str]:
    """The rows of a matrix of characters, which is stored column by column."""
    text = file.bytes_at(start, count).decode(encoding, "replace")
    return [text[row::rows].strip("\0 ") for row in range(min(rows, len(text)))]


def matlab_variables(file: File) -> Variables:
    """Locate the matrices and texts of a file of any version. Their axes come in the reverse of MATLAB's order."""
    head = file.head(128)
    if head.startswith(b"MATLAB 7.3"):
        return hdf5_variables(file)
    if not head.startswith(b"MATLAB"):
        return _gathered(_version_4(file))
    order = ">" if head[126:] == b"MI" else "<"
    if (plain := _gathered(_version_5(file, order, in_cells=False))).has_long_array():
        return plain  # the cells beside a signal hold its beats or its segments
    nested = _gathered(_version_5(file, order, in_cells=True))
    return nested if nested.has_long_array() else plain


def _gathered(found: _Found) -> Variables:
    variables = Variables()
    for name, value in found:
        if isinstance(value, Matrix):
            variables.arrays[name] = value
        else:
            variables.texts[name] = value
    return variables


class _Calibrated(Source):
    """The output of PhysioNet's wfdb2mat, whose ``.info`` gives the rate, names and gains."""

    def __init__(self, name: str, matrix: Stored, info: File) -> None:
        text = decode(info.header_bytes())
        rate = re.search(r"Sampling frequency:\s*(\d+\.?\d*)", text, re.I)
        number = r"([-+]?\d{1,12}\.?\d*(?:e[-+]?\d)?)"
        rows = re.findall(rf"^\d+[\t ]+(\S.{{0,80}}?)[\t ]+{number}[\t ]+{number}[\t ]+(\S+)\s*$", text, re.M)
        count, length = sorted(matrix_shape(matrix.shape))
        if len(rows) != count:
            raise ECGError(
                f"{info.name} describes {len(rows)} signals, but there are {count}. Export both again."
            )
        self._matrix, self._scales = matrix, [(float(gain), float(base)) for _, gain, base, _ in rows]
        units = [amplitude_unit(row[3]) if float(row[1]) else "adu" for row in rows]
        super().__init__(name, float(rate[1]) if rate else None, [row[0] for row in rows], units, length)

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        digital, (gain, base) = self._matrix.lead(lead, start, stop), self._scales[lead]
        missing = -(2**31) if digital.dtype == np.int32 else -(2**15)
        values = digital.astype(np.float64)
        return np.where(values == missing, np.nan, (values - base) / (gain or 1))


def calibrated_matlab(file: File, variables: Variables) -> Source | None:
    """PhysioNet's ``val`` by the ``.info`` file beside it, if that is what a ``.mat`` file holds."""
    info = file.companion(".info") if "val" in variables.arrays else None
    return None if info is None else _Calibrated(file.stem, variables.arrays["val"], info)
