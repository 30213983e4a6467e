"""Analyses whose labels are the simulator's truth, so that no test depends on what a model says."""

import numpy as np
import pytest

import ecgtorch
from ecgtorch.analysis import Analysis
from ecgtorch.analysis.events import with_events
from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.summary import summarize
from ecgtorch.analysis.variability import with_hrv
from ecgtorch.io import Source
from ecgtorch.models.analyzer.events import EVENT_KINDS
from ecgtorch.models.analyzer.results import CLINICAL_INTERVALS, OUTER_MARKS


class Looped(Source):
    """A signal that repeats, with gaps. It counts the samples that are read from it."""

    def __init__(self, signal, fs, n_samples, gaps):
        super().__init__("looped", fs, ["II"], ["mV"], n_samples)
        self.signal, self.gaps, self.samples_read = signal, gaps, 0

    def _stored(self, lead, start, stop):
        self.samples_read += stop - start
        index = np.arange(start, stop)
        in_gap = np.searchsorted(self.gaps.ravel(), index, "right") % 2 == 1
        return np.where(in_gap, np.float32("nan"), self.signal[index % len(self.signal)])


def make_analysis(
    seconds=30,
    fs=250,
    *,
    gain=1.0,
    units="mV",
    name="record",
    lead="II",
    gaps_s=(),
    rhythms=(0,),
    beat_labels=("N", "S", "V", "F", "Q"),
    rhythm_labels=("normal", "af", "other", "noisy"),
    beatless=(),
    start=None,
    **simulated,
):
    """``rhythms`` are the columns of the 30 s windows' labels, and repeat. ``beatless`` has kind, start and end."""
    sim = ecgtorch.simulate(
        min(seconds, 600), fs, **{"ventricular": 0.1, "supraventricular": 0.05} | simulated
    )
    size, period = round(seconds * fs), len(sim.signal)
    gaps = (np.reshape(gaps_s, (-1, 2)) * fs).astype(np.int64)
    shifts = np.arange(0, size, period)[:, None]
    sample = (sim.r_sample + shifts).ravel()
    keep = (sample < size) & (np.searchsorted(gaps.ravel(), sample, "right") % 2 == 0)
    spans = [(EVENT_KINDS.index(name), round(a * fs), round(b * fs), 0) for name, a, b in beatless]
    spans = np.array(spans, int).reshape(-1, 4)
    keep &= np.searchsorted(spans[:, 1:3].ravel(), sample, "right") % 2 == 0
    sample, kind = sample[keep], np.tile(["NSV".index(label) for label in sim.labels], len(shifts))[keep]
    rr_ms = np.diff(sample, prepend=np.nan) * 1000 / fs
    rr_ms[1:][np.diff(np.searchsorted(np.sort(np.r_[gaps[:, 0], spans[:, 1]]), sample)) > 0] = np.nan

    def probs(columns, labels):
        return (0.9 * np.eye(len(labels))[columns] + 0.1 / len(labels)).astype(np.float32)

    def grid(window_s):
        start = np.arange(0, size, round(window_s * fs))
        return {"start": start, "stop": np.r_[start[1:], size]}

    beats = {"sample": sample, "probs": probs(kind, beat_labels), "rr_ms": rr_ms, "usable": sample >= 0}
    for wave, at in (("p_sample", sim.p_sample), ("t_sample", sim.t_sample)):
        beats[wave] = np.where(at < 0, -1, at + shifts).ravel()[keep]
    beats |= {"qrs_onset_sample": sample - round(0.04 * fs), "qrs_offset_sample": sample + round(0.05 * fs)}
    beats["nn"] = np.isfinite(rr_ms) & (kind == 0) & (np.roll(kind, 1) == 0)
    beats["not_ecg"] = np.zeros(len(sample))
    beats |= {name: np.full(len(sample), -1) for name in OUTER_MARKS}
    beats |= {name: np.full(len(sample), np.nan, np.float32) for name in CLINICAL_INTERVALS}
    windows = grid(30)
    windows["probs"] = probs(np.resize(rhythms, len(windows["start"])), rhythm_labels)
    in_af = np.array(rhythm_labels)[windows["probs"].argmax(1)][sample // round(30 * fs)] == "af"
    beats |= {"clean": np.isfinite(rr_ms), "class": kind, "af": in_af}
    beatless = dict(zip(("kind", "start", "stop", "ceiling"), spans.T, strict=True))
    unusable = {"start": gaps[:, 0], "stop": gaps[:, 1]}
    found = Findings(float(fs), size, beats, windows, unusable, beatless, beat_labels, rhythm_labels)
    (found,) = with_hrv(with_events([found]))
    source = Looped(sim.signal.numpy() * np.float32(gain), fs, size, gaps)
    return Analysis(found, summarize(found, name, lead, units, [], start), source)


@pytest.fixture(scope="session")
def make():
    return make_analysis
