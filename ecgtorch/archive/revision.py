"""Reading back the shards of earlier runs, and writing them again with changes."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ecgtorch.archive.computing.columns import EVENT_COUNTS
from ecgtorch.archive.discovery.listing import Carried, typed_cells
from ecgtorch.archive.ledger import Edit, Ledger
from ecgtorch.archive.store.folder import OutputFolder
from ecgtorch.archive.store.shard import new_name, stage
from ecgtorch.archive.tasks import OUTDATED
from ecgtorch.errors import refusing

_KEYS = ["record", "path", "stamp"]
_OUTDATED_WARNING = (
    "Outdated: other models or settings made these rows, and the file could not be analysed again."
)

Row = dict[str, Any]


class Revision:
    """Brings shards to the columns of this run, in ``folder``."""

    def __init__(self, folder: OutputFolder, schemas: Mapping[str, pa.Schema], carried: Carried) -> None:
        self.folder, self.schemas, self.carried = folder, schemas, carried

    def recall(self, ledger: Ledger) -> None:
        """Tell the ledger what the folder holds. Damaged shards are removed, and the others get any new columns."""
        for shard in self.folder.shards():
            if not (keys := self._keys(self.folder, shard)):
                self.folder.remove(
                    shard
                )  # or it is the empty shard that keeps a dataset without records readable
                continue
            if any(_schema(self.folder, name, shard) != schema for name, schema in self.schemas.items()):
                self.edit(shard, {})
            ledger.remember(shard, keys, is_former=False)

    def recall_former(self, former: OutputFolder, ledger: Ledger) -> None:
        """Tell the ledger what the folder holds that this one is to replace. Nothing in that one changes."""
        for shard in former.shards(tidy=False):
            ledger.remember(shard, self._keys(former, shard, is_former=True), is_former=True)

    def _keys(
        self, folder: OutputFolder, shard: str, is_former: bool = False
    ) -> list[tuple[str, str, str, str | None]]:
        """The id, path and stamp of each record, and the cells of an outdated one; nothing if a file is damaged."""
        try:
            stored = {name: _schema(folder, name, shard) for name in self.schemas}
            names = pq.read_schema(folder.file("records", shard)).names
            # A shard from before there were events has neither their file nor their counts.
            if stored["events"] is None and set(EVENT_COUNTS) <= set(names):
                return []
            with pq.ParquetFile(folder.file("records", shard)) as file:
                keys = file.read(_KEYS, use_threads=False).to_pydict()
                stamps = (
                    [OUTDATED + stamp.removeprefix(OUTDATED) for stamp in keys["stamp"]]
                    if is_former
                    else keys["stamp"]
                )
                cells: list[str | None] = [None] * len(stamps)
                if self.carried and any(stamp.startswith(OUTDATED) for stamp in stamps):
                    cells = list(self._cells(file.read(use_threads=False)))
        except pa.ArrowInvalid:
            return []
        return list(
            {row[0]: row for row in zip(keys["record"], keys["path"], stamps, cells, strict=True)}.values()
        )

    def _cells(self, records: pa.Table) -> Iterator[str]:
        names = {heading: column["name"] for heading, column in self.carried.items()}
        for row in self._conformed_records(records).select(list(names.values())).to_pylist():
            yield json.dumps(
                {heading: str(row[name]) for heading, name in names.items() if row[name] is not None}
            )

    def edit(self, shard: str, edits: Mapping[str, Edit | None]) -> None:
        """Write a shard again with its edits. It replaces the old one whole or not at all."""

        def edited(row: Row) -> Row | None:
            if edit := edits.get(row["record"]):
                row.update(path=edit.path, stamp=edit.stamp)
                row.update({} if edit.cells is None else typed_cells(edit.cells, self.carried))
            return row if edits.get(row["record"], True) else None

        if not self._write(self.folder, shard, shard, edited):
            self.folder.remove(shard)

    def carry_over(self, former: OutputFolder, shard: str, records: set[str]) -> None:
        """Copy some records of a ``former`` shard, marked as outdated."""

        def marked(row: Row) -> Row | None:
            if not row["stamp"].startswith(OUTDATED):
                row["stamp"], row["warnings"] = (
                    OUTDATED + row["stamp"],
                    f"{_OUTDATED_WARNING} {row['warnings'] or ''}".strip(),
                )
            return row if row["record"] in records else None

        self._write(former, shard, new_name(), marked)

    def _write(
        self, source: OutputFolder, shard: str, name: str, change: Callable[[Row], Row | None]
    ) -> bool:
        """Publish a shard under a ``name``, with each row of its records changed or left out. False if none is left."""
        with pq.ParquetFile(source.file("records", shard)) as file:
            old = self._conformed_records(file.read(use_threads=False))
        if not (rows := [row for row in map(change, old.to_pylist()) if row]):
            return False
        kept = pa.array({row["record"] for row in rows}, pa.string())
        changed = {
            dataset: schema
            for dataset, schema in self.schemas.items()
            if dataset == "records" or len(rows) < len(old) or _schema(self.folder, dataset, name) != schema
        }
        damaged = f"The files {shard}.parquet in {source.path} are damaged. Delete them, and run again."
        with refusing(damaged, pa.ArrowInvalid), stage(self.folder.scratch / name, changed) as writer:
            writer.add("records", pa.Table.from_pylist(rows, self.schemas["records"]))
            for dataset in (d for d in changed if d != "records" and source.file(d, shard).exists()):
                with pq.ParquetFile(source.file(dataset, shard)) as file:
                    for batch in file.iter_batches(use_threads=False):
                        table = pa.Table.from_batches([batch.filter(pc.is_in(batch["record"], kept))])
                        writer.add(dataset, _conform(table, self.schemas[dataset]))
        self.folder.publish(name)
        return True

    def _conformed_records(self, records: pa.Table) -> pa.Table:
        for column in self.carried.values():
            for name in (column["name"], *column.get("former_names", ())):
                if name in records.column_names:
                    records = records.rename_columns({name: column["name"]})
                    break
        return _conform(records, self.schemas["records"])


def _schema(folder: OutputFolder, dataset: str, shard: str) -> pa.Schema | None:
    file = folder.file(dataset, shard)
    return pq.read_schema(file) if file.exists() else None


def _conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A table with the schema's order and types, and nulls in the columns that it lacks."""
    columns = [table[name] if name in table.column_names else pa.nulls(len(table)) for name in schema.names]
    return pa.table(columns, schema.names).cast(schema)
