"""A model that ``ecgtorch train`` composes from a config."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ecgtorch.core.devices import moved
from ecgtorch.detect import Peaks
from ecgtorch.errors import ECGError
from ecgtorch.models.contract import IntervalLabels, Model
from ecgtorch.models.pipeline.at_rate import AtRate, PipelineAnalyzer, PipelinePredictor
from ecgtorch.models.pipeline.classifier import MAX_CLASSES, TARGETS, Classifier
from ecgtorch.models.pipeline.front import FrontEnd

_SINCE_VERSION_2 = {  # what a reader of format version 1 lacks
    *("waveform", "median_beat", "rr"),  # features
    *("detector", "across", "median"),  # options of a feature, and a pooling
    *("quantiles", "conv", "module"),  # layers
}


class Pipeline(Model):
    """A front end and a classifier. :meth:`at_rate` runs it on peaks of your own.

    Args:
        frontend: The arguments of the front end, as in a config.
        layers: The classifier's layers, by name and size.
        labels: The classes, labels or values.
        seen: Which of them occurred in training.
        targets: How annotations became labels, for evaluation.
        target: ``class``, ``multilabel`` or ``regression``.
        module: The caller's own module, if that is the head.

    Attributes:
        unit: What gets a label: ``"beat"``, ``"segment"`` or ``"rr"``.
        feature_names: What the classifier is given, before scaling and selection.
        covariates: Which of ``"age"`` and ``"sex"`` it uses, in order.
        window_s: The duration of a window; None for beats, and for windows of a number of intervals.
    """

    kind: ClassVar[str] = "pipeline"

    def __init__(
        self,
        frontend: Mapping[str, Any],
        layers: Sequence[Mapping[str, Any]],
        labels: Sequence[str],
        seen: Sequence[bool],
        targets: Mapping[str, Any],
        target: str = "class",
        module: nn.Module | None = None,
    ) -> None:
        super().__init__()
        if target not in TARGETS:
            raise ValueError(f"its target {target!r} is unknown")
        least = 2 if target == "class" else 1
        if not (
            least <= len(set(labels)) == len(seen) <= MAX_CLASSES and all(type(n) is str for n in labels)
        ):
            raise ValueError(f"it needs {least} to {MAX_CLASSES} different labels")
        if module is None and layers and layers[-1]["name"] == "module":
            title = "".join(filter(str.isidentifier, str(layers[-1]["title"])[:60]))
            raise ECGError(
                "This model's head is a network of your own, whose code is never loaded from a file. In Python, "
                f"supply it: ecgtorch.load_model(folder, module={title}(...))."
            )
        self.spec = {
            "frontend": frontend,
            "layers": layers,
            "labels": labels,
            "seen": seen,
            "targets": targets,
            **({} if target == "class" else {"target": target}),
        }
        self.front = FrontEnd(**frontend)
        self.classifier = Classifier.rebuilt(len(self.front.names), layers, seen, target, module)
        self.fs, self.labels = self.front.fs, tuple(labels)
        self.unit, self.feature_names, self.window_s = self.front.unit, self.front.names, self.front.window_s
        self.covariates, self.leads = self.front.covariates, self.front.leads
        self.expects_mv = self.unit != "rr"
        self.target, self.lead_names, self.beat_lead = target, self.front.lead_names, self.front.beat_lead
        self.patients = tuple(targets.get("patients", ()))
        is_new = target != "class" or self.lead_names
        named = {*self.front.kinds, *(layer["name"] for layer in layers), self.front.pooling}
        named |= {option for entry in self.front.spec["features"] for option in entry}
        self.format_version = 2 if is_new or named & _SINCE_VERSION_2 else 1

    def load_state_dict(self, *args: Any, **kwargs: Any) -> Any:
        result = super().load_state_dict(*args, **kwargs)
        self.classifier.check()
        return result

    def at_rate(self, fs: float) -> AtRate:
        """The module for signals at ``fs`` Hz. It shares this model's weights, device and mode."""
        return moved(AtRate(self, fs), self.classifier.fill.device).train(self.training)

    def predictor(self, fs: float) -> PipelinePredictor:
        return PipelinePredictor(fs, self)

    def analyzer(self, fs: float) -> PipelineAnalyzer:
        return PipelineAnalyzer(fs, self)

    def label_intervals(self, time_ms: Tensor, rr_ms: Tensor) -> IntervalLabels:
        if self.unit != "rr":
            return super().label_intervals(time_ms, rr_ms)
        module, peaks = self.at_rate(1000), Peaks(time_ms, torch.ones_like(time_ms, dtype=torch.bool))
        data = module.align(None, peaks)._replace(missing=rr_ms.isnan().cumsum(1))
        probs, start, stop, mask = module.classify(data, peaks)
        return IntervalLabels(probs, start, torch.minimum(stop, time_ms[:, -1:] + 1), mask)
