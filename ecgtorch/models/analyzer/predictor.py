"""The analyser as it is exported, and how a live stream is cut for it."""

import math
from typing import NamedTuple

from torch import Tensor

from ecgtorch.core.runtime import has_values
from ecgtorch.detect.candidates import FRAME
from ecgtorch.models.analyzer.events import SUSTAINED_S
from ecgtorch.models.analyzer.module import Analyzer
from ecgtorch.models.analyzer.piece import PIECE_MARK, split_header
from ecgtorch.models.analyzer.results import Results
from ecgtorch.models.analyzer.rhythm_net import WINDOW_S
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S
from ecgtorch.models.contract import Predictor, Shapes

EVENTS = tuple(name for name in Results._fields if name.startswith("event_"))
SPANS = ("span_kind", "span_start", "span_stop", "span_ceiling")
CONTEXT_S = (
    90.0  # on either side of a chunk: enough for filters to settle, and for the beats that a label depends on
)


class Sliding(NamedTuple):
    """How a stream is cut, in samples. Exported files carry the same numbers.

    Attributes:
        window: What one run sees.
        hop: From one run to the next.
        lookahead: The end of a window, whose beats are left for a later run.
        slack: How far a run reaches back into the share of the run before, for a beat that moved.
        refractory: A beat this close to the last one given out is that beat again.
        onset: A pause is handed to the next run this far into its window, before its onset gets too near the
            start to be judged. That run does not see the samples ahead of there.
        revised: How far back later signal may still move an end of AF, fibrillation or a pause.
        history: An event that ended this long ago is over, and its beats may be dropped.
        history_beats: The beats that are kept ahead of that, which are more than any rule looks back.
    """

    window: int
    hop: int
    lookahead: int
    slack: int
    refractory: int
    onset: int
    revised: int
    history: int
    history_beats: int

    @classmethod
    def of(cls, analyzer: Analyzer) -> "Sliding":
        """Hops of up to a second that keep the detector's sampling as it is offline, if the rate allows."""
        fs, slope = analyzer.fs, analyzer.delineator.detector.slope
        period = 2 * FRAME // math.gcd(2 * FRAME, slope.up) * slope.down
        hop = int(fs) // period * period or int(fs)
        return cls(
            window=math.ceil(analyzer.window / hop) * hop,
            hop=hop,
            lookahead=int(1.9 * fs),
            slack=int(0.1 * fs),
            refractory=int(0.2 * fs),
            onset=round(8 * fs),
            revised=round(10 * fs),
            history=round(2 * SUSTAINED_S * fs),
            history_beats=16,
        )


class AnalyzerPredictor(Predictor):
    """Its outputs are the fields of ``Results``, then the ``SPANS``. A row may be a piece with a header."""

    kind, title = "analyzer", "the analyser"

    def __init__(self, analyzer: Analyzer) -> None:
        super().__init__(analyzer.fs)
        self.analyzer, self.longest_s = analyzer, 1.1 * HRV_WINDOW_S
        rhythms = len(analyzer.rhythm_labels)
        axes: Shapes = {
            "beat_probs": ("slots", len(analyzer.beat_labels)),
            "rhythm_probs": (rhythms,),
            "window_probs": ("windows", rhythms),
            **dict.fromkeys(("window_start", "window_stop"), ("windows",)),
            "hrv": ("hrv_windows", len(analyzer.hrv_names)),
            **dict.fromkeys(("hrv_start", "hrv_stop", "hrv_intervals"), ("hrv_windows",)),
            "usable": ("cells",),
            **dict.fromkeys(EVENTS, ("events",)),
            **dict.fromkeys(SPANS, ("spans",)),
        }
        self.outputs = {name: ("batch", *axes.get(name, ("slots",))) for name in (*Results._fields, *SPANS)}
        self.facts = {
            "beat_labels": list(analyzer.beat_labels),
            "rhythm_labels": list(analyzer.rhythm_labels),
            "feature_names": list(analyzer.hrv_names),
            "cell_samples": analyzer.cell,
            **{f"stream_{name}": samples for name, samples in Sliding.of(analyzer)._asdict().items()},
            "event_kinds": list(analyzer.event_kinds),
            "piece_mark": PIECE_MARK,
            "piece_step": round(analyzer.window * HRV_WINDOW_S / WINDOW_S),
            "piece_context": math.ceil(CONTEXT_S * analyzer.fs),
            "piece_grid": analyzer.grid,
        }

    def forward(
        self, ecg: Tensor, covariates: Tensor | None = None, lengths: Tensor | None = None
    ) -> dict[str, Tensor]:
        if has_values(ecg) and not (ecg[..., :1] == PIECE_MARK).any():
            found = self.analyzer.named_results(ecg, lengths)
        else:
            ecg, skip, ceiling = split_header(ecg)
            found = self.analyzer.named_results(ecg, lengths, skip, ceiling)
        return {name: found[name] for name in self.outputs}
