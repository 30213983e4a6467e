"""Events from labelled beats, against a plain reading of their definitions."""

import re

import numpy as np
import pytest
import torch
import wfdb

import ecgtorch
from ecgtorch.io import Intervals
from ecgtorch.models import Analyzer
from ecgtorch.models.analyzer.events import find_events


def events_of(labels, rr_ms):
    return ecgtorch.analyze(Intervals(np.array(rr_ms, float), labels=np.array(list(labels)))).events


def by_definition(labels, time_s):
    def rate(first, last):
        return 60 * (last - first) / (time_s[last] - time_s[first])

    for run in re.finditer("VV+|SSS+", labels):
        first, last = run.start(), run.end() - 1
        if run[0] == "VV":
            yield "couplet", first, last
        elif rate(first, last) >= 100:
            yield "vt" if run[0][0] == "V" else "svt", first, last
        elif run[0][0] == "V":
            yield "ventricular_run", first, last
    lone = re.sub("(?<!V)V(?!V)", "v", labels)
    for kind, between in (("bigeminy", "[^vV]"), ("trigeminy", "[^vV]{2}")):
        for run in re.finditer(f"v({between}v){{2,}}", lone):
            yield kind, run.start(), run.end() - 1


@pytest.mark.parametrize("seed", range(6))
def test_runs_and_patterns_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    labels = "".join(
        rng.choice(["N", "NN", "NV", "NNV", "V", "VVV", "SSS", "S", "F", "NVNVN", "VNNVNN"], 250)
    )
    rr_ms = rng.integers(420, 790, len(labels) - 1)
    time_s = np.r_[0, rr_ms.cumsum()] / 1000
    events = events_of(labels, rr_ms)
    assert events["start_s"].is_monotonic_increasing
    found = events[~events["kind"].isin(["af", "tachycardia"])]
    wanted = list(by_definition(labels, time_s))
    assert len({kind for kind, _, _ in wanted}) >= 5
    assert set(zip(found["kind"], found["start_s"], found["end_s"], found["n_beats"], strict=True)) == {
        (kind, time_s[first], time_s[last], last - first + 1) for kind, first, last in wanted
    }
    rates = 60 * (found["n_beats"] - 1) / (found["end_s"] - found["start_s"])
    np.testing.assert_allclose(found["heart_rate_bpm"], rates, rtol=1e-5)


@pytest.mark.parametrize(
    ("rr_ms", "count", "kind"),
    [
        (1500, 22, "bradycardia"),
        (1500, 18, None),
        (1200, 40, None),
        (500, 64, "tachycardia"),
        (600, 80, None),
    ],
)
def test_a_rate_must_last_for_30_s(rr_ms, count, kind):
    intervals = [800] * 40 + [rr_ms] * count + [800] * 40
    events = events_of("N" * (len(intervals) + 1), intervals)
    assert list(events["kind"]) == [kind] * bool(kind)
    for event in events.itertuples():
        assert (event.start_s, event.end_s) == pytest.approx((32, 32 + count * rr_ms / 1000), abs=1.6)
        assert event.heart_rate_bpm == pytest.approx(60_000 / rr_ms, rel=0.03)


def test_intervals_alone_give_pauses_up_to_4_s_and_no_run_spans_a_gap():
    out = ecgtorch.analyze([800] * 20 + [1999, 2000, 3500] + [800] * 20 + [9000] + [800] * 20, units="rr_ms")
    pauses = out.events.query("kind == 'pause'")
    np.testing.assert_allclose(pauses["end_s"] - pauses["start_s"], [2, 3.5])
    assert (
        list(events_of("NNNNVVVVNNNN", [800] * 4 + [400, 7000, 400] + [800] * 4)["kind"]) == ["couplet"] * 2
    )


def test_af_in_intervals_begins_and_ends_between_the_windows():
    rng = np.random.default_rng(0)
    rr_ms = np.r_[np.full(130, 800.0), rng.uniform(400, 1000, 150), np.full(130, 800.0)] + rng.normal(
        0, 8, 410
    )
    out = ecgtorch.analyze(rr_ms, units="rr_ms")
    (episode,) = out.events.query("kind == 'af'").itertuples()
    assert (episode.start_s, episode.end_s) == pytest.approx(rr_ms.cumsum()[[130, 280]] / 1000, abs=14)
    assert {episode.start_s, episode.end_s} <= set(out.beats["time_s"])
    assert out.summary["af_burden"] == pytest.approx(
        (episode.end_s - episode.start_s) / (rr_ms.sum() / 1000), abs=1e-3
    )


def test_the_module_the_summary_and_the_files_have_the_same_events(real_ecg, tmp_path):
    signal, fs = real_ecg
    out, results = ecgtorch.analyze(signal, fs), Analyzer(fs)(torch.from_numpy(signal)[None])
    mask, events = results.event_mask[0], out.events
    assert [Analyzer.event_kinds[kind] for kind in results.event_kind[0, mask]] == list(events["kind"])
    np.testing.assert_allclose(results.event_stop[0, mask] / fs, events["end_s"], rtol=1e-6)
    assert {k: n for k, n in out.summary["events"].items() if n} == events["kind"].value_counts().to_dict()
    assert out.summary["events"]["couplet"] > 2

    out.save(tmp_path)
    assert (tmp_path / "events.csv").read_text().count("\n") == len(events) + 1
    again = ecgtorch.analyze(signal, fs, peaks=tmp_path / "array.ecgt")
    assert list(again.beats["sample"]) == list(out.beats["sample"])


def test_rhythm_marks_give_way_to_the_more_serious_event(tmp_path):
    labels = "NNNVNVNVNNNVVVVNNNNN"
    out = ecgtorch.analyze(Intervals(np.r_[[500.0] * 16, 2500, 500, 500], labels=np.array(list(labels))))
    out.save(tmp_path)
    marks = wfdb.rdann(str(tmp_path / "intervals"), "ecgt")
    rhythms = [
        (at, note) for at, s, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True) if s == "+"
    ]
    assert rhythms == [
        (0, "(N"),
        (1500, "(B"),
        (3501, "(N"),
        (5500, "(VT"),
        (7001, "(N"),
        (8001, "(ASYS"),
        (10_500, "(N"),
    ]
    assert [finding["kind"] for finding in out.summary["findings"]] == ["vt", "pause", "bigeminy"]
    assert repr(out).startswith("Found       Ventricular tachycardia: 4 beats at 120 bpm from 0:06\n")


def test_the_interval_before_the_first_beat_begins_no_event():
    found = {
        "beat_sample": 500_000 + 1500 * torch.arange(40)[None],
        "beat_clean": torch.ones(1, 40, dtype=bool),
    }
    found |= {"beat_class": torch.zeros(1, 40, dtype=int), "beat_af": torch.zeros(1, 40, dtype=bool)}
    events = find_events(
        found | {f"span_{key}": torch.zeros(1, 1, dtype=int) for key in ("kind", "start", "stop")}, 1000
    )
    assert events["event_rate_bpm"][events["event_mask"]].tolist() == [40]
    assert events["event_start"][0, 0] == 500_000
