"""Progress on stderr: one bar on a terminal or in a notebook, and a line now and then in a log file."""

import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")
_REDRAW_S, _LOG_EVERY_S = 0.2, 30.0
_CELLS = 20


class Bar:
    """Says how far some work has come, once it has taken a while."""

    def __init__(self) -> None:
        self._last, self._width = time.monotonic(), 0

    def show(self, text: str, share: float) -> None:
        """``share`` of the work is done."""
        redraws = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        if time.monotonic() - self._last < (_REDRAW_S if redraws else _LOG_EVERY_S):
            return
        self._last, filled = time.monotonic(), int(share * _CELLS)
        if not redraws:
            print(f"{share:4.0%} {text}", file=sys.stderr)
            return
        line = f"{share:4.0%} [{'#' * filled:<{_CELLS}}] {text}"[: shutil.get_terminal_size().columns - 1]
        print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
        self._width = len(line)

    def clear(self) -> None:
        """Leave the line free for what is printed next."""
        if self._width:
            print(f"\r{'':<{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0


def counted(items: Sequence[Item], title: str) -> Iterator[Item]:
    """Yield the items, and show how many have been."""
    bar = Bar()
    try:
        for done, item in enumerate(items):
            bar.show(f"{title}: {done:,} of {len(items):,}", done / len(items))
            yield item
    finally:
        bar.clear()
