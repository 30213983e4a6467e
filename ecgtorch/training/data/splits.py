"""Dividing examples into training and test sets."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from ecgtorch.datasets.listed import ListedDatabase
from ecgtorch.datasets.skipping import listed
from ecgtorch.errors import ECGError
from ecgtorch.training.config.schema import Classification, Protocol
from ecgtorch.training.data.balance import balanced
from ecgtorch.training.data.examples import Examples, medians
from ecgtorch.training.data.records import AnnotatedRecord

_DEFAULT_FOLDS = 5
_TRIES = 200
_EXPECTED = {"split": "train, val or test", "fold": "whole number"}


class Split(NamedTuple):
    """Positions of the examples on each side."""

    train: np.ndarray
    test: np.ndarray


def _place_in_class(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each example's position after sorting by class, in random order within its class."""
    return np.lexsort((rng.random(len(y)), y)).argsort()


def _numbered(groups: np.ndarray, needed: int) -> tuple[np.ndarray, int]:
    names, number = np.unique(groups, return_inverse=True)
    if len(names) < needed:
        raise ECGError(
            f"{len(names)} patient(s) cannot be split {needed} ways. Add records, or use fewer folds. Early "
            "stopping and a grid search split the training patients again."
        )
    return number, len(names)


def hold_out(y: np.ndarray, groups: np.ndarray, train_share: float, rng: np.random.Generator) -> Split:
    """One split that keeps groups whole, and gives each class as nearly ``train_share`` as it can."""
    number, count = _numbered(groups, 2)
    totals = np.bincount(y)
    if count == len(y):
        rank = _place_in_class(y, rng) - (totals.cumsum() - totals)[y]
        trains = rank < np.clip(np.rint(train_share * totals), 1, np.maximum(totals - 1, 1))[y]
    else:
        shares = np.zeros((count, len(totals)))
        np.add.at(shares, (number, y), 1 / totals[y])
        size = min(max(round(train_share * count), 1), count - 1)
        draws = [rng.permutation(count)[:size] for _ in range(_TRIES)]
        share = np.array([shares[draw].sum(0) for draw in draws])[:, totals > 0]
        # A class that is missing on one side is worse than any imbalance.
        misfit = (np.abs(share - train_share) + (share < 1e-12) * 2 + (share > 1 - 1e-9)).sum(1)
        trains = np.isin(number, draws[misfit.argmin()])
    return Split(np.flatnonzero(trains), np.flatnonzero(~trains))


