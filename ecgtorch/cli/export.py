"""``ecgtorch export``."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    fs: Annotated[
        float, typer.Option(metavar="HZ", help="Sampling rate of the signals that the file will get.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write, such as ecg.onnx.")],
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]", help="A trained model's folder or name. Default: the shipped analyser."
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="F", help="onnx, ort, pt2 or torchscript. Default: by the suffix of FILE, or else onnx."
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES", help="Keep only these outputs, such as beats or rr_ms,beat_mask. Default: all."
        ),
    ] = None,
) -> None:
    """Write one checked file that goes from raw samples to results, for an app."""
    import ecgtorch

    names = ",".join(outputs) if outputs else None
    for file in ecgtorch.export_model(model, fs=fs, out=out, format=format, outputs=names):
        print(file)
