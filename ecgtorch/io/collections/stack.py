"""Records that are stacked in one array, or in one array for each lead."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.arrays import Stored, numbered_leads
from ecgtorch.io.collections import axes, ids
from ecgtorch.io.collections.collection import Collection, Member, changed
from ecgtorch.io.formats.hdf5 import Dataset
from ecgtorch.io.formats.npy import Matrix
from ecgtorch.io.source import Source

_BLOCK_BYTES = 2**23  # read at once
_SHORT_ROW = 2**14  # values; reading all of a row that is no longer costs less than picking from it
_MOST_HELD = 2**19  # samples of all leads; a longer record is read on demand
_PROBE = 256


def box(array: Stored, index: Sequence[slice]) -> np.ndarray:
    """The values in a range of each axis."""
    if isinstance(array, Dataset):
        return array.part(tuple(index))
    assert isinstance(array, Matrix)
    return _plain_box(array, 0, array.shape, index)


def _plain_box(matrix: Matrix, offset: int, shape: Sequence[int], index: Sequence[slice]) -> np.ndarray:
    (start, stop, _), row = index[0].indices(shape[0]), math.prod(shape[1:])
    wanted = math.prod(len(range(size)[part]) for size, part in zip(shape[1:], index[1:], strict=True))
    if row > max(_SHORT_ROW, 2 * wanted):
        return np.stack(
            [_plain_box(matrix, offset + n * row, shape[1:], index[1:]) for n in range(start, stop)]
        )
    step, parts = max(_BLOCK_BYTES // (row * matrix.dtype.itemsize), 1), []
    for first in range(start, stop, step):
        rows = matrix.values(offset + first * row, offset + min(first + step, stop) * row)
        parts.append(np.ascontiguousarray(rows.reshape(-1, *shape[1:])[:, *index[1:]]))
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Axes(NamedTuple):
    """Where an array has its records, its leads and its time. Any other axis has length one."""

    records: int
    leads: int | None
    time: int

    def read(self, array: Stored, records: slice, leads: slice, time: slice) -> np.ndarray:
        """A part of the array as ``(records, leads, time)``."""
        parts = dict(zip(self, (records, leads, time), strict=True))
        values = box(array, [parts.get(axis, slice(None)) for axis in range(len(array.shape))])
        order = [axis for axis in self if axis is not None]
        values = np.moveaxis(values, order, range(len(order)))
        values = values.reshape(values.shape[: len(order)]).astype(values.dtype.newbyteorder("="), copy=False)
        return values[:, None] if self.leads is None else values

    def probe(self, array: Stored, records: int, leads: int) -> np.ndarray:
        """The middle of the first records and leads."""
        return self.read(array, slice(records), slice(leads), axes.middle(array.shape[self.time]))


def find_axes(array: Stored, rows: str | None, has_ids: Callable[[int], bool]) -> Axes | None:
    """The axes of an array of many records; None for one record. ``has_ids`` says if so many ids lie beside it."""
    shape = array.shape
    used = [axis for axis, size in enumerate(shape) if size != 1]
    used = used[::-1] if getattr(array, "is_transposed", False) else used
    if len(used) < 2 or 0 in shape:
        return None
    if len(used) > 3:
        raise ECGError(f"Its array has the shape {tuple(shape)}. Save it as (records, leads, time).")

    def corner() -> np.ndarray:
        length = _PROBE if sum(size > axes.USUAL_LEADS for size in shape) < 3 else _PROBE // 4
        values = box(array, [axes.middle(size, length) for size in shape])
        values = values[
            *(slice(None if size > axes.USUAL_LEADS else 4) for size in shape)
        ]  # a few leads will do
        return np.moveaxis(values, used, range(len(used))).reshape([values.shape[axis] for axis in used])

    time = used.pop(axes.time_axis([shape[axis] for axis in used], corner))
    if len(used) == 1:
        found, count = Axes(used[0], None, time), shape[used[0]]
        if has_ids(count):
            return found
        if count <= axes.USUAL_LEADS and rows != "records":  # judged once it is open, like any other matrix
            return None
        return found if axes.are_records(count, found.probe(array, axes.PROBE_ROWS, 1)[:, 0], rows) else None

    usual, other = Axes(used[0], used[1], time), Axes(used[1], used[0], time)
    first, second = (shape[axis] for axis in used)
    if has_ids(first) != has_ids(second):
        return usual if has_ids(first) else other
    if max(first, second) > limits.MAX_LEADS:
        return usual if first > second else other
    if first > axes.USUAL_LEADS >= second:
        return usual
    together = [bool(axes.beat_together(way.probe(array, 1, axes.PROBE_ROWS)[0])) for way in (usual, other)]
    if together[0] != together[1]:
        return usual if together[0] else other
    return other if first <= axes.USUAL_LEADS < second else usual


@dataclass
class About:
    """What is stated beside a stack. ``ids``, ``rates`` and ``lengths`` have an entry for each record."""

    fs: float | None = None
    leads: Sequence[str] | None = None
    units: Sequence[str | None] | None = None
    ids: Callable[[], Sequence[np.ndarray]] = list
    rates: np.ndarray | None = None
    lengths: np.ndarray | None = None
    warnings: Sequence[str] = ()


class Stack(Collection):
    """Records are read in blocks, and only the leads that are used if the file stores them apart."""

    def __init__(self, name: str, arrays: Sequence[Stored], where: Axes, about: About) -> None:
        self.name, self.arrays, self.where, self.about = name, arrays, where, about
        shape = arrays[0].shape
        self.count, self.length = shape[where.records], shape[where.time]
        self.in_each = 1 if where.leads is None else shape[where.leads]
        count = self.in_each * len(arrays)
        limits.check_leads(count)
        self.leads = about.leads or self._standard_leads(count) or numbered_leads(count)
        self.units = about.units or [None] * count
        chunks = getattr(arrays[0], "chunks", None)
        self.together = (
            min(chunks[where.leads], self.in_each) if chunks and where.leads is not None else self.in_each
        )
        self.may_be_leads = count == 1 and self.count <= limits.MAX_LEADS and not about.ids()
        self.record_bytes = 4 * self.length
        self._block = _Block(self, 0, 0)

    def _standard_leads(self, count: int) -> list[str] | None:
        if count == self.in_each == 12:
            with suppress(ECGError):  # the records that are damaged say so themselves
                records = self.where.probe(self.arrays[0], axes.PROBE_ROWS, count)
                return axes.standard_leads(np.concatenate(list(records), -1))
        return None

    def members(self) -> Iterator[Member]:
        return ids.one_in_each_row(self.about.ids(), self.count)

    def open(self, member: Member, fs: float | None, units: str | None, until: int) -> Source:
        if member.stop > self.count:
            raise changed()
        if not self._block.first <= member.start < self._block.last:
            most = _BLOCK_BYTES // (self.together * self.length * self.arrays[0].dtype.itemsize)
            self._block = _Block(self, member.start, max(min(until, member.start + most), member.stop))
        block = self._block
        if member.stop >= until:
            self._block = _Block(self, 0, 0)
        return _Record(self, block, member)

    def close(self) -> None:
        self._block = _Block(self, 0, 0)

    def read(self, records: slice, lead: int, count: int, time: slice) -> np.ndarray:
        """``(records, leads, time)``, for ``count`` leads from ``lead`` on that lie in one array."""
        array, lead = divmod(lead, self.in_each)
        return self.where.read(self.arrays[array], records, slice(lead, lead + count), time)


class _Block:
    """The records ``first:last``. If they cannot be read together, each is read alone, so that few are lost."""

    def __init__(self, stack: Stack, first: int, last: int) -> None:
        self.first, self.last, self._stack = first, last, stack
        self._is_held = stack.length * len(stack.leads) <= _MOST_HELD
        self._groups: dict[int, np.ndarray] = {}
        self._last = -1, -1, np.empty(0)

    def samples(self, record: int, lead: int, start: int, stop: int) -> np.ndarray:
        stack = self._stack
        group = lead - lead % stack.in_each % stack.together
        if self._is_held and group not in self._groups:
            try:
                self._groups[group] = stack.read(
                    slice(self.first, self.last), group, stack.together, slice(None)
                )
            except ECGError:
                self._is_held = False
        if group in self._groups:
            if self._last[:2] != (record, lead):  # a lead is looked at several times, and may lie scattered
                self._last = record, lead, self._groups[group][record - self.first, lead - group].copy()
            return self._last[2][start:stop]
        return stack.read(slice(record, record + 1), lead, 1, slice(start, stop))[0, 0]


class _Record(Source):
    def __init__(self, stack: Stack, block: _Block, member: Member) -> None:
        about, row = stack.about, member.start
        fs = about.fs if about.rates is None else about.rates[row]
        length = stack.length if about.lengths is None else int(about.lengths[row])
        super().__init__(f"{stack.name}#{member.id}", fs, stack.leads, stack.units, length, about.warnings)
        self._block, self._row = block, row

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        return self._block.samples(self._row, lead, start, stop)
