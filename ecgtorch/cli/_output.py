"""How the commands that analyse one recording show and save it."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ecgtorch.analysis import Analysis

OutFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Write tables, annotations, a plot and report.html here."),
]
Rows = Annotated[
    str | None,
    typer.Option(metavar="WHAT", help="What a matrix's unnamed rows are, if in doubt: leads or records."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]


def show(analysis: "Analysis", out: Path | None, as_json: bool) -> None:
    """Results go to stdout, and what was written to stderr."""
    written = [] if out is None else analysis.save(out)
    print(json.dumps(analysis.summary, indent=1) if as_json else analysis)
    if written:
        print(f"Wrote {', '.join(file.name for file in written)} to {out}", file=sys.stderr)
