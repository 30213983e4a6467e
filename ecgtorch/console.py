"""Where progress is shown."""

from importlib.util import find_spec

from rich.console import Console


def progress_console(shown: bool = True) -> Console:
    """On stderr. It takes text as it is."""
    return Console(stderr=True, quiet=not shown, highlight=False, markup=False, soft_wrap=True)


def can_show_bar(console: Console) -> bool:
    """False in a log, and in a notebook that lacks ipywidgets."""
    return not console.quiet and (
        bool(find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal
    )
