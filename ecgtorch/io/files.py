"""One view of local files and fsspec URLs. No handle stays open, so sources can be pickled and shared."""

import errno
import io
import os
import re
from typing import IO, Any, cast

from ecgtorch.errors import ECGError
from ecgtorch.io.limits import MAX_HEADER_BYTES

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::.*://)")


def is_local(location: str) -> bool:
    """Whether a location is a path on this computer, or a URL of one."""
    return not _URL.match(location) or location.startswith(("file://", "local://"))


def without_secrets(text: str) -> str:
    """Drop passwords and query strings from the URLs in a text."""
    return re.sub(r"(://[^\s?]*)\?\S*", r"\1", re.sub(r"://[^/\s]*@", "://", text))


def one_line(message: str) -> str:
    """A message without secrets, and without characters that would break a line or steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in without_secrets(message))


class StoreError(OSError):
    """A store's own error for refused access or a lost connection."""


class File:
    """A path on the local disk, or on the fsspec file system ``store``."""

    def __init__(self, path: str, store: Any = None) -> None:
        self.path, self.store = path, store

    @classmethod
    def at(cls, location: str) -> "File":
        """The file at a path or URL."""
        if not _URL.match(location):
            return cls(os.path.abspath(os.path.expanduser(location)))
        import fsspec

        try:
            store, path = fsspec.core.url_to_fs(location)
        except (ImportError, ValueError) as error:
            raise ECGError(f"This kind of URL cannot be opened: {error}.") from error
        return cls(path) if is_local(location) else cls(path, store)

    @property
    def name(self) -> str:
        name = os.path.basename(self.path)
        return name.partition("?")[0] if "://" in self.path else name

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.name)[1].lower()

    @property
    def stem(self) -> str:
        name = self.name[:-3] if self.suffix == ".gz" else self.name
        return os.path.splitext(name)[0]

    def beside(self, name: str) -> "File":
        """Another file of the same folder. A header cannot lead anywhere else."""
        if os.path.basename(name) != name or name == ".." or "\0" in name:
            raise ECGError("Its header points to a file in another folder. Keep a record's files together.")
        return File(self.path[: len(self.path) - len(os.path.basename(self.path))] + name, self.store)

    def companion(self, suffix: str) -> "File | None":
        """The file with the same stem and this suffix, if there is one."""
        candidates = (self.beside(self.stem + ending) for ending in (suffix, suffix.upper()))
        return next((file for file in candidates if file.exists()), None)

    def ask(self, method: str, **options: Any) -> Any:
        """Call the store. Each has errors of its own for refused access and lost connections."""
        try:
            return getattr(self.store, method)(self.path, **options)
        except ECGError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and (error.errno or type(error) is not OSError):
                raise
            raise StoreError(f"{type(error).__name__}: {error}") from error

    def exists(self) -> bool:
        return os.path.isfile(self.path) if self.store is None else bool(self.ask("isfile"))

    def is_folder(self) -> bool:
        return os.path.isdir(self.path) if self.store is None else bool(self.ask("isdir"))

    def size(self) -> int:
        size = os.path.getsize(self.path) if self.store is None else self.ask("size")
        if size is None:
            raise ECGError("The server does not tell its size. Download the file first.")
        return int(size)

    def packed_size(self) -> int:
        """The bytes that it takes up, which are fewer than its size if it lies in a zip file."""
        return self.ask("packed_size") if hasattr(self.store, "packed_size") else self.size()

    def open(self) -> IO[bytes]:
        return open(self.path, "rb") if self.store is None else self.ask("open")

    def head(self, count: int) -> bytes:
        """Up to ``count`` bytes from the start."""
        return self.bytes_at(0, min(count, self.size()))

    def header_bytes(self) -> bytes:
        """All of a file that should be a short description."""
        size = self.size()
        if size > MAX_HEADER_BYTES:
            raise ECGError(f"{self.name} is too large for a header; the limit is 8 MB. Check the file.")
        return self.bytes_at(0, size)

    def bytes_at(self, offset: int, count: int) -> bytes:
        """Exactly ``count`` bytes from ``offset`` on."""
        if count == 0:
            return b""
        if self.store is None:
            with open(self.path, "rb", buffering=0 if count < 2**20 else -1) as stream:
                stream.seek(offset)
                data = stream.read(count)
        else:
            data = self.ask("cat_file", start=offset, end=offset + count)
        if len(data) != count:
            raise truncated(self)
        return data


class Window(io.RawIOBase):
    """A file as a stream for another library's parser, which may follow a damaged header anywhere."""

    def __init__(self, file: File) -> None:
        self.name, self._file, self.size, self._place = file.name, file, file.size(), 0
        self._local = open(file.path, "rb", buffering=0) if file.store is None else None  # noqa: SIM115

    @classmethod
    def on(cls, file: File) -> IO[bytes]:
        """The buffered stream."""
        return _Bounded(cls(file), cls.buffer_bytes(file))

    @staticmethod
    def buffer_bytes(file: File) -> int:
        """How much to fetch at a time: more of a remote file, where each request takes long."""
        return 2**13 if file.store is None else 2**18

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        place = offset + (0, self._place, self.size)[whence]
        if place < 0:
            raise OSError(errno.EINVAL, "A place before the start of the file")
        self._place = place
        return place

    def readinto(self, buffer: Any) -> int:
        count = max(0, min(len(buffer), self.size - self._place))
        if count and self._local:
            self._local.seek(self._place)
            count = self._local.readinto(buffer) or 0
        else:
            buffer[:count] = self._file.bytes_at(self._place, count)
        self._place += count
        return count

    def readall(self) -> bytes:
        return self.read(max(0, self.size - self._place)) or b""

    def close(self) -> None:
        if local := getattr(self, "_local", None):
            local.close()
        super().close()


class _Bounded(io.BufferedReader):
    """Python allocates all that a read asks for, however little the file holds."""

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size and min(size, cast(Window, self.raw).size))


def truncated(file: File) -> ECGError:
    """The error for a file that holds less than its header says."""
    return ECGError(
        f"{file.name} is shorter than its header claims: it is truncated or damaged. Copy or export it again."
    )
