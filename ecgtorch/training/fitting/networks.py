"""The heads that gradients train: making one, its loss, and fitting it to features."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.datasets import recorded_noise
from ecgtorch.errors import ECGError
from ecgtorch.heads import MLP
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.models.pipeline.layers import ConvHead, OwnModule
from ecgtorch.models.pipeline.parts import AUGMENTATIONS, build_part
from ecgtorch.training.config import schema
from ecgtorch.training.fitting.batches import Batches, Loss, ShuffledBatches
from ecgtorch.training.fitting.context import FitContext
from ecgtorch.training.fitting.gradient import fit
from ecgtorch.training.fitting.training_set import Rows, TrainingSet

_DROPOUTS = (nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d, nn.AlphaDropout, nn.FeatureAlphaDropout)


def _drops_out(part: nn.Module) -> bool:
    if isinstance(part, nn.RNNBase | nn.MultiheadAttention):
        return part.dropout > 0
    return isinstance(part, _DROPOUTS) and part.p > 0


def _seed(head: schema.NetworkHead, data: TrainingSet) -> int:
    return (head.trainer.seed + data.seed) % 2**31


def new_network(
    head: schema.NetworkHead, data: TrainingSet, front: FrontEnd, module: nn.Module | None
) -> nn.Module:
    """An untrained network, seeded; or a copy of the caller's ``module``."""
    inputs, outputs = data.x.shape[1], len(data.labels)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(_seed(head, data))
        if isinstance(head, schema.MLPHead):
            return MLP(inputs, head.hidden, outputs, head.activation, head.dropout)
        if isinstance(head, schema.ConvHead):
            settings = head.model_dump(include={"widths", "kernel", "dropout", "members", "knee_mv"})
            extras = inputs - front.leads * front.samples
            return ConvHead(front.samples, leads=front.leads, outputs=outputs, extras=extras, **settings)
        assert module is not None
        shapes = front.shapes if inputs == len(front.names) else [(inputs,)]
        return OwnModule.around(copy.deepcopy(module).cpu(), shapes, outputs, data.target)


def continued_network(head: schema.NetworkHead, data: TrainingSet, start: Pipeline) -> nn.Module:
    """A copy of a trained head. For other labels its last layer is new, but for the rows of those that stay."""
    old: Any = start.classifier.layers[-1]
    names = [name for name, seen in zip(start.labels, start.classifier.seen, strict=True) if seen]
    if isinstance(old, OwnModule):
        if (names, start.target) != (list(data.labels), data.target):
            raise ECGError(
                f"The model to start from is your own network for {', '.join(names)}, and cannot learn "
                f"{', '.join(data.labels)}. Load it, give it a new last layer, and train that as module."
            )
        return copy.deepcopy(old).cpu()
    dropout = {"dropout": head.dropout} if "dropout" in head.model_fields_set else {}  # type: ignore[attr-defined]
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(_seed(head, data))
        new: nn.Module = type(old)(**old.spec | dropout | {"outputs": len(data.labels)})
    last = "last." if isinstance(old, ConvHead) else f"layers.{len(old.layers) - 1}."
    shared = [name for name in data.labels if name in names and data.target == start.target]
    for (key, value), trained in zip(new.state_dict().items(), old.state_dict().values(), strict=True):
        if not key.startswith(last):
            value.copy_(trained)
            continue
        for name in shared:
            value[list(data.labels).index(name)].copy_(trained[names.index(name)])
    return new


def augmentations(head: schema.NetworkHead, front: FrontEnd, root: Path | None) -> nn.Sequential:
    """What a head's ``augment`` names. For ``noise``, the option ``records`` names some of nstdb."""
    fs, parts = front.fs if head.end_to_end else front.waveform_fs, []
    for entry in head.augment:
        options = dict(entry)
        if options.get("name") == "noise" and (records := options.pop("records", None)):
            options["noise"] = recorded_noise(fs, records, root)
        parts.append(build_part(AUGMENTATIONS, options, fs))
        if head.end_to_end and front.needs_peaks and parts[-1].moves_beats:
            raise ECGError(
                f"{entry['name']} would move the signal away from its beats. Remove it from augment, or set "
                "end_to_end to false, so that it acts on the beats' waveforms."
            )
    return nn.Sequential(*parts)


