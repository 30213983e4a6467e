"""HRV of recordings whose beats are known: window by window, and for each as a whole."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor

from ecgtorch.analysis.findings import Findings, as_arrays, as_rows, by_row, is_strip
from ecgtorch.core.checks import check_number
from ecgtorch.core.devices import on_host
from ecgtorch.core.replay import Replay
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


def _tables(
    sample: Tensor, rr_ms: Tensor, counts: Tensor, sizes: Tensor, longest: int, fs: float, window_s: float
) -> dict[str, Tensor]:
    """``sizes`` holds the beats and the samples of each row."""
    (beats, lengths), (hrv, whole) = sizes.split(1, 1), _modules()
    mask = torch.arange(sample.shape[1]) < beats

    def by_window(seconds: float) -> dict[str, Tensor]:
        return hrv_by_window(hrv, sample, mask, rr_ms.float(), counts, lengths, longest, fs, seconds)

    standard = by_window(HRV_WINDOW_S)
    overall = whole(rr_ms.double(), counts, standard["hrv"].double(), standard["hrv_intervals"])
    return (standard if window_s == HRV_WINDOW_S else by_window(window_s)) | {"overall": overall}


_replay = Replay(_tables)


@on_host()
def with_hrv(findings: Sequence[Findings], window_s: float = HRV_WINDOW_S) -> list[Findings]:
    """Recordings at one rate, with their HRV filled in."""
    beats = [as_rows([one.beats for one in findings], name) for name in ("sample", "rr_ms", "nn")]
    sizes = torch.tensor([[len(one.beats["sample"]), one.n_samples] for one in findings])
    lengths, fs, (hrv, whole) = [one.n_samples for one in findings], findings[0].fs, _modules()
    compute: Callable[..., Any] = _replay if window_s == HRV_WINDOW_S and is_strip(lengths, fs) else _tables
    found = as_arrays(compute(*beats, sizes, max(lengths), fs, window_s))
    overall = found.pop("overall").tolist()
    columns = {name.removeprefix("hrv_").replace("hrv", "values"): x for name, x in found.items()}
    return [
        one.filled(hrv=windows, hrv_names=hrv.names, whole_hrv=dict(zip(whole.names, own, strict=True)))
        for one, windows, own in zip(findings, by_row(columns, columns["stop"] > 0), overall, strict=True)
    ]
