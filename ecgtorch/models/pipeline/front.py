"""The half of a pipeline that turns a signal into features."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import check_rate
from ecgtorch.core.ragged import length_mask, take
from ecgtorch.core.sizes import block_count, largest, leading
from ecgtorch.detect import Peaks
from ecgtorch.errors import ECGError
from ecgtorch.features.median_beat import MedianBeat, median_of_beats
from ecgtorch.models.pipeline import parts
from ecgtorch.models.pipeline.align import Align, Aligned, across_gaps
from ecgtorch.spelling import check_choice, lead_key

_SUITED = {"beat": parts.BEAT_FEATURES, "segment": parts.FEATURES, "rr": parts.RR_FEATURES}
_COVARIATES = ("age", "sex")
_MAX_RATE, _MAX_PARTS, _MAX_LEADS, _MAX_WINDOW_S, _MAX_INTERVALS = 1000, 16, 16, 3600, 10_000
_MAX_SAMPLES = 1 << 20  # in the waveform of one window, over all leads


class Spans(NamedTuple):
    """What gets a row of features, ``(batch, slots or windows)``: samples ``start:stop``, and their beats.

    ``member`` holds the slots of each window's beats, ``(batch, windows, beats)``, valid where ``is_member``.
    """

    start: Tensor
    stop: Tensor
    mask: Tensor
    member: Tensor
    is_member: Tensor


def _multiples(step: int, end: Any, like: Tensor) -> Tensor:
    """Those of ``step`` below ``end``, for each row of ``like`` ``(batch, 1)``."""
    return (torch.arange(block_count(end, step), device=like.device) * step).expand(like.shape[0], -1)


class FrontEnd(nn.Module):
    """Filters and feature extractors, for each beat or for each of a row of windows without overlap.

    A window counts if it is whole, or the only one, and if at least half of it holds signal (for ``rr``:
    intervals). Its beat features are the means over its beats, and ``median_beat`` is their median.
    With that feature, a window without a beat does not count.

    Args:
        unit: ``beat``, ``segment``, or ``rr`` for windows that are described by their intervals alone.
        fs: The rate inside, in Hz. Peaks are rounded to it.
        features: Entries of ``parts.FEATURES``.
        filters: Entries of ``parts.FILTERS``, applied in order before every feature.
        window_s: Duration of a window.
        window_intervals: For ``rr``, its number of intervals instead.
        leads: How many leads go in, or their names in order. Each gets every feature of the waveform.
        covariates: ``age`` in years and ``sex`` (female 0, male 1), which follow the other features.
        pooling: ``median`` gives a segment the median of each beat feature, in place of the mean.

    Attributes:
        names: The features, in order.
        spec: The arguments, ready for JSON.
        beat_lead: The lead in which beats are found: II if it is named, and else the first.
        samples: If the first feature is a waveform, its length in each lead; otherwise 0.
    """

    def __init__(
        self,
        unit: str,
        fs: float,
        features: Sequence[Mapping[str, Any]],
        filters: Sequence[Mapping[str, Any]] = (),
        window_s: float | None = None,
        window_intervals: int | None = None,
        leads: int | Sequence[str] = 1,
        covariates: Sequence[str] = (),
        pooling: str = "mean",
    ) -> None:
        super().__init__()
        self.unit, self.fs, self.covariates = unit, check_rate(fs), tuple(covariates)
        self.lead_names = (
            () if isinstance(leads, int) else (leads,) if isinstance(leads, str) else tuple(leads)
        )
        self.leads = leads if isinstance(leads, int) else len(self.lead_names)
        keys = [lead_key(name) for name in self.lead_names]
        if len(set(keys)) < len(keys):
            raise ECGError(f"A lead is named twice in {', '.join(self.lead_names)}. Name each once.")
        self.beat_lead = keys.index("ii") if "ii" in keys else 0
        self.spec: dict[str, Any] = {
            "unit": unit,
            "fs": self.fs,
            "features": list(features),
            "filters": list(filters),
            "window_s": window_s,
            "window_intervals": window_intervals,
            "leads": list(self.lead_names) or self.leads,
            "covariates": list(covariates),
            **({} if pooling == "mean" else {"pooling": pooling}),
        }
        self.window_s, self.intervals, self.pooling = window_s, window_intervals, pooling
        self._check(len(features), len(filters))
        self.size = round((window_s or 0) * self.fs)
        self.filters = nn.ModuleList(parts.build_part(parts.FILTERS, entry, self.fs) for entry in filters)
        self.features = nn.ModuleList(parts.build_part(parts.FEATURES, entry, self.fs) for entry in features)
        self.kinds = [entry["name"] for entry in features]
        self.needs_peaks = any(kind not in parts.SEGMENT_FEATURES for kind in self.kinds)
        names: list[str] = []
        self.samples = 0
        for kind, part in zip(self.kinds, self.features, strict=True):
            if kind not in _SUITED[unit]:
                raise ECGError(f"{kind} does not describe a {unit}. Use {', '.join(_SUITED[unit])}.")
            if kind == "waveform" and self.size * self.leads > _MAX_SAMPLES:
                raise ECGError(f"A waveform holds at most {_MAX_SAMPLES:,} samples. Lower window_s or fs.")
            own: Any = [f"waveform_{n}" for n in range(self.size)] if kind == "waveform" else part.names
            if not names and kind in parts.WAVEFORMS:
                self.samples = len(own)
            copies = range(1 if kind in parts.RR_FEATURES else self.leads)
            names += [f"{name}_lead{n + 1}" if n else name for n in copies for name in own]
        self.names = (*names, *self.covariates)
        if len(set(self.names)) < len(self.names):
            twice = Counter(self.names).most_common(1)[0][0]
            raise ECGError(f"The feature {twice} is listed twice. List it once.")

    def _check(self, features: int, filters: int) -> None:
        check_choice(self.unit, _SUITED, f"There is no unit {self.unit!r}")
        if not 10 <= self.fs <= _MAX_RATE:
            raise ECGError(
                f"A pipeline works at 10 to {_MAX_RATE} Hz, not {self.fs:g}. Inputs are resampled."
            )
        if not (1 <= features <= _MAX_PARTS and filters <= _MAX_PARTS and 1 <= self.leads <= _MAX_LEADS):
            raise ECGError(
                f"A pipeline has 1 to {_MAX_PARTS} features and leads, and at most as many filters."
            )
        if self.unit == "beat" and (self.window_s or self.intervals):
            raise ECGError("A beat has no window. Leave window_s and window_intervals out.")
        if self.unit == "rr" and (filters or self.leads > 1):
            raise ECGError("The unit rr does not look at the signal. Leave filters and leads out.")
        if self.unit != "beat" and (self.window_s is None) == (self.intervals is None):
            raise ECGError(
                f"Give the {self.unit} a length: window_s, or for rr either that or window_intervals."
            )
        if self.window_s is not None and not 1 <= self.window_s <= _MAX_WINDOW_S:
            raise ECGError(f"window_s must be from 1 to {_MAX_WINDOW_S}, not {self.window_s!r}.")
        if self.intervals is not None and not (self.unit == "rr" and 2 <= self.intervals <= _MAX_INTERVALS):
            raise ECGError(f"window_intervals is for the unit rr, and from 2 to {_MAX_INTERVALS}.")
        check_choice(self.pooling, ("mean", "median"), f"There is no pooling {self.pooling!r}")
        if self.pooling != "mean" and self.unit != "segment":
            raise ECGError("Only a segment pools the features of its beats. Leave pooling out.")
        for name in self.covariates:
            check_choice(name, _COVARIATES, f"There is no covariate {name!r}")

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        """The shapes in which a network might take the features of one example, the likeliest first."""
        flat = (len(self.names),)
        if self.leads * self.samples != len(self.names):
            return [flat]
        return [flat, (1, self.samples)] if self.leads == 1 else [(self.leads, self.samples), flat]

    @property
    def waveform_fs(self) -> float:
        """The rate of the first feature's samples."""
        return float(getattr(self.features[0], "new_fs", self.fs))

    def aligner(self, fs: float) -> Align:
        """What brings recordings at ``fs`` Hz to this front end."""
        return Align(fs, self.fs, self.unit != "rr", self.beat_lead)

    def filtered(self, data: Aligned) -> Aligned:
        """``data`` after the filters."""

        def apply(x: Tensor) -> Tensor:
            for stage in self.filters:
                x = stage(x, data.lengths.unsqueeze(1))
            return x

        if not self.filters:
            return data
        return data._replace(signal=across_gaps(apply, data.signal, data.lengths, 1, 1))

    def spans(self, data: Aligned) -> Spans:
        """The beats or the windows of ``data``."""
        index, used = data.peaks
        if self.unit == "beat":
            return Spans(index, index + 1, used, index.unsqueeze(2), used.unsqueeze(2))
        device, length = index.device, data.lengths.unsqueeze(1)
        if self.intervals:
            first = _multiples(self.intervals, index.shape[1] + 1, length)
            count = (used.long().sum(1, keepdim=True) - first).clamp(0, self.intervals + 1)
            ends = F.pad(index, (0, self.intervals + 1))
            start, stop = ends.gather(1, first), ends.gather(1, first + self.intervals)
            mask = count > self.intervals
        else:
            end = data.lengths.max().clamp(min=1) if self.unit == "rr" else data.signal.shape[-1]
            start = _multiples(self.size, end, length)
            stop = torch.minimum(start + self.size, length)
            count = torch.zeros_like(start).scatter_add(1, index // self.size, used.long())
            first, mask = count.cumsum(1) - count, (stop - start == self.size) | (start == 0)
        place = torch.arange(largest(count, index.shape[1] + 2, 2) if self.needs_peaks else 2, device=device)
        is_member = place < count.unsqueeze(2)
        spans = Spans(start, stop, mask, (first.unsqueeze(2) + place) * is_member, is_member)
        if self.unit == "rr":
            steps, valid = self._steps(data, spans)
            covered = (steps * valid).sum(2)
        else:
            covered = self._segments(data)[:, self.beat_lead].isfinite().long().sum(2)
        if (
            "median_beat" in self.kinds
        ):  # the training set's median in its place would look like a healthy beat
            mask = mask & (count > 0)
        return spans._replace(mask=mask & (2 * covered >= (stop - start).clamp(min=max(self.size, 1))))

    def _segments(self, data: Aligned) -> Tensor:
        """``(batch, leads, windows, size)``, with NaN after each row's end."""
        x = torch.where(length_mask(data.signal, data.lengths.unsqueeze(1)), data.signal, math.nan)
        count = block_count(x.shape[-1], self.size)
        x = leading(F.pad(x, (0, self.size), value=math.nan), count * self.size, -1)
        return x.reshape(x.shape[0], self.leads, count, self.size)

    def _steps(self, data: Aligned, spans: Spans) -> tuple[Tensor, Tensor]:
        """The RR intervals inside each window in samples, and which of them cross no gap."""
        index, missing = (take(F.pad(x, (0, 1)), spans.member) for x in (data.peaks.index, data.missing))
        valid = spans.is_member[..., 1:] & (missing[..., 1:] == missing[..., :-1])
        return (index[..., 1:] - index[..., :-1]) * spans.is_member[..., 1:], valid

    def describe(self, number: int, data: Aligned, spans: Spans) -> Tensor:
        """The features of one entry, ``(batch, slots or windows, F)``, from ``data`` that is filtered."""
        kind, part = self.kinds[number], self.features[number]
        if kind in parts.RR_FEATURES:
            steps, valid = self._steps(data, spans)
            return part(steps.to(data.signal.dtype) * (1000 / self.fs), valid)
        if kind in parts.SEGMENT_FEATURES:
            values = part(self._segments(data))
            return torch.cat([values[:, lead] for lead in range(self.leads)], 2)
        if isinstance(part, MedianBeat):
            shared = Peaks(data.peaks.index.unsqueeze(1), data.peaks.mask.unsqueeze(1))
            beats = part.beats(data.signal, shared, data.lengths.unsqueeze(1)).transpose(1, 2)
            beats = take(
                F.pad(beats, (0, 0, 0, 0, 0, 1)), spans.member
            )  # (batch, windows, beats, leads, size)
            beats = torch.where(spans.is_member.unsqueeze(3).unsqueeze(4), beats, math.nan)
            return median_of_beats(beats.transpose(2, 3)).flatten(2)
        values = torch.cat([part(data.signal[:, n], data.peaks, data.lengths) for n in range(self.leads)], 2)
        if self.unit == "beat":
            return values
        values = take(F.pad(values, (0, 0, 0, 1)), spans.member)
        known = spans.is_member.unsqueeze(3) & ~values.isnan()
        if self.pooling == "median":  # each feature as a beat of one sample
            return median_of_beats(torch.where(known, values, math.nan).transpose(2, 3).unsqueeze(4))[..., 0]
        count = known.to(values.dtype).sum(2)
        return torch.where(count > 0, torch.where(known, values, 0).sum(2) / count.clamp(min=1), math.nan)

    def forward(self, data: Aligned, covariates: Tensor | None = None) -> tuple[Tensor, Spans]:
        """All features, NaN where undefined, and what they describe."""
        spans, data = self.spans(data), self.filtered(data)
        columns = [self.describe(number, data, spans) for number in range(len(self.kinds))]
        if self.covariates:
            blank = torch.zeros_like(columns[0][..., :1]).repeat(1, 1, len(self.covariates))
            columns.append(blank + (math.nan if covariates is None else covariates.to(blank).unsqueeze(1)))
        return torch.cat(columns, 2), spans
