"""The events of a live stream."""

from dataclasses import replace

import numpy as np

from ecgtorch.analysis.events import with_events
from ecgtorch.analysis.findings import Columns, Findings, join
from ecgtorch.models.analyzer.predictor import Sliding

_MOST_PARTS = 100


class EventLog:
    """Keeps the events that are over, and the beats since the first event that is not."""

    def __init__(self, empty: Findings, sliding: Sliding) -> None:
        self._sliding = sliding
        self._parts, self._over = [self._bare(empty)], with_events([empty])[0].events
        self._latest = self._parts[0]  # the last window's view of the seconds that are still revised
        self._since = self._settled = 0  # events that start earlier are over; stretches up to here stay

    @staticmethod
    def _bare(found: Findings) -> Findings:
        beats = {name: found.beats[name] for name in ("sample", "clean", "class", "af")}
        return replace(found, beats=beats, windows={"start": beats["sample"][:0]})

    def add(self, new: Findings, window: Findings, origin: int, limit: int) -> None:
        """Take the ``new`` beats that were given out, and the view up to ``limit`` of a window at ``origin``."""
        window, settled = self._bare(window), max(origin + limit - self._sliding.revised, self._settled)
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
        events = with_events([join([*self._parts, latest])], live=True)[0].events
        return _chosen(events, events["start"] >= self._since)

    def _forget(self) -> None:
        """Drop the beats that no event can need again."""
        events, found = self._recent(), join(self._parts)
        sample, context = found.beats["sample"], self._sliding.history_beats
        cut = int(sample[-context:].min(initial=self._settled - self._sliding.history))
        for start, stop in zip(events["start"][::-1], events["stop"][::-1], strict=True):
            cut = min(cut, int(start)) if stop >= cut else cut
        self._over, self._since = (
            _stacked(self._over, _chosen(events, events["start"] < cut)),
            max(cut, self._since),
        )
        kept = np.arange(len(sample)) >= np.searchsorted(sample, cut) - context
        beatless = _chosen(found.beatless, found.beatless["stop"] >= cut)
        unusable = _chosen(found.unusable, found.unusable["stop"] < 0)
        self._parts = [replace(found, beats=_chosen(found.beats, kept), beatless=beatless, unusable=unusable)]

    def findings(self) -> Findings:
        """With all events so far."""
        return replace(self._latest, events=_stacked(self._over, self._recent()))


def _chosen(columns: Columns, keep: np.ndarray) -> Columns:
    return {name: values[keep] for name, values in columns.items()}


def _stacked(first: Columns, second: Columns) -> Columns:
    return {name: np.concatenate([first[name], second[name]]) for name in first}
