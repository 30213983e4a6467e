"""Writing the files of a shard in the scratch folder."""

import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ecgtorch.errors import os_errors

_GROUP_BYTES = 1 << 23  # gathered in memory before they are written


def writing(folder: Path) -> AbstractContextManager[None]:
    """Turn a failed write into advice."""
    advice = "Check its space and access, then run the same command again; finished records are kept."
    return os_errors(f"Cannot write in {folder}", advice)


def new_name() -> str:
    """No two attempts share a name, so a retry cannot meet what the attempt before it left."""
    return f"part-{uuid.uuid4().hex[:16]}"


class ShardWriter:
    """Appends tables to the file of their dataset."""

    def __init__(self, writers: Mapping[str, pq.ParquetWriter]) -> None:
        self._writers = writers
        self._held: dict[str, list[pa.Table]] = {dataset: [] for dataset in writers}

    def add(self, dataset: str, table: pa.Table) -> None:
        self._held[dataset].append(table)
        if sum(held.nbytes for held in self._held[dataset]) >= _GROUP_BYTES:
            self.flush(dataset)

    def flush(self, dataset: str) -> None:
        if held := [table for table in self._held[dataset] if len(table)]:
            self._writers[dataset].write_table(pa.concat_tables(held), row_group_size=1 << 17)
        self._held[dataset] = []


@contextmanager
def stage(folder: Path, schemas: Mapping[str, pa.Schema]) -> Iterator[ShardWriter]:
    """Make ``folder`` with a file for each schema, on disk when the block ends.

    Its parent is never made, so a worker that outlives its run leaves nothing behind.
    """
    folder.mkdir()
    with ExitStack() as files:
        streams = {dataset: files.enter_context(open(folder / dataset, "wb")) for dataset in schemas}
        with ExitStack() as footers:
            opened = {name: footers.enter_context(_writer(streams[name], schemas[name])) for name in schemas}
            shard = ShardWriter(opened)
            yield shard
            for dataset in schemas:
                shard.flush(dataset)
        for stream in streams.values():
            stream.flush()
            os.fsync(stream.fileno())


def _writer(stream: object, schema: pa.Schema) -> pq.ParquetWriter:
    repeating = [field.name for field in schema if field.type == pa.string()]
    return pq.ParquetWriter(stream, schema, compression="zstd", use_dictionary=repeating)
