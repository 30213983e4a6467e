"""From a name or a path to a database."""

import difflib
import os
from collections.abc import Sequence
from pathlib import Path

from ecgtorch.datasets.database import Database
from ecgtorch.datasets.labels import DS1, DS2, PACED
from ecgtorch.datasets.listed import ListedDatabase
from ecgtorch.datasets.public import KINDS
from ecgtorch.datasets.simulated import Simulated
from ecgtorch.errors import ECGError
from ecgtorch.io.remote.catalog import CATALOG, catalog_name, data_folder, local_folder, local_records
from ecgtorch.io.scanning import wfdb_records

_MITDB_SUBSETS = {"DS1": DS1, "DS2": DS2, "PACED": PACED}


def open_database(name: str | os.PathLike[str], root: str | os.PathLike[str] | None = None) -> Database:
    """Open a public database, or your own recordings.

    Args:
        name: mitdb, svdb, nsrdb, afdb, nstdb, incart, ludb, chapman, cinc2017, qtdb, ptbxl, vfdb,
            challenge2015 or simulated; or the path of a folder of WFDB records, or of a CSV file with the
            columns path, label and patient.
        root: The folder that holds the databases; by default ECGTORCH_DATA. A relative path in ``name``
            is looked for there too.

    Raises:
        ECGError: The database is not there, or holds no records.
    """
    if name == "simulated":
        return Simulated()
    if isinstance(name, str) and (known := catalog_name(name)):
        paths, folder = local_records(known, root), local_folder(known, root)
        return KINDS.get(known, Database)(known, paths, CATALOG[known].beats, folder)
    for path in (Path(name).expanduser(), data_folder(root) / name):
        if path.is_file():
            return ListedDatabase(path)
        if path.is_dir():
            paths = {record.relative_to(path).as_posix(): record for record in wfdb_records(path)}
            if not paths:
                raise ECGError(
                    f"{path} holds no WFDB records. List other formats in a CSV file, and name that."
                )
            if known := catalog_name(path.resolve().name):
                return KINDS.get(known, Database)(known, paths, CATALOG[known].beats)
            return Database(path.resolve().name, paths)
    close = difflib.get_close_matches(str(name), CATALOG, 1)
    raise ECGError(
        f"There is no database, folder or CSV file {str(name)!r}. "
        + (f"Did you mean {close[0]}?" if close else f"The public ones are {', '.join(CATALOG)}.")
    )


def subset(database: Database, name: str) -> Sequence[str] | None:
    """The records that a name stands for. ``odd`` and ``even`` go by a record's place in the database."""
    subsets = {**_MITDB_SUBSETS, "odd": database.records[::2], "even": database.records[1::2]}
    return subsets[name] if name in subsets and name not in database.records else None


def named_records(database: Database, names: Sequence[str]) -> list[str]:
    """``names`` with subsets such as DS1 written out, each checked and listed once."""
    records = list(dict.fromkeys(record for name in names for record in subset(database, name) or [name]))
    for record in records:
        database.path(record)
    return records
