"""Where a run's fits take place, and where they report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch

from ecgtorch.training.progress import Bar

History = list[dict[str, float]]


@dataclass(frozen=True)
class FitContext:
    """What a fit needs to know beyond its config. The default is a silent fit that writes nothing.

    Attributes:
        device: The one that the caller chose. Without it, networks go where ``trainer.accelerator`` says.
        options: The caller's arguments for Lightning's ``Trainer``.
        logs: A folder for the logger. With it, progress is shown and the losses are kept in ``curves``.
        checkpoints: A folder for a checkpoint after each epoch. An interrupted fit resumes from it when it is
            repeated with the same settings and ``subject``, and a finished one removes it.
        subject: What is learned, and from which weights, unless the folder's name already says so.
        number: This fit's place among the ``count`` of its run, from 0.
        folds: How many of those are scored.
        is_saved: Whether its model is the one that is kept. Only then do the caller's loggers and callbacks
            see it; other fits get copies of the callbacks, so that no state passes from fold to fold.
        curves: The history of each finished fit, by its name.
        trainers: Those of Lightning that the run's next fit may take over, by their settings.
    """

    device: torch.device | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    logs: Path | None = None
    checkpoints: Path | None = None
    subject: str = ""
    number: int = 0
    count: int = 1
    folds: int = 0
    is_saved: bool = True
    curves: dict[str, History] = field(default_factory=dict)
    trainers: dict[str, Any] = field(default_factory=dict)
    bar: Bar = field(default_factory=Bar)

    @property
    def front_device(self) -> torch.device:
        """Where front ends and fitted models run."""
        return self.device or torch.device("cpu")

    @property
    def name(self) -> str:
        return "model" if self.is_saved else f"fold_{self.number + 1}"

    @property
    def title(self) -> str:
        return "Model" if self.is_saved else f"Fold {self.number + 1} of {self.folds}"

    def for_fit(self, number: int, count: int, is_saved: bool, folds: int) -> "FitContext":
        """The context of one of ``count`` fits."""
        checkpoints = self.checkpoints and self.checkpoints / str(number)
        return replace(
            self, number=number, count=count, folds=folds, is_saved=is_saved, checkpoints=checkpoints
        )
