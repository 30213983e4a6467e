"""Training of the delineator on every lead of records with wave marks."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ecgtorch.detect import WaveDelineator
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.view import aligned_windows
from ecgtorch.detect.wave_net import ZONE_MARKS, ZONES, WaveNet
from ecgtorch.training.data.matching import match_beats
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.wave_marks import P_ONSET, T_OFFSET, P, R, T
from ecgtorch.training.fitting.batches import Batcher, RandomRows
from ecgtorch.training.recipes.noise import NoiseBank
from ecgtorch.training.recipes.placing import front_device
from ecgtorch.training.recipes.wave_strips import draw_strip, load_loops

_STRIPS = 240  # for each record
_HOLTER = 3  # how many times more for one with two leads or one: they are few, and like what users have
_BEATS = 8  # the most that are kept of a strip, since its beats are much alike
_LIKE_WEARABLES = {"i": 2, "ii": 4}  # how much more often a lead is drawn than the others
_SPREAD = (1.0, 0.6, 1.0)  # samples: of the target around a mark of P, QRS and T
# LUDB marks the P onset 10 ms later than the QT Database, which looks at two leads. Half of that is taken off.
_LATE_P_ONSET_S = {"ludb": 0.005}


class MarkedBeats(NamedTuple):
    """The beats made from one record."""

    record: AnnotatedRecord
    inputs: Tensor
    marks: Tensor


def make_examples(records: Sequence[AnnotatedRecord], root: Path | None, seed: int) -> list[MarkedBeats]:
    """The network's inputs for detected beats in many strips of each record, and their marks from there."""
    rng, noise = np.random.default_rng(seed), NoiseBank(root)
    device, examples = front_device(), []
    delineator, network = WaveDelineator(RATE).float().to(device), WaveNet().float().to(device)
    for record in records:
        if not (loops := load_loops(record)):
            continue
        share = np.array([_LIKE_WEARABLES.get(loop.lead, 1) for loop in loops])
        is_holter = len(loops) <= 2
        share[0] *= 2 if is_holter else 1  # marks that are common to both leads fit the first better
        chosen = rng.choice(len(loops), _STRIPS * (_HOLTER if is_holter else 1), p=share / share.sum())
        strips = [draw_strip(loops[n], noise, rng) for n in chosen]
        slopes = torch.tensor(np.stack([slope for slope, _ in strips]), dtype=torch.float32).to(device)
        cycles = delineator.cycles(slopes.cumsum(1), None, slopes)
        features = network.inputs(cycles.view, aligned_windows(slopes, cycles.beats)).half().cpu()
        positions = (cycles.beats.center + cycles.beats.fraction).cpu().numpy()
        found = cycles.beats.mask.cpu().numpy()
        inputs, targets = [], []
        for row, (_, marks) in enumerate(strips):
            reference, detected = match_beats(marks[:, R], positions[row][found[row]], 12)
            kept = rng.permutation(len(reference))[:_BEATS]
            inputs.append(features[row, detected[kept]])
            targets.append(marks[reference[kept], :6] - positions[row, detected[kept], None])
        offsets = torch.tensor(np.concatenate(targets)).float()
        offsets[:, P_ONSET] -= RATE * _LATE_P_ONSET_S.get(record.database.name, 0)
        examples.append(MarkedBeats(record, torch.cat(inputs), offsets))
    return examples


def loss(network: WaveNet, batch: tuple[Tensor, Tensor]) -> Tensor:
    inputs, marks = batch
    places, presence = network.logits(inputs.float())
    looked_for = marks[:, [P, T, T_OFFSET]]
    total = 2 * F.binary_cross_entropy_with_logits(
        presence, looked_for.isfinite().float(), (~looked_for.isnan()).float(), reduction="sum"
    )
    for logits, (start, stop), columns, spread in zip(places, ZONES, ZONE_MARKS, _SPREAD, strict=True):
        mark = marks[:, list(columns), None]
        place = mark.nan_to_num(0, 0).clamp(start, stop - 1)
        distance = (torch.arange(start, stop, device=mark.device) - place) / spread
        target = (-0.5 * distance.square()).clamp(min=-30).softmax(-1) * mark.isfinite()
        total = total - (target * logits.log_softmax(-1)).sum()
    return total / len(marks)


def make_batches(examples: Sequence[MarkedBeats], batch_size: int, root: Path | None) -> Batcher:
    """Single beats drawn at random."""
    return RandomRows(
        [torch.cat([e.inputs for e in examples]), torch.cat([e.marks for e in examples])], batch_size
    )
