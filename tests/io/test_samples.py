"""Thirty seconds of one record in the layouts of many devices, kept beside the public databases."""

import json
import sys

import numpy as np
import pytest
from scipy.signal import find_peaks

from ecgtorch import ECGError, analyze
from ecgtorch.cli import main
from ecgtorch.io import is_recording, open_source, read


def beside(data, name):
    folder = data.parent / name
    if not (folder / "expected.json").exists():
        pytest.skip(f"needs the sample exports in a folder '{name}' beside the databases")
    return folder, json.loads((folder / "expected.json").read_text())


@pytest.fixture(scope="module")
def samples(data):
    return beside(data, "formats")


def test_rate_amplitude_gaps_and_beats(samples):
    folder, expected = samples
    for name, truth in expected["files"].items():
        if truth.get("give_fs"):
            with pytest.raises(ECGError, match="--fs"):
                read(folder / name)
        recording = read(folder / name, fs=truth["fs"] if truth.get("give_fs") else None)
        x, fs = recording.signal[recording.pick_lead()].numpy(), recording.fs
        assert fs == pytest.approx(truth["fs"], rel=1e-3), name
        assert recording.units == ("mV" if truth["std_mv"] else "adu"), name
        if truth["std_mv"]:
            assert np.nanstd(x) == pytest.approx(truth["std_mv"], rel=0.03), name
        start, end = truth.get("gap_s", (0, 0))
        missing = np.flatnonzero(np.isnan(x)) / fs
        assert len(missing) / fs == pytest.approx(end - start, abs=0.02), name
        assert ((missing > start - 0.02) & (missing < end + 0.02)).all(), name
        centred = np.nan_to_num(x - np.nanmedian(x))
        peaks = find_peaks(centred, height=centred.max() / 2, distance=0.3 * fs)[0] / fs
        beats = [t for t in expected["beat_times_s"] if not start <= t <= end]
        np.testing.assert_allclose(peaks, beats, atol=0.03, err_msg=name)


def test_a_scan_finds_each_once(samples):
    folder, expected = samples
    names = {path.name for path in folder.iterdir()}
    assert {name for name in names if is_recording(name, names)} == set(expected["files"])


@pytest.fixture(scope="module")
def more_samples(data):
    return beside(data, "more-formats")


@pytest.fixture
def summary_of(monkeypatch, capsys):
    """The summary of a file, which the command and the function must agree on."""

    def run(path, lead=None):
        monkeypatch.setattr(
            sys, "argv", ["ecgtorch", "analyze", str(path), "--json", *["--lead", lead] * bool(lead)]
        )
        with pytest.raises(SystemExit) as stop:
            main()
        assert stop.value.code == 0, path.name
        summary = analyze(path).summary
        assert json.loads(capsys.readouterr().out) == summary, path.name
        return summary

    return run


def test_files_of_labs_and_hospitals(more_samples, summary_of):
    folder, expected = more_samples
    for name, truth in expected["signals"].items():
        summary, recording = summary_of(folder / name, truth.get("lead")), read(folder / name)
        assert summary["fs"] == truth["fs"], name
        assert summary["n_beats"] == truth.get("n_beats", summary["n_beats"]), name
        assert len(recording.leads) == truth.get("leads", len(recording.leads)), name
        assert recording.units == ("mV" if truth["std_mv"] else "adu"), name
        if truth["std_mv"]:
            assert recording.read(recording.pick_lead()).std() == pytest.approx(truth["std_mv"], abs=1e-4), (
                name
            )
    carts = [read(folder / name).signal for name, truth in expected["signals"].items() if "leads" in truth]
    np.testing.assert_allclose(carts[1], carts[2], atol=0.003)
    stored = [0, 1, 6, 7, 8, 9, 10, 11]  # LUDB scaled each lead by itself, so its limb leads do not add up
    np.testing.assert_allclose(carts[0][stored], carts[2][stored], atol=0.004)


def test_files_of_straps_and_watches(more_samples, summary_of):
    folder, expected = more_samples
    for name, truth in expected["intervals"].items():
        summary, rr_ms = summary_of(folder / name), open_source(folder / name).rr_ms
        assert (len(rr_ms), round(rr_ms.mean(), 1)) == (truth["n_intervals"], truth["mean_rr_ms"]), name
        assert summary["duration_s"] == pytest.approx(truth["duration_s"], abs=1), name
        assert summary["usable_fraction"] == pytest.approx(truth.get("usable_fraction", 1), abs=0.01), name
