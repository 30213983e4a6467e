"""The memory that the Kotlin library needs for 24 hours, as the process's peak RSS above the idle JVM.

Run as ``python -m benchmarks.scale_android`` on Linux with ECGTORCH_DATA set. It needs Java and Maven.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import ecgtorch
from benchmarks import kotlin
from benchmarks.tables import table
from ecgtorch.datasets import DS2, open_database

FS, HOURS, TARGET_MB = 360, 24, 200
# Android bounds an app's heap too. Left alone, a desktop JVM lets garbage fill a share of all the machine's memory.
JVM = ("-Xmx64m", "-XX:+UseSerialGC")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help=f"the analyser for {FS} Hz, to spare its export")
    options, mitdb, classpath, rows = parser.parse_args(), open_database("mitdb"), kotlin.build(), []
    signals = {
        "DS2, end to end and repeated": np.concatenate([mitdb.read(name).read(0) for name in DS2]),
        # The hardest case: every beat is kept for an event that never ends.
        "Simulated AF at 110 bpm": ecgtorch.simulate(3600, FS, 110, rhythm="af", noise=0.02).signal.numpy(),
    }
    with tempfile.TemporaryDirectory() as scratch:
        file = options.file or ecgtorch.export_model(fs=FS, out=Path(scratch) / "ecg.onnx")[0]
        for title, signal in signals.items():
            np.resize(signal, HOURS * 3600 * FS).astype("<f4").tofile(samples := Path(scratch) / "ecg.f32")
            (line,) = kotlin.run(classpath, "MemoryBenchmark", file, samples, options=JVM)
            idle, peak, seconds, beats, events = map(float, line)
            above = f"{peak - idle:.0f}" + ("" if peak - idle <= TARGET_MB else " (missed)")
            rows.append(
                (title, f"{seconds / 3600:g}", f"{beats:,.0f}", f"{events:,.0f}", f"{idle:.0f}", above)
            )
    table(["Signal", "Hours", "Beats", "Events", "Idle JVM (MB)", f"Above it (MB; target {TARGET_MB})"], rows)


if __name__ == "__main__":
    main()
