"""The stages of the analyser as models that can be trained, saved and swapped one at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

from torch import Tensor, nn

from ecgtorch.core.devices import moved
from ecgtorch.core.ragged import take
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.finder import BeatFinder
from ecgtorch.detect.wave_net import WaveNet
from ecgtorch.detect.wave_net_v1 import WaveNetV1
from ecgtorch.models.analyzer.af import af_in_episodes
from ecgtorch.models.analyzer.beat_net import BEAT_LABELS, BeatNet
from ecgtorch.models.analyzer.beat_net_v1 import BeatNetV1
from ecgtorch.models.analyzer.danger_net import DANGER_LABELS, DangerNet
from ecgtorch.models.analyzer.ecg_check_net import ECG_CHECK_LABELS, ECGCheckNet
from ecgtorch.models.analyzer.module import Analyzer
from ecgtorch.models.analyzer.predictor import AnalyzerPredictor
from ecgtorch.models.analyzer.rhythm_net import RHYTHM_LABELS, WINDOW_S, IntervalRhythmNet, RhythmNet
from ecgtorch.models.analyzer.variability import plausible
from ecgtorch.models.analyzer.windows import split_into_windows
from ecgtorch.models.contract import IntervalLabels, Model


class Stage(Model):
    """One network of the analyser, which runs with the shipped ones around it.

    Args:
        design: Which features and layers the weights belong to. A changed network gets a new number, and
            the old ones stay in ``designs``, so that saved stages keep loading. By default, the newest.

    Attributes:
        place: Its path among the submodules of an ``Analyzer``.
    """

    designs: ClassVar[dict[int, Callable[[], nn.Module]]]
    place: ClassVar[str]
    fs: float | None = RATE

    def __init__(self, design: int | None = None) -> None:
        super().__init__()
        design = max(self.designs) if design is None else design
        if design not in self.designs:
            raise ValueError(f"this release has no design {design!r} of the {self.kind} model")
        self.spec, self.network = {"design": design}, self.designs[design]()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(design={self.spec['design']}, {self.extra_repr()})"

    def predictor(self, fs: float) -> AnalyzerPredictor:
        analyzer = moved(Analyzer(fs), next(self.parameters()).device)
        analyzer.install(self, self.network)
        return AnalyzerPredictor(analyzer)

    def analyzer(self, fs: float) -> Analyzer:
        return Analyzer(fs, self).float()


class DetectorModel(Stage):
    """Decides which of TERMA's candidates are beats."""

    kind, place = "detector", "delineator.detector.finder"
    designs: ClassVar = {1: BeatFinder}


class WaveModel(Stage):
    """Marks the P wave, the QRS complex and the T wave."""

    kind, place = "waves", "delineator.network"
    designs: ClassVar = {1: WaveNetV1, 2: partial(WaveNet, 96), 3: WaveNet}


class BeatModel(Stage):
    """Labels beats."""

    kind, place, labels = "beats", "beats", BEAT_LABELS
    designs: ClassVar = {1: BeatNetV1, 2: BeatNet}


class RhythmModel(Stage):
    """Labels windows of a waveform.

    Args:
        design: As for any stage.
        labels: A caller's own, in place of the shipped ones. The last is always ``noisy``.
    """

    kind, place = "rhythm", "rhythm"
    labels: Sequence[str] = RHYTHM_LABELS
    designs: ClassVar = {1: RhythmNet}

    def __init__(self, design: int | None = None, labels: Sequence[str] = RHYTHM_LABELS) -> None:
        super().__init__(design)
        if tuple(labels) != RHYTHM_LABELS:
            is_valid = (
                all(type(label) is str for label in labels) and 2 < len(set(labels)) == len(labels) <= 200
            )
            if not is_valid or labels[-1] != RHYTHM_LABELS[-1]:
                raise ValueError("it needs 2 to 199 different labels, and then noisy")
            self.labels, self.network, self.format_version = tuple(labels), RhythmNet(len(labels)), 2
            self.spec["labels"] = list(labels)


class IntervalRhythmModel(Stage):
    """Labels windows from their RR intervals alone."""

    kind, place, labels, fs = "rr_rhythm", "rhythm", RHYTHM_LABELS, None
    designs: ClassVar = {1: IntervalRhythmNet}
    network: IntervalRhythmNet

    def label_intervals(self, time_ms: Tensor, rr_ms: Tensor) -> IntervalLabels:
        length, every, counts = time_ms[:, -1:] + 1, time_ms >= 0, plausible(rr_ms)
        spans = split_into_windows(time_ms, every, length, int(length), 1000, round(WINDOW_S * 1000))
        probs, logit = self.network.per_window(rr_ms.nan_to_num(1000).float() / 1000, counts, spans)
        af = af_in_episodes(logit, take(probs, spans.home), counts, every)
        return IntervalLabels(probs, spans.start, spans.stop, spans.mask, af > 0.5)


class ECGCheckModel(Stage):
    """Tells whether the signal is an ECG at all."""

    kind, place, labels = "ecg_check", "ecg_check", ECG_CHECK_LABELS
    designs: ClassVar = {1: ECGCheckNet}


class DangerModel(Stage):
    """Tells ventricular fibrillation, tachycardia and asystole from noise and a loose electrode."""

    kind, place, labels = "danger", "danger.network", DANGER_LABELS
    designs: ClassVar = {1: DangerNet}
