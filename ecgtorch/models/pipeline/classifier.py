"""The half of a pipeline that is fitted to features."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn

from ecgtorch.features import FeatureTransform
from ecgtorch.heads import MLP, SVM, Projection, Scale
from ecgtorch.heads.neighbours import KernelNaiveBayes, NearestNeighbours
from ecgtorch.heads.quantiles import Quantiles
from ecgtorch.heads.tree import Tree
from ecgtorch.models.pipeline.layers import ConvHead, OwnModule, Separate

Entry = Mapping[str, Any]

MAX_CLASSES = 200
TARGETS = ("class", "multilabel", "regression")
NETWORKS = (MLP, ConvHead, OwnModule)  # the heads that give logits, and that gradients train
_MAX_VALUES = 1 << 26
_LARGEST = 1e15  # of a feature, so that sums of its square stay finite in float32
_LIMITS = {"classes": MAX_CLASSES, "degree": 10, "depth": 4096, "members": 64}
_LAYERS: dict[str, type[nn.Module]] = {
    "transform": FeatureTransform,
    "scale": Scale,
    "quantiles": Quantiles,
    "projection": Projection,
    "mlp": MLP,
    "svm": SVM,
    "knn": NearestNeighbours,
    "tree": Tree,
    "naive_bayes": KernelNaiveBayes,
    "conv": ConvHead,
    "module": OwnModule,
    "separate": Separate,
}


def _all_entries(entries: Sequence[Entry]) -> Iterator[Entry]:
    for entry in entries:
        yield entry
        for inner in entry.get("heads", ()):
            if "heads" in inner:
                raise ValueError("its heads are nested")
            yield inner


def _built(entry: Entry, module: nn.Module | None) -> nn.Module:
    options = {key: entry[key] for key in entry if key != "name"}
    if entry["name"] == "separate":
        options["heads"] = [_built(inner, None) for inner in options["heads"]]
    return _LAYERS[entry["name"]](**options | ({"module": module} if entry["name"] == "module" else {}))


def _entry(layer: nn.Module) -> dict[str, Any]:
    name = next(name for name, kind in _LAYERS.items() if type(layer) is kind)
    inner = {"heads": list(map(_entry, layer.heads))} if isinstance(layer, Separate) else {}
    return {"name": name, **cast(Any, layer).spec, **inner}


class Classifier(nn.Module):
    """From ``(..., features)`` to probabilities or values: missing features are filled in, then the layers run.

    Args:
        features: Number of features.
        layers: Scaling, selection and projection, and last the head.
        seen: For each label, whether the head has an output for it. The others get a probability of zero.
        target: ``class`` for probabilities that sum to one, ``multilabel`` for one of each label, or
            ``regression``, where the head gives each value in units of its ``spread`` from its ``center``.
    """

    def __init__(
        self, features: int, layers: Sequence[nn.Module], seen: Sequence[bool], target: str = "class"
    ) -> None:
        super().__init__()
        self.layers, self.seen, self.target = nn.Sequential(*layers), [bool(flag) for flag in seen], target
        self.fill = nn.Buffer(torch.zeros(features, dtype=torch.float64))
        self.placement = nn.Buffer(torch.eye(len(seen))[torch.tensor(self.seen)], persistent=False)
        if target == "regression":
            self.center = nn.Buffer(torch.zeros(len(seen), dtype=torch.float64))
            self.spread = nn.Buffer(torch.ones(len(seen), dtype=torch.float64))

    @classmethod
    def rebuilt(
        cls,
        features: int,
        entries: Sequence[Entry],
        seen: Sequence[bool],
        target: str,
        module: nn.Module | None,
    ) -> "Classifier":
        """The inverse of :meth:`entries`, refusing sizes that would exhaust the memory."""
        for key, value in (item for entry in _all_entries(entries) for item in entry.items()):
            too_long = isinstance(value, list) and len(value) > MAX_CLASSES
            if too_long or (key in _LIMITS and not 0 <= value <= _LIMITS[key]):
                raise ValueError(f"{key} of one of its layers is out of range")
        if not 1 <= len(entries) <= 64:
            raise ValueError("it has no layers, or too many")
        with torch.device("meta"):
            hollow = nn.Sequential(*(_built(entry, None) for entry in entries))
            if sum(value.numel() for value in hollow.state_dict().values()) > _MAX_VALUES:
                raise ValueError("its layers are too large")
        return cls(features, [_built(entry, module) for entry in entries], seen, target)

    def entries(self) -> list[dict[str, Any]]:
        """What rebuilds each layer, with empty buffers of the same shapes. It is ready for JSON."""
        return list(map(_entry, self.layers))

    @torch.no_grad()
    def check(self) -> None:
        """Raise ValueError if loaded buffers are not finite or do not fit together. It sets eval mode."""
        head, example = self.eval().layers[-1], self.fill[None]
        for tree in (part for part in head.modules() if isinstance(part, Tree)):
            width = self.layers[:-1](example).shape[-1]
            for index, size in ((tree.branches, len(tree.feature)), (tree.feature, width)):
                if index.min() < 0 or index.max() >= size:
                    raise ValueError("its tree points outside itself")
        # A caller's module may keep infinities on purpose, and need not take a flat example.
        own = isinstance(head, OwnModule)
        values = (
            [*self.buffers(False), *self.layers[:-1].buffers()] if own else [*self.buffers(), self(example)]
        )
        if not all(value.isfinite().all() for value in values):
            raise ValueError("some weights are not finite")

    def outputs(self, features: Tensor) -> Tensor:
        """The head's own result, for the labels that it has seen. A network's are logits."""
        known = torch.where(features.abs() < math.inf, features, self.fill.to(features.dtype))
        return self.layers(known.clamp(-_LARGEST, _LARGEST))

    def forward(self, features: Tensor) -> Tensor:
        y = self.outputs(features)
        y = y.mean(0) if y.dim() > features.dim() else y  # the members of a network in training
        if self.target == "regression":
            return y * self.spread.to(y.dtype) + self.center.to(y.dtype)
        if isinstance(self.layers[-1], NETWORKS):
            y = y.softmax(-1) if self.target == "class" else y.sigmoid()
        return (y.unsqueeze(-1) * self.placement.to(y.dtype)).sum(-2)
