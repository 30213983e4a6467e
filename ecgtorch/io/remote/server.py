"""Single files from one project's folder on PhysioNet, or on the mirror named in ECGTORCH_MIRROR."""

import hashlib
import os
import posixpath
import re
import sys
import time
from functools import cached_property
from pathlib import Path

from ecgtorch.atomic import atomic_file
from ecgtorch.errors import ECGError
from ecgtorch.io.files import without_secrets

_TIMEOUT_S = 20.0  # to connect, and between two pieces of an answer
_PAUSES_S = (1.0, 3.0, 9.0)  # before each further attempt
_CHECKSUMS = "SHA256SUMS.txt"
_BUSY = (408, 429, 500, 502, 503, 504)


class _Passing(ECGError):
    """A failure that another attempt may not meet."""


class Server:
    """The files under ``path``, such as ``mitdb/1.0.0``. Their list of checksums is kept in ``folder``."""

    def __init__(self, path: str, folder: Path) -> None:
        import requests
        from wfdb.io.download import config

        self.path, self.folder, self.session = path, folder, requests.Session()
        self.url = posixpath.join(os.environ.get("ECGTORCH_MIRROR") or config.db_index_url, path)

    def save(self, name: str, target: Path, required: bool = True) -> bool:
        """Write a file to the scratch path ``target``. False if the server lacks one that is not required."""
        if self._persist(name, target, self._checksums.get(name)):
            return True
        if required:
            raise ECGError(f"The server has no {self.path}/{name}. Check the name.")
        return False

    @cached_property
    def _checksums(self) -> dict[str, str]:
        file = self.folder / _CHECKSUMS
        if not file.is_file():
            with atomic_file(file) as scratch:
                if not self._persist(_CHECKSUMS, scratch, None):
                    scratch.touch()
        text = file.read_text(errors="replace")
        found = re.findall(r"^([0-9a-f]{64}) +\*?(?:\./)?(\S.*?)\s*$", text, re.M)
        if not found:
            file.unlink()
            if text.strip():
                raise ECGError(
                    f"The server's {_CHECKSUMS} holds no checksums. Check for a proxy or a login page."
                )
            print(f"Warning: the server has no {_CHECKSUMS}, so the files are not checked.", file=sys.stderr)
        return {name: digest for digest, name in found}

    def _persist(self, name: str, target: Path, digest: str | None) -> bool:
        for pause in _PAUSES_S:
            try:
                return self._attempt(name, target, digest)
            except _Passing:
                time.sleep(pause)
        return self._attempt(name, target, digest)

    def _attempt(self, name: str, target: Path, digest: str | None) -> bool:
        import requests

        found = hashlib.sha256()
        try:
            with self.session.get(posixpath.join(self.url, name), stream=True, timeout=_TIMEOUT_S) as answer:
                if answer.status_code == 404:
                    return False
                if answer.status_code != 200:
                    kind = _Passing if answer.status_code in _BUSY else ECGError
                    raise kind(
                        f"The server refused {self.path}/{name} ({answer.status_code}). Try again later."
                    )
                with target.open("wb") as file:
                    for piece in answer.iter_content(1 << 16):
                        file.write(piece)
                        found.update(piece)
        except requests.RequestException as error:
            kind = ECGError if isinstance(error, ValueError) else _Passing  # a wrong address stays wrong
            raise kind(
                f"Cannot reach {without_secrets(self.url)}: there is no network, or the server is down. "
                "Try again later, or copy the database into the folder that ECGTORCH_DATA names."
            ) from error
        if digest not in (None, found.hexdigest()):
            raise _Passing(
                f"{self.path}/{name} does not match its checksum, and was not kept. Check for a proxy, or try "
                "again later."
            )
        return True
