"""The public databases: where PhysioNet keeps them, and where they are on this computer."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ecgtorch.errors import ECGError
from ecgtorch.io.scanning import wfdb_records


@dataclass(frozen=True)
class Project:
    """One database on PhysioNet.

    Attributes:
        name: Its folder there.
        version: The folder inside that.
        pattern: What its record names look like. Other records in its folder are left out.
        annotators: Extensions of the annotation files of each record.
        beats: The extension that holds the beats.
        index: The file that lists its records.
        extras: Files that belong to the whole database.
        archive: A zip file that holds all its records.
    """

    name: str
    version: str
    pattern: str
    annotators: tuple[str, ...] = ("atr",)
    beats: str = "atr"
    index: str = "RECORDS"
    extras: tuple[str, ...] = ()
    archive: str | None = None


_TWELVE_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")

CATALOG = {
    "mitdb": Project("mitdb", "1.0.0", r"\d{3}"),
    "svdb": Project("svdb", "1.0.0", r"\d{3}"),
    "nsrdb": Project("nsrdb", "1.0.0", r"\d{5}"),
    "afdb": Project("afdb", "1.0.0", r"\d{5}", ("atr", "qrs"), "qrs"),
    "nstdb": Project("nstdb", "1.0.0", r"bw|em|ma|11[89]e\w+"),
    "incart": Project("incartdb", "1.0.0", r"I\d\d"),
    "ludb": Project("ludb", "1.0.1", r"\d+", _TWELVE_LEADS, "ii"),
    # The records after JS10646 come from another hospital.
    "chapman": Project("ecg-arrhythmia", "1.0.0", r"JS(0\d{4}|10[0-5]\d\d|106[0-3]\d|1064[0-6])", ()),
    "cinc2017": Project(
        "challenge-2017",
        "1.0.0",
        r"A\d{5}",
        (),
        index="training/RECORDS",
        extras=("REFERENCE-v3.csv",),
        archive="training2017.zip",
    ),
    "qtdb": Project("qtdb", "1.0.0", r"sele?\d+", ("atr", "q1c")),
    # The copies at 100 Hz.
    "ptbxl": Project("ptb-xl", "1.0.3", r"\d{5}_lr", (), extras=("ptbxl_database.csv", "scp_statements.csv")),
    "vfdb": Project("vfdb", "1.0.0", r"\d{3}"),
    "challenge2015": Project("challenge-2015", "1.0.0", r"[abftv]\d{3}[ls]", (), index="training/RECORDS"),
}


def catalog_name(name: str) -> str | None:
    """Our name for a database given by that name or by PhysioNet's; None if it is not in the catalog."""
    return next((ours for ours, project in CATALOG.items() if name.casefold() in (ours, project.name)), None)


def cache_folder() -> Path:
    """Where downloads and computed features are kept: ECGTORCH_CACHE, or the user's cache folder."""
    if chosen := os.environ.get("ECGTORCH_CACHE"):
        return Path(chosen).expanduser()
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(base) if base else Path.home() / ".cache") / "ecgtorch"


def data_folder(root: str | os.PathLike[str] | None = None) -> Path:
    """The folder of databases: ``root``, or ECGTORCH_DATA, or ``databases`` in the cache folder."""
    chosen = root or os.environ.get("ECGTORCH_DATA")
    return Path(chosen).expanduser() if chosen else cache_folder() / "databases"


def local_folder(name: str, root: str | os.PathLike[str] | None) -> Path:
    """The folder of a database in the catalog. It has our name for it or PhysioNet's."""
    data, project = data_folder(root), CATALOG[name]
    folder = next((data / own for own in (name, project.name) if (data / own).is_dir()), None)
    if folder is None:
        raise ECGError(
            f"There is no database {name} in {data}. Name the folder that holds it with --data or "
            f"ECGTORCH_DATA, or run: ecgtorch download {name}"
        )
    return folder


def local_records(name: str, root: str | os.PathLike[str] | None) -> dict[str, Path]:
    """The records, in order, of a database in the catalog."""
    folder, project = local_folder(name, root), CATALOG[name]
    # Of two copies of a record, the less deeply nested one is taken.
    paths = {p.name: p for p in reversed(wfdb_records(folder)) if re.fullmatch(project.pattern, p.name)}
    if not paths:
        raise ECGError(f"{folder} holds no records of {name}. Run: ecgtorch download {name}")
    return {record: paths[record] for record in sorted(paths, key=lambda record: (len(record), record))}
