"""What a stream mends before its events are found, on beats and spans laid out by hand."""

import torch

from ecgtorch.models.analyzer.events import EVENT_KINDS
from ecgtorch.models.analyzer.live_events import find_live_events

FS = 100


def events(live, spans, ventricular=(), af=()):
    """Of a beat each second for half a minute, as ``(kind, start, stop)``."""
    second = torch.arange(1, 31)[None]
    rows = [(EVENT_KINDS.index(kind), start, stop) for kind, start, stop in spans]
    kind, start, stop = torch.tensor([[*rows, (0, 0, 0)]]).unbind(-1)
    found = {
        "beat_sample": second * FS,
        "beat_clean": second > 1,
        "beat_class": 2 * torch.isin(second, torch.tensor(ventricular)),
        "beat_af": torch.isin(second, torch.tensor(af)),
    }
    found |= {"span_kind": kind, "span_start": start, "span_stop": stop}
    out = find_live_events(found, FS, torch.tensor([[live]]))
    columns = (out[f"event_{name}"][out["event_mask"]].tolist() for name in ("kind", "start", "stop"))
    return [(EVENT_KINDS[kind], start, stop) for kind, start, stop in zip(*columns, strict=True)]


def test_seams_are_closed_and_slivers_dropped_but_two_pauses_stay_two():
    pauses = [("pause", 1000, 1300), ("pause", 1300, 1500)]
    spans = [("vf", 110, 250), ("vf", 300, 450), ("vt", 470, 560), *pauses, ("vf", 2010, 2200)]
    assert events(True, spans) == [("vf", 110, 450), *pauses]
    assert events(False, spans) == spans


def test_beats_inside_fibrillation_make_no_event_and_those_at_its_ends_do():
    found = events(True, [("vf", 500, 1000)], ventricular=range(4, 12))
    assert found == [("couplet", 400, 500), ("vf", 500, 1000), ("couplet", 1000, 1100)]


def test_live_af_needs_eight_beats():
    af = [*range(2, 9), *range(12, 20)]
    assert events(True, [], af=af) == [("af", 1200, 1900)]
    assert events(False, [], af=af) == [("af", 200, 800), ("af", 1200, 1900)]
