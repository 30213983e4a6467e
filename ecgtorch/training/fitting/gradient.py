"""Gradient training of any module with any loss."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import nn

from ecgtorch.errors import ECGError
from ecgtorch.training.config.schema import TrainerSettings
from ecgtorch.training.fitting.batches import Batches, ListedBatches, Loss
from ecgtorch.training.fitting.context import FitContext, History


def check_trainer(settings: TrainerSettings, context: FitContext) -> None:
    """Refuse a device or an option that Lightning would, before any work is done."""
    from ecgtorch.training.fitting._trainer import make_trainer, quiet

    with quiet():
        make_trainer(settings, replace(context, logs=Path("unused"), is_saved=False), validates=False)


def fit(
    module: nn.Module,
    loss: Loss,
    train_batches: Batches | Sequence[Any],
    validation_batches: Batches | Sequence[Any] | None,
    settings: TrainerSettings,
    context: FitContext | None = None,
) -> History:
    """Train ``module``, and leave it on the CPU in eval mode with the weights of its best epoch.

    Args:
        module: What to train. Seed its construction yourself.
        loss: ``(module, batch)`` to the mean loss of the batch.
        train_batches: Built anew for each epoch, after torch is seeded for that epoch.
        validation_batches: Decide which epoch is best. Without them the last one is kept.
        settings: How to train. The batches are made by the caller, who reads ``batch_size``.
        context: The device, Lightning's options, and the folders for logs and checkpoints.

    Returns:
        The ``train_loss`` and ``validation_loss`` (NaN if there is none) of each epoch or L-BFGS iteration.

    Raises:
        ECGError: The accelerator is not there, there are no batches, or the loss stopped being finite.
    """
    from ecgtorch.training.fitting._lightning import LightningFit  # Lightning takes seconds to load

    train, validation = (
        given if isinstance(given, Batches) else ListedBatches(given or ())
        for given in (train_batches, validation_batches)
    )
    if not len(train):
        raise ECGError("There is nothing to train on. Add records, or lower the batch size.")
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise ECGError("The network has no weights that may change. Call requires_grad_() on those to train.")
    context = context or FitContext()
    history = LightningFit(module, loss, train, validation, settings).run(context)
    if context.logs:
        context.curves[context.name] = history
    if not all(parameter.isfinite().all() for parameter in module.cpu().eval().parameters()):
        raise ECGError("Training diverged: the weights are no longer finite. Lower the learning rate.")
    return history
