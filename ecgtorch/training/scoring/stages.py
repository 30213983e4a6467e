"""Scoring the analyser's stages from the raw signal, as a user would run them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from ecgtorch.analysis.figures import figures_of
from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.intervals import analyze_intervals
from ecgtorch.analysis.runner import Runner
from ecgtorch.datasets import Waves
from ecgtorch.io import Intervals
from ecgtorch.io.leads import Rank, rank
from ecgtorch.models.analyzer.stages import Stage
from ecgtorch.training.data.matching import MATCH_S, NONE, match_beats, true_labels
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import beat_rhythms, record_label
from ecgtorch.training.scoring.events import ALARM_LABELS, VF_LABELS, alarm_case, vf_cases
from ecgtorch.training.scoring.metrics import Cases, Predictions, pooled

Records = Sequence[AnnotatedRecord]
_SHORT_S, _BATCH = 120, 64
_AF_LABELS = ("not_af", "af")


def _in_marked_span(waves: Waves, sample: np.ndarray) -> np.ndarray:
    """The positions between a lead's first and last mark; LUDB leaves the beats at its edges unmarked."""
    marks = np.concatenate([np.concatenate(wave) for wave in waves])
    return sample[(sample >= marks[marks >= 0].min(initial=2**62)) & (sample <= marks.max(initial=-1))]


def _paired(
    reference: np.ndarray, classes: np.ndarray, found: np.ndarray, probs: np.ndarray, fs: float
) -> Cases:
    """A row for each detection and each missed mark. The last class is "none"."""
    truth, missed = true_labels(reference, classes, found, fs, extra=probs.shape[1])
    return Cases(truth, probs).with_missed(classes[missed])


def beat_cases(record: AnnotatedRecord, found: Findings, labelled: bool = True) -> Cases:
    """The beats that were found against the reference, by label or as one class."""
    beats, sample = record.database.beats(record.name), found.beats["sample"]
    real, kept = record.outside_flutter(beats.sample), record.outside_flutter(sample)
    numbers = [found.beat_labels.index(label) if labelled else 0 for label in beats.label[real]]
    probs = found.beats["probs"][kept] if labelled else np.ones((kept.sum(), 1))
    return _paired(beats.sample[real], np.array(numbers, int), sample[kept], probs, found.fs)


def _waves(record: AnnotatedRecord, found: Findings) -> Cases:
    """P and T peaks. The QT Database marks only some beats, so those beside its other beats do not count."""
    waves, parts, counts = record.database.waves(record.name), [], np.ones(len(found.beats["sample"]), bool)
    if record.database.has_beats(record.name):
        beats = record.database.beats(record.name).sample
        nearest = np.searchsorted((beats[1:] + beats[:-1]) / 2, found.beats["sample"])
        counts = np.isin(nearest, match_beats(beats, waves.qrs.peak, MATCH_S * found.fs)[0])
    for number, (wave, name) in enumerate([(waves.p, "p_sample"), (waves.t, "t_sample")]):
        sample = _in_marked_span(waves, found.beats[name][counts])
        probs = np.eye(2)[[number] * len(sample)]
        parts.append(_paired(wave.peak, np.full(len(wave.peak), number), sample, probs, found.fs))
    return pooled(parts)


def _rhythm(record: AnnotatedRecord, found: Findings, origin_s: float = 0.0) -> Cases:
    """A short record by its overall label. A long one beat by beat, for AF against the rest."""
    windows = found.windows
    if (label := record_label(record, found.rhythm_labels)) is not None:
        duration = windows["stop"] - windows["start"]
        probs = duration @ windows["probs"] / duration.sum()
        return Cases(np.array([found.rhythm_labels.index(label)]), probs[None])
    times, allowed = beat_rhythms(record)
    probs = windows["probs"][np.searchsorted(windows["start"][1:], (times - origin_s) * found.fs, "right")]
    af, best_other = probs[:, 1], np.delete(probs, 1, 1).max(1)
    return Cases(allowed[:, 1].astype(int), np.stack([best_other, af], 1) / (af + best_other)[:, None])


