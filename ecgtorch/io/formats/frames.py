"""Tables from pandas objects and Parquet files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io import limits
from ecgtorch.io.files import File
from ecgtorch.io.text.cells import ColumnParser, Kind, usual_kind
from ecgtorch.io.text.columns import Column, Table
from ecgtorch.io.text.headings import split_unit

DAMAGED = "Its Parquet data are truncated or damaged. Copy or export it again."


def _column(label: object, values: np.ndarray, dtype: object) -> Column:
    if isinstance(label, tuple) and len(label) == 2:
        label = f"{label[0]} ({label[1]})"
    unnamed = not isinstance(label, str) or label.isdecimal() or label.startswith(("__index", "Unnamed:"))
    name, unit = ("", "") if unnamed else split_unit(str(label))
    if values.dtype.kind in "iuf":
        return Column(name, unit, values)
    if values.dtype.kind in "mM":
        origin = values[~np.isnat(values)][:1]
        seconds = (values - origin) / np.timedelta64(1, "s") if len(origin) else np.full(len(values), np.nan)
        is_dated = values.dtype.kind == "M" and len(origin)
        origin_s = float(origin[0].astype("datetime64[ms]").astype(np.int64)) / 1000 if is_dated else 0.0
        return Column(name, "UTC" if getattr(dtype, "tz", None) else "", seconds, Kind.CLOCK, origin_s)
    glance = [str(value) for value in (*values[:50], *values[:: max(1, len(values) // 150)])]
    kind = usual_kind(glance)
    if kind == Kind.TEXT:
        return Column(name, unit, np.unique(glance, return_inverse=True)[1], kind)
    parser = ColumnParser(kind)
    numbers, _ = parser.parse([str(value) for value in values])
    return Column(name, unit or parser.unit, numbers, kind)


def _values(series: Any) -> np.ndarray:
    """The values of a Series or an Index, without a copy where NumPy holds them already."""
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind in "iuf":
        return series.to_numpy(np.float64, na_value=np.nan)
    return series.to_numpy("datetime64[ns]") if series.dtype.kind == "M" else series.to_numpy(object)


def pandas_table(data: Any) -> Table:
    """The columns of a DataFrame or Series, and its index unless that only numbers the rows."""
    frame = data.to_frame() if data.ndim == 1 else data
    if frame.empty:
        raise ECGError("It is empty: there are no samples. Check how it was made.")
    if frame.shape[1] > max(len(frame), 32):
        frame = frame.T
    limits.check_leads(frame.shape[1])
    columns = [_column(label, _values(series), series.dtype) for label, series in frame.items()]
    index = frame.index
    if index.nlevels == 1 and (index.name is not None or type(index).__name__ != "RangeIndex"):
        column = _column(index.name, _values(index), index.dtype)
        # Unnamed whole numbers are what is left of row numbers after rows were dropped, thinned or joined.
        is_time = column.name or index.dtype.kind not in "iu" or abs(int(index[0])) > 5e11
        if is_time:
            column.name = column.name or "time"
            columns.insert(0, column)
        elif np.mean(np.diff(column.glance(), prepend=0) == 1) > 0.9:
            columns.insert(0, column)
    return Table("array", columns)


def parquet_table(file: File) -> Table:
    """The flat columns of a Parquet file, read one at a time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    faults = (pa.ArrowException, OSError, ValueError, IndexError, OverflowError)
    with refusing(DAMAGED, *faults), file.open() as stream:
        parquet = pq.ParquetFile(stream)
        about = parquet.metadata
        limits.check_leads(about.num_columns)
        groups = [about.row_group(number) for number in range(about.num_row_groups)]
        count = max(about.num_rows, sum(group.num_rows for group in groups)) * about.num_columns
        limits.check_values(count)
        limits.check_expansion(max(count, sum(group.total_byte_size for group in groups)), file.packed_size())
        columns = arrow_columns(parquet.schema_arrow, lambda name: parquet.read([name], use_threads=False)[0])
    return Table(file.stem, columns, from_file=True)


def arrow_columns(schema: Any, read: Callable[[str], Any]) -> list[Column]:
    """The flat columns of an Arrow schema, of which ``read`` gives each by its name."""
    import pyarrow as pa

    columns: list[Column] = []
    for field in schema:
        if pa.types.is_nested(field.type):
            continue
        values = read(field.name)
        if pa.types.is_decimal(field.type):
            values = values.cast(pa.float64())
        column = _column(field.name, values.to_numpy(), field.type)
        columns.insert(0 if field.name.startswith("__index") else len(columns), column)
    return columns
