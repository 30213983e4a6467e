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
from ecgtorch.training.config.schema import TrainerSettings
from ecgtorch.training.data.records import select_records
from ecgtorch.training.fitting.batches import DrawnBatches
from ecgtorch.training.fitting.gradient import fit
from ecgtorch.training.recipes.procedure import RECIPES

WARM_UP, STEPS = 20, 220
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


class Timed(DrawnBatches):
    """Notes the process's CPU time before and after each of its parts. The CPU may stand in for a device."""

    def __init__(self, draw, as_device):
        super().__init__(draw, STEPS)
        self.as_device = as_device

    def place(self, device):
        if not self.as_device:
            super().place(device)

    def some(self, numbers):
        self.marks = [time.process_time()]
        for batch in super().some(numbers):
            self.marks.append(time.process_time())
            yield batch
            self.marks.append(time.process_time())

    def finish(self, batch):
        self.marks.append(time.process_time())
        batch = super().finish(batch)
        self.marks.append(time.process_time())
        return batch


def milliseconds(task: str, data: Path) -> np.ndarray:
    """The main process's mean CPU time to get a batch, to finish it, and for the rest of Lightning's step.

    The first row leaves all finishing to the main process, as its device; the second is a run on the CPU.
    """
    recipe, config = RECIPES[task], read_config(task)["trainer"]
    examples = recipe.make_examples(select_records(RECORDS[task], data), data, 0)
    draw, rows = recipe.make_batches(examples, config["batch_size"], data), []
    for as_device in (True, False):
        batches = Timed(draw, as_device)
        settings = TrainerSettings(**config | {"epochs": 1, "accelerator": "cpu"})
        fit(recipe.stage().network.float(), recipe.loss, batches, None, settings)
        asked, got, placed, finished = np.reshape(batches.marks[: 4 * STEPS], (STEPS, 4))[WARM_UP - 1 :].T
        host, device = (got - asked)[:-1], (finished - placed)[:-1]
        rows.append(1000 * np.mean([host, device, np.diff(asked) - host - device], 1))
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(RECIPES))
    parser.add_argument("--data", type=Path, default=os.environ.get("ECGTORCH_DATA"))
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    rows = []
    for task in options.tasks:
        (host, device, rest), on_cpu = milliseconds(task, options.data)
        shares = (host / (host + device + rest), on_cpu[:2].sum() / on_cpu.sum())
        rows.append([task, *(f"{ms:.2f}" for ms in (host, device, rest)), *(f"{x:.1%}" for x in shares)])
    table(["Recipe", "Host (ms)", "On the device (ms)", "Step (ms)", "Host's share", "Without a GPU"], rows)


if __name__ == "__main__":
    main()
