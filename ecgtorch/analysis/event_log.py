"""The events of a live stream."""

from dataclasses import replace

import numpy as np

from ecgtorch.analysis.events import with_events
from ecgtorch.analysis.findings import Columns, Findings, join, merged
from ecgtorch.models.analyzer.events import EVENT_KINDS, PAUSE_S, SUSTAINED_S

REVISED_S = 10.0  # how far back later signal may still move an end of AF, fibrillation or a pause
_CONTEXT_BEATS = 16  # more than any rule looks back
_MOST_PARTS, _SEAM_S, _LEAST_AF_BEATS = 100, 0.6, 8


class EventLog:
    """Keeps the events that are over, and the beats since the first event that is not."""

    def __init__(self, empty: Findings) -> None:
        self._parts, self._over = [self._bare(empty)], with_events([empty])[0].events
        self._latest = self._parts[0]  # the last window's view of the seconds that are still revised
        self._since = self._settled = 0  # events that start earlier are over; stretches up to here stay

    @staticmethod
    def _bare(found: Findings) -> Findings:
        beats = {name: found.beats[name] for name in ("sample", "clean", "class", "af")}
        return replace(found, beats=beats, windows={"start": beats["sample"][:0]})

    def add(self, new: Findings, window: Findings, origin: int, limit: int) -> None:
        """Take the ``new`` beats that were given out, and the view up to ``limit`` of a window at ``origin``."""
        window, settled = self._bare(window), max(origin + limit - round(REVISED_S * new.fs), self._settled)
        view = window.part(self._settled - origin, settled - origin, origin)
        self._parts.append(replace(view, beats=self._bare(new).beats))
        self._latest = window.part(settled - origin, limit, origin)
        for part in reversed(self._parts):
            sample = part.beats["sample"]
            if len(sample) and sample[-1] < self._settled:
                break
            if len(sample) and len(window.beats["sample"]):
                is_af = np.interp(sample - origin, window.beats["sample"], window.beats["af"]) > 0.5
                part.beats["af"] = np.where(sample >= self._settled, is_af, part.beats["af"])
        self._settled = settled
        if len(self._parts) > _MOST_PARTS:
            self._forget()

    def _recent(self) -> Columns:
        latest = replace(self._latest, beats={name: x[:0] for name, x in self._latest.beats.items()})
        found = join([*self._parts, latest])
        spans = _tidied(found.beatless, found.fs)
        # Beats are final once given out, though a later window may find that they lay in fibrillation.
        sample = found.beats["sample"]
        is_real = np.searchsorted(spans["start"], sample) == np.searchsorted(spans["stop"], sample, "right")
        beats = {name: x if name == "sample" else x * is_real for name, x in found.beats.items()}
        events = with_events([replace(found, beats=beats, beatless=spans)])[0].events
        is_blip = (events["kind"] == EVENT_KINDS.index("af")) & (events["beats"] < _LEAST_AF_BEATS)
        return _chosen(events, (events["start"] >= self._since) & ~is_blip)

    def _forget(self) -> None:
        """Drop the beats that no event can need again."""
        events, found = self._recent(), join(self._parts)
        sample = found.beats["sample"]
        cut = min(
            self._settled - round(2 * SUSTAINED_S * found.fs),
            int(sample[-_CONTEXT_BEATS:].min(initial=2**62)),
        )
        for start, stop in zip(events["start"][::-1], events["stop"][::-1], strict=True):
            cut = min(cut, int(start)) if stop >= cut else cut
        self._over, self._since = (
            _stacked(self._over, _chosen(events, events["start"] < cut)),
            max(cut, self._since),
        )
        kept = np.arange(len(sample)) >= np.searchsorted(sample, cut) - _CONTEXT_BEATS
        beatless = _chosen(found.beatless, found.beatless["stop"] >= cut)
        unusable = _chosen(found.unusable, found.unusable["stop"] < 0)
        self._parts = [replace(found, beats=_chosen(found.beats, kept), beatless=beatless, unusable=unusable)]

    def findings(self) -> Findings:
        """With all events so far."""
        return replace(self._latest, events=_stacked(self._over, self._recent()))


def _tidied(spans: Columns, fs: float) -> Columns:
    """Each window has its own view of where an event without beats lies, and their seams leave slivers."""
    is_pause = spans["kind"] == EVENT_KINDS.index("pause")
    is_near = spans["start"][1:] - spans["stop"][:-1] < _SEAM_S * fs
    spans = merged(spans, is_near & (np.diff(spans["kind"]) == 0) & ~is_pause[1:])
    least_s = np.where(spans["kind"] == EVENT_KINDS.index("vt"), 1.0, PAUSE_S)
    return _chosen(spans, spans["stop"] - spans["start"] >= np.round(least_s * fs))


def _chosen(columns: Columns, keep: np.ndarray) -> Columns:
    return {name: values[keep] for name, values in columns.items()}


def _stacked(first: Columns, second: Columns) -> Columns:
    return {name: np.concatenate([first[name], second[name]]) for name in first}
