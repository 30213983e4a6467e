"""The events of a recording, from its labelled beats and its stretches without any."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.core.neighbours import sum_around
from ecgtorch.core.ragged import shift, take
from ecgtorch.core.runs import run_ends, run_total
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
_OF_BEATS = [kind for kind in EVENT_KINDS if kind not in ("vf", "pause")]


def _mostly(flag: Tensor, clean: Tensor) -> Tensor:
    """Whether ``flag`` holds for most of the nine intervals around each, which keeps a sudden change in place."""
    return clean & (sum_around(torch.where(flag, 1.0, -1.0) * clean, 4, 4) > 0)


def _links(sample: Tensor, clean: Tensor, label: Tensor, in_af: Tensor, fs: float) -> dict[str, Tensor]:
    """For each kind, whether a beat lies in one event with the beat before it."""
    steps = sample - shift(sample, 1)
    is_s, is_v = label == BEAT_LABELS.index("S"), label == BEAT_LABELS.index("V")

    # Every kind but AF and the patterns is a run of intervals, which is then judged by its length and mean rate.
    known, seconds = clean.float(), steps.float() / fs * clean
    paired = (2 * seconds + shift(seconds, 1) + shift(seconds, -1)) / (
        2 * known + shift(known, 1) + shift(known, -1)
    ).clamp(min=1)  # an early beat and its pause cancel
    close = clean & (seconds < PAUSE_S)
    runs = torch.stack(
        [
            close & is_v & shift(is_v, 1),
            close & is_s & shift(is_s, 1),
            _mostly(paired > 60 / SLOW_BPM, clean),
            _mostly(paired < 60 / FAST_BPM, clean),
        ],
        1,
    )
    flat = runs.flatten(0, 1)
    count = run_total(flat, flat.long()).reshape(runs.shape)
    length = run_total(flat, (steps.unsqueeze(1) * runs).flatten(0, 1)).reshape(runs.shape).float()
    bpm, is_long = count * (60 * fs) / length.clamp(min=1), length >= SUSTAINED_S * fs
    is_fast = (count > 1) & (bpm >= FAST_BPM - 1e-3)

    lone = is_v & ~(shift(is_v, 1) & clean) & ~shift(is_v & clean, -1)

    def pattern(period: int) -> Tensor:
        """The intervals of three or more cycles, each of which ends in a lone V beat."""
        plain = sum_around(clean & ~is_v, period - 1, 0) == period - 1
        ends = lone & shift(lone, period) & clean & plain
        thrice = ends & (shift(ends, period) | shift(ends, -period))
        return sum_around(thrice, 0, period - 1) > 0

    return {
        "vt": is_fast[:, 0],
        "af": in_af & shift(in_af, 1) & (steps < _LONGEST_HOLE_IN_AF_S * fs),
        "svt": is_fast[:, 1],
        "ventricular_run": (count[:, 0] > 1) & ~is_fast[:, 0],
        "bradycardia": is_long[:, 2] & (bpm[:, 2] < SLOW_BPM - 1e-3),
        "tachycardia": is_long[:, 3] & (bpm[:, 3] > FAST_BPM + 1e-3),
        "couplet": count[:, 0] == 1,
        "bigeminy": pattern(2),
        "trigeminy": pattern(3),
    }


def find_events(found: dict[str, Tensor], fs: float) -> dict[str, Tensor]:
    """The event fields of ``Results``, in order of their start.

    Args:
        found: Of what ``Analyzer.find`` gives, ``beat_sample``, ``beat_clean``, ``beat_class``, ``beat_af`` and
            the ``span_`` fields. Each is zero in unused slots.
        fs: The rate of the samples.
    """
    sample, clean = found["beat_sample"], found["beat_clean"]
    clean = clean & shift(
        torch.ones_like(clean), 1
    )  # a stream drops old beats, and so the first one's interval
    links = _links(sample, clean, found["beat_class"], found["beat_af"], fs)
    # The kinds are laid end to end. No run joins two of them, since no first beat has a link.
    slots, joined = sample.shape[1], torch.cat([links[kind] for kind in _OF_BEATS], 1)
    first, last, mask = run_ends(joined, slots)
    kind = sample.new_tensor([EVENT_KINDS.index(name) for name in _OF_BEATS])[quotient(first, slots)]
    first, last = (first % slots - 1) * mask, last % slots
    totals = torch.stack([clean.long(), (sample - shift(sample, 1)) * clean], -1).cumsum(1)
    count, length = (take(totals, last) - take(totals, first)).unbind(-1)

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
    rate = F.pad(
        torch.where(count > 0, count.float() * (60 * fs) / length.clamp(min=1).float(), torch.nan),
        (0, spans),
        value=torch.nan,
    )
    return {
        **{name: (values * mask).gather(1, order) for name, values in columns.items()},
        "event_rate_bpm": rate.gather(1, order),
        "event_mask": mask.gather(1, order),
    }
