"""The whole analysis beside NeuroKit2's fastest route, and R peaks beside the fastest detectors."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import torch

import ecgtorch
from benchmarks.peers import neurokit_analysis, r_peaks
from benchmarks.timing import Row, Work, best_times, race
from ecgtorch.datasets import open_database
from ecgtorch.detect import RPeakDetector
from ecgtorch.models import Analyzer

TITLE = "Analysis and R peaks"
FS, STRIP = 360, 3600
NEUROKIT = "NeuroKit2, `prominence`"
FAST_DETECTORS = {"sleepecg": "sleepecg", "NeuroKit2, `elgendi2013`": "elgendi2013"}


def everything(out: ecgtorch.Analysis) -> tuple:
    return out.summary, out.beats, out.events, out.rhythm, out.hrv, out.unusable


def analysis(name: str, x: np.ndarray, device: str) -> Iterator[Row]:
    call = partial(ecgtorch.analyze, x, FS, device=device)
    *ours, peer = best_times(
        call, lambda: call().beats, lambda: everything(call()), lambda: neurokit_analysis(x, FS), turns=15
    )
    tasks = f"`analyze`, {name}", "The same, with `.beats` read", "The same, with the summary and all tables"
    for task, seconds in zip(tasks, ours, strict=True):
        yield Row(task, NEUROKIT, seconds, peer)


def detection(name: str, signals: np.ndarray, device: str, turns: int = 7) -> Row:
    """Each side gets the precision that it computes in."""
    detector, x = RPeakDetector(FS).to(device), torch.tensor(signals, dtype=torch.float32, device=device)

    def one_by_one(method: str) -> list[np.ndarray]:
        return [r_peaks(signal, FS, method) for signal in signals]

    peers = {title: partial(one_by_one, method) for title, method in FAST_DETECTORS.items()}
    return race(f"R peaks, {name}", lambda: detector(x), peers, turns)


def run(device: str, data: Path) -> Iterator[Row]:
    """The single calls are on record 100. The strips come from all 48 records in turn."""
    mitdb = open_database("mitdb", data)
    records = np.stack([mitdb.read(record).read(0) for record in mitdb.records]).astype(np.float64)
    strips = (
        records[:, : 21 * STRIP].reshape(len(records), 21, STRIP).swapaxes(0, 1).reshape(-1, STRIP)[:1000]
    )

    sample = strips[: len(records)]
    loop, share = {NEUROKIT: lambda: [neurokit_analysis(x, FS) for x in sample]}, len(sample) / len(strips)

    def of_a_new_length(signals: np.ndarray) -> Work:
        """Nothing that an earlier turn has recorded serves the next."""
        sizes = cycle(range(STRIP - 1, STRIP - 31, -1))
        return lambda: [ecgtorch.analyze(x, FS, device=device) for x in signals[:, : next(sizes)]]

    once = {NEUROKIT: lambda: neurokit_analysis(strips[0], FS)}
    yield race("`analyze`, a lone 10 s strip", of_a_new_length(strips[:1]), once, turns=15)
    yield race("`analyze`, a loop over 1,000 x 10 s", of_a_new_length(strips), loop, 3, share)
    yield from analysis("the same 10 s again and again", strips[0], device)
    yield from analysis("30 min", records[0], device)
    analyzer, x = Analyzer(FS).to(device), torch.tensor(strips, dtype=torch.float32, device=device)
    yield race("`Analyzer`, a batch of 1,000 x 10 s", lambda: analyzer(x), loop, 4, share)
    yield detection("10 s", strips[:1], device)
    yield detection("30 min", records[:1], device, turns=15)
    yield detection("a batch of 1,000 x 10 s", strips, device, turns=4)
    yield detection("a batch of 48 x 30 min", records, device, turns=3)
