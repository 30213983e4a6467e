"""Which channel is the ECG: by its name, and by its look."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ecgtorch.spelling import lead_key

STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_STANDARD = {lead_key(name): name for name in STANDARD_LEADS}

_ECG = re.compile(r"ecg|ekg|экг|心电|心電|심전도|ele[ck]tro[ck]ardio")
_LEAD_II = re.compile(r"(ml|d|lead|ecg|ekg)?ii")
_LEAD = re.compile(r"(ml|d|lead)?(i|iii|av[rlf])|(m?v|mcl|cm|cc|cs)[1-9]r?|v[xyz]?|mcl|ml[1-3]|lead\d*")
_OTHER = re.compile(
    r"(eeg|eog|emg|eda|gsr|ppg|pleth|resp|spo|sao|temp|acc|gyr|magnet|abp|nibp|cvp|pap|icp|flow|airflow|thor|abd"
    r"|snor|puls|batt|mark|event|trig|annot|label|stat|quality|seq|nseq|packet|count|index|idx|unnamed|peak"
    r"|rpeak|pos|light|sound|press|beat|heartrate)[a-z]*\d*"
    r"|rsp(\d+c)?|hr|hrv|bpm|rr|rri|ibi|bp|art|co2|id|no|nr|rate|frame|leadoff|off|class|target|flag|bvp|pzt|lux"
)
_COUNTER = re.compile(r"#|n|sample (no|nr|number|num)")
_Rate = TypeVar("_Rate", int, float)


class Rank(IntEnum):
    """How surely a name is that of a good ECG lead; lower is better."""

    LEAD_II = 0
    ECG = 1
    UNKNOWN = 2
    OTHER = 3


def words(name: str) -> list[str]:
    """The lower-case words of a name, split at punctuation."""
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=1024)
def rank(name: str) -> Rank:
    """Judge a channel by its name."""
    parts = words(name)
    if any(_OTHER.fullmatch(word) and word not in ("count", "counts") for word in parts):
        return Rank.OTHER
    if any(_LEAD_II.fullmatch(word) for word in parts) or "".join(parts) in ("ml2", "lead2", "d2"):
        return Rank.LEAD_II
    if any(map(_ECG.search, parts)) or _LEAD.fullmatch("".join(parts)) or parts[:1] == ["lead"]:
        return Rank.ECG
    return Rank.OTHER if _COUNTER.fullmatch(" ".join(parts) or name) else Rank.UNKNOWN


def standard_name(name: str) -> str:
    """One of the twelve leads in its usual spelling, whether written ``AVR`` or ``Lead aVR``; any other as it is."""
    name = " ".join(name.split())[:64]
    return _STANDARD.get(lead_key(name), name) if not name.lower().startswith(("ml", "d")) else name


def ranks(names: Sequence[str], units: Sequence[str | None]) -> list[Rank]:
    """Judge each channel. One with a telling unit, such as mmHg, is no ECG unless its name says so."""
    found = list(map(rank, names))
    if "other" not in units:
        return found
    return [
        Rank.OTHER if r == Rank.UNKNOWN and u == "other" else r for r, u in zip(found, units, strict=True)
    ]


def ecg_rate(names: Sequence[str], units: Sequence[str | None], rates: Sequence[_Rate]) -> _Rate:
    """The rate at which to present channels of several rates: the highest among the likeliest ECG leads."""
    judged = [max(r, Rank.ECG) for r in ranks(names, units)]
    return max(rate for rate, r in zip(rates, judged, strict=True) if r == min(judged))


def _is_counter(samples: np.ndarray) -> bool:
    """Whether a channel counts or tells the time, with or without wrapping round."""
    steps = np.diff(samples[np.isfinite(samples)].astype(np.float64))
    if len(steps) < 2 or not steps.any():
        return False
    usual = np.median(steps)
    is_steady = usual != 0 and np.mean(np.abs(steps - usual) < 1e-3 * abs(usual)) > 0.7
    return bool(is_steady or (steps >= 0).all())


def spikiness(samples: np.ndarray, fs: float) -> float:
    """Steepest over mean slope in a typical 2 s: about 2 for waves, 4 for noise and 7 or more for an ECG.

    Flat channels, counters and channels that only step now and then score 0.
    """
    x = samples[np.isfinite(samples)].astype(np.float64)
    width = max(1, round(fs / 50))
    if len(x) < 4 * width or _is_counter(x) or np.mean(np.diff(x) != 0) < 0.05 or len(np.unique(x)) < 5:
        return 0.0
    total = np.cumsum(x - x[0])
    smooth = total[width:] - total[:-width]
    slope = np.abs(smooth[width:] - smooth[:-width])
    window = min(len(slope), round(2 * fs))
    slope = slope[: len(slope) // window * window].reshape(-1, window)
    return float(np.median(slope.max(axis=1) / (slope.mean(axis=1) + 1e-300)))


def follows_einthoven(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> bool:
    """Whether three channels are leads I, II and III, of which the second is the sum of the others."""
    error = np.nan_to_num(np.diff(first + third - second))
    return bool(np.abs(error).sum() < 0.5 * np.abs(np.nan_to_num(np.diff(second))).sum())