def cross_folds(y: np.ndarray, groups: np.ndarray, folds: int, rng: np.random.Generator) -> list[Split]:
    """Splits that keep groups whole and test every example once, with classes spread evenly."""
    number, count = _numbered(groups, folds)
    if count == len(y) or np.bincount(y).max() < folds:
        first = np.unique(number, return_index=True)[1]
        fold = (_place_in_class(y[first], rng) % folds)[number]
        return [Split(np.flatnonzero(fold != n), np.flatnonzero(fold == n)) for n in range(folds)]
    splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=int(rng.integers(2**31)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        return [Split(*sides) for sides in splitter.split(y, y, number) if all(map(len, sides))]


def _protocol_splits(
    y: np.ndarray,
    groups: np.ndarray,
    role: np.ndarray,
    fold: np.ndarray | None,
    protocol: Protocol,
    seed: int,
) -> list[Split]:
    """Every split of a protocol, repeats included. ``fold`` is each example's given fold, or -1.

    Examples with the role ``train`` join each training set, except those whose group is in its test set.
    """
    rng, shared = np.random.default_rng(seed), np.flatnonzero(role == "split")
    splits = []
    for _ in range(protocol.repeats):
        if (role == "test").any():
            tests = [np.flatnonzero(role == "test")]
        elif fold is not None:
            tests = [np.flatnonzero(fold == number) for number in np.unique(fold[fold >= 0])]
        elif protocol.train_share:
            tests = [shared[hold_out(y[shared], groups[shared], protocol.train_share, rng).test]]
        else:
            folds = cross_folds(y[shared], groups[shared], protocol.folds or _DEFAULT_FOLDS, rng)
            tests = [shared[split.test] for split in folds]
        for test in tests:
            held = np.concatenate([groups[test], groups[role == "validation"]])
            splits.append(Split(np.flatnonzero(~np.isin(groups, held)), test))
    return splits


def _given(
    records: Sequence[AnnotatedRecord], protocol: Protocol
) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    """Each record's role and its fold, as far as its table gives them, and a note that says so."""
    role = np.array([record.source.role for record in records], "U10")
    shared = {n: record for n, record in enumerate(records) if role[n] == "split"}
    if protocol.given is False or protocol.split == "leaky_examples" or "test" in role:
        return role, None, []
    if sides := {n: side for n, record in shared.items() if (side := record.database.split(record.name))}:
        role[list(sides)] = list(sides.values())
        if "test" not in role:
            role[role == "validation"] = "test"
        if "test" not in role:
            raise ECGError(
                "The column split names no record to test. Add some, or set protocol.given to false."
            )
        return role, None, ["The records are split as their column split says."]
    fold = np.full(len(records), -1)
    for n, record in shared.items():
        # A public database's folds serve only on request, since a protocol may have been written without them.
        if record.database.has_folds and (protocol.given or isinstance(record.database, ListedDatabase)):
            fold[n] = record.database.fold(record.name)
    numbers = np.unique(fold[fold >= 0])
    if len(numbers) > 1:
        return role, fold, [f"The records are tested in their given folds: {listed(map(str, numbers))}."]
    if protocol.given or len(numbers):
        raise ECGError(
            "The records have no column split, nor two folds. Add one, or set protocol.given to false."
        )
    unused = {name for record in shared.values() for name in getattr(record.database, "unused_columns", ())}
    return (
        role,
        None,
        [f"The column {name} is not used: it holds no {_EXPECTED[name]}." for name in sorted(unused)],
    )


@dataclass(frozen=True, eq=False)
class SplitExamples:
    """The examples of a variant as its protocol divides them.

    Attributes:
        rows: The examples in use; one may occur many times after ``leaky_balance``.
        groups: For each of ``rows``, what a split keeps together.
        splits: Positions in ``rows``.
        validation: Those that no split trains on or tests, and that choose a network's best epoch.
    """

    examples: Examples
    rows: np.ndarray
    groups: np.ndarray
    splits: Sequence[Split]
    validation: np.ndarray
    notes: Sequence[str] = ()

    def leaks(self, protocol: Protocol) -> list[str]:
        """Notes on patients who are on both sides, or who were left out so as not to be."""
        if protocol.split != "patients":
            return [f"The split is {protocol.split}: a patient may be on both sides, which flatters scores."]
        record = self.examples.record
        kept = (record[np.concatenate([*split, self.validation])] for split in self.splits)
        dropped = np.unique(np.concatenate([np.setdiff1d(record, used) for used in kept]))
        names = listed(str(self.examples.records[n]) for n in dropped)
        return [f"Left out of training, because the same patient is tested: {names}."] if len(dropped) else []


def apply_protocol(examples: Examples, config: Classification) -> SplitExamples:
    """Split the examples as the config's protocol says, or as their own table does."""
    protocol = config.protocol
    rows, groups = np.arange(len(examples.y)), examples.groups(protocol.split)
    if protocol.leaky_balance:
        known = np.where(np.isfinite(examples.x), examples.x, medians(examples.x).astype(np.float32))
        x, y, rows = balanced(config.balance, known, examples.y, config.seed)
        added = len(y) - len(examples.y)
        origin = np.pad(examples.record, (0, added), constant_values=-1)
        spans_s = np.pad(examples.spans_s, ((0, added), (0, 0)), constant_values=np.nan)
        examples, groups = replace(examples, x=x, y=y, record=origin, spans_s=spans_s), np.arange(len(rows))
    roles, folds, notes = _given(examples.records, protocol)
    role, fold = roles[examples.record[rows]], None if folds is None else folds[examples.record[rows]]
    if "test" not in role and (
        "test" in roles or any(source.role == "test" for source in config.data.sources)
    ):
        raise ECGError("The sources with the role test give no example. Check their classes and labels_from.")
    splits = _protocol_splits(examples.strata[rows], groups, role, fold, protocol, config.seed)
    tested = groups[np.concatenate([split.test for split in splits])]
    validation = np.flatnonzero((role == "validation") & ~np.isin(groups, tested))
    return SplitExamples(examples, rows, groups, splits, validation, notes)
