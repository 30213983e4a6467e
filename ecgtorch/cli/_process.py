"""A quick start, a small heap and a quick end for the commands whose work takes less time than loading torch."""

import atexit
import ctypes
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def preload(module: str) -> None:
    """Import a large module, without the garbage collector going through its objects again and again."""
    if module in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        importlib.import_module(module)
        gc.freeze()
    finally:
        gc.enable()


def trim_heap() -> None:
    """Give freed memory back to the system, where the C library is glibc, which would keep it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


@contextmanager
def quick_exit() -> Iterator[None]:
    """If the block exits with status 0, the process ends after the exit handlers that the block registered.

    That spares the destructors of torch's libraries, which take 0.2 s and page in over 100 MB of a CUDA build.
    """
    has_succeeded = False

    @atexit.register
    def leave() -> None:
        if has_succeeded:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(0)

    try:
        yield
    except SystemExit as stop:
        has_succeeded = not stop.code
        raise
