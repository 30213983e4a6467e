"""The columns of the datasets, which follow from the settings alone."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import pyarrow as pa

from ecgtorch.archive.computing.engine import Engine
from ecgtorch.archive.discovery.listing import Carried, wider
from ecgtorch.features import HRV
from ecgtorch.models.analyzer.events import EVENT_KINDS
from ecgtorch.models.analyzer.results import CLINICAL_INTERVALS, MARKS, OUTER_MARKS
from ecgtorch.models.analyzer.whole_hrv import WHOLE_RECORDING

_TEXT, _WHOLE, _SINGLE, _DOUBLE = pa.string(), pa.int64(), pa.float32(), pa.float64()
EVENT_COUNTS = tuple(f"events_{kind}" for kind in EVENT_KINDS)

# Columns that the format began without. Add each new one at the end of its dataset here: it then comes after
# the features and takes no name from them, so the columns of older folders keep their places and meanings.
ADDED: dict[str, dict[str, pa.DataType]] = {
    "records": dict.fromkeys(CLINICAL_INTERVALS, _DOUBLE) | dict.fromkeys(EVENT_COUNTS, _WHOLE),
    "beats": {"nn": pa.bool_()}
    | dict.fromkeys(OUTER_MARKS, _WHOLE)
    | dict.fromkeys(CLINICAL_INTERVALS, _SINGLE),
    "windows": {},
}
# The same, with the set hrv. A record's sdnn_ms is the median of its windows', and recording_sdnn_ms is its own.
MORE_HRV = ("vlf_ms2", "lf_nu", "hf_nu", "sd1_ms", "dfa_alpha2")
_ADDED_HRV = {
    "records": dict.fromkeys(MORE_HRV, _SINGLE)
    | {f"recording_{name}": _WHOLE if name == "n_intervals" else _DOUBLE for name in WHOLE_RECORDING},
    "windows": dict.fromkeys(MORE_HRV, _SINGLE),
}
_EVENTS = {
    "record": _TEXT,
    "kind": _TEXT,
    "start_s": _DOUBLE,
    "end_s": _DOUBLE,
    "n_beats": _WHOLE,
    "heart_rate_bpm": _SINGLE,
}


class Layout:
    """The schemas, without the columns of manifests.

    Attributes:
        features: The columns of each set. One whose name is taken gets its set's name in front.
    """

    def __init__(self, engine: Engine) -> None:
        rhythm = {f"prob_{label}": _SINGLE for label in engine.rhythm_labels}
        fields = {
            "records": {
                **dict.fromkeys(("record", "path", "lead"), _TEXT),
                "fs": _DOUBLE,
                "units": _TEXT,
                "duration_s": _DOUBLE,
                "n_beats": _WHOLE,
                "heart_rate_bpm": _DOUBLE,
                "rhythm": _TEXT,
                **rhythm,
                "af_burden": _DOUBLE,
                **{f"beats_{label}": _WHOLE for label in engine.beat_labels},
                **dict.fromkeys(("pr_ms", "qrs_ms", "rt_ms", "usable_fraction"), _DOUBLE),
                **dict.fromkeys(("warnings", "stamp"), _TEXT),
            },
            "beats": {
                "record": _TEXT,
                "sample": _WHOLE,
                "time_s": _DOUBLE,
                "label": _TEXT,
                **{f"prob_{label}": _SINGLE for label in engine.beat_labels},
                "rr_ms": _SINGLE,
                **dict.fromkeys(MARKS, _WHOLE),
                **dict.fromkeys(("pr_ms", "rt_ms", "qrs_ms"), _SINGLE),
                "usable": pa.bool_(),
            },
            "windows": {
                **dict.fromkeys(("record", "kind"), _TEXT),
                **dict.fromkeys(("start_s", "end_s"), _DOUBLE),
                "label": _TEXT,
                **rhythm,
                **({"n_intervals": _WHOLE} if engine.hrv else {}),
            },
        }
        sets = {name: _hrv_names() if name == "hrv" else engine.fronts[name].names for name in engine.sets}
        self.of_beats = {name for name, front in engine.fronts.items() if front.unit == "beat"}
        self.features: dict[str, list[str]] = {}
        self._taken = {name.casefold() for columns in fields.values() for name in columns}
        for name, names in sets.items():
            self.features[name] = [_free(column, name, self._taken) for column in names]
            for dataset in ("records", "beats" if name in self.of_beats else "windows"):
                fields[dataset] |= dict.fromkeys(self.features[name], _SINGLE)
        self._added: dict[str, dict[str, str]] = {}
        for dataset, always in ADDED.items():
            added = always | (_ADDED_HRV.get(dataset, {}) if engine.hrv else {})
            if dataset != "beats":
                added |= {f"predicted_{name}": _SINGLE for name in engine.prediction_names}
            if engine.has_several_leads:
                added |= {"beat_lead" if dataset == "records" else "lead": _TEXT}
            taken = {name.casefold() for name in fields[dataset]}
            self._added[dataset] = {name: _free(name, "analysis", taken) for name in added}
            fields[dataset] |= {self._added[dataset][name]: kind for name, kind in added.items()}
            self._taken |= taken
        fields["events"] = _EVENTS
        self.schemas = {dataset: pa.schema(columns) for dataset, columns in fields.items()}

    def as_json(self) -> dict[str, dict[str, str]]:
        """Each dataset's columns and their types."""
        return {name: {f.name: str(f.type) for f in schema} for name, schema in self.schemas.items()}

    def named(self, dataset: str, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The analysis's columns by their names in a dataset, where a feature may have had the name first."""
        return {self._added[dataset].get(name, name): values for name, values in columns.items()}

    def carried(self, types: Mapping[str, str], earlier: Carried) -> Carried:
        """The place in ``records`` of each column of the manifests, now and ``earlier``."""
        carried = {heading: dict(column) for heading, column in earlier.items()}
        taken = self._taken | {column["name"].casefold() for column in carried.values()}
        ours = {name.casefold() for name in self.schemas["records"].names}
        for column in carried.values():
            if column["name"].casefold() in ours:  # a newer release has taken its name
                column["former_names"] = [column["name"], *column.get("former_names", ())]
                column["name"] = _free(column["name"], "manifest", taken)
        for heading, kind in types.items():
            if heading not in carried:
                carried[heading] = {"name": _free(heading, "manifest", taken), "type": kind}
            carried[heading]["type"] = wider(kind, carried[heading]["type"])
        return carried

    def with_carried(self, carried: Carried) -> dict[str, pa.Schema]:
        """The schemas of the shards."""
        more = [pa.field(column["name"], pa.type_for_alias(column["type"])) for column in carried.values()]
        return self.schemas | {"records": pa.schema([*self.schemas["records"], *more])}


@cache
def _hrv_names() -> list[str]:
    return HRV().names


def _free(name: str, prefix: str, taken: set[str]) -> str:
    """Claim a name that differs from the others in more than case, which SQL ignores."""
    while name.casefold() in taken:
        name = f"{prefix}_{name}"
    taken.add(name.casefold())
    return name
