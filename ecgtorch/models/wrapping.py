"""A caller's own ``nn.Module`` as a model."""

import copy
import os
from collections.abc import Sequence
from typing import Any

from torch import nn

from ecgtorch.core.devices import moved
from ecgtorch.errors import ECGError
from ecgtorch.models.contract import Model
from ecgtorch.models.store import load_model
from ecgtorch.spelling import check_choice

_SETTINGS = ("fs", "labels", "target", "window_s", "leads")


def from_module(
    module: nn.Module,
    *,
    fs: float,
    labels: Sequence[str] | None = None,
    target: str | None = None,
    window_s: float = 10.0,
    leads: int | Sequence[str] = 1,
) -> Model:
    """A network that you trained yourself, as a model for ``analyze``, ``evaluate``, ``export_model`` and ``save``.

    Recordings are resampled to ``fs`` and cut into windows, in which gaps and a missing end are zero. The model
    shares the module's weights, and puts it in eval mode.

    Args:
        module: From windows in mV, ``(batch, time)`` or ``(batch, leads, time)``, to ``(batch, outputs)``.
        fs: The rate that it works at, in Hz.
        labels: A name for each output. By default ``output_0`` and so on.
        target: ``class`` or ``multilabel`` if the outputs are logits, or ``regression`` if they are values.
            By default ``class`` if there are labels, and otherwise the outputs are passed on as they are.
        window_s: The duration of a window.
        leads: How many it takes, or their names in its order.

    >>> network = nn.Sequential(nn.Conv1d(1, 2, 9), nn.AdaptiveAvgPool1d(1))
    >>> from_module(network, fs=100, labels=["normal", "af"]).labels
    ('normal', 'af')
    """
    from ecgtorch.models.pipeline.classifier import MAX_CLASSES, TARGETS
    from ecgtorch.models.pipeline.front import FrontEnd
    from ecgtorch.models.pipeline.layers import OwnModule
    from ecgtorch.models.pipeline.model import Pipeline

    if not isinstance(module, nn.Module):
        raise ECGError(f"Expected an nn.Module, not a {type(module).__name__}.")
    target = target or ("regression" if labels is None else "class")
    check_choice(target, TARGETS, f"There is no target {target!r}")
    frontend: dict[str, Any] = {"unit": "segment", "fs": fs, "features": [{"name": "waveform"}]}
    frontend |= {"window_s": window_s, "leads": leads if isinstance(leads, int | str) else list(leads)}
    front = FrontEnd(**frontend)
    head = OwnModule.around(module, front.shapes, None if labels is None else len(labels), target)
    names = [f"output_{n}" for n in range(head.outputs)] if labels is None else list(map(str, labels))
    least = 2 if target == "class" else 1
    if isinstance(labels, str) or not least <= len(set(names)) == len(names) <= MAX_CLASSES:
        raise ECGError(
            f"A model of the target {target} has {least} to {MAX_CLASSES} outputs, each with a label of its own, "
            f"and this one has {len(names)}. Check the module's last layer, labels and target."
        )
    layers, classes = [{"name": "module", **head.spec}], {name: [name] for name in names}
    model = Pipeline(front.spec, layers, names, [True] * len(names), {"classes": classes}, target, module)
    return moved(model, next(module.parameters(), model.classifier.fill).device).eval()


def as_model(model: Any, fs: float | None = None) -> Model:
    """What a caller gave as a model. A plain module may have the arguments of :func:`from_module` as attributes.

    ``fs`` is the rate for one that does not name its own.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, str | os.PathLike):
        return load_model(model)
    if not isinstance(model, nn.Module):
        raise ECGError(
            f"A {type(model).__name__} is no model. Give a trained model, its folder, or an nn.Module."
        )
    settings = {"fs": fs} | {name: getattr(model, name) for name in _SETTINGS if hasattr(model, name)}
    if settings["fs"] is None:
        raise ECGError(
            f"The module {type(model).__name__} does not say what it takes and gives. Wrap it as in "
            "ecgtorch.models.from_module(module, fs=250, labels=['normal', 'af'])."
        )
    return from_module(copy.deepcopy(model), **settings)  # type: ignore[arg-type]
