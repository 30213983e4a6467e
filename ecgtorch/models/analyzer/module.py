"""The whole analysis as one batched, exportable module."""

import copy
import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import compact, row_lengths, shift, take
from ecgtorch.core.runtime import full_precision, has_values, in_tiles, is_recording, probabilities
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect.candidates import FRAME
from ecgtorch.detect.peaks import GivenBeats
from ecgtorch.detect.quality import CELL, Quality, none_since
from ecgtorch.detect.waves import Cycles, WaveDelineator
from ecgtorch.errors import ECGError
from ecgtorch.features import HRV
from ecgtorch.models.analyzer.af import af_in_episodes, with_beats_word
from ecgtorch.models.analyzer.beat_net import BEAT_LABELS, BeatNet
from ecgtorch.models.analyzer.danger import Danger, DangerFinder, beatless_spans, with_danger
from ecgtorch.models.analyzer.ecg_check_net import ECGCheckNet
from ecgtorch.models.analyzer.events import EVENT_KINDS, PAUSE_S, find_events
from ecgtorch.models.analyzer.results import MARKS, OUTER_MARKS, Results, window_results
from ecgtorch.models.analyzer.rhythm_net import (
    RHYTHM_LABELS,
    WINDOW_S,
    Evidence,
    IntervalRhythmNet,
    RhythmInputs,
    RhythmNet,
)
from ecgtorch.models.analyzer.trust import with_stretches, without_noisy_windows
from ecgtorch.models.analyzer.variability import hrv_by_window, normal_to_normal, plausible
from ecgtorch.models.analyzer.windows import Windows, split_into_windows
from ecgtorch.shipped import load_shipped

if TYPE_CHECKING:
    from ecgtorch.models.analyzer.stages import Stage

MIN_SECONDS = 5.0
_EDGE_S = 0.08
_TILE_S = 3400.0  # seconds of signal analysed at once on a CPU


class Observed(NamedTuple):
    """The beats, the probabilities of their labels before the rhythm is known, and the rhythm windows."""

    cycles: Cycles
    probs: Tensor
    af_logit: Tensor  # that a beat lies in AF; zero if the beat stage does not say
    windows: Windows


def _with_labels(probs: Tensor, given: GivenBeats | None, quality: Quality) -> Tensor:
    """``probs``, with certainty for the labels that the caller gave. A beat without a signal is unknown."""
    if given is None:
        return probs
    label = torch.where(quality.blank & (given.label < 0), BEAT_LABELS.index("Q"), given.label).unsqueeze(-1)
    return torch.where(
        label < 0, probs, (label == torch.arange(probs.shape[-1], device=probs.device)).to(probs.dtype)
    )


def _unused(name: str) -> float:
    """What a field of the beats holds in a slot without one."""
    return -1 if name == "marks" else torch.nan if name.endswith("_ms") else 0


def _kept(name: str, values: Tensor, mask: Tensor) -> Tensor:
    if values.dtype == torch.bool:  # ONNX Runtime has no Where for these
        return values & mask
    return torch.where(mask, values, _unused(name))


def check_duration(samples: int, fs: float) -> None:
    """Refuse a signal that is too short to analyse."""
    if samples < int(MIN_SECONDS * fs):
        raise ECGError(
            f"The signal is too short: {samples} samples at {fs:g} Hz are {samples / fs:.2f} s, and the minimum "
            f"is {MIN_SECONDS:g} s. Give a longer recording, or check the rate."
        )