def _analysed(
    stage: Stage, records: Records, leads: slice | None = None
) -> Iterator[tuple[AnnotatedRecord, Findings]]:
    """The findings of some ``leads`` of each record, in order; by default, of its best."""
    runner = cache(lambda fs: Runner(fs, stage, next(stage.parameters()).device))
    short: dict[float, list[tuple[AnnotatedRecord, np.ndarray]]] = defaultdict(list)
    for record in records:
        recording = record.database.read(record.name)
        for lead in [recording.pick_lead()] if leads is None else range(len(recording.leads))[leads]:
            if recording.n_samples > _SHORT_S * recording.fs:
                yield record, runner(recording.fs).source(recording, lead)
            else:
                short[recording.fs].append((record, recording.read(lead)))
    for fs, waiting in short.items():
        waiting.sort(key=lambda pair: len(pair[1]))
        for first in range(0, len(waiting), _BATCH):
            names, signals = zip(*waiting[first : first + _BATCH], strict=True)
            yield from zip(names, runner(fs).batch(signals), strict=True)


def _predict_beats(stage: Stage, records: Records, labelled: bool = True) -> Predictions:
    """Without labels it scores detection alone, which is done on the first lead."""
    analysed = _analysed(stage, records, None if labelled else slice(1))
    cases = {str(r): beat_cases(r, found, labelled) for r, found in analysed}
    return Predictions((*stage.labels, NONE) if labelled else ("beat", NONE), cases)


def _predict_waves(stage: Stage, records: Records) -> Predictions:
    return Predictions(("P", "T", NONE), {str(r): _waves(r, found) for r, found in _analysed(stage, records)})


def _predict_rhythm(stage: Stage, records: Records) -> Predictions:
    labels = _AF_LABELS if record_label(records[0], stage.labels) is None else stage.labels
    return Predictions(labels, {str(r): _rhythm(r, found) for r, found in _analysed(stage, records)})


def _predict_rr_rhythm(stage: Stage, records: Records) -> Predictions:
    """From the reference beats, where there are any."""
    if not records[0].database.has_beats(records[0].name):
        return _predict_rhythm(stage, records)
    cases = {}
    for record in records:
        times, _ = beat_rhythms(record)
        found = analyze_intervals(Intervals(np.diff(times).clip(1e-3) * 1000), stage)[0]
        cases[str(record)] = _rhythm(record, found, times[0])
    return Predictions(_AF_LABELS, cases)


def _predict_ecg_check(stage: Stage, records: Records) -> Predictions:
    """Each channel by the warning that ``analyze`` gives. One that is called noisy was not taken for an ECG."""
    verdicts, cases = defaultdict(list), {}
    for record, found in _analysed(stage, records, slice(None)):
        (figures,) = figures_of([found])
        verdicts[record].append((figures.not_ecg, figures.rhythm == "noisy"))
    for record, channels in verdicts.items():
        truth = np.array([rank(name) == Rank.OTHER for name in record.database.read(record.name).leads], int)
        probs, noisy = np.array(channels, float).T
        probs = np.maximum(probs, noisy * truth)
        cases[str(record)] = Cases(truth, np.stack([1 - probs, probs], 1))
    return Predictions(stage.labels, cases)


def _predict_danger(stage: Stage, records: Records) -> Predictions:
    """By the events of the first lead: bedside alarms one by one, and any other record second by second."""
    if records[0].database.name == "challenge2015":
        cases = {str(r): alarm_case(r, found) for r, found in _analysed(stage, records, slice(1))}
        return Predictions(ALARM_LABELS, cases)
    return Predictions(
        VF_LABELS, {str(r): vf_cases(r, found) for r, found in _analysed(stage, records, slice(1))}
    )


# By the model's kind. Each takes records of one database.
PREDICTORS: dict[str, Callable[[Stage, Records], Predictions]] = {
    "detector": partial(_predict_beats, labelled=False),
    "waves": _predict_waves,
    "beats": _predict_beats,
    "rhythm": _predict_rhythm,
    "rr_rhythm": _predict_rr_rhythm,
    "ecg_check": _predict_ecg_check,
    "danger": _predict_danger,
}
