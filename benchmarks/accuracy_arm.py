"""Whether an exported analyser gives its example on 64-bit ARM, with ONNX Runtime's aarch64 wheel under emulation.

Run as ``python -m benchmarks.accuracy_arm`` on Debian with qemu-user installed. It unpacks Debian's arm64 Python and
the wheels into a temporary folder, and installs nothing. Emulation says nothing about speed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import ecgtorch
from benchmarks.tables import table
from ecgtorch.export._check import difference

RELEASE = "1.24.2"  # that of docs/android.md
ON_ARM = """
import json, platform, sys, numpy, onnxruntime
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
options.execution_mode, options.inter_op_num_threads = onnxruntime.ExecutionMode.ORT_PARALLEL, 2
options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
session = onnxruntime.InferenceSession(sys.argv[1], options)
found = session.run(None, dict(numpy.load(sys.argv[2])))
numpy.savez(sys.argv[2], **{output.name: y for output, y in zip(session.get_outputs(), found)})
print(json.dumps([platform.machine(), onnxruntime.__version__]))
"""


def arm_python(root: Path) -> list[str]:
    """The command that runs an arm64 Python with onnxruntime, after unpacking both under ``root``."""
    for folder in ("lists", "archives"):
        (root / folder / "partial").mkdir(parents=True)
    (root / "status").touch()
    settings = {
        **dict.fromkeys(("APT::Architecture", "APT::Architectures"), "arm64"),
        **dict.fromkeys(("Dir::State", "Dir::Cache"), root),
        "Dir::State::status": root / "status",
    }
    apt = ["apt-get", "-qq", *(f"-o={key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    packages = ["--download-only", "--no-install-recommends", "python3", "libstdc++6"]
    subprocess.run([*apt, "install", *packages], check=True)
    for package in root.glob("archives/*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
    python = (root / "usr/bin/python3").resolve()
    wheels = [
        *("--platform=manylinux_2_28_aarch64", f"--python-version={python.name.removeprefix('python')}"),
        *("--only-binary=:all:", "--no-deps", "--no-compile", f"--target={root / 'wheels'}"),
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", "-q", "install", *wheels, f"onnxruntime=={RELEASE}", "numpy"],
        check=True,
    )
    return [
        "qemu-aarch64",
        "-cpu",
        "cortex-a76",
        "-L",
        str(root),
        "-E",
        f"PYTHONPATH={root / 'wheels'}",
        str(python),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help="an exported file beside its example, to spare an export")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        file = options.file or ecgtorch.export_model(fs=130, out=root / "ecg.onnx")[0]
        example = json.loads(Path(f"{file}.example.json").read_text())
        inputs, expected = (
            {name: np.array(x["values"], x["dtype"]).reshape(x["shape"]) for name, x in example[side].items()}
            for side in ("inputs", "outputs")
        )
        np.savez(arrays := root / "arrays.npz", **inputs)
        printed = subprocess.check_output([*arm_python(root), "-c", ON_ARM, file, arrays])
        found = dict(np.load(arrays))
    fault = difference(expected, found, share=0)
    worst = max(
        np.nanmax(np.abs(found[name] - y), initial=0)
        for name, y in expected.items()
        if name.endswith("_probs")
    )
    row = (*json.loads(printed), len(expected), fault or "all agree", f"{worst:.1g}")
    table(["Machine", "ONNX Runtime", "Outputs", "Result", "Largest difference in a probability"], [row])
    sys.exit(fault)


if __name__ == "__main__":
    main()
