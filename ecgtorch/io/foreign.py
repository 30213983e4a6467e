"""Other libraries' parsers, kept from saying more than they should."""

import errno
import logging
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast

from ecgtorch.errors import ECGError
from ecgtorch.io.files import File, StoreError
from ecgtorch.io.limits import check_expansion

EXTRA = "formats"
_SILENCE = ("ignore", None, Warning, re.compile(r"(bioread|h5py|openpyxl|pydicom|xlrd|zipfile)\b"), 0)


@contextmanager
def foreign(damaged: str, logger: str | None = None) -> Iterator[None]:
    """Answer whatever a parser raises with the message ``damaged``, and drop its warnings and its ``logger``'s.

    Parsers raise all kinds of errors on a damaged file, and quote the file in them, patient's name and all. Faults
    of the machine or the connection are not the file's, and pass.
    """

    def drop(_: logging.LogRecord) -> bool:
        return False

    # Each call adds a filter and takes one away. catch_warnings swaps the whole list, which threads would garble.
    filters = cast(list, warnings.filters)
    filters.insert(0, _SILENCE)
    if logger:
        logging.getLogger(logger).addFilter(drop)
    try:
        yield
    except (
        ECGError,
        StoreError,
        ConnectionError,
        TimeoutError,
        PermissionError,
        FileNotFoundError,
        MemoryError,
    ):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EOVERFLOW):
            raise
        raise ECGError(damaged) from None
    finally:
        with suppress(ValueError):
            filters.remove(_SILENCE)
        if logger:
            logging.getLogger(logger).removeFilter(drop)


def inflated_size(packed: bytes, file: File, wbits: int = zlib.MAX_WBITS) -> int:
    """What zlib data of a ``file`` unpack to, found without keeping them and held against the limit."""
    state, size, limit = zlib.decompressobj(wbits), 0, file.packed_size()
    for start in range(0, len(packed), 2**14):
        size += len(state.decompress(packed[start : start + 2**14]))
        check_expansion(size, limit)
        if state.eof:
            break
    return size
