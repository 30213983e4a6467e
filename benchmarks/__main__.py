"""Time ecgtorch beside its peers, and print the tables of docs/benchmarks.md."""

import argparse
import importlib
import os
import warnings
from importlib.metadata import version
from pathlib import Path

from benchmarks.tables import table

# Each is a module speed_TOPIC with a TITLE, and a run(device, data) that yields a Row at a time.
TOPICS = ("analysis", "archive", "export", "filters", "transforms", "hrv", "compile")
NEED_DATA = ("analysis", "archive", "compile")
LIBRARIES = ("torch", "scipy", "neurokit2", "sleepecg", "PyWavelets", "onnxruntime")
THREAD_POOLS = ("OMP", "MKL", "OPENBLAS", "NUMBA")


def hold_threads(count: int) -> None:
    """Limit this process and its children. The libraries read these variables when they are imported."""
    os.environ |= {f"{pool}_NUM_THREADS": str(count) for pool in THREAD_POOLS}
    # This also holds threads that read files, and pools with no variable.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-count:])


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(TOPICS)}; default: all but compile"
    )
    parser.add_argument("--device", default="cpu", help="where ecgtorch computes, such as cuda")
    parser.add_argument("--threads", type=int, default=1, help="for both sides; default: 1")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("ECGTORCH_DATA"), help="folder of databases"
    )
    options = parser.parse_args()
    options.topics = options.topics or TOPICS[:-1]
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"unknown topic {unknown.pop()}; choose from {', '.join(TOPICS)}")
    if options.threads < 1:
        parser.error("--threads must be 1 or more")
    if options.data is None and set(options.topics) & set(NEED_DATA):
        parser.error(f"{', '.join(NEED_DATA)} need mitdb and cinc2017: give --data, or name other topics")
    return options


def main() -> None:
    options = parse_options()
    hold_threads(options.threads)
    from benchmarks.timing import HEADING  # imports torch

    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    print(f"{options.device}, {options.threads} thread(s); {libraries}\n")
    for topic in options.topics:
        module = importlib.import_module(f"benchmarks.speed_{topic}")
        warnings.simplefilter("ignore")  # the peers' own
        print(f"## {module.TITLE}\n")
        table(HEADING, (row.cells() for row in module.run(options.device, options.data)), numbers=3)


if __name__ == "__main__":
    main()
