"""How the commands that analyse one recording show and save it."""

import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgtorch.cli._process import preload, trim_heap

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
    text, written = json.dumps(analysis.summary, indent=1) if as_json else str(analysis), []
    if out is not None:
        trim_heap()  # or the report's libraries come on top of all that a long analysis has used
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # pandas' text needs no heap of its own
        preload("ecgtorch.report.page")
        written = analysis.save(out)
    print(text)
    if written:
        print(f"Wrote {', '.join(file.name for file in written)} to {out}", file=sys.stderr)
