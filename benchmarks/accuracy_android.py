"""The Kotlin library beside ``analyze`` on DS2, and beside ``Stream`` on DS2 with lost packets.

Run as ``python -m benchmarks.accuracy_android`` with ECGTORCH_DATA set. It needs Java and Maven.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import pandas as pd

import ecgtorch
from android.cases import PACKET, by_analyze, by_stream, with_losses, write
from benchmarks import kotlin
from benchmarks.tables import table
from ecgtorch.datasets import DS2, open_database

FS, LOST = 360, 0.02


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, help=f"the analyser for {FS} Hz, to spare its export")
    parser.add_argument("--minutes", type=int, default=5, help="how much of each record is streamed")
    options, mitdb, names = parser.parse_args(), open_database("mitdb"), []
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "ecg.onnx"
        shutil.copy(options.file, file) if options.file else ecgtorch.export_model(fs=FS, out=file)
        for record in DS2:
            signal = mitdb.read(record).signal[0].numpy()
            write(file.parent, f"analyze {record}", file.name, signal, by_analyze(signal, FS))
            signal = with_losses(signal[: options.minutes * 60 * FS], LOST, seed=int(record))
            write(file.parent, f"Stream {record}", file.name, signal, by_stream(signal, FS), packet=PACKET)
            names += [f"analyze {record}", f"Stream {record}"]
        lines = kotlin.run(kotlin.build(), "AgreementBenchmark", scratch, *names)
    counts = pd.DataFrame([(name.split()[0], what, int(same), int(of)) for name, what, same, of in lines])
    totals = counts.groupby([0, 1], sort=False).sum()
    table(
        ["Beside", "Measure", "The same", "Share"],
        [(*key, f"{same:,} of {of:,}", f"{same / of:.3%}") for key, same, of in totals.itertuples()],
    )


if __name__ == "__main__":
    main()
