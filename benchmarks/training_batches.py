"""What building a batch costs the main process, beside a training step: ``python -m benchmarks.training_batches``.

On a GPU, the host's part is all that the device has to wait for. Each recipe runs with its shipped batch size.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.tables import table
from ecgtorch.models.pipeline.config import read_config
from ecgtorch.training.data.records import select_records
from ecgtorch.training.fitting.batches import DrawnBatches
from ecgtorch.training.recipes.procedure import RECIPES

STEPS = 200
_STRIPS = "cinc2017:" + ",".join(f"A0000{n}" for n in (1, 2, 4))
RECORDS = {
    "detector": ["svdb:800,801", "ludb:1"],
    "waves": ["ludb:1,3"],
    "beats": ["svdb:800,801", "ludb:1"],
    "rhythm": [_STRIPS, "svdb:800,801"],
    "rr_rhythm": ["afdb:04015", "svdb:800"],
    "ecg_check": ["pulse:a103l", "svdb:800,801"],
    "danger": ["vfdb:418", "svdb:800"],
}


def milliseconds(task: str, data: Path) -> np.ndarray:
    """Median CPU time on the host, for cutting and augmenting on the device, and for the network and optimizer."""
    recipe, size = RECIPES[task], read_config(task)["trainer"]["batch_size"]
    examples = recipe.make_examples(select_records(RECORDS[task], data), data, 0)
    batches, network = (
        DrawnBatches(recipe.make_batches(examples, size, data), STEPS),
        recipe.stage().network.float(),
    )
    optimizer = torch.optim.AdamW(network.parameters(), fused=True)
    coming, times = batches.some(range(STEPS)), []
    for _ in range(STEPS):
        marks = [time.process_time()]
        picked = next(coming)
        marks.append(time.process_time())
        batch = batches.finish(picked)
        marks.append(time.process_time())
        optimizer.zero_grad()
        recipe.loss(network, batch).backward()
        optimizer.step()
        times.append(np.diff([*marks, time.process_time()]))
    return 1000 * np.median(times, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(RECIPES))
    parser.add_argument("--data", type=Path, default=os.environ.get("ECGTORCH_DATA"))
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    rows = []
    for task in options.tasks:
        host, device, network = milliseconds(task, options.data)
        rows.append(
            [
                task,
                f"{host:.3f}",
                f"{device:.2f}",
                f"{network:.2f}",
                f"{host / (host + device + network):.1%}",
            ]
        )
    table(["Recipe", "Host (ms)", "Batch on the device (ms)", "Network (ms)", "Host's share"], rows)


if __name__ == "__main__":
    main()
