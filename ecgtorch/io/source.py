"""What every reader returns: a signal that is read on demand, or a list of intervals."""

import copy
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import time

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.files import without_secrets
from ecgtorch.io.leads import Rank, ranks, spikiness
from ecgtorch.io.units import TO_MV, finite, swing

_PROBE_S = 8
_LEAST_MV, _MOST_MV = 0.05, 20  # the swing that an ECG could have
_CLEARLY_ECG = 8.0  # spikiness above which one lead is as good as another
_HUGE_OFFSET = 2_000  # times the swing; float32 then still resolves 1/4,000 of it
NO_RATE = "It holds no sampling rate. Give it in Hz with --fs (fs= in Python), or --units rr_ms for RR data."


@dataclass(frozen=True, eq=False)
class Intervals:
    """A list of RR intervals without a signal.

    Attributes:
        rr_ms: Positive, finite intervals in ms, float64.
        name: The file's name without its extension.
        warnings: What was assumed or left out.
        gap_ms: The time without beats before each interval, which is 0 unless beats were lost there; for the
            first, the time of the first beat. None if the source tells no times.
        labels: The AAMI class of each of :meth:`beats`, if the source has them.
        start: The time of day at time 0, if the source says.
    """

    rr_ms: np.ndarray
    name: str = "intervals"
    warnings: tuple[str, ...] = ()
    gap_ms: np.ndarray | None = None
    labels: np.ndarray | None = None
    start: time | None = None

    def beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The time of each beat and the interval before it, in ms. That is NaN for the first and after a gap."""
        gap_ms = np.zeros(len(self.rr_ms)) if self.gap_ms is None else self.gap_ms
        starts = np.union1d([0], np.flatnonzero(gap_ms))
        return np.cumsum(np.insert(self.rr_ms, starts, gap_ms[starts])), np.insert(self.rr_ms, starts, np.nan)


class Source:
    """A recording whose samples are read on demand. Made by :func:`open_source`.

    Attributes:
        fs: Sampling rate in Hz, the same for all leads.
        leads: Channel names.
        n_samples: Length of each lead, gaps included.
        name: The record's name, or the file's without its extension.
        warnings: What was assumed, repaired or left out.
        start: The time of day of the first sample, if the file says.
    """

    start: time | None = None
    _headings: tuple[str, ...] = ()  # of leads that go by other names, since these may be people's

    def __init__(
        self,
        name: str,
        fs: float | None,
        leads: Sequence[str],
        stored_units: Sequence[str | None],
        n_samples: int,
        warnings: Sequence[str] = (),
    ) -> None:
        limits.check_leads(len(leads))
        if n_samples < 1:
            raise ECGError(limits.EMPTY)
        self.name = name
        self.fs = math.nan if fs is None else float(fs)
        self.leads = tuple(leads)
        self.n_samples = n_samples
        self.warnings = tuple(warnings)
        self._stored_units = tuple(stored_units)
        self._offsets: dict[int, float] = {}
        self._best: int | None = None
        self._units: str | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self.n_samples} samples, {self.fs:g} Hz, {self.leads})"

    @property
    def units(self) -> str:
        """``"mV"``, or ``"adu"`` if the lead that :meth:`pick_lead` prefers is uncalibrated."""
        if self._units is None:
            calibrated = TO_MV.keys() >= set(self._stored_units)
            if not calibrated:
                lead = self._best_lead()
                unit = self._stored_units[lead]
                calibrated = unit in TO_MV or (unit is None and self._fits_mv(lead))
            self._units = "mV" if calibrated else "adu"
        return self._units

    def _rename_leads(self, names: Sequence[str]) -> None:
        """Show the leads under other names. A caller can still ask for them by their present ones."""
        if self.leads != tuple(names):
            self._headings, self.leads = self._headings or self.leads, tuple(names)

    def pick_lead(self, lead: str | int | None = None) -> int:
        """The number of a lead given by name (in any case) or 0-based number, or else of the best ECG lead.

        The best is II or MLII unless that is flat, then another lead with an ECG's name, then any channel
        that is not named as something else. Among equals it is the first that looks like an ECG.
        """
        choices = ", ".join(self.leads)
        if lead is None:
            if min(ranks(self.leads, self._stored_units)) == Rank.OTHER:
                raise ECGError(
                    f"No channel of {self.name} is named like an ECG. "
                    f"Choose one with --lead (lead= in Python): {choices}."
                )
            return self._best_lead()
        text = str(lead).strip()
        if isinstance(lead, str):
            if lead in self.leads:
                return self.leads.index(lead)
            names = [name.casefold() for name in self.leads]
            for name in (text.casefold(), f"lead {text.casefold()}"):
                if name in names:
                    return names.index(name)
            short = [re.split(r" ?[(,]| - ", name)[0] for name in names]  # ECG (.05 - 150 Hz)
            if short.count(text.casefold()) == 1 and not text.isdecimal():
                return short.index(text.casefold())
            if text.casefold() in (headings := [heading.casefold() for heading in self._headings]):
                return headings.index(text.casefold())
        if text.isdecimal() and int(text) < len(self.leads):
            return int(text)
        raise ECGError(f"{self.name} has no lead {lead!r}. Choose a name, or a number from 0, of: {choices}.")

    def read(self, lead: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples ``start:stop`` of one lead as float32 in mV, with NaN in gaps and in place of infinities.

        The result may share memory with an array that the caller gave, so do not write to it. An offset so
        large that float32 would lose the signal is removed, the same for every chunk.
        """
        if not (type(lead) is int and 0 <= lead < len(self.leads)):
            lead = self.pick_lead(lead)
        start, stop, _ = slice(start, stop).indices(self.n_samples)
        if stop <= start:
            return np.empty(0, np.float32)
        x = self._fetch(lead, start, stop)
        scale = TO_MV.get(self._stored_units[lead] or "", 1.0)
        if x.dtype.kind in "iu" and x.itemsize <= 2:  # neither infinite nor too large for float32
            return (x * scale if scale != 1 else x).astype(np.float32)
        if x.dtype != np.float32 or scale != 1:
            offset = self._offset(lead) if x.itemsize > 2 and x.dtype != np.float32 else 0.0
            with np.errstate(over="ignore", invalid="ignore"):
                if offset or scale != 1:
                    x = np.subtract(x, offset, dtype=np.float64)
                    x *= scale
                x = x.astype(np.float32)
        infinite = np.isinf(x)
        if infinite.any():
            return np.where(infinite, np.float32("nan"), x)
        return x if x.flags.writeable and x.flags.c_contiguous and x.flags.aligned else x.copy()

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        """Samples of a valid, non-empty range, in the lead's stored unit and any real dtype."""
        raise NotImplementedError

    def _fetch(self, lead: int, start: int, stop: int) -> np.ndarray:
        try:
            return self._stored(lead, start, stop)
        except OSError as error:
            cause = without_secrets(str(error.strerror or error))
            raise ECGError(
                f"Cannot read {self.name}: {cause}. Check that its files are still there."
            ) from error

    def _probes(self, lead: int) -> Iterator[np.ndarray]:
        """A few short stretches from all over a lead, the middle first."""
        length = round(_PROBE_S * (self.fs if limits.rate_fits(self.fs) else 500))
        spare = self.n_samples - length
        if spare <= length:
            yield self._fetch(lead, 0, self.n_samples)
            return
        for place in (0.5, 0.25, 0.75, 0.0, 1.0):
            yield self._fetch(lead, int(place * spare), int(place * spare) + length)

    def _swing(self, lead: int, step: int = 1) -> float:
        sizes = sorted(size for probe in self._probes(lead) if (size := swing(probe[::step])) > 0)
        return sizes[len(sizes) // 2] if sizes else 0.0

    def _fits_mv(self, lead: int) -> bool:
        fractional = any((np.abs(x - np.rint(x)) > 0).any() for x in map(finite, self._probes(lead)))
        return fractional and _LEAST_MV <= self._swing(lead) <= _MOST_MV

    def _offset(self, lead: int) -> float:
        if lead not in self._offsets:
            self._offsets[lead] = 0.0
            for probe in self._probes(lead):
                if (size := swing(probe)) > 0:
                    may_be_huge = (
                        np.abs(values := finite(probe), dtype=np.float64).max() > _HUGE_OFFSET * size
                    )
                    level = float(np.median(values)) if may_be_huge else 0.0
                    self._offsets[lead] = level if abs(level) > _HUGE_OFFSET * size else 0.0
                    break
        return self._offsets[lead]

    def _best_lead(self) -> int:
        if self._best is None:
            self._best = self._search_leads() if len(self.leads) > 1 else 0
        return self._best

    def _search_leads(self) -> int:
        judged = ranks(self.leads, self._stored_units)
        for level in (Rank.LEAD_II, Rank.ECG, Rank.UNKNOWN):
            group = [lead for lead, rank in enumerate(judged) if rank == level]
            if level == Rank.UNKNOWN and min(judged) < level:
                break
            if level == Rank.LEAD_II or len(group) == 1:
                for lead in group:
                    if any(np.fmax.reduce(x) > np.fmin.reduce(x) for x in self._probes(lead)):
                        return lead
                continue
            scores = []
            for lead in group:
                scores.append(float(np.mean([spikiness(x, self.fs) for x in self._probes(lead)])))
                if scores[-1] >= _CLEARLY_ECG:
                    break
            if any(scores):
                enough = 0.75 * min(max(scores), _CLEARLY_ECG)
                return next(lead for lead, score in zip(group, scores, strict=False) if score >= enough)
        return judged.index(min(judged))

    def _settled(self, fs: float | None, units: str | None) -> "Source":
        """This source with the caller's rate and units in place of its own, held against the limits."""
        source = self if fs is None and units is None else self._copy()
        if fs is not None:
            if abs(self.fs / fs - 1) > 0.01:
                source.warnings += (f"The given rate of {fs:g} Hz is used, but the data say {self.fs:g} Hz.",)
            source.fs = fs
        if units is not None:
            stated = sorted({unit for unit in self._stored_units if unit in TO_MV})
            if stated and units not in stated:
                source.warnings += (f"The given unit {units} is used, but the data say {stated[0]}.",)
            kinds = ranks(self.leads, self._stored_units)
            source._stored_units = tuple(
                unit if unit == "other" and kind == Rank.OTHER else units
                for unit, kind in zip(self._stored_units, kinds, strict=True)
            )
            source._units = None
        if math.isnan(source.fs):
            raise ECGError(NO_RATE)
        if not limits.rate_fits(source.fs):
            raise ECGError(
                f"Its rate of {source.fs:g} Hz is outside 50 to 20,000 Hz. "
                "If that rate is wrong, give the true one with --fs (fs= in Python)."
            )
        limits.check_duration(source.n_samples / source.fs)
        return source

    def _unit_warnings(self) -> tuple[str, ...]:
        """What a user should know about a file's unit: that it has none, or one that cannot be right."""
        lead = self._best_lead()
        unit = self._stored_units[lead]
        if unit is None:
            taken = "the values fit mV and are taken as such" if self.units == "mV" else "it is uncalibrated"
            return (f"The file states no unit, so {taken}. Set one with --units (units= in Python).",)
        if (
            unit not in TO_MV or _LEAST_MV <= self._swing(lead, 7) * TO_MV[unit] <= _MOST_MV
        ):  # a glance will do
            return ()
        if (size := self._swing(lead) * TO_MV[unit]) and not 0.01 < size < 100:
            return (f"Read as {unit}, the signal spans {size:.3g} mV, unlike an ECG. Check --units.",)
        return ()

    def _copy(self) -> "Source":
        return copy.copy(self)
