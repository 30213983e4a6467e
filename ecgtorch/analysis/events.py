"""The events of recordings whose beats are known."""

from collections.abc import Sequence

import torch

from ecgtorch.analysis.findings import Findings, as_arrays, as_rows, by_row, is_strip
from ecgtorch.core.devices import on_host
from ecgtorch.core.replay import Replay
from ecgtorch.models.analyzer.events import find_events
from ecgtorch.models.analyzer.live_events import find_live_events

_replay = Replay(lambda names, fs, *columns: find_events(dict(zip(names, columns, strict=True)), fs))


@on_host()
def with_events(findings: Sequence[Findings], live: bool = False) -> list[Findings]:
    """Recordings or ``live`` streams at one rate, with their events. Each is taken whole, so no chunk cuts one."""
    beats, spans = [one.beats for one in findings], [one.beatless for one in findings]
    found = {f"beat_{name}": as_rows(beats, name) for name in ("sample", "clean", "class", "af")}
    found |= {f"span_{name}": as_rows(spans, name) for name in ("start", "stop", "kind")}
    fs = findings[0].fs
    if live:
        events = as_arrays(find_live_events(found, fs, torch.tensor([[True]])))
    elif is_strip([one.n_samples for one in findings], fs):
        events = _replay(tuple(found), fs, *found.values())
    else:
        events = as_arrays(find_events(found, fs))
    events = {name.removeprefix("event_"): x for name, x in events.items()}
    mask = events.pop("mask")
    return [one.filled(events=own) for one, own in zip(findings, by_row(events, mask), strict=True)]
