"""Which files of a folder are recordings, judged by their names alone."""

import os
import re
from collections.abc import Container
from pathlib import Path

from ecgtorch.errors import ECGError
from ecgtorch.io.files import File

_DEPTH = 5
_TEXT = (".csv", ".tsv", ".txt", ".hrm", ".xml")
_BINARY = (
    *(".edf", ".bdf", ".rec", ".npy", ".parquet", ".pq", ".mat", ".npz", ".h5", ".hdf5", ".hdf", ".hd5"),
    *(".he5", ".zip", ".xlsx", ".xlsm", ".xls", ".acq", ".dcm", ".dicom"),
)
_UID = re.compile(r"[012](\.\d+){5,}")  # as a DICOM file is often named
_BIDS_TABLE = re.compile(
    r"participants|(sub|task)-.*_(events|physioevents|stim|beh|scans|sessions|channels|electrodes|motion)"
)
_PAPERWORK = re.compile(
    r"(readme|licen[cs]e|copying|changelog|changes|notice|citation|authors|annotators|sha\d+sums|md5sums"
    r"|checksums|requirements|conditionnames)([-_. ].*)?"
    r"|(records|reference)(-.*)?"
    r"|manifest|metadata|labels|errors|notes|diagnostics|subject-info|scp_statements|ludb|.*_database"
)


def is_recording(path_name: str, sibling_names: Container[str]) -> bool:
    """Whether a folder scan should open this file. True once for each record.

    A WFDB record counts by its ``.hea``, and the segments of one (``3000003_0001.hea`` beside
    ``3000003.hea`` and ``3000003_layout.hea``) do not. Hidden files and a database's paperwork never count.
    A name cannot tell an ECG from other DICOM or XML, which raises ``NotARecording`` once it is opened.

    Args:
        path_name: The file's name; folders before it are ignored.
        sibling_names: The names, without folders, of the files beside it.
    """
    name = os.path.basename(path_name)
    packed = name.lower().endswith(".gz")
    stem, suffix = os.path.splitext(name[:-3] if packed else name)
    suffix = suffix.lower()
    if name.startswith((".", "~$")) or (packed and suffix not in _TEXT):
        return False
    if suffix == ".hea":
        whole, _, part = stem.rpartition("_")
        is_segment = part == "layout" or (part.isdigit() and f"{whole}_layout.hea" in sibling_names)
        return not (is_segment and f"{whole}.hea" in sibling_names)
    if f"{stem}.hea" in sibling_names or f"{stem}.HEA" in sibling_names:
        return False
    if suffix == ".tsv" and _BIDS_TABLE.fullmatch(stem):
        return False
    is_known = suffix in _TEXT + _BINARY or bool(_UID.fullmatch(name))
    return is_known and not _PAPERWORK.fullmatch(stem.lower())


def main_file(file: File) -> File:
    """The one file that stands for the recording that ``file`` names, such as a WFDB record's header."""
    if file.suffix in (".hea", ".gz"):
        return file
    if not file.exists():
        named = (File(file.path + suffix, file.store) for suffix in (".hea", ".HEA", ".mat"))
        return next((other for other in named if other.exists()), file)
    if file.suffix == ".json":
        return file.companion(".tsv.gz") or file.companion(".tsv") or file
    if file.suffix == ".mat" or file.suffix not in _TEXT + _BINARY:
        return file.companion(".hea") or (file.companion(".mat") if file.suffix == ".info" else None) or file
    return file


def passed_over_as(file: File) -> str | None:
    """The kind that a file which a scan does not open is counted as; None if it is part of a recording."""
    if file.name.startswith((".", "~$")):
        return "hidden file"
    if (
        file.suffix == ".hea"
        or file.companion(".hea")
        or (file.suffix in (".json", ".info") and main_file(file) is not file)
    ):
        return None
    if file.suffix == ".dat":
        return ".dat without its .hea"
    if _PAPERWORK.fullmatch(file.stem.lower()) or (
        file.suffix == ".tsv" and _BIDS_TABLE.fullmatch(file.stem)
    ):
        return "paperwork"
    return file.suffix if re.fullmatch(r"\.[a-z]\w{0,9}|\.7z", file.suffix) else "no known extension"


def wfdb_records(folder: Path) -> list[Path]:
    """The WFDB records under a folder, the least deeply nested first."""
    found: list[Path] = []
    level = [folder]
    for _ in range(_DEPTH + 1):
        try:
            entries = [e for parent in level for e in os.scandir(parent) if not e.name.startswith(".")]
        except OSError as error:
            raise ECGError(f"Cannot list {error.filename}: {error.strerror}. Check its access.") from error
        found += map(Path, sorted(entry.path[:-4] for entry in entries if entry.name.endswith(".hea")))
        level = [Path(entry.path) for entry in entries if entry.is_dir()]
    return found
