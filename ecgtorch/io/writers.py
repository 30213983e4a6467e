"""Annotation files and tables. Each appears whole or not at all."""

import math
import os
import re
import struct
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgtorch.atomic import atomic_file
from ecgtorch.errors import ECGError
from ecgtorch.io.arrays import as_numbers
from ecgtorch.io.formats.wfdb.annotations import AUX, NOTE, SKIP, SYMBOLS

if TYPE_CHECKING:
    import pandas as pd

_CODES = {symbol: code for code, symbol in enumerate(SYMBOLS) if symbol != " "}
_MAX_STEP, _MAX_SKIP, _LONGEST_NOTE = 1023, 2**31 - 1, 255

# Where a formula could begin: in a cell, or after what a spreadsheet in another locale splits at.
_FORMULA = re.compile(r"(^|[;\t\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?")


def write_annotations(
    path: str | os.PathLike[str],
    samples: Any,
    labels: Iterable[str],
    fs: float,
    notes: Iterable[str] | None = None,
) -> None:
    """Write a WFDB annotation file, which ``wfdb.rdann(record, extension)`` reads.

    Args:
        path: The file, as ``record.extension``.
        samples: Sample number of each annotation, in any order. May be empty.
        labels: One WFDB symbol for each, such as N, S, V, F or Q.
        fs: Sampling rate in Hz, stored in the file.
        notes: For each annotation a short text or an empty one, such as ``(AFIB`` with the symbol ``+``.
    """
    times, symbols = as_numbers(samples).ravel(), list(labels)
    if len(times) != len(symbols):
        raise ECGError(f"There are {len(times)} samples but {len(symbols)} labels. Give one label for each.")
    texts = [b""] * len(times) if notes is None else [note.encode() for note in notes]
    if len(texts) != len(times) or max(map(len, texts), default=0) > _LONGEST_NOTE:
        raise ECGError(f"Give one note for each annotation, of at most {_LONGEST_NOTE} bytes.")
    if not np.all((times >= 0) & (times < 2**40) & (times == np.round(times))):
        raise ECGError(
            "Annotation samples must be whole numbers from 0 on. Round them, and drop missing ones."
        )
    if unknown := set(symbols) - _CODES.keys():
        raise ECGError(
            f"{min(map(str, unknown))!r} is no WFDB annotation symbol. Use N, S, V, F, Q or another."
        )
    if not 0 < fs < math.inf:
        raise ECGError(f"The sampling rate must be a positive number of Hz, not {fs!r}.")

    note = f"## time resolution: {float(fs):.12g}".encode()
    data = bytearray(_word(NOTE, 0) + _note(note))
    data += _skip(-1) + _word(0, 1)  # ends the definitions at time 0
    order = np.argsort(times, kind="stable")
    steps = np.diff(times[order].astype(np.int64), prepend=0)
    for step, index in zip(map(int, steps), order, strict=True):
        while step > _MAX_STEP:
            data += _skip(min(step, _MAX_SKIP))
            step -= min(step, _MAX_SKIP)
        data += _word(_CODES[symbols[index]], step) + _note(texts[index])
    with atomic_file(path) as scratch:
        scratch.write_bytes(data + _word(0, 0))


def _word(code: int, value: int) -> bytes:
    return struct.pack("<H", code << 10 | value)


def _note(text: bytes) -> bytes:
    return _word(AUX, len(text)) + text + b"\0" * (len(text) % 2) if text else b""


def _skip(step: int) -> bytes:
    return _word(SKIP, 0) + struct.pack("<hH", step >> 16, step & 0xFFFF)


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a table as UTF-8 CSV without its index.

    Text that a spreadsheet would run as a formula, in a cell or a header, gets an apostrophe in front.
    """
    safe = frame.copy(deep=False)
    for number, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = frame.iloc[:, number].astype(object)
            safe.isetitem(number, cells.map(spreadsheet_text, na_action="ignore"))
    safe.columns = [spreadsheet_text(name) for name in frame.columns]
    with atomic_file(path) as scratch:
        safe.to_csv(scratch, index=False, lineterminator="\n", errors="backslashreplace", chunksize=1000)


def spreadsheet_text(value: object) -> str:
    """A cell that a spreadsheet shows, and does not run."""
    text = re.sub(r"\r\n?", "\n", str(value)).encode(errors="backslashreplace").decode()
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)
