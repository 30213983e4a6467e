"""``ecgtorch featurize``."""

import sys
from typing import Annotated

import typer

from ecgtorch.cli._output import Rows


def featurize(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT...", help="Folders, quoted globs, files, manifest CSVs, or their URLs."
        ),
    ],
    out: Annotated[
        str,
        typer.Option(metavar="DIR", help="Folder for records/, beats/, windows/, events/ and errors.csv."),
    ],
    features: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SETS",
            help="Names or configs, with commas; see ecgtorch features. Default: hrv. Adds to what --out has.",
        ),
    ] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Sampling rate of the files that hold none.")
    ] = None,
    lead: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Name or number from 0; several with commas; or all. Default: II, or the best ECG channel.",
        ),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="U", help="For every file: V, mV, uV, nV, adu, rr_ms or rr_s.")
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="M", help="A trained model's folder or name.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Start a Dask cluster of N processes on this computer.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")
    ] = None,
    device: Annotated[str | None, typer.Option(metavar="D", help="cpu (the default), cuda, ...")] = None,
    rows: Rows = None,
    update: Annotated[
        bool, typer.Option("--update", help="Bring a folder of another release or other settings up to date.")
    ] = False,
) -> None:
    """Turn many recordings into Parquet. The same command again resumes."""
    import ecgtorch
    from ecgtorch.archive.tasks import by_kind

    try:
        result = ecgtorch.featurize(
            inputs,
            out,
            features or None,
            fs=fs,
            lead=lead,
            units=units,
            model=model,
            workers=workers,
            scheduler=scheduler,
            device=device,
            rows=rows,
            update=update,
        )
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        raise typer.Exit(130) from None
    print(f"{result.done:,} analysed, {result.skipped:,} already done, {result.failed:,} failed, in {out}")
    if result.passed_over:
        named = result.folder / "passed_over.csv"
        print(
            f"Passed over as no recordings: {by_kind(result.passed_over)}. They are named in {named}",
            file=sys.stderr,
        )
    if result.outdated:
        print(
            f"Records that keep outdated rows: {result.outdated:,}. Their files are not among the inputs, "
            "or cannot be read. A run that reaches them brings them up to date.",
            file=sys.stderr,
        )
    if result.failed:
        print(f"The causes are in {result.folder / 'errors.csv'}", file=sys.stderr)
        raise typer.Exit(1)
