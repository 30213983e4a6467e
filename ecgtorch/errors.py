"""The error that bad input causes, and how other errors become it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class ECGError(ValueError):
    """Bad input or usage. The message is one line that names the cause and the fix."""


class NotARecording(ECGError):
    """A sound file that holds something else, such as a DICOM image. A scan passes over it, counted by ``kind``."""

    def __init__(self, message: str, kind: str = "not a recording") -> None:
        super().__init__(message)
        self.kind = kind


@contextmanager
def refusing(message: str, *kinds: type[Exception]) -> Iterator[None]:
    """Answer errors of these kinds with ``message``. An ECGError already says more, so it passes."""
    try:
        yield
    except ECGError:
        raise
    except kinds as error:
        raise ECGError(message) from error


@contextmanager
def os_errors(problem: str, advice: str = "Check its access.") -> Iterator[None]:
    """Answer an OSError with the ``problem``, the system's reason for it, and ``advice``."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error  # Arrow puts far more into strerror
        raise ECGError(f"{problem}: {reason}. {advice}") from error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place where it arose in front of an ECGError."""
    try:
        yield
    except ECGError as error:
        raise ECGError(f"{place}: {error}") from error
