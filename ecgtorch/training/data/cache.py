"""Arrays that are computed once and kept in the user's cache folder."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ecgtorch import shipped
from ecgtorch.atomic import atomic_file
from ecgtorch.errors import ECGError
from ecgtorch.io.remote.catalog import cache_folder

_FORMAT = "features-1"
_CODE = ("core", "signal", "detect", "features", "io", "datasets", "models/pipeline", "training/data")


@cache
def _code_digest() -> str:
    """Changes with the code that computes features, so that no result outlives its maker."""
    code = sorted(file for folder in _CODE for file in (Path(__file__).parents[2] / folder).rglob("*.py"))
    files = (*code, *(shipped.FOLDER / name / shipped.WEIGHTS_FILE for name in ("detector", "waves")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def key_of(*description: Any) -> str:
    """A short name for what ``description`` describes, under this version of the code."""
    return hashlib.sha256(repr((_code_digest(), description)).encode()).hexdigest()[:32]


def _file(key: str) -> Path:
    return cache_folder() / _FORMAT / key[:2] / f"{key}.npy"


def recall(key: str) -> np.ndarray | None:
    """The array kept under ``key``, if it is there and whole."""
    with suppress(OSError, ValueError, EOFError):
        return np.load(_file(key), allow_pickle=False)
    return None


def keep(key: str, array: np.ndarray) -> None:
    """An unwritable cache only costs time."""
    with suppress(ECGError), atomic_file(_file(key)) as scratch:
        np.save(scratch, array)
