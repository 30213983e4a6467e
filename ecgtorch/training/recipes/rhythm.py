"""Training of the rhythm classifier on what the other stages find in labelled strips."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ecgtorch.models import Analyzer
from ecgtorch.models.analyzer.rhythm_net import WINDOW_S, Evidence, RhythmNet
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import allow, beat_rhythms, partial_loss, record_label
from ecgtorch.training.fitting.batches import DrawBatch

_BATCH = 64
_STRIPS_PER_RECORD = 24
_OTHER_WEIGHT = 1.25


class Strip(NamedTuple):
    """A piece of signal, the labels allowed for it, and how often it is drawn."""

    record: AnnotatedRecord
    signal: Tensor
    allowed: np.ndarray
    weight: float


class LabelledWindow(NamedTuple):
    """The evidence of one window, with only the beats that it has."""

    record: AnnotatedRecord
    beats: Tensor
    whole: Tensor
    shape: Tensor
    allowed: np.ndarray
    weight: float


def _strips(record: AnnotatedRecord, signal: Tensor, fs: float, rng: np.random.Generator) -> Iterator[Strip]:
    def cut(seconds: float) -> slice:
        start = rng.integers(max(signal.shape[1] - round(seconds * fs), 0) + 1)
        return slice(start, start + round(seconds * fs))

    if (label := record_label(record)) is not None:
        weight = _OTHER_WEIGHT if label == "other" else 1.0
        if len(signal) > 2:  # a clinical strip, of which lead II and two others serve
            for lead in (1, *rng.choice(len(signal), 2, replace=False)):
                yield Strip(record, signal[lead], allow(label), weight * (0.8 if label == "af" else 0.3))
            return
        yield Strip(record, signal[0], allow(label), weight)
        yield Strip(
            record,
            signal[0, cut(rng.uniform(0.8, 0.95) * signal.shape[1] / fs)],
            allow(label),
            weight / 2,
        )
        if label != "noisy":  # a short piece of an "other" record may have missed what made it so
            allowed = allow("normal", "other") if label == "other" else allow(label)
            yield Strip(record, signal[0, cut(rng.uniform(10, 13))], allowed, 0.4)
        return
    times, rhythms = beat_rhythms(record)
    for _ in range(_STRIPS_PER_RECORD * (3 if (rhythms == allow("af")).all(1).any() else 1)):
        part = cut(rng.choice([10, WINDOW_S]))
        inside = rhythms[slice(*np.searchsorted(times, [part.start / fs, part.stop / fs]))]
        if len(inside) and (inside[:, 1].all() or not inside[:, 1].any()):
            allowed = inside.any(0) | (allow("normal") & ~inside[0, 1] & (part.stop - part.start < 11 * fs))
            yield Strip(record, signal[int(rng.random() < 0.25) % len(signal), part], allowed, 0.3)


def _examples(strips: Sequence[Strip], analyzer: Analyzer) -> Iterator[LabelledWindow]:
    ecg = pad_sequence([strip.signal for strip in strips], batch_first=True)
    count = torch.tensor([len(strip.signal) for strip in strips])
    cycles, probs, _, spans = analyzer.observe(ecg, count)
    evidence = analyzer.rhythm_inputs(cycles, probs, spans, analyzer.delineator.detector.slope)
    for row, window in (evidence.readable & spans.mask).nonzero().tolist():
        beats, member, whole, shape, _ = (part[row, window].clone() for part in evidence)
        strip = strips[row]
        yield LabelledWindow(
            strip.record,
            beats[member],
            whole,
            shape,
            strip.allowed,
            strip.weight / int(spans.mask[row].sum()),
        )


def make_examples(records: Sequence[AnnotatedRecord], root: Path | None, seed: int) -> list[LabelledWindow]:
    """Whole short records and crops of them, and random strips of long ones."""
    rng = np.random.default_rng(seed)
    by_rate: dict[float, list[Strip]] = defaultdict(list)
    for record in records:
        recording = record.database.read(record.name)
        by_rate[recording.fs] += _strips(record, recording.signal, recording.fs, rng)
    examples: list[LabelledWindow] = []
    for fs, strips in by_rate.items():
        analyzer = Analyzer(fs).float()
        strips.sort(key=lambda strip: len(strip.signal))
        for first in range(0, len(strips), _BATCH):
            examples += _examples(strips[first : first + _BATCH], analyzer)
    return examples


def loss(network: RhythmNet, batch: tuple[Evidence, Tensor]) -> Tensor:
    """Of the members side by side."""
    evidence, allowed = batch
    return torch.stack([partial_loss(member(evidence), allowed) for member in network.members]).mean()


def make_batches(examples: Sequence[LabelledWindow], batch_size: int, root: Path | None) -> DrawBatch:
    """Windows drawn by their weight."""
    beats = pad_sequence([example.beats for example in examples], batch_first=True)
    counts = torch.tensor([len(example.beats) for example in examples])
    whole, shape = (
        torch.stack([getattr(example, name) for example in examples]) for name in ("whole", "shape")
    )
    allowed = torch.tensor(np.stack([example.allowed for example in examples]))
    share = np.cumsum([example.weight for example in examples])

    def batch(rng: np.random.Generator) -> tuple[Evidence, Tensor]:
        chosen = torch.from_numpy(np.searchsorted(share, rng.random(batch_size) * share[-1]))
        member = torch.arange(int(counts[chosen].max())) < counts[chosen, None]
        # Jitter keeps the networks from knowing a record by its exact shape.
        jittered = [
            x[chosen] + spread * torch.randn_like(x[chosen]) for x, spread in ((whole, 0.08), (shape, 0.15))
        ]
        return Evidence(
            beats[chosen, : member.shape[1]], member, jittered[0], jittered[1], member[:, 0]
        ), allowed[chosen]

    return batch
