"""What goes to a worker, what comes back, and what a whole run has done."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ecgtorch.errors import ECGError
from ecgtorch.io.files import one_line

OUTDATED = "outdated:"  # in front of the stamp of rows that other models or settings have made


class PendingRecord(NamedTuple):
    """One recording to analyse.

    Attributes:
        record: Its id.
        path: Its location as the output shows it: without secrets, and valid UTF-8.
        location: What opens it.
        stamp: Changes with its files and its options, and after a dash with its cells.
        weight: Its cost, in bytes.
        options: ``fs``, ``units``, ``lead`` and ``rows`` from a manifest.
        cells: The manifest's other cells, by column.
        problem: Why it fails, if that is known already.
        member: The fields of its ``Member``, if it was listed in a file of many records.
        is_named: Whether the user named it, so that it fails if it proves to be no recording.
    """

    record: str
    path: str
    location: str
    stamp: str
    weight: int
    options: Mapping[str, str]
    cells: Mapping[str, str]
    problem: str
    member: Sequence[Any] = ()
    is_named: bool = True


# Gives the next task for one of so many slots: empty if all are taken, and None if it is too early to say.
Take = Callable[[int], list[PendingRecord] | None]


class Failure(NamedTuple):
    """A row of ``errors.csv``."""

    record: str
    path: str
    error: str


class PassedOver(NamedTuple):
    """A row of ``passed_over.csv``."""

    path: str
    kind: str


@dataclass
class Outcome:
    """What became of each record of a task. Its shard, if any record is done, waits in the scratch folder.

    Attributes:
        failed: With the cause.
        passed_over: What proved to be no recording, with its kind.
        many: What proved to hold many records.
    """

    shard: str | None = None
    done: list[PendingRecord] = field(default_factory=list)
    failed: list[tuple[PendingRecord, str]] = field(default_factory=list)
    passed_over: list[tuple[PendingRecord, str]] = field(default_factory=list)
    many: list[PendingRecord] = field(default_factory=list)


@dataclass(frozen=True)
class Featurized:
    """What one run did with the recordings of its inputs.

    Attributes:
        folder: Where the datasets are.
        done: How many were analysed in this run.
        skipped: How many were there already, and unchanged.
        failed: How many went into ``errors.csv``.
        passed_over: How many files of each kind were no recordings. ``passed_over.csv`` names them.
        outdated: How many records in the folder still have rows from other models or settings.
    """

    folder: Path
    done: int
    skipped: int
    failed: int
    passed_over: Mapping[str, int] = field(default_factory=dict, hash=False)
    outdated: int = 0


def files_of(stamp: str) -> str:
    """The part of a stamp that changes with a recording's files and options."""
    return stamp.removeprefix(OUTDATED).partition("-")[0]


def by_kind(counts: Mapping[str, int]) -> str:
    """The commonest kinds of the files that were passed over, for a message."""
    ordered = sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    rest = [f"{sum(count for _, count in ordered[8:]):,} others"] * (len(ordered) > 8)
    return one_line(", ".join([*(f"{kind} ({count:,})" for kind, count in ordered[:8]), *rest]))


def cause(error: BaseException) -> str:
    """An error as one printable line."""
    text = str(error) if isinstance(error, ECGError) else f"{type(error).__name__}: {str(error)[:500]}"
    return one_line(" ".join(text.split()))
