"""What a file of many records is opened as."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from ecgtorch.errors import ECGError
from ecgtorch.io.source import Intervals, Source


class Member(NamedTuple):
    """One record: its id, and its rows ``start:stop`` in the file."""

    id: str
    start: int
    stop: int


class Collection:
    """The records of one file. It keeps what it read last, so it serves one thread at a time.

    Attributes:
        record_bytes: What a record typically costs to analyse, as the size of one lead.
        holds_files: Whether its records are files, which :meth:`open` gives with the rate and units already.
        may_be_leads: Whether the caller can have its records taken as the leads of one.
        warnings: What is to be said of each record.
    """

    record_bytes = 0
    warnings: tuple[str, ...] = ()
    holds_files = may_be_leads = False

    def members(self) -> Iterator[Member]:
        """Each record, in the order of the file. No two have the same id."""
        raise NotImplementedError

    def open(self, member: Member, fs: float | None, units: str | None, until: int) -> "Contents":
        """One record, without the caller's rate and units yet. The rows up to ``until`` are wanted next."""
        raise NotImplementedError

    def passed_over(self) -> list[tuple[str, str]]:
        """The name and the kind of each file in it that is no recording."""
        return []

    def close(self) -> None:
        """Let go of the file."""

    @cached_property
    def by_id(self) -> dict[str, Member]:
        return {member.id: member for member in self.members()}


Contents = Source | Intervals | Collection
Opener = Callable[[float | None, str | None], Contents]  # takes the caller's rate and units


def warned(contents: Contents, said: Sequence[str]) -> Contents:
    """The contents with more warnings."""
    if isinstance(contents, Intervals):
        return replace(contents, warnings=(*contents.warnings, *said))
    contents.warnings += tuple(said)
    return contents


class Named(Collection):
    """Records that each have a name in the file, and a function that opens them."""

    def __init__(self, openers: Mapping[str, Opener], record_bytes: int) -> None:
        self._openers, self.record_bytes = openers, record_bytes

    def members(self) -> Iterator[Member]:
        return (Member(name, number, number + 1) for number, name in enumerate(self._openers))

    def open(self, member: Member, fs: float | None, units: str | None, until: int) -> Contents:
        if member.id not in self._openers:
            raise changed()
        return self._openers[member.id](fs, units)


def already_open(sources: Mapping[str, Contents], may_be_leads: bool = False) -> Contents:
    """Records that had to be read to be found, or the only one."""
    if len(sources) == 1:
        return next(iter(sources.values()))
    longest = max(getattr(source, "n_samples", 0) for source in sources.values())
    named = Named({name: partial(_given, source) for name, source in sources.items()}, 4 * longest)
    named.may_be_leads = may_be_leads
    return named


def _given(source: Contents, *_: object) -> Contents:
    return source


def changed() -> ECGError:
    """The error for a record that is no longer where it was listed."""
    return ECGError("The file changed while it was read. Run the same command again.")
