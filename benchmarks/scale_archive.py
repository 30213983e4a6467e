"""How the time and the memory of ``featurize`` grow with the number of records and with their length.

    python -m benchmarks.scale_archive [--records 2000 20000] [--hours 24 240] [--data DIR]

Each case runs in a process of its own, on Linux or macOS. Time is CPU time, so a busy computer can measure
it. Memory is the peak resident size above that after the imports. OMP_NUM_THREADS sets the threads.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import ecgtorch

FS = 250


def peak_mb() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would start from the parent's peak
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


class Measured(NamedTuple):
    records: int
    cpu_s: float
    wall_s: float
    imports_mb: float
    peak_mb: float  # above the imports
    written_mb: float


def measure(archive: Path | str, out: Path | str | None = None) -> Measured:
    """One run, into a temporary folder unless ``out`` is given."""
    import pandas  # noqa: F401  (Arrow imports it at its first table)

    import ecgtorch.archive.run

    with tempfile.TemporaryDirectory() as temporary:
        out, imports = Path(out or temporary), peak_mb()
        cpu, wall = time.process_time(), time.perf_counter()
        result = ecgtorch.featurize(archive, out, progress=False)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        if result.failed:
            sys.exit((out / "errors.csv").read_text()[:1000])
        written = sum(file.stat().st_size for file in out.rglob("*.parquet"))
        return Measured(result.done, cpu, wall, imports, peak_mb() - imports, written / 2**20)


def samples(seconds: int, seed: int) -> bytes:
    signal = ecgtorch.simulate(seconds, FS, 55 + seed, ventricular=0.02, noise=0.03, seed=seed).signal
    return (signal.numpy() * 1000).astype("<i2").tobytes()


def write_header(folder: Path, name: str, seconds: int) -> None:
    (folder / f"{name}.hea").write_text(
        f"{name} 1 {FS} {seconds * FS}\n{name}.dat 16 1000/mV 16 0 0 0 0 II\n"
    )


def write_strips(folder: Path, count: int) -> None:
    """Strips of 10 s in one folder, as links to 40 different ones."""
    for number in range(count):
        write_header(folder, str(number), 10)
        if number < 40:
            (folder / f"{number}.dat").write_bytes(samples(10, number))
        else:
            os.link(folder / f"{number % 40}.dat", folder / f"{number}.dat")


def write_holter(folder: Path, hours: int) -> None:
    write_header(folder, "holter", hours * 3600)
    stretch = samples(600, 15)
    with open(folder / "holter.dat", "wb") as file:
        for _ in range(6 * hours):
            file.write(stretch)


def report(case: str, archive: Path) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        records, cpu_s, _, _, peak, written = pool.submit(measure, archive).result()
    print(f"| {case} | {records:,} | {cpu_s:.1f} | {peak:.0f} | {written:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--records", type=int, nargs="*", default=[2000, 20000])
    parser.add_argument("--hours", type=int, nargs="*", default=[24, 240])
    parser.add_argument("--data", type=Path, help="the folder of databases, to add cinc2017")
    options = parser.parse_args()
    print("| Input | Records | CPU s | Peak MB | Output MB |\n|---|--:|--:|--:|--:|")
    cases = [("10 s strips", write_strips, count) for count in options.records]
    cases += [(f"{hours} h", write_holter, hours) for hours in options.hours]
    for case, write, size in cases:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), size)
            report(case, Path(folder))
    if options.data:
        report("CinC 2017", options.data / "cinc2017")


if __name__ == "__main__":
    main()
