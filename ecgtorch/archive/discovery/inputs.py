"""From folders, globs, files and manifests to the recordings in them, one at a time."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ecgtorch.archive.discovery.listing import Listing, wider
from ecgtorch.archive.discovery.paths import ListedStore, StorePath, identity, is_glob, printable
from ecgtorch.archive.store.folder import DATASETS, ERRORS, FIRST_DATASETS, MANIFEST, PASSED_OVER, STATE
from ecgtorch.archive.tasks import PassedOver, cause
from ecgtorch.errors import ECGError
from ecgtorch.io import is_recording
from ecgtorch.io.collections.locating import locate
from ecgtorch.io.files import File
from ecgtorch.io.scanning import passed_over_as

_OUTPUT = (*DATASETS, MANIFEST, ERRORS, PASSED_OVER, STATE)


class FoundRecord(NamedTuple):
    """A recording, whose id is the last ``depth`` of the ``parts`` of its path. Only a manifest gives ``cells``."""

    location: str
    parts: Sequence[str]
    depth: int
    options: Mapping[str, str] = {}
    cells: Mapping[str, str] | None = None
    problem: str = ""
    is_named: bool = True  # and not just met in a search

    def inside(self, name: str) -> "FoundRecord":
        """One of the records that this file holds."""
        parts = [*self.parts[:-1], f"{self.parts[-1]}#{printable(name)}"]
        return FoundRecord(
            f"{self.location}#{name}", parts, self.depth, self.options, self.cells, is_named=False
        )


class Sighting(NamedTuple):
    """A recording with its file."""

    found: FoundRecord
    file: File

    @property
    def is_examined(self) -> bool:
        """Whether the listing has told its version already."""
        return isinstance(self.file.store, ListedStore)


def _sighting(place: StorePath, skip: int, **more: Any) -> Sighting:
    return Sighting(FoundRecord(place.location, place.parts, len(place.parts) - skip, **more), place.file)


_Met = Iterator[tuple[StorePath, str] | PassedOver]  # recordings, each with any problem, and other files


class _Input(NamedTuple):
    place: StorePath
    root: StorePath  # the folder that the ids count from
    search: Callable[[StorePath], _Met]
    listing: Listing | None = None


class Inputs:
    """The recordings of all inputs. One that several inputs reach comes several times, first by a manifest.

    Raises:
        ECGError: An input does not exist, or a manifest is not valid.
    """

    def __init__(self, locations: Sequence[str]) -> None:
        self._inputs = sorted(
            map(_classify, locations), key=lambda i: (i.listing is None, len(i.root.parts), i.place.location)
        )
        self._listings = [given.listing for given in self._inputs if given.listing]
        for listing in self._listings:
            with _reading(listing.file.path):
                deque(listing, 0)  # the first shard needs the types of its columns
        # Manifests, and zip files that are inputs as folders, are no recordings when a search meets them.
        self._read_otherwise = {
            identity(given.place.location)
            for given in self._inputs
            if given.listing or (given.place.before == "zip://" and not given.place.file.path)
        }

    @property
    def types(self) -> dict[str, str]:
        """The type of each column of the manifests."""
        types: dict[str, str] = {}
        for listing in self._listings:
            types |= {name: wider(kind, types.get(name, kind)) for name, kind in listing.types.items()}
        return types

    def __iter__(self) -> Iterator[Sighting | PassedOver]:
        hidden = _hidden_names({given.root.location: given.root.parts for given in self._inputs})
        for given in self._inputs:
            skip = hidden[given.root.location]
            with _reading(given.place.location):
                if given.listing:
                    yield from _listed(given.listing, given.root, skip)
                    continue
                for met in given.search(given.place):
                    if isinstance(met, PassedOver):
                        yield from [met] * (identity(met.path) not in self._read_otherwise)
                    elif identity(met[0].location) not in self._read_otherwise:
                        yield _sighting(met[0], skip, problem=met[1], is_named=given.search is _named)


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
        if (inside := locate(location)[1]) is not None:
            return _Input(place, StorePath.at(location[: -len(inside) - 1]).parent, _named)
        if is_glob(location):
            if next(place.matches(), None) is None:
                raise ECGError(f"Nothing matches {printable(place.location)}. Check the pattern.")
            return _Input(place, place.fixed_part(), _matched)
    raise ECGError(f"There is no file or folder {printable(location)}. Check the path.")


def _hidden_names(roots: Mapping[str, list[str]]) -> dict[str, int]:
    """How many names at the start of each root stay out of the ids: all but the last, if that is its own."""
    endings = Counter(tuple(parts[n:]) for parts in roots.values() for n in range(len(parts)))
    return {
        root: next((n for n in reversed(range(len(parts))) if endings[tuple(parts[n:])] == 1), 0)
        for root, parts in roots.items()
    }


def _is_output(place: StorePath) -> bool:
    """Whether a run has written this dataset or file, which is then neither a recording nor worth a word."""
    if place.file.name not in _OUTPUT or MANIFEST not in place.parent:
        return False
    return all(place.parent.child(dataset).file.is_folder() for dataset in FIRST_DATASETS)


def _is_second_way(folder: StorePath, real: str, above: tuple[str, ...]) -> bool:
    """Whether this is a link, such as ``latest``, to a folder that the walk reaches anyway."""
    if not above or real == folder.file.path or not os.path.islink(folder.file.path):
        return False
    below = real.removeprefix(above[0])
    return below != real and below.startswith(os.sep) and f"{os.sep}." not in below


def _named(place: StorePath) -> _Met:
    yield place.record(), ""


def _other(place: StorePath) -> _Met:
    if kind := passed_over_as(place.file):
        yield PassedOver(printable(place.location), kind)


def _walk(folder: StorePath, above: tuple[str, ...] = ()) -> _Met:
    """What lies under a folder. One that cannot be listed comes with the cause."""
    real = folder.file.path if folder.file.store else os.path.realpath(folder.file.path)
    try:
        if real in above or _is_second_way(folder, real, above) or _is_output(folder):
            return
        for place, is_folder in folder.children():
            if _is_output(place):
                continue
            if not is_folder:
                yield from [(place, "")] if is_recording(place.file.name, place.parent) else _other(place)
            elif place.file.name.startswith((".", "__MACOSX")):
                yield PassedOver(printable(place.location), "hidden folder")
            else:
                yield from _walk(place, (*above, real))
    except OSError as error:
        yield folder, f"Cannot list this folder: {error.strerror or error}. Check its access."


def _matched(pattern: StorePath) -> _Met:
    suffix = pattern.file.suffix
    is_own_kind = suffix and not is_glob(suffix) and not is_recording(f"any{suffix}", ())  # such as *.ecg
    for match in pattern.matches():
        if match.file.is_folder():
            yield from _walk(match)
        elif not (_is_output(match) or _is_output(match.parent)):
            place = match.record()
            is_taken = is_recording(place.file.name, place.parent) or (
                is_own_kind and place.file.suffix != ".hea"
            )
            yield from [(place, "")] if is_taken else _other(place)


def _listed(listing: Listing, folder: StorePath, skip: int) -> Iterator[Sighting]:
    inside = folder.parts
    for row in listing:
        problem = "" if row.path else "This line of the manifest names no file. Fill it in or remove it."
        place = folder.child(f"{listing.file.name}, line {row.line}")
        try:
            place = _locate(row.path, folder) if row.path else place
        except (OSError, ValueError) as error:
            problem = f"Cannot use the path {printable(row.path)!r}: {error}"
        is_inside = place.before == folder.before and place.parts[: len(inside)] == inside
        yield _sighting(place, skip * is_inside, options=row.options, cells=row.cells, problem=problem)


def _exists(place: StorePath) -> bool:
    return place.file.exists() or locate(place.location)[1] is not None


def _locate(path: str, folder: StorePath) -> StorePath:
    """A relative path counts from the manifest's folder, or from the current one if only that has it."""
    if "://" in path or os.path.isabs(os.path.expanduser(path)):
        return StorePath.at(path).record()
    place = folder.child(path).record()
    if not _exists(place) and _exists(here := StorePath.at(path).record()):
        return here
    return place
