"""Features of 1,000 short records, beside release 0.1.0: ``python -m benchmarks.training_features``.

Each side runs ``train`` in a process of its own with an empty cache, up to the point where all examples are made.
The time is CPU time of all its threads, with reading and writing the cache, and without imports.
ECGTORCH_DATA names the folder of databases.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.checkouts import RELEASE, REPOSITORY, check_out
from benchmarks.tables import table

SCRIPT = """
import json, os, sys, time, torch, ecgtorch
from ecgtorch.datasets import open_database
from ecgtorch.training import study

torch.set_num_threads(1)
collect = study.collect

def timed(*args):
    start = time.process_time()
    examples = collect(*args)
    print(time.process_time() - start, float(torch.from_numpy(examples.x).double().abs().nansum()), flush=True)
    os._exit(0)

study.collect = timed
database, frontend = json.load(sys.stdin)
records = open_database(database).records[:1000]
sources = [{"database": database, "records": records[n::2], "label": label} for n, label in enumerate("ab")]
data = {"sources": sources, "labels_from": "record"}
ecgtorch.train({"version": 1, "data": data, "frontend": frontend, "head": "knn"}, "run")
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
    task = json.dumps([database, {"fs": 250, "filters": [BAND], **frontend}])
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "ECGTORCH_CACHE": folder}
        command = [sys.executable, "-c", SCRIPT]
        said = subprocess.check_output(command, input=task, text=True, cwd=folder, env=environment)
    time, total = map(float, said.split())
    return time, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", default=RELEASE, help="default: 0.1.0")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        checkouts = REPOSITORY, check_out(parser.parse_args().against, Path(folder))
        for name, task in TASKS.items():
            (ours, total), (theirs, expected) = (seconds(checkout, *task) for checkout in checkouts)
            apart = abs(total / expected - 1)
            rows.append([name, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}", f"{apart:.0e}"])
    table(["Features", "This checkout (s)", "The other (s)", "Ratio", "Difference of their sums"], rows)


if __name__ == "__main__":
    main()
