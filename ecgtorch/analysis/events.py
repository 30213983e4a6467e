"""The events of recordings whose beats are known."""

from collections.abc import Sequence

import torch

from ecgtorch.analysis.findings import Findings, as_rows, by_row
from ecgtorch.models.analyzer.events import find_events
from ecgtorch.models.analyzer.live_events import find_live_events


@torch.inference_mode()
def with_events(findings: Sequence[Findings], live: bool = False) -> list[Findings]:
    """Recordings or ``live`` streams at one rate, with their events. Each is taken whole, so no chunk cuts one."""
    beats, spans = [one.beats for one in findings], [one.beatless for one in findings]
    found = {f"beat_{name}": as_rows(beats, name) for name in ("sample", "clean", "class", "af")}
    found |= {f"span_{name}": as_rows(spans, name) for name in ("start", "stop", "kind")}
    fs = findings[0].fs
    found = find_live_events(found, fs, torch.tensor([[True]])) if live else find_events(found, fs)
    events = {name.removeprefix("event_"): x.numpy() for name, x in found.items()}
    mask = events.pop("mask")
    return [one.filled(events=own) for one, own in zip(findings, by_row(events, mask), strict=True)]
