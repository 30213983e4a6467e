"""Rhythms to play a patient's beats on: intervals in seconds, each with the label of the beat that ends it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgtorch.training.data.records import AnnotatedRecord

N, S, V, F = 0, 1, 2, 3
BLOCKED = -1  # a P wave that no QRS complex follows
BEATS = 100  # in a script
KINDS = {
    "healthy": 0.15,
    "breathing": 0.07,
    "arousal": 0.04,
    "exercise": 0.05,
    "af": 0.17,
    "flutter": 0.04,
    "block": 0.03,
    "pause": 0.03,
    "single": 0.16,
    "runs": 0.11,
    "svt": 0.07,
    "ventricular": 0.08,
}


class Script(NamedTuple):
    kind: str
    rr_s: np.ndarray
    labels: np.ndarray


class Scripts:
    """Draws scripts. Sinus rhythm and AF come from the reference beats of ``donors``, where those have any."""

    def __init__(self, donors: Sequence[AnnotatedRecord]) -> None:
        real: dict[str, list[np.ndarray]] = {"sinus": [np.empty((0, BEATS))], "af": [np.empty((0, BEATS))]}
        for donor in donors:
            beats, episodes = donor.database.beats(donor.name), donor.database.episodes(donor.name)
            if len(beats.sample) <= BEATS:
                continue
            sample, label = (
                sliding_window_view(x, BEATS + 1)[:: BEATS // 2] for x in (beats.sample, beats.label)
            )
            rr_s = np.diff(sample) / beats.fs
            sound = (label == "N").all(1) & (rr_s.min(1) > 0.27) & (rr_s.max(1) < 2.5)
            for start, stop, rhythm in episodes:
                if rhythm == "AFIB":
                    real["af"].append(rr_s[sound & (sample[:, 0] > start) & (sample[:, -1] < stop)])
            if not episodes:  # a larger step is a beat that the reference lacks
                real["sinus"].append(rr_s[sound & (np.abs(np.diff(np.log(rr_s))).max(1) < 0.55)])
        self.sinus, self.af = (np.concatenate(real[name]) for name in ("sinus", "af"))
        # The hours with most sinus arrhythmia are the ones to learn from.
        self.share = np.cumsum(np.quantile(np.abs(np.diff(np.log(self.sinus))), 0.7, axis=1) ** 2)

    def draw(self, usual_s: float, rng: np.random.Generator) -> Script:
        """A script for a patient whose interval is ``usual_s``."""
        kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
        base = float(np.clip(usual_s * np.exp(rng.uniform(-0.15, 0.6 if kind == "runs" else 0.3)), 0.55, 2))
        labels = np.full(BEATS, N)
        if kind == "af":
            labels[rng.random(BEATS) < rng.choice([0, 0, 0.1, 0.3])] = V
            return Script(kind, self._af(base, rng), labels)
        if kind == "flutter":  # every second, third or fourth atrial wave gets through, changing now and then
            ratio = rng.choice([2, 3, 4], BEATS, p=rng.dirichlet([1, 0.6, 1]))
            ratio = ratio[np.cumsum(rng.random(BEATS) < rng.uniform(0.05, 1)) - 1]
            return Script(
                kind, rng.uniform(0.19, 0.27) * (ratio + np.diff(rng.normal(0, 0.07, BEATS + 1))), labels
            )
        if kind == "exercise":
            ramp = np.interp(
                np.arange(BEATS), np.sort(rng.uniform(-40, BEATS + 40, 2)) + np.array([-10, 10]), [0, 1]
            )
            fast = rng.uniform(0.3, 0.55)
            rr_s = (fast + ramp[:: rng.choice([1, -1])] * fast * rng.uniform(0, 0.7)) * _breathing(
                1, 0.01, rng
            )
        elif kind == "breathing":
            rr_s = _breathing(max(base, rng.uniform(0.7, 1.1)), rng.uniform(0.06, 0.25), rng)
        elif kind == "arousal":
            rr_s = _arousals(rng)
        elif kind == "healthy" or (kind != "runs" and rng.random() < 0.25):
            rr_s = self._sinus(base, rng)
        else:
            rr_s = _breathing(base, rng.uniform(0, 0.04), rng)
        if kind == "block":
            lost = rng.random(BEATS) < rng.uniform(0.02, 0.25)
            lost |= (np.arange(BEATS) // rng.integers(10, 60) % 2 == 1) & (rng.random() < 0.5)
            for i in range(1, BEATS):
                labels[i] = BLOCKED if lost[i] and labels[i - 1] == N else N
        elif kind == "pause":
            rr_s *= np.where(rng.random(BEATS) < rng.uniform(0.01, 0.08), rng.uniform(1.3, 2.6, BEATS), 1)
        elif kind == "svt":  # it starts and stops at once, unlike the tachycardia of exercise
            start = int(rng.integers(5, 60))
            stop = min(start + int(rng.integers(10, 70)), BEATS - 3)
            fast = rng.uniform(0.3, min(0.72 * float(rr_s[start - 1]), 0.62) + 0.01)
            drift = np.linspace(1, rng.uniform(0.92, 1.15), stop - start)
            rr_s[start:stop], labels[start:stop] = (
                fast * drift * rng.normal(1, rng.uniform(0.005, 0.04), stop - start),
                S,
            )
            rr_s[stop] *= 1 + rng.exponential(0.15)
        elif kind in ("single", "runs", "ventricular"):
            _add_ectopy(kind, rr_s, labels, rng)
        if kind == "ventricular" and rng.random() < 0.7:  # a fusion beat comes nearly on time
            fused = (labels == N) & (np.roll(labels, 1) == N) & (rng.random(BEATS) < rng.uniform(0.03, 0.25))
            labels[fused], rr_s[fused] = F, rr_s[fused] * rng.uniform(0.93, 1, fused.sum())
        return Script(kind, rr_s, labels)

    def _sinus(self, base: float, rng: np.random.Generator) -> np.ndarray:
        if not len(self.sinus):
            return _breathing(base, rng.uniform(0.05, 0.2), rng)
        log_rr = np.log(self.sinus[np.searchsorted(self.share, rng.random() * self.share[-1])])
        mean = log_rr.mean()
        return np.exp(mean + rng.normal(0, 0.12) + (log_rr - mean) * rng.uniform(0.9, 1.5)).clip(0.33, 2.2)

    def _af(self, base: float, rng: np.random.Generator) -> np.ndarray:
        if len(self.af) and rng.random() < 0.7:
            rr_s = self.af[rng.integers(len(self.af))] * np.exp(rng.normal(0.08, 0.12))
        else:
            spread = rng.lognormal(0, rng.uniform(0.2, 0.45), BEATS)
            rr_s = (0.26 + (min(base, 1.3) * rng.uniform(0.6, 1) - 0.26) * spread).clip(0.28, 3)
        if rng.random() < 0.6:
            return rr_s
        # With effort the intervals crowd towards the AV node's refractory period, so fast AF is nearly regular.
        shortest = min(rng.uniform(0.3, 0.45), rr_s.min())
        return shortest + (rr_s - shortest) * (1 - rng.uniform(0.4, 0.8) * _spells(30, 3, 3, rng))


def arrest_script(usual_s: float, rng: np.random.Generator) -> Script:
    """Sinus rhythm: fast, with ventricular tachycardia, with sinus arrests, or with P waves that do not get through."""
    kind = str(rng.choice(["ventricular", "pause", "block", "exercise"], p=[0.5, 0.2, 0.12, 0.18]))
    if kind == "exercise":  # slowed down later, this is a sinus tachycardia with wide complexes
        return Script(kind, _breathing(rng.uniform(0.3, 0.5), 0.01, rng), np.full(BEATS, N))
    rr_s, labels, i = _breathing(usual_s * rng.uniform(0.85, 1.3), 0.03, rng), np.full(BEATS, N), 3
    while (i := i + int(rng.integers(2, 25))) < BEATS - 3:
        stop = min(i + int(np.exp(rng.uniform(1.1, 3.5 if kind == "ventricular" else 2.5))), BEATS - 2)
        if kind == "ventricular":
            labels[i:stop] = V
            rr_s[i:stop] = rng.uniform(0.3, 0.56) * rng.normal(1, rng.uniform(0.01, 0.1), stop - i)
        elif kind == "block":
            labels[i : stop - 1] = BLOCKED
        elif rng.random() < 0.3:  # a very slow escape rhythm
            rr_s[i:stop] = rng.uniform(1.6, 3.5) * rng.normal(1, 0.05, stop - i)
        else:
            rr_s[i] = np.exp(rng.uniform(0.6, 3))
        i = stop
    return Script(kind, rr_s, labels)


def _breathing(base: float, depth: float, rng: np.random.Generator) -> np.ndarray:
    """A breath every 2.5 to 12 s. The heart slows faster on breathing out than it speeds up on breathing in."""
    phase = np.cumsum(rng.normal(2 * np.pi * base / np.exp(rng.uniform(0.9, 2.5)), 0.2, BEATS))
    wave = np.sin(phase + rng.uniform(0, 0.8) * np.sin(phase))
    sharpness = rng.choice([0.1, 1.5, 3])  # in the young, the rate may switch between two levels
    wave = np.tanh(sharpness * (wave + rng.uniform(-0.6, 0.3))) / np.tanh(sharpness)
    return base * np.exp(depth * wave + rng.normal(0, 0.004 + depth / 8, BEATS))


def _spells(length: float, rise: float, fall: float, rng: np.random.Generator) -> np.ndarray:
    """A level that turns from 0 to 1 and back about every ``length`` beats, with these time constants in beats."""
    is_on = (np.cumsum(rng.random(BEATS) < 1 / length) + rng.integers(2)) % 2
    level = is_on.astype(float)
    for i in range(1, BEATS):
        level[i] += (level[i - 1] - is_on[i]) * np.exp(-1 / (rise if is_on[i] else fall))
    return level


def _arousals(rng: np.random.Generator) -> np.ndarray:
    """A resting heart that a movement speeds up within a few beats, and the vagus slows again within one."""
    roused = _spells(rng.uniform(5, 20), rng.uniform(1.5, 4), rng.uniform(0.3, 1.5), rng)
    breath = _breathing(1, rng.uniform(0.02, 0.12), rng) ** (1 - 0.5 * roused)
    return rng.uniform(0.85, 1.4) * breath * np.exp(-rng.uniform(0.2, 0.5) * roused)


def _add_ectopy(kind: str, rr_s: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> None:
    label = V if kind == "ventricular" else S
    run = {"single": 1.1, "runs": np.exp(rng.uniform(0.6, 2.8)), "ventricular": rng.choice([1.0, 3.0])}[kind]
    between, base = np.exp(rng.uniform(0, 3.2)), float(np.median(rr_s))
    coupling = np.clip(
        base * (rng.uniform(0.4, 0.72) if run > 2 else rng.uniform(0.55, 0.88)), 0.33, 0.8 if run > 2 else 1
    )
    period = rng.choice([0, 1, 2, 3], p=[0.6, 0.25, 0.1, 0.05]) if run < 2 else 0  # bigeminy, trigeminy, ...
    pause, i = rng.exponential(0.12), 1
    while (i := i + (period if period and rng.random() < 0.93 else rng.geometric(1 / between))) < BEATS - 1:
        stop, before = min(i + rng.geometric(1 / run), BEATS - 1), min(rr_s[i - 1 : i + 1].min(), base)
        labels[i:stop] = label
        rr_s[i:stop] = min(coupling, 0.9 * before) * rng.normal(1, 0.04, stop - i)
        rr_s[stop] = (
            max(2 * base - rr_s[i], base) if label == V else rr_s[stop] * (1 + pause * rng.uniform(0.5, 1.5))
        )
        i = stop
