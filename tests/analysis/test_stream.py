import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import ecgtorch
from ecgtorch import ECGError, Stream


def streamed(signal, fs, sizes):
    """All beats, each with the samples that had been pushed when it came out."""
    stream, tables, at = Stream(fs), [], 0
    while at < len(signal):
        size = next(sizes)
        table, at = stream.push(signal[at : at + size]), min(at + size, len(signal))
        tables += [table.assign(pushed=at)] if len(table) else []
    return pd.concat([*tables, stream.flush().assign(pushed=at)], ignore_index=True)


def always(size):
    return iter(lambda: size, None)


def test_a_real_recording_gives_the_offline_beats(real_ecg):
    signal, fs = real_ecg
    offline, live = ecgtorch.analyze(signal, fs).beats, streamed(signal, fs, always(9000))
    assert live.dtypes.drop("pushed").equals(offline.dtypes)
    both = offline.merge(live, on="sample")
    assert len(both) >= 0.99 * max(len(offline), len(live))
    assert (both["label_x"] == both["label_y"]).mean() > 0.93
    for column in ("rr_ms", "p_sample", "t_sample", "qrs_ms"):
        assert (both[f"{column}_x"] - both[f"{column}_y"]).abs().median() < 0.1


def test_packet_sizes_make_no_difference_and_the_delay_is_kept(real_ecg):
    signal, fs = real_ecg[0][20_000:40_321].copy(), real_ecg[1]
    signal[7000:8500] = np.nan
    ragged = iter(np.random.default_rng(0).choice([0, 1, 7, 359, 360, 361, 2500], 1000))
    whole, mixed, single = (streamed(signal, fs, s) for s in (always(10**6), ragged, always(1)))
    for other in (mixed, single):
        pd.testing.assert_frame_equal(other.drop(columns="pushed"), whole.drop(columns="pushed"), atol=1e-3)
    assert len(whole) > 70 and (np.diff(whole["sample"]) > 0).all()
    assert (single["pushed"] - single["sample"]).max() / fs <= Stream(fs).delay_s <= 3
    assert not whole["sample"].between(7000, 8499).any()
    assert np.isnan(whole["rr_ms"][whole["sample"] >= 8500].iloc[0])


@pytest.mark.parametrize(
    ("fs", "bpm"), [(50, 60), (121, 200), (130, 25), (256, 90), (512.508, 150), (8000, 70)]
)
def test_every_beat_comes_once_at_any_rate(fs, bpm):
    made = ecgtorch.simulate(20, fs, bpm, noise=0.02)
    found = streamed(made.signal, fs, always(int(7.3 * fs)))["sample"].to_numpy()
    offline = ecgtorch.analyze(made.signal, fs).beats["sample"].to_numpy()
    assert len(found) == len(offline) >= len(made.r_sample) - 1
    assert np.abs(found - offline).max() <= max(1, 0.002 * fs)
    assert Stream(fs).delay_s <= 3


def test_memory_is_constant():
    def held(stream):
        return len(pickle.dumps({k: v for k, v in vars(stream).items() if k != "_analyzer"}))

    stream, signal = Stream(100), ecgtorch.simulate(101, 100).signal
    assert len(stream.push(signal)) > 100
    stream.push(signal)
    before = held(stream)
    stream.push(signal[:10_000].repeat(2))
    assert held(stream) < 1.05 * before and stream._window.base is None


def test_any_kind_of_numbers_is_taken():
    counts = (ecgtorch.simulate(8, 100).signal * 200 + 1024).round().numpy().astype(np.int16)
    gapped, is_lost = counts.astype(float), np.arange(800) // 100 == 3
    gapped[is_lost] = np.nan
    with_none = [None if lost else int(v) for v, lost in zip(counts, is_lost, strict=True)]

    def beats(signal):
        return streamed(signal, 100, always(800))["sample"].tolist()

    wanted = beats(counts.astype(float))
    for same in (
        counts,
        counts.astype(">u2"),
        counts.tolist(),
        torch.tensor(counts).double().requires_grad_(),
    ):
        assert beats(same) == wanted
    assert beats(with_none) == beats(np.ma.masked_array(counts, is_lost)) == beats(gapped) != wanted
    assert Stream(100).push(3).empty


@pytest.mark.parametrize(
    "packet", [None, "1.5", b"\x01\x02", [[1, 2], [3]], np.zeros((2, 50)), [1j], {"a": 1}]
)
def test_a_bad_packet_is_refused_and_the_stream_goes_on(packet):
    stream, signal = Stream(100), ecgtorch.simulate(4, 100).signal
    with pytest.raises(ECGError, match=r"packet|one lead"):
        stream.push(packet)
    assert stream.push(signal).equals(Stream(100).push(signal))


@pytest.mark.parametrize("fs", [None, 0, 20, "fast", [130]])
def test_a_bad_rate_is_refused(fs):
    with pytest.raises(ECGError, match="rate"):
        Stream(fs)


def test_short_flat_and_ended_streams():
    made = ecgtorch.simulate(2.5, 250)
    assert len(streamed(made.signal, 250, always(100))) == len(made.r_sample)
    assert streamed(np.zeros(2000), 250, always(999)).empty
    stream = Stream(250)
    first = stream.push([])
    first["mine"] = 1
    assert list(stream.flush()) == list(stream.flush()) == list(first)[:-1]
    with pytest.raises(ECGError, match="has ended"):
        stream.push([0.0])


def test_beats_in_af_are_not_premature_live_or_offline(data):
    signal = ecgtorch.read(data / "mitdb" / "202").signal[0, 1200 * 360 : 1380 * 360]
    live, offline = streamed(signal, 360, always(3600)), ecgtorch.analyze(signal, 360).beats
    assert len(live) == len(offline)
    assert "S" not in {*offline["label"], *live["label"]}


def test_clean_intervals_count_from_the_start_and_beside_a_long_gap():
    signal = ecgtorch.simulate(90, 130, seed=1).signal
    signal[3900:6890] = torch.nan
    for beats in (streamed(signal, 130, always(1300)), ecgtorch.analyze(signal, 130).beats):
        assert beats["nn"].equals(beats["rr_ms"].notna())
