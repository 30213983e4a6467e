"""The command in a new process, beside importing torch: ``python -m benchmarks.cold_start``.

It needs mitdb and a Unix. Release 0.1.0 is run too, or the commits that ``--against`` names.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.checkouts import RELEASE, REPOSITORY, check_out
from benchmarks.tables import table

MAXRSS_PER_MB = 2 ** (20 if sys.platform == "darwin" else 10)
# The command keeps the garbage collector off its imports and skips torch's destructors. So does this.
LEANEST_TORCH = "import gc, os; gc.disable(); import torch; os._exit(0)"
WARM_CALL = """
import sys, timeit, ecgtorch
x = ecgtorch.read(sys.argv[1]).signal[0]
print(min(timeit.repeat(lambda: ecgtorch.analyze(x, 360).summary, number=1, repeat=15)))
"""


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


def python(arguments: list[str], source: Path, folder: Path) -> Usage:
    """Run Python in ``folder`` with the ecgtorch of ``source``: on one thread, and with bytecode, as if installed."""
    untuned = {
        k: v for k, v in os.environ.items() if not k.startswith(("MALLOC_", "PYTHONDONTWRITEBYTECODE"))
    }
    threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment, start = untuned | threads | {"PYTHONPATH": str(source)}, time.perf_counter()
    with (folder / "log").open("w") as log:
        child = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=environment, stdout=log, stderr=log
        )
        _, child.returncode, used = os.wait4(child.pid, 0)
    if child.returncode:
        sys.exit((folder / "log").read_text())
    return Usage(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / MAXRSS_PER_MB)


def parse(description: str | None, runs: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("ECGTORCH_DATA"), help="folder of databases"
    )
    parser.add_argument("--against", metavar="COMMIT", nargs="*", default=[RELEASE], help="default: 0.1.0")
    parser.add_argument("--runs", type=int, default=runs)
    options = parser.parse_args()
    if options.data is None or not (options.data / "mitdb").is_dir():
        parser.error("mitdb is needed: give --data")
    return options


def sources(commits: list[str], folder: Path) -> dict[str, Path]:
    """This checkout, and a copy of the package at each commit."""
    return {"this checkout": REPOSITORY} | {commit: check_out(commit, folder / commit) for commit in commits}


def warm_call_s(record: str, source: Path, folder: Path) -> float:
    """The best time of ``analyze`` with its summary, once everything is loaded."""
    python(["-c", WARM_CALL, record], source, folder)
    return float((folder / "log").read_text().split()[-1])


def main() -> None:
    options = parse(__doc__, 5)
    analyze = ["-m", "ecgtorch", "analyze", str(options.data.resolve() / "mitdb" / "208")]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jobs = {
            "`import torch`": (["-c", "import torch"], REPOSITORY),
            "The same, without collector and destructors": (["-c", LEANEST_TORCH], REPOSITORY),
        }
        versions = sources(options.against, folder)
        for version, source in versions.items():
            jobs[f"`analyze`, 30 minutes, {version}"] = analyze, source
            jobs[f"`analyze --out`, {version}"] = [*analyze, "--out", "results"], source
        rounds = [[python(*job, folder) for job in jobs.values()] for _ in range(options.runs)]
        warm = [[warm_call_s(analyze[-1], one, folder) for one in versions.values()] for _ in rounds]
    best = [Usage(*map(min, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]
    torch_s = best[1].cpu_s
    print(f"One thread, the best of {options.runs} interleaved runs.\n")
    table(
        ["Process", "Wall (s)", "CPU (s)", "CPU beyond the leaner import (s)", "Ratio to it"],
        [
            (job, f"{wall_s:.2f}", f"{cpu_s:.2f}", f"{cpu_s - torch_s:+.2f}", f"{cpu_s / torch_s:.2f}")
            for job, (wall_s, cpu_s, _) in zip(jobs, best, strict=True)
        ],
    )
    for version, *times in zip(versions, *warm, strict=True):
        print(f"A warm call of `analyze`, {version}: {1000 * min(times):.0f} ms")


if __name__ == "__main__":
    main()
