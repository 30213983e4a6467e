"""Strips that come one after another are replayed, which must change nothing."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import analyze, simulate
from ecgtorch.analysis import events, runner, variability
from ecgtorch.core import replay

TABLES = ("beats", "rhythm", "hrv", "events", "unusable")


def strips(seconds, fs):
    people = [{}, {"ventricular": 0.3}, {"rhythm": "af", "heart_rate_bpm": 150}, {"noise": 0.5}, {}, {}, {}]
    signals = [simulate(seconds, fs, **person, seed=n).signal.numpy() for n, person in enumerate(people)]
    signals[4][fs : 2 * fs] = np.nan
    signals[5][fs // 2 :: fs] += 8  # pacing spikes
    signals[6][2 * fs :] = 0
    return signals


def read_whole(signal, fs):
    out = analyze(signal, fs)
    return [out.summary, *(getattr(out, name) for name in TABLES)]


@pytest.mark.parametrize(("seconds", "fs"), [(10, 500), (30, 130)])
def test_a_replayed_strip_has_the_same_results(monkeypatch, seconds, fs):
    signals = strips(seconds, fs)
    with monkeypatch.context() as plain:
        plain.setattr(replay.Replay, "_replayed", lambda *_: None)
        expected = [read_whole(signal, fs) for signal in signals]
    monkeypatch.setattr(replay, "_COST", 0)
    found = [[read_whole(signal, fs) for _ in range(4)][-1] for signal in signals]
    for (summary, *tables), (plain_summary, *plain_tables) in zip(found, expected, strict=True):
        assert summary == plain_summary
        for table, plain_table in zip(tables, plain_tables, strict=True):
            pd.testing.assert_frame_equal(table, plain_table, check_exact=True)
    for one in (runner._replay_of(runner.Runner(fs).analyzer), events._replay, variability._replay):
        assert one._is_fit and any(one._plans.values())


def test_what_is_read_late_is_as_if_read_at_once():
    signal = simulate(20, 250, ventricular=0.2).signal.clone()
    summary, *tables = read_whole(signal, 250)
    out = analyze(signal, 250)
    copy = pickle.loads(pickle.dumps(out))
    signal.copy_(torch.zeros(1))
    out.beats.loc[:, ["sample", "rr_ms", "p_sample"]] = 1
    for late in (out, copy):
        assert late.summary == summary
        pd.testing.assert_frame_equal(late.hrv, tables[TABLES.index("hrv")])
