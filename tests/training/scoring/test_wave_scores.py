"""Reference wave marks by beat, and the errors against them."""

import numpy as np
import pytest

from ecgtorch.datasets import Waves, open_database
from ecgtorch.datasets.database import Wave
from ecgtorch.training.data.wave_marks import P_ONSET, QRS_ONSET, T_OFFSET, P, T, marks_by_beat
from ecgtorch.training.scoring.waves import INTERVALS, MARKS, interval_scores, share_within, wave_errors


def reference():
    """Two beats at 500 Hz. The second has no P wave but a blocked one, and no end to its T wave."""
    p = [[400, 425, 450], [1000, 1025, 1050]]
    qrs = [[480, 500, 525], [1480, 1500, 1525]]
    t = [[-1, 630, 680], [-1, 1630, -1]]
    return marks_by_beat(Waves(*(Wave(*np.array(rows).T) for rows in (p, qrs, t))), 500)


def test_each_wave_goes_to_its_own_beat():
    np.testing.assert_equal(
        reference()[:, [P_ONSET, P, QRS_ONSET, T, T_OFFSET]],
        [[400, 425, 480, 630, 680], [np.nan, np.nan, 1480, 1630, np.nan]],
    )


def test_a_missed_beat_counts_against_the_share_found():
    beats = {name: reference()[:1, column] + 5 for name, column in MARKS.items()}
    beats |= {"sample": np.array([502])} | dict(zip(INTERVALS, [[150], [94], [420]], strict=True))
    errors = wave_errors(reference(), beats, 500)
    np.testing.assert_equal([errors[name] for name in INTERVALS], [[-10], [4, np.nan], [20]])
    assert (share_within([errors], "p_sample"), share_within([errors], "t_sample")) == (100, 50)


def test_a_record_without_an_answer_has_the_worst_error():
    records = [{"qt_ms": np.array(e, float)} for e in ([1, 1], [-9, 3, -6], [np.nan], [])]
    assert interval_scores(records, "qt_ms") == pytest.approx(
        {"record_ms": 6, "beat_ms": 6, "found": 500 / 6}
    )


def test_qtdb_has_one_set_of_marks_for_both_leads(data):
    qtdb = open_database("qtdb", data)
    first, second = (marks_by_beat(qtdb.waves("sel803", lead), 250) for lead in qtdb.read("sel803").leads)
    np.testing.assert_equal(first, second)
    assert len(first) == 30
    assert 350 < 4 * np.median(first[:, T_OFFSET] - first[:, QRS_ONSET]) < 500
