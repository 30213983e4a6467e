"""Annotated leads as slope signals, from which the training batches are cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from ecgtorch.core.devices import moved
from ecgtorch.datasets.labels import AAMI_CLASSES
from ecgtorch.detect import WaveDelineator
from ecgtorch.detect.candidates import CUTOFF, RATE
from ecgtorch.detect.view import View
from ecgtorch.signal.augment import cubic
from ecgtorch.signal.resample import Slope
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.data.rhythm_labels import beat_rhythms
from ecgtorch.training.recipes.placing import front_device

UNLABELLED = -100  # a beat that the loss leaves out


@dataclass
class Track:
    """One lead of one record. Positions are in samples of the slope."""

    record: AnnotatedRecord
    lead: str
    slope: np.ndarray
    beats: np.ndarray
    labels: np.ndarray  # places in AAMI_CLASSES
    in_af: np.ndarray  # for each beat, 1, 0 or UNLABELLED
    known: np.ndarray  # per sample: False where the annotations say nothing
    own_marks: bool  # the marks were set on this lead's peaks
    is_first: bool
    qrs_size: float  # the typical peak-to-peak amplitude


class _Front:
    """Runs on a device, for signals and results on the CPU."""

    def __init__(self, fs: float, device: torch.device) -> None:
        self.slope, self.device = moved(Slope(fs, RATE, CUTOFF), device), device
        self.up, self.down = self.slope.up, self.slope.down
        self.new_fs, self.new_length = self.slope.new_fs, self.slope.new_length

    def __call__(self, signal: Tensor) -> Tensor:
        return self.slope(signal.to(self.device)).cpu()


_fronts = lru_cache(_Front)


def slope_at(fs: float) -> _Front:
    """The front end of the shipped models for one rate."""
    return _fronts(fs, front_device())


def _in_af(record: AnnotatedRecord, labels: np.ndarray) -> np.ndarray:
    """As annotated. A record without rhythm marks is free of AF only where its N beats are steady, or S beats occur."""
    times, allowed = beat_rhythms(record)
    if record.database.episodes(record.name):
        return allowed[:, 1].astype(int)
    steps = np.abs(np.diff(np.log(np.diff(times, prepend=0).clip(0.1)), prepend=0))
    unsteady = (steps > 0.08) & (labels == np.roll(labels, 1)) & (labels == np.roll(labels, 2))
    return np.where(uniform_filter1d(unsteady.astype(float), 41) > 0.35, UNLABELLED, 0)


def load_tracks(records: Sequence[AnnotatedRecord]) -> list[Track]:
    """Every lead of the records."""
    tracks = []
    for record in records:
        database, name = record.database, record.name
        recording = database.read(name)
        front = slope_at(recording.fs)
        ratio = front.up / front.down
        for number, (lead, slope) in enumerate(
            zip(recording.leads, front(recording.signal).numpy(), strict=True)
        ):
            known = np.ones(len(slope), bool)
            if database.name == "ludb":  # each lead has its own marks, and the beats at the edges have none
                beats = database.waves(name, lead).qrs.peak * ratio
                if len(beats) < 3:
                    continue
                labels, in_af = np.zeros(len(beats), int), np.full(len(beats), UNLABELLED)
                known[: max(int(beats[0]) - 24, 0)] = known[int(beats[-1]) + 48 :] = False
            else:
                marks = database.beats(name)
                beats, labels = marks.sample * ratio, np.array([AAMI_CLASSES.index(x) for x in marks.label])
                in_af = _in_af(record, labels)
                known = record.outside_flutter(np.arange(len(slope)), ratio)
            size = qrs_size(slope, beats)
            own = database.name == "ludb" or (database.name == "mitdb" and number == 0)
            if size > 0:
                tracks.append(
                    Track(record, lead, slope.copy(), beats, labels, in_af, known, own, number == 0, size)
                )
    return tracks


@lru_cache
def _delineator(device: torch.device) -> WaveDelineator:
    return WaveDelineator(RATE).float().to(device)


def observe(slopes: np.ndarray) -> tuple[View, np.ndarray]:
    """The view of the beats that the shipped detector finds in ``slopes`` ``(rows, time)``, and where they are."""
    device, wave = front_device(), slopes.cumsum(1, dtype=np.float64)
    signal, slope = (torch.tensor(x, dtype=torch.float32).to(device) for x in (wave, slopes))
    cycles = _delineator(device).cycles(signal, None, slope)
    center, fraction, _ = (part.cpu().numpy() for part in cycles.beats)
    return View(*(part.cpu() for part in cycles.view)), center + fraction


def qrs_size(slope: np.ndarray, beats: np.ndarray) -> float:
    """The typical peak-to-peak amplitude of the complexes at ``beats``."""
    near = (beats[:: len(beats) // 300 + 1, None].astype(int) + np.arange(-7, 8)).clip(0, len(slope) - 1)
    return float(np.median(np.ptp(slope[near].cumsum(1), axis=1)))


def stretched(slope: np.ndarray, start: float, step: float, size: int) -> np.ndarray:
    """``slope`` at ``start + step * n`` by cubic interpolation, and zero outside it."""
    if step == 1 and start == int(start) and 0 <= start <= len(slope) - size:
        return slope[int(start) : int(start) + size].copy()
    at = start + step * np.arange(size)
    whole = np.floor(at).astype(int)
    t = (at - whole).astype(np.float32)
    a, b, c, d = (slope.take(whole + k, mode="clip") for k in (-1, 0, 1, 2))
    return cubic(a, b, c, d, t) * ((whole >= 0) & (whole < len(slope)))
