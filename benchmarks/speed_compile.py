"""Modules under ``torch.compile``, beside their plain calls. Building them takes a C++ compiler and ten minutes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves

from benchmarks.timing import Row, race, seconds
from ecgtorch import detect, features, signal
from ecgtorch.datasets import open_database
from ecgtorch.models import Analyzer

TITLE = "`torch.compile`"
FS = 360


def check(compiled: object, plain: object) -> None:
    """Positions and masks must be equal, and other results within a thousandth of their range."""
    for found, wanted in zip(tree_leaves(compiled), tree_leaves(plain), strict=True):
        bound = 1e-3 * float(wanted.nan_to_num().abs().max()) if wanted.is_floating_point() else 0
        torch.testing.assert_close(found, wanted, atol=bound, rtol=0, equal_nan=True)


def compared(name: str, module: nn.Module, x: Tensor) -> Row:
    compiled = partial(torch.compile(module.to(x.device), fullgraph=True, dynamic=False), x)
    first_s = seconds(compiled)
    check(compiled(), module(x))
    task = f"`{type(module).__name__}`, {name}; first call {first_s:.0f} s"
    return race(task, compiled, {"Not compiled": partial(module, x)})


@torch.inference_mode()
def run(device: str, data: Path) -> Iterator[Row]:
    """On record 208. The first call is quicker once torch has the code in its cache."""
    record = torch.tensor(open_database("mitdb", data).read("208").read(0), device=device)
    strips, name = record[: 1000 * FS].reshape(100, -1), "100 x 10 s"
    yield compared(name, signal.Butterworth(FS, 0.5, 40), strips)
    yield compared(name, signal.WaveletDenoise(FS), strips)
    yield compared(name, features.SegmentStatistics(FS), strips)
    yield compared("30 min", detect.RPeakDetector(FS), record)
    yield compared(name, Analyzer(FS), strips)
