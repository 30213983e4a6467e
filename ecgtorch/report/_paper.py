"""One row of ECG paper, with the trace and its marks. The axes are in seconds and in the signal's unit."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from ecgtorch.report._canvas import FAINT, GREEN, INK, MUTED, SMALL_PT, TEXT_PT, literal
from ecgtorch.report._contract import Reportable
from ecgtorch.report._labels import EVENT_STYLES, LabelStyle
from ecgtorch.report._series import column, of_kind, time_within
from ecgtorch.wording import moment

MM_PER_S, MM_PER_MV, PULSE_S = 25.0, 10.0, 0.4
_PAPER, _FINE, _BOLD = "#fffbfa", "#f9e3e0", "#eeb9b3"
_SQUARE_MM, _LABELS_MM, _MARGIN_MM = 5, 5, 3
_LOWEST_MM, _HIGHEST_MM, _UNCALIBRATED_MM = 25, 50, 18
_MOST_POINTS = 5200


class Trace(NamedTuple):
    """The signal from ``start_s`` to ``end_s``, and the range of values that its paper must hold."""

    start_s: float
    end_s: float
    time: np.ndarray
    values: np.ndarray
    low: float
    high: float


class PaperScale(NamedTuple):
    """Millimetres for one unit of the signal, and the height of the paper."""

    gain: float
    height_mm: float
    calibrated: bool

    @property
    def reduced(self) -> bool:
        return self.calibrated and self.gain < MM_PER_MV

    def __str__(self) -> str:
        height = f"{self.gain:g} mm/mV" if self.calibrated else "amplitude uncalibrated"
        return f"{MM_PER_S:g} mm/s, {height}" + (" (reduced gain)" if self.reduced else "")


def read_trace(analysis: Reportable, start_s: float, seconds: float) -> Trace:
    """Read a stretch. What is unusable may run off the paper, so that it does not shrink the beats."""
    time, values = analysis.signal(start_s, start_s + seconds)
    known = np.isfinite(values)
    usable = known & (time_within(analysis.unusable, time - 0.1, time + 0.1) == 0)
    fitted = values[usable if 4 * usable.sum() > known.sum() else known]
    low, high = (float(fitted.min()), float(fitted.max())) if len(fitted) else (0.0, 0.0)
    return Trace(start_s, start_s + seconds, time, values, low, high)


def fit_scale(analysis: Reportable, traces: Sequence[Trace]) -> PaperScale:
    """The standard gain if every trace fits on the tallest paper, or else the first step down that does."""
    swing, spare = max(trace.high - trace.low for trace in traces), _LABELS_MM + 2 * _MARGIN_MM
    calibrated = analysis.summary["units"] == "mV"
    if calibrated:
        gains = (MM_PER_MV * step / 10**decade for decade in itertools.count() for step in (1, 0.5, 0.25))
        gain = next(gain for gain in gains if swing * gain + spare <= _HIGHEST_MM)
    else:
        gain = _UNCALIBRATED_MM / (swing or 1)
    height = _SQUARE_MM * math.ceil((swing * gain + spare) / _SQUARE_MM)
    return PaperScale(gain, max(height, _LOWEST_MM), calibrated)


def draw_row(
    ax: Axes,
    analysis: Reportable,
    trace: Trace,
    scale: PaperScale,
    styles: dict[str, LabelStyle],
    lead_in: bool = True,
) -> None:
    """Draw ``trace`` on ``ax``. With ``lead_in`` it has a calibration pulse before it and times below."""
    left = trace.start_s - PULSE_S * lead_in
    bottom = (trace.low + trace.high - (scale.height_mm - _LABELS_MM) / scale.gain) / 2
    ax.set(xlim=(left, trace.end_s), ylim=(bottom, bottom + scale.height_mm / scale.gain), facecolor=_PAPER)
    ax.set_aspect(scale.gain / MM_PER_S)
    ax.grid(False)
    ax.spines[:].set(visible=True, color=_BOLD, linewidth=0.5)
    ax.yaxis.set_visible(False)
    _grid(ax, (trace.end_s - left) * MM_PER_S, scale.height_mm)
    if lead_in:
        _times(ax, trace, analysis.summary["start_time"])
    else:
        ax.xaxis.set_visible(False)
    if lead_in and scale.calibrated:
        steps = left + np.array([1, 2.5, 2.5, 7.5, 7.5, 9]) / MM_PER_S
        pulse = bottom + _SQUARE_MM / scale.gain + np.array([0, 0, 1, 1, 0, 0])
        ax.plot(steps, pulse, color=MUTED, linewidth=0.8, gid="pulse")
    ax.plot(*_thinned(trace), color=INK, linewidth=0.8, solid_joinstyle="round", gid="trace")

    _spans(ax, analysis.unusable, trace, "unusable", FAINT, 0.25)
    for kind, name in (("vf", "fibrillation or flutter"), ("pause", "pause")):
        _spans(ax, of_kind(analysis.events, kind), trace, name, EVENT_STYLES[kind].color, 0.08)
    first, last = analysis.beats["time_s"].searchsorted([trace.start_s, trace.end_s])
    _waves(ax, analysis.beats.iloc[max(first - 1, 0) : last + 1], trace, analysis.summary["fs"], scale.gain)
    _beats(ax, analysis.beats.iloc[first:last], trace, styles, 1 - _LABELS_MM / 2 / scale.height_mm)


def _grid(ax: Axes, width_mm: float, height_mm: float) -> None:
    for step, color, width, name in ((1, _FINE, 0.3, "fine grid"), (_SQUARE_MM, _BOLD, 0.5, "bold grid")):
        lines = [[(x, 0), (x, 1), (np.nan, np.nan)] for x in np.arange(0, width_mm, step) / width_mm]
        lines += [[(0, y), (1, y), (np.nan, np.nan)] for y in np.arange(0, height_mm, step) / height_mm]
        x, y = np.reshape(lines, (-1, 2)).T
        ax.plot(x, y, transform=ax.transAxes, color=color, linewidth=width, zorder=0.5, snap=False, gid=name)


def _times(ax: Axes, trace: Trace, start_time: str | None) -> None:
    step = 2 * math.ceil((trace.end_s - trace.start_s) / 20)
    seconds = np.arange(math.ceil(trace.start_s), trace.end_s - 0.3, step)
    ax.set_xticks(seconds, [moment(second, start_time, with_day=False) for second in seconds])
    ax.tick_params(color=_BOLD, labelcolor=MUTED, labelsize=SMALL_PT, length=2, width=0.5, pad=1.5)


def _thinned(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """At high rates, the lowest and the highest sample of each short run, so that no peak is lost."""
    if len(trace.time) <= _MOST_POINTS:
        return trace.time, trace.values
    first = np.arange(0, len(trace.time), math.ceil(2 * len(trace.time) / _MOST_POINTS))
    pairs = np.c_[np.minimum.reduceat(trace.values, first), np.maximum.reduceat(trace.values, first)]
    falling = np.diff(trace.values[first], append=trace.values[-1]) < 0
    return trace.time[first].repeat(2), np.where(falling[:, None], pairs[:, ::-1], pairs).ravel()


def _shade(ax: Axes, spans: np.ndarray, colors: Sequence[str], alpha: float, name: str) -> None:
    boxes = [[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end in spans]
    shades = PolyCollection(boxes, facecolors=colors, alpha=alpha, linewidths=0, zorder=0.6, gid=name)
    shades.set_transform(ax.get_xaxis_transform())
    ax.add_collection(shades, autolim=False)


def _spans(ax: Axes, spans: pd.DataFrame, trace: Trace, name: str, color: str, alpha: float) -> None:
    edges = spans[["start_s", "end_s"]].to_numpy(np.float64).clip(trace.start_s, trace.end_s)
    edges = edges[edges[:, 1] > edges[:, 0]]
    _shade(ax, edges, [color], alpha, name)
    for middle in edges[edges[:, 1] - edges[:, 0] > 0.075 * len(name)].mean(1):
        where = ax.get_xaxis_transform()
        ax.text(middle, 0.04, name, transform=where, ha="center", color=MUTED, size=SMALL_PT)


def _waves(ax: Axes, beats: pd.DataFrame, trace: Trace, fs: float, gain: float) -> None:
    low, high = ax.get_ylim()
    ink: dict[str, Any] = {"color": GREEN, "markeredgewidth": 0, "snap": False}
    for letter in "PT":
        index = column(beats, f"{letter.lower()}_sample") - round(trace.start_s * fs)
        index = index[(index >= 0) & (index < len(trace.time)) & beats["usable"].to_numpy(bool)].astype(int)
        index = index[(trace.values[index] > low) & (trace.values[index] < high)]
        time, values = trace.time[index], trace.values[index]
        ax.plot(time, values, "o", markersize=2.6, gid=letter, **ink)
        # The letter goes on the side of the peak that the trace leaves free.
        around = np.clip(index[:, None] + np.array([-1, 1]) * round(0.06 * fs), 0, len(trace.time) - 1)
        side = np.where(values < trace.values[around].mean(1), -1, 1)
        glyph = _glyph(letter)
        inside = (time > trace.start_s + 0.04) & (time < trace.end_s - 0.04)
        height = values + side * 1.9 / gain
        ax.plot(time[inside], height[inside], marker=glyph, markersize=4.4, linestyle="", **ink)


@cache
def _glyph(letter: str) -> Path:
    """A letter as a marker, of which many are drawn much faster than texts are."""
    outline = TextPath((0, 0), letter, size=10, prop=FontProperties(family=["DejaVu Sans"]))
    # Agg snaps a marker with only level and upright edges to whole pixels, which can erase a small T's stem.
    centred = Affine2D().translate(*-outline.get_extents().get_points().mean(0))
    return Path(centred.rotate(0.002).transform(outline.vertices), outline.codes)


def _beats(ax: Axes, beats: pd.DataFrame, trace: Trace, styles: dict[str, LabelStyle], height: float) -> None:
    lane: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "center_baseline"}
    shaded, colors = [], []
    for time, label, usable in zip(beats["time_s"], beats["label"], beats["usable"], strict=True):
        style = styles.get(label, LabelStyle("", "\N{BULLET}", MUTED, True))
        inside = min(max(time, trace.start_s + 0.08), trace.end_s - 0.08)
        text = ax.text(inside, height, "", size=TEXT_PT, gid="beat", **lane)
        text.set(**literal(style.mark, weight="bold"), color=style.color if usable else FAINT)
        if usable and not style.ordinary:
            pill = {"boxstyle": "round,pad=0.22,rounding_size=0.35", "facecolor": style.color, "linewidth": 0}
            text.set(color="white", bbox=pill)
            shaded.append((max(time - 0.1, trace.start_s), time + 0.1))
            colors.append(style.color)
    _shade(ax, np.array(shaded), colors, 0.1, "marked beats")
    room_ms = 300 + 80 * max((len(style.mark) for style in styles.values()), default=1)
    for time, rr_ms in zip(beats["time_s"].iloc[1:], beats["rr_ms"].iloc[1:], strict=True):
        if rr_ms >= room_ms:
            ax.text(time - rr_ms / 2000, height, f"{rr_ms:.0f}", size=6, color=MUTED, **lane)
