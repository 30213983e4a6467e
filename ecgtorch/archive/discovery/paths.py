"""Files and folders, local or remote: their names, their children, and whether they have changed."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ecgtorch.errors import ECGError
from ecgtorch.io.collections.locating import splits
from ecgtorch.io.files import File, is_local, without_secrets
from ecgtorch.io.formats.wfdb.annotations import lone_annotations
from ecgtorch.io.formats.wfdb.header import read_header
from ecgtorch.io.scanning import main_file
from ecgtorch.io.text.bids import sidecars

# What the stores call the mark of a file's version, the most reliable first.
_VERSIONS = (
    "ETag",
    "etag",
    "generation",
    "CRC",
    "mtime",
    "LastModified",
    "last_modified",
    "modify",
    "created",
)
_IN_ZIP = re.compile(r"zip:///?(.*?)::(.*?)(#.*)?")


def printable(location: str) -> str:
    """A location as the output shows it."""
    if "://" in location:  # a query ends where a record's id begins
        location = "#".join(map(without_secrets, re.sub(r"://[^/\s]*@", "://", location).split("#")))
    return location.encode(errors="backslashreplace").decode()


def identity(path: str) -> str:
    """One spelling for a :func:`printable` location. ``zip://a.hea::b.zip`` and ``b.zip#a`` are the same record."""
    if match := _IN_ZIP.fullmatch(path):
        inner, outer, record = match.groups("")
        path = (
            (StorePath.at(outer).location if is_local(outer) else outer) + f"#{inner}" * bool(inner) + record
        )
    return path.removesuffix(".hea") if ".zip#" in path.lower() else path


def is_there(path: str) -> bool:
    """Whether the file of a stored record may still exist. A store is not asked."""
    return "://" in path or any(map(os.path.isfile, (path, *(start for start, _ in splits(path)))))


class ListedStore:
    """A store that answers for the files of one folder from its listing, where each question would be a request."""

    def __init__(self, store: Any, folder: str, listing: Mapping[str, Mapping[str, Any]]) -> None:
        self.whole, self._folder, self._listing = store, folder, listing

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    def info(self, path: str) -> Mapping[str, Any]:
        return self._listing.get(path) or self.whole.info(path)

    def size(self, path: str) -> int | None:
        return self.info(path)["size"]

    def isfile(self, path: str) -> bool:
        if path in self._listing:
            return bool(self._listing[path]["type"] != "directory")
        return os.path.dirname(path) != self._folder and bool(self.whole.isfile(path))


