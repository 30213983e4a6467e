"""Training of the rhythm classifier on what the other stages find in labelled strips."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ecgtorch.datasets.listed import ListedDatabase
from ecgtorch.models import Analyzer
from ecgtorch.models.analyzer import MIN_SECONDS
from ecgtorch.models.analyzer.rhythm_net import RHYTHM_LABELS, WINDOW_S, Evidence, RhythmNet
from ecgtorch.models.analyzer.stages import RhythmModel
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import allow, beat_rhythms, partial_loss, record_label
from ecgtorch.training.fitting.batches import Batcher, RandomRows
from ecgtorch.training.recipes.placing import front_device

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


def _strips(
    record: AnnotatedRecord, signal: Tensor, fs: float, labels: Sequence[str], rng: np.random.Generator
) -> Iterator[Strip]:
    def cut(seconds: float) -> slice:
        start = rng.integers(max(signal.shape[1] - round(seconds * fs), 0) + 1)
        return slice(start, start + round(seconds * fs))

    if (label := record_label(record, labels)) is not None:
        weight, exactly = _OTHER_WEIGHT if label == "other" else 1.0, allow(label, among=labels)
        if len(signal) > 2:  # a clinical strip, of which lead II and two others serve
            for lead in (1, *rng.choice(len(signal), 2, replace=False)):
                yield Strip(record, signal[lead], exactly, weight * (0.8 if label == "af" else 0.3))
            return
        yield Strip(record, signal[0], exactly, weight)
        if 0.8 * signal.shape[1] < MIN_SECONDS * fs:
            return
        yield Strip(
            record,
            signal[0, cut(rng.uniform(0.8, 0.95) * signal.shape[1] / fs)],
            exactly,
            weight / 2,
        )
        if label != "noisy":  # a short piece of an "other" record may have missed what made it so
            allowed = allow("normal", "other", among=labels) if label == "other" else exactly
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
    cycles, probs, _, spans = analyzer.observe(ecg.to(front_device()), count.to(front_device()))
    evidence = analyzer.rhythm_inputs(cycles, probs, spans, analyzer.delineator.detector.slope)
    evidence, counts = Evidence(*(part.cpu() for part in evidence)), spans.mask.cpu()
    for row, window in (evidence.readable & counts).nonzero().tolist():
        beats, member, whole, shape, _ = (part[row, window].clone() for part in evidence)
        strip = strips[row]
        yield LabelledWindow(
            strip.record,
            beats[member],
            whole,
            shape,
            strip.allowed,
            strip.weight / int(counts[row].sum()),
        )


def make_examples(
    records: Sequence[AnnotatedRecord], root: Path | None, seed: int, labels: Sequence[str] = RHYTHM_LABELS
) -> list[LabelledWindow]:
    """Whole short records and crops of them, and random strips of long ones."""
    rng = np.random.default_rng(seed)
    by_rate: dict[float, list[Strip]] = defaultdict(list)
    for record in records:
        recording = record.database.read(record.name)
        signal = recording.signal
        if isinstance(record.database, ListedDatabase):  # a caller's files may hold any channels in any order
            signal = signal[recording.pick_lead(), None]
        by_rate[recording.fs] += _strips(record, signal, recording.fs, labels, rng)
    examples: list[LabelledWindow] = []
    for fs, strips in by_rate.items():
        analyzer = Analyzer(fs).float().to(front_device())
        strips.sort(key=lambda strip: len(strip.signal))
        for first in range(0, len(strips), _BATCH):
            examples += _examples(strips[first : first + _BATCH], analyzer)
    return examples


def loss(network: RhythmNet, batch: tuple[Evidence, Tensor]) -> Tensor:
    """Of the members side by side."""
    evidence, allowed = batch
    return torch.stack([partial_loss(member(evidence), allowed) for member in network.members]).mean()


class _Windows(RandomRows):
    """Windows drawn by their weight, with as many slots as the fullest of a batch has beats."""

    def __init__(self, examples: Sequence[LabelledWindow], batch_size: int) -> None:
        self.counts = np.array([len(example.beats) for example in examples])
        whole, shape = (torch.stack([getattr(e, name) for e in examples]) for name in ("whole", "shape"))
        beats = pad_sequence([example.beats for example in examples], batch_first=True)
        allowed = torch.tensor(np.stack([example.allowed for example in examples]))
        columns = (beats, torch.from_numpy(self.counts), whole, shape, allowed)
        # Jitter keeps the networks from knowing a record by its exact shape.
        super().__init__(
            columns, batch_size, [example.weight for example in examples], jitter=(0, 0, 0.08, 0.15, 0)
        )

    def pick(self, rng: np.random.Generator) -> tuple[Any, int]:
        chosen, _ = picked = super().pick(rng)
        return picked, int(self.counts[chosen.numpy()].max())

    def forward(self, picked: tuple[Any, int]) -> tuple[Evidence, Tensor]:  # type: ignore[override]
        (beats, counts, whole, shape, allowed), slots = super().forward(picked[0]), picked[1]
        member = torch.arange(slots, device=counts.device) < counts.unsqueeze(1)
        return Evidence(beats[:, :slots], member, whole, shape, member[:, 0]), allowed


def make_batches(examples: Sequence[LabelledWindow], batch_size: int, root: Path | None) -> Batcher:
    return _Windows(examples, batch_size)


def relabelled(start: RhythmModel, labels: Sequence[str]) -> RhythmModel:
    """A trained model with other outputs. A label that it knew keeps its weights, and the others begin at zero."""
    stage, state = RhythmModel(labels=labels), start.state_dict()
    rows = [
        list(start.labels).index(label) if label in start.labels else len(start.labels) for label in labels
    ]
    for name, value in state.items():
        if name == "network.bias" or ".head.layers.1." in name:
            state[name] = torch.cat([value, torch.zeros_like(value[:1])])[rows]
    stage.load_state_dict(state)
    stage.training_records, stage.patients = start.training_records, start.patients
    return stage
