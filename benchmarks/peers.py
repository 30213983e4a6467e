"""The peers' R-peak detectors and NeuroKit2's fastest analysis, each called at its best."""

import neurokit2 as nk
import numpy as np
import sleepecg

# sleepecg's detector, and those of NeuroKit2's 18 that did best on excerpts of mitdb DS1, clean or in noise.
BEST_DETECTORS = ("sleepecg", "neurokit", "elgendi2013", "kalidas", "rodrigues", "emrich", "khamis")


def r_peaks(x: np.ndarray, fs: float, method: str) -> np.ndarray:
    """By sleepecg's compiled backend, or by a method of NeuroKit2 after the cleaning that belongs to it."""
    if method == "sleepecg":
        return sleepecg.detect_heartbeats(x, fs, backend="c")
    try:
        clean = nk.ecg_clean(x, fs, method=method)
    except ValueError:  # the method has no cleaning of its own
        clean = nk.ecg_clean(x, fs)
    return np.unique(nk.ecg_findpeaks(clean, fs, method=method)["ECG_R_Peaks"]).astype(int)


def neurokit_analysis(x: np.ndarray, fs: float) -> dict:
    """R peaks and waves by its fastest delineator. ``ecg_findpeaks`` is ``ecg_peaks`` without a table of samples."""
    clean = nk.ecg_clean(x, fs)
    peaks = nk.ecg_findpeaks(clean, fs)["ECG_R_Peaks"]
    return nk.ecg_delineate(clean, peaks, fs, method="prominence")[1]
