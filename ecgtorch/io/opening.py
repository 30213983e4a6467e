"""From whatever the caller has to a source: files are recognized by their content."""

import copy
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io.arrays import ArraySource, MatrixSource, as_rows, numbered_leads
from ecgtorch.io.files import File, one_line
from ecgtorch.io.formats.acq import is_acq, open_acq
from ecgtorch.io.formats.dicom import is_dicom, open_dicom
from ecgtorch.io.formats.edf import EdfSource, is_edf
from ecgtorch.io.formats.frames import pandas_table, parquet_table
from ecgtorch.io.formats.hdf5 import hdf5_variables, is_hdf5
from ecgtorch.io.formats.matlab import open_matlab
from ecgtorch.io.formats.npy import NPY_MAGIC, is_npz, npy_matrix, npz_variables
from ecgtorch.io.formats.wfdb import annotations
from ecgtorch.io.formats.wfdb.record import open_wfdb
from ecgtorch.io.formats.workbook import OLE_MAGIC, is_workbook, sheets
from ecgtorch.io.formats.xml.document import is_xml, open_xml
from ecgtorch.io.intervals import as_intervals
from ecgtorch.io.limits import check_given_rate, check_values
from ecgtorch.io.recording import Recording, load
from ecgtorch.io.scanning import main_file
from ecgtorch.io.source import Intervals, Source
from ecgtorch.io.text.columns import interpret
from ecgtorch.io.text.decoding import glimpse
from ecgtorch.io.text.reader import read_table
from ecgtorch.io.units import RR_TO_MS, check_given_units
from ecgtorch.io.zipped import ZIP_MAGIC, ZipStore, check_whole, members, recordings_among

HEAD_BYTES = 4096  # enough to recognize any format
_PICTURES = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff")


def read(path: Any, fs: float | None = None, units: str | None = None) -> Recording:
    """Read all leads of a recording into memory.

    Args:
        path: A file in any supported format, an fsspec URL, a WFDB record with or without its extension,
            or ``"physionet:mitdb/208"``. Anything else that :func:`open_source` takes works too.
        fs: Sampling rate in Hz. Needed if the file holds none; otherwise it overrides the file's.
        units: What the values are in: V, mV, uV, nV or adu. Overrides the file's.

    Raises:
        ECGError: The file is missing, damaged, ambiguous or too large, or holds only RR intervals.
    """
    source = open_signal(path, fs, units)
    return source if isinstance(source, Recording) else load(source)


def open_signal(path: Any, fs: float | None = None, units: str | None = None) -> Source:
    """As :func:`open_source`, but refusing what holds no signal."""
    source = open_source(path, fs, units)
    if isinstance(source, Intervals):
        held = (
            "RR intervals, not a signal" if source.labels is None else "beats, but its signal file is missing"
        )
        raise ECGError(f"{source.name} holds {held}. Pass it to ecgtorch.analyze for HRV and rhythm.")
    return source


def open_source(source: Any, fs: float | None = None, units: str | None = None) -> Source | Intervals:
    """Open a recording for reading in chunks, or a list of RR intervals.

    Args:
        source: A path as for :func:`read`, a :class:`Source`, a pandas Series or DataFrame, or a tensor,
            array or list of shape ``(time,)``, ``(leads, time)`` or ``(time, leads)``.
        fs: Sampling rate in Hz. Needed if the source holds none; otherwise it overrides the source's.
        units: V, mV, uV, nV or adu for a signal; rr_ms or rr_s for intervals.

    Raises:
        ECGError: The source is missing, damaged, ambiguous or beyond the limits.
    """
    fs = None if fs is None else check_given_rate(fs)
    units = None if units is None else check_given_units(units)
    if not isinstance(source, str | bytes | os.PathLike):
        try:
            return _settle(_open_object(source, fs, units), fs, units)
        except ECGError as error:
            raise ECGError(f"Cannot use the {type(source).__name__}: {_clause(error)}") from error.__cause__
    location = os.fsdecode(source)
    if location.startswith("physionet:"):
        location = _fetch(location)
    with naming(location):
        return open_file(File.at(location), fs, units)


def read_annotations(path: str | os.PathLike[str]) -> annotations.Annotations:
    """Read a WFDB annotation file of any extension, by its path or fsspec URL.

    Raises:
        ECGError: The file is missing, damaged or of another kind.
    """
    with naming(os.fspath(path)):
        return annotations.parse_annotations(File.at(os.fspath(path)))


@contextmanager
def naming(location: str) -> Iterator[None]:
    """Put a file's name in front of what is wrong with it."""
    try:
        yield
    except ECGError as error:
        named = copy.copy(error)  # keeps its class
        named.args = (one_line(f"Cannot read {location}: {_clause(error)}"),)
        raise named from error.__cause__
    except OSError as error:
        cause = error.strerror or str(error) or type(error).__name__
        raise ECGError(
            one_line(f"Cannot read {location}: {cause}. Check the path and its access.")
        ) from error


