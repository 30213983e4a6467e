"""HRV beside NeuroKit2, sleepecg and antropy, each on the indices that it shares with ours."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import antropy
import neurokit2 as nk
import numpy as np
import sleepecg
import torch
from neurokit2.hrv.hrv_nonlinear import _hrv_nonlinear_poincare, _hrv_nonlinear_poincare_hra

from benchmarks.timing import Row, race
from ecgtorch import simulate
from ecgtorch.features import HRV, rr_windows

TITLE = "HRV"
IN_NEUROKIT = [
    *("mean_rr_ms", "rmssd_ms", "sdnn_ms", "pnn50_pct", "cv", "tri", "tinn_ms"),
    *("lf_ms2", "hf_ms2", "tp_ms2", "lf_hf", "apen", "sampen", "dfa_alpha1"),
    *("sd2_ms", "sd1_sd2", "s_ms2", "gi_pct", "pi_pct"),
]
IN_SLEEPECG = [
    *("mean_rr_ms", "rmssd_ms", "sdnn_ms", "pnn50_pct", "cv", "sd1_ms", "sd2_ms", "sd1_sd2", "s_ms2"),
    *("vlf_ms2", "lf_ms2", "hf_ms2", "tp_ms2", "lf_hf", "lf_nu", "hf_nu"),
]
WINDOW_S, PEER_WINDOWS = 300, 20


def neurokit(windows: list[np.ndarray]) -> None:
    """The narrowest calls that give the common indices.

    ``nk.hrv_nonlinear`` would add slow multiscale entropies that we do not compute, so its parts are called.
    """
    for rr in windows:
        intervals = {"RRI": rr, "RRI_Time": np.cumsum(rr) / 1000}
        nk.hrv_time(intervals)
        nk.hrv_frequency(intervals, interpolation_rate=4, normalize=False)  # its default 100 Hz is slower
        _hrv_nonlinear_poincare(rr, out={})
        _hrv_nonlinear_poincare_hra(rr, out={})
        tolerance = 0.2 * rr.std(ddof=1)
        nk.entropy_approximate(rr, dimension=2, tolerance=tolerance)
        nk.entropy_sample(rr, dimension=2, tolerance=tolerance)
        nk.fractal_dfa(rr, scale=list(range(4, 17)), overlap=False)


def by_sleepecg(beat_s: np.ndarray) -> None:
    """All windows at once. It always computes its 33 indices; the other 17 are mostly counts and quantiles."""
    record, groups = sleepecg.SleepRecord(heartbeat_times=beat_s), ["hrv-time", "hrv-frequency"]
    sleepecg.extract_features([record], 0, WINDOW_S, WINDOW_S, groups, max_nans=0.1)


def by_antropy(windows: list[np.ndarray]) -> None:
    for rr in windows:
        antropy.sample_entropy(rr, order=2)


def run(device: str, data: Path | None) -> Iterator[Row]:
    """One simulated day of sinus rhythm, in windows of five minutes."""
    fs = 128
    beat_s = simulate(24 * 3600 + 5, fs).r_sample / fs
    day, valid = (x[:-1] for x in rr_windows(torch.tensor(np.diff(beat_s) * 1000).float(), seconds=WINDOW_S))
    windows = [rr[mask].double().numpy() for rr, mask in zip(day, valid, strict=True)]
    for indices, features, peer in (
        (f"{len(IN_NEUROKIT)} indices of all kinds", IN_NEUROKIT, "NeuroKit2"),
        (f"{len(IN_SLEEPECG)} indices of time and frequency", IN_SLEEPECG, "sleepecg"),
        ("Sample entropy", ["sampen"], "antropy"),
    ):
        fewest = ("two windows", 2) if peer == "sleepecg" else ("one window", 1)  # it fails on one
        for name, count in (fewest, (f"a batch of {len(windows)}", len(windows))):
            ours = partial(HRV(features).to(device), day[:count].to(device), valid[:count].to(device))
            done = min(count, PEER_WINDOWS) if peer == "NeuroKit2" else count
            theirs = {
                "NeuroKit2": partial(neurokit, windows[:done]),
                "sleepecg": partial(by_sleepecg, beat_s[beat_s < count * WINDOW_S + 2]),
                "antropy": partial(by_antropy, windows[:done]),
            }[peer]
            yield race(f"{indices}, {name}", ours, {peer: theirs}, turns=5, peer_share=done / count)
