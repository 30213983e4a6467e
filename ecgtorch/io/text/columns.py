"""What the columns of a table mean, whether it came from text, Parquet, MATLAB or pandas."""

from dataclasses import dataclass, field, replace
from datetime import time

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io import limits
from ecgtorch.io.arrays import ArraySource, numbered_leads, shown_leads
from ecgtorch.io.intervals import as_intervals, interval_unit, looks_like_intervals
from ecgtorch.io.leads import STANDARD_LEADS, Rank, follows_einthoven, rank
from ecgtorch.io.source import Intervals, Source
from ecgtorch.io.start import stamped_start
from ecgtorch.io.text.cells import ColumnParser, Kind
from ecgtorch.io.text.clock import Timing, stretches_from, timing
from ecgtorch.io.text.devices import Description
from ecgtorch.io.text.dropouts import Clock, dropouts
from ecgtorch.io.text.headings import is_count, is_rr, is_time, names_leads
from ecgtorch.io.timeline import Stretches
from ecgtorch.io.units import RR_TO_MS, TO_MV, TO_SECONDS, amplitude_unit, canonical, swing

LEADS_IN_ONE_COLUMN = "Its leads share one column, told apart by another. Give each lead a column of its own."
_GLANCE = 5000
_CHAPMAN_FS, _CHAPMAN_ROWS = 500.0, (4999, 5000)


