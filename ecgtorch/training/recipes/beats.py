"""Training of the beat classifier on the detector's own detections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from scipy.ndimage import maximum_filter1d
from torch import Tensor

from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.view import View
from ecgtorch.models.analyzer.beat_net import BeatNet
from ecgtorch.training.data.matching import true_labels
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.fitting.batches import DrawBatch
from ecgtorch.training.recipes.noise import NoiseBank, noise_gain
from ecgtorch.training.recipes.scripts import N, S, Scripts
from ecgtorch.training.recipes.splice import spliced
from ecgtorch.training.recipes.strips import strip_tracks, without_lone_early_normals
from ecgtorch.training.recipes.tracks import UNLABELLED, Track, load_tracks, observe, qrs_size, stretched

_SEQUENCE = 64
RHYTHM_DONORS = ("nsrdb", "afdb")  # only their intervals are used, to play other patients' beats on
_NOISE_PIECE = 6000  # samples with one level of noise


class BeatSequence(NamedTuple):
    """The detected beats of one version of one lead."""

    record: AnnotatedRecord
    weight: float  # how often it is drawn
    wave: np.ndarray
    rr_s: np.ndarray
    trusted: np.ndarray
    labels: np.ndarray  # (beats, 2): the class, and whether the beat lies in AF


def _played(track: Track, slope: np.ndarray, speed: float, longest: int | None = None) -> Track:
    """``track`` with another ``slope``, at ``speed`` times its own."""
    slope = stretched(slope, 0, speed, min(int(len(slope) / speed), longest or len(slope) * 2))
    kept = track.beats / speed < len(slope)
    beats = track.beats[kept] / speed
    return replace(
        track,
        slope=slope,
        beats=beats,
        labels=track.labels[kept],
        in_af=track.in_af[kept],
        qrs_size=qrs_size(slope, beats),
    )


def _varied(track: Track, other: Track, rng: np.random.Generator) -> Track:
    """``track`` from another direction and at another speed."""
    angle = rng.normal(0, 0.6)
    mixed = np.cos(angle) * track.slope / track.qrs_size + np.sin(angle) * other.slope / other.qrs_size * 0.7
    return _played(track, mixed, np.exp(rng.normal(0, 0.11)))


def _noisy(track: Track, noise: NoiseBank, rng: np.random.Generator) -> Track:
    """With real noise throughout, and now and then a burst that drowns the beats."""
    slope = track.slope.copy()
    for start in range(0, len(slope), _NOISE_PIECE):
        part = slope[start : start + _NOISE_PIECE]
        part += noise.draw(len(part), rng) * noise_gain(track.qrs_size, rng.triangular(10, 40, 50))
        if rng.random() < 0.12:
            burst = part[rng.integers(len(part)) :][: rng.integers(200, 2500)]
            burst += noise.draw(len(burst), rng) * noise_gain(track.qrs_size, rng.uniform(-12, 8))
    return replace(track, slope=slope)


def _detected(tracks: Sequence[Track], weight: float) -> Iterator[BeatSequence]:
    """The detector's beats in tracks of one length, each with the label of the reference beat that it matches."""
    view, position = observe(np.stack([track.slope for track in tracks]))
    for row, (track, mask) in enumerate(zip(tracks, view.mask, strict=True)):
        partner, _ = true_labels(
            track.beats, np.arange(len(track.beats)), position[row][mask.numpy()], RATE, extra=-1
        )
        labels = np.vstack([np.c_[track.labels, track.in_af], [UNLABELLED, UNLABELLED]])[partner]
        wave = (view.wave[row, mask] / track.qrs_size).half().numpy()
        yield BeatSequence(
            track.record,
            weight,
            wave,
            view.rr_s[row, mask].numpy(),
            view.trusted[row, mask].numpy(),
            labels,
        )


def _holter_versions(
    leads: Sequence[Track], scripts: Scripts, noise: NoiseBank, rng: np.random.Generator
) -> Iterator[tuple[list[Track], float]]:
    """Each lead as it is, then varied, then spliced into other rhythms."""
    for number, lead in enumerate(leads):
        weight = (2.0 if lead.record.database.name == "mitdb" else 1.0) * (1.0 if lead.is_first else 0.4)
        if (lead.labels == 4).mean() > 0.5:  # few patients are paced; do not learn them by heart
            weight *= 0.3
        if lead.record.database.name == "svdb":  # several of its records leave plainly premature beats as N
            lead = replace(lead, labels=without_lone_early_normals(lead.beats, lead.labels))
        yield [lead], 0.35 * weight
        for _ in range(3 if lead.is_first else 1):
            yield [_noisy(_varied(lead, leads[number - 1], rng), noise, rng)], 0.2 * weight
        if (lead.labels == N).mean() > 0.9:  # a fast sinus rhythm, as in exercise
            speed = np.median(np.diff(lead.beats)) / RATE / rng.uniform(0.3, 0.5)
            yield [_noisy(_played(lead, lead.slope, speed, 20_000), noise, rng)], 0.05
        if (invented := spliced(lead, scripts.draw, 20 if lead.is_first else 10, rng)) is not None:
            yield [_noisy(invented, noise, rng)], 0.45 if lead.is_first else 0.2


