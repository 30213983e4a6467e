"""What a head may learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ecgtorch.datasets.targets import strata
from ecgtorch.training.config import schema
from ecgtorch.training.data.balance import balanced, class_weights, thinned
from ecgtorch.training.data.splits import Split, hold_out

Rows = np.ndarray | slice


@dataclass(frozen=True)
class TrainingSet:
    """Examples whose features are scaled and selected.

    Attributes:
        x: Features, all finite.
        y: Class numbers; or ``(examples, outputs)`` of 0 and 1, or of standardized values.
        groups: Equal for the examples that an inner split must keep together.
        target: ``class``, ``multilabel`` or ``regression``.
        balance: Applied to each part that is trained on, after any inner split.
        notes: Collects what the user should know about the fit.
    """

    x: np.ndarray
    y: np.ndarray
    groups: np.ndarray
    labels: Sequence[str]
    target: str
    balance: str
    seed: int
    notes: list[str] = field(default_factory=list)

    def part(self, rows: Rows) -> "TrainingSet":
        return replace(self, x=self.x[rows], y=self.y[rows], groups=self.groups[rows])

    def of_label(self, number: int) -> "TrainingSet":
        """One of several labels as two classes, or one of several values."""
        if self.target == "regression":
            return replace(self, y=self.y[:, number, None], labels=[self.labels[number]])
        return replace(
            self, y=self.y[:, number].astype(np.int64), labels=["", self.labels[number]], target="class"
        )

    @property
    def strata(self) -> np.ndarray:
        return strata(self.y, self.target)

    def held_out(self, share: float) -> Split:
        return hold_out(self.strata, self.groups, 1 - share, np.random.default_rng(self.seed))

    def drawn(self, head: schema.Head | schema.NetworkHead) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Balanced and thinned features, their targets, and weights that make up for the thinning."""
        if self.target != "class":
            kept, _ = thinned(self.strata, head.max_examples, self.seed, evenly=False)
            return self.x[kept], self.y[kept], np.ones(len(kept))
        x, y, rows = balanced(self.balance, self.x, self.y, self.seed)
        weights = class_weights(y[rows], getattr(head, "class_weight", None), self.labels)
        kept, factor = thinned(y[rows], head.max_examples, self.seed, evenly=hasattr(head, "class_weight"))
        return x[rows[kept]], y[rows[kept]], weights[y[rows[kept]]] * factor
