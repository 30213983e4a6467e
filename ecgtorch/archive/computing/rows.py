"""The findings of a batch as Arrow tables. What is undefined is null."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ecgtorch.analysis import tables
from ecgtorch.analysis.figures import figures_of
from ecgtorch.analysis.findings import join
from ecgtorch.analysis.summary import summarize
from ecgtorch.archive.computing.columns import MORE_HRV, Layout
from ecgtorch.archive.computing.engine import Analysed
from ecgtorch.archive.discovery.listing import Carried, typed_cells

# The parts of a summary that have a column for each entry, with what goes in front of its name.
_SPREAD = {
    "rhythm_probs": "prob",
    "beat_counts": "beats",
    "events": "events",
    "predictions": "predicted",
    "hrv": "recording",
}


def to_tables(batch: Sequence[Analysed], layout: Layout, carried: Carried) -> dict[str, pa.Table]:
    """The rows of recordings at one rate, for each dataset. What is the same in every lead has a null ``lead``."""
    schemas = layout.with_carried(carried)
    found = batch[0].found if len(batch) == 1 else join([one.found for one in batch])
    of_records = {"record": pa.array([one.opened.record.record for one in batch], pa.string())}
    owner = np.repeat(np.arange(len(batch)), [len(one.opened.leads) for one in batch])  # of each lead
    names = pa.array([name for one in batch for _, name in one.opened.leads], pa.string())
    of_leads = {"record": of_records["record"].take(owner), "lead": names}

    def owners(table: str, column: str) -> dict[str, pa.Array]:
        return _repeated(of_records, [getattr(one.found, table)[column] for one in batch])

    columns = layout.named("records", _summaries(batch))
    cells = [typed_cells(one.opened.record.cells, carried) for one in batch]
    columns |= {name: [row[name] for row in cells] for name in cells[0]}
    by_lead: dict[str, Any] = {"lead": names}
    beats = _table(
        owners("beats", "sample") | layout.named("beats", tables.beat_columns(found)), schemas["beats"]
    )
    windows = {"rhythm": owners("windows", "start") | layout.named("windows", tables.window_columns(found))}
    if found.prediction_names:
        windows["predictions"] = owners("predictions", "start") | layout.named(
            "windows", tables.prediction_columns(found)
        )
    of_beats: dict[str, Any] = {}
    for name, features in layout.features.items():
        if name == "hrv":
            values = [one.found.hrv["values"][:, : len(features)] for one in batch]
            columns |= _medians(features, values)
            hrv = layout.named("windows", tables.hrv_columns(found))
            windows[name] = owners("hrv", "start") | hrv | _joined(features, values)
            continue
        described = [lead for one in batch for lead in one.described[name]]
        values = [lead.values for lead in described]
        by_lead |= _medians(features, values)
        if name in layout.of_beats:
            of_beats |= _repeated(of_leads, values) | _joined(features, values)
        else:
            start, stop = (np.concatenate([lead[n] for lead in described]) / found.fs for n in (0, 1))
            windows[name] = (
                _repeated(of_leads, values) | {"start_s": start, "end_s": stop} | _joined(features, values)
            )
    if len(owner) > len(batch) and of_beats:
        ends = np.cumsum([0, *(len(one.found.beats["sample"]) for one in batch)])
        beats = beats.take(np.concatenate([np.arange(ends[n], ends[n + 1]) for n in owner]))
    return {
        "records": _filled(_table(columns, schemas["records"]).take(owner), by_lead),
        "beats": _filled(beats, of_beats),
        "windows": pa.concat_tables(
            _table(columns | {"kind": pa.repeat(kind, len(columns["record"]))}, schemas["windows"])
            for kind, columns in windows.items()
        ),
        "events": _table(owners("events", "kind") | tables.event_columns(found), schemas["events"]),
    }


def _repeated(keys: Mapping[str, pa.Array], rows: Sequence[np.ndarray]) -> dict[str, pa.Array]:
    """Each entry of the ``keys``, as often as it has ``rows``."""
    places = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return {name: values.take(places) for name, values in keys.items()}


def _joined(names: Sequence[str], values: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    return dict(zip(names, (values[0] if len(values) == 1 else np.concatenate(values)).T, strict=True))


def _medians(names: Sequence[str], values: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    return dict(zip(names, np.array(list(map(_median, values))).T, strict=True))


def _summaries(batch: Sequence[Analysed]) -> dict[str, Any]:
    """The columns of ``records`` that come from each recording's summary."""
    first, records = batch[0].found, [one.opened.record for one in batch]
    summaries = [
        summarize(
            one.found,
            "",
            one.opened.lead,
            one.opened.units,
            [*one.opened.warnings, *one.warnings],
            None,
            figures,
        )
        for one, figures in zip(batch, figures_of([one.found for one in batch]), strict=True)
    ]
    columns: dict[str, Any] = dict(
        zip(summaries[0], zip(*(row.values() for row in summaries), strict=True), strict=True)
    )
    for key, prefix in _SPREAD.items():
        parts = columns.get(key, [{}])
        names = first.rhythm_labels if key == "rhythm_probs" else parts[0]
        columns |= {f"{prefix}_{name}": [part.get(name) for part in parts] for name in names}
    return columns | {
        **{key: [getattr(record, key) for record in records] for key in ("record", "path", "stamp")},
        **_medians(MORE_HRV, [one.found.hrv["values"][:, -len(MORE_HRV) :] for one in batch]),
        "beat_lead": columns["lead"],
        "fs": [None if lead is None else first.fs for lead in columns["lead"]],
        "warnings": [
            " ".join(said).encode(errors="backslashreplace").decode() or None for said in columns["warnings"]
        ],
    }


def _median(values: np.ndarray) -> np.ndarray:
    """Of each column, over the rows where it is defined."""
    if len(values) < 2:
        return values[0] if len(values) else np.full(values.shape[1], np.nan, np.float32)
    ordered, count = np.sort(values, 0), (~np.isnan(values)).sum(0)
    return np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), 0).mean(0)


def _array(values: Any, field: pa.Field) -> pa.Array:
    if isinstance(values, np.ma.MaskedArray):
        return pa.array(values.data, field.type, mask=np.ma.getmaskarray(values))
    if isinstance(values, np.ndarray) and field.type == pa.float32():
        values = values.astype(np.float32, copy=False)
    return values if isinstance(values, pa.Array) else pa.array(values, field.type, from_pandas=True)


def _table(columns: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    """The columns that the schema names. One that is not given is null."""
    count = len(columns["record"])
    arrays = [_array(columns[f.name], f) if f.name in columns else pa.nulls(count, f.type) for f in schema]
    return pa.Table.from_arrays(arrays, schema=schema)


def _filled(table: pa.Table, columns: Mapping[str, Any]) -> pa.Table:
    """A table with other values in some of its columns."""
    arrays = [
        _array(columns[f.name], f) if f.name in columns else table[n] for n, f in enumerate(table.schema)
    ]
    return pa.Table.from_arrays(arrays, schema=table.schema)
