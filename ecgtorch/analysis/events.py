"""The events of recordings whose beats are known."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from ecgtorch.analysis.findings import Findings, as_rows
from ecgtorch.models.analyzer.events import find_events


@torch.inference_mode()
def with_events(findings: Sequence[Findings]) -> list[Findings]:
    """Recordings at one rate, with their events filled in. Each is taken whole, so no chunk cuts an event."""
    beats, spans = [one.beats for one in findings], [one.beatless for one in findings]
    found = {f"beat_{name}": as_rows(beats, name) for name in ("sample", "clean", "class", "af")}
    found |= {f"span_{name}": as_rows(spans, name) for name in ("start", "stop", "kind")}
    events = {
        name.removeprefix("event_"): x.numpy() for name, x in find_events(found, findings[0].fs).items()
    }
    return [
        replace(one, events={name: x[row, mask] for name, x in events.items()})
        for row, (one, mask) in enumerate(zip(findings, events.pop("mask"), strict=True))
    ]
