"""The largest inputs that are read. Every claim of a header is held against these before any allocation."""

import math

from ecgtorch.errors import ECGError

MIN_FS, MAX_FS = 50.0, 20_000.0
SHORTEST = 250  # samples in 5 s at the lowest rate
MAX_LEADS = 512
MAX_DAYS = 45
MAX_VALUES = 2**30  # held in memory at once
MAX_HEADER_BYTES = 2**23
MAX_LINE_BYTES = 2**24
MAX_EXPANSION, FREE_EXPANSION_BYTES = 100, 2**24  # ECG compresses by less than 20 times
MAX_GAP_RATIO, FREE_GAP_S = 10, 6 * 3600
EMPTY = "It is empty: there are no samples. Check the export."


def rate_fits(fs: float) -> bool:
    """Whether a rate is within the limits, allowing for the error of one measured from timestamps."""
    return MIN_FS * 0.999 <= fs <= MAX_FS * 1.001


def check_given_rate(fs: float) -> float:
    """Return the caller's rate as a float, or refuse it."""
    try:
        rate = float(fs)
    except (TypeError, ValueError):
        rate = math.nan
    if not rate_fits(rate):
        raise ECGError(f"The sampling rate (--fs or fs=) must be from 50 to 20,000 Hz, not {fs!r}.")
    return rate


def check_leads(count: int) -> None:
    """Refuse a channel count that no recorder has."""
    if count < 1:
        raise ECGError("It holds no signals. Choose a file with an ECG.")
    if count > MAX_LEADS:
        raise ECGError(f"It has {count:,} channels; the limit is {MAX_LEADS}. Export only the ECG leads.")


def check_duration(seconds: float) -> None:
    """Refuse a recording longer than any Holter."""
    if not seconds <= MAX_DAYS * 86_400:
        raise ECGError(
            f"It would last {seconds / 86_400:,.0f} days; the limit is {MAX_DAYS}. "
            "Check its rate and timestamps, or split it."
        )


def check_values(count: int) -> None:
    """Refuse to hold more samples in memory than the limit."""
    if count > MAX_VALUES:
        raise ECGError(
            f"It has more than {MAX_VALUES:,} samples, the limit for loading at once. "
            "ecgtorch.analyze and ecgtorch.io.open_source read WFDB, EDF, HDF5 and .npy files in chunks."
        )


def check_expansion(unpacked: int, packed: int) -> None:
    """Refuse compressed data that grows as no signal does."""
    if unpacked > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise ECGError(
            f"It unpacks to more than {MAX_EXPANSION} times its size, the limit for compressed files. "
            "If it is a real recording, save it without compression."
        )


def check_gaps(missing_s: float, recorded_s: float) -> None:
    """Refuse timestamps that scatter a little signal over a long time."""
    if not missing_s <= max(FREE_GAP_S, MAX_GAP_RATIO * recorded_s):
        raise ECGError(
            f"Its timestamps leave gaps of {missing_s / 3600:.4g} h in {recorded_s:,.0f} s of signal. "
            "Split the file where the time jumps, or correct the timestamps."
        )
