"""Twelve-lead strips in one HDF5 file: speed against separate files, memory, and a kill.

    python -m benchmarks.stack_archive --data DIR [--records 10000 100000] [--against COMMIT ...]

The strips are PTB-XL's, resampled to 500 Hz and repeated, as 16-bit microvolts: 12 GB in TMPDIR for 100,000. The
separate files are the same samples as WFDB records, analysed by this code and by that of 0.1.0, in turns.
Each run has a process of its own, and its time and memory count from after the imports.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from scipy.signal import resample_poly

import ecgtorch
from benchmarks.checkouts import RELEASE, REPOSITORY, check_out
from benchmarks.tables import table
from ecgtorch.io.leads import STANDARD_LEADS

FS = 500
RUN = """
import json, sys
from benchmarks.scale_archive import measure
print(json.dumps(measure(*sys.argv[1:])._asdict()))
"""


def read_strips(data: Path) -> np.ndarray:
    """``(records, time, leads)``."""
    records = [ecgtorch.read(header) for header in sorted((data / "ptbxl").rglob("*.hea"))[:2000]]
    return np.stack(
        [
            (resample_poly(one.signal.numpy().T, FS, round(one.fs)) * 1000).round().astype("<i2")
            for one in records
        ]
    )


def write_stack(path: Path, strips: np.ndarray, count: int) -> Path:
    with h5py.File(path, "w") as file:
        file.attrs.update(fs=FS, units="uV", leads=STANDARD_LEADS)
        file["exam_id"] = 7 * np.arange(count)
        tracings = file.create_dataset("tracings", (count, *strips.shape[1:]), strips.dtype)
        for start in range(0, count, len(strips)):
            tracings[start : start + len(strips)] = strips[: count - start]
    return path


def write_files(folder: Path, strips: np.ndarray, count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        strips[number % len(strips)].tofile(folder / f"{number}.dat")
        leads = "".join(f"{number}.dat 16 1000/mV 16 0 0 0 0 {lead}\n" for lead in STANDARD_LEADS)
        (folder / f"{number}.hea").write_text(f"{number} 12 {FS} {strips.shape[1]}\n{leads}")
    return folder


def start(code: Path, *arguments: Path) -> subprocess.Popen:
    """``featurize`` from the package in the folder ``code``."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (code, REPOSITORY)))}
    return subprocess.Popen(
        [sys.executable, "-c", RUN, *arguments], cwd=code, env=environment, stdout=subprocess.PIPE
    )


def run(code: Path, *arguments: Path) -> dict[str, float]:
    with start(code, *arguments) as process:
        return json.loads(process.communicate()[0])


def race(strips: np.ndarray, count: int, rounds: int, commits: list[str], folder: Path) -> None:
    files = write_files(folder / "files", strips, count)
    cases = {"One HDF5 file": (REPOSITORY, write_stack(folder / "race.h5", strips, count))}
    cases["Separate files"] = (REPOSITORY, files)
    cases |= {f"Separate files, commit {name}": (check_out(name, folder / name), files) for name in commits}
    results = [{name: run(*case) for name, case in cases.items()} for _ in range(rounds)]
    rows = []
    for name in cases:
        row = [name]
        for clock in ("cpu_s", "wall_s"):
            ratios = [one[name][clock] / one["One HDF5 file"][clock] for one in results]
            row.append(f"{count / statistics.median(one[name][clock] for one in results):.0f}")
            row.append(f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
        rows.append(row)
    table([f"{count:,} strips", "Records a CPU second", "HDF5 is faster by", "Records a second", "By"], rows)


def published(out: Path) -> int:
    return sum(pq.read_metadata(shard).num_rows for shard in out.glob("records/*"))


def killed_and_resumed(stack: Path, count: int, out: Path) -> list[str]:
    """Kill a run when a tenth of the records is out, resume it, and look for every record."""
    with start(REPOSITORY, stack, out) as process:
        while process.poll() is None and published(out) < count / 10:
            time.sleep(0.2)
        process.kill()
    result = run(REPOSITORY, stack, out)
    records = pd.read_parquet(out / "records", columns=["record", "n_beats"]).set_index("record")["n_beats"]
    beats = pd.read_parquet(out / "beats", columns=["record"])["record"].value_counts()
    is_whole = sorted(int(name.partition("#")[2]) for name in records.index) == list(range(0, 7 * count, 7))
    is_once = is_whole and beats.to_dict() == records[records > 0].to_dict()
    peaks = f"{result['peak_mb']:.0f}", f"{result['peak_mb'] + result['imports_mb']:.0f}"
    rate = f"{result['records'] / result['cpu_s']:.0f}"
    return [f"{count:,}", f"{count - result['records']:,}", "yes" if is_once else "NO", rate, *peaks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of databases, with ptbxl")
    parser.add_argument(
        "--records", type=int, nargs="*", default=[10_000, 100_000], help="to kill and resume"
    )
    parser.add_argument(
        "--against", nargs="*", default=[RELEASE], help="commits that analyse the separate files"
    )
    parser.add_argument("--race", type=int, default=5000, help="records in the comparison of speed")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    strips, rows = read_strips(options.data), []
    if options.rounds:
        with tempfile.TemporaryDirectory() as folder:
            race(strips, options.race, options.rounds, options.against, Path(folder))
    for count in options.records:
        with tempfile.TemporaryDirectory() as folder:
            stack = write_stack(Path(folder, "strips.h5"), strips, count)
            rows.append(killed_and_resumed(stack, count, Path(folder, "out")))
    table(
        ["Strips", "Out at the kill", "Each once", "Records a CPU second", "Peak MB", "With the imports"],
        rows,
    )


if __name__ == "__main__":
    main()
