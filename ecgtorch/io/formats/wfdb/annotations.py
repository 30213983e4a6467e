"""WFDB annotation files: 16-bit words, each with a code in its top 6 bits and a number in the other 10."""

import re
from typing import NamedTuple

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.files import File
from ecgtorch.io.formats.wfdb.header import read_header
from ecgtorch.io.source import Intervals

# The symbols in the order of their codes; a space is a code without one.
SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
NOTE, SKIP, AUX = 22, 59, 63  # the number of any code below SKIP is the time since the last annotation

AAMI = {
    symbol: label
    for label, symbols in zip("NSVFQ", ("NLRBej", "AaJSn", "VEr", "F", "/fQ?"), strict=True)
    for symbol in symbols
}
"""WFDB beat symbol to AAMI EC57 class. Any other symbol does not mark a beat."""

_RATE = re.compile(r"## time resolution: (\d+\.?\d*(?:e[-+]\d\d?)?)")
_DAMAGED = "It is not a WFDB annotation file, or a damaged one. Copy or download it again."


class Annotations(NamedTuple):
    """The marks of one file, as :func:`read_annotations` returns them.

    Attributes:
        sample: Their positions, int64.
        symbol: Their WFDB symbols, such as N, V or +.
        fs: The rate in Hz at which ``sample`` counts; None if neither the file nor its header states one.
        notes: The text of those marks that have one, by their index.
    """

    sample: np.ndarray
    symbol: np.ndarray
    fs: float | None
    notes: dict[int, str]

    def beats(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The samples, symbols and AAMI classes of the marks that are beats, in rising order."""
        kept = np.flatnonzero(np.isin(self.symbol, list(AAMI)))
        kept = kept[np.argsort(self.sample[kept], kind="stable")]
        return self.sample[kept], self.symbol[kept], np.array([AAMI[s] for s in self.symbol[kept]], "U1")

    def distinct_beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples and AAMI classes of the beats, each once though several leads may mark it."""
        sample, _, label = self.beats()
        sample, first = np.unique(sample, return_index=True)
        return sample, label[first]


def parse_annotations(file: File) -> Annotations:
    """Read a file. Notes at time 0 that define it, such as its rate, are no marks."""
    size = file.size()
    limits.check_values(8 * size)  # each word becomes Python objects
    if size % 2:
        raise ECGError(_DAMAGED)
    data = file.bytes_at(0, size)
    words = np.frombuffer(data, "<u2").tolist()
    marks: list[tuple[int, int]] = []
    notes: dict[int, str] = {}
    time, at, fs = 0, 0, None
    while at < len(words) and words[at]:
        (code, number), at = divmod(words[at], 1024), at + 1
        if code == SKIP:
            high, low = data[2 * at : 2 * at + 2], data[2 * at + 2 : 2 * at + 4]
            time += int.from_bytes(low + high, "little", signed=True)
            at += 2
        elif code == AUX:
            note = data[2 * at : 2 * at + number].decode("latin-1").strip("\0 ")
            at += (number + 1) // 2
            if marks[-1:] == [(0, NOTE)] and note.startswith("## "):
                marks.pop()
                fs = float(rate[1]) if (rate := _RATE.match(note)) else fs
            elif marks:
                notes[len(marks) - 1] = note
        elif code < SKIP:
            time += number
            marks += [(time, code)] if code else []
    sample, codes = np.array(marks, np.int64).reshape(-1, 2).T
    if at >= len(words) or any(words[at:]) or (sample < 0).any():  # a word of zero ends the file
        raise ECGError(_DAMAGED)
    if not fs and (header := file.companion(".hea")):
        fs = read_header(header).frame_rate
    return Annotations(sample, np.array(list(SYMBOLS.ljust(SKIP)))[codes], fs or None, notes)


def is_annotation_file(file: File, head: bytes) -> bool:
    """Whether a file has the extension of one, or begins by stating its rate as one does."""
    return file.suffix in (".atr", ".qrs", ".ecgt") or head[4:].startswith(b"## time resolution")


def lone_annotations(header: File, named: File) -> list[File]:
    """If no signal file of a record is there, the files that may hold its beats: the ``named`` one, if any."""
    described = read_header(header)
    if described.segments or any(header.beside(s.file_name).exists() for s in described.signals):
        return []
    if named.path != header.path and named.exists():
        return [named]
    return [file for suffix in (".atr", ".qrs") if (file := header.companion(suffix))]


def annotated_intervals(files: list[File], fs: float | None) -> Intervals:
    """The intervals between the beats of the first file that marks any. ``fs`` overrides its rate."""
    for file in files:
        marks = parse_annotations(file)
        sample, labels = marks.distinct_beats()
        if len(sample) > 1:
            break
    else:
        raise ECGError(f"There is no signal file, and {files[0].name} marks no beats. Add the signal file.")
    if not (rate := fs or marks.fs):
        raise ECGError("It states no sampling rate. Put its .hea beside it, or give --fs (fs= in Python).")
    limits.check_duration(sample[-1] / rate)
    said = [
        f"No signal file of {file.stem} is there, so the beats and their labels are those of {file.name}."
    ]
    if marks.fs and abs(marks.fs / rate - 1) > 0.01:
        said.append(f"The given rate of {rate:g} Hz is used, but the data say {marks.fs:g} Hz.")
    time_ms = sample * (1000 / rate)
    gap_ms = np.r_[time_ms[0], np.zeros(len(sample) - 2)]
    start = read_header(header).start if (header := file.companion(".hea")) else None
    return Intervals(np.diff(time_ms), file.stem, tuple(said), gap_ms, labels, start)
