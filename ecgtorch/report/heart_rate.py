"""Heart rate over time, above lanes for the rhythms, the unusual beats and what is unusable."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ecgtorch.report._canvas import BLUE, FAINT, INK, MUTED, RULE, SMALL_PT, chart, dress, figure_of, literal
from ecgtorch.report._contract import Reportable
from ecgtorch.report._labels import EVENT_STYLES, beat_styles, rhythm_styles, unusual
from ecgtorch.report._series import (
    clean_intervals,
    column,
    has_label,
    of_kind,
    rate_within,
    sum_within,
    time_within,
)
from ecgtorch.wording import moment, seconds_of_day

MOST_DOTS = 5000
_COLUMNS, _MOST_LANES, _CHART_MM, _LANE_MM = 480, 6, 42, 4.0
_LEAST_HEIGHT = 0.3  # of a lane's bar, so that one beat in a day can be seen
# Seconds in the unit, its name, and the steps that its ticks may take.
_UNITS = (
    (1, "s", (1, 2, 5, 10, 20, 30, 60)),
    (60, "min", (1, 2, 5, 10, 15, 30, 60)),
    (3600, "h", (1, 2, 3, 4, 6, 12, 24)),
    (86400, "days", (1, 2, 7, 14, 28, 364)),
)


class Lane(NamedTuple):
    """The share of the time, or of the beats, that one label has in each of the ``_COLUMNS``."""

    name: str
    color: str
    share: np.ndarray


def mean_window_s(analysis: Reportable) -> float:
    """The time over which the line averages."""
    length = analysis.summary["duration_s"]
    return next((s for s in (5, 10, 30, 60, 300, 900, 1800) if length / s <= 300), 3600)


def _lanes(analysis: Reportable) -> list[Lane]:
    edges = np.linspace(0, analysis.summary["duration_s"], _COLUMNS + 1)
    beats, episodes, columns = analysis.beats, analysis.rhythm, (edges[:-1], edges[1:])
    lanes = [
        Lane(style.mark, style.color, time_within(episodes[has_label(episodes, label)], *columns) / edges[1])
        for label, style in rhythm_styles(episodes).items()
    ][:_MOST_LANES]
    for kind in ("pause", "vt", "vf"):
        if len(events := of_kind(analysis.events, kind)):
            lanes.insert(
                0,
                Lane(
                    EVENT_STYLES[kind].mark,
                    EVENT_STYLES[kind].color,
                    time_within(events, *columns) / edges[1],
                ),
            )
    time = column(beats, "time_s")
    every = np.maximum(sum_within(time, np.ones(len(time)), *columns), 1)
    for label, style in unusual(beat_styles(beats), _MOST_LANES):
        share = sum_within(time, has_label(beats, label), *columns) / every
        name = f"Label {style.mark}" if style.mark.isdigit() else f"{style.mark} beats"
        lanes.append(Lane(name, style.color, share))
    if len(analysis.unusable):
        lanes.append(Lane("Unusable", FAINT, time_within(analysis.unusable, *columns) / edges[1]))
    return lanes


def heart_rate_axes(analysis: Reportable, width_mm: float) -> Axes:
    """The axes of a new figure with room for this recording's lanes."""
    return chart(width_mm, _CHART_MM + _LANE_MM * (len(_lanes(analysis)) + 0.5) + 14, left=16)


