"""Small graphs that travel in an analyser's metadata. They work on the joined results of many runs.

An app cuts a long recording or a stream into pieces, and these spare it from having rules of its own for the events
and the HRV of the whole. Each takes one row.
"""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ecgtorch.errors import ECGError
from ecgtorch.export._check import difference
from ecgtorch.export._runtime import session
from ecgtorch.models.analyzer.live_events import find_live_events
from ecgtorch.models.analyzer.predictor import EVENTS, SPANS
from ecgtorch.models.analyzer.whole_hrv import WholeHRV
from ecgtorch.models.contract import Predictor


class Carried(Predictor):
    """``needs`` names the outputs of the analyser that its inputs are made from."""

    needs: tuple[str, ...]

    def example(self, size: int) -> list[Tensor]:
        """Made-up inputs with ``size`` beats."""
        raise NotImplementedError


class EventsGraph(Carried):
    """From beats and the stretches without any to events."""

    title = "the graph of the events"
    needs = ("beat_sample", "beat_mask", "beat_probs", "beat_clean", "beat_af", *SPANS)

    def __init__(self, fs: float) -> None:
        super().__init__(fs)
        self.inputs = {
            **dict.fromkeys(("beat_sample", "beat_class", "beat_clean", "beat_af"), (1, "beats")),
            **dict.fromkeys(("span_kind", "span_start", "span_stop"), (1, "spans")),
            "live": (1, 1),
        }
        self.outputs = dict.fromkeys(EVENTS, (1, "events"))
        self.facts = {}

    def example(self, size: int) -> list[Tensor]:
        steps, label, clean = torch.rand(3, 1, size, generator=torch.Generator().manual_seed(size))
        sample = ((0.3 + steps) * self.fs).long().cumsum(1)
        beats = [sample, (3 * label).long(), clean > 0.1, sample // round(20 * self.fs) % 2 == 0]
        start, stop = sample[:, :-5:31] + 1, sample[:, 5::31].clone()
        return [*beats, start % 3, start, stop, torch.tensor([[size % 2 == 0]])]

    def forward(
        self,
        sample: Tensor,
        label: Tensor,
        clean: Tensor,
        af: Tensor,
        kind: Tensor,
        start: Tensor,
        stop: Tensor,
        live: Tensor,
    ) -> dict[str, Tensor]:
        found = dict(zip(self.inputs, (sample, label, clean, af, kind, start, stop), strict=False))
        return find_live_events(found, self.fs, live)


class WholeHRVGraph(Carried):
    """From all intervals, and the HRV of the windows, to the HRV of the recording."""

    title = "the graph of the recording's HRV"
    needs = ("beat_mask", "rr_ms", "beat_nn", "hrv", "hrv_start", "hrv_stop", "hrv_intervals")

    def __init__(self, fs: float, window_names: Sequence[str]) -> None:
        super().__init__(fs)
        self.whole = WholeHRV(window_names).float()
        self.inputs = {
            **dict.fromkeys(("rr_ms", "beat_nn"), (1, "beats")),
            "hrv": (1, "hrv_windows", len(window_names)),
            "hrv_intervals": (1, "hrv_windows"),
        }
        self.outputs = {"whole_hrv": (1, len(self.whole.names))}
        self.facts = {"whole_hrv_names": self.whole.names}

    def example(self, size: int) -> list[Tensor]:
        random = torch.Generator().manual_seed(size)
        rr_ms = 700 + 200 * torch.rand(1, size, generator=random)
        windows = 700 + 200 * torch.rand(1, size // 50, len(self.whole.window_names), generator=random)
        return [rr_ms, rr_ms < 880, torch.where(windows < 880, windows, torch.nan), windows[..., 1].long()]

    def forward(self, rr_ms: Tensor, counts: Tensor, windows: Tensor, intervals: Tensor) -> dict[str, Tensor]:
        return {"whole_hrv": self.whole(rr_ms, counts, windows, intervals)}


def carried(model: Predictor, convert: Callable[[Predictor, Sequence[Tensor]], bytes]) -> dict[str, Any]:
    """Metadata with the graphs that ``model`` has the outputs for, each checked on other sizes and in base64."""
    if model.kind != "analyzer":
        return {}
    graphs = {
        "events_graph": EventsGraph(model.fs),
        "whole_hrv_graph": WholeHRVGraph(model.fs, model.facts["feature_names"]),
    }
    facts: dict[str, Any] = {}
    for key, graph in graphs.items():
        if model.outputs.keys() >= set(graph.needs):
            content = convert(graph, graph.example(300))
            _check(graph, content)
            facts |= {**graph.facts, key: base64.b64encode(content).decode()}
    return facts


@torch.no_grad()
def _check(graph: Carried, content: bytes) -> None:
    loaded = session(content)
    for size in (50, 1001):
        inputs = graph.example(size)
        found = loaded.run(None, {name: x.numpy() for name, x in zip(graph.inputs, inputs, strict=True)})
        expected = {name: y.numpy() for name, y in graph(*inputs).items()}
        if fault := difference(expected, dict(zip(graph.outputs, found, strict=True)), share=0):
            raise ECGError(f"The exported file does not match {graph.title}: {fault}. Nothing was written.")
