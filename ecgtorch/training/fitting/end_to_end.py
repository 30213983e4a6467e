"""Training a front end together with its head."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ecgtorch.detect import Peaks
from ecgtorch.models.pipeline.align import Aligned
from ecgtorch.models.pipeline.classifier import Classifier
from ecgtorch.training.data.extraction import Extraction
from ecgtorch.training.fitting.batches import ShuffledBatches
from ecgtorch.training.fitting.networks import Learner

_CORE_S, _MARGIN_S = 10, 4


class Piece(NamedTuple):
    """A short stretch of a record, with the target of each of its beats or of its one window."""

    signal: Tensor  # (time, leads)
    sample: Tensor
    used: Tensor
    missing: Tensor
    target: Tensor
    weight: Tensor  # zero for a beat that is no example
    length: Tensor
    covariates: Tensor


def pieces(extraction: Extraction, slots: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Iterator[Piece]:
    """Stretches that hold some of a record's examples. Beats get a margin, which keeps their context."""
    data, front = extraction.aligned, extraction.front
    assert data is not None
    index, missing = (values[data.peaks.mask] for values in (data.peaks.index, data.missing))
    covariates = torch.from_numpy(extraction.covariates())

    def cut(start: int, stop: int, chosen: np.ndarray) -> Piece:
        signal = data.signal[0, :, start:stop].T.clone()
        first, last = np.searchsorted(index.numpy(), [start, stop]).tolist()
        target, weight = torch.from_numpy(y[chosen]), torch.from_numpy(weights[chosen]).float()
        if front.unit == "beat":
            at = torch.from_numpy(slots[chosen] - first)
            target, weight = (
                x.new_zeros(last - first, *x.shape[1:]).index_copy(0, at, x) for x in (target, weight)
            )
        used = torch.ones(last - first, dtype=torch.bool)
        length = torch.tensor([len(signal)])
        return Piece(
            signal, index[first:last] - start, used, missing[first:last], target, weight, length, covariates
        )

    starts, stops = extraction.spans[slots].T
    if front.unit != "beat":
        yield from (cut(starts[n], stops[n], np.array([n])) for n in range(len(slots)))
        return
    core, margin = round(_CORE_S * front.fs), round(_MARGIN_S * front.fs)
    for tile in np.unique(starts // core):
        chosen = np.flatnonzero(starts // core == tile)
        yield cut(max(tile * core - margin, 0), (tile + 1) * core + margin, chosen)


def batched(items: Iterable[Piece], size: int) -> ShuffledBatches:
    """Pieces, padded to one shape."""
    return ShuffledBatches([pad_sequence(list(values), True) for values in zip(*items, strict=True)], size)


def piece_loss(learner: Learner, batch: Sequence[Tensor]) -> Tensor:
    """Of a learner whose network is a whole classifier."""
    assert learner.front is not None and isinstance(learner.network, Classifier)
    piece = Piece(*batch)
    peaks = Peaks(F.pad(piece.sample, (0, 1)), F.pad(piece.used, (0, 1)))
    signal = learner.augment(piece.signal.transpose(1, 2))
    data = Aligned(signal, peaks, piece.length[:, 0], F.pad(piece.missing, (0, 1)))
    features, _ = learner.front(data, piece.covariates)
    labelled = piece.weight > 0
    outputs = learner.network.outputs(features[:, : labelled.shape[1]][labelled])
    weight = piece.weight[labelled]
    return learner.losses(outputs, piece.target[labelled]).dot(weight) / weight.sum()