def plot_heart_rate(analysis: Reportable, *, ax: Axes | None = None) -> Figure:
    """The mean heart rate as a line, over a dot for each beat or, in long recordings, a band for 90% of them.

    Below it is a lane for VF, VT and pauses, for each rhythm, for each label but the normal one, and for the
    unusable spans. A bar's height rises with its share of the time, or of the beats. The x axis is in the unit
    that its label names, or in minutes or hours from the start where it shows the time of day.

    Args:
        analysis: Of any length.
        ax: Draw here, and not on a new figure.
    """
    ax = ax or heart_rate_axes(analysis, 185)
    length, lanes = analysis.summary["duration_s"], _lanes(analysis)
    unit_s, unit, steps = next((u for u in reversed(_UNITS) if length >= 3 * u[0]), _UNITS[0])
    dress(ax, f"Time ({unit})", "")
    most_ticks = np.clip(ax.bbox.width / figure_of(ax).dpi * 2, 4, 12)
    step = next((step for step in steps if length / unit_s / step <= most_ticks), steps[-1])
    ax.set(xticks=np.arange(0, length / unit_s + 1e-6, step), xlim=(0, length / unit_s))
    if (start_time := analysis.summary["start_time"]) and unit in ("min", "h"):
        at = np.arange(-seconds_of_day(start_time) % (step * unit_s), length, step * unit_s)
        ax.set_xticks(at / unit_s, [moment(seconds, start_time, with_day=False)[:5] for seconds in at])
        ax.set_xlabel("Time of day")

    drawn = _draw_rate(ax, analysis, unit_s)
    limits = np.percentile(drawn, [0.1, 99.9], method="nearest") if len(drawn) else (60, 100)
    locator = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=True)
    ticks = np.asarray(locator.tick_values(*np.add(limits, (-3, 3))))
    low, high = ticks[0], ticks[-1]
    lane = (high - low) * _LANE_MM / _CHART_MM
    bottom = low - lane * (len(lanes) + 0.5)
    ax.set(yticks=ticks, ylim=(bottom, high))
    ax.set_ylabel("Heart rate (bpm)", y=((low + high) / 2 - bottom) / (high - bottom))
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0, pad=4)
    ax.grid(True, axis="y", color=RULE, linewidth=0.6)
    if not len(drawn):
        ax.set_yticks([])
        middle = length / unit_s / 2, (low + high) / 2
        ax.text(*middle, "No usable intervals", ha="center", color=MUTED, size=8)
    _draw_lanes(ax, lanes, low, lane)
    return figure_of(ax)


def _draw_lanes(ax: Axes, lanes: list[Lane], low: float, lane: float) -> None:
    """Draw the lanes downwards from the rate ``low``, each as tall as ``lane`` bpm."""
    edges = np.linspace(*ax.get_xlim(), _COLUMNS + 1).repeat(2)[1:-1]
    ax.axhspan(ax.get_ylim()[0], low - lane * 0.05, color="white", linewidth=0, zorder=3)  # hides stray dots
    for row, (name, color, share) in enumerate(lanes):
        floor = low - lane * (row + 1.3)
        bars = np.where(share > 1e-9, _LEAST_HEIGHT + (1 - _LEAST_HEIGHT) * share.clip(max=1), 0)
        flat: dict[str, Any] = {"linewidth": 0, "zorder": 4}
        ax.axhspan(floor, floor + 0.75 * lane, color="#f3f5f7", **flat)
        ax.fill_between(edges, floor, floor + 0.75 * lane * bars.repeat(2), color=color, gid=name, **flat)
        text = ax.annotate("", (0, floor + 0.35 * lane), (-4, 0), ax.get_yaxis_transform(), "offset points")
        text.set(**literal(name, 9), ha="right", va="center", color=INK, size=SMALL_PT)


def _draw_rate(ax: Axes, analysis: Reportable, unit_s: float) -> np.ndarray:
    """Draw the rate, and return the values that the axis should hold."""
    length, window = analysis.summary["duration_s"], mean_window_s(analysis)
    time, rr_ms = column(analysis.beats, "time_s"), clean_intervals(analysis)
    middle = np.linspace(0, length, _COLUMNS + 1)
    start, end = (middle - window / 2).clip(min=0), (middle + window / 2).clip(max=length)
    mean, each = rate_within(analysis, start, end), 60_000 / rr_ms
    if len(time) <= MOST_DOTS:
        size, alpha = (3.5, 0.7) if len(time) < 300 else (1.8, 0.4)
        (dots,) = ax.plot(time / unit_s, each, "o", color=BLUE, gid="beats")
        dots.set(markersize=size, alpha=alpha, markeredgewidth=0, rasterized=len(time) >= 300)
    else:
        spread = pd.Series(each).groupby(time // window).quantile(np.array([0.05, 0.95])).unstack()
        spread = spread.reindex(np.arange(length // window + 1))
        edges = (np.arange(len(spread) + 1) * window / unit_s).repeat(2)[1:-1]
        each = spread.to_numpy().repeat(2, axis=0)
        ax.fill_between(edges, *each.T, color=BLUE, alpha=0.22, linewidth=0, gid="spread")
    ax.plot(middle / unit_s, mean, color=INK, linewidth=1, gid="mean")
    drawn = np.r_[each.ravel(), mean]
    return drawn[np.isfinite(drawn)]
