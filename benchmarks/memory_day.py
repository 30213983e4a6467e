"""Peak memory of ``ecgtorch analyze --out`` on mitdb's 48 records in a row: ``python -m benchmarks.memory_day``.

It needs a Unix. Release 0.1.0 is run too, or the commits that ``--against`` names.
"""

import tempfile
from pathlib import Path

import wfdb

from benchmarks.checkouts import REPOSITORY
from benchmarks.cold_start import LEANEST_TORCH, MAXRSS_PER_MB, parse, python, sources
from benchmarks.tables import table

# Python's own end can page in much of torch's libraries, so the peak is also noted ahead of it.
COMMAND = """
import pathlib, resource, runpy, sys
sys.orig_argv = ["python", "-m", "ecgtorch"]  # so that it ends as a process of its own does
try:
    runpy.run_module("ecgtorch", run_name="__main__")
finally:
    pathlib.Path("peak").write_text(str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))
    pathlib.Path("modules").write_text(" ".join(sys.modules))
"""
ITS_IMPORTS = """
import contextlib, importlib, os, pathlib
for name in pathlib.Path("modules").read_text().split():
    with contextlib.suppress(ImportError):  # a module that another made up
        importlib.import_module(name)
os._exit(0)
"""


def write_day(mitdb: Path, folder: Path) -> None:
    """The record ``day``: 24 h of two leads at 360 Hz."""
    with (folder / "day.dat").open("wb") as file:
        for header in sorted(mitdb.glob("*.hea")):
            record = wfdb.rdrecord(str(header.with_suffix("")), physical=False)
            (record.d_signal - record.baseline).astype("<i2").tofile(file)
        lines = [f"day 2 360 {file.tell() // 4}"]
    lines += [f"day.dat 16 200/mV 16 0 0 0 0 {lead}" for lead in ("MLII", "V1")]
    (folder / "day.hea").write_text("\n".join(lines) + "\n")


def main() -> None:
    options, rows = parse(__doc__, 1), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_day(options.data / "mitdb", folder)
        torch_mb = python(["-c", LEANEST_TORCH], REPOSITORY, folder).peak_mb
        for version, source in sources(options.against, folder).items():
            python(["-m", "compileall", str(source / "ecgtorch")], source, folder)
            for _ in range(options.runs):
                whole = python(["-c", COMMAND, "analyze", "day", "--out", "results"], source, folder).peak_mb
                at_work = int((folder / "peak").read_text()) / MAXRSS_PER_MB
                imports = python(["-c", ITS_IMPORTS], source, folder).peak_mb
                rows.append((version, whole, at_work, imports, at_work - imports, whole - imports))
    print(f"Peak resident memory in MB, on one thread. Importing torch takes {torch_mb:.0f}.\n")
    ours = rows[0][-2:]
    table(
        [
            "Version",
            "Whole",
            "Before the exit",
            "Its imports",
            "Above them before the exit",
            "Above them in all",
        ],
        [
            (
                version,
                *(f"{mb:.0f}" for mb in peaks[:3]),
                *(f"{mb:.0f} ({mb / own:.1f}x)" for mb, own in zip(peaks[3:], ours, strict=True)),
            )
            for version, *peaks in rows
        ],
    )


if __name__ == "__main__":
    main()
