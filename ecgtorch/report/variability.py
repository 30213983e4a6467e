"""The Poincare plot and the spectrum of the RR intervals."""

from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from torch.nn.utils.rnn import pad_sequence

from ecgtorch.core.devices import on_host
from ecgtorch.features import HRV
from ecgtorch.features.hrv.spectrum import EDGES_HZ
from ecgtorch.report import _canvas as canvas
from ecgtorch.report._canvas import AMBER, BLUE, FAINT, INK, MUTED, RULE, SMALL_PT, VERMILION
from ecgtorch.report._contract import Reportable
from ecgtorch.report._series import clean_intervals, column, full_windows

MOST_WINDOWS, _MOST_PAIRS = 48, 20_000
_SIZE_MM = (90, 72)


def plot_poincare(analysis: Reportable, *, ax: Axes | None = None) -> Figure:
    """Each RR interval against the next, with the SD1 and SD2 ellipse of all the normal-to-normal pairs.

    Args:
        analysis: Of any length; of more than 20,000 pairs, that many are drawn, chosen with a fixed seed.
        ax: Draw here, and not on a new figure.
    """
    ax = ax or canvas.chart(*_SIZE_MM)
    rr_ms, normal = clean_intervals(analysis), analysis.beats["nn"].to_numpy(bool)
    first = np.flatnonzero(np.isfinite(rr_ms[:-1] + rr_ms[1:]))
    if not len(first):
        return canvas.say_empty(ax, "Too few usable intervals for a Poincaré plot")
    if len(first) > _MOST_PAIRS:  # every nth pair could miss one half of a bigeminy
        first = np.random.default_rng(0).choice(first, _MOST_PAIRS, replace=False)
    canvas.dress(ax, "RR interval (ms)", "Next RR interval (ms)")
    points = np.c_[rr_ms[first], rr_ms[first + 1]]
    low, high = np.percentile(points, [0.1, 99.9], method="nearest")
    margin = max(0.08 * (high - low), 20)
    limits = (max(low - margin, 0), high + 2.5 * margin)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.locator_params(nbins=5, steps=[1, 2, 2.5, 5, 10], integer=True)
    ax.plot(limits, limits, color=RULE, linewidth=0.8, zorder=1)

    size, alpha = (4, 0.7) if len(first) < 300 else (2.2, 0.45) if len(first) < 5000 else (1.4, 0.3)
    both = normal[first] & normal[first + 1]
    key: dict[str, Line2D] = {}
    kinds = ((first[~both], "^", VERMILION, "Other pairs"), (first[both], "o", BLUE, "Normal-to-normal"))
    for at, marker, color, name in (kind for kind in kinds if len(kind[0])):
        dots: dict[str, Any] = {"marker": marker, "color": color, "linestyle": "", "markeredgewidth": 0}
        ax.plot(rr_ms[at], rr_ms[at + 1], markersize=size, alpha=alpha, rasterized=True, gid=name, **dots)
        key = {name: Line2D([], [], markersize=4.5, **dots)} | key

    if beyond := ((points < limits[0]) | (points > limits[1])).any(1).sum():
        note = f"{beyond} beyond the axes"
        ax.text(1, 0.02, note, transform=ax.transAxes, ha="right", color=MUTED, size=SMALL_PT)

    mean, sd1, sd2 = (analysis.summary["hrv"][name] for name in ("mean_nn_ms", "sd1_ms", "sd2_ms"))
    if None not in (mean, sd1, sd2):
        outline = {"fill": False, "color": INK, "linewidth": 0.9, "zorder": 3}
        ax.add_patch(Ellipse((mean, mean), 2 * sd2, 2 * sd1, angle=45, **outline))
        key[f"SD1 {sd1:.0f} ms, SD2 {sd2:.0f} ms"] = Line2D([], [], color=INK, linewidth=0.9)
    backing = {"frameon": True, "edgecolor": "none", "facecolor": "white"}
    canvas.add_key(ax, key.items(), loc="upper right", handlelength=1.2, borderaxespad=0, **backing)
    return canvas.figure_of(ax)


@on_host()
def _mean_spectrum(analysis: Reportable) -> tuple[np.ndarray, np.ndarray] | None:
    windows, time = full_windows(analysis), column(analysis.beats, "time_s")
    if not len(windows):
        return None
    spread = np.linspace(0, len(windows) - 1, min(len(windows), MOST_WINDOWS)).round().astype(int)
    bounds = np.searchsorted(time, windows[["start_s", "end_s"]].to_numpy()[spread])
    rr = column(analysis.beats, "rr_ms")
    rr_ms, mask = (
        pad_sequence([torch.tensor(values[first:last]) for first, last in bounds], batch_first=True)
        for values in (
            np.where(np.isnan(rr), np.diff(time, prepend=np.nan) * 1000, rr),
            analysis.beats["nn"].to_numpy(bool),
        )
    )
    if not mask.any():
        return None
    hz, density = HRV().spectrum(rr_ms.float(), mask)
    mean = density.nanmean(0)
    return (hz.numpy(), mean.numpy()) if mean.isfinite().all() else None


def plot_spectrum(analysis: Reportable, *, ax: Axes | None = None) -> Figure:
    """The power spectrum of the normal-to-normal intervals, with the LF and HF bands.

    Args:
        analysis: Of any length. The mean is taken over its HRV windows, or over 48 spread evenly.
        ax: Draw here, and not on a new figure.
    """
    ax = ax or canvas.chart(*_SIZE_MM, left=20)
    if (spectrum := _mean_spectrum(analysis)) is None:
        return canvas.say_empty(ax, "Too few normal intervals for a spectrum")
    hz, density = spectrum
    slow, low, high = EDGES_HZ
    # The slowest waves often dwarf the two bands, so they may run off the top.
    top = 1.15 * max(min(density.max(), 2.5 * density[hz > slow].max()), 1.0)
    canvas.dress(ax, "Frequency (Hz)", "Power density (ms²/Hz)")
    ax.set(xlim=(0, 0.5), ylim=(0, top))
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}" if top > 10 else f"{value:g}")
    bands = ((0, slow, FAINT, ""), (slow, low, BLUE, "LF"), (low, high, AMBER, "HF"), (high, 0.5, FAINT, ""))
    for start, end, color, name in bands:
        inside = np.r_[start, hz[(hz > start) & (hz < end)], end]
        ax.fill_between(inside, np.interp(inside, hz, density), color=color, alpha=0.3, linewidth=0)
        ax.text((start + end) / 2, 0.96 * top, name, ha="center", color=MUTED, size=SMALL_PT, weight="bold")
    ax.vlines(EDGES_HZ, 0, top, color=RULE, linewidth=0.6, zorder=0)
    ax.plot(hz, density, color=INK, linewidth=0.9, gid="density")
    return canvas.figure_of(ax)