@dataclass(eq=False)
class Column:
    """One column. Clock times are in seconds after ``origin_s``; of text there is only a sample, as codes."""

    name: str
    unit: str
    values: np.ndarray
    kind: Kind = Kind.NUMBER
    origin_s: float = 0.0

    def glance(self) -> np.ndarray:
        """Its first numbers, and a few from further on if there are none."""
        for part in (self.values[:_GLANCE], self.values[:: max(1, len(self.values) // _GLANCE)]):
            if (finite := np.isfinite(part)).any():
                break
        return part[finite].astype(np.float64)

    def clock(self) -> Clock:
        """Its values as timestamps."""
        unit = "s" if self.kind == Kind.CLOCK else canonical(self.unit)
        return self.values, unit if unit in TO_SECONDS else None


@dataclass
class Table:
    """Columns, and what was stated for all of them."""

    name: str
    columns: list[Column]
    stated: Description = field(default_factory=Description)
    from_file: bool = False


def interpret(table: Table, fs: float | None, units: str | None) -> Source | Intervals:
    """Sort the columns into time, row numbers, intervals and signals."""
    times, counters, signals = _sort(table)
    if times and _is_newest_first(times[0].values):
        for column in times + signals:
            column.values = column.values[::-1]
    clocks = times or _unnamed_clock(table, counters, signals)
    others = [column for column in signals if column not in clocks]
    if (intervals := _interval_column(table, clocks, others, fs, units)) is not None:
        stated = f"rr_{canonical(intervals.unit)}"
        unit = units if units in RR_TO_MS else stated if stated in RR_TO_MS else None
        stamps = [column.clock() for column in clocks]
        found_intervals = as_intervals(intervals.values, unit, table.name, table.stated.warnings, stamps)
        return replace(found_intervals, start=_start(table, clocks))
    if not signals:
        raise ECGError(
            "It has no column of signal values, with a number or a list of numbers in each cell. Check the export."
        )
    if any(rank(column.name) != Rank.OTHER for column in signals):
        # Heart rates and marks that a logger adds to some rows are not channels.
        signals = [
            c for c in signals if rank(c.name) != Rank.OTHER or np.isfinite(c.values[:_GLANCE]).mean() > 0.5
        ]

    notes, rate, stretches = list(table.stated.warnings), table.stated.fs, None
    try:
        found = _best_timing(times)
    except ECGError as error:
        if fs is None and rate is None:
            raise
        found, counters = None, counters + [column for column in times if _counts_rows(column, None)]
        if not counters:
            notes.append(
                f"The timestamps are ignored, so gaps go unnoticed. {str(error).partition('. ')[0]}."
            )
    if found:
        if rate and abs(found.fs / rate - 1) > 0.01:
            notes.append(f"The header says {rate:g} Hz but the timestamps {found.fs:g} Hz, which is used.")
        rate, stretches = found.fs, found.stretches
        notes += found.warnings
    elif counters:
        stretches = _skipped_rows(counters[0].values, table.stated.count_wraps_at)
        notes += _restarts(counters[0].values)

    names = _lead_names(signals)
    stored = [amplitude_unit(column.unit or table.stated.unit) for column in signals]
    if table.from_file and rate is None and _is_chapman(names, signals):
        stored = [unit or "uV" for unit in stored]
        if fs is None:
            rate = _CHAPMAN_FS
            notes.append(
                "12 leads of 5,000 rows are taken as Chapman-Shaoxing's layout: 500 Hz and microvolts."
            )
    if table.from_file and units is None and rate is None and fs and _may_be_intervals(signals):
        notes.append(
            "The values look like RR intervals. If they are, give --units rr_ms or rr_s instead of --fs."
        )
    if stretches and (fs or rate):
        notes += stretches.describe(fs or rate or 0.0)
    rows = [column.values for column in signals]
    source = ArraySource(table.name, rate, names, stored, rows, notes, stretches)
    source.start = _start(table, times)
    source._rename_leads(shown_leads(names))
    return source


def _start(table: Table, times: list[Column]) -> time | None:
    """By the first clock that has a date, or else as stated, unless the rows begin later than the recording.

    Written dates are local unless they name a zone; numbers are in UTC.
    """
    for column in times:
        # Empatica heads the seconds since the start with the start itself.
        heading = float(ColumnParser(Kind.NUMBER).parse([column.name])[0][0])
        origin = heading if heading > 1e9 else column.origin_s
        is_local = column.kind == Kind.CLOCK and column.unit != "UTC"
        start = stamped_start(origin + float(column.values[0]), is_local)
        if start and column.values[0] != column.values[-1]:  # a column of dates tells no time
            return start
    is_excerpt = any(column.values[0] > 0.01 * (column.values[-1] - column.values[0]) + 2 for column in times)
    return None if is_excerpt else table.stated.start


def _sort(table: Table) -> tuple[list[Column], list[Column], list[Column]]:
    times, counters = [], []
    signals: list[Column] = []
    for column in table.columns:
        values = column.glance()
        if names_leads(column.name) and 1 < len(np.unique(values)) <= 16:
            raise ECGError(LEADS_IN_ONE_COLUMN)
        if column.kind == Kind.TEXT or not len(values):
            continue
        is_signal = rank(column.name) <= Rank.ECG or canonical(column.unit) in TO_MV
        if column.kind == Kind.CLOCK:
            times.append(column)
        elif is_signal or len(table.columns) == 1:
            signals.append(column)
        elif is_time(column.name, column.unit) and _is_sorted(values):
            times.append(column)
        elif _counts_rows(column, table.stated.count_wraps_at):
            counters.append(column)
        elif not signals and not is_rr(column.name) and _is_sorted(values, 0.995) and np.ptp(values):
            if is_count(column.name) or rank(column.name) == Rank.UNKNOWN:
                times.append(column)
        elif is_time(column.name, "") and column.name.lower() != "t":
            times.append(column)
        else:
            signals.append(column)
    return times, counters, signals


def _is_sorted(values: np.ndarray, share: float = 0.7) -> bool:
    """Whether values move one way, as time does; flat stretches do not count either way."""
    steps = np.diff(values)
    up, down = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(up, down) >= share * (up + down) and (share < 0.9 or up + down >= min(8, len(steps))))


def _is_newest_first(stamps: np.ndarray) -> bool:
    steps = np.diff(stamps[:_GLANCE].astype(np.float64))
    return bool(np.sum(steps < 0) > 10 * np.sum(steps > 0))


def _counts_rows(column: Column, wraps_at: int | None) -> bool:
    values = column.glance()
    is_date = len(values) > 0 and 5e11 < values[0] < 5e12  # ms since 1970, at 1,000 Hz
    least = 0.5 if wraps_at else 0.8
    return len(values) > 2 and not is_date and bool(np.mean(np.diff(values) == 1) > least)


def _skipped_rows(counter: np.ndarray, wraps_at: int | None) -> Stretches | None:
    """Gaps where a sample counter skips. One that starts again without a known modulus shows none there."""
    missing = np.diff(counter.astype(np.float64)) - 1
    missing[~np.isfinite(missing)] = 0
    if wraps_at:
        missing %= wraps_at
    rows = np.flatnonzero(missing >= 1)
    limits.check_gaps(float(missing[rows].sum()) / limits.MAX_FS, len(counter) / limits.MAX_FS)
    return stretches_from(rows + 1, missing[rows], len(counter))


def _restarts(counter: np.ndarray) -> list[str]:
    """A warning if row numbers begin again, as in tables that were joined, and not as a packet's counter does."""
    rows = np.flatnonzero((counter[1:] == counter[0]) & (counter[:-1] > counter[0])) + 1
    if not len(rows) or counter[0] not in (0, 1) or rows[0] <= 2**8 or rows[0] == 2**16:
        return []
    return [
        f"Its row numbers begin again at data row {rows[0] + 1:,}, but the rows are read as one recording. "
        "If they are several, name them in a column record_id."
    ]


def _best_timing(times: list[Column]) -> Timing | None:
    """The steadiest of the clocks: a sensor's rather than a phone's."""
    found, errors = [], []
    for column in times:
        try:
            found.append(timing(*column.clock()))
        except ECGError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    return min(found, key=lambda one: (len(one.warnings), one.jitter_s), default=None)


def _may_be_intervals(signals: list[Column]) -> bool:
    column = signals[0]
    unnamed = rank(column.name) == Rank.UNKNOWN and canonical(column.unit) in (None, "s", "ms")
    return len(signals) == 1 and unnamed and looks_like_intervals(column.values)


def _unnamed_clock(table: Table, counters: list[Column], signals: list[Column]) -> list[Column]:
    """One of two bare columns, if it times the other's beats too roughly to have been taken for time."""
    if len(columns := counters + signals) != 2 or not table.from_file:
        return []
    pairs = (
        pair for pair in (columns, columns[::-1]) if not pair[0].name and (np.diff(pair[0].values) != 1).any()
    )
    return next((pair[:1] for pair in pairs if _keeps_pace(*pair)), [])


def _keeps_pace(clock: Column, column: Column) -> bool:
    """Whether a column holds intervals by which the time advances, exactly or on the whole."""
    steps, values = np.diff(clock.values[:200].astype(np.float64)), column.values[:200]
    if len(steps) < 2 or not (unit := interval_unit(values)) or not interval_unit(steps):
        return False
    for ratios in (steps / np.maximum(values[1:], 1e-3), steps / np.maximum(values[:-1], 1e-3)):
        if any(np.mean(np.abs(ratios / scale - 1) < 0.005) > 0.8 for scale in (1e-3, 1, 1e3)):
            return True
    rr_s = np.fmax(column.values, 0) * (RR_TO_MS[unit] / 1000)
    return looks_like_intervals(column.values) and dropouts([clock.clock()], rr_s)[0] is not None


def _interval_column(
    table: Table, times: list[Column], signals: list[Column], fs: float | None, units: str | None
) -> Column | None:
    named = [column for column in signals if is_rr(column.name)]
    rest = [column for column in signals if rank(column.name) != Rank.OTHER and column not in named]
    if units in RR_TO_MS:
        if not named and len(rest) != 1:
            raise ECGError("It is not clear which column holds the intervals. Head that column 'rr'.")
        return (named or rest)[0]
    if units is not None or not signals or any(rank(column.name) <= Rank.ECG for column in signals):
        return None
    if named:
        # Beside a signal, a logger repeats the last interval or leaves it out.
        changing = np.mean(np.abs(np.diff(named[0].values[:_GLANCE].astype(np.float64), prepend=0)) > 0) > 0.3
        return named[0] if changing or not rest else None
    for column in rest if times else ():
        if _keeps_pace(times[0], column):
            return column
    is_bare = table.from_file and not (times or fs or table.stated.fs or table.stated.unit)
    return signals[0] if is_bare and _may_be_intervals(signals) else None


def _lead_names(signals: list[Column]) -> list[str]:
    unnamed = len(signals) == 12 and not any(column.name for column in signals)
    if unnamed and follows_einthoven(*(column.values[:_GLANCE].astype(np.float64) for column in signals[:3])):
        return list(STANDARD_LEADS)
    numbered = numbered_leads(len(signals))
    return [column.name or number for column, number in zip(signals, numbered, strict=True)]


def _is_chapman(names: list[str], signals: list[Column]) -> bool:
    standard = [name.lower() for name in names] == [name.lower() for name in STANDARD_LEADS]
    unnamed = len(names) == 12 and not any(column.name for column in signals)
    return (standard or unnamed) and len(signals[0].values) in _CHAPMAN_ROWS and swing(signals[1].values) > 50
