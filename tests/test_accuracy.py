"""The shipped models on records that they were not fitted on, held just under the figures in docs/models/."""

import numpy as np
import pytest

from ecgtorch import analyze, evaluate
from ecgtorch.datasets import DS2, open_database
from ecgtorch.training.data.wave_marks import marks_by_beat
from ecgtorch.training.scoring.waves import INTERVALS, MARKS, interval_scores, share_within, wave_errors

RECORDS = {
    "DS2": ("mitdb", lambda database: DS2),
    "DS2 without 232": ("mitdb", lambda database: [r for r in DS2 if r != "232"]),
    "even LUDB": ("ludb", lambda database: [r for r in database.records if int(r) % 2 == 0]),
    "even qtdb": ("qtdb", lambda database: database.records[1::2]),
    "even vfdb": ("vfdb", lambda database: database.records[1::2]),
    "even challenge2015": ("challenge2015", lambda database: database.records[1::2]),
    "even pulse": ("pulse", lambda database: database.records[1::2]),
    "chapman without flutter": ("chapman", lambda db: [r for r in db.records if db.label(r) != "AFL"]),
}

# Model, records, and the least score in percent for each class and metric. The card's figures are beside them.
FLOORS = [
    ("detector", "DS2", {"beat f1": 99.95}),  # 99.97
    ("waves", "even LUDB", {"P f1": 98.3, "T f1": 99.8}),  # 98.6, 100.0
    ("waves", "even qtdb", {"P f1": 94.5, "T f1": 99.5}),  # 95.3, 99.8
    ("beats", "DS2", {"N f1": 99.1, "S f1": 88.7, "V f1": 96.0, "F f1": 44}),  # 99.3, 89.4, 96.3, 46.3
    ("beats", "DS2 without 232", {"S f1": 59}),  # 59.7
    ("rhythm", "chapman without flutter", {"af f1": 97.1}),  # 97.9
    ("rhythm", "DS2", {"af f1": 89.5}),  # 90.3
    (
        "danger",
        "even vfdb",
        {"vf se": 90.0, "vf specificity": 97.0},
    ),  # trained on, so only the rules are held
    (
        "danger",
        "even challenge2015",
        {"true_alarm se": 75.0, "true_alarm specificity": 86.0},
    ),  # the same; 78.1, 88.7
    ("ecg_check", "even pulse", {"not_ecg se": 94.0}),  # 94.6
    ("rr_rhythm", "DS2", {"af se": 99.8, "af specificity": 83.3}),  # 100.0, 83.8
]


@pytest.mark.parametrize(("model", "records", "floors"), FLOORS, ids=[f"{m} on {r}" for m, r, _ in FLOORS])
def test_a_shipped_model_scores_what_its_card_says(data, model, records, floors):
    database, choose = RECORDS[records]
    classes = evaluate(model, database, choose(open_database(database, data)), data)["classes"]
    for name, floor in floors.items():
        label, metric = name.split()
        assert classes[label][metric] >= floor, name


@pytest.mark.parametrize(
    ("records", "lead", "most_ms", "least_within_40_ms"),
    [
        ("even LUDB", "ii", (6.3, 6.5, 6.5), (99, 97.2)),  # 5.7, 6.0, 5.7; 99.6, 97.7
        ("even qtdb", 0, (10, 8, 8), (98, 91)),  # 8.8, 6.0, 6.4; 98.8, 92.6
    ],
)
def test_pq_qrs_qt_and_peaks_are_as_close_as_the_card_says(data, records, lead, most_ms, least_within_40_ms):
    name, choose = RECORDS[records]
    database, errors = open_database(name, data), []
    for record in choose(database):
        recording = database.read(record)
        beats = analyze(recording.read(recording.pick_lead(lead)), recording.fs).beats
        found = {key: beats[key].to_numpy(float, na_value=np.nan) for key in ("sample", *MARKS, *INTERVALS)}
        errors.append(wave_errors(marks_by_beat(database.waves(record), recording.fs), found, recording.fs))
    for interval, ceiling in zip(INTERVALS, most_ms, strict=True):
        scores = interval_scores(errors, interval)
        assert scores["record_ms"] <= ceiling and scores["found"] >= 95, interval
    for peak, floor in zip(("p_sample", "t_sample"), least_within_40_ms, strict=True):
        assert share_within(errors, peak) >= floor, peak
