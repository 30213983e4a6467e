"""Downloads from PhysioNet, or from the mirror named in ECGTORCH_MIRROR."""

import os
import posixpath
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from rich.progress import track

from ecgtorch.atomic import atomic_file, atomic_files
from ecgtorch.console import can_show_bar, progress_console
from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.formats.wfdb.header import signal_files
from ecgtorch.io.remote import catalog
from ecgtorch.io.remote.catalog import CATALOG, Project, catalog_name
from ecgtorch.io.remote.server import Server

_LARGEST_MEMBER = 1 << 26  # bytes of one file in an archive of short records
_INSIDE = re.compile(r"\w[\w.+-]*(/\w[\w.+-]*)*/?")  # a relative path that cannot leave its folder


class _Download:
    """One database on the server, and its copy here."""

    def __init__(self, project: Project, folder: Path) -> None:
        self.project, self.folder = project, folder
        self.save = Server(f"{project.name}/{project.version}", folder).save

    def keep(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            with atomic_file(self.folder / name) as scratch:
                self.save(name, scratch)
        return self.folder / name

    def keep_extras(self) -> None:
        for name in self.project.extras:
            self.keep(name)

    def listed(self, index: str, depth: int = 0) -> Iterator[str]:
        """The records in an index file, and in those of the folders that it lists."""
        file = self.keep(index)
        lines = file.read_text(errors="replace").split()
        if depth > 4 or not all(_INSIDE.fullmatch(line) for line in lines):
            file.unlink()
            raise ECGError(
                f"The server's {index} is not a list of records. Check for a proxy or a login page."
            )
        for line in lines:
            name = posixpath.join(posixpath.dirname(index), line)
            if not line.endswith("/"):
                if re.fullmatch(self.project.pattern, posixpath.basename(name)):
                    yield name
            elif inner := list(self.listed(f"{name}RECORDS", depth + 1)):
                yield from inner
            else:
                return  # the folders are in order, and the rest belong to another collection

    def record(self, name: str) -> Path:
        """Fetch the files of a record that are not here yet. They appear together or not at all."""
        path = self.folder / name
        with atomic_files(path.parent) as scratch:
            header = Path(f"{path}.hea")
            if not header.is_file():
                header = scratch / header.name
                self.save(f"{name}.hea", header)
            text = header.read_text(errors="replace")
            if not re.search(r"^[\w.+/-]+\s+\d+", text, re.M):
                raise ECGError(f"{name}.hea is not a WFDB header. Check for a proxy or a login page.")
            signals = signal_files(text)
            annotations = [f"{path.name}.{extension}" for extension in self.project.annotators]
            for file in signals + annotations:
                if not path.with_name(file).is_file():
                    self.save(posixpath.join(posixpath.dirname(name), file), scratch / file, file in signals)
        return path

    def unpack(self, archive: str) -> bool:
        """Fetch all records in one zip file, unless they are here. False if the server lacks that file."""
        target = self.folder / archive.removesuffix(".zip")
        if any(map(_has_all_listed, (target / "RECORDS", self.folder / self.project.index))):
            return True
        print(f"Downloading {archive}", file=sys.stderr)
        with atomic_files(target) as scratch:
            if not self.save(archive, file := scratch / archive, required=False):
                return False
            damaged = f"The server's {archive} is no archive of records. Check for a proxy or a login page."
            with refusing(damaged, zipfile.BadZipFile, zlib.error), zipfile.ZipFile(file) as packed:
                for member in packed.infolist():
                    name = posixpath.basename(member.filename)  # so that no member can choose its folder
                    is_record = re.fullmatch(rf"({self.project.pattern})\.\w+", name)
                    if is_record and member.file_size <= _LARGEST_MEMBER:
                        with packed.open(member) as source, (scratch / name).open("wb") as copy:
                            shutil.copyfileobj(source, copy)
            file.unlink()
            if not (records := sorted(header.stem for header in scratch.glob("*.hea"))):
                raise ECGError(damaged)
            (scratch / "RECORDS").write_text("\n".join(records) + "\n")
        return True


def _has_all_listed(index: Path) -> bool:
    names = index.read_text(errors="replace").split() if index.is_file() else []
    return bool(names) and all(_has_signal(index.parent / name) for name in names)


def _has_signal(path: Path) -> bool:
    header = Path(f"{path}.hea")
    return header.is_file() and all(
        path.with_name(name).is_file() for name in signal_files(header.read_text(errors="replace"))
    )


def _tracked(records: list[str], database: str) -> Iterable[str]:
    console, title = progress_console(), f"Downloading {database}"
    if can_show_bar(console):
        return track(records, title, console=console)
    console.print(f"{title}...")
    return records


def download(
    database: str, root: str | os.PathLike[str] | None = None, records: Sequence[str] | None = None
) -> Path:
    """Download a public database, with progress on stderr. Files that are already there are kept.

    Each file is checked against PhysioNet's checksum. One that is damaged, stalls or breaks off is asked for
    up to four times.

    Args:
        database: Its name, as for :func:`ecgtorch.datasets.open_database`.
        root: The folder of databases; by default ECGTORCH_DATA, or else the user's cache folder.
        records: Only these records.

    Returns:
        The database's own folder.

    Raises:
        ECGError: The name is unknown, the server cannot be reached, or the folder cannot be written.
    """
    name = catalog_name(database)
    if name is None:
        raise ECGError(f"Unknown database {database!r}. Choose from {', '.join(CATALOG)}.")
    copy = _Download(CATALOG[name], catalog.data_folder(root) / name)
    if not records and copy.project.archive and copy.unpack(copy.project.archive):
        copy.keep_extras()
        return copy.folder
    paths = {posixpath.basename(path): path for path in copy.listed(copy.project.index)}
    wanted = [posixpath.basename(record) for record in records] if records else list(paths)
    if unknown := [record for record in wanted if record not in paths]:
        raise ECGError(f"{name} has no record {unknown[0]!r}. Its first are {', '.join(list(paths)[:3])}.")
    copy.keep_extras()
    for record in _tracked(wanted, name):
        copy.record(paths[record])
    return copy.folder


def fetch(database: str, record: str) -> Path:
    """The path of one PhysioNet record, which is downloaded to the cache unless ECGTORCH_DATA holds it.

    For a database that is not in the catalog, ``record`` starts with the database's version, as in
    ``fetch("edb", "1.0.0/e0103")``.
    """
    if not (_INSIDE.fullmatch(database) and _INSIDE.fullmatch(record)):
        raise ECGError(f"{f'{database}/{record}'!r} is not a record's name. Write it like mitdb/208.")
    cached = catalog.cache_folder() / "databases"
    version, _, inside = record.partition("/")
    has_version = inside and re.fullmatch(r"\d+(\.\d+)+", version)
    if name := catalog_name(database):
        for root in (catalog.data_folder(), cached):
            with suppress(ECGError, KeyError):
                if _has_signal(path := catalog.local_records(name, root)[posixpath.basename(record)]):
                    return path
        if not has_version:
            download(name, cached, [record])
            return catalog.local_records(name, cached)[posixpath.basename(record)]
        database = CATALOG[name].name
    if not has_version:
        raise ECGError(
            f"Unknown database {database!r}. Choose from {', '.join(CATALOG)}, "
            "or give the version too, as in physionet:edb/1.0.0/e0103."
        )
    folder = cached / "other" / database / version
    if not _has_signal(folder / inside):
        copy = _Download(Project(database, version, ".*"), folder)
        for wanted in _tracked([inside], database):
            copy.record(wanted)
    return folder / inside
