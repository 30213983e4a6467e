"""HRV of recordings whose beats are known: window by window, and for each as a whole."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import torch

from ecgtorch.analysis.findings import Columns, Findings, as_rows
from ecgtorch.core.checks import check_number
from ecgtorch.features import HRV
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S, hrv_by_window

_OF_ALL_INTERVALS = ("mean_rr_ms", "sdnn_ms", "rmssd_ms", "pnn50_pct", "sd1_ms", "sd2_ms")
_OF_WINDOWS = ("vlf_ms2", "lf_ms2", "hf_ms2", "dfa_alpha1", "dfa_alpha2", "sampen")
WHOLE_RECORDING = (
    *(
        "n_intervals",
        "mean_nn_ms",
        "sdnn_ms",
        "rmssd_ms",
        "pnn50_pct",
        "sdann_ms",
        "sdnn_index_ms",
        "sd1_ms",
        "sd2_ms",
    ),
    *("vlf_ms2", "lf_ms2", "hf_ms2", "lf_hf", "lf_nu", "hf_nu", "dfa_alpha1", "dfa_alpha2", "sampen"),
)
_SHORTEST_S, _LONGEST_S = 10, 3600  # the entropies take a time that is quadratic in a window's length
_features = cache(HRV)


def check_window(seconds: float) -> float:
    """Return the duration of an HRV window, or refuse it."""
    return check_number("hrv_window_s (--hrv-window)", seconds, _SHORTEST_S, _LONGEST_S)


@torch.inference_mode()
def with_hrv(findings: Sequence[Findings], window_s: float = HRV_WINDOW_S) -> list[Findings]:
    """Recordings at one rate, with their HRV filled in."""
    sample, rr_ms, counts = (
        as_rows([one.beats for one in findings], name) for name in ("sample", "rr_ms", "nn")
    )
    beats, lengths = torch.tensor([[len(one.beats["sample"]), one.n_samples] for one in findings]).split(1, 1)
    mask, hrv, fs = torch.arange(sample.shape[1]) < beats, _features("all", strict=True), findings[0].fs

    def by_window(seconds: float) -> list[Columns]:
        found = hrv_by_window(
            hrv, sample, mask, rr_ms.float(), counts, lengths, int(lengths.max()), fs, seconds
        )
        columns = {name.removeprefix("hrv_").replace("hrv", "values"): x.numpy() for name, x in found.items()}
        return [
            {name: x[row, stop > 0] for name, x in columns.items()}
            for row, stop in enumerate(columns["stop"])
        ]

    standard, overall = by_window(HRV_WINDOW_S), _features(_OF_ALL_INTERVALS)(rr_ms.double(), counts).tolist()
    chosen = standard if window_s == HRV_WINDOW_S else by_window(window_s)
    return [
        replace(one, hrv=table, hrv_names=hrv.names, whole_hrv=_whole(values, windows, hrv.names))
        for one, table, windows, values in zip(findings, chosen, standard, overall, strict=True)
    ]


def _whole(overall: Sequence[float], windows: Columns, names: Sequence[str]) -> dict[str, float]:
    """The figures of a recording, from those of all its intervals and those of its five-minute windows.

    A spectrum or an exponent means something only while the heart's state stays the same, so each is the
    windows' mean, weighted by the time of their normal intervals.
    """
    column = dict(zip(names, windows["values"].astype(np.float64).T, strict=True))
    seconds = np.nan_to_num(windows["intervals"] * column["mean_rr_ms"]) / 1000
    found = dict(zip(_OF_ALL_INTERVALS, overall, strict=True))
    for name in _OF_WINDOWS:
        known = np.isfinite(column[name])
        found[name] = column[name][known] @ seconds[known] / seconds[known].sum() if known.any() else math.nan
    filled, low, high = seconds >= HRV_WINDOW_S / 2, found["lf_ms2"], found["hf_ms2"]
    has_balance, has_several = np.isfinite(column["lf_hf"]).any(), filled.sum() > 1
    found |= {
        "n_intervals": windows["intervals"].sum(),
        "mean_nn_ms": found["mean_rr_ms"],
        "sdann_ms": column["mean_rr_ms"][filled].std(ddof=1) if has_several else math.nan,
        "sdnn_index_ms": column["sdnn_ms"][filled].mean() if has_several else math.nan,
        "lf_hf": low / high if has_balance else math.nan,
        "lf_nu": 100 * low / (low + high) if has_balance else math.nan,
        "hf_nu": 100 * high / (low + high) if has_balance else math.nan,
    }
    return {name: float(found[name]) for name in WHOLE_RECORDING}
