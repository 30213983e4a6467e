"""Training of the rhythm classifier for RR intervals alone."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.models.analyzer.rhythm_net import IntervalRhythmNet
from ecgtorch.models.analyzer.variability import plausible
from ecgtorch.signal.augment import normal, uniform
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import beat_rhythms, partial_loss
from ecgtorch.training.fitting.batches import Batcher

_EXCERPT = 160
_WEIGHTS = {"afdb": 8.0, "mitdb": 1.0, "nsrdb": 1.0}


class LabelledIntervals(NamedTuple):
    """The intervals of one record, and the labels allowed at each."""

    record: AnnotatedRecord
    weight: float
    rr_s: np.ndarray
    allowed: np.ndarray


def make_examples(
    records: Sequence[AnnotatedRecord], root: Path | None, seed: int
) -> list[LabelledIntervals]:
    """From the reference beats, so no signal is needed."""
    series = []
    for record in records:
        times, allowed = beat_rhythms(record)
        if len(times) > _EXCERPT + 1:
            series.append(
                LabelledIntervals(
                    record, _WEIGHTS.get(record.database.name, 0.4), np.diff(times), allowed[1:, :3]
                )
            )
    return series


def loss(network: IntervalRhythmNet, batch: tuple[Tensor, Tensor, Tensor]) -> Tensor:
    rr_s, valid, allowed = batch
    return (partial_loss(network(rr_s, valid), allowed) * valid).mean()


class _Excerpts(Batcher):
    """Excerpts at slightly other speeds and clocks, some as short as a 10 s strip."""

    def __init__(self, series: Sequence[LabelledIntervals], batch_size: int) -> None:
        super().__init__()
        self.batch_size, self.share = batch_size, np.cumsum([one.weight for one in series])
        self.lengths = np.array([len(one.rr_s) for one in series])
        self.first = self.lengths.cumsum() - self.lengths
        self.rr_s = nn.Buffer(torch.from_numpy(np.concatenate([one.rr_s for one in series])).float())
        self.allowed = nn.Buffer(torch.from_numpy(np.concatenate([one.allowed for one in series])))

    def pick(self, rng: np.random.Generator) -> tuple[Tensor, int]:
        size = _EXCERPT if rng.random() < 0.8 else int(rng.integers(10, 50))
        chosen = self.share.searchsorted(
            rng.random(self.batch_size * min(_EXCERPT // size, 4)) * self.share[-1]
        )
        return torch.from_numpy(self.first[chosen] + rng.integers(self.lengths[chosen] - size)), size

    def forward(self, picked: tuple[Tensor, int]) -> tuple[Tensor, ...]:
        (start, size), rows = picked, len(picked[0])
        at = start.unsqueeze(1) + torch.arange(size, device=start.device)
        jitter = normal(self.rr_s, 1, rows, size + 1).diff() * uniform(self.rr_s, 0, 0.004, rows, 1)
        rr_s = self.rr_s[at] * normal(self.rr_s, 0.08, rows, 1).exp() + jitter
        return rr_s, plausible(rr_s * 1000), self.allowed[at]


def make_batches(series: Sequence[LabelledIntervals], batch_size: int, root: Path | None) -> Batcher:
    return _Excerpts(series, batch_size)
