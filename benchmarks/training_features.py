"""Features of 1,000 short records, beside another checkout: ``python -m benchmarks.training_features OTHER``.

Each side runs ``train`` in a process of its own with an empty cache, up to the point where all examples are made.
The time is CPU time of all its threads, with reading and writing the cache, and without imports.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.tables import table
from ecgtorch.datasets import open_database

SCRIPT = """
import json, os, sys, time, torch, ecgtorch
from ecgtorch.training import study

torch.set_num_threads(1)
collect = study.collect

def timed(*args):
    start = time.process_time()
    examples = collect(*args)
    print(time.process_time() - start, float(torch.from_numpy(examples.x).double().abs().nansum()), flush=True)
    os._exit(0)

study.collect = timed
ecgtorch.train(json.load(sys.stdin), "run")
"""
BAND = {"name": "butterworth", "low": 0.5, "high": 40}
OF_WINDOWS = ["statistics", {"name": "hrv", "features": "gong10"}]
TASKS = {
    "ptbxl, 10 s: statistics and HRV": ("ptbxl", {"unit": "segment", "window_s": 10, "features": OF_WINDOWS}),
    "cinc2017, 30 s: statistics and HRV": (
        "cinc2017",
        {"unit": "segment", "window_s": 15, "features": OF_WINDOWS},
    ),
    "cinc2017, 30 s: AR of each beat": ("cinc2017", {"unit": "beat", "features": ["ar"]}),
}


def seconds(checkout: Path, database: str, frontend: dict) -> tuple[float, float]:
    """The time, and the sum of all features' magnitudes."""
    records = open_database(database).records[:1000]
    sources = [
        {"database": database, "records": records[n::2], "label": label} for n, label in enumerate("ab")
    ]
    data = {"sources": sources, "labels_from": "record"}
    config = {
        "version": 1,
        "data": data,
        "frontend": {"fs": 250, "filters": [BAND], **frontend},
        "head": "knn",
    }
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "ECGTORCH_CACHE": folder}
        command = [sys.executable, "-c", SCRIPT]
        said = subprocess.check_output(
            command, input=json.dumps(config), text=True, cwd=folder, env=environment
        )
    time, total = map(float, said.split())
    return time, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "other", type=Path, help="a checkout of another version; ECGTORCH_DATA names the databases"
    )
    other, rows = parser.parse_args().other, []
    for name, task in TASKS.items():
        (ours, total), (theirs, expected) = (
            seconds(checkout, *task) for checkout in (Path(__file__).parents[1], other)
        )
        rows.append(
            [name, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}", f"{abs(total / expected - 1):.0e}"]
        )
    table(["Features", "This checkout (s)", "The other (s)", "Ratio", "Difference of their sums"], rows)


if __name__ == "__main__":
    main()
