"""Events against annotated rhythms and bedside alarms."""

import numpy as np

from ecgtorch.analysis.findings import Findings, covered
from ecgtorch.models.analyzer.events import EVENT_KINDS
from ecgtorch.training.data.alarms import LAST_S, alarm_of, until_alarm
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.scoring.metrics import Cases

ALARM_LABELS, VF_LABELS = ("false_alarm", "true_alarm"), ("not_vf", "vf")
_MATCHING = {
    "Asystole": ("pause",),
    "Ventricular_Tachycardia": ("vt", "vf"),
    "Ventricular_Flutter_Fib": ("vf", "vt"),
}


def spans_of(found: Findings, *kinds: str) -> np.ndarray:
    """Start and stop of the events of some kinds, ``(events, 2)``."""
    chosen = np.isin(found.events["kind"], [EVENT_KINDS.index(kind) for kind in kinds])
    return np.stack([found.events["start"][chosen], found.events["stop"][chosen]], 1)


def alarm_case(record: AnnotatedRecord, found: Findings) -> Cases:
    """Whether an event of the alarm's kind reaches into its last seconds. Alarms for a rate give no case."""
    kind, is_true = alarm_of(record)
    start, stop = spans_of(found, *_MATCHING.get(kind, ())).T
    end = until_alarm(found.n_samples, found.fs)
    has_event = ((stop > end - LAST_S * found.fs) & (start < end)).any()
    count = int(kind in _MATCHING)
    return Cases(np.full(count, int(is_true)), np.eye(2)[[int(has_event)] * count])


def vf_cases(record: AnnotatedRecord, found: Findings) -> Cases:
    """Each second by whether a vf or vt event covers it. Those in annotated VT are left out."""
    has_rhythms = record.database.name == "vfdb" or record.database.has_beats(record.name)
    episodes = record.database.episodes(record.name) if has_rhythms else []
    middle = np.arange(found.fs / 2, found.n_samples, found.fs)
    annotated = (
        np.reshape([e[:2] for e in episodes if e.rhythm in names], (-1, 2))
        for names in (("VF", "VFIB", "VFL"), ("VT",))
    )
    in_vf, in_vt, said = (
        covered(spans[:, 0], spans[:, 1], middle) for spans in (*annotated, spans_of(found, "vf", "vt"))
    )
    return Cases(in_vf[~in_vt].astype(int), np.eye(2)[said[~in_vt].astype(int)])
