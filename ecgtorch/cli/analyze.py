"""``ecgtorch analyze``."""

from typing import Annotated

import typer

from ecgtorch.cli._output import AsJson, OutFolder, Rows, show
from ecgtorch.cli._process import preload


def analyze(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A recording, RR list, FILE#ID, or physionet:mitdb/208.")
    ],
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Sampling rate, if the file holds none.")
    ] = None,
    lead: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Name or number from 0. Default: II, or the best ECG channel."),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="U", help="V, mV, uV, nV or adu; rr_ms or rr_s for intervals.")
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="M", help="A trained model's folder or name.")] = None,
    device: Annotated[str | None, typer.Option(metavar="D", help="cpu (the default), cuda, ...")] = None,
    peaks: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Use these beats: a corrected beats.csv, or a WFDB annotation file."
        ),
    ] = None,
    hrv_window: Annotated[float, typer.Option(metavar="S", help="Seconds in a row of hrv.csv.")] = 300,
    rows: Rows = None,
    out: OutFolder = None,
    as_json: AsJson = False,
) -> None:
    """Find and label the beats of one recording, with its rhythm, events and HRV."""
    import ecgtorch

    preload("ecgtorch.analysis")
    show(
        ecgtorch.analyze(
            file, fs, lead, model, device, units=units, peaks=peaks, hrv_window_s=hrv_window, rows=rows
        ),
        out,
        as_json,
    )
