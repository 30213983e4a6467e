"""New rhythms from a patient's own beats.

The databases have few patients with atrial runs, fibrillation or blocks, and none with a long record of a young
heart. Cutting real beats into P wave and
QRST and laying them out again gives each of these rhythms with every patient's morphology, and exact labels.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecgtorch.detect.candidates import RATE
from ecgtorch.training.recipes.scripts import BEATS, BLOCKED, F, N, S, Script, V
from ecgtorch.training.recipes.tracks import Track, stretched

_P_START, _QRS_START = -34, -9


def _cut(slope: np.ndarray, at: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Pieces of the slope whose waves end at the level where they begin."""
    pieces = slope[at[:, None] + np.arange(start, stop)]
    return pieces - pieces.mean(1, keepdims=True)


def _lay(slope: np.ndarray, pieces: np.ndarray, at: np.ndarray) -> None:
    np.add.at(slope, (at[:, None] + np.arange(pieces.shape[1])).clip(0, len(slope) - 1), pieces)


def _other_p(p_waves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The P waves of another focus: rescaled, often inverted, and with a hump of their own."""
    size = np.ptp(p_waves.mean(0).cumsum())
    hump = np.diff(
        np.exp(-0.5 * ((np.arange(p_waves.shape[1] + 1) - rng.uniform(8, 18)) / rng.uniform(2, 4)) ** 2)
    )
    return p_waves * rng.uniform(-0.8, 0.9) + hump * size * rng.uniform(-0.8, 0.8)


def f_waves(size: int, rng: np.random.Generator) -> np.ndarray:
    """Fibrillatory waves of unit amplitude, whose frequency wanders."""
    return np.sin(np.cumsum(rng.normal(2 * np.pi * rng.uniform(4.5, 8) / RATE, 0.12, size)))


def _sinus_p(p_waves: np.ndarray, rr_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In many healthy people the pacemaker shifts as the heart slows, and the P wave changes with it."""
    slowness = (rr_s - rr_s.min()) / (np.ptp(rr_s) + 0.1) * rng.uniform(0, 0.8) * (rng.random() < 0.5)
    return p_waves + slowness[:, None] * (_other_p(p_waves, rng) - p_waves)


def spliced(
    track: Track,
    draw: Callable[[float, np.random.Generator], Script],
    episodes: int,
    rng: np.random.Generator,
) -> Track | None:
    """A track of several invented episodes, or None if ``track`` has too few steady normal beats."""
    rr = np.diff(track.beats, prepend=0, append=0)
    normal = (track.labels == N) & (np.roll(track.labels, 1) == N) & (np.roll(track.labels, -1) == N)
    at = track.beats.round().astype(int)
    inside = (at > 60) & (at < len(track.slope) - 70)
    steady = normal & inside & (np.abs(rr[1:] / rr[:-1].clip(1) - 1) < 0.08) & (rr[:-1] > 0.6 * RATE)
    if steady.sum() < max(0.4 * normal.sum(), 0.1 * len(at), 4):
        return None
    pool, usual = at[steady], float(np.median(rr[:-1][steady]))
    wide = at[(track.labels == V) & (rr[1:] > 0.65 * RATE) & inside]

    slopes, beats, all_labels, in_af, offset = [], [], [], [], 0
    for _ in range(episodes):
        kind, rr_s, labels = draw(usual / RATE, rng)
        if not len(wide):
            if kind == "ventricular":
                continue
            labels[labels == V] = N if kind == "af" else S
            labels[labels == F] = N
        times = (rr_s * RATE).cumsum().astype(int)
        slope = np.zeros(times[-1] + int(rr_s[-1] * RATE) + _QRS_START)
        source = pool[(rng.integers(len(pool)) + np.arange(BEATS)) % len(pool)]
        p_waves = _cut(track.slope, source, _P_START, _QRS_START)
        complexes = _cut(track.slope, source, _QRS_START, int(min(usual + _P_START, 60)))
        if (
            faster := np.sqrt(usual / RATE / np.median(rr_s))
        ) > 1.1:  # the T wave comes sooner at a high rate
            size = int((complexes.shape[1] - 20) / faster)
            t_waves = np.stack([stretched(beat, 20, faster, size) * faster for beat in complexes])
            complexes = np.hstack([complexes[:, :20], t_waves])
            complexes -= complexes.mean(1, keepdims=True)
        # Each complex is a blend of a normal and a ventricular one. An early atrial beat may be aberrant.
        blend = np.select([labels == V, labels == F], [1, rng.uniform(0.3, 0.65, BEATS)], 0)
        if len(wide):
            blend[labels == S] = rng.uniform(0, rng.choice([0, 0, 0.4]), (labels == S).sum())
            ectopic = _cut(
                track.slope, wide[(rng.integers(len(wide)) + np.arange(BEATS)) % len(wide)], -16, 56
            )
            _lay(slope, (ectopic * blend[:, None])[blend > 0], times[blend > 0] - 16)
        if kind == "af":
            slope += np.diff(f_waves(len(slope) + 1, rng)) * track.qrs_size * rng.uniform(0, 0.04)
        elif kind == "flutter":
            phase = np.arange(len(slope) + 1) * (
                2 * np.pi / RATE / (np.quantile(rr_s, 0.05) / 2).clip(0.19, 0.27)
            )
            sawtooth = np.sin(phase) + rng.uniform(-0.5, 0.5) * np.sin(2 * phase)
            slope += np.diff(sawtooth) * track.qrs_size * rng.uniform(0.01, 0.1)
        else:
            has_sinus_p = (labels <= N) | (labels == F)
            sinus = _sinus_p(p_waves, rr_s, rng) if kind in ("healthy", "breathing", "arousal") else p_waves
            _lay(slope, sinus[has_sinus_p], times[has_sinus_p] + _P_START)
            _lay(
                slope,
                _other_p(p_waves, rng)[labels == S],
                times[labels == S] + _P_START + rng.integers(-5, 5),
            )
        _lay(
            slope,
            (complexes * (1 - blend[:, None]))[labels != BLOCKED],
            times[labels != BLOCKED] + _QRS_START,
        )
        slopes.append(slope)
        beats.append(times[labels != BLOCKED] + offset)
        all_labels.append(labels[labels != BLOCKED])
        in_af.append(np.full(len(beats[-1]), int(kind == "af")))
        offset += len(slope)
    if not slopes:
        return None
    return replace(
        track,
        slope=np.concatenate(slopes).astype(np.float32),
        beats=np.concatenate(beats).astype(float),
        labels=np.concatenate(all_labels),
        in_af=np.concatenate(in_af),
        known=np.ones(offset, bool),
    )
