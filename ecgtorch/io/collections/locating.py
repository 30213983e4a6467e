"""``FILE#ID`` names one record of a file, and ``FILE.zip#PATH`` a file in a zip file."""

import re
from collections.abc import Iterator
from contextlib import suppress

from ecgtorch.io.files import File


def splits(text: str) -> Iterator[tuple[str, str]]:
    """Each way to part a text at a ``#``, from the left."""
    return ((text[: mark.start()], text[mark.end() :]) for mark in re.finditer("#", text))


def locate(location: str) -> tuple[File, str | None]:
    """The file at a location, and what follows its ``#``. A local file with a ``#`` in its name comes first."""
    if "#" in location and ("://" in location or not File.at(location).exists()):
        for start, rest in splits(location):
            with suppress(OSError):
                if (file := File.at(start)).exists():
                    return file, rest
    return File.at(location), None