class Learner(nn.Module):
    """A network with what its training needs on the device.

    Args:
        network: Gives logits or standardized values, for several members along a first axis of its own.
        head: Its settings.
        data: What it learns.
        augment: Applied to the signal, or else to the waveform that the features begin with.
        front: The front end. It is trained too if the head says ``end_to_end``.
    """

    def __init__(
        self,
        network: nn.Module,
        head: schema.NetworkHead,
        data: TrainingSet,
        augment: nn.Module,
        front: FrontEnd,
    ) -> None:
        super().__init__()
        self.network, self.augment, self.target = network, augment, data.target
        self.front, self.waveform = front if head.end_to_end else None, (front.leads, front.samples)
        self.augments_features = bool(head.augment) and not head.end_to_end
        positive = np.ones(len(data.labels))
        if data.target == "multilabel" and head.class_weight == "balanced":
            positive = (1 - data.y).sum(0).clip(1) / data.y.sum(0).clip(1)
        elif isinstance(head.class_weight, dict):
            positive = np.array([head.class_weight.get(label, 1.0) for label in data.labels])
        self.positive = nn.Buffer(torch.tensor(positive, dtype=torch.float32), persistent=False)

    def losses(self, outputs: Tensor, y: Tensor) -> Tensor:
        """Of each example. Members learn side by side, each from its own error."""
        if outputs.dim() == 3:
            members = len(outputs)
            return self.losses(outputs.flatten(0, 1), torch.cat([y] * members)).reshape(members, -1).mean(0)
        if self.target == "class":
            return F.cross_entropy(outputs, y, reduction="none")
        if self.target == "regression":
            return (outputs - y).square().mean(1)
        return F.binary_cross_entropy_with_logits(
            outputs, y, reduction="none", pos_weight=self.positive
        ).mean(1)


def _loss(learner: Learner, batch: Sequence[Tensor]) -> Tensor:
    x, y, weight = batch
    if learner.augments_features:
        leads, samples = learner.waveform
        waves = learner.augment(x[:, : leads * samples].reshape(-1, leads, samples))
        x = torch.cat([waves.flatten(1), x[:, leads * samples :]], 1)
    return learner.losses(learner.network(x), y).dot(weight) / len(y)


def fit_learner(
    learner: Learner,
    loss: Loss,
    batches: Callable[[Rows], Batches],
    given: Batches | None,
    head: schema.NetworkHead,
    data: TrainingSet,
    context: FitContext,
) -> None:
    """Train on the ``batches`` of some rows of ``data``.

    The best epoch is chosen on the ``given`` validation batches. Without them, early stopping holds patients out.
    """
    settings = head.trainer.model_copy(update={"seed": _seed(head, data)})
    train, test = (
        data.held_out(head.validation_share) if settings.patience and given is None else (slice(None), ())
    )
    validation = batches(np.asarray(test)) if len(test) else given
    if settings.optimizer == "lbfgs" and any(map(_drops_out, learner.modules())):
        data.notes.append("lbfgs trains without the network's dropout. To use it, set optimizer to adamw.")
    fit(learner, loss, batches(train), validation, settings, context)


def fit_network(
    learner: Learner,
    head: schema.NetworkHead,
    data: TrainingSet,
    validation: TrainingSet | None,
    context: FitContext,
) -> None:
    """Train the learner's network on fixed features."""

    def batches(of: TrainingSet) -> ShuffledBatches:
        x, y, weight = map(torch.from_numpy, of.drawn(head))
        size = len(y) if head.trainer.optimizer == "lbfgs" else head.trainer.batch_size
        return ShuffledBatches(
            [x.float(), y if y.dim() == 1 else y.float(), (weight / weight.mean()).float()], size
        )

    given = None if validation is None else batches(validation)
    fit_learner(learner, _loss, lambda rows: batches(data.part(rows)), given, head, data, context)
