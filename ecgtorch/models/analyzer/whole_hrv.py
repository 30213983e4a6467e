"""The HRV of a recording as a whole."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ecgtorch.features import HRV
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S

_OF_ALL_INTERVALS = ("mean_rr_ms", "sdnn_ms", "rmssd_ms", "pnn50_pct", "sd1_ms", "sd2_ms")
_OF_WINDOWS = ("vlf_ms2", "lf_ms2", "hf_ms2", "dfa_alpha1", "dfa_alpha2", "sampen")
WHOLE_RECORDING = (
    *("n_intervals", "mean_nn_ms", "sdnn_ms", "rmssd_ms", "pnn50_pct"),
    *("sdann_ms", "sdnn_index_ms", "sd1_ms", "sd2_ms"),
    *("vlf_ms2", "lf_ms2", "hf_ms2", "lf_hf", "lf_nu", "hf_nu", "dfa_alpha1", "dfa_alpha2", "sampen"),
)


def _mean(values: Tensor, weight: Tensor) -> Tensor:
    """Over the windows whose value is known; NaN if those weigh nothing."""
    weight = weight * ~values.isnan()
    return (torch.where(weight > 0, values, 0) * weight).sum(1) / weight.sum(1)


class WholeHRV(nn.Module):
    """The figures of a recording, from all its intervals and from its five-minute windows.

    A spectrum or an exponent means something only while the heart's state stays the same, so each is the
    windows' mean, weighted by the time of their normal intervals.

    Args:
        window_names: The features that the windows have.

    Attributes:
        names: The columns of the result: those of ``WHOLE_RECORDING`` that these windows allow.
    """

    def __init__(self, window_names: Sequence[str]) -> None:
        super().__init__()
        self.overall, self.window_names = HRV(_OF_ALL_INTERVALS), list(window_names)
        self.names = [name for name in WHOLE_RECORDING if name not in _OF_WINDOWS or name in window_names]

    def forward(self, rr_ms: Tensor, counts: Tensor, windows: Tensor, intervals: Tensor) -> Tensor:
        """``(rows, len(names))``, NaN where undefined.

        Args:
            rr_ms: The interval before each beat, ``(rows, slots)``.
            counts: Which of them are normal-to-normal.
            windows: The features of each window, ``(rows, windows, features)``.
            intervals: How many went into each; zero for a window that a row does not have.
        """

        def column(name: str) -> Tensor:
            return windows[..., self.window_names.index(name)]

        intervals, mean_rr = intervals.to(windows.dtype), column("mean_rr_ms")
        seconds = torch.where(mean_rr.isnan(), 0, intervals * mean_rr / 1000)
        found = dict(zip(_OF_ALL_INTERVALS, self.overall(rr_ms, counts).unbind(-1), strict=True))
        found |= {name: _mean(column(name), seconds) for name in _OF_WINDOWS if name in self.names}
        filled = (seconds >= HRV_WINDOW_S / 2).to(windows.dtype)
        number = torch.where(filled.sum(1) > 1, filled.sum(1), torch.nan)
        spread = _mean((mean_rr - _mean(mean_rr, filled).unsqueeze(1)).square(), filled)
        has_balance = (~column("lf_hf").isnan()).long().sum(1) > 0
        low, high = torch.where(has_balance, found["lf_ms2"], torch.nan), found["hf_ms2"]
        found |= {
            "n_intervals": intervals.sum(1),
            "mean_nn_ms": found["mean_rr_ms"],
            "sdann_ms": (spread * number / (number - 1)).sqrt(),
            "sdnn_index_ms": torch.where(number > 1, _mean(column("sdnn_ms"), filled), torch.nan),
            "lf_hf": low / high,
            "lf_nu": 100 * low / (low + high),
            "hf_nu": 100 * high / (low + high),
        }
        return torch.stack([found[name] for name in self.names], 1)
