"""The links between a signal, its beats and their features, so that they chain in ``nn.Sequential``."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_count, check_number
from ecgtorch.core.ragged import on_used
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect import Peaks, RPeakDetector
from ecgtorch.errors import ECGError


@shows_settings
class AtBeats(nn.Module):
    """Finds the R peaks, and runs a module that needs them, such as ``BeatWindows`` or ``MedianBeat``.

    Args:
        features: A module that is called with ``(x, peaks, lengths)`` and has the sampling rate as its ``fs``.
        each: A network for one beat, from ``(beats, F)`` to ``(beats, n)``. The result is then
            ``(..., n)``: its mean over the beats whose features hold no NaN, or zero if there is no such beat.
        lead: For ``(batch, leads, time)``, the lead whose peaks serve all. By default each has its own.

    >>> from ecgtorch.features import BeatWindows
    >>> network = nn.Sequential(AtBeats(BeatWindows(250, 0.2, 0.4), each=nn.Linear(150, 8)), nn.Linear(8, 2))
    >>> network(torch.randn(4, 2500)).shape
    torch.Size([4, 2])
    """

    def __init__(self, features: nn.Module, each: nn.Module | None = None, lead: int | None = None) -> None:
        super().__init__()
        if not isinstance(fs := getattr(features, "fs", None), int | float):
            raise ECGError(
                f"AtBeats needs a module of beat features with a rate, not {type(features).__name__}."
            )
        self.detector, self.features, self.each = RPeakDetector(fs), features, each
        self.lead = None if lead is None else check_count("lead", lead, 0)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """What ``features`` gives for ``x`` ``(..., time)``, each row ending at its entry of ``lengths``."""
        x = as_float(x)
        if self.lead is not None and (x.dim() < 2 or self.lead >= x.shape[-2]):
            raise ECGError(
                f"A signal of shape {tuple(x.shape)} has no lead {self.lead}. Give (batch, leads, time)."
            )
        found = self.detector(x if self.lead is None else x[..., self.lead : self.lead + 1, :], lengths)
        values: Tensor = self.features(x, found, lengths)
        if self.each is None:
            return values
        complete = values.isnan().long().sum(-1) == 0
        codes = on_used(self._of_beats, torch.where(complete.unsqueeze(-1), values, 0), complete)
        return codes.sum(-2) / complete.long().sum(-1, keepdim=True).clamp(min=1)

    def _of_beats(self, values: Tensor) -> Tensor:
        assert self.each is not None
        codes: Tensor = self.each(values.reshape(-1, values.shape[-1])).flatten(1)
        return codes.reshape(*values.shape[:-1], codes.shape[1])


@shows_settings
class RRIntervals(nn.Module):
    """The times from beat to beat in ms, as ``HRV`` takes them: ``(..., slots)``, with NaN in unused slots.

    Given a signal, it finds the beats itself, finer than a sample and with a gradient, and an interval across a
    gap is NaN. Given the ``Peaks`` of a detector, it takes their differences. Ectopic beats are not left out.

    Args:
        fs: Sampling rate in Hz.

    >>> ecg = ecgtorch.simulate(30, 250, heart_rate_bpm=60).signal
    >>> mean_rr_ms = nn.Sequential(RRIntervals(250), ecgtorch.features.HRV(["mean_rr_ms"]))(ecg)
    >>> mean_rr_ms.round(decimals=-2)
    tensor([1000.])
    """

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.detector = RPeakDetector(fs)
        self.fs = self.detector.fs

    def forward(self, x: Tensor | Peaks, lengths: Tensor | None = None) -> Tensor:
        """``x`` is a signal ``(..., time)``, each row ending at its entry of ``lengths``, or its peaks."""
        if isinstance(x, tuple):
            index, valid = x
            rr_ms, valid = (index[..., 1:] - index[..., :-1]) * (1000 / self.fs), valid[..., 1:]
        else:
            seconds, valid = self.detector.times(x, lengths)
            sample = torch.minimum(
                (seconds * self.fs).long(), torch.zeros_like(valid, dtype=torch.long) + x.shape[-1] - 1
            )
            missing = (~(x.abs() < math.inf)).long().cumsum(-1).gather(-1, sample.clamp(min=0))
            rr_ms = (seconds[..., 1:] - seconds[..., :-1]) * 1000
            valid = valid[..., 1:] & (missing[..., 1:] == missing[..., :-1])
        return torch.where(valid, rr_ms, math.nan)


@shows_settings
class FillMissing(nn.Module):
    """Puts ``value`` in place of each NaN or infinite feature, so that the layers after it receive none.

    >>> FillMissing(0)(torch.tensor([[812, torch.nan, 3]]))  # (..., features)
    tensor([[812.,   0.,   3.]])
    """

    def __init__(self, value: float = 0.0) -> None:
        super().__init__()
        self.value = check_number("value", value)

    def forward(self, x: Tensor) -> Tensor:
        """``(..., features)`` to the same shape."""
        return torch.where(x.abs() < math.inf, x, self.value)
