"""The models and front ends of one set of settings, made once in each process."""

import json
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.intervals import analyze_intervals
from ecgtorch.analysis.model_leads import Channels
from ecgtorch.analysis.runner import Runner
from ecgtorch.analysis.summary import calibration_warnings
from ecgtorch.archive.computing.extraction import Described, Extractor
from ecgtorch.archive.computing.reading import Opened
from ecgtorch.archive.settings import Settings, model_digest, shipped_digest
from ecgtorch.core.devices import choose_device
from ecgtorch.errors import ECGError
from ecgtorch.io import Intervals
from ecgtorch.io.batching import ahead
from ecgtorch.models import load_model
from ecgtorch.models.pipeline.front import FrontEnd

_TRIAL_FS = 250.0
_BUILDING = threading.Lock()


class Analysed(NamedTuple):
    """One recording's findings, the features of each front end for each lead, and what the analysis has to say."""

    opened: Opened
    found: Findings
    described: dict[str, list[Described]]
    warnings: Sequence[str] = ()


class Engine:
    """Analyses what :mod:`ecgtorch.archive.computing.reading` opens.

    Attributes:
        sets: The names of the feature sets, in the order of their columns.
        fronts: The front end of each set that has one.
        hrv: Whether the analyser's HRV is wanted.
    """

    def __init__(self, settings: Settings, device: str) -> None:
        digests = shipped_digest(), model_digest(settings.model)
        if digests != (settings.shipped_weights, settings.model_weights):
            raise ECGError("A worker has other models than this run. Install the same ecgtorch everywhere.")
        self.device = choose_device(device)
        self.model = None if settings.model is None else load_model(settings.model)
        sets = {name: json.loads(frontend) for name, frontend in settings.features}
        self.sets, self.hrv, self.has_several_leads = list(sets), "hrv" in sets, settings.has_several_leads
        self.fronts = {
            name: FrontEnd(**spec).float().to(self.device).eval() for name, spec in sets.items() if spec
        }
        self._at_rate = lru_cache(maxsize=8)(self._build)
        analyzer = self._at_rate(_TRIAL_FS)[0].analyzer  # what fails here is no record's fault
        self.beat_labels, self.rhythm_labels = analyzer.beat_labels, analyzer.rhythm_labels
        self.prediction_names = analyzer.prediction_names

    def _build(self, fs: float) -> tuple[Runner, dict[str, Extractor]]:
        extractors = {name: Extractor(front, fs, self.device) for name, front in self.fronts.items()}
        return Runner(fs, self.model, self.device), extractors

    def analyse(self, batch: Sequence[Opened], check: Callable[[], None]) -> list[Analysed]:
        """Short signals of one rate, or else one long signal or list of intervals.

        ``check`` is called between chunks, and may raise.
        """
        source = batch[0].source
        if isinstance(source, Intervals):
            found, warnings = analyze_intervals(source, self.model)
            described = {name: e.batch(None, [found]) for name, e in self._at_rate(found.fs)[1].items()}
            return [Analysed(batch[0], found, described, warnings)]
        runner, extractors = self._at_rate(batch[0].fs)
        if source is None:
            findings = runner.batch([opened.signal for opened in batch])
            features = {
                name: _of_each_lead(extractor, batch, findings) for name, extractor in extractors.items()
            }
        else:
            every = batch[0].channels

            def read(start: int, stop: int, channels: Channels) -> np.ndarray:
                check()
                return channels.read(source, start, stop)

            chunks = (
                (read(chunk.first, chunk.last, every), chunk) for chunk in runner.chunks(source.n_samples)
            )
            findings = [runner.join(ahead(chunks))]
            leads = [partial(read, channels=Channels(number)) for number, _ in batch[0].leads]
            features = {
                name: [[e.pieces(lead, findings[0]) for lead in leads]] for name, e in extractors.items()
            }
        analysed = []
        for n, (opened, found) in enumerate(zip(batch, findings, strict=True)):
            described = {name: rows[n] for name, rows in features.items()}
            warnings = calibration_warnings(self.model, opened.units)
            analysed.append(Analysed(opened, found, described, warnings))
        return analysed

    def try_out(self) -> None:
        """Analyse a made-up strip. What that raises is no record's fault."""
        runner, extractors = self._at_rate(_TRIAL_FS)
        signal = np.sin(np.arange(10 * _TRIAL_FS, dtype=np.float32) / 64) ** 200
        found = runner.batch(
            [np.tile(signal, (self.model.leads + 1, 1)) if self.model and self.model.leads > 1 else signal]
        )
        for extractor in extractors.values():
            extractor.batch([signal], found)


def _of_each_lead(
    extractor: Extractor, batch: Sequence[Opened], findings: Sequence[Findings]
) -> list[list[Described]]:
    """For each recording, the features of its leads. As many leads are described at once as there are recordings."""
    if extractor.front.unit == "rr":
        return [
            [rows] * len(one.leads) for one, rows in zip(batch, extractor.batch(None, findings), strict=True)
        ]
    pairs = [(signal, found) for one, found in zip(batch, findings, strict=True) for signal in one.waveforms]
    parts = (
        zip(*pairs[start : start + len(batch)], strict=True) for start in range(0, len(pairs), len(batch))
    )
    described = (rows for signals, found in parts for rows in extractor.batch(signals, found))
    return [list(islice(described, len(one.leads))) for one in batch]


_kept = lru_cache(maxsize=2)(Engine)


def engine_for(settings: Settings, device: str) -> Engine:
    """The engine, which the threads of a process share."""
    with _BUILDING:
        return _kept(settings, device)
