"""How far an export has come, on stderr: a bar on a terminal, and plain lines in a log."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from rich.progress import BarColumn, Progress, TimeElapsedColumn
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_pre_hook

from ecgtorch.console import can_show_bar, progress_console


class Steps:
    """``with steps("Checking"):`` shows one step while it runs."""

    def __init__(self, shown: bool) -> None:
        self.console = progress_console(shown)
        self.has_bar = can_show_bar(self.console)

    @contextmanager
    def __call__(
        self, title: str, module: nn.Module | None = None, example: Sequence[Tensor] = ()
    ) -> Iterator[None]:
        """A step that goes through ``module`` once is measured by the calls of its submodules."""
        if not self.has_bar:
            self.console.print(f"{title}...")
            yield
            return
        calls: list[None] = []
        if module is not None:
            with register_module_forward_pre_hook(lambda *_: calls.append(None)), torch.no_grad():
                module(*example)
        bar = Progress(title, BarColumn(20), TimeElapsedColumn(), console=self.console, transient=True)
        task = bar.add_task("", total=len(calls) + 1 if calls else None)  # the last step is to write the file
        steps = iter([1] * len(calls))
        with bar, register_module_forward_pre_hook(lambda *_: bar.advance(task, next(steps, 0))):
            yield
