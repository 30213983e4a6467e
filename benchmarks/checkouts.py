"""Other versions of the package, from this repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

REPOSITORY = Path(__file__).parents[1]
RELEASE = "86158b9"  # 0.1.0


def check_out(commit: str, folder: Path) -> Path:
    """Put the package as it was at ``commit`` into ``folder``, and return that."""
    packed = subprocess.check_output(["git", "archive", commit, "ecgtorch"], cwd=REPOSITORY)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return folder