@shows_settings
class Analyzer(nn.Module):
    """From raw samples ``(batch, time)`` to ``Results``: beats, waves, labels, rhythm, events, HRV and signal quality.

    Gain, offset and polarity make no difference. Memory grows with the length of a row;
    :func:`ecgtorch.analyze` cuts long recordings into chunks.

    Args:
        fs: Sampling rate in Hz, from 50 to 20,000.
        stages: Retrained stages, each of which takes the place of the shipped one of its kind.

    Attributes:
        beat_labels: The columns of ``beat_probs``.
        rhythm_labels: The columns of ``rhythm_probs`` and ``window_probs``.
        prediction_names: What a multi-label or regression model adds, if one is inside.
        event_kinds: What the numbers in ``event_kind`` stand for.
        hrv_names: The columns of ``hrv``.
        cell: Samples that one entry of ``usable`` stands for; it may be fractional.
        window: Samples in a rhythm window.
        grid: Cutting a multiple of this many samples off the start leaves the inner sampling where it was.

    >>> analyzer = Analyzer(250)
    >>> ecg = torch.stack([ecgtorch.simulate(30, 250, rhythm=rhythm).signal for rhythm in ("normal", "af")])
    >>> results = analyzer(ecg)
    >>> [analyzer.rhythm_labels[best] for best in results.rhythm_probs.argmax(-1)]
    ['normal', 'af']
    """

    beat_labels: tuple[str, ...] = BEAT_LABELS
    rhythm_labels: tuple[str, ...] = RHYTHM_LABELS
    event_kinds: tuple[str, ...] = EVENT_KINDS
    prediction_names: tuple[str, ...] = ()

    def __init__(self, fs: float, *stages: "Stage") -> None:
        super().__init__()
        self.delineator, self.rhythm_inputs, self.hrv = WaveDelineator(fs), RhythmInputs(), HRV(strict=True)
        self.beats: nn.Module = BeatNet()
        self.rhythm: nn.Module = RhythmNet()
        self.own_rhythm: nn.Module | None = None
        self.ecg_check, self.danger = ECGCheckNet(), DangerFinder()
        load_shipped("danger", self.danger.network)
        for name in ("beats", "rhythm", "ecg_check"):
            load_shipped(name, self.get_submodule(name))
        for stage in stages:
            if not hasattr(stage, "place"):
                raise ECGError("Analyzer takes only retrained stages. Give other models to ecgtorch.analyze.")
            self.install(stage, copy.deepcopy(stage.network).requires_grad_(False))
        detector = self.delineator.detector
        self.fs, self.hrv_names = detector.fs, tuple(self.hrv.names)
        self.cell = CELL * detector.slope.down / detector.slope.up
        self.window = round(WINDOW_S * self.fs)
        self.grid = (
            math.lcm(CELL, 2 * FRAME)
            // math.gcd(math.lcm(CELL, 2 * FRAME), detector.slope.up)
            * detector.slope.down
        )
        self.eval()

    def install(self, stage: "Stage", network: nn.Module) -> None:
        """Put a stage's network in its place. Events and quality rest on the shipped rhythm labels, so a rhythm
        stage with labels of its own runs beside the shipped one, and only labels the windows.
        """
        if stage.kind == "rhythm" and tuple(stage.labels) != RHYTHM_LABELS:
            self.own_rhythm, self.rhythm_labels = network, tuple(stage.labels)
        else:
            self.set_submodule(stage.place, network)

    def forward(self, ecg: Tensor, lengths: Tensor | None = None) -> Results:
        """Analyse ``ecg`` ``(batch, time)``, with NaN in gaps. Each row ends at its entry of ``lengths``."""
        found = self.named_results(ecg, lengths)
        return Results(*(found[name] for name in Results._fields))

    def named_results(
        self,
        ecg: Tensor,
        lengths: Tensor | None = None,
        skip: int | Tensor = 0,
        ceiling: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """What :meth:`find` gives, with HRV and the events. A window of HRV and one of rhythm begin at ``skip``."""
        found = self.find(ecg, lengths, skip % self.window, None, ceiling)
        sample, mask, rr_ms, counts = (
            found[name] for name in ("beat_sample", "beat_mask", "rr_ms", "beat_nn")
        )
        size = row_lengths(ecg, lengths)
        hrv = hrv_by_window(self.hrv, sample, mask, rr_ms, counts, size, ecg.shape[1], self.fs, skip=skip)
        return found | hrv | find_events(found, self.fs)

    def find(
        self,
        ecg: Tensor,
        lengths: Tensor | None = None,
        skip: int | Tensor = 0,
        given: GivenBeats | None = None,
        ceiling: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """All of ``Results`` but HRV and the events. This is the one path to a label, offline, live or exported.

        The first ``skip`` samples are only context: the rhythm windows begin after them. ``given``
        holds the beats of a single row, which are then taken in place of the detector's. If that row begins in a
        pause, ``ceiling`` is the pause's ``span_ceiling`` from the piece before.
        """
        ecg = as_float(ecg)
        if ecg.dim() != 2:
            raise ECGError(
                f"Analyzer takes (batch, time), not {tuple(ecg.shape)}. For one signal use ecg[None]."
            )
        count = None if lengths is None else row_lengths(ecg, lengths)[:, 0]
        if has_values(ecg):
            shortest = 0 if not len(ecg) else ecg.shape[1] if count is None else int(count.min())
            check_duration(shortest, self.fs)
        return in_tiles(
            partial(self._find, skip=skip, given=given, ceiling=ceiling), ecg, count, round(_TILE_S * self.fs)
        )

    def observe(
        self, ecg: Tensor, count: Tensor | None, skip: int | Tensor = 0, given: GivenBeats | None = None
    ) -> Observed:
        """What the rhythm stage is given."""
        cycles, size = self.delineator.cycles(ecg, count, given=given), row_lengths(ecg, count)
        mask = cycles.beats.mask
        logits = self.beats(cycles.view)[-1]
        probs = _with_labels(probabilities(logits[..., :5]), given, cycles.quality) * mask.unsqueeze(-1)
        windows = split_into_windows(cycles.sample, mask, size, ecg.shape[1], self.fs, self.window, skip)
        return Observed(
            cycles,
            probs,
            logits[..., 5:].sum(-1),
            windows.with_cells(cycles.quality.inside.shape[1], self.delineator.detector.slope),
        )

    def _find(
        self,
        ecg: Tensor,
        count: Tensor | None,
        skip: int | Tensor,
        given: GivenBeats | None,
        ceiling: Tensor | None,
    ) -> dict[str, Tensor]:
        cycles, probs, _, windows = observed = self.observe(ecg, count, skip, given)
        front, size = self.delineator.detector.slope, row_lengths(ecg, count)
        with full_precision(ecg):
            danger = self.danger(cycles, ceiling, given is not None)
        evidence = self._evidence(observed)
        rhythm, af_logit = self._rhythm(observed, evidence)
        rhythm = with_danger(rhythm, danger, windows, 1 / self.cell) * windows.mask.unsqueeze(-1)
        quality = with_stretches(cycles.quality, danger, given is not None)
        if given is None:
            noisy = rhythm.argmax(-1) == RHYTHM_LABELS.index("noisy")
            quality = without_noisy_windows(quality, noisy, windows, self.cell)

        af = af_in_episodes(
            af_logit, take(rhythm, windows.home), quality.trusted & (danger.for_v == 0), danger.is_beat
        )
        normal, early, others = probs.split([1, 1, len(BEAT_LABELS) - 2], -1)
        moved = early * af.unsqueeze(-1)  # in AF, a beat that looks premature is labelled N
        probs = torch.cat([normal + moved, early - moved, others], -1)
        favoured = probabilities((probs + 1e-12).log() + F.pad(danger.for_v.unsqueeze(-1), (2, 2)))
        probs = _with_labels(favoured, given, quality)

        slots = self.delineator.detector.slots(ecg.shape[1]) if given is None else probs.shape[1]
        # A graph is shorter if it takes all slots from here on, and an eager run faster if it adds them last.
        used = slots if is_recording() else probs.shape[1]
        found = self._beats(cycles, danger, quality, probs, af > 0.5, size, used)
        spans = beatless_spans(danger, found["beat_sample"], size, front, self.fs)
        found = {
            name: F.pad(x, (0, 0) * (x.dim() - 2) + (0, slots - used), value=_unused(name))
            for name, x in found.items()
        }
        return {
            **dict(
                zip(
                    (*MARKS, *OUTER_MARKS),
                    found.pop("marks").permute(2, 0, 1).contiguous().unbind(),
                    strict=True,
                )
            ),
            **found,
            **window_results(self._relabelled(rhythm, evidence, windows), windows.start, windows.stop),
            "usable": quality.usable,
            **spans,
            **({} if given is None else {"beat_overruled": quality.in_noise & quality.trusted}),
        }

    def _evidence(self, observed: Observed) -> Evidence | None:
        """What the rhythm stages that read the waveform are given, if there is one."""
        if isinstance(self.rhythm, IntervalRhythmNet) and self.own_rhythm is None:
            return None
        cycles, probs, _, windows = observed
        with full_precision(probs):
            return self.rhythm_inputs(cycles, probs, windows, self.delineator.detector.slope)

    def _rhythm(self, observed: Observed, evidence: Evidence | None) -> tuple[Tensor, Tensor]:
        """The probabilities of each window, and for each beat the logit that it lies in AF."""
        cycles, probs, af_logit, windows = observed
        if isinstance(self.rhythm, IntervalRhythmNet):
            return self.rhythm.per_window(
                cycles.view.rr_s, cycles.view.linked & cycles.quality.clean, windows
            )
        with full_precision(probs):
            return with_beats_word(self.rhythm(evidence), af_logit, cycles.quality.trusted, windows), af_logit

    def _relabelled(self, rhythm: Tensor, evidence: Evidence | None, windows: Windows) -> Tensor:
        """The windows in a caller's own labels, if there are any. The last is ``noisy``, and keeps its share."""
        if self.own_rhythm is None:
            return rhythm
        with full_precision(rhythm):
            own = self.own_rhythm(evidence)
        noisy = rhythm[..., -1:]
        return own * (1 - noisy) * windows.mask.unsqueeze(-1) + F.pad(noisy, (len(self.rhythm_labels) - 1, 0))

    def _beats(
        self,
        cycles: Cycles,
        danger: Danger,
        quality: Quality,
        probs: Tensor,
        in_af: Tensor,
        size: Tensor,
        slots: int,
    ) -> dict[str, Tensor]:
        """What is known of each beat, without the detections in fibrillation or in a pause."""
        view, (slot, mask) = cycles.view, compact(F.pad(danger.is_beat, (0, slots - probs.shape[1])), slots)
        pq_ms, qt_ms = self.delineator.pq_and_qt_ms(cycles)
        of_p = (torch.arange(6, device=slot.device) % 4) == 0  # the P peak and onset, which no beat in AF has
        marks = take(torch.where(in_af.unsqueeze(-1) & of_p, -1, cycles.marks), slot)
        of_detections = {
            "pq_ms": torch.where(in_af, torch.nan, pq_ms),
            "qt_ms": qt_ms,
            "beat_sample": cycles.sample,
            "beat_usable": quality.trusted,
            "beat_not_ecg": torch.where(quality.blank, 0, self.ecg_check(view)),
            "beat_af": in_af,
        }
        found = {name: _kept(name, x.gather(1, slot), mask) for name, x in of_detections.items()}
        sample, cell = found["beat_sample"], danger.cell.gather(1, slot)
        probs = take(probs, slot) * mask.unsqueeze(-1)

        is_next = slot == shift(slot, 1) + 1
        rr_s = torch.where(
            is_next, view.rr_s.gather(1, slot), (sample - shift(sample, 1)).to(probs.dtype) / self.fs
        )
        is_counted, is_there, is_usable = none_since(
            [danger.vf | danger.uncounted, quality.absent, ~quality.usable], cell
        )
        linked = mask & shift(mask, 1) & view.linked.gather(1, slot) & is_counted & (is_next | is_there)
        clean = linked & is_usable & found["beat_usable"] & shift(found["beat_usable"], 1)
        # A complex that the recording's start or end cuts short cannot be timed exactly.
        edge = round(_EDGE_S * self.fs)
        whole = (sample >= edge) & (sample < size - edge)
        timed = linked & is_next & quality.clean.gather(1, slot) & whole & shift(whole, 1)
        timed = timed & (clean | (rr_s < PAUSE_S))
        rr_s, label = torch.where(linked, rr_s, 1), probs.argmax(-1)
        return found | {
            "marks": torch.where(mask.unsqueeze(-1), marks, -1),
            "beat_mask": mask,
            "beat_probs": probs,
            "rr_ms": torch.where(linked, rr_s * 1000, torch.nan),
            "qtc_ms": torch.where(
                timed & plausible(rr_s * 1000), found["qt_ms"] / rr_s ** (1 / 3), torch.nan
            ),
            "beat_nn": normal_to_normal(rr_s * 1000, timed, label == 0),
            "beat_clean": clean,
            "beat_class": label,
        }
