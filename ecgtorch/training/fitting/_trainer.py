"""Lightning's ``Trainer`` for a config's settings, the caller's device and the caller's own options."""

import copy
import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ModelSummary, ProgressBar
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from ecgtorch.errors import ECGError
from ecgtorch.spelling import check_choice
from ecgtorch.training.config.schema import LBFGS_LIMITS, TrainerSettings
from ecgtorch.training.fitting.context import FitContext

_OURS = {"max_epochs": "epochs", "gradient_clip_val": "clip_norm"}  # other settings depend on these


@contextmanager
def quiet() -> Iterator[None]:
    """Without Lightning's tips and warnings, which a run of many fits would repeat."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for name in ("lightning.pytorch", "lightning.fabric", "lightning.pytorch.utilities.rank_zero"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield


class _AnyAccelerator(CPUAccelerator):
    """For a device that torch has and Lightning does not know, such as Intel's ``xpu``."""

    def setup_device(self, device: torch.device) -> None:
        pass


def _placement(settings: TrainerSettings, device: torch.device | None) -> dict[str, Any]:
    strategy = settings.strategy or ("ddp_spawn" if settings.devices > 1 else "auto")
    if device is None:
        return {"accelerator": settings.accelerator, "devices": settings.devices, "strategy": strategy}
    if device.type not in ("cpu", "cuda", "mps"):
        if settings.devices > 1:
            raise ECGError(f"Lightning trains on one {device.type} device only. Set devices to 1.")
        return {"accelerator": _AnyAccelerator(), "devices": 1, "strategy": SingleDeviceStrategy(device)}
    first = device.index if device.type == "cuda" else None
    devices = settings.devices if first is None else list(range(first, first + settings.devices))
    return {"accelerator": device.type, "devices": devices, "strategy": strategy}


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [] if given in (None, True, False) else [given]


def _copied(callback: Callback) -> Callback:
    with suppress(TypeError):  # one that holds a lock or a file is shared
        return copy.deepcopy(callback)
    return callback


def _loggers(settings: TrainerSettings, context: FitContext, given: Any) -> list[Logger]:
    theirs = _listed(given) if context.is_saved else []
    if context.logs is None or settings.logger is None or given is False:
        return theirs
    if settings.logger == "csv":
        return [*theirs, CSVLogger(context.logs, name=context.name, version="")]
    try:
        return [*theirs, TensorBoardLogger(context.logs, name=context.name, version="")]
    except ModuleNotFoundError as error:
        raise ECGError("The logger tensorboard is not installed. Run: pip install tensorboard") from error


def make_trainer(settings: TrainerSettings, context: FitContext, validates: bool) -> Trainer:
    """The caller's options take the place of the config's, and those of ours."""
    given = {**settings.options, **context.options}
    for name in given:
        check_choice(
            name, inspect.signature(Trainer).parameters, f"Lightning's Trainer has no option {name!r}"
        )
        if name in _OURS:
            raise ECGError(f"Set trainer.{_OURS[name]} in the config, in place of Lightning's {name}.")
    callbacks = _listed(given.pop("callbacks", None))
    if not all(isinstance(callback, Callback) for callback in callbacks):
        raise ECGError("callbacks must be Lightning's Callback objects. Give them to train from Python.")
    if not context.is_saved:  # nor may a fold overwrite the caller's checkpoints
        callbacks = [_copied(callback) for callback in callbacks if not isinstance(callback, Checkpoint)]
    if settings.patience and validates:
        # Checking before the epoch ends puts the count of bad epochs into that epoch's checkpoint.
        stopping = {"patience": settings.patience, "check_finite": False, "check_on_train_epoch_end": False}
        callbacks.append(EarlyStopping("validation_loss", **stopping))  # type: ignore[arg-type]
    loggers = _loggers(settings, context, given.pop("logger", None))
    if not all(isinstance(logger, Logger) for logger in loggers):
        raise ECGError("logger must be one of Lightning's Logger objects. In a config, set trainer.logger.")
    switches = {"checkpointing": Checkpoint, "progress_bar": ProgressBar, "model_summary": ModelSummary}
    arguments = {
        **_placement(settings, context.device),
        "precision": settings.precision,
        # One machine, even inside a cluster's job, unless several are asked for.
        "plugins": [] if "num_nodes" in given else [LightningEnvironment()],
        "max_epochs": 1 if settings.optimizer == "lbfgs" else settings.epochs,
        "gradient_clip_val": settings.clip_norm,
        "callbacks": callbacks,
        "logger": loggers or False,
        "default_root_dir": context.logs,
        "limit_val_batches": None if validates else 0,
        "num_sanity_val_steps": 0,
        **{f"enable_{name}": any(isinstance(c, kind) for c in callbacks) for name, kind in switches.items()},
        **given,
    }
    try:
        trainer = Trainer(**arguments)
    except (MisconfigurationException, ModuleNotFoundError, ValueError, TypeError, RuntimeError) as error:
        reason = " ".join(str(error).split())[:300]
        if "accelerator" in reason.lower() or "machine only has" in reason:
            raise ECGError(
                f"This computer does not have {settings.devices} device(s) of kind "
                f"{context.device or arguments['accelerator']}. Choose cpu or auto, or lower devices."
            ) from error
        raise ECGError(f"Lightning refuses the trainer's settings: {reason}") from error
    if settings.optimizer == "lbfgs" and (trainer.world_size > 1 or "mixed" in trainer.precision):
        raise ECGError(LBFGS_LIMITS)
    return trainer


@contextmanager
def trainer_for(settings: TrainerSettings, context: FitContext, validates: bool) -> Iterator[Trainer]:
    """A new ``Trainer``, or for L-BFGS that of the run's last such fit, with one more epoch allowed.

    A sweep has thousands of small fits, and a new one searches all installed packages for callbacks, which takes
    as long as such a fit. One with loggers or with the caller's options has a state, and is not passed on.
    """
    if (
        settings.optimizer != "lbfgs"
        or context.logs
        or context.options
        or settings.options
        or settings.strategy
    ):
        yield make_trainer(settings, context, validates)
        return
    key = repr((settings.accelerator, settings.precision, context.device))
    trainer = context.trainers.pop(key, None) or make_trainer(settings, context, validates)
    yield trainer
    trainer.fit_loop.max_epochs = trainer.current_epoch + 1
    context.trainers[key] = trainer
