"""The findings of a batch as Arrow tables. What is undefined is null."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ecgtorch.analysis import tables
from ecgtorch.analysis.findings import join
from ecgtorch.analysis.summary import summarize
from ecgtorch.archive.computing.columns import MORE_HRV, Layout
from ecgtorch.archive.computing.engine import Analysed
from ecgtorch.archive.discovery.listing import Carried, typed_cells


def to_tables(batch: Sequence[Analysed], layout: Layout, carried: Carried) -> dict[str, pa.Table]:
    """The rows of recordings at one rate, for each dataset."""
    schemas = layout.with_carried(carried)
    found = batch[0].found if len(batch) == 1 else join([one.found for one in batch])
    ids = pa.array([one.opened.record.record for one in batch], pa.string())

    def owners(per_record: Sequence[np.ndarray]) -> dict[str, pa.Array]:
        return {"record": ids.take(np.repeat(np.arange(len(batch)), [len(rows) for rows in per_record]))}

    summaries = [
        layout.named("records", _summary(one)) | typed_cells(one.opened.record.cells, carried)
        for one in batch
    ]
    records: dict[str, Any] = {name: [row[name] for row in summaries] for name in summaries[0]}
    beats = owners([one.found.beats["sample"] for one in batch]) | layout.named(
        "beats", tables.beat_columns(found)
    )
    rhythm = layout.named("windows", tables.window_columns(found))
    windows = {"rhythm": owners([one.found.windows["start"] for one in batch]) | rhythm}
    if found.prediction_names:
        predicted = layout.named("windows", tables.prediction_columns(found))
        windows["predictions"] = owners([one.found.predictions["start"] for one in batch]) | predicted
    for name, names in layout.features.items():
        values = [
            one.found.hrv["values"][:, : len(names)] if name == "hrv" else one.described[name].values
            for one in batch
        ]
        records |= dict(zip(names, np.stack([_median(rows) for rows in values]).T, strict=True))
        features = dict(zip(names, (values[0] if len(batch) == 1 else np.concatenate(values)).T, strict=True))
        if name in layout.of_beats:
            beats |= features
        elif name == "hrv":
            windows[name] = owners(values) | layout.named("windows", tables.hrv_columns(found)) | features
        else:
            start, stop = (np.concatenate([one.described[name][n] for one in batch]) for n in (0, 1))
            windows[name] = (
                owners(values) | {"start_s": start / found.fs, "end_s": stop / found.fs} | features
            )
    return {
        "records": _table(records, schemas["records"]),
        "beats": _table(beats, schemas["beats"]),
        "windows": pa.concat_tables(
            _table(columns | {"kind": pa.repeat(kind, len(columns["record"]))}, schemas["windows"])
            for kind, columns in windows.items()
        ),
        "events": _table(
            owners([one.found.events["kind"] for one in batch]) | tables.event_columns(found),
            schemas["events"],
        ),
    }


def _summary(one: Analysed) -> dict[str, Any]:
    opened, found = one.opened, one.found
    summary = summarize(found, "", opened.lead, opened.units, [*opened.warnings, *one.warnings])
    warnings = " ".join(summary["warnings"]).encode(errors="backslashreplace").decode()
    return {
        **summary,
        **{key: getattr(opened.record, key) for key in ("record", "path", "stamp")},
        **{f"prob_{label}": summary["rhythm_probs"].get(label) for label in found.rhythm_labels},
        **{f"beats_{label}": count for label, count in summary["beat_counts"].items()},
        **{f"events_{kind}": count for kind, count in summary["events"].items()},
        **{f"predicted_{name}": value for name, value in summary.get("predictions", {}).items()},
        **{f"recording_{name}": value for name, value in summary["hrv"].items()},
        **dict(zip(MORE_HRV, _median(found.hrv["values"][:, -len(MORE_HRV) :]), strict=True)),
        "fs": None if opened.lead is None else found.fs,
        "warnings": warnings or None,
    }


def _median(values: np.ndarray) -> np.ndarray:
    """Of each column, over the rows where it is defined."""
    if len(values) < 2:
        return values[0] if len(values) else np.full(values.shape[1], np.nan, np.float32)
    ordered, count = np.sort(values, 0), (~np.isnan(values)).sum(0)
    return np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), 0).mean(0)


def _table(columns: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    """The columns that the schema names. One that is not given is null."""

    def array(field: pa.Field) -> pa.Array:
        values = columns.get(field.name)
        if values is None:
            return pa.nulls(len(columns["record"]), field.type)
        if isinstance(values, np.ma.MaskedArray):
            return pa.array(values.data, field.type, mask=np.ma.getmaskarray(values))
        if isinstance(values, np.ndarray) and field.type == pa.float32():
            values = values.astype(np.float32, copy=False)
        return values if isinstance(values, pa.Array) else pa.array(values, field.type, from_pandas=True)

    return pa.Table.from_arrays([array(field) for field in schema], schema=schema)
