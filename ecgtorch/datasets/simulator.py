"""A synthetic lead II whose beats, labels and wave peaks are known."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.core.checks import check_count, check_number, check_rate
from ecgtorch.errors import ECGError

_FIRST_BEAT_S, _END_MARGIN_S = 0.45, 0.2
_RESET_DELAY = {"N": 0.0, "S": 0.08, "V": 0.25}  # in cycles, after a beat that restarts the rhythm
_MAINS_HZ = 50.0
_CHUNK = 1 << 16  # samples worked on at a time


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated recording and the truth about it. The arrays have one slot per beat.

    Attributes:
        signal: ``(time,)`` float32, in mV.
        fs: Sampling rate in Hz.
        r_sample: The sample nearest to each R peak.
        p_sample: The same for P; -1 for a ventricular beat, in atrial fibrillation and with ``p_scale=0``.
        t_sample: The same for T; -1 with ``t_scale=0`` and past the end of the signal.
        labels: ``"N"``, ``"S"`` or ``"V"``.
    """

    signal: Tensor
    fs: float
    r_sample: np.ndarray
    p_sample: np.ndarray
    t_sample: np.ndarray
    labels: np.ndarray


class _Wave(NamedTuple):
    """One deflection of every beat. It is exactly zero beyond ``rise_s`` before and ``fall_s`` after."""

    peak_s: np.ndarray
    height_mv: np.ndarray
    rise_s: np.ndarray
    fall_s: np.ndarray


def simulate(
    seconds: float,
    fs: float,
    heart_rate_bpm: float = 70,
    *,
    rhythm: Literal["normal", "af"] = "normal",
    ventricular: float = 0.0,
    supraventricular: float = 0.0,
    noise: float = 0.0,
    t_scale: float = 1.0,
    p_scale: float = 1.0,
    seed: int = 0,
) -> Simulation:
    """Simulate lead II, with breathing, a QT interval that follows the rate, ectopic beats and noise.

    The waves are laid out in seconds and then sampled, so a seed gives the same beat times and the same clean
    waveform at every rate. No wave of a beat reaches another's peak. Noise, f waves, and a P wave that rides
    on the T wave before it can move the extremum of the sum away from the known peak.

    Args:
        seconds: Duration.
        fs: Sampling rate in Hz.
        heart_rate_bpm: Mean rate of the underlying rhythm, from 20 to 300.
        rhythm: ``"af"`` gives irregular intervals, and f waves in place of P waves.
        ventricular: Share of beats that are wide and early, with a discordant T and a compensatory pause.
        supraventricular: Share of beats that are narrow and early, with an inverted P. Ectopic beats are
            single while the two shares add up to one half (bigeminy) or less, and come in runs above that.
        noise: RMS in mV of baseline wander, muscle noise and 50 Hz mains together.
        t_scale: Factor on the T waves, which are about 0.3 mV under an R of 1.1 mV. Negative inverts them.
        p_scale: Factor on the P waves, which are about 0.14 mV.
        seed: Chooses the beats, the noise and small differences in build.

    >>> ecg = simulate(10, 250, heart_rate_bpm=60, ventricular=0.5)
    >>> ecg.signal.shape, "".join(ecg.labels)
    (torch.Size([2500]), 'NVNVNVNVNV')
    """
    fs = check_rate(fs)
    check_number("seconds", seconds, 1 / fs)
    check_number("heart_rate_bpm", heart_rate_bpm, 20, 300)
    check_number("ventricular", ventricular, 0, 1)
    check_number("supraventricular", supraventricular, 0, 1)
    check_number("ventricular + supraventricular", ventricular + supraventricular, 0, 1)
    check_number("noise", noise, 0)
    check_number("t_scale", t_scale, -100, 100)
    check_number("p_scale", p_scale, -100, 100)
    if rhythm not in ("normal", "af"):
        raise ECGError(f"Unknown rhythm {rhythm!r}. Use 'normal' or 'af'.")
    if rhythm == "af" and supraventricular:
        raise ECGError("Atrial fibrillation has no premature atrial beats. Leave supraventricular at 0.")
    check_count("seed", seed, 0)

    timing, build, atria, interference = np.random.default_rng(seed).spawn(4)
    breathing = _oscillation(build, build.uniform(0.22, 0.28), 0.06)
    cycle_s, af = 60 / heart_rate_bpm, rhythm == "af"
    r_s, labels = _beats(seconds, cycle_s, af, ventricular, supraventricular, breathing, timing)
    p, q, r, s, t = _waves(r_s, labels, cycle_s, breathing, 0 if af else p_scale, t_scale, build)

    signal = np.zeros(round(seconds * fs), np.float32)
    for wave in (p, q, r, s, t):
        _draw(signal, wave, fs)
    if af:
        signal += _sample(_f_waves(atria), len(signal), fs)
    if noise:
        signal += np.float32(noise) * _noise(len(signal), fs, interference)

    def peaks(wave: _Wave) -> np.ndarray:
        sample = np.rint(wave.peak_s * fs).astype(np.int64)
        return np.where((wave.height_mv != 0) & (sample >= 0) & (sample < len(signal)), sample, -1)

    return Simulation(torch.from_numpy(signal), fs, peaks(r), peaks(p), peaks(t), labels)


