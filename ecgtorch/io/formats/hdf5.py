"""The variables of an HDF5 file, MATLAB 7.3's included. Links and data that lead to other files are not followed."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.extras import require
from ecgtorch.io import limits
from ecgtorch.io.arrays import matrix_shape, strings
from ecgtorch.io.files import File, Window
from ecgtorch.io.foreign import EXTRA, foreign
from ecgtorch.io.formats.npy import Matrix
from ecgtorch.io.formats.variables import Variables, describes

_MAGIC = b"\x89HDF\r\n\x1a\n"
_HEAP = b"GCOL\x01\0\0\0"
_SMALL = 2**20  # values that are read at once and kept
_DAMAGED = "Its HDF5 data are truncated or damaged, or need a compression plugin. Copy it again, or save it with gzip."


def is_hdf5(head: bytes) -> bool:
    """Whether a file begins as HDF5 does, at once or after a block of its writer's own."""
    return any(head.startswith(_MAGIC, place) for place in (0, 512, 1024, 2048))


class _Stream(io.BufferedReader):
    """Checks each heap of strings as the HDF5 library fetches it, since a damaged one sends that round for ever."""

    def __init__(self, file: File) -> None:
        super().__init__(Window(file), Window.buffer_bytes(file))
        self._file = file

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        head = bytes(memoryview(buffer)[: min(count, 16)])
        if len(head) == 16 and head.startswith(_HEAP):
            size, place = int.from_bytes(head[8:], "little"), 16
            if start + size > self._file.size():
                raise ECGError(_DAMAGED)
            heap = bytes(buffer) if size <= count else self._file.bytes_at(start, size)
            while place + 16 <= size:
                index, length = struct.unpack_from("<H6xQ", heap, place)
                step = 16 + length + -length % 8 if index else length  # 0 is the free space
                if not 0 < step <= size - place:
                    raise ECGError(_DAMAGED)
                place += step
        return count


@contextmanager
def opened_hdf5(file: File) -> Iterator[Any]:
    """The ``h5py.File``. What h5py raises while it is open becomes an ECGError."""
    h5py = require("h5py", EXTRA)
    with _Stream(file) as stream, foreign(_DAMAGED), h5py.File(stream, "r") as opened:
        yield opened


class Dataset:
    """An array at ``path``, or one ``column`` of a table there, read on demand."""

    def __init__(
        self,
        file: File,
        path: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        column: str | None,
        chunks: tuple[int, ...] | None = None,
    ) -> None:
        self.file, self.path, self.shape, self.dtype, self.column = file, path, shape, dtype, column
        self.size, self.chunks = math.prod(shape), chunks
        self._whole: np.ndarray | None = None

    def part(self, index: Any) -> np.ndarray:
        """The values at a NumPy index."""
        with opened_hdf5(self.file) as opened:
            dataset = opened[self.path]
            return np.asarray((dataset if self.column is None else dataset.fields(self.column))[index])

    def lead(self, lead: int, start: int, stop: int) -> np.ndarray:
        """Part of one lead."""
        rows, columns = matrix_shape(self.shape)
        place = (lead, slice(start, stop)) if rows <= columns else (slice(start, stop), lead)
        if self.size > _SMALL:
            axes = iter(place[rows == 1 :])
            return self.part(tuple(0 if size == 1 else next(axes) for size in self.shape))
        if self._whole is None:
            self._whole = self.part(()).reshape(rows, columns)
        return self._whole[place]


def hdf5_variables(file: File) -> Variables:
    """Locate the arrays and texts, and read the attributes that could describe a signal."""
    h5py, variables, claimed = require("h5py", EXTRA), Variables(), 0

    def add(path: str, node: Any) -> None:
        nonlocal claimed
        is_dataset = isinstance(node, h5py.Dataset)
        if is_dataset:
            claimed += max(node.size or 0, math.prod(node.chunks or ())) * node.dtype.itemsize
        if path.startswith("#"):  # MATLAB's store for the contents of cells and objects
            return
        for key in filter(describes, node.attrs):
            variables.texts[f"{path}/{key}".lstrip("/")] = partial(list, _attribute(node, key))
        if not is_dataset or not _is_plain(node):
            return
        kind = _matlab_class(node)
        is_ragged = h5py.check_vlen_dtype(node.dtype) not in (None, str, bytes)
        has_lists = any(node.dtype[column].shape for column in node.dtype.names or ())
        variables.has_nested |= is_ragged or has_lists or (kind == "cell" and not describes(path))
        if kind in ("char", "cell") or h5py.check_string_dtype(node.dtype):
            variables.texts[path] = partial(_text, file, path)
        elif kind != "logical" and "MATLAB_object_decode" not in node.attrs:
            columns = None if kind else node.dtype.names  # MATLAB's only columns are real and imaginary parts
            for column in columns or (None,):
                dtype = node.dtype if column is None else node.dtype[column]
                if dtype.kind in "iuf":
                    name = path if column is None else f"{path}/{column}"
                    variables.arrays[name] = _in_one_piece(file, node) or Dataset(
                        file, path, node.shape, dtype, column, node.chunks
                    )

    with opened_hdf5(file) as opened:
        add("", opened)
        opened.visititems(add)
    limits.check_expansion(claimed, file.packed_size())
    return variables


def _in_one_piece(file: File, dataset: Any) -> Matrix | None:
    """A dataset that lies in the file as NumPy would write it. It is read faster without the library and its lock."""
    h5t, offset = require("h5py", EXTRA).h5t, dataset.id.get_offset()
    is_stored = offset is not None and dataset.id.get_storage_size() == dataset.nbytes
    if is_stored and dataset.dtype.kind in "iuf" and dataset.id.get_type() == h5t.py_create(dataset.dtype):
        return Matrix(file, offset, dataset.dtype, dataset.shape)
    return None


def _is_plain(dataset: Any) -> bool:
    """Whether a dataset has values, and holds them itself."""
    is_elsewhere = dataset.external or dataset.is_virtual
    return bool(dataset.size) and not is_elsewhere and _attribute(dataset, "MATLAB_empty") != ["1"]


def _is_simple(dtype: np.dtype) -> bool:
    """Whether values are numbers or strings. The library crashes on the other types that damage can make of these."""
    return dtype.kind in "iuf" or bool(require("h5py", EXTRA).check_string_dtype(dtype))


def _attribute(node: Any, key: str) -> list[str]:
    if key not in node.attrs:
        return []
    about = node.attrs.get_id(key)
    if about.shape is None or math.prod(about.shape) > limits.MAX_LEADS or not _is_simple(about.dtype):
        return []
    return strings(np.asarray(node.attrs[key]))


def _matlab_class(dataset: Any) -> str:
    return "".join(_attribute(dataset, "MATLAB_class"))


def _text(file: File, path: str) -> list[str]:
    with opened_hdf5(file) as opened:
        dataset = opened[path]
        if _matlab_class(dataset) != "cell":
            return _strings(dataset)
        if not require("h5py", EXTRA).check_ref_dtype(dataset.dtype):
            raise ECGError(_DAMAGED)
        cells = [opened[reference] for reference in dataset[()].ravel()[: limits.MAX_LEADS + 1]]
        return [
            "".join(_strings(c))[:200] if _matlab_class(c) == "char" and _is_plain(c) else "" for c in cells
        ]


def _strings(dataset: Any) -> list[str]:
    if not _is_simple(dataset.dtype):
        raise ECGError(_DAMAGED)
    return strings(np.asarray(dataset[()]), are_codes=_matlab_class(dataset) == "char")
