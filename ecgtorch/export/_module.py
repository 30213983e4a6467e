"""Any ``nn.Module`` from ``(batch, time)`` as something that can be exported and checked."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ecgtorch.errors import ECGError
from ecgtorch.export._check import first_line
from ecgtorch.export._graph import portable
from ecgtorch.models.contract import Predictor

_TRIAL_S = (5, 10, 13.7, 30, 70)


def _named(result: Any) -> dict[str, Tensor]:
    """A module's results by their own names, or else as ``output`` or ``output_0``, ``output_1``, ..."""
    result = result._asdict() if hasattr(result, "_asdict") else result
    if isinstance(result, tuple | list):
        result = {f"output_{number}": value for number, value in enumerate(result)}
    outputs = dict(result) if isinstance(result, Mapping) else {"output": result}
    if (
        not outputs
        or "ecg" in outputs
        or not all(isinstance(y, Tensor) and not y.is_complex() for y in outputs.values())
    ):
        raise ECGError("it must give a real tensor, or a tuple or dict of them without the key 'ecg'")
    return outputs


class ModulePredictor(Predictor):
    """A caller's module as it is. Trial runs show whether it takes any length, and which of its axes vary."""

    kind, takes_gaps = "module", False

    def __init__(self, module: nn.Module, fs: float) -> None:
        super().__init__(fs)
        self.module, self.title = portable(module), f"the module {type(module).__name__}"
        first = module[0] if isinstance(module, nn.Sequential) and len(module) else module
        if isinstance(own := getattr(first, "fs", fs), int | float) and own != fs:
            raise ECGError(
                f"That module is built for {own:g} Hz, not {fs:g}. Put ecgtorch.signal.Resample before it."
            )
        widths = [layer.in_features for layer in module.modules() if isinstance(layer, nn.Linear)][:1]
        trials = [round(seconds * fs) for seconds in _TRIAL_S]
        self.adds_lead, self.outputs = False, {}
        shapes, problem = self._tried([*trials, *widths])
        if not shapes:  # as in training, one that begins with a convolution is given (batch, 1, time)
            self.adds_lead = True
            shapes = self._tried([*trials, *widths])[0]
        is_free = all(size in shapes for size in trials[-2:])
        if not shapes:
            raise ECGError(
                f"Cannot run {self.title} on (batch, time): {problem}. If it takes windows of another length or "
                "several leads, wrap it with ecgtorch.models.from_module."
            )
        sizes = (
            [size for size in shapes if size in trials]
            if is_free
            else [max(shapes, key=lambda n: n in widths)]
        )
        self.shortest_s = max(self.shortest_s, sizes[0] / fs)
        self.inputs = {"ecg": ("batch", "time" if is_free else sizes[0])}
        self.facts = {"min_samples": sizes[0], **({} if is_free else {"samples": sizes[0]})}
        for name, shape in shapes[sizes[0]][0].items():
            seen = zip(*(run[name] for size in sizes for run in shapes[size]), strict=True)
            self.outputs[name] = tuple(
                shape[axis]
                if len(set(found)) == 1
                else "batch"
                if found[:2] == (2, 3) and not axis
                else f"{name}_{axis}"
                for axis, found in enumerate(seen)
            )

    @torch.no_grad()
    def _tried(self, sizes: list[int]) -> tuple[dict[int, list[dict[str, torch.Size]]], str]:
        """For each length that works, the shapes of the results for two and three rows; and what went wrong."""
        shapes, problem = {}, ""
        for size in sizes:
            try:
                runs = (self(torch.arange(rows * size).reshape(rows, size).sin()) for rows in (2, 3))
                shapes[size] = [{name: y.shape for name, y in run.items()} for run in runs]
            except Exception as error:  # it is the caller's code, which may raise anything
                problem = problem or first_line(error)
        return shapes, problem

    def forward(
        self, ecg: Tensor, covariates: Tensor | None = None, lengths: Tensor | None = None
    ) -> dict[str, Tensor]:
        found = _named(self.module(ecg.unsqueeze(1) if self.adds_lead else ecg))
        return {name: found[name] for name in self.outputs or found}
