"""The Lightning loop behind :func:`ecgtorch.training.fitting.gradient.fit`."""

import hashlib
import math
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from torch import Tensor, nn

from ecgtorch.core.devices import has_float64
from ecgtorch.errors import ECGError
from ecgtorch.training.config.schema import TrainerSettings
from ecgtorch.training.fitting._lbfgs import LBFGS
from ecgtorch.training.fitting._trainer import quiet, trainer_for
from ecgtorch.training.fitting.batches import Batches, Loss
from ecgtorch.training.fitting.context import FitContext, History

_BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
_MOST_LINES = 26  # with more fits than this, only the saved one gets a line of its own


class _Loader:
    """``count`` batches, from a new ``start()`` in each epoch. Lightning would take a list for several loaders."""

    def __init__(self, count: int, start: Callable[[], Iterator[Any]]) -> None:
        self.count, self.start = count, start

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return self.start()


class LightningFit(LightningModule):
    """One call of ``fit``. The history is a buffer, so it returns from other processes with the weights."""

    def __init__(
        self, module: nn.Module, loss: Loss, batches: Batches, validation: Batches, settings: TrainerSettings
    ) -> None:
        super().__init__()
        self.module, self.loss, self.settings = module, loss, settings
        self.batches, self.validation = batches, validation
        self.is_lbfgs = settings.optimizer == "lbfgs"
        self.automatic_optimization = not self.is_lbfgs  # its hooks would cost half as much as a small loss
        rounds = settings.iterations if self.is_lbfgs else settings.epochs
        self.history = nn.Buffer(torch.zeros(rounds, 3))  # finished, training, validation
        self.best: dict[str, Tensor] = {}
        self.checkpoint: Path | None = None
        self.context, self.last_loss = FitContext(), ""

    def run(self, context: FitContext) -> History:
        settings = self.settings
        # What other processes get must pickle.
        self.context = replace(context, options={}, curves={}, trainers={})
        if context.checkpoints is not None and not self.is_lbfgs:
            shapes = [(name, tuple(value.shape)) for name, value in self.module.state_dict().items()]
            key = repr(
                (settings.model_dump(exclude={"accelerator"}), shapes, len(self.batches), context.subject)
            )
            name = hashlib.sha256(key.encode()).hexdigest()[:16]
            self.checkpoint = context.checkpoints / "checkpoints" / f"{name}.ckpt"
        resume = self.checkpoint if self.checkpoint and self.checkpoint.is_file() else None
        validates = len(self.validation) > 0 and not self.is_lbfgs
        with quiet(), torch.random.fork_rng(devices=[]), trainer_for(settings, context, validates) as trainer:
            handler = signal.getsignal(signal.SIGINT)
            if not has_float64(trainer.strategy.root_device):
                self.float()
            try:
                trainer.fit(self.train(not self.is_lbfgs), ckpt_path=resume, weights_only=True)
            except MisconfigurationException as error:
                raise ECGError(f"Lightning refuses the trainer's settings: {error}") from error
            except SystemExit as stop:  # Lightning's answer to Ctrl-C, after which it ignores the next
                if isinstance(stop.__context__, KeyboardInterrupt):
                    signal.signal(signal.SIGINT, handler)
                    raise KeyboardInterrupt from None
                if not trainer.received_sigterm:
                    raise
            finally:
                context.bar.clear()
            if trainer.received_sigterm:  # Lightning would end with status 0, or late in a fit go on
                raise SystemExit(128 + signal.SIGTERM)
        if self.checkpoint:
            self.checkpoint.unlink(missing_ok=True)
            with suppress(OSError):
                self.checkpoint.parent.rmdir()
        history = [{"train_loss": a, "validation_loss": b} for done, a, b in self.history.tolist() if done]
        is_told = context.logs and history and (context.is_saved or context.count <= _MOST_LINES)
        if is_told and trainer.is_global_zero:
            rounds = "iterations" if self.is_lbfgs else "epochs"
            print(
                f"{context.title}: {len(history)} {rounds}{_losses(*history[-1].values())}", file=sys.stderr
            )
        return history

    def train_dataloader(self) -> Any:
        world, rank, total = self.trainer.world_size, self.global_rank, len(self.batches)
        numbers = range(rank % total, max(total // world, 1) * world, world)[: max(total // world, 1)]

        def share() -> Iterator[Any]:
            """This process's share of an epoch. It is seeded by the epoch, so resuming changes nothing."""
            seed = (
                self.settings.seed if self.is_lbfgs else self.settings.seed * 1_000_003 + self.current_epoch
            )
            # Seeding devices that are not in use takes a millisecond.
            reseed = torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed
            reseed(seed)
            batches = self.batches.some(numbers)
            if rank:  # the order is the same in every process, but dropout and augmentation must differ
                reseed(seed + (rank << 52))
            yield from [tuple(batches)] if self.is_lbfgs else batches

        return _Loader(1 if self.is_lbfgs else len(numbers), share)

    def val_dataloader(self) -> Any:
        count = len(self.validation)
        return _Loader(count, lambda: self.validation.some(range(count)))

    def on_train_start(self) -> None:
        self.batches.place(self.device)

    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        if not self.trainer.training:
            return batch
        return tuple(map(self.batches.finish, batch)) if self.is_lbfgs else self.batches.finish(batch)

    def configure_optimizers(self) -> Any:
        settings, parameters = self.settings, [p for p in self.parameters() if p.requires_grad]
        if self.is_lbfgs:
            return LBFGS(parameters, settings.iterations, settings.weight_decay)
        fused = self.device.type in ("cpu", "cuda") and settings.clip_norm is None
        optimizer = torch.optim.AdamW(
            parameters, settings.learning_rate, weight_decay=settings.weight_decay, fused=fused or None
        )
        if settings.schedule == "constant":
            return optimizer
        group = self.trainer.world_size * self.trainer.accumulate_grad_batches
        steps = max(settings.epochs * math.ceil(len(self.batches) / group), 4)
        cycle = torch.optim.lr_scheduler.OneCycleLR(optimizer, settings.learning_rate, total_steps=steps + 1)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}

    def training_step(self, batch: Any, _: int) -> Tensor | None:
        if self.is_lbfgs:
            self._minimize(batch)
            return None
        loss = self.loss(self.module, batch)
        self.log("train_loss", loss, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return loss

    def _minimize(self, batches: Sequence[Any]) -> None:
        """All iterations of L-BFGS. Its loss must not be random, so only batch normalization is in training mode."""

        def with_gradient() -> Tensor:
            self.manual_backward(loss := self._whole_loss(batches))
            return loss

        momenta = {part.train(): part.momentum for part in self.modules() if isinstance(part, _BATCH_NORMS)}
        self.optimizers().step(with_gradient)  # type: ignore[union-attr]
        for norm in momenta:  # what they keep must be the statistics of the last weights alone
            norm.reset_running_stats()
            norm.momentum = None
        loss = self._whole_loss(batches)
        for norm, momentum in momenta.items():
            norm.momentum = momentum
        self.log("train_loss", loss, logger=False)  # for callbacks; the loggers get every iteration

    def _whole_loss(self, batches: Sequence[Any]) -> Tensor:
        """The mean over all batches."""
        if self.trainer.received_sigterm:  # Lightning looks only between steps
            raise SystemExit
        losses = [self.loss(self.module, batch) for batch in batches]
        return sum(losses[1:], losses[0]) / len(losses)

    def validation_step(self, batch: Any, _: int) -> None:
        self.log("validation_loss", self.loss(self.module, batch), batch_size=len(batch[0]), sync_dist=True)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        context, epochs = self.context, self.settings.epochs
        if context.logs and self.trainer.is_global_zero and not self.is_lbfgs:
            done = (self.current_epoch + (batch_idx + 1) / self.trainer.num_training_batches) / epochs
            text = f"{context.title}, epoch {self.current_epoch + 1} of {epochs}{self.last_loss}"
            context.bar.show(text, (context.number + done) / context.count)

    def on_train_epoch_end(self) -> None:
        if isinstance(optimizer := self.trainer.optimizers[0], LBFGS):
            losses = optimizer.losses[: len(self.history)]
            self.history[: len(losses)] = torch.tensor([[1, loss, math.nan] for loss in losses]).to(
                self.history
            )
            for logger in self.loggers:
                for iteration, loss in enumerate(losses):
                    logger.log_metrics({"train_loss": loss}, iteration)
            return
        epoch, logged = self.current_epoch, self.trainer.callback_metrics
        training, validation = float(logged["train_loss"]), float(logged.get("validation_loss", math.nan))
        self.history[epoch] = torch.tensor([1, training, validation]).to(self.history)
        self.last_loss = _losses(training, validation)
        best = int(self.history[: epoch + 1, 2].nan_to_num(math.inf, math.inf).argmin())
        if best == epoch and math.isfinite(validation):
            self.best = {name: value.to("cpu", copy=True) for name, value in self.module.state_dict().items()}
        self.trainer.should_stop |= not math.isfinite(training)
        # Unlike ModelCheckpoint, this skips the last epoch: resuming there would not restore the best weights.
        if self.checkpoint and not self.trainer.should_stop and epoch + 1 < self.settings.epochs:
            self.trainer.save_checkpoint(self.checkpoint)

    def on_train_end(self) -> None:
        self.batches.place(torch.device("cpu"))
        if self.best:
            self.module.load_state_dict(self.best)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["best"] = self.best

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best = checkpoint["best"]


def _losses(training: float, validation: float) -> str:
    return f", loss {training:.4f}" + ("" if math.isnan(validation) else f", validation {validation:.4f}")
