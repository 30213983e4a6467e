"""Training of the network for dangerous rhythms, on clips in which each quarter of a second has its allowed labels."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.quality import CELL
from ecgtorch.models.analyzer.danger_net import DangerNet
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import partial_loss
from ecgtorch.training.fitting.batches import Batcher, RandomRows
from ecgtorch.training.recipes.danger_labels import (
    ASYSTOLE,
    NONE,
    SOMEWHERE,
    VF,
    VT,
    Lead,
    by_beats,
    leads_of,
)
from ecgtorch.training.recipes.noise import NoiseBank, noise_gain
from ecgtorch.training.recipes.scripts import arrest_script
from ecgtorch.training.recipes.splice import f_waves, spliced
from ecgtorch.training.recipes.tracks import stretched

_CELLS = 96  # in a clip
_SIZE = _CELLS * CELL
_LEAST_CELLS = 6  # of a true alarm's last seconds that must show its rhythm


class Clip(NamedTuple):
    """A piece of slope, and for each of its cells the bits of ``danger_labels``; zero after its end."""

    record: AnnotatedRecord
    slope: np.ndarray
    allowed: np.ndarray


def _size(slope: np.ndarray) -> float:
    """Like the size of a QRS complex, but for any rhythm."""
    seconds = slope[: len(slope) // 120 * 120].reshape(-1, 4, 30).cumsum(2)
    return float(np.quantile(np.ptp(seconds, axis=2).max(1), 0.7)) + 1e-9


def _cut(lead: Lead, other: Lead, at: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A clip that holds sample ``at``, from another direction and at another speed, of unit size."""
    is_plain = lead.allowed[at] == NONE
    speed = np.exp(rng.uniform(-0.45, 0.7) if is_plain and rng.random() < 0.5 else rng.normal(0, 0.13))
    cells = min(
        _CELLS if rng.random() < 0.8 else int(rng.integers(20, _CELLS)), int(len(lead.slope) / speed / CELL)
    )
    start = np.clip(
        at - rng.uniform(0.1, 1) * cells * CELL * speed, 0, len(lead.slope) - cells * CELL * speed
    )
    slope, second = (stretched(x.slope, start, speed, cells * CELL) for x in (lead, other))
    slope = slope / _size(slope) + second / _size(second) * rng.normal(0, 0.5) * (other is not lead)
    slope = np.convolve(slope, np.hanning(rng.choice([3, 3, 3, 5, 7])), "same")
    allowed = lead.allowed[(start + (np.arange(cells) + 0.5) * CELL * speed).astype(int)]
    is_fast = np.convolve(np.repeat((allowed & (NONE | VF)) == VF, CELL), np.hanning(31) / 15, "same")
    slope *= np.exp(is_fast * rng.normal(-0.15, 0.4))  # fibrillation may be coarse or fine
    if not 0.8 < speed < 1.3:  # a run may no longer be a tachycardia, nor an interval a pause
        allowed = np.where(allowed & (VT | ASYSTOLE), allowed | NONE, allowed)
    return slope / _size(slope), allowed


def _coloured(size: int, rng: np.random.Generator) -> np.ndarray:
    """The slope of noise from white to brown and beyond, of unit RMS, as any anti-aliasing filter leaves it."""
    hz = np.fft.rfftfreq(size, 1 / RATE)
    gain = hz * (hz + 0.3) ** -rng.uniform(0, 1.6) / (1 + (hz / rng.uniform(20, 45)) ** 6)
    slope = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * gain, size)
    return slope / slope.std()


def _loosen(slope: np.ndarray, allowed: np.ndarray, noise: NoiseBank, rng: np.random.Generator) -> None:
    """From some moment on, the electrode gives small beats, or a jolt and then none."""
    first = rng.integers(len(allowed) - 8)
    cells = slice(first, first + rng.integers(8, 80))
    part, allowed[cells] = slope[cells.start * CELL : cells.stop * CELL], NONE
    if rng.random() < 0.3:
        part *= 10 ** rng.uniform(-1.1, -0.5)
        return
    part[:] = noise.draw(len(part), rng) * 10 ** rng.uniform(-3, 0) + 1e-4 * rng.normal(size=len(part))
    t = np.arange(len(part) + 1) / RATE
    if rng.random() < 0.6:  # the amplifier swings to its rail and drifts back
        swing = (1 - np.exp(-t / rng.uniform(0.01, 0.1))) * np.exp(-t / rng.uniform(0.3, 3))
        part += np.diff(swing) * rng.choice([-1, 1]) * 10 ** rng.uniform(-0.4, 1.2)
    else:
        part += noise.draw(len(part), rng) * 10 ** rng.uniform(0, 0.7) * np.exp(-t[1:] / rng.uniform(0.4, 3))


