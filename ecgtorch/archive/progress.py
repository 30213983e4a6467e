"""The rate and the time left on stderr: a bar on a terminal, and plain lines in a log."""

import time
from datetime import timedelta
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn

from ecgtorch.archive.tasks import Outcome
from ecgtorch.console import can_show_bar, progress_console

_LINE_EVERY_S = 10


class Meter:
    """Counts a run's records. The time left goes by their sizes, since a Holter is not a strip."""

    def __init__(self, shown: bool) -> None:
        self.done = self.failed = self._weight = 0
        self._console = progress_console(shown)
        self._has_bar = can_show_bar(self._console)
        self._bar = Progress(
            BarColumn(20), TextColumn("{task.description}"), console=self._console, disable=not self._has_bar
        )
        self._task = self._bar.add_task("Looking for recordings", total=None)
        self._started = self._said = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_bar:
            self._bar.update(self._task, visible=bool(self._weight))
            self._bar.stop()

    def say(self, text: str) -> None:
        self._console.print(text)

    def start(self) -> None:
        """The work begins."""
        self._started = time.monotonic()
        self._bar.update(self._task, description="Analysing")

    def count(self, outcome: Outcome, records: int, weight: int, is_listing: bool) -> None:
        """Add a task to those done, of so many ``records`` and such a ``weight`` as are known by now."""
        self.done, self.failed = self.done + len(outcome.done), self.failed + len(outcome.failed)
        self._weight += sum(r.weight for r in outcome.done) + sum(r.weight for r, _ in outcome.failed)
        if not (count := self.done + self.failed):
            return
        now = time.monotonic()
        elapsed = max(now - self._started, 1e-3)
        left = timedelta(seconds=round(elapsed * (weight / self._weight - 1)))
        rate = count / elapsed
        text = f"{count:,} of {records:,} records, {rate:,.{1 if rate >= 1 else 3}f}/s, "
        text += "still looking for more" if is_listing else f"{left} left"
        text += f", {self.failed:,} failed" * bool(self.failed)
        self._bar.update(self._task, total=weight, completed=self._weight, description=text)
        is_last = count == records and not is_listing
        if not self._has_bar and (now - self._said >= _LINE_EVERY_S or is_last):
            self.say(text)
            self._said = now
