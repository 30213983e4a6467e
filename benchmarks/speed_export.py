"""The exported analyser in ONNX Runtime, beside NeuroKit2's fastest route and release 0.1.0's file."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
import sleepecg
import torch

from benchmarks.checkouts import RELEASE, check_out
from benchmarks.peers import neurokit_analysis
from benchmarks.timing import Row, race
from ecgtorch import export_model

TITLE = "The exported file"


def _released_file(fs: float, folder: str) -> bytes:
    """The analyser as 0.1.0 exports it. This needs the repository's history."""
    check_out(RELEASE, Path(folder))
    command = [sys.executable, "-m", "ecgtorch", "export", "--fs", str(fs), "--out", "released.onnx"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return (Path(folder) / "released.onnx").read_bytes()


def _neurokit(strips: np.ndarray, fs: float) -> list[dict]:
    return [neurokit_analysis(strip, fs) for strip in strips]


def run(device: str, data: Path | None) -> Iterator[Row]:
    """On the CPU, whatever the device. The signal is the five minutes of MIT-BIH record 208 that sleepecg carries."""
    signal, fs = sleepecg.get_toy_ecg()
    strips = np.asarray(signal, np.float64).reshape(-1, 10 * fs)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()

    def load(model: bytes) -> onnxruntime.InferenceSession:
        return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])

    with tempfile.TemporaryDirectory() as folder:
        ours = export_model(fs=fs, out=Path(folder) / "ecg.onnx", progress=False)[0].read_bytes()
        released = _released_file(fs, folder)
    session = load(ours)
    for name, x in (("10 s", strips[:1]), (f"a batch of {len(strips)} x 10 s", strips)):
        call = partial(session.run, None, {"ecg": x.astype(np.float32)})
        yield race(f"ONNX Runtime, {name}", call, {"NeuroKit2, `prominence`": partial(_neurokit, x, fs)})
    yield race(
        "Loading the file", partial(load, ours), {"The file of ecgtorch 0.1.0": partial(load, released)}
    )