def _clause(error: ECGError) -> str:
    text = str(error)
    first = text.partition(" ")[0]
    return text[0].lower() + text[1:] if first.isalpha() and first.istitle() else text


def _fetch(location: str) -> str:
    database, _, record = location.removeprefix("physionet:").strip("/").partition("/")
    if not record:
        raise ECGError(f"{location} names no record. Write it like physionet:mitdb/208.")
    from ecgtorch.io.remote.physionet import fetch  # slow to import

    return os.fspath(fetch(database, record))


def _settle(opened: Source | Intervals, fs: float | None, units: str | None) -> Source | Intervals:
    if isinstance(opened, Intervals):
        return opened
    if units not in RR_TO_MS:
        return opened._settled(fs, units)
    if len(opened.leads) > 1 or opened.fs > 0:
        raise ECGError(f"It holds a signal or several columns, not one list of intervals. Leave out {units}.")
    check_values(opened.n_samples)
    return as_intervals(opened._fetch(0, 0, opened.n_samples), units, opened.name)


def _open_object(source: Any, fs: float | None, units: str | None) -> Source | Intervals:
    if isinstance(source, Source | Intervals):
        return source
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(source, pandas.Series | pandas.DataFrame):
        return interpret(pandas_table(source), fs, units)
    rows = as_rows(source)
    return ArraySource("array", None, numbered_leads(len(rows)), [None] * len(rows), list(rows))


def open_file(named: File, fs: float | None, units: str | None) -> Source | Intervals:
    """Open a local or remote file, or a member of a zip file."""
    file = main_file(named)
    if not file.exists():
        if file.is_folder():
            raise ECGError("It is a folder. Name one recording in it, or run ecgtorch featurize on it.")
        raise ECGError("There is no such file or WFDB record. Check the path.")
    if file.suffix == ".hea":
        if files := annotations.lone_annotations(file, named):
            return annotations.annotated_intervals(files, fs)
        return _settle(open_wfdb(file), fs, units)
    source = _settle(_open_by_content(file, fs, units), fs, units)
    if isinstance(source, Source):
        source.warnings = tuple(dict.fromkeys(source.warnings + source._unit_warnings()))
    return source


def _open_by_content(file: File, fs: float | None, units: str | None) -> Source | Intervals:
    head = file.head(HEAD_BYTES)
    if head.startswith(NPY_MAGIC):
        return MatrixSource(file.stem, npy_matrix(file))
    if is_edf(head):
        return EdfSource(file)
    if head.startswith(b"MATLAB ") or (file.suffix == ".mat" and b"\0" in head[:20] and not is_hdf5(head)):
        return open_matlab(file, fs, units)
    if head.startswith(b"PAR1"):
        return interpret(parquet_table(file), fs, units)
    if head.startswith(ZIP_MAGIC):
        return _open_zip(file, fs, units)
    if is_hdf5(head):
        return hdf5_variables(file).source(file.stem, fs, units)
    if is_dicom(file, head):
        return open_dicom(file)
    if is_acq(file, head):
        return open_acq(file)
    if annotations.is_annotation_file(file, head):
        return annotations.annotated_intervals([file], fs)
    if head.startswith(OLE_MAGIC):
        return _only_sheet(sheets(file, None, fs, units))
    if head.startswith(_PICTURES):
        raise ECGError("It is a picture of an ECG at best. Export the samples as CSV or EDF.")
    if is_xml(glimpse(head)):
        return open_xml(file)
    return interpret(read_table(file, needs_rate=not (fs or units in RR_TO_MS)), fs, units)


def _only_sheet(found: dict[str, Source | Intervals]) -> Source | Intervals:
    if len(found) > 1:
        raise ECGError(f"It holds a recording in each of the sheets {', '.join(found)}. Save one by itself.")
    return next(iter(found.values()))


def _open_zip(file: File, fs: float | None, units: str | None) -> Source | Intervals:
    parts = members(file)
    if is_workbook(parts):
        return _only_sheet(sheets(file, parts, fs, units))
    if is_npz(file, parts):
        check_whole(parts, file)
        return npz_variables(parts).source(file.stem, fs, units)
    if isinstance(file.store, ZipStore):
        raise ECGError("It is a zip file within a zip file. Unpack it first.")
    found = recordings_among(parts)
    if not found:
        raise NotARecording(
            "It is a zip file without a recording. Check what it holds.", "zip without a recording"
        )
    if len(found) > 1:
        raise ECGError(f"It holds {len(found):,} recordings. Unpack the one that is wanted.")
    opened = open_file(found[0], fs, units)
    if isinstance(opened, Intervals):
        return replace(opened, name=file.stem)
    opened.name = file.stem  # what is inside may be named after the patient
    return opened
