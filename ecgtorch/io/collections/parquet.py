"""The rows of a Parquet file."""

import bisect
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from functools import cached_property
from itertools import accumulate, islice

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ecgtorch.io import limits
from ecgtorch.io.arrays import as_rows
from ecgtorch.io.collections import ids
from ecgtorch.io.collections.about import SOME_ROWS, refuse_if_about_records
from ecgtorch.io.collections.forward import Forward, Piece
from ecgtorch.io.collections.rows import Rows
from ecgtorch.io.files import File, Window
from ecgtorch.io.foreign import foreign
from ecgtorch.io.formats.frames import DAMAGED, arrow_columns
from ecgtorch.io.text.columns import Table
from ecgtorch.io.text.headings import is_rr, split_unit

_BATCH_VALUES = 2**18


def _is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _holds_samples(kind: pa.DataType) -> bool:
    """Whether a column's cells are lists of numbers, lists of such lists, or tensors."""
    kind = getattr(kind, "storage_type", kind)
    return _is_list(kind) and (_is_number(kind.value_type) or _holds_samples(kind.value_type))


def _as_ids(column: pa.Array) -> np.ndarray:
    """Whole numbers as they are, and anything else as text, which is empty where there is none."""
    if pa.types.is_integer(column.type) and not column.null_count:
        return column.to_numpy()
    with suppress(pa.ArrowException):  # such as lists and bytes, which name no record
        return column.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False)
    return np.full(len(column), "", object)


class _Batch:
    def __init__(self, rows: pa.RecordBatch, series: Sequence[Sequence[int]]) -> None:
        self.rows, self._series = rows, series

    @cached_property
    def matrices(self) -> list[np.ndarray]:
        """The ``(rows, time)`` of each series of columns."""
        columns = self.rows.columns
        return [
            np.stack([columns[n].to_numpy(zero_copy_only=False) for n in places], 1)
            for places in self._series
        ]


class ParquetRows(Rows):
    """It is read in batches, from the start of the row group that has the first row wanted."""

    def __init__(self, file: File) -> None:
        self.name, self._file = file.stem, file
        with foreign(DAMAGED), Window.on(file) as stream:
            parquet = pq.ParquetFile(stream)
            self._about, schema = parquet.metadata, parquet.schema_arrow
            groups = [self._about.row_group(number) for number in range(self._about.num_row_groups)]
            values = sum(group.column(n).num_values for group in groups for n in range(group.num_columns))
            self._starts = [0, *accumulate(max(group.num_rows, 0) for group in groups)]
            unpacked = max(values, self._starts[-1], sum(group.total_byte_size for group in groups))
            self.headings, self._types = schema.names, schema.types
        limits.check_expansion(unpacked, file.packed_size())
        in_a_row = max(values // max(self._starts[-1], 1), 1)
        self._batch_rows = max(_BATCH_VALUES // in_a_row, 64 if len(self.headings) > limits.SHORTEST else 1)
        self._forward = Forward(self._pieces, lambda row: self._starts[bisect.bisect(self._starts, row) - 1])
        self.series = {
            name: places
            for name, places in self.series.items()
            if all(_is_number(self._types[n]) for n in places)
        }
        lists = [place for place, kind in enumerate(self._types) if _holds_samples(kind)]
        if self.count() and (
            in_a_row >= limits.SHORTEST or any(is_rr(split_unit(self.headings[n])[0]) for n in lists)
        ):
            self.lists = lists
        if not (self.lists or self.series):
            refuse_if_about_records(self.headings, self._first_rows)

    def _first_rows(self) -> list[list[str]]:
        with closing(self._batches(0, SOME_ROWS)) as batches, foreign(DAMAGED):
            rows = (row for batch in batches for row in batch.to_pylist())
            return [
                ["" if v is None else ids.text(v) for v in row.values()] for row in islice(rows, SOME_ROWS)
            ]

    def count(self, most: int | None = None) -> int:
        return self._starts[-1]

    def _batches(
        self, row: int, size: int, names: list[str] | None = None
    ) -> Generator[pa.RecordBatch, None, None]:
        with Window.on(self._file) as stream:
            with foreign(DAMAGED):
                parquet = pq.ParquetFile(stream, metadata=self._about, buffer_size=2**16, pre_buffer=False)
            for group in range(bisect.bisect_left(self._starts, row), len(self._starts) - 1):
                with foreign(DAMAGED):
                    batches = parquet.iter_batches(size, [group], names, use_threads=False)
                left = self._starts[group + 1] - self._starts[group]
                while left > 0:
                    with foreign(DAMAGED):
                        batch = next(batches)  # it is damaged, too, if it ends early
                        batch.validate(full=True)
                    left -= len(batch)
                    yield batch

    def _pieces(self, row: int) -> Generator[Piece[_Batch], None, None]:
        with closing(self._batches(row, self._batch_rows)) as batches:
            for batch in batches:
                yield Piece(row, row := row + len(batch), _Batch(batch, list(self.series.values())))

    def keys(self, places: Sequence[int]) -> Iterator[ids.Ids]:
        names = [self.headings[place] for place in places]
        for batch in self._batches(0, 2**16, names):
            with foreign(DAMAGED):
                keys = [_as_ids(batch[name]) for name in names]
            yield keys

    def table(self, start: int, stop: int) -> Table:
        parts = [batch.rows[rows] for batch, rows in self._forward.between(start, stop)]
        with foreign(DAMAGED):
            whole = pa.Table.from_batches(parts)
            return Table(self.name, arrow_columns(whole.schema, whole.column), from_file=True)

    def cells(self, row: int, places: Sequence[int]) -> list[str]:
        ((batch, rows),) = self._forward.between(row, row + 1)
        return [ids.text(batch.rows[place][rows.start].as_py()) for place in places]

    def signals(self, row: int) -> list[tuple[str, np.ndarray]]:
        ((batch, rows),) = self._forward.between(row, row + 1)
        found = [(name, matrix[rows.start]) for name, matrix in zip(self.series, batch.matrices, strict=True)]
        for place in self.lists:
            cell, heading = batch.rows[place][rows.start], self.headings[place]
            if not cell.is_valid:
                continue
            if isinstance(cell, pa.FixedShapeTensorScalar):
                values = cell.to_numpy()
            else:
                values = getattr(cell, "value", cell).values.to_numpy(zero_copy_only=False)
            if values.ndim == 1 and values.dtype != object:
                found.append((heading, values))
            elif len(values):
                unit = split_unit(heading)[1]
                found += [(f"({unit})" * bool(unit), lead) for lead in as_rows(list(values))]
        return found

    def close(self) -> None:
        self._forward.close()
