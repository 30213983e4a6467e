"""Records that cannot be used are left out and listed, so that one flaw does not end a run."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ecgtorch.errors import ECGError
from ecgtorch.io.files import one_line

_MOST_SHOWN = 10


def listed(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    every = list(names)
    return ", ".join(every[:_MOST_SHOWN]) + ", ..." * (len(every) > _MOST_SHOWN)


class Skipped(dict[str, str]):
    """Why each record was left out, by its name."""

    @contextmanager
    def on_error(self, record: object) -> Iterator[None]:
        """An ECGError ends the block and lists the record."""
        try:
            yield
        except ECGError as error:
            self[str(record)] = one_line(str(error))

    def review(self, groups: Iterable[Iterable[object]], quietly: bool = False) -> None:
        """Warn on stderr. A group that has lost all its records is a fault of the request, and raises."""
        for group in groups:
            names = list(map(str, group))
            if names and all(name in self for name in names):
                others = f" The other {len(names) - 1:,} record(s) cannot be used either." * (len(names) > 1)
                place = "" if names[0].partition("/")[2] in self[names[0]] else f"In {names[0]}: "
                raise ECGError(f"{place}{self[names[0]]}{others}")
        if quietly:
            return
        for name in list(self)[:_MOST_SHOWN]:
            print(f"Skipped {one_line(name)}: {self[name]}", file=sys.stderr)
        if len(self) > _MOST_SHOWN:
            print(f"Skipped {len(self) - _MOST_SHOWN:,} more.", file=sys.stderr)

    def notes(self) -> list[str]:
        """For ``metrics.json``, whose ``skipped`` has the reasons."""
        return [f"Skipped {len(self):,} record(s) that cannot be used: {listed(self)}."] if self else []