def _oscillation(rng: np.random.Generator, hz: float, drift: float) -> Callable[..., np.ndarray]:
    """A sine as a function of seconds, whose frequency wanders by about ``drift`` times ``hz``."""
    start, first, second = rng.uniform(0, 2 * np.pi, 3)
    slow, slower = rng.uniform(0.08, 0.12), rng.uniform(0.025, 0.04)

    def at(time_s: np.ndarray) -> np.ndarray:
        angle = 2 * np.pi * hz * time_s
        wander = np.sin(slow * angle + first) / slow + np.sin(slower * angle + second) / slower
        return np.sin(angle + start + drift * wander)

    return at


def _beats(
    seconds: float,
    cycle_s: float,
    af: bool,
    ventricular: float,
    supraventricular: float,
    breathing: Callable[..., np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The time of each R peak, and the labels."""
    pressure, trend = _oscillation(rng, 0.1, 0.1), _oscillation(rng, 0.012, 0.2)
    share = ventricular + supraventricular
    # The chance of an ectopic beat, after a normal one and after an ectopic one, that gives this share.
    chance = (share / (1 - share), 0.0) if share <= 0.5 else (1.0, 2 - 1 / share)
    swing = min(cycle_s, 1.0)  # a fast heart varies less

    def interval(at_s: float) -> float:
        if af:
            return cycle_s * min(0.55 + rng.gamma(3.5, 0.45 / 3.5), 2.2)
        change = 0.035 * breathing(at_s) + 0.025 * pressure(at_s) + 0.02 * trend(at_s) + rng.normal(0, 0.008)
        return cycle_s * (1 + swing * change)

    times: list[float] = []
    labels: list[str] = []
    now, label = _FIRST_BEAT_S, "N" if share < 1 else "V" if ventricular else "S"
    due = now  # the next beat of the underlying rhythm
    while now <= seconds - _END_MARGIN_S:
        times.append(now)
        labels.append(label)
        if label == "V" and not af:
            while due < now + 0.8 * cycle_s:  # the sinus node keeps time, but the ventricles miss its beat
                due += interval(due)
        else:
            due = now + interval(now) + _RESET_DELAY[label] * cycle_s
        if rng.random() < chance[label != "N"]:
            label = "V" if rng.random() * share < ventricular else "S"
            now += max(cycle_s * rng.uniform(0.58, 0.72), min(0.3, 0.8 * cycle_s))
        else:
            label, now = "N", due
    return np.array(times, np.float64), np.array(labels, "U1")


def _waves(
    r_s: np.ndarray,
    labels: np.ndarray,
    cycle_s: float,
    breathing: Callable[..., np.ndarray],
    p_scale: float,
    t_scale: float,
    rng: np.random.Generator,
) -> list[_Wave]:
    """P, Q, R, S and T."""
    p_mv, q_mv, r_mv, s_mv, t_mv = np.array([0.14, -0.09, 1.1, -0.24, 0.3]) * rng.uniform(0.88, 1.12, 5)
    pr_s, rt_s, width = np.array([0.16, 0.265, 1.0]) * rng.uniform(0.95, 1.05, 3)
    wide, atrial = labels == "V", labels == "S"
    gain = 1 + 0.06 * breathing(r_s + 0.8) + rng.normal(0, 0.01, len(r_s))
    # Repolarization follows the prevailing rate more than the last interval, by Bazett's square root.
    stretch = np.sqrt(np.minimum(0.75 * cycle_s + 0.25 * np.diff(r_s, prepend=r_s[:1] - cycle_s), 1.7))
    t_s = np.where(wide, 0.04, 0) + rt_s * stretch
    p_s = np.where(atrial, 0.85, 1) * pr_s * min(cycle_s, 1.1) ** 0.3
    p_width = np.where(atrial, 0.055, 0.07) * min(cycle_s, 1.0) ** 0.2

    def qrs(normal: float, ectopic: float) -> np.ndarray:
        return np.where(wide, ectopic, normal) * width

    shapes = [
        (-p_s, p_scale * p_mv * np.where(wide, 0, np.where(atrial, -0.8, 1)), 1.1 * p_width, 0.9 * p_width),
        (qrs(-0.027, 0), np.where(wide, 0, q_mv), qrs(0.022, 0.02), qrs(0.022, 0.02)),
        (0, np.where(wide, 1.35, 1) * r_mv, qrs(0.032, 0.085), qrs(0.032, 0.075)),
        (qrs(0.028, 0.072), np.where(wide, 1.6, 1) * s_mv, qrs(0.024, 0.055), qrs(0.034, 0.07)),
        (t_s, t_scale * t_mv * np.where(wide, -1.6, 1), 0.78 * t_s, 0.125 * stretch),
    ]
    return [_Wave(r_s + delay, gain * height, rise, fall) for delay, height, rise, fall in shapes]


def _draw(signal: np.ndarray, wave: _Wave, fs: float) -> None:
    """Add a bell, ``(1 - u**2) ** 4`` with its own width on each side, at every peak."""
    if not wave.height_mv.any():
        return
    span = np.arange(math.ceil((wave.rise_s + wave.fall_s).max() * fs) + 1)
    step = _CHUNK // len(span) + 1
    for first in range(0, len(wave.peak_s), step):
        peak, height, rise, fall = (column[first : first + step, None] for column in wave)
        sample = np.ceil((peak - rise) * fs).astype(np.int64) + span
        offset = sample / fs - peak
        bell = np.maximum(1 - (offset / np.where(offset < 0, rise, fall)) ** 2, 0)
        inside = (sample >= 0) & (sample < len(signal))
        np.add.at(signal, sample[inside], (height * (bell**2) ** 2)[inside].astype(np.float32))


def _sample(function: Callable[..., np.ndarray], size: int, fs: float) -> np.ndarray:
    values = np.empty(size, np.float32)
    for first in range(0, size, _CHUNK):
        values[first : first + _CHUNK] = function(np.arange(first, min(first + _CHUNK, size)) / fs)
    return values


def _f_waves(rng: np.random.Generator) -> Callable[..., np.ndarray]:
    """Fibrillatory waves near 6 Hz, of changing rate and size."""
    main, other = _oscillation(rng, rng.uniform(5.5, 7), 0.12), _oscillation(rng, rng.uniform(7.5, 9), 0.15)
    return lambda time_s: 0.04 * main(time_s) + 0.02 * other(time_s)


def _noise(size: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Noise with an RMS of one: 70% of its power is wander, 25% muscle and 5% mains, if the rate holds it."""
    from scipy import interpolate, signal  # slow to import, and only noise needs them

    def unit(x: np.ndarray) -> np.ndarray:
        return x / np.float32(max(math.sqrt(np.square(x).mean(dtype=np.float64)), 1e-12))

    def slow(step_s: float) -> np.ndarray:
        knots = np.arange(math.ceil(size / fs / step_s) + 2) * step_s
        return _sample(interpolate.CubicSpline(knots, rng.normal(size=len(knots))), size, fs)

    total = math.sqrt(0.7) * unit(slow(1.3))
    high_hz = min(120, 0.45 * fs)
    band = signal.butter(2, [min(15, high_hz / 3), high_hz], "band", fs=fs, output="sos").astype(np.float32)
    bursts = np.exp(np.float32(0.4) * slow(2.0))
    total += math.sqrt(0.25) * unit(signal.sosfilt(band, rng.standard_normal(size, np.float32)) * bursts)
    if fs > 2 * _MAINS_HZ:
        total += math.sqrt(0.05) * unit(_sample(lambda at_s: np.cos(2 * np.pi * _MAINS_HZ * at_s), size, fs))
    return unit(total)
