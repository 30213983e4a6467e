"""The analyser as it is exported, and how a live stream is cut for it."""

import math
from typing import NamedTuple

from torch import Tensor

from ecgtorch.detect.candidates import FRAME
from ecgtorch.models.analyzer.module import Analyzer
from ecgtorch.models.analyzer.results import Results
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S
from ecgtorch.models.contract import Predictor, Shapes


class Sliding(NamedTuple):
    """How a stream is cut, in samples. Exported files carry the same numbers.

    Attributes:
        window: What one run sees.
        hop: From one run to the next.
        lookahead: The end of a window, whose beats are left for a later run.
        slack: How far a run reaches back into the share of the run before, for a beat that moved.
        refractory: A beat this close to the last one given out is that beat again.
    """

    window: int
    hop: int
    lookahead: int
    slack: int
    refractory: int

    @classmethod
    def of(cls, analyzer: Analyzer) -> "Sliding":
        """Hops of up to a second that keep the detector's sampling as it is offline, if the rate allows."""
        fs, slope = analyzer.fs, analyzer.delineator.detector.slope
        period = 2 * FRAME // math.gcd(2 * FRAME, slope.up) * slope.down
        hop = int(fs) // period * period or int(fs)
        return cls(math.ceil(analyzer.window / hop) * hop, hop, int(1.9 * fs), int(0.1 * fs), int(0.2 * fs))


class AnalyzerPredictor(Predictor):
    """Its outputs are the fields of ``Results``."""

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
            **{name: ("events",) for name in Results._fields if name.startswith("event_")},
        }
        self.outputs = {name: ("batch", *axes.get(name, ("slots",))) for name in Results._fields}
        self.facts = {
            "beat_labels": list(analyzer.beat_labels),
            "rhythm_labels": list(analyzer.rhythm_labels),
            "feature_names": list(analyzer.hrv_names),
            "cell_samples": analyzer.cell,
            **{f"stream_{name}": samples for name, samples in Sliding.of(analyzer)._asdict().items()},
            "event_kinds": list(analyzer.event_kinds),
        }

    def forward(
        self, ecg: Tensor, covariates: Tensor | None = None, lengths: Tensor | None = None
    ) -> dict[str, Tensor]:
        return self.analyzer(ecg, lengths)._asdict()
