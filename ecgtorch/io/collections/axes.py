"""Which axis of an array is time, and whether its rows are leads or records, judged by a part of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice, permutations

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.leads import STANDARD_LEADS, follows_einthoven, spikiness

ROWS = ("leads", "records")
USUAL_LEADS = 16  # more are a body-surface map
PROBE_ROWS, PROBE_SAMPLES = 8, 5000
IN_DOUBT = (
    "It is unclear whether its rows or columns are the leads of one record, or records of their own. "
    "Say which with --rows leads or --rows records (rows= in Python)."
)
_RATES = (125.0, 500.0)  # the true one may be unknown, and is within a factor of two of one of these
_LIKE_ECG = 5.5  # spikiness
_TOGETHER = 0.5  # correlation
_EXPLAINED = 0.9  # the share of the power in three components
_SMOOTH = 0.3  # correlation of neighbouring values


class _Implied(str):
    """A word that the caller has not said."""


# What asking for one lead says of rows. Unlike "leads" itself, it does not overrule the ids of a long table.
IMPLIED_LEADS: str = _Implied("leads")


def check_given_rows(rows: str) -> str:
    """Return the caller's word for what rows are, or refuse it."""
    if rows not in ROWS:
        raise ECGError(f"The rows of an array (--rows or rows=) are leads or records, not {rows!r}.")
    return rows


def middle(size: int, length: int = PROBE_SAMPLES) -> slice:
    """The middle of an axis."""
    return slice(start := max(size - length, 0) // 2, min(start + length, size))


def _tame(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0).clip(-1e30, 1e30)


def is_smooth(values: np.ndarray, axis: int) -> bool:
    """Whether neighbouring values are alike, as those of a signal are."""
    spread = np.square(values - values.mean(axis, keepdims=True)).mean()
    return bool(np.square(np.diff(values, axis=axis)).mean() < 2 * spread * (1 - _SMOOTH))


def time_axis(shape: Sequence[int], probe: Callable[[], np.ndarray]) -> int:
    """The only long axis, or else the one along which the ``probe`` of the array changes smoothly."""
    long = [axis for axis, size in enumerate(shape) if size > USUAL_LEADS]
    if len(long) > 1:
        with suppress(ECGError):  # a damaged part must not cost the other records
            values = _tame(probe())
            if len(smooth := [axis for axis in long if is_smooth(values, axis)]) == 1:
                return smooth[0]
    too_many_for_leads = [axis for axis in long if shape[axis] > limits.MAX_LEADS]
    return (
        too_many_for_leads[-1] if too_many_for_leads else max(range(len(shape))[::-1], key=shape.__getitem__)
    )


def _envelope(row: np.ndarray, fs: float) -> np.ndarray:
    """The size of the slope over 100 ms, which peaks at each beat in any lead. It has mean 0 and norm 1."""
    step, width = round(fs / 60), round(fs / 10)
    smooth = np.convolve(row, np.ones(step), "valid")
    size = np.convolve(np.abs(smooth[step:] - smooth[:-step]), np.ones(width), "valid")
    size -= size.mean()
    return size / (np.linalg.norm(size) or 1)


def beat_together(rows: Iterable[np.ndarray]) -> bool | None:
    """Whether, of the rows that look like ECGs, one shares its beats with most others.

    None if fewer than two look so. Copies of one row are not leads.
    """
    ecgs: list[tuple[np.ndarray, list[np.ndarray]]] = []
    matches: Counter[int] = Counter()
    for row in map(_tame, rows):
        if len(row) < _RATES[-1] / 2 or all(spikiness(row, fs) < _LIKE_ECG for fs in _RATES):
            continue
        mine = [_envelope(row, fs) for fs in _RATES]
        for number, (other, theirs) in enumerate(ecgs):
            may_match = len(other) == len(row) and not np.array_equal(row, other)
            if may_match and max(map(np.dot, mine, theirs)) > _TOGETHER:
                matches.update((number, len(ecgs)))
        ecgs.append((row, mine))
        if len(ecgs) == 3 and matches.total() == 6:  # each with both others
            break
    return None if len(ecgs) < 2 else 2 * max(matches.values(), default=0) > len(ecgs) - 1


def are_records(count: int, probes: Iterable[np.ndarray], rows: str | None) -> bool | None:
    """Whether ``count`` rows without names are records, or None if their number and their beats disagree."""
    first = list(islice(probes := iter(probes), 3 if 6 <= count <= USUAL_LEADS else 0))
    if len(set(map(len, first))) == 1 and follows_einthoven(*map(_tame, first)):
        return False
    if count > limits.MAX_LEADS or rows is not None:
        return count > limits.MAX_LEADS or rows == "records"
    if count > USUAL_LEADS:
        together = beat_together(first := list(probes))
        return None if together is None or (together and _are_mixtures(first)) else True
    return None if beat_together(chain(first, probes)) is False else False


def _are_mixtures(rows: Sequence[np.ndarray]) -> bool:
    """Whether a few signals make up all rows, as the heart's field does at neighbouring electrodes.

    Records at one steady rate seem to beat together as well, but are no mixtures of one another.
    """
    length = min(map(len, rows))
    slopes = np.diff([np.convolve(_tame(row[:length]), np.ones(4), "valid") for row in rows])
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    power = np.linalg.eigvalsh(slopes @ slopes.T)
    return bool(power[-3:].sum() > _EXPLAINED * power.sum())


def standard_leads(record: np.ndarray) -> list[str] | None:
    """Names for twelve rows that begin with I, II and III. Archives differ in the order of the augmented leads."""
    record = _tame(record)
    if len(record) != len(STANDARD_LEADS) or not follows_einthoven(*record[:3]):
        return None
    first, second, _, *augmented = np.diff(record[:6])
    formulas = {"aVR": -(first + second) / 2, "aVL": first - second / 2, "aVF": second - first / 2}
    order = min(
        permutations(formulas),
        key=lambda names: sum(
            np.abs(formulas[name] - row).sum() for name, row in zip(names, augmented, strict=True)
        ),
    )
    return [*STANDARD_LEADS[:3], *order, *STANDARD_LEADS[6:]]