def _strip_versions(
    leads: Sequence[Track], scripts: Scripts, noise: NoiseBank, rng: np.random.Generator
) -> Iterator[tuple[list[Track], float]]:
    """A few leads as they are, and one spliced into longer rhythms. Strips bring many patients and devices."""
    chosen = [leads[n] for n in rng.permutation(len(leads))[:5]]
    rr = np.diff(chosen[0].beats)
    yield chosen, 0.09 if rr.std() > 0.07 * rr.mean() else 0.025  # an irregular strip teaches most
    if len(leads) > 1 or rng.random() < 0.2:
        lead = next((lead for lead in leads if lead.is_first and rng.random() < 0.4), chosen[0])
        if (invented := spliced(lead, scripts.draw, 3, rng)) is not None:
            yield [_noisy(invented, noise, rng)], 0.06


def make_examples(records: Sequence[AnnotatedRecord], root: Path | None, seed: int) -> list[BeatSequence]:
    """Several versions of the leads of each record."""
    rng, noise = np.random.default_rng(seed), NoiseBank(root)
    scripts = Scripts([record for record in records if record.database.name in RHYTHM_DONORS])
    sequences: list[BeatSequence] = []
    for record in records:
        database, versions = record.database, _strip_versions
        if database.name in RHYTHM_DONORS:
            continue
        if database.name == "ludb":  # it has no beat labels, so only records without ectopy or pacing serve
            said = database.comments(record.name).lower()
            leads = (
                []
                if any(w in said for w in ("extrasystol", "pacing", "synchrony"))
                else load_tracks([record])
            )
        elif database.has_beats(record.name):
            leads, versions = load_tracks([record]), _holter_versions
        else:
            leads = strip_tracks(record)
        for tracks, weight in versions(leads, scripts, noise, rng) if leads else ():
            sequences += _detected(tracks, weight)
    return sequences


class Excerpts:
    """Random runs of beats, from the few in a 10 s strip up to ``_SEQUENCE``."""

    def __init__(self, sequences: Sequence[BeatSequence], batch_size: int) -> None:
        self.sequences, self.batch_size = [s for s in sequences if len(s.labels) > 3], batch_size
        weights, sizes = np.array([(s.weight, len(s.labels)) for s in self.sequences]).T
        self.any_share, self.long_share = weights.cumsum(), (weights * (sizes >= _SEQUENCE) + 1e-9).cumsum()
        self.ectopic = [np.flatnonzero((s.labels[:, 0] > 0) & (s.labels[:, 0] < 4)) for s in self.sequences]

    def __call__(self, rng: np.random.Generator) -> tuple[View, Tensor]:
        size = _SEQUENCE if rng.random() < 0.7 else int(rng.integers(8, 28))
        count, share = (
            self.batch_size * _SEQUENCE // size,
            self.long_share if size == _SEQUENCE else self.any_share,
        )
        wave = torch.zeros(count, size, self.sequences[0].wave.shape[1], dtype=torch.float16).numpy()
        rr_s, labels = np.ones((count, size), np.float32), np.full((count, size, 2), UNLABELLED)
        mask, trusted = np.zeros((2, count, size), bool)
        for row, chosen in enumerate(np.searchsorted(share, rng.random(count) * share[-1])):
            sequence, ectopic = self.sequences[chosen], self.ectopic[chosen]
            at_ectopy = len(ectopic) and rng.random() < 0.35
            inside = ectopic[rng.integers(len(ectopic))] if at_ectopy else rng.integers(len(sequence.labels))
            start = max(min(inside - rng.integers(size), len(sequence.labels) - size), 0)
            part, used = slice(start, start + size), (row, slice(min(size, len(sequence.labels))))
            wave[used], labels[used], trusted[used] = (
                sequence.wave[part],
                sequence.labels[part],
                sequence.trusted[part],
            )
            rr_s[used], mask[used] = sequence.rr_s[part] * np.exp(rng.normal(0, 0.06)), True
        # Without a normal beat within reach, nothing tells a sustained tachycardia from fast sinus rhythm.
        classes = labels[..., 0]
        classes[(classes == S) & ~maximum_filter1d(classes == N, 97)] = UNLABELLED
        linked = mask & (np.arange(size) > 0) & (rng.random(mask.shape) > 0.002)
        parts = map(torch.from_numpy, (np.where(linked, rr_s, np.float32(1)), linked, mask, trusted))
        return View(torch.from_numpy(wave).float(), *parts), torch.from_numpy(labels)


def loss(network: BeatNet, batch: tuple[View, Tensor]) -> Tensor:
    """Of the first pass and of each member. It is not weighted by class, so that the outputs are probabilities."""
    view, labels = batch
    logits, (classes, in_af) = torch.stack(network(view)[:-1]).flatten(1, 2), labels.flatten(0, 1).T
    of_classes = F.cross_entropy(logits[..., :-1].mT, classes.expand(len(logits), -1))
    in_af, known = in_af.to(logits.dtype).expand(len(logits), -1), in_af >= 0
    return of_classes + 0.3 * F.binary_cross_entropy_with_logits(logits[..., -1], in_af.clamp(min=0), known)


def make_batches(sequences: Sequence[BeatSequence], batch_size: int, root: Path | None) -> DrawBatch:
    """Excerpts of the sequences."""
    return Excerpts(sequences, batch_size)
