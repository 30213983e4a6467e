"""The events of a stream, whose beats and stretches without beats come from many overlapping windows."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.ragged import compact, shift
from ecgtorch.models.analyzer.events import EVENT_KINDS, PAUSE_S, find_events

_SEAM_S, _LEAST_VT_S, _LEAST_AF_BEATS = 0.6, 1.0, 8


def _tidied(found: dict[str, Tensor], fs: float, live: Tensor) -> dict[str, Tensor]:
    """Each window has its own view of where an event without beats lies, and their seams leave slivers."""
    kind, start, stop = found["span_kind"], found["span_start"], found["span_stop"]
    used, is_near = stop > 0, start - shift(stop, 1) < _SEAM_S * fs
    goes_on = live & used & shift(used, 1) & is_near & (kind == shift(kind, 1))
    goes_on = goes_on & (kind != EVENT_KINDS.index("pause"))
    first, mask = compact(used & ~goes_on, kind.shape[1])
    last = compact(used & ~shift(goes_on, -1), kind.shape[1])[0]
    kind, start, stop = kind.gather(1, first), start.gather(1, first), stop.gather(1, last)
    least = torch.where(kind == EVENT_KINDS.index("vt"), round(_LEAST_VT_S * fs), round(PAUSE_S * fs))
    mask = mask & (stop - start >= least * live)
    return {"span_kind": kind * mask, "span_start": start * mask, "span_stop": stop * mask}


def _inside(sample: Tensor, start: Tensor, stop: Tensor) -> Tensor:
    """Which samples lie strictly inside a span, by counting the spans that are open at each."""
    key = torch.cat([3 * sample + 1, 3 * start + 2, 3 * stop], 1)  # at a tie: stop, then sample, then start
    opens = (stop > 0).long()
    step = F.pad(torch.cat([opens, -opens], 1), (sample.shape[1], 0))
    order = key.topk(key.shape[1], largest=False).indices
    return step.scatter(1, order, step.gather(1, order).cumsum(1))[:, : sample.shape[1]] > 0


def find_live_events(found: dict[str, Tensor], fs: float, live: Tensor) -> dict[str, Tensor]:
    """``find_events``, after mending what the windows disagree on. The spans must be in rising order.

    Rows for which ``live`` ``(rows, 1)`` is false are taken as they are, so that one graph serves recordings too.
    """
    spans = _tidied(found, fs, live)
    # Beats are final once given out, though a later window may find that they lay in fibrillation.
    is_real = ~(live & _inside(found["beat_sample"], spans["span_start"], spans["span_stop"]))
    beats = {name: found[name] & is_real for name in ("beat_clean", "beat_af")}
    events = find_events(found | spans | beats | {"beat_class": found["beat_class"] * is_real}, fs)
    is_blip = (events["event_kind"] == EVENT_KINDS.index("af")) & (events["event_beats"] < _LEAST_AF_BEATS)
    return events | {"event_mask": events["event_mask"] & ~(live & is_blip)}
