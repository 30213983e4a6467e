"""Rhythm and HRV from RR intervals alone."""

from collections.abc import Sequence

import numpy as np
import torch

from ecgtorch.analysis.events import with_events
from ecgtorch.analysis.findings import Columns, Findings, covered
from ecgtorch.analysis.variability import with_hrv
from ecgtorch.core.devices import on_host
from ecgtorch.detect.quality import LONGEST_PAUSE_S
from ecgtorch.errors import ECGError
from ecgtorch.io import Intervals
from ecgtorch.models import Model, load_model
from ecgtorch.models.analyzer import MIN_SECONDS
from ecgtorch.models.analyzer.events import EVENT_KINDS, PAUSE_S
from ecgtorch.models.analyzer.results import CLINICAL_INTERVALS, MARKS, OUTER_MARKS
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S, normal_to_normal, plausible

FS = 1000.0  # beats are placed on a clock of milliseconds


def _in_af_windows(windows: Columns, labels: Sequence[str], sample: np.ndarray) -> np.ndarray:
    """A model that labels only windows gives episodes that begin and end with those."""
    is_af = np.array(labels)[windows["probs"].argmax(1)] == "af"
    return covered(windows["start"][is_af], windows["stop"][is_af], sample)


@on_host()
def analyze_intervals(
    intervals: Intervals, model: Model | None = None, hrv_window_s: float = HRV_WINDOW_S
) -> tuple[Findings, list[str]]:
    """The findings, and warnings. Gaps are unusable, and beats have labels only if the source has."""
    if (seconds := intervals.rr_ms.sum() / 1000) < MIN_SECONDS - 1 / FS:
        raise ECGError(
            f"The intervals span {seconds:.2f} s, and the minimum is {MIN_SECONDS:g} s. Give more."
        )
    time_ms, rr_ms = intervals.beats()
    sample = time_ms.round().astype(np.int64)
    time, rr = torch.from_numpy(sample)[None], torch.from_numpy(rr_ms)[None]
    is_clean, predictions, names = plausible(rr), {}, tuple[str, ...]()
    if model is not None and model.target != "class":  # it predicts beside the shipped rhythm
        values, start, stop, mask, _ = model.label_intervals(time, rr)
        predictions = {
            "start": start[mask].numpy(),
            "stop": stop[mask].numpy(),
            "values": values[mask].numpy(),
        }
        names, model = tuple(model.labels), None
    model = model or load_model("rr_rhythm")
    probs, start, stop, mask, in_af = model.label_intervals(time, rr)
    if "noisy" in model.labels:  # here that means a window without intervals, which has no rhythm at all
        has_intervals = mask & (probs.argmax(-1) != model.labels.index("noisy"))
        mask = has_intervals if has_intervals.any() else mask

    beat_probs, is_normal = np.full((len(sample), len(Findings.beat_labels)), np.nan, np.float32), None
    if intervals.labels is not None and (intervals.labels != "Q").any():  # Q alone says that nothing is known
        beat_probs[:] = intervals.labels[:, None] == np.array(Findings.beat_labels)
        is_normal = torch.from_numpy(intervals.labels == "N")[None]
    normal, clean = normal_to_normal(rr, is_clean, is_normal)[0].numpy(), is_clean[0].numpy()
    seen = np.r_[time_ms[0] <= 1000 * LONGEST_PAUSE_S, clean[1:]]  # the time up to each beat
    edges = np.r_[0, sample][np.flatnonzero(np.diff(seen, prepend=True, append=True))]
    windows = {"start": start[mask].numpy(), "stop": stop[mask].numpy(), "probs": probs[mask].numpy()}
    paused = np.flatnonzero(clean & (rr_ms >= 1000 * PAUSE_S))
    pauses: Columns = {
        "start": sample[paused - 1],
        "stop": sample[paused],
        "ceiling": np.zeros(len(paused), np.float32),
    }
    beats = {
        "sample": sample,
        "probs": beat_probs,
        "rr_ms": rr_ms,
        "usable": seen | np.isnan(rr_ms),
        "nn": normal,
        "not_ecg": np.zeros(len(sample), np.float32),
        "af": _in_af_windows(windows, model.labels, sample) if in_af is None else in_af[0].numpy(),
        "clean": clean,
        "class": np.nan_to_num(beat_probs).argmax(1),
        **{name: np.full(len(sample), -1) for name in (*MARKS, *OUTER_MARKS)},
        **{name: np.full(len(sample), np.nan, np.float32) for name in CLINICAL_INTERVALS},
    }
    found = Findings(
        FS,
        int(sample[-1]) + 1,
        beats,
        windows,
        {"start": edges[::2], "stop": edges[1::2]},
        pauses | {"kind": np.full(len(paused), EVENT_KINDS.index("pause"))},
        rhythm_labels=tuple(model.labels),
        predictions=predictions,
        prediction_names=names,
    )
    total = len(intervals.rr_ms)
    left_out = f"HRV leaves out {total - normal.sum()} of {total} intervals as ectopic or implausible."
    return with_hrv(with_events([found]), hrv_window_s)[0], [left_out] if normal.sum() < total else []
