"""Strips with known wave marks, made by replaying the marked cycles of a lead with other timing and sizes.

A lead is split into three layers that add up to it: the P waves, the ST segments with their T waves, and the
rest. Each has its own gain, and the P waves their own clock, so one can vanish or ride on the T wave before it.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from ecgtorch.detect.candidates import RATE
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.wave_marks import (
    P_OFFSET,
    P_ONSET,
    QRS_OFFSET,
    QRS_ONSET,
    T_OFFSET,
    P,
    R,
    T,
    marks_by_beat,
)
from ecgtorch.training.recipes.noise import NoiseBank, noise_gain
from ecgtorch.training.recipes.splice import f_waves
from ecgtorch.training.recipes.tracks import qrs_size, slope_at

STRIP = 1440  # samples of the slope
ABSENT = np.inf  # a mark that is known not to be there; NaN is one that nobody looked for
FLAT = 0.03  # of the complex's height. Under a lower ST-T wave, the T wave has no end
_BEATS = 48  # enough to fill a strip at any rate
_ATRIAL, _VENTRICULAR = [P_ONSET, P, P_OFFSET], [QRS_ONSET, R, QRS_OFFSET, T, T_OFFSET]
_USUAL = {P_ONSET: -26, P: -20, P_OFFSET: -14, QRS_ONSET: -5, QRS_OFFSET: 6, T: 32, T_OFFSET: 42}


class Loop(NamedTuple):
    """A lead's marked cycles end to end, repeated. Positions are in samples of the slope."""

    lead: str
    ventricles: CubicSpline  # the layers "rest" and "ST-T"
    atria: CubicSpline
    marks: np.ndarray  # (beats, 8), with a guess where there is no mark
    marked: np.ndarray
    cycles: int
    t_height: float  # beside the complex's; negative if the T wave points down
    qrs_size: float


