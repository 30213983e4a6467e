"""From a config to a folder with a model and its scores."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ecgtorch.core.devices import choose_device
from ecgtorch.errors import ECGError
from ecgtorch.models import Model, load_model
from ecgtorch.models.analyzer.stages import Stage
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.config import read_config, validate
from ecgtorch.spelling import check_choice
from ecgtorch.training.config.overrides import changed, parse_overrides
from ecgtorch.training.config.schema import NetworkHead, StageConfig
from ecgtorch.training.config.sweep import TASKS
from ecgtorch.training.fitting.context import FitContext
from ecgtorch.training.recipes.procedure import RECIPES, train_stage
from ecgtorch.training.scoring.outputs import check_writable
from ecgtorch.training.study import run_study

_NETWORKS = ("mlp", "conv", "module")


def train(
    config: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    data: str | os.PathLike[str] | None = None,
    overrides: Iterable[str] | Mapping[str, Any] = (),
    *,
    device: str | torch.device | None = None,
    module: nn.Module | None = None,
    start: Model | str | os.PathLike[str] | None = None,
    trainer: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Run a config, and write ``model/``, ``metrics.json``, predictions, tables and plots into ``out``.

    The whole config is checked before any work starts. Progress goes to stderr. Records that cannot be read are
    skipped and listed. The model is saved before it is scored, and an interrupted run goes on where it stopped.

    Args:
        config: A YAML file, the name of a config that ships with the package, or the same keys in a dict.
        out: The run's folder.
        data: The folder of databases; by default ECGTORCH_DATA.
        overrides: Changes such as ``"head.trainer.epochs=5"``.
        device: Where front ends, augmentation and networks run: ``"cuda"``, ``"mps"``, ``"auto"``, ... By default
            front ends run on the CPU, and networks where the config's ``trainer.accelerator`` says.
        module: A network of your own in place of the config's head. Without ``frontend.features`` it is the whole
            model, and is given windows of samples. Each fold trains a copy; it ends with the saved model's weights.
        start: A trained model, or its folder or name, to train further. It takes the place of the config's ``start``.
        trainer: Arguments for Lightning's ``Trainer``, such as ``callbacks``, ``logger`` and ``strategy``.

    Returns:
        The content of ``metrics.json``.

    Raises:
        ECGError: The config is wrong, its data are missing, or ``out`` cannot be written.

    >>> scores = train("simulated", "run", overrides=["head.hidden=[16]"])
    >>> scores["labels"], scores["classes"]["V"]["f1"] > 90  # on people who were not trained on
    (['N', 'S', 'V'], True)
    """
    changes = parse_overrides(overrides)
    values = changed(read_config(config), changes)
    run, root = Path(out), None if data is None else Path(data)
    check_writable(run)
    task = str(values.get("task", "classification"))
    check_choice(task, [*TASKS, *RECIPES], f"task in the config cannot be {task!r}")
    if not isinstance(module, nn.Module | None) or isinstance(module, Model):
        raise ECGError(
            f"module must be an nn.Module of your own, not a {type(module).__name__}. A trained model goes in start."
        )
    if not isinstance(trainer, Mapping | None):
        raise ECGError(
            "trainer must be a dict of arguments for Lightning's Trainer, such as {'callbacks': [...]}."
        )
    context = FitContext(None if device is None else choose_device(device), trainer or {})
    named = values.pop("start", None)
    origin = _starting_model(named if start is None else start, module)
    if task in TASKS:
        if not isinstance(origin, Pipeline | None) or (origin and task != "classification"):
            raise ECGError(
                f"This config cannot start from a {origin.kind} model. For the rhythm model use the config "
                "fine_tune, and for another stage the config of its name."
            )
        return run_study(_completed(values, module, origin), changes, root, run, context, module, origin)
    if module is not None:
        raise ECGError(f"The task {task} trains one of the analyser's own networks. Leave the module out.")
    if origin is not None and not (isinstance(origin, Stage) and origin.kind == task):
        raise ECGError(f"The task {task} cannot start from a {origin.kind} model. Give one of its own kind.")
    del values["task"]
    return train_stage(RECIPES[task], validate(StageConfig, values), root, run, context, origin)


def _starting_model(start: Any, module: nn.Module | None) -> Model | None:
    if start is None or isinstance(start, Model):
        return None if start is None else copy.deepcopy(start).cpu()
    if not isinstance(start, str | os.PathLike):
        raise ECGError(f"start must be a trained model, or its folder or name, not {type(start).__name__}.")
    return load_model(start, copy.deepcopy(module))


def _completed(values: dict[str, Any], module: nn.Module | None, start: Pipeline | None) -> dict[str, Any]:
    """A config with what follows from the caller's module, or from the model to start from."""
    if module is None and start is None:
        return values
    head = values.get("head")
    head = dict(head) if isinstance(head, dict) else {"name": head}
    name = "module" if start is None else start.spec["layers"][-1]["name"]
    if name not in _NETWORKS:
        raise ECGError(
            f"Only the heads {', '.join(_NETWORKS)} can be trained further, not that model's. Leave start out."
        )
    if head.get("name") not in (name, None):  # what says how to train stays, and what describes the head goes
        head = {key: value for key, value in head.items() if key in NetworkHead.model_fields}
    values = values | {"head": head | {"name": name}}
    if start is not None:
        if head.get("augment") and not head.get("end_to_end") and len(start.classifier.layers) > 1:
            raise ECGError("The model to start from scales its features, so augment needs end_to_end: true.")
        return values | {"frontend": start.front.spec, "steps": []}
    frontend = values.get("frontend")
    if isinstance(frontend, dict) and "features" not in frontend:
        values["frontend"] = {"unit": "segment", "features": ["waveform"], **frontend}
    return values
