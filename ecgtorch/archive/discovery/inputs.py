"""From folders, globs, files and manifests to the recordings in them, one at a time."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ecgtorch.archive.discovery.listing import Listing, wider
from ecgtorch.archive.discovery.paths import StorePath, is_glob, printable
from ecgtorch.archive.store.folder import DATASETS, FIRST_DATASETS, MANIFEST
from ecgtorch.archive.tasks import cause
from ecgtorch.errors import ECGError
from ecgtorch.io import is_recording


class FoundRecord(NamedTuple):
    """A recording, whose id is the last ``depth`` names of its path. Only a manifest gives ``cells``."""

    place: StorePath
    depth: int
    options: Mapping[str, str] = {}
    cells: Mapping[str, str] | None = None
    problem: str = ""


class _Input(NamedTuple):
    place: StorePath
    root: StorePath  # the folder that the ids count from
    search: Callable[[StorePath], Iterator[tuple[StorePath, str]]]
    listing: Listing | None = None


class Inputs:
    """The recordings of all inputs. One that several inputs reach comes several times, first by a manifest.

    Raises:
        ECGError: An input does not exist.
    """

    def __init__(self, locations: Sequence[str]) -> None:
        self._inputs = sorted(
            map(_classify, locations), key=lambda i: (i.listing is None, len(i.root.parts), i.place.location)
        )
        self._listings = [given.listing for given in self._inputs if given.listing]
        self._manifests = {given.place.location for given in self._inputs if given.listing}

    @property
    def types(self) -> dict[str, str]:
        """The type of each column of the manifests, once they are read."""
        types: dict[str, str] = {}
        for listing in self._listings:
            types |= {name: wider(kind, types.get(name, kind)) for name, kind in listing.types.items()}
        return types

    def __iter__(self) -> Iterator[FoundRecord]:
        hidden = _hidden_names({given.root.location: given.root.parts for given in self._inputs})
        for given in self._inputs:
            skip = hidden[given.root.location]
            with _reading(given.place.location):
                if given.listing:
                    yield from _listed(given.listing, given.root, skip)
                    continue
                for place, problem in given.search(given.place):
                    if place.location not in self._manifests:
                        yield FoundRecord(place, len(place.parts) - skip, problem=problem)


@contextmanager
def _reading(location: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ECGError(f"Cannot read {printable(location)} ({cause(error)}). Check its access.") from error


def _classify(location: str) -> _Input:
    with _reading(location):
        place = StorePath.at(location)
        file = place.file
        if file.store is not None:
            file.store.invalidate_cache()
        with suppress(OSError):  # a file that cannot be read is one failure, like any other bad file
            if listing := Listing.of(file):
                return _Input(place, place.parent, _named, listing)
        is_file = is_recording(file.name, ()) and file.exists()  # to a web server, a file is a folder too
        if not is_file and (not file.path or file.is_folder()):
            return _Input(place, place, _walk)
        if place.record().file.exists() or os.path.lexists(place.location):
            return _Input(place, place.parent, _named)
        if is_glob(location):
            return _Input(place, place.fixed_part(), _matched)
    raise ECGError(f"There is no file or folder {printable(location)}. Check the path.")


def _hidden_names(roots: Mapping[str, list[str]]) -> dict[str, int]:
    """How many names at the start of each root stay out of the ids: all but the last, if that is its own."""
    endings = Counter(tuple(parts[n:]) for parts in roots.values() for n in range(len(parts)))
    return {
        root: next((n for n in reversed(range(len(parts))) if endings[tuple(parts[n:])] == 1), 0)
        for root, parts in roots.items()
    }


def _is_output(folder: StorePath) -> bool:
    """Whether this is a dataset that a run has written, whose Parquet files are no recordings."""
    if folder.file.name not in DATASETS or MANIFEST not in folder.parent:
        return False
    return all(folder.parent.child(dataset).file.is_folder() for dataset in FIRST_DATASETS)


def _is_second_way(folder: StorePath, real: str, above: tuple[str, ...]) -> bool:
    """Whether this is a link, such as ``latest``, to a folder that the walk reaches anyway."""
    if not above or real == folder.file.path or not os.path.islink(folder.file.path):
        return False
    below = real.removeprefix(above[0])
    return below != real and below.startswith(os.sep) and f"{os.sep}." not in below


def _named(place: StorePath) -> Iterator[tuple[StorePath, str]]:
    yield place.record(), ""


def _walk(folder: StorePath, above: tuple[str, ...] = ()) -> Iterator[tuple[StorePath, str]]:
    """The recordings under a folder, and the folders that cannot be listed with the cause."""
    real = folder.file.path if folder.file.store else os.path.realpath(folder.file.path)
    try:
        if real in above or _is_second_way(folder, real, above) or _is_output(folder):
            return
        for place, is_folder in folder.children():
            if not is_folder:
                if is_recording(place.file.name, folder):
                    yield place, ""
            elif not place.file.name.startswith((".", "__MACOSX")):
                yield from _walk(place, (*above, real))
    except OSError as error:
        yield folder, f"Cannot list this folder: {error.strerror or error}. Check its access."


def _matched(pattern: StorePath) -> Iterator[tuple[StorePath, str]]:
    suffix = pattern.file.suffix
    is_own_kind = suffix and not is_glob(suffix) and not is_recording(f"any{suffix}", ())  # such as *.ecg
    match = None
    for match in pattern.matches():
        if match.file.is_folder():
            yield from _walk(match)
        elif not _is_output(match.parent):
            place = match.record()
            if is_recording(place.file.name, place.parent) or (is_own_kind and place.file.suffix != ".hea"):
                yield place, ""
    if match is None:
        raise ECGError(f"Nothing matches {printable(pattern.location)}. Check the pattern.")


def _listed(listing: Listing, folder: StorePath, skip: int) -> Iterator[FoundRecord]:
    inside = folder.parts
    for row in listing:
        problem = "" if row.path else "This line of the manifest names no file. Fill it in or remove it."
        place = folder.child(f"{listing.file.name}, line {row.line}")
        try:
            place = _locate(row.path, folder) if row.path else place
        except (OSError, ValueError) as error:
            problem = f"Cannot use the path {printable(row.path)!r}: {error}"
        is_inside = place.before == folder.before and place.parts[: len(inside)] == inside
        yield FoundRecord(place, len(place.parts) - skip * is_inside, row.options, row.cells, problem)


def _locate(path: str, folder: StorePath) -> StorePath:
    """A relative path counts from the manifest's folder, or from the current one if only that has it."""
    if "://" in path or os.path.isabs(os.path.expanduser(path)):
        return StorePath.at(path).record()
    place = folder.child(path).record()
    if not place.file.exists() and (here := StorePath.at(path).record()).file.exists():
        return here
    return place
