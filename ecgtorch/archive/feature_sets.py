"""The feature sets that have a name."""

from typing import Any, NamedTuple

DEFAULT = ("hrv",)
_FS = 360  # what the papers define their features at; recordings are resampled to it


class NamedSet(NamedTuple):
    """A set with its dataset, and the front end that computes it unless the analyser does."""

    dataset: str
    about: str
    frontend: dict[str, Any] | None = None


def _of_beats(about: str, name: str, **options: Any) -> NamedSet:
    return NamedSet("beats", about, {"unit": "beat", "fs": _FS, "features": [{"name": name, **options}]})


SETS = {
    "beats": NamedSet("beats", "Position, label, waves and intervals. Always written."),
    "rhythm": NamedSet("windows", "Rhythm of each 30 s. Always written."),
    "hrv": NamedSet("windows", "HRV of each 5 minutes, and of the whole recording. The default."),
    "statistics": NamedSet(
        "windows",
        "Skewness, kurtosis, entropy and four more of each 10 s (Liang et al., 2020).",
        {"unit": "segment", "fs": _FS, "window_s": 10, "features": [{"name": "statistics"}]},
    ),
    "afd": _of_beats("Instantaneous frequencies, QRS and RR (Tan et al., 2019).", "afd"),
    "ar": _of_beats("Four autoregressive coefficients (Aziz et al., 2021).", "ar"),
    "beat_window": _of_beats(
        "The samples from 0.25 s before to 0.45 s after R, at 360 Hz.",
        "beat_window",
        before_s=0.25,
        after_s=0.45,
    ),
    "frft": _of_beats("Magnitude of the fractional Fourier transform, in 32 stretches.", "frft"),
    "intervals": _of_beats("P to R and R to T by the detector of Aziz et al. (2021).", "intervals"),
    "wavelet": _of_beats("Discrete Meyer wavelet, bands a4 and d4 (Binh et al., 2018).", "wavelet"),
}
