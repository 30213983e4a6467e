"""Write into ``android/target`` all that the Kotlin tests read: ``python -m android.prepare``."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import onnx
import torch
from scipy.signal import resample_poly

import ecgtorch
from android.cases import PACKET, by_analyze, by_one_run, by_stream, with_losses, write
from ecgtorch.datasets import open_database
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.front import FrontEnd

FS = 130
TARGET = Path(__file__).parent / "target"
CASES = TARGET / "cases"
# A file of release 0.1.0 has the first 18 outputs, and this metadata.
KEYS_OF_0_1_0 = (
    *("format_version", "ecgtorch_version", "kind", "fs", "units", "min_samples", "notice", "beat_labels"),
    *("rhythm_labels", "feature_names", "cell_samples", "stream_window", "stream_hop", "stream_lookahead"),
    *("stream_slack", "stream_refractory"),
)


def heart(seconds, bpm=70, **options):
    """From just before a P wave to just after a T wave, so that such stretches can be laid end to end."""
    made = ecgtorch.simulate(seconds, FS, bpm, noise=0.01, **options)
    return made.signal.numpy()[max(made.r_sample[1] - 35, 0) : made.r_sample[-2] + 65]


def in_turn(*stretches):
    """One signal, without a step between them."""
    joined = [stretches[0]]
    for stretch in stretches[1:]:
        joined.append(stretch - stretch[0] + joined[-1][-1])
    return np.concatenate(joined).astype(np.float32)


def noise(seconds, mv):
    return np.random.default_rng(0).normal(0, mv, seconds * FS)


def eventful_recording():
    """Pieces meet every 300 s. Here they do so in AF, deep in a pause, in a bradycardia and in a gap."""
    signal = in_turn(
        heart(200, ventricular=0.3, supraventricular=0.1),
        heart(150, 110, rhythm="af"),
        heart(80, 60),
        noise(260, 0.005),
        heart(60, 60),
        noise(40, 1.0),
        heart(200, 42),
        heart(330, 120, ventricular=0.6),
    )
    signal[1195 * FS : 1203 * FS] = np.nan
    return signal


def eventful_stream():
    """With a pause and a gap that outlast the window, and AF that outlasts the stream's memory."""
    signal = in_turn(
        heart(25, 60), noise(45, 0.005), heart(100, 110, rhythm="af"), heart(190, ventricular=0.5)
    )
    signal = np.r_[signal[: 130 * PACKET], with_losses(signal[130 * PACKET :], 0.04, seed=0)]
    signal[400 * PACKET : 550 * PACKET] = np.nan
    return signal


def export_pipeline(name, labels, target, **frontend):
    """With random weights, which show as well as trained ones whether the library feeds and reads it right."""
    frontend |= {"fs": FS}
    width = len(FrontEnd(**frontend).names)
    head = {"name": "mlp", "inputs": width, "hidden": [8], "outputs": len(labels), "activation": "tanh"}
    model = Pipeline(frontend, [head], labels, [True] * len(labels), {}, target)
    ecgtorch.export_model(model.eval(), fs=FS, out=CASES / name, progress=False)


def write_variant(name, outputs=None, keep=lambda key: True, **changes):
    """The analyser with fewer outputs or other metadata, which is much quicker than another export."""
    model = onnx.load(CASES / "ecg.onnx")
    del model.graph.output[outputs or len(model.graph.output) :]
    facts = {entry.key: entry.value for entry in model.metadata_props if keep(entry.key)}
    onnx.helper.set_model_props(model, facts | changes)
    onnx.save(model, CASES / name)


def write_files():
    torch.manual_seed(0)
    ecgtorch.export_model(fs=FS, out=CASES / "ecg.onnx")
    write_variant("0.1.0.onnx", 18, lambda key: key in KEYS_OF_0_1_0)
    write_variant("beats_only.onnx", 2, lambda key: not key.endswith("_graph"))
    write_variant("no_beats.onnx", 1)
    write_variant("newer.onnx", format_version="2")
    write_variant("foreign.onnx", keep=lambda key: False)
    shape = {"name": "beat_window", "before_s": 0.2, "after_s": 0.3, "new_fs": 26}
    labels = ["N", 'wide, "odd"', "früh\\"]
    export_pipeline(
        "beats.ort", labels, "class", unit="beat", features=[shape], leads=2, covariates=["sex", "age"]
    )
    export_pipeline(
        "values.onnx", ["x", "y"], "regression", unit="segment", window_s=7, features=[{"name": "waveform"}]
    )
    ecgtorch.export_model(torch.nn.Linear(5 * FS, 3), fs=FS, out=CASES / "module.onnx", progress=False)


def write_cases():
    recording, stream = eventful_recording(), eventful_stream()
    # The AF is so long that the library drops its early beats twice.
    hours = np.r_[recording, heart(5400, 140, rhythm="af"), recording]
    for name, signal in (("recording", recording), ("hours", hours)):
        expected = by_analyze(signal, FS)
        # These count the interval across the long pause, which Python too knows only if no chunk ends in it.
        del expected["summary"]["heart_rate_bpm"], expected["summary"]["af_burden"]
        write(CASES, name, "ecg.onnx", signal, expected)
    write(CASES, "stream", "ecg.onnx", stream, by_stream(stream, FS), packet=PACKET)

    plain = heart(720, ventricular=0.1)
    write(CASES, "plain", "ecg.onnx", plain, by_analyze(plain, FS))
    for file in ("0.1.0.onnx", "beats_only.onnx", "values.onnx"):
        write(CASES, Path(file).stem, file, plain, by_one_run(CASES / file, plain))
    both = np.c_[plain, -0.5 * np.roll(plain, 2)]
    expected = by_one_run(CASES / "beats.ort", both, [1, np.nan])
    write(CASES, "two_leads", "beats.ort", both, expected, covariates={"sex": 1})

    if os.environ.get("ECGTORCH_DATA"):
        for record in ("207", "232"):  # flutter and blocks; pauses and bradycardia
            signal = resample_poly(open_database("mitdb").read(record).read(0), FS, 360).astype(np.float32)
            write(CASES, f"real_{record}", "ecg.onnx", signal, by_analyze(signal, FS))
            signal = with_losses(signal[1500 * FS : 1680 * FS], 0.02, seed=1)
            write(CASES, f"real_{record}_stream", "ecg.onnx", signal, by_stream(signal, FS), packet=PACKET)


def write_example():
    """The page's Kotlin, for the tests to compile and run."""
    page = (Path(__file__).parents[1] / "docs" / "android.md").read_text(encoding="utf-8")
    (code,) = (block for block in re.findall(r"```kotlin\n(.*?)```", page, re.S) if "ViewModel" in block)
    (TARGET / "from-docs").mkdir(parents=True, exist_ok=True)
    (TARGET / "from-docs" / "Example.kt").write_text(f"package app\n\n{code}", encoding="utf-8")


if __name__ == "__main__":
    shutil.rmtree(CASES, ignore_errors=True)
    write_example()
    write_files()
    write_cases()