def _layer(wave: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """What stands above the straight line over each span, with rounded corners."""
    layer = np.zeros_like(wave)
    for start, stop in zip(starts.round().astype(int).clip(0), stops.round().astype(int), strict=True):
        if len(part := wave[start : stop + 1]):
            layer[start : stop + 1] = part - np.linspace(part[0], part[-1], len(part))
    return layer


def _loop(
    lead: str, slope: np.ndarray, marks: np.ndarray, beats: np.ndarray, are_shared: bool
) -> Loop | None:
    """``beats`` are all R peaks, marked or not. Only a cycle between two of them is known to be whole.

    Marks that ``are_shared`` by two leads follow one of them, and the other's T wave may peak elsewhere.
    """
    own = np.abs(beats - marks[:, R, None]).argmin(1)
    whole = (own > 0) & (own < len(beats) - 1)
    if whole.sum() < 2:
        return None
    marks, own, marked = marks[whole], own[whole], ~np.isnan(marks[whole])
    from_r = marks - marks[:, R, None]
    for column, usual in _USUAL.items():
        known = marked[:, column]
        from_r[~known, column] = np.median(from_r[known, column]) if known.any() else usual
    # Cycles are cut midway between the usual end of the T wave and the usual start of the P wave.
    middle = (beats[:-1] + beats[1:] + np.median(from_r[:, T_OFFSET] + from_r[:, P_ONSET])) / 2
    cuts = middle.clip(beats[:-1] + 12, beats[1:] - 12).round().astype(int)
    start, stop = cuts[own - 1], cuts[own]
    order = np.arange(len(own) + _BEATS) % len(own)
    wave = np.concatenate([slope[start[n] : stop[n]] for n in order]).cumsum(dtype=np.float64)
    r = np.cumsum((stop - start)[order]) - (stop - marks[:, R])[order]
    placed, marked = r[:, None] + from_r[order], marked[order]
    p_waves = placed[marked[:, P]]
    atria = _layer(wave, p_waves[:, P_ONSET] - 2, np.minimum(p_waves[:, P_OFFSET] + 2, p_waves[:, QRS_ONSET]))
    st_t = _layer(wave - atria, placed[:, QRS_OFFSET] + 2, placed[:, T_OFFSET] + 3)
    if not (size := qrs_size(slope, beats)) > 0:
        return None
    smooth = gaussian_filter1d(wave, 1.5)
    spans = placed[: len(own), [QRS_OFFSET, T_OFFSET]].astype(int) + np.array([4, 3])
    t_height = np.median([np.ptp(smooth[a : max(b, a + 1)]) for a, b in spans]) / size
    t_height *= np.sign(np.interp(placed[: len(own), T], np.arange(len(st_t)), st_t).sum())
    if are_shared:
        height = np.abs(gaussian_filter1d(st_t, 1.5))
        peaks = [a + height[a : max(b, a + 1)].argmax() for a, b in spans]
        marked[:, T] &= abs(np.median(peaks - placed[: len(own), T])) < 0.025 * RATE
    at = np.arange(len(wave))
    ventricles = CubicSpline(at, np.stack([wave - atria - st_t, st_t], 1))
    return Loop(lead, ventricles, CubicSpline(at, atria), placed, marked, len(own), t_height, size)


def load_loops(record: AnnotatedRecord) -> list[Loop]:
    """One for each lead that has enough marks."""
    database, recording = record.database, record.database.read(record.name)
    front, loops = slope_at(recording.fs), []
    ratio = front.up / front.down
    for lead, slope in zip(recording.leads, front(recording.signal).numpy(), strict=True):
        marks = marks_by_beat(database.waves(record.name, lead), recording.fs) * ratio
        beats = database.beats(record.name).sample * ratio if database.has_beats(record.name) else marks[:, R]
        if len(marks) and (loop := _loop(lead, slope, marks, beats, database.name == "qtdb")):
            loops.append(loop)
    return loops


class _Plan(NamedTuple):
    """What becomes of each beat. A pace over 1 makes its part longer."""

    rr: np.ndarray  # since the beat before
    qrs_pace: np.ndarray
    st_pace: np.ndarray
    t_pace: np.ndarray  # from the T wave's peak to its end
    pq_extra: np.ndarray  # samples added between the P wave's end and the complex
    p_pace: np.ndarray
    qrs_gain: np.ndarray
    t_gain: np.ndarray
    p_gain: np.ndarray
    fibrillates: bool = False
    st_shift: float = 0.0  # of the complex's height


def _plan(rr: np.ndarray, rng: np.random.Generator) -> _Plan:
    """Another rate and build, and at times AF, ectopic beats, a long QT, a shifted ST segment, or no P or T waves."""

    def factor(spread: float, each: float = 0.02) -> np.ndarray:
        return np.exp(rng.normal(0, spread) + rng.normal(0, each, _BEATS))

    def sign(chance: float) -> int:
        return -1 if rng.random() < chance else 1

    usual = np.median(rr)
    cycle = np.clip(usual * np.exp(rng.normal(-0.1, 0.3)), 0.33 * RATE, 1.9 * RATE)
    rhythm = rng.choice(["sinus", "af", "no_p", "ectopy"], p=[0.48, 0.19, 0.05, 0.28])
    rr = cycle * (rr / usual).clip(0.5, 1.6) * factor(0, 0.22 if rhythm == "af" else rng.choice([0.01, 0.06]))
    qt_pace = (cycle / usual) ** 0.45 * factor(0.08)
    long_qt = rng.uniform(1.15, 1.55) if rng.random() < 0.12 else 1
    qrs_pace, st_pace, t_pace = (
        factor(0.1),
        qt_pace * long_qt,
        qt_pace * factor(0.12) * long_qt ** rng.random(),
    )
    qrs_pace *= rng.uniform(1.2, 1.6) if rng.random() < 0.08 else 1
    block = rng.uniform(2, 20) * factor(0, rng.choice([0.02, 0.25])) if rng.random() < 0.12 else 0
    pq_extra = block + rng.normal(0.3, 1.6) + rng.normal(0, 0.2, _BEATS) + 4 * np.log(cycle / usual)
    qrs_gain, t_gain, p_gain = factor(0, 0.04), factor(0.4, 0.05) * sign(0.12), factor(0.35, 0.08) * sign(0.1)
    t_gain *= rng.choice([1, rng.uniform(0, 0.2), 0], p=[0.93, 0.05, 0.02])
    p_gain *= rhythm not in ("af", "no_p")
    if rhythm == "ectopy":
        period = rng.integers(2, 5)
        early = np.arange(_BEATS) % period == 1 if rng.random() < 0.5 else rng.random(_BEATS) < 0.25
        coupling, kind = rng.uniform(0.55, 0.85), rng.random()
        rr *= np.where(early, coupling, np.where(np.roll(early, 1), rng.uniform(1, 2 - coupling), 1))
        if kind < 0.6:  # ventricular
            qrs_pace[early] *= rng.uniform(1.3, 1.9)
            qrs_gain[early] *= rng.uniform(0.7, 1.8) * sign(0.5)
            t_gain[early] *= rng.uniform(1, 2) * sign(0.6)
        p_gain[early] *= rng.uniform(0.6, 1.2) * sign(0.5) if kind > 0.7 else 0
    st_shift = rng.uniform(0.03, 0.25) if t_gain.any() and rng.random() < 0.15 else 0
    t_gain *= rng.uniform(0.1, 0.8) if st_shift else 1  # as in ischaemia, where the two merge
    p_pace = factor(0.1) * (cycle / usual) ** 0.15
    return _Plan(
        rr.clip(0.28 * RATE),
        qrs_pace,
        st_pace,
        t_pace,
        pq_extra,
        p_pace,
        qrs_gain,
        t_gain,
        p_gain,
        rhythm == "af",
        st_shift,
    )


def _clock(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """The loop's time at each sample of the strip. It is smooth, or its corners would give the marks away."""
    new, old = np.maximum.accumulate(new.ravel()), np.maximum.accumulate(old.ravel())
    return gaussian_filter1d(np.interp(np.arange(-1, STRIP), new, old), 1.5, mode="nearest")


def _per_beat(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return values[(np.searchsorted(starts, np.arange(-1, STRIP)) - 1).clip(0)]


def _replayed(loop: Loop, old: np.ndarray, plan: _Plan) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the marks of the beats at ``old``, as the plan has them."""
    new, r = np.empty_like(old), np.cumsum(plan.rr) - plan.rr[0] + 30
    for column in (QRS_ONSET, R, QRS_OFFSET):
        new[:, column] = r + (old[:, column] - old[:, R]) * plan.qrs_pace
    st, fall = (old[:, T] - old[:, QRS_OFFSET]) * plan.st_pace, (old[:, T_OFFSET] - old[:, T]) * plan.t_pace
    room = np.append(new[1:, QRS_ONSET], np.inf) - 5 - new[:, QRS_OFFSET]
    fit = (room / (st + fall).clip(1)).clip(0.1, 1)
    new[:, T] = new[:, QRS_OFFSET] + st * fit
    new[:, T_OFFSET] = new[:, T] + fall * fit
    segment = old[:, QRS_ONSET] - old[:, P_OFFSET]
    new[:, P_OFFSET] = new[:, QRS_ONSET] - np.maximum(segment + plan.pq_extra, 0.3 * segment)
    for column in (P_ONSET, P):
        new[:, column] = new[:, P_OFFSET] + (old[:, column] - old[:, P_OFFSET]) * plan.p_pace

    def knots(marks: np.ndarray, columns: list[int]) -> np.ndarray:
        """With a margin on each side, in which a wave's foot keeps its pace."""
        first, last = marks[:, columns[0]], marks[:, columns[-1]]
        margin = ((first[1:] - last[:-1]) / 3).clip(0, 5)
        return np.column_stack([first - np.r_[5, margin], marks[:, columns], last + np.r_[margin, 5]])

    ventricular, atrial = (_clock(knots(new, c), knots(old, c)) for c in (_VENTRICULAR, _ATRIAL))
    rest, st_t = loop.ventricles(ventricular).T
    qrs_gain, t_gain = (_per_beat(gain, new[:, QRS_ONSET] - 2) for gain in (plan.qrs_gain, plan.t_gain))
    p_waves = loop.atria(atrial) * _per_beat(plan.p_gain, new[:, P_ONSET] - 5)
    slope = np.diff(rest) * qrs_gain[1:] + np.diff(st_t * t_gain * qrs_gain + p_waves)
    for columns, clock in ((_VENTRICULAR, ventricular), (_ATRIAL, atrial)):
        new[:, columns] = np.interp(old[:, columns], clock, np.arange(-1, STRIP))
    return slope, new


def _bells(centers: np.ndarray, height: float, width: float) -> np.ndarray:
    """The slope of a Gaussian wave at each of the ``centers``."""
    impulses = np.bincount(centers.round().astype(int).clip(0), minlength=STRIP + 1)[: STRIP + 1]
    return np.diff(gaussian_filter1d(impulses * height * width * 2.5, width))


def _other_shapes(marks: np.ndarray, t_size: float, qrs_size: float, rng: np.random.Generator) -> np.ndarray:
    """At times a U wave, an ST segment that sags or bulges, or a notch in the complex. They move no mark."""
    slope, st = np.zeros(STRIP), marks[:, T] - marks[:, QRS_OFFSET]
    if rng.random() < 0.2:
        slope += _bells(
            marks[:, T_OFFSET] + rng.uniform(7, 14), t_size * rng.uniform(-0.35, 0.35), rng.uniform(3.5, 6)
        )
    if rng.random() < 0.4:
        share = rng.uniform(0.3, 0.65)
        width = max(np.median(st) * min(share, 1 - share) * rng.uniform(0.4, 0.6), 1)
        slope += _bells(
            marks[:, QRS_OFFSET] + share * st, min(t_size, 0.2 * qrs_size) * rng.uniform(-1, 1), width
        )
    if rng.random() < 0.3:
        qrs, share = marks[:, QRS_OFFSET] - marks[:, QRS_ONSET], rng.uniform(0.25, 0.75)
        width = max(np.median(qrs) * min(share, 1 - share) / 2.5, 0.8)
        slope += _bells(marks[:, QRS_ONSET] + share * qrs, qrs_size * rng.uniform(-0.4, 0.4), width)
    return slope


def _st_plateaus(marks: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The slope of ST segments that are shifted towards the T wave's side, and return to the baseline with it."""
    knots = np.maximum.accumulate(marks[:, [R, QRS_OFFSET, T, T_OFFSET]].ravel())
    levels = (heights[:, None] * np.array([0, 1, 1, 0])).ravel()
    return np.diff(gaussian_filter1d(np.interp(np.arange(-1, STRIP), knots, levels), 1.5))


def _atrial_waves(rng: np.random.Generator) -> np.ndarray:
    """Fibrillatory waves of unit size, or at times the sawtooth of flutter."""
    if rng.random() < 0.8:
        return np.diff(f_waves(STRIP + 1, rng) + 0.5 * f_waves(STRIP + 1, rng))
    phase = 2 * np.pi * (np.arange(STRIP + 1) * rng.uniform(4, 5.5) / RATE + rng.random())
    return np.diff(np.sin(phase) + 0.35 * np.sin(2 * phase)) * rng.choice([-1.5, 1.5])


def _as_recorded(slope: np.ndarray, size: float, noise: NoiseBank, rng: np.random.Generator) -> np.ndarray:
    """With real noise, and at times through the narrow filters of a Holter recorder or a wearable."""
    slope = slope + noise.piece("hiss", STRIP, rng) * noise_gain(size, rng.uniform(28, 52))
    slope += noise.draw(STRIP, rng) * noise_gain(size, rng.triangular(10, 40, 50))
    if rng.random() < 0.25:
        slope = lfilter([1, -1], [1, -np.exp(-2 * np.pi * rng.uniform(0.1, 0.8) / RATE)], slope)
    return gaussian_filter1d(slope, rng.uniform(0.4, 0.8)) if rng.random() < 0.25 else slope


def draw_strip(loop: Loop, noise: NoiseBank, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A slope of ``STRIP`` samples, and the marks of its beats, ``(beats, 8)``."""
    chosen = slice(first := rng.integers(loop.cycles), first + _BEATS)
    old, marked = loop.marks[chosen], loop.marked[chosen]
    rr, one = np.diff(old[:, R], prepend=2 * old[0, R] - old[1, R]), np.ones(_BEATS)
    as_it_is = rng.random() < 0.2
    plan = _Plan(rr, one, one, one, 0 * one, one, one, one, one) if as_it_is else _plan(rr, rng)
    slope, marks = _replayed(loop, old, plan)
    t_height = np.abs(loop.t_height * plan.t_gain)
    if plan.fibrillates:
        slope += _atrial_waves(rng) * loop.qrs_size * min(rng.exponential(0.035), 0.15)
    if plan.st_shift:
        side = np.sign(loop.t_height * plan.t_gain) * plan.qrs_gain
        slope += _st_plateaus(marks, plan.st_shift * side * loop.qrs_size)
        t_height += plan.st_shift
    elif not as_it_is:
        slope += _other_shapes(marks, np.median(t_height) * loop.qrs_size, loop.qrs_size, rng)

    marks[~marked] = np.nan
    marks[np.ix_(~marked[:, P] | (plan.p_gain == 0), _ATRIAL)] = ABSENT
    too_early_to_tell = np.r_[False, marks[1:, P] < marks[:-1, QRS_OFFSET] + 8]
    marks[np.ix_(too_early_to_tell, _ATRIAL)] = np.nan
    marks[t_height < FLAT, T_OFFSET] = ABSENT
    marks[t_height < FLAT / 4, T] = ABSENT
    is_whole = (marks[:, R] > 45) & (marks[:, R] < STRIP - 60)
    return _as_recorded(slope, loop.qrs_size, noise, rng), marks[is_whole]
