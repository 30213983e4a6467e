"""Spellings of units, and what they are worth."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from ecgtorch.errors import ECGError

TO_MV = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}
RR_TO_MS = {"rr_ms": 1.0, "rr_s": 1e3}
TO_SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_SPELLINGS = {
    "V": "v volt volts voltios",
    "mV": "mv mvolt mvolts millivolt millivolts milivoltios мв 毫伏",
    "uV": "uv uvolt uvolts microv microvolt microvolts mikrovolt microvoltios mcv muv мкв 微伏",
    "nV": "nv nanovolt nanovolts",
    "adu": "adu adus adc count counts raw lsb au a.u. nu digital",
    "h": "h hours",
    "min": "min mins minute minutes minuten",
    "s": "s sec secs second seconds sek sekunden seg segundos secondes secondi сек 秒",
    "ms": "ms msec msecs millis millisecond milliseconds millisekunden мс",
    "us": "us usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_NO_ECG = re.compile(
    r"mmhg|cmh2o|[hk]?pa|m?bar|%|bpm|hz|(deg|.)?[cf]|deg|m?g|m?l|k?ohms?|db|lux|\w+/(s|min).{0,2}"
    r"|\w*(siemens?|mhos?)",
    re.I,
)
# The micro sign, and what a wrong or lossy code page makes of it.
_MICRO = ("âμ", "î1⁄4", "¬μ", "μ", "æ", "?", "\ufffd")  # noqa: RUF001


@lru_cache(maxsize=256)
def canonical(text: str) -> str | None:
    """The short name of a unit of voltage or time, ``"adu"`` for raw counts, or None for anything else."""
    spelling = unicodedata.normalize("NFKC", text).casefold().strip(" \t'\"()[]").replace(" ", "")
    for micro in _MICRO:
        spelling = spelling.replace(micro, "u")
    return _UNITS.get(spelling)


def amplitude_unit(text: str) -> str | None:
    """The unit of a signal: a voltage or ``"adu"``, ``"other"`` for mmHg and the like, None if unknown."""
    unit = canonical(text)
    if unit in TO_MV or unit == "adu":
        return unit
    return "other" if unit or _NO_ECG.fullmatch(text.strip()) else None


def check_given_units(units: str) -> str:
    """Return the short name of the caller's units, or refuse them."""
    text = str(units).strip().lower()
    unit = text if text in RR_TO_MS else amplitude_unit(text)
    if unit is None or unit == "other":
        raise ECGError(f"Unknown units {units!r}. Use V, mV, uV, nV or adu, or rr_ms or rr_s for intervals.")
    return unit


def finite(samples: np.ndarray) -> np.ndarray:
    """The samples that are neither NaN nor infinite."""
    return samples[np.isfinite(samples)]


def swing(samples: np.ndarray) -> float:
    """Peak-to-peak size of a signal without its rarest extremes."""
    if not len(values := finite(samples)):
        return 0.0
    ends = [len(values) // 200, -1 - len(values) // 200]
    low, high = np.partition(values, ends)[ends].tolist()
    return float(high - low)
