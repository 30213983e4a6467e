"""The ``ecgtorch`` command. Each subcommand imports what it needs when it runs, so help needs no torch."""

import importlib
import os
import sys
from contextlib import nullcontext
from typing import Annotated

import typer

from ecgtorch import ECGError, __version__
from ecgtorch.cli._process import quick_exit

_COMMANDS = ("demo", "analyze", "train", "evaluate", "export", "featurize", "features", "download")
_BRIEF = {"demo", "analyze"}  # they leave no process, logger or open file to be cleared up

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, no_args_is_help=True
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ecgtorch {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Beats, rhythm, features and trained models from raw ECG. Research software, not a medical device."""


for _name in _COMMANDS:
    app.command(_name)(getattr(importlib.import_module(f"{__name__}.{_name}"), _name))


def _drop_unwritten_output() -> None:
    """Python would try again at exit to write to a full disk, and change the status."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main() -> None:
    """Run the command. Exit status: 0 done, 1 some records of a batch failed, 2 bad input or usage."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A console may be unable to show a file's name. And a write that fails must do so at once, not at exit.
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(prog_name="ecgtorch")
    except (ECGError, OSError) as error:
        print("Error:", " ".join(str(error).split()), file=sys.stderr)
        _drop_unwritten_output()
        sys.exit(2)


def run() -> None:
    """:func:`main` as the whole of a process."""
    with quick_exit() if _BRIEF.intersection(sys.argv[1:2]) else nullcontext():
        main()
