"""The members of a zip file as files of their own. Nothing is unpacked to disk."""

import posixpath
import struct
import zipfile
import zlib
from typing import IO, Any, NamedTuple

from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.files import File, Window
from ecgtorch.io.foreign import foreign
from ecgtorch.io.limits import check_expansion
from ecgtorch.io.scanning import is_recording

ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_DAMAGED = "Its zip data are truncated or damaged. Copy or save it again."
_BLOCK_BYTES, _PACKED_BYTES, _KEPT_BLOCKS = 2**24, 2**18, 3


class _Entry(NamedTuple):
    header: int
    packed: int
    size: int
    crc: int
    method: int
    is_encrypted: bool


class ZipStore:
    """As much of an fsspec file system as a :class:`File` asks for.

    A compressed member is unpacked in blocks. The state of zlib at the start of each is kept, so that a reader
    that goes back, as for its next lead, does not begin again.
    """

    def __init__(self, file: File) -> None:
        with file.open() as stream, foreign(_DAMAGED), zipfile.ZipFile(stream) as archive:
            self.entries = {
                posixpath.normpath(i.filename.replace("\\", "/")): _Entry(
                    i.header_offset, i.compress_size, i.file_size, i.CRC, i.compress_type, i.flag_bits & 1 > 0
                )
                for i in archive.infolist()
                if not i.filename.endswith(("/", "\\"))
            }
        size, entries = file.size(), self.entries.values()
        if sum(e.packed for e in entries) > size or not all(0 <= e.header < size for e in entries):
            raise ECGError(_DAMAGED)
        self._file, self._share = file, file.packed_size() / size
        self._states: dict[tuple[str, int], tuple[int, int, Any]] = {}
        self._blocks: dict[tuple[str, int], bytes] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_states": {}, "_blocks": {}}

    def isfile(self, path: str) -> bool:
        return path in self.entries

    def isdir(self, path: str) -> bool:
        return False

    def size(self, path: str) -> int:
        return self._entry(path).size

    def packed_size(self, path: str) -> int:
        return round(self._entry(path).packed * self._share)

    def open(self, path: str) -> IO[bytes]:
        return Window.on(File(path, self))

    def cat_file(self, path: str, start: int, end: int) -> bytes:
        entry = self._entry(path)
        if entry.is_encrypted:
            raise ECGError("It is protected by a password. Unpack it first.")
        if entry.method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ECGError("It is compressed by another method than Deflate. Unpack it first.")
        check_expansion(entry.size, self.packed_size(path))
        if (end := min(end, entry.size)) <= start:
            return b""
        if entry.method == zipfile.ZIP_STORED and entry.size > _BLOCK_BYTES:
            return self._file.bytes_at(self._data_start(entry) + start, end - start)
        return b"".join(
            self._block(path, number)[max(0, start - number * _BLOCK_BYTES) : end - number * _BLOCK_BYTES]
            for number in range(start // _BLOCK_BYTES, (end - 1) // _BLOCK_BYTES + 1)
        )

    def _entry(self, path: str) -> _Entry:
        if path not in self.entries:
            raise ECGError(f"The zip file lacks {posixpath.basename(path)}. Pack a record's files together.")
        return self.entries[path]

    def _data_start(self, entry: _Entry) -> int:
        header = self._file.bytes_at(entry.header, 30)
        start = entry.header + 30 + sum(struct.unpack("<2H", header[26:]))
        is_cut = entry.method == zipfile.ZIP_STORED and entry.packed != entry.size
        if not header.startswith(ZIP_MAGIC) or is_cut:
            raise ECGError(_DAMAGED)
        return start

    def _block(self, path: str, number: int) -> bytes:
        if (data := self._blocks.get((path, number))) is None:
            known = next((n for n in range(number, 0, -1) if (path, n) in self._states), 0)
            for step in range(known, number):
                self._unpack(path, step)
            data = self._unpack(path, number)
            self._blocks = dict([*self._blocks.items(), ((path, number), data)][-_KEPT_BLOCKS:])
        return data

    def _unpack(self, path: str, number: int) -> bytes:
        entry = self.entries[path]
        start, left = self._data_start(entry), entry.size - number * _BLOCK_BYTES
        used, crc, state = self._states[path, number] if number else (0, 0, zlib.decompressobj(-15))
        data, state = bytearray(), state.copy()
        if entry.method == zipfile.ZIP_STORED:
            data += self._file.bytes_at(start, entry.size)
        while missing := min(left, _BLOCK_BYTES) - len(data):
            packed = self._file.bytes_at(start + used, min(_PACKED_BYTES, entry.packed - used))
            with refusing(_DAMAGED, zlib.error):
                data += (more := state.decompress(packed, missing))
            if len(more) < missing and (state.eof or not packed):
                raise ECGError(_DAMAGED)
            used += len(packed) - len(state.unconsumed_tail)
        crc = zlib.crc32(data, crc)
        if left > _BLOCK_BYTES:
            self._states[path, number + 1] = used, crc, state
        elif crc != entry.crc:
            raise ECGError(_DAMAGED)
        return bytes(data)


def members(file: File) -> list[File]:
    """The files in a zip file, under their paths in it."""
    store = ZipStore(file)
    return [File(path, store) for path in store.entries]


def check_whole(parts: list[File], file: File) -> None:
    """Hold a zip file whose ``parts`` are read together against the limit for compressed files."""
    check_expansion(sum(part.size() for part in parts), file.packed_size())


def recordings_among(parts: list[File]) -> list[File]:
    """The members that a scan of the unpacked folders would open. A zip file within a zip file is not one."""
    folders: dict[str, set[str]] = {}
    for part in parts:
        folders.setdefault(posixpath.dirname(part.path), set()).add(part.name)
    return [
        part
        for part in parts
        if part.suffix != ".zip"
        and not any(name.startswith((".", "__MACOSX")) and name != ".." for name in part.path.split("/"))
        and is_recording(part.name, folders[posixpath.dirname(part.path)])
    ]
