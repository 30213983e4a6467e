"""The exported analyser on one thread of ONNX Runtime, against NeuroKit2 and against release 0.1.0's file."""

import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import neurokit2 as nk
import numpy as np
import onnxruntime
import sleepecg

from benchmarks.timing import Row, race
from ecgtorch import export_model

_RELEASE = "86158b9"  # 0.1.0


def _released_file(fs: float, folder: str) -> bytes:
    """The analyser as 0.1.0 exports it. This needs the repository's history."""
    source = subprocess.check_output(["git", "archive", _RELEASE, "ecgtorch"], cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=BytesIO(source)) as archive:
        archive.extractall(folder, filter="data")
    command = [sys.executable, "-m", "ecgtorch", "export", "--fs", str(fs), "--out", "released.onnx"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return (Path(folder) / "released.onnx").read_bytes()


def run(device: str, data: Path | None) -> Iterator[Row]:
    signal, fs = sleepecg.get_toy_ecg()  # from record 208 of MIT-BIH
    signal = np.asarray(signal[: 30 * fs], np.float64)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1

    def load(model: bytes) -> onnxruntime.InferenceSession:
        return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])

    with tempfile.TemporaryDirectory() as folder:
        ours, released = (
            export_model(fs=fs, out=Path(folder) / "ecg.onnx")[0].read_bytes(),
            _released_file(fs, folder),
        )
    session, inputs = load(ours), {"ecg": signal[None].astype(np.float32)}
    times = race(lambda: session.run(None, inputs), lambda: nk.ecg_process(signal, fs))
    yield Row("Analyse 30 s, ONNX file on one thread", "neurokit2.ecg_process", *times, target=10)
    times = race(lambda: load(ours), lambda: load(released), repeats=20)
    yield Row("Load the ONNX file", "the file of ecgtorch 0.1.0", *times, target=2)
