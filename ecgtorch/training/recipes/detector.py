"""Training of the R-peak detector on strips with added noise and artefacts."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import compact
from ecgtorch.detect.finder import REACH, BeatFinder
from ecgtorch.signal.augment import (
    BaselineSteps,
    GainDrift,
    Hum,
    cubic,
    impulses,
    normal,
    random_spans,
    uniform,
)
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.fitting.batches import Batcher
from ecgtorch.training.recipes.noise import NoiseBank, NoiseMixture, noise_gain
from ecgtorch.training.recipes.tracks import Track, load_tracks

_STRIP = 1800  # samples: 15 s
_MOST_BEATS = 80
_FAR = -1e4  # the position of a beat that is not there
_SPARE = 4  # zeros between the tracks, which interpolation reads beyond their ends


def _chance(x: Tensor, p: float) -> Tensor:
    return uniform(x, 0, 1, len(x), 1) < p


def _between(x: Tensor, low: float | Tensor, high: float | Tensor) -> Tensor:
    return low + uniform(x, 0, 1, len(x), 1) * (high - low)


def _span(x: Tensor, shortest: int, longest: int) -> Tensor:
    return random_spans(x, shortest, longest)[:, 0]


def _bumps(at: Tensor, width: Tensor, height: Tensor) -> Tensor:
    """The slope of Gaussian waves at ``at`` ``(rows, n)``, with one width and height for each row."""
    lag = torch.arange(-30, 31, device=at.device)
    shape = -lag / width.square() * (-(lag / width).square() / 2).exp() * height
    waves = shape.unsqueeze(1) * ((at >= 0) & (at < _STRIP)).unsqueeze(2)
    place = at.long().clamp(0, _STRIP - 1).unsqueeze(2) + lag + 30
    return at.new_zeros(len(at), _STRIP + 60).scatter_add(1, place.flatten(1), waves.flatten(1))[:, 30:-30]


class Strips(Batcher):
    """Random strips: stretched in time, with taller waves, pauses, noise, steps and flat spans."""

    is_costly = True

    def __init__(self, tracks: Sequence[Track], noise: NoiseBank, batch_size: int) -> None:
        super().__init__()
        weight = {"mitdb": (3.0, 1.0), "ludb": (0.03, 0.03)}
        self.share = np.cumsum(
            [weight.get(t.record.database.name, (0.8, 0.4))[not t.is_first] for t in tracks]
        )
        self.batch_size, self.lengths = batch_size, np.array([len(track.slope) for track in tracks])
        self.first = (self.lengths + _SPARE).cumsum() - self.lengths
        self.slope = nn.Buffer(_joined([(t.slope / t.qrs_size).astype(np.float32) for t in tracks]))
        self.known = nn.Buffer(_joined([track.known for track in tracks]))
        self.own_marks = nn.Buffer(torch.tensor([track.own_marks for track in tracks]))
        # On one axis for all tracks, and followed by enough that are never reached.
        beats = [
            track.beats[track.beats >= 0] + first for track, first in zip(tracks, self.first, strict=True)
        ]
        self.beats = np.concatenate([*beats, np.full(_MOST_BEATS, np.inf)])
        self.last_beat = np.cumsum(list(map(len, beats)))
        self.noise, self.drift, self.jumps = NoiseMixture(noise), GainDrift(0.6, p=0.15), BaselineSteps(2.0)
        self.hum = Hum(2 * math.pi, (0.25, 2), 0.06, p=0.04)  # a tremor or a hum, in radians a sample

    def pick(self, rng: np.random.Generator) -> tuple[Tensor, ...]:
        """Each strip's track, first and last sample, speed and beats."""
        size = self.batch_size
        track = self.share.searchsorted(rng.random(size) * self.share[-1])
        step = np.where(rng.random(size) < 0.7, np.exp(rng.normal(0.03, 0.16, size)), 1.0)
        start = self.first[track] + rng.integers((self.lengths[track] - _STRIP * step).astype(int).clip(1))
        slot = self.beats.searchsorted(start)[:, None] + np.arange(_MOST_BEATS)
        beats = (self.beats[slot] - start[:, None]) / step[:, None]
        beats[(beats >= _STRIP) | (slot >= self.last_beat[track, None])] = _FAR
        whole = np.stack([track, start, self.first[track] + self.lengths[track] - 1], 1)
        return tuple(map(torch.from_numpy, (whole, step.astype(np.float32), beats.astype(np.float32))))

    def forward(self, picked: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        (track, start, last), step, beats = picked[0].split(1, 1), picked[1].unsqueeze(1), picked[2]
        time = torch.arange(_STRIP, device=step.device)
        offset = step * time
        at = start + offset.long()
        inside, at = at <= last, torch.minimum(at, last)
        a, b, c, d = (self.slope.index_select(0, (at + k).flatten()).view_as(at) for k in (-1, 0, 1, 2))
        slope = cubic(a, b, c, d, offset.frac()) * inside * step
        slope = self.drift(slope + self._taller_waves(beats))

        chance = _between(slope, 0, 1)
        absent = (_span(slope, 120, 700) & (chance < 0.1)) | (chance < 0.04)  # a pause, or no heart at all
        slope = self.hum(slope * ~absent + self._noise(slope))
        flat = _span(slope, 20, 900) & _chance(slope, 0.12)  # a gap, or an amplifier at its rail
        slope = slope * ~flat + self.jumps.slope(slope) * _chance(slope, 0.1) + self._rail_steps(flat, slope)
        absent = absent | flat

        # A beat that is cut in two is neither.
        place, is_beat = beats.long().clamp(0, _STRIP - 1), beats >= 0
        edges = F.pad(F.pad(absent, (1, 1), value=True).long().diff().abs().cumsum(1), (1, 0))
        first, after = (beats - 4).floor() + 1, (beats + 4).ceil()
        before, until = (edges.gather(1, x.long().clamp(0, _STRIP + 1)) for x in (first, after))
        is_cut = (is_beat & (until > before)).long()
        changes = is_cut.new_zeros(len(beats), _STRIP + 12).scatter_add(1, (place - 12).clamp(min=0), is_cut)
        near_cut = changes.scatter_add(1, place + 12, -is_cut).cumsum(1)[:, :_STRIP] > 0
        beats = torch.where(absent.gather(1, place), _FAR, beats)
        return slope, beats, self.known[at] & ~near_cut, self.own_marks[track[:, 0]]

    def _taller_waves(self, beats: Tensor) -> Tensor:
        """T waves up to twice as tall as R, and tall P waves, conducted or not."""
        width = _between(beats, 3, 8)
        height = _between(beats, -1, 1) * (width / 2.5).clamp(max=2) * _chance(beats, 0.15)
        t_waves = _bumps(beats + _between(beats, 14 + 1.5 * width, 42), width, height)
        blocked = 9 + torch.arange(_MOST_BEATS, device=beats.device) * _between(beats, 60, 130)
        at = torch.where(_chance(beats, 0.6), beats - _between(beats, 14, 32), blocked)
        return t_waves + _bumps(
            at, _between(beats, 2.5, 4), _between(beats, -0.35, 0.35) * _chance(beats, 0.1)
        )

    def _noise(self, x: Tensor) -> Tensor:
        """A little throughout, and in over half of the strips much, some of that in a burst."""
        share = _between(x, 0, 1)  # becomes a triangular distribution from 0 over 7 to 26 dB
        snr_db = torch.where(share < 7 / 26, (share * 26 * 7).sqrt(), 26 - ((1 - share) * 26 * 19).sqrt())
        where = _chance(x, 0.55) & (_span(x, 100, 1200) | _chance(x, 0.75))
        faint, loud = self.noise(2 * len(x), _STRIP).chunk(2)
        return noise_gain(1, 0) * (
            faint * 10 ** (_between(x, 30, 50) / -20) + loud * 10 ** (snr_db / -20) * where
        )

    def _rail_steps(self, flat: Tensor, x: Tensor) -> Tensor:
        """Half of the flat spans begin and end with a jump."""
        first = flat.to(x.dtype).argmax(1, keepdim=True)
        at = torch.cat([first, first + flat.sum(1, keepdim=True)], 1) - 1
        happens = flat.any(1, keepdim=True) & (at >= 0) & (at < _STRIP - 1) & _chance(x, 0.5)
        return impulses(at.clamp(min=0), normal(x, 2, len(x), 2) * happens, _STRIP)


def _joined(parts: Sequence[np.ndarray]) -> Tensor:
    return torch.from_numpy(
        np.pad(np.concatenate([np.pad(part, (_SPARE, 0)) for part in parts]), (0, _SPARE))
    )


def loss(finder: BeatFinder, batch: tuple[Tensor, ...]) -> Tensor:
    """Of the scorer and the peak locator together."""
    slope, beats, known, own_marks = batch
    with torch.no_grad():
        found = finder.candidates(slope, None)
        offsets = beats.unsqueeze(1) - found.center.unsqueeze(2)
        distance = torch.where(found.mask.unsqueeze(2), offsets.abs(), -_FAR)
        nearest, beat = distance.min(2)
        is_beat = (nearest <= 14) & (nearest <= distance.amin(1).gather(1, beat))
        # A second candidate on the same QRS complex may go either way: the higher score will win.
        counts = found.mask & known.gather(1, found.center) & (is_beat | (nearest > 10))

    def error(logit: Tensor, where: Tensor) -> Tensor:
        return (F.binary_cross_entropy_with_logits(logit, is_beat.float(), reduction="none") * where).sum()

    evidence = finder.judge_alone(slope, found)
    total = error(evidence.logit, counts)
    for logit, doubtful in finder.reconsider(found, evidence._replace(logit=evidence.logit.detach())):
        total = total + error(logit, counts & doubtful)

    slot, used = compact(is_beat & counts, is_beat.shape[1], trim=True)
    logits, _ = finder.peak_logits(slope, found.center.gather(1, slot), evidence, slot)
    mark = offsets.gather(2, beat.unsqueeze(2))[..., 0].gather(1, slot).unsqueeze(2)
    closeness = -((torch.arange(-REACH, REACH + 1, device=slope.device) - mark) / 2.5).square().clamp(max=5)
    missed = -(logits.log_softmax(2) + closeness).logsumexp(2)
    return (total + 0.3 * (missed * used * own_marks.unsqueeze(1)).sum()) / counts.sum().clamp(min=1)


def make_examples(records: Sequence[AnnotatedRecord], root: Path | None, seed: int) -> list[Track]:
    """Every lead as it is. The batches vary them."""
    return load_tracks(records)


def make_batches(tracks: Sequence[Track], batch_size: int, root: Path | None) -> Batcher:
    """Strips with noise from nstdb."""
    return Strips(tracks, NoiseBank(root), batch_size)
