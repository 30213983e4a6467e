"""What a model is to learn from the texts that label its examples: a class, several labels, or values."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecgtorch.datasets.labels import AAMI_CLASSES, NONE
from ecgtorch.datasets.skipping import listed
from ecgtorch.errors import ECGError

_MOST_NUMBERED_CLASSES, _MOST_FRACTIONAL_CLASSES = 10, 4
_MOST_INDICES = 40  # classes that are numbered from 0 or 1, with none left out
_LEAST_CODE = 100_000  # whole numbers from here on are taken for diagnosis codes, not for measurements
_FLAGS = {"1": 1.0, "1.0": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "0.0": 0.0, "false": 0.0, "no": 0.0}


def matches(text: str, patterns: Sequence[str]) -> bool:
    """Whether ``text`` equals one of the patterns, in which only ``*`` is special."""
    return any(
        re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), text, re.S) for pattern in patterns
    )


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(";") if part.strip()]


def _guess(texts: set[str], classes: Mapping[str, Sequence[str]] | None, columns: Sequence[str]) -> str:
    if len(columns) > 1:
        cells = {cell.casefold() for text in texts for cell in text.split("\t") if cell}
        return "multilabel" if cells <= _FLAGS.keys() else "regression"
    patterns = [pattern for patterns in (classes or {}).values() for pattern in patterns]
    if any(";" in text for text in texts) and not any(set(pattern) & set("*;") for pattern in patterns):
        return "multilabel"
    numbers = {value for value in map(_number, texts) if not math.isnan(value)}
    if classes or 2 * len(numbers) <= len(texts):
        return "class"
    if not all(value.is_integer() for value in numbers):
        return "class" if len(numbers) <= _MOST_FRACTIONAL_CLASSES else "regression"
    are_indices = min(numbers) in (0, 1) and max(numbers) <= len(numbers) <= _MOST_INDICES
    are_names = len(numbers) <= _MOST_NUMBERED_CLASSES or are_indices or min(numbers) >= _LEAST_CODE
    return "class" if are_names else "regression"


class Targets(NamedTuple):
    """How texts become targets. An empty text says nothing, and ``";"`` says that no label applies.

    Attributes:
        kind: ``class``, ``multilabel`` or ``regression``.
        classes: Each output's name, with the annotations that it stands for.
        columns: The columns of a table that the texts come from. Several are joined by tabs.
    """

    kind: str
    classes: dict[str, list[str]]
    columns: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        said: Iterable[str],
        kind: str = "auto",
        classes: Mapping[str, Sequence[str]] | None = None,
        columns: Sequence[str] = (),
        name: str = "value",
    ) -> "Targets":
        """For the texts that occur. ``name`` is that of a single value that comes from no column."""
        texts = set(said) - {"", NONE}
        kind = _guess(texts, classes, columns) if kind == "auto" else kind
        if len(columns) > 1 and (kind == "class" or classes):
            raise ECGError(
                "Several columns hold one value or one yes and no each. Leave classes and target out."
            )
        if kind == "regression" and classes:
            raise ECGError("A regression has no classes. Leave classes out, or set target to class.")
        if kind == "regression" or len(columns) > 1:
            names = list(columns) or [name]
        elif kind == "multilabel":
            names = sorted({part for text in texts for part in _parts(text)} - {NONE})
        else:
            names = [n for n in AAMI_CLASSES if n in texts] if texts <= set(AAMI_CLASSES) else sorted(texts)
        chosen = classes or {name: [name] for name in names}
        return cls(kind, {name: list(patterns) for name, patterns in chosen.items()}, tuple(columns))

    @property
    def labels(self) -> list[str]:
        return list(self.classes)

    def encode(self, said: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The target of each text, and whether it has one.

        Classes are numbers, -1 for none. Labels and values are float32, ``(texts, outputs)``.
        """
        texts, position = np.unique(said, return_inverse=True)
        if self.kind == "class":
            numbers = np.array([next(self._fitting(text), -1) for text in texts.tolist()], np.int64)
            return numbers[position], numbers[position] >= 0
        rows = np.array([self._row(text) for text in texts.tolist()], np.float32).reshape(
            -1, len(self.classes)
        )
        return rows[position], ~np.isnan(rows.sum(1))[position]

    def unknown(self, said: Iterable[str]) -> list[str]:
        """The texts that give no target; of several labels, the single ones that stand for no output."""
        texts = sorted(set(said) - {"", NONE})
        if self.kind == "multilabel" and len(self.columns) < 2:
            parts = {part for text in texts for part in _parts(text)}
            return sorted(part for part in parts if next(self._fitting(part), None) is None)
        known = self.encode(np.array(texts, str))[1]
        return [text.replace("\t", " ") for text, is_known in zip(texts, known, strict=True) if not is_known]

    def remarks(self, said: Iterable[str], setting: str | None) -> Iterator[str]:
        """What a user should know about the way these texts were read. A guess names the ``setting`` for it."""
        if setting and self.kind != "class":
            taken = "values to predict" if self.kind == "regression" else "several for each example"
            yield f"The labels are taken as {taken}. If they are classes, set {setting} to class."
        elif (
            setting and len(self.classes) > 2 and not any(math.isnan(_number(name)) for name in self.classes)
        ):
            yield f"The labels are numbers, and are taken as classes. If they are values, set {setting} to regression."
        if unknown := self.unknown(said):
            yield f"These annotations stand for no output, and are left out: {listed(unknown)}."

    def _fitting(self, text: str) -> Iterator[int]:
        for number, (name, patterns) in enumerate(self.classes.items()):
            if text not in ("", NONE) and (text == name or matches(text, patterns)):
                yield number

    def _row(self, text: str) -> list[float]:
        cells = text.split("\t")
        if not text or (len(self.columns) > 1 and len(cells) != len(self.classes)):
            return [math.nan] * len(self.classes)
        if self.kind == "regression":
            return list(map(_number, cells))
        if len(self.columns) > 1:
            return [_FLAGS.get(cell.casefold(), math.nan) for cell in cells]
        present = {number for part in _parts(text) for number in self._fitting(part)}
        return [float(number in present) for number in range(len(self.classes))]


def strata(y: np.ndarray, kind: str) -> np.ndarray:
    """What a split should spread evenly: the class, an example's rarest label, or its first value's quartile."""
    if kind == "class":
        return y
    if kind == "multilabel":
        return np.where(y.any(1), np.where(y > 0, y.sum(0), np.inf).argmin(1), y.shape[1])
    return np.searchsorted(np.quantile(y[:, 0], [0.25, 0.5, 0.75]), y[:, 0])
