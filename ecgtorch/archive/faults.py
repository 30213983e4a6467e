"""Telling a fault of the machine, which would fail every record, from a fault of one file."""

import errno
import re
from collections.abc import Iterator

from ecgtorch.archive.tasks import cause
from ecgtorch.errors import ECGError

_NO_MEMORY = re.compile(
    r"out of memory|(can't|cannot|unable to) allocate|not enough memory|alloc_failed|bad_alloc", re.I
)
_DEVICE = re.compile(
    r"\b(CUDA|HIP|XPU|MPS) (error|driver|backend)|cuDNN|CUBLAS_|CUFFT_|NCCL|device-side assert"
)
_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS)
_UNREACHABLE = (
    errno.ENOTCONN,
    errno.ESTALE,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.EHOSTUNREACH,
    errno.EIO,
)


class MachineFault(ECGError):
    """Stops a run without blaming any file."""

    @classmethod
    def at(cls, path: str, error: BaseException) -> "MachineFault":
        origin = next((link for link in _chain(error) if not isinstance(link, ECGError)), error)
        advice = "Free some memory, or use fewer workers" if lacks_memory(error) else "Mend that"
        return cls(
            f"Stopped at {path} for a fault of the machine, not of the file ({cause(origin)}). "
            f"{advice}, then run the same command again; finished records are kept."
        )


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def lacks_memory(error: BaseException) -> bool:
    """Whether the computer or the device ran out of memory, so that a smaller batch may pass."""
    return any(
        (isinstance(link, MemoryError) and link is error)  # a reader answers a damaged header's claim itself
        or type(link).__name__ == "OutOfMemoryError"
        or (isinstance(link, OSError) and link.errno == errno.ENOMEM)
        or (isinstance(link, RuntimeError) and _NO_MEMORY.search(str(link)) is not None)
        for link in _chain(error)
    )


def is_unreachable(error: BaseException) -> bool:
    """Whether a disk or a server did not answer. That is the machine's fault once it befalls file after file."""
    return any(
        isinstance(link, ConnectionError | TimeoutError)
        or (isinstance(link, OSError) and link.errno in _UNREACHABLE)
        for link in _chain(error)
    )


def stop_if_machine_fault(error: BaseException, path: str) -> None:
    """Raise if the error is one that no file causes."""
    if isinstance(error, MachineFault):
        raise error
    if lacks_memory(error) or any(
        (isinstance(link, OSError) and link.errno in _EXHAUSTED)
        or type(link).__name__ == "AcceleratorError"
        or (isinstance(link, RuntimeError) and _DEVICE.search(str(link)))
        for link in _chain(error)
    ):
        raise MachineFault.at(path, error) from error