def _arrest(slope: np.ndarray, allowed: np.ndarray, rng: np.random.Generator) -> None:
    """The fast rhythm stops, and leaves only the ripple of the atria or of noise."""
    first = rng.choice(np.flatnonzero((allowed & (NONE | ASYSTOLE)) == 0)) + 1
    rest = slope[first * CELL :]
    ripple = np.diff(f_waves(len(rest) + 1, rng)) * rng.random() + 0.2 * _coloured(len(rest) + 2, rng)[2:]
    rest[:] = ripple * 10 ** rng.uniform(-2.5, -1.4)
    allowed[first:] = NONE | VF | ASYSTOLE  # out of the onset's sight, it could be any of these
    allowed[first : first + 24] = ASYSTOLE
    allowed[first : first + 2] |= VT | VF


def _spoil(slope: np.ndarray, allowed: np.ndarray, noise: NoiseBank, rng: np.random.Generator) -> None:
    """Add noise that hides nothing, and to an ordinary rhythm also what sets off false alarms."""
    is_plain, chance = (allowed & NONE).all() and (allowed < SOMEWHERE).all(), rng.random()
    least_db = 0 if (allowed == NONE).all() else 22 if (allowed == ASYSTOLE).any() else 12
    slope += noise.draw(len(slope), rng) * noise_gain(1, rng.triangular(least_db, 35, 55))
    if not is_plain or chance > 0.45:
        return
    if chance < 0.17:
        return _loosen(slope, allowed, noise, rng)
    first = max(int(rng.integers(-len(allowed) // 2, len(allowed) - 4)), 0)
    cells = slice(first, first + rng.integers(4, 130))
    burst, allowed[cells] = slope[cells.start * CELL : cells.stop * CELL], NONE
    if chance < 0.22:  # noise of any colour, which may be all that there is
        burst *= rng.random() < 0.5
        burst += _coloured(len(burst), rng) * 10 ** rng.uniform(-1.2, 0.5)
    elif chance < 0.39 or (allowed != NONE).any():
        burst += noise.draw(len(burst), rng) * noise_gain(1, rng.uniform(-25, 6))
    else:  # tremor, brushing teeth or running: a rhythmic wave, through which the complexes go on
        phase = np.cumsum(rng.normal(2 * np.pi * rng.uniform(2, 8) / RATE, 0.05, len(burst) + 1))
        wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 6))
        burst += np.diff(wave) * rng.uniform(0.1, 0.45)


def _places(lead: Lead, rng: np.random.Generator) -> Iterator[int]:
    """Where to cut clips. A rare label gets many, and a long episode no more than its root."""
    for bits in np.unique(lead.allowed):
        at, is_vague = np.flatnonzero(lead.allowed == bits), bits & NONE and NONE < bits < SOMEWHERE
        if len(at) > RATE / 2 and not is_vague:
            root = np.sqrt(len(at) / RATE)
            count = min(10 * root, 25 + root) if bits == VT else root * {NONE: 0.5, VT | VF: 2.5}.get(bits, 4)
            yield from rng.choice(at, int(count * lead.share + rng.random()))


def make_examples(records: Sequence[AnnotatedRecord], root: Path | None, seed: int) -> list[Clip]:
    """Clips of every lead, and of invented tachycardias and pauses from each patient's own beats."""
    rng, noise, clips = np.random.default_rng(seed), NoiseBank(root), []
    for record in records:
        leads, tracks = leads_of(record, rng)
        pairs = [(lead, leads[number - 1]) for number, lead in enumerate(leads)]
        for track in tracks:
            if (invented := spliced(track, arrest_script, 6, rng)) is not None:
                lead = Lead(invented.slope, by_beats(invented), 0.17 if len(track.beats) > 100 else 0.03)
                pairs.append((lead, lead))
        for lead, other in pairs:
            for at in _places(lead, rng):
                slope, allowed = _cut(lead, other, at, rng)
                if ((allowed & (NONE | ASYSTOLE)) == 0).sum() > 12 and rng.random() < 0.08:
                    _arrest(slope, allowed, rng)
                _spoil(slope, allowed, noise, rng)
                slope, allowed = (
                    np.pad(slope, (0, _SIZE - len(slope))),
                    np.pad(allowed, (0, _CELLS - len(allowed))),
                )
                clips.append(Clip(record, slope.clip(-1e3, 1e3).astype(np.float16), allowed))
    return clips


def loss(network: DangerNet, batch: tuple[Tensor, Tensor]) -> Tensor:
    """Of every cell, and of the likeliest few where an alarm says only that its rhythm is somewhere among them."""
    slope, bits = batch
    logits = network(slope, bits > 0)
    allowed = (bits.unsqueeze(-1) & bits.new_tensor([NONE, VT, VF, ASYSTOLE])) > 0
    each = partial_loss(logits, allowed)
    somewhere = bits >= SOMEWHERE
    is_shown = -partial_loss(logits, allowed & (torch.arange(4, device=bits.device) > 0))
    best = torch.where(somewhere, is_shown, -1e4).topk(_LEAST_CELLS).values.mean(1)
    return (each * (bits > 0)).mean() - 0.25 * (best * (somewhere.sum(1) > 40)).mean()


def make_batches(clips: Sequence[Clip], batch_size: int, root: Path | None) -> Batcher:
    """Clips, each as likely as any other."""
    columns = zip(*(clip[1:3] for clip in clips), strict=True)
    return RandomRows([torch.from_numpy(np.stack(column)) for column in columns], batch_size)
