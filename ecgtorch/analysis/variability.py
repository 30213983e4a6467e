"""HRV of recordings whose beats are known: window by window, and for each as a whole."""

from collections.abc import Sequence
from functools import cache

import torch
from torch import Tensor

from ecgtorch.analysis.findings import Findings, as_rows, by_row
from ecgtorch.core.checks import check_number
from ecgtorch.features import HRV
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S, hrv_by_window
from ecgtorch.models.analyzer.whole_hrv import WholeHRV

_SHORTEST_S, _LONGEST_S = 10, 3600  # the entropies take a time that is quadratic in a window's length


@cache
def _modules() -> tuple[HRV, WholeHRV]:
    hrv = HRV("all", strict=True)
    return hrv, WholeHRV(hrv.names)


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
    mask, (hrv, whole), fs = torch.arange(sample.shape[1]) < beats, _modules(), findings[0].fs

    def by_window(seconds: float) -> dict[str, Tensor]:
        return hrv_by_window(
            hrv, sample, mask, rr_ms.float(), counts, lengths, int(lengths.max()), fs, seconds
        )

    standard = by_window(HRV_WINDOW_S)
    overall = whole(rr_ms.double(), counts, standard["hrv"].double(), standard["hrv_intervals"]).tolist()
    chosen = standard if window_s == HRV_WINDOW_S else by_window(window_s)
    columns = {name.removeprefix("hrv_").replace("hrv", "values"): x.numpy() for name, x in chosen.items()}
    return [
        one.filled(hrv=windows, hrv_names=hrv.names, whole_hrv=dict(zip(whole.names, own, strict=True)))
        for one, windows, own in zip(findings, by_row(columns, columns["stop"] > 0), overall, strict=True)
    ]
