"""What each database's annotations say about dangerous rhythms. A label is a set of bits, any of which is right."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import spectrogram

from ecgtorch.detect.candidates import RATE
from ecgtorch.training.data.alarms import LAST_S, alarm_of, until_alarm
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.recipes.scripts import F, V
from ecgtorch.training.recipes.strips import strip_tracks
from ecgtorch.training.recipes.tracks import Track, load_tracks, slope_at

NONE, VT, VF, ASYSTOLE = 1, 2, 4, 8
SOMEWHERE = 16  # among the samples with this bit, some are not NONE
_FLUTTER_HZ = 3.2  # what vfdb calls VT is often flutter or fibrillation, but not below this rate
_ANY = NONE | VT | VF | ASYSTOLE
_EPISODES = {"VF": VF, "VFIB": VF, "VFL": VF, "VT": VT | VF, "ASYS": NONE | ASYSTOLE} | dict.fromkeys(
    ("HGEA", "VER", "SBR"), NONE | VT | ASYSTOLE
)
# By the kind of alarm and whether it was true. A false alarm of fibrillation is often a true tachycardia.
_ALARMS = {
    ("Asystole", True): NONE | ASYSTOLE | SOMEWHERE,
    ("Ventricular_Tachycardia", True): NONE | VT | SOMEWHERE,
    ("Ventricular_Flutter_Fib", True): NONE | VT | VF | SOMEWHERE,
    ("Ventricular_Flutter_Fib", False): NONE | VT,
    ("Bradycardia", True): NONE | ASYSTOLE,
}


class Lead(NamedTuple):
    """A slope, the bits of each of its samples, and how much of it to use."""

    slope: np.ndarray
    allowed: np.ndarray
    share: float


def _blurred(allowed: np.ndarray, seconds: float) -> np.ndarray:
    """Near a change, either label is right."""
    size = 2 * round(seconds * RATE) + 1
    return np.bitwise_or.reduce([maximum_filter1d(allowed & bit, size) for bit in (NONE, VT, VF, ASYSTOLE)])


def _main_hz(slopes: np.ndarray) -> np.ndarray:
    """At each sample, the frequency from 1.5 Hz up at which the waves of all leads are strongest."""
    hz, seconds, power = spectrogram(slopes, RATE, "hann", round(3 * RATE), round(2 * RATE))
    main = hz[(power.sum(0) * ((hz >= 1.5) / (hz**2 + 1e-9))[:, None]).argmax(0)]
    return np.interp(np.arange(slopes.shape[1]) / RATE, seconds, main)


def by_beats(track: Track) -> np.ndarray:
    """VT in runs of three ventricular beats at 110 bpm or more, and asystole between beats 2 s apart."""
    allowed, at = np.full(len(track.slope), NONE, np.uint8), track.beats.astype(int)
    edges = np.flatnonzero(np.diff(np.isin(track.labels, (V, F)), prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges[np.diff(edges)[:, 0] > 1]:
        is_vt = stop - first > 2 and np.diff(at[first:stop]).mean() < 0.55 * RATE
        allowed[max(at[first] - 12, 0) : at[stop - 1] + 30] = VT if is_vt else NONE | VT
    for n in np.flatnonzero(np.diff(at) > 1.4 * RATE):
        allowed[at[n] : at[n + 1]] |= ASYSTOLE
        if at[n + 1] - at[n] > 1.9 * RATE:
            allowed[at[n] + 50 : at[n + 1] - 20] = ASYSTOLE
    allowed[~track.known] = VF
    return _blurred(allowed, 0.12)


def leads_of(record: AnnotatedRecord, rng: np.random.Generator) -> tuple[list[Lead], list[Track]]:
    """The labelled leads, and those whose beats are known, to be played on other rhythms."""
    database, name = record.database, record.name
    if database.has_beats(name):
        tracks = load_tracks([record])
        return [Lead(track.slope, by_beats(track), 1.0) for track in tracks], tracks
    recording = database.read(name)
    front, tracks, share = slope_at(recording.fs), [], 1.0
    slopes = front(recording.signal).numpy()
    allowed = np.full(slopes.shape[1], NONE, np.uint8)
    if database.name == "vfdb":
        for start, stop, rhythm in database.episodes(name):
            allowed[front.new_length(start) : front.new_length(stop)] = _EPISODES.get(rhythm, NONE)
        allowed[(allowed == VT | VF) & (_main_hz(slopes) < _FLUTTER_HZ)] = VT
        allowed, share = _blurred(allowed, 0.4), 2.0
    elif database.name == "challenge2015":
        bits, end = _ALARMS.get(alarm_of(record), NONE), until_alarm(len(allowed), front.new_fs)
        slopes, allowed = slopes[:, :end][:, -round(60 * RATE) :], allowed[:end][-round(60 * RATE) :]
        allowed[:], allowed[-round(LAST_S * RATE) :] = bits & _ANY, bits
    else:  # a strip of an ordinary rhythm or of noise, or a signal that is no ECG
        chosen = rng.permutation(len(slopes))[:2]
        if database.name in ("ptbxl", "cinc2017") and (tracks := strip_tracks(record)):
            number = 8 if V in tracks[0].labels else int(rng.random() < 0.25)
            tracks = [tracks[n] for n in rng.permutation(len(tracks))[:number]]
        is_noise = database.name == "cinc2017" and database.label(name) == "noisy"
        slopes, share = slopes[chosen], 4.0 if is_noise or database.name == "pulse" else 0.5
    return [Lead(slope, allowed, share) for slope in slopes if len(slope) > 8 * RATE and slope.any()], tracks
