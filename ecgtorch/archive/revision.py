"""Reading back the shards of earlier runs, and bringing them up to date."""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ecgtorch.archive.computing.columns import EVENT_COUNTS
from ecgtorch.archive.discovery.listing import Carried, typed_cells
from ecgtorch.archive.ledger import Edit, Ledger
from ecgtorch.archive.store.folder import OutputFolder
from ecgtorch.archive.store.shard import stage

_KEYS = ["record", "path", "stamp"]


def reconcile(
    folder: OutputFolder, ledger: Ledger, schemas: Mapping[str, pa.Schema], carried: Carried
) -> int:
    """Plan the work, and take the rows of changed files out. Returns how many records stay."""
    for shard in folder.shards():
        try:
            stored = {name: _schema(folder, name, shard) for name in schemas}
            with pq.ParquetFile(folder.file("records", shard)) as file:
                keys = file.read(_KEYS, use_threads=False)
        except pa.ArrowInvalid:
            keys = None
        # A shard from before there were events has neither their file nor their counts.
        if keys and stored["events"] is None and _has_events(folder, shard):
            keys = None
        if not keys:  # damaged, or the empty shard that keeps a dataset without records readable
            folder.remove(shard)
            continue
        if stored != schemas:
            _revise(folder, shard, {}, schemas, carried)
        ledger.remember(shard, zip(*keys.to_pydict().values(), strict=True))
    ledger.plan()
    dropped = 0
    for shard, edits in ledger.edits():
        _revise(folder, shard, edits, schemas, carried)
        dropped += sum(edit is None for edit in edits.values())
    return ledger.count("stored") - dropped


def _schema(folder: OutputFolder, dataset: str, shard: str) -> pa.Schema | None:
    file = folder.file(dataset, shard)
    return pq.read_schema(file) if file.exists() else None


def _has_events(folder: OutputFolder, shard: str) -> bool:
    return set(EVENT_COUNTS) <= set(pq.read_schema(folder.file("records", shard)).names)


def _revise(
    folder: OutputFolder,
    shard: str,
    edits: Mapping[str, Edit | None],
    schemas: Mapping[str, pa.Schema],
    carried: Carried,
) -> None:
    """Write a shard again with its edits and today's columns. It replaces the old one whole or not at all."""
    with pq.ParquetFile(folder.file("records", shard)) as file:
        old = file.read(use_threads=False)
    for column in carried.values():
        for name in (column["name"], *column.get("former_names", ())):
            if name in old.column_names:
                old = old.rename_columns({name: column["name"]})
                break
    rows = [row for row in _conform(old, schemas["records"]).to_pylist() if edits.get(row["record"], True)]
    if not rows:
        folder.remove(shard)
        return
    for row in rows:
        if edit := edits.get(row["record"]):
            row.update(path=edit.path, stamp=edit.stamp)
            row.update({} if edit.cells is None else typed_cells(edit.cells, carried))
    gone = pa.array([record for record, edit in edits.items() if edit is None], pa.string())
    changed = {
        dataset: schema
        for dataset, schema in schemas.items()
        if dataset == "records" or len(gone) or _schema(folder, dataset, shard) != schema
    }
    with stage(folder.scratch / shard, changed) as writer:
        writer.add("records", pa.Table.from_pylist(rows, schemas["records"]))
        for dataset in (name for name in changed if name != "records" and folder.file(name, shard).exists()):
            with pq.ParquetFile(folder.file(dataset, shard)) as file:
                for batch in file.iter_batches(use_threads=False):
                    kept = batch.filter(pc.invert(pc.is_in(batch["record"], gone)))
                    writer.add(dataset, _conform(pa.Table.from_batches([kept]), schemas[dataset]))
    folder.publish(shard)


def _conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A table with the schema's order and types, and nulls in the columns that it lacks."""
    columns = [table[name] if name in table.column_names else pa.nulls(len(table)) for name in schema.names]
    return pa.table(columns, schema.names).cast(schema)
