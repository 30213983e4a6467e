"""Putting one folder in the place of another."""

import ctypes
import os
import sys
from pathlib import Path

_HERE, _EXCHANGE = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE


def swap_in(new: Path, target: Path, spare: Path) -> None:
    """Move the folder ``new`` to ``target``. What was there is then at ``new`` or at ``spare``.

    Local file systems of Linux do that in one step. Elsewhere ``target`` is absent between two renames.
    """
    if target.exists() and not _exchange(new, target):
        target.rename(spare)
    if not target.exists():
        new.rename(target)


def _exchange(first: Path, second: Path) -> bool:
    call = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return call is not None and call(_HERE, os.fsencode(first), _HERE, os.fsencode(second), _EXCHANGE) == 0