@dataclass(frozen=True)
class StorePath:
    """A file or a folder, and the text around its path that makes it a URL."""

    file: File
    before: str = ""
    after: str = ""

    @classmethod
    def at(cls, location: str) -> "StorePath":
        """The place of a path or URL. Links among its folders are resolved, so it has one spelling."""
        file = File.at(location)
        if file.store is None:
            folder, name = (file.path, "") if os.path.isdir(file.path) else os.path.split(file.path)
            return cls(File(os.path.normpath(os.path.join(os.path.realpath(folder), name))))
        file = File(file.path.rstrip("/"), file.store)
        end = location.find("::", location.index("://"))  # in a chain, the path is in the first URL
        url, after = (location, "") if end < 0 else (location[:end], location[end:])
        start = url.rfind(file.path)
        return cls(file, url[:start] if start >= 0 else url[: url.index("://") + 3], after)

    @property
    def location(self) -> str:
        return self.before + self.file.path + self.after

    @cached_property
    def parts(self) -> list[str]:
        """The names along its path."""
        return [part for part in printable(self.file.path).replace(os.sep, "/").split("/") if part]

    @property
    def parent(self) -> "StorePath":
        return self.moved(os.path.dirname(self.file.path))

    def moved(self, path: str) -> "StorePath":
        """Another path in the same store."""
        return StorePath(File(path, self.file.store), self.before, self.after)

    def child(self, name: str) -> "StorePath":
        if self.file.store is None:
            return self.moved(os.path.normpath(os.path.join(self.file.path, name)))
        return self.moved(f"{self.file.path}/{name}" if self.file.path else name)

    def __contains__(self, name: object) -> bool:
        """Whether this folder has a file of that name. No list of names is held, however many there are."""
        return self.child(str(name)).file.exists()

    def children(self) -> Iterator[tuple["StorePath", bool]]:
        """What a folder holds, and which of it are folders."""
        if self.file.store is None:
            with os.scandir(self.file.path) as entries:
                for entry in entries:
                    is_folder = os.path.isdir(entry.path) if entry.is_symlink() else entry.is_dir()
                    yield self.moved(entry.path), is_folder
            return
        store = getattr(self.file.store, "whole", self.file.store)
        store.invalidate_cache()
        listing = {info["name"].rstrip("/"): info for info in self.file.ask("ls", detail=True)}
        listing.pop(self.file.path, None)  # the mark of an empty folder
        store.invalidate_cache()  # it would search its own copy from the top for each file
        first = next((path for path, info in listing.items() if info["type"] != "directory"), None)
        if first is not None and _is_listed_rightly(File(first, store), listing[first]):
            store = ListedStore(store, self.file.path, listing)
        for path, info in listing.items():
            yield StorePath(File(path, store), self.before, self.after), info["type"] == "directory"

    def matches(self) -> Iterator["StorePath"]:
        """What this path matches as a glob, in which ``**`` stands for any depth."""
        if self.file.store is None:
            root = self.fixed_part().file.path
            found = glob.iglob(os.path.relpath(self.file.path, root), root_dir=root, recursive=True)
            return (self.moved(os.path.normpath(os.path.join(root, path))) for path in found)
        self.file.store.invalidate_cache()
        return map(self.moved, self.file.ask("glob"))

    def fixed_part(self) -> "StorePath":
        """The deepest folder of a glob that has no wildcard, or that exists under its very name."""
        folder = self.parent
        while glob.has_magic(folder.file.path) and not folder.file.is_folder():
            folder = folder.parent
        return folder

    def record(self) -> "StorePath":
        """The one file that stands for the recording that this names."""
        return self.moved(main_file(self.file).path)


def is_glob(location: str) -> bool:
    """Whether a location has wildcards. In a URL, ``?`` starts the query."""
    path, query, _ = location.partition("?")
    return glob.has_magic(path) or bool(query and "://" not in location)


def digest(*values: object) -> str:
    """A short name for some plain values."""
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:16]


def versions(file: File) -> list[tuple[int, str]]:
    """The size and the version of each file of a recording; nothing if the first is out of reach."""
    found = []
    with suppress(OSError, ValueError):  # the worker meets the same fault, and reports it
        for member in _members(file):
            if member.store is None:
                status = os.stat(member.path)
                found.append((status.st_size, str(status.st_mtime_ns)))
            else:
                info = member.ask("info")
                found.append((info["size"] or 0, _version(info)))
    return found


def _version(info: Mapping[str, Any]) -> str:
    return next((str(info[key]) for key in _VERSIONS if info.get(key)), "")


def _is_listed_rightly(file: File, listed: Mapping[str, Any]) -> bool:
    """Whether a store's listing gives a file's size and version as the store does when it is asked for them."""
    with suppress(OSError):
        asked = file.ask("info")
        return bool(_version(listed)) and (listed["size"], _version(listed)) == (
            asked["size"],
            _version(asked),
        )
    return False


def _members(file: File, is_segment: bool = False) -> Iterator[File]:
    yield file
    yield from sidecars(file)
    if file.suffix == ".mat" and (info := file.companion(".info")):
        yield info
    if file.suffix != ".hea":
        return
    if file.store is not None and (samples := file.companion(".dat") or file.companion(".mat")):
        yield samples  # known from the listing, where the header would be one more request
        return
    if not file.exists():
        raise ECGError("It is not a plain file.")
    yield from lone_annotations(file, file)
    header = read_header(file)
    yield from map(file.beside, dict.fromkeys(s.file_name for s in header.signals if s.file_name != "~"))
    for name, _ in () if is_segment else header.segments:
        if name != "~":
            yield from _members(file.beside(f"{name}.hea"), is_segment=True)
