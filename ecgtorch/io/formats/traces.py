"""Recordings whose channels each have their own scale, rate and place in time, as a cart's or a lab's do."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import time

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.leads import ecg_rate
from ecgtorch.io.source import Source
from ecgtorch.io.timeline import at_rate


@dataclass(frozen=True, eq=False)
class Trace:
    """An unbroken piece of a channel, which is ``values * gain + zero`` in ``unit`` from ``at_s`` on.

    Attributes:
        name: The channel's name; empty if it has none.
        padding: The stored value that stands for no sample.
    """

    name: str
    unit: str | None
    fs: float
    values: np.ndarray
    gain: float = 1.0
    zero: float = 0.0
    at_s: float = 0.0
    padding: int | None = None

    def __post_init__(self) -> None:
        if not (
            1e-6 < self.fs < 1e9 and 0 < abs(self.gain) < 1e15 and abs(self.zero) + abs(self.at_s) < 1e15
        ):
            raise ECGError(
                "The rate or the scale of a channel is impossible, so it is damaged. Export it again."
            )

    @property
    def end_s(self) -> float:
        return self.at_s + len(self.values) / self.fs

    def physical(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples ``start:stop`` in its unit."""
        stored = self.values[start:stop]
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float64) * self.gain + self.zero
        return values if self.padding is None else np.where(stored == self.padding, np.nan, values)


class TraceSource(Source):
    """Leads, each of one or more traces, on one time axis at the ECG's rate. Where a lead has none, it is NaN."""

    def __init__(
        self,
        name: str,
        leads: Sequence[Sequence[Trace]],
        warnings: Sequence[str] = (),
        start: time | None = None,
    ) -> None:
        leads = [filled for lead in leads if (filled := [trace for trace in lead if len(trace.values)])]
        limits.check_leads(len(leads))
        first_s = min(trace.at_s for lead in leads for trace in lead)
        self._traces = [[replace(trace, at_s=trace.at_s - first_s) for trace in lead] for lead in leads]
        names = [lead[0].name or f"ch{number}" for number, lead in enumerate(leads)]
        units = [lead[0].unit for lead in leads]
        self._rate = ecg_rate(names, units, [lead[0].fs for lead in leads])
        traces = [trace for lead in self._traces for trace in lead]
        seconds = max(trace.end_s for trace in traces)
        own_s = max(trace.end_s for trace in traces if trace.fs == self._rate)
        if seconds - own_s <= 2 / min(trace.fs for trace in traces):
            seconds = own_s  # another channel has one more sample
        recorded_s = sum(len(trace.values) for trace in traces) / self._rate
        limits.check_gaps(seconds - recorded_s, recorded_s)
        super().__init__(name, self._rate, names, units, round(seconds * self._rate), warnings)
        self.start = start

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        out = np.full(stop - start, np.nan)
        for trace in self._traces[lead]:
            shift = round(trace.at_s * self._rate)
            first, last = max(start, shift), min(stop, round(trace.end_s * self._rate))
            ratio = trace.fs / self._rate
            last = min(last, shift + math.ceil(len(trace.values) / ratio))
            if first < last:
                part = at_rate(trace.physical, len(trace.values), ratio, first - shift, last - shift)
                out[first - start : last - start] = part
        return out


def joined_by_name(groups: Iterable[Sequence[Trace]]) -> tuple[list[list[Trace]], list[str]]:
    """The leads of groups of simultaneous traces, and warnings. Of a lead's traces that overlap, the longest stays."""
    pieces: dict[tuple[str, str | None, int], list[Trace]] = {}
    for group in groups:
        limits.check_leads(len(group))
        for number, trace in enumerate(group):
            repeats = sum(other.name == trace.name for other in group[:number])
            pieces.setdefault((trace.name, trace.unit, repeats), []).append(trace)
    leads: list[list[Trace]] = []
    for traces in pieces.values():
        kept: list[Trace] = []
        leads.append(kept)
        for trace in sorted(traces, key=lambda trace: trace.at_s):
            if not kept or trace.at_s > kept[-1].end_s - 1.5 / trace.fs:
                kept.append(trace)
            elif trace.end_s - trace.at_s > kept[-1].end_s - kept[-1].at_s:
                kept[-1] = trace
    left = sum(map(len, pieces.values())) - sum(map(len, leads))
    return leads, [f"Waveforms that overlap another of the same lead are left out: {left}."] * (left > 0)
