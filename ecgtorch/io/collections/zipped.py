"""The recordings in a zip file."""

from collections.abc import Callable, Sequence
from functools import partial

from ecgtorch.io.collections.collection import Contents, Named
from ecgtorch.io.files import File
from ecgtorch.io.scanning import passed_over_as


class Zipped(Named):
    """Each of the ``recordings`` among its ``parts`` goes by its path."""

    holds_files = True

    def __init__(
        self,
        recordings: Sequence[File],
        parts: Sequence[File],
        open_file: Callable[[File, float | None, str | None], Contents],
    ) -> None:
        size = sum(part.size() for part in parts) // len(recordings)
        super().__init__({file.path: partial(open_file, file) for file in recordings}, size)
        self._parts = parts

    def passed_over(self) -> list[tuple[str, str]]:
        others = (part for part in self._parts if part.path not in self._openers)
        return [(part.path, kind) for part in others if (kind := passed_over_as(part))]
