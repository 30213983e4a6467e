"""The events of a recording, from its labelled beats and its stretches without any."""

from functools import reduce
from operator import or_

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.neighbours import sum_around
from ecgtorch.core.ragged import shift
from ecgtorch.core.runs import run_ends, run_total
from ecgtorch.core.runtime import small_table
from ecgtorch.core.sizes import quotient
from ecgtorch.models.analyzer.beat_net import BEAT_LABELS

EVENT_KINDS = (
    *("vf", "vt", "pause", "af", "svt", "ventricular_run"),
    *("bradycardia", "tachycardia", "couplet", "bigeminy", "trigeminy"),
)
"""From the most serious to the least. ``event_kind`` is a place in this."""
PAUSE_S = 2.0
SUSTAINED_S, SLOW_BPM, FAST_BPM = 30.0, 50.0, 100.0
_LONGEST_HOLE_IN_AF_S = 10.0  # without beats, after which it is another episode
_OF_BEATS = (
    "vt",
    "svt",
    "ventricular_run",
    "couplet",
    "bradycardia",
    "tachycardia",
    "af",
    "bigeminy",
    "trigeminy",
)


def _slow_and_fast(steps: Tensor, clean: Tensor, fs: float) -> Tensor:
    """``(rows, 2, slots)``: where most of nine intervals are slow, and where fast. A sudden change stays in place."""
    sign, limit = (
        small_table(pair, steps).unsqueeze(1) for pair in ((1, -1), (60 * fs / SLOW_BPM, -60 * fs / FAST_BPM))
    )
    beyond = torch.where(clean, steps * sign - limit, 0)
    paired = 2 * beyond + shift(beyond, 1, 2) + shift(beyond, -1, 2)  # an early beat and its pause cancel
    return clean & (sum_around(torch.where(clean, torch.where(paired > 0, 1.0, -1.0), 0), 4, 4) > 0)


def _links(steps: Tensor, clean: Tensor, label: Tensor, in_af: Tensor, fs: float) -> Tensor:
    """``(rows, kinds, slots)``: for each of ``_OF_BEATS``, whether a beat lies in one event with the beat before.

    ``steps`` holds the samples since that beat. All arguments are ``(rows, 1, slots)``.
    """
    ectopic = label == small_table([[BEAT_LABELS.index("V")], [BEAT_LABELS.index("S")]], label)
    is_v = ectopic[:, :1]

    # Every kind but AF and the patterns is a run of intervals, which is then judged by its length and mean rate.
    of_ectopy = clean & (steps < PAUSE_S * fs) & ectopic & shift(ectopic, 1, 2)
    runs = torch.cat([of_ectopy, _slow_and_fast(steps.float(), clean, fs)], 1)
    count, length = run_total(runs, runs.long()), run_total(runs, steps.expand_as(runs)).float()
    bpm, count = count * (60 * fs) / length.clamp(min=1), count[:, :2]
    (of_runs, slow, fast), is_run = bpm.split([2, 1, 1], 1), count > 1
    is_fast = is_run & (of_runs >= FAST_BPM - 1e-3)
    is_beyond = torch.cat([slow < SLOW_BPM - 1e-3, fast > FAST_BPM + 1e-3], 1)

    lone = is_v & ~(shift(is_v, 1, 2) & clean | shift(is_v & clean, -1, 2))
    closes, plain = lone & clean, shift(clean & ~is_v, 1, 2)

    def pattern(period: int, is_plain_between: Tensor) -> Tensor:
        """The intervals of three or more cycles, each of which ends in a lone V beat."""
        ends = closes & shift(lone, period, 2) & is_plain_between
        thrice = ends & (shift(ends, period, 2) | shift(ends, -period, 2))
        return reduce(or_, (shift(thrice, -back, 2) for back in range(1, period)), thrice)

    links = [
        is_fast,
        (is_run & ~is_fast)[:, :1],
        count[:, :1] == 1,
        is_beyond & (length[:, 2:] >= SUSTAINED_S * fs),
        in_af & shift(in_af, 1, 2) & (steps < _LONGEST_HOLE_IN_AF_S * fs),
        pattern(2, plain),
        pattern(3, plain & shift(plain, 1, 2)),
    ]
    return torch.cat(links, 1)


def find_events(found: dict[str, Tensor], fs: float) -> dict[str, Tensor]:
    """The event fields of ``Results``, in order of their start.

    Args:
        found: Of what ``Analyzer.find`` gives, ``beat_sample``, ``beat_clean``, ``beat_class``, ``beat_af`` and
            the ``span_`` fields. Each is zero in unused slots.
        fs: The rate of the samples.
    """
    sample, slots = found["beat_sample"], found["beat_sample"].shape[1]
    clean = F.pad(
        found["beat_clean"][:, 1:], (1, 0)
    )  # a stream drops old beats, and so the first one's interval
    steps = sample - shift(sample, 1)
    # The kinds are laid end to end. No run joins two of them, since no first beat has a link.
    joined = _links(
        steps[:, None], clean[:, None], found["beat_class"][:, None], found["beat_af"][:, None], fs
    ).flatten(1)
    first, after, mask = run_ends(joined, slots)
    kind = small_table([EVENT_KINDS.index(name) for name in _OF_BEATS], sample)[quotient(first, slots)]
    first, last = (first % slots - 1) * mask, (after - 1) % slots * mask
    totals = (clean.long().cumsum(1), (steps * clean).cumsum(1))
    count, length = ((total.gather(1, last) - total.gather(1, first)).float() for total in totals)

    spans = found["span_start"].shape[1]
    columns = {
        "event_kind": torch.cat([kind, found["span_kind"]], 1),
        "event_start": torch.cat([sample.gather(1, first), found["span_start"]], 1),
        "event_stop": torch.cat([sample.gather(1, last), found["span_stop"]], 1),
        "event_beats": F.pad(last - first + 1, (0, spans)),
    }
    mask = torch.cat([mask, found["span_stop"] > 0], 1)
    key = torch.where(mask, columns["event_start"] * len(EVENT_KINDS) + columns["event_kind"], 2**62)
    order = key.topk(key.shape[1], largest=False).indices
    rate = F.pad(count * (60 * fs) / length, (0, spans), value=torch.nan)  # and NaN without a clean interval
    return {
        **{name: (values * mask).gather(1, order) for name, values in columns.items()},
        "event_rate_bpm": rate.gather(1, order),
        "event_mask": mask.gather(1, order),
    }
