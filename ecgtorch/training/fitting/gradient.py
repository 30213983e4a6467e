"""Gradient training of any module with any loss."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import ECGError
from ecgtorch.training.config.schema import TrainerSettings
from ecgtorch.training.fitting._lbfgs import LBFGS, whole_loss
from ecgtorch.training.fitting.batches import Batches, ListedBatches, Loss
from ecgtorch.training.fitting.context import FitContext, History


def check_trainer(settings: TrainerSettings, context: FitContext) -> None:
    """Refuse a device or an option that Lightning would, before any work is done."""
    from ecgtorch.training.fitting._trainer import make_trainer, quiet

    with quiet():
        make_trainer(settings, replace(context, logs=Path("unused"), is_saved=False), validates=False)


def _needs_no_trainer(settings: TrainerSettings, context: FitContext) -> bool:
    """L-BFGS on the CPU, with nothing logged and nothing asked of Lightning, whose start would double its time."""
    is_plain = not (context.logs or context.options or settings.options or settings.strategy)
    place = context.device.type if context.device else settings.accelerator
    is_on_cpu = place == "cpu" or (place == "auto" and not torch.accelerator.is_available())
    return settings.optimizer == "lbfgs" and settings.precision == "32-true" and is_plain and is_on_cpu


def _minimize(module: nn.Module, loss: Loss, batches: Batches, settings: TrainerSettings) -> History:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(settings.seed)
        parts = [batches.finish(batch) for batch in batches.some(range(len(batches)))]
    optimizer = LBFGS(
        (p for p in module.parameters() if p.requires_grad), settings.iterations, settings.weight_decay
    )

    @torch.enable_grad()
    def closure() -> Tensor:
        module.zero_grad()
        (value := whole_loss(module, loss, parts)).backward()
        return value

    optimizer.step(closure)
    return [{"train_loss": value, "validation_loss": math.nan} for value in optimizer.losses]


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
    train, validation = (
        given if isinstance(given, Batches) else ListedBatches(given or ())
        for given in (train_batches, validation_batches)
    )
    if not len(train):
        raise ECGError("There is nothing to train on. Add records, or lower the batch size.")
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise ECGError("The network has no weights that may change. Call requires_grad_() on those to train.")
    context = context or FitContext()
    if _needs_no_trainer(settings, context):
        history = _minimize(module.cpu().eval(), loss, train, settings)
    else:
        from ecgtorch.training.fitting._lightning import LightningFit  # Lightning takes seconds to load

        history = LightningFit(module, loss, train, validation, settings).run(context)
    if context.logs:
        context.curves[context.name] = history
    if not all(parameter.isfinite().all() for parameter in module.cpu().eval().parameters()):
        raise ECGError("Training diverged: the weights are no longer finite. Lower the learning rate.")
    return history
