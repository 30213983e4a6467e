"""Which reader a file goes to, judged by its content."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io.collections.arrays import from_matrix, from_variables
from ecgtorch.io.collections.channels import leads_or_records
from ecgtorch.io.collections.collection import Collection, Contents, Named, warned
from ecgtorch.io.collections.rows import Rows
from ecgtorch.io.collections.sheets import from_workbook
from ecgtorch.io.collections.tables import one_or_many
from ecgtorch.io.collections.text import Text, text_rows
from ecgtorch.io.collections.zipped import Zipped
from ecgtorch.io.files import File
from ecgtorch.io.formats.acq import is_acq, open_acq
from ecgtorch.io.formats.dicom import is_dicom, open_dicom
from ecgtorch.io.formats.edf import EdfSource, is_edf
from ecgtorch.io.formats.frames import parquet_table
from ecgtorch.io.formats.hdf5 import hdf5_variables, is_hdf5
from ecgtorch.io.formats.matlab import calibrated_matlab, matlab_variables
from ecgtorch.io.formats.npy import NPY_MAGIC, is_npz, npy_matrix, npz_variables
from ecgtorch.io.formats.variables import Variables
from ecgtorch.io.formats.wfdb import annotations
from ecgtorch.io.formats.wfdb.record import open_wfdb
from ecgtorch.io.formats.workbook import OLE_MAGIC, is_workbook
from ecgtorch.io.formats.xml.document import is_xml, open_xml
from ecgtorch.io.intervals import as_intervals
from ecgtorch.io.limits import check_values
from ecgtorch.io.scanning import main_file
from ecgtorch.io.source import Intervals, Source
from ecgtorch.io.text.columns import Table, interpret
from ecgtorch.io.text.decoding import glimpse, line_blocks
from ecgtorch.io.text.reader import read_table
from ecgtorch.io.units import RR_TO_MS
from ecgtorch.io.zipped import ZIP_MAGIC, ZipStore, check_whole, members, recordings_among

HEAD_BYTES = 4096  # enough to recognize any format
_PICTURES = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff")


def open_file(named: File, fs: float | None, units: str | None, rows: str | None = None) -> Contents:
    """Open a local or remote file, or a member of a zip file."""
    file = main_file(named)
    if not file.exists():
        if file.is_folder():
            raise ECGError("It is a folder. Name one recording in it, or run ecgtorch featurize on it.")
        raise ECGError("There is no such file or WFDB record. Check the path.")
    if file.suffix == ".hea":
        if files := annotations.lone_annotations(file, named):
            return annotations.annotated_intervals(files, fs)
        return settle(open_wfdb(file), fs, units)
    return finished(_open_by_content(file, fs, units, rows), fs, units)


def finished(contents: Contents, fs: float | None, units: str | None) -> Contents:
    """What a file holds; if that is one signal, :func:`settle` it and say what there is to say of its unit."""
    if isinstance(contents, Collection):
        return contents
    source = settle(contents, fs, units)
    if isinstance(source, Source):
        source.warnings = tuple(dict.fromkeys(source.warnings + source._unit_warnings()))
    return source


def _open_by_content(file: File, fs: float | None, units: str | None, rows: str | None) -> Contents:
    head = file.head(HEAD_BYTES)
    if head.startswith(NPY_MAGIC):
        return leads_or_records(from_matrix(file.stem, npy_matrix(file), rows), rows)
    if is_edf(head):
        return EdfSource(file)
    if head.startswith(b"MATLAB ") or (file.suffix == ".mat" and b"\0" in head[:20] and not is_hdf5(head)):
        return _open_matlab(file, fs, units, rows)
    if head.startswith(b"PAR1"):
        from ecgtorch.io.collections.parquet import ParquetRows  # Arrow is slow to import

        return _open_table(ParquetRows(file), partial(parquet_table, file), fs, units, rows)
    if head.startswith(ZIP_MAGIC):
        return _open_zip(file, fs, units, rows)
    if is_hdf5(head):
        return _open_arrays(file, hdf5_variables(file), fs, units, rows)
    if is_dicom(file, head):
        return open_dicom(file)
    if is_acq(file, head):
        return open_acq(file)
    if annotations.is_annotation_file(file, head):
        return annotations.annotated_intervals([file], fs)
    if head.startswith(OLE_MAGIC):
        return from_workbook(file, None, fs, units, rows)
    if head.startswith(_PICTURES):
        raise ECGError("It is a picture of an ECG at best. Export the samples as CSV or EDF.")
    if is_xml(beginning := glimpse(head)):
        return open_xml(file)
    whole = partial(read_table, file, needs_rate=not (fs or units in RR_TO_MS))
    return _open_table(
        text_rows(Text(file.stem, partial(line_blocks, file)), beginning), whole, fs, units, rows
    )


def _open_table(
    table: Rows | None, whole: Callable[[], Table], fs: float | None, units: str | None, rows: str | None
) -> Contents:
    return one_or_many(table, rows, lambda: leads_or_records(interpret(whole(), fs, units), rows))


def _open_arrays(
    file: File, variables: Variables, fs: float | None, units: str | None, rows: str | None
) -> Contents:
    return leads_or_records(from_variables(file.stem, variables, rows, fs, units), rows)


def _open_matlab(file: File, fs: float | None, units: str | None, rows: str | None) -> Contents:
    variables = matlab_variables(file)
    contents = calibrated_matlab(file, variables) or _open_arrays(file, variables, fs, units, rows)
    if isinstance(contents, Named) and not any("/" in name for name in variables.records()):
        contents.may_be_leads = True  # variables such as rec1 and rec2
        if rows == "leads":
            return variables.source(file.stem, fs, units)
    return contents


def _open_zip(file: File, fs: float | None, units: str | None, rows: str | None) -> Contents:
    parts = members(file)
    if is_workbook(parts):
        return from_workbook(file, parts, fs, units, rows)
    if is_npz(file, parts):
        check_whole(parts, file)
        return _open_arrays(file, npz_variables(parts), fs, units, rows)
    if isinstance(file.store, ZipStore):
        raise ECGError("It is a zip file within a zip file. Unpack it first.")
    found = recordings_among(parts)
    if not found:
        raise NotARecording(
            "It is a zip file without a recording. Check what it holds.", "zip without a recording"
        )
    zipped = Zipped(found, parts, partial(open_file, rows=rows))
    if len(found) > 1:
        return zipped
    opened = open_file(found[0], fs, units, rows)
    others = sum(kind not in ("hidden file", "paperwork") for _, kind in zipped.passed_over())
    said = (f"Other files in the zip file, which are no recordings: {others:,}.",) * bool(others)
    if isinstance(opened, Source):
        opened.name = file.stem  # what is inside may be named after the patient
    return warned(replace(opened, name=file.stem) if isinstance(opened, Intervals) else opened, said)


def settle(opened: Source | Intervals, fs: float | None, units: str | None) -> Source | Intervals:
    """A recording with the caller's rate and units in place of its own."""
    if isinstance(opened, Intervals):
        return opened
    if units not in RR_TO_MS:
        return opened._settled(fs, units)
    if len(opened.leads) > 1 or opened.fs > 0:
        raise ECGError(f"It holds a signal or several columns, not one list of intervals. Leave out {units}.")
    check_values(opened.n_samples)
    return as_intervals(opened._fetch(0, 0, opened.n_samples), units, opened.name)
