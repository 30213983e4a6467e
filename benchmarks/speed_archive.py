"""All of the CinC 2017 records, reading and writing included, against NeuroKit2 in a process for each thread."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import torch

import ecgtorch
from benchmarks.timing import Row, race, seconds

PEER_RECORDS = 100


def neurokit(header: Path) -> None:
    import neurokit2 as nk
    import wfdb

    record = wfdb.rdrecord(str(header.with_suffix("")))
    with (
        warnings.catch_warnings(),
        suppress(ValueError, IndexError, ZeroDivisionError),
    ):  # some it gives up on
        warnings.simplefilter("ignore")
        nk.ecg_process(record.p_signal[:, 0], sampling_rate=int(record.fs))


def run(device: str, data: Path | None) -> Iterator[Row]:
    """Both sides have done their imports. The second row adds ours, as the command pays them."""
    if data is None:
        return
    archive, threads = data / "cinc2017", torch.get_num_threads()
    name = f"NeuroKit2, {threads} process(es)"
    headers = sorted(archive.rglob("*.hea"))
    sample = headers[:: max(len(headers) // PEER_RECORDS, 1)]

    def call() -> None:
        with tempfile.TemporaryDirectory() as out:
            done = ecgtorch.featurize(archive, out, device=device, progress=False).done
        if done != len(headers):
            raise RuntimeError(f"only {done} of {len(headers)} records were featurized")

    def command() -> None:
        with tempfile.TemporaryDirectory() as out:
            arguments = ["-m", "ecgtorch", "featurize", str(archive), "--out", out, "--device", device]
            subprocess.run(
                [sys.executable, *arguments], check=True, env=os.environ | {"OMP_NUM_THREADS": str(threads)}
            )

    with patch.dict(os.environ, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"):
        pool = multiprocessing.get_context("spawn").Pool(threads)
    try:
        ours, peer = race(call, lambda: pool.map(neurokit, sample, 1), 1, len(headers) / len(sample))
    finally:
        pool.terminate()
    yield Row(f"Featurize {len(headers):,} CinC 2017 records", name, ours, peer, 30)
    yield Row("The same as a command, with its imports", name, seconds(command), peer)
