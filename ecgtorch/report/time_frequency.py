"""One beat in time and frequency, by adaptive Fourier decomposition."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from ecgtorch.core.devices import on_host
from ecgtorch.errors import ECGError
from ecgtorch.report._canvas import INK, VERMILION, add_key, dress, figure_of, literal, place, sheet
from ecgtorch.report._contract import Reportable
from ecgtorch.report._places import typical_beat
from ecgtorch.signal import AFD
from ecgtorch.wording import clock

_BEFORE_S, _AFTER_S = 100 / 360, 200 / 360  # the window of Tan et al. (2019)
_HIGHEST_HZ, _BINS, _FLOOR_DB = 80.0, 200, -40
_COLUMNS = 2400  # the terms are continuous in time, so they are drawn finer than they were sampled


@on_host()
def plot_time_frequency(
    analysis: Reportable, beat: int | None = None, levels: int = 10, *, ax: Axes | None = None
) -> Figure:
    """The power of each AFD term of one beat at its instantaneous frequency, below the beat itself.

    Args:
        analysis: Of a signal, not of RR intervals.
        beat: A row number of ``analysis.beats``. By default a typical beat.
        levels: Terms of the decomposition.
        ax: Draw the picture here, without the beat above it.

    Raises:
        ECGError: There is no signal or no such beat, or the beat's window is incomplete.
    """
    count, fs = len(analysis.beats), analysis.summary["fs"]
    if not count:
        raise ECGError("No beats were found, so there is none to draw. Look at the signal with plot_strip.")
    beat = typical_beat(analysis) if beat is None else beat
    if not isinstance(beat, int | np.integer) or not -count <= beat < count:
        raise ECGError(f"There is no beat {beat!r}. Give a row number from 0 to {count - 1}.")
    peak_s, label = analysis.beats["time_s"].iloc[beat], analysis.beats["label"].iloc[beat]
    before, after = round(_BEFORE_S * fs), round(_AFTER_S * fs)
    time, values = analysis.signal(peak_s - before / fs, peak_s + after / fs)
    if len(values) < before + after or not np.isfinite(values).all():
        raise ECGError(f"Beat {beat} is too near a gap or an end of the recording. Choose another.")

    afd, highest_hz = AFD(len(values), levels), min(_HIGHEST_HZ, fs / 2)
    offset = values.mean(dtype=np.float64)
    found = afd(torch.from_numpy(values - offset))
    power = AFD(_COLUMNS, levels).picture(found, _BINS, highest_hz * len(values) / fs).numpy()
    power = gaussian_filter(power, (1.2, 3))
    decibels = 10 * np.log10(np.maximum(power / (power.max() or 1), 10 ** (_FLOOR_DB / 10)))
    ms, bar = (time - peak_s) * 1000, None

    if ax is None:
        figure = sheet(140, 112)
        above, ax = place(figure, 16, 10, 104, 26), place(figure, 16, 40, 104, 60)
        bar = place(figure, 123, 40, 2.5, 60)
        dress(above, "", analysis.summary["units"])
        terms = afd.reconstruct(found).numpy() + offset
        (recorded,) = above.plot(ms, values, color=INK, linewidth=1)
        (summed,) = above.plot(ms, terms, color=VERMILION, linewidth=0.9, linestyle=(0, (3, 2)))
        above.sharex(ax)
        above.tick_params(labelbottom=False)
        key = [("Recorded", recorded), (f"Sum of {levels} terms", summed)]
        add_key(above, key, loc="lower right", ncols=2, bbox_to_anchor=(1, 1), borderaxespad=0.2)
        title = f"Beat at {clock(peak_s, 1)}" + (f" ({label})" if isinstance(label, str) else "")
        above.set_title("", loc="left", size=9, color=INK).set(**literal(title, 26, "bold"))
    dress(ax, "Time from the R peak (ms)", "Frequency (Hz)")
    half_bin = highest_hz / _BINS / 2
    extent = (ms[0], ms[-1] + 1000 / fs, -half_bin, highest_hz - half_bin)
    image = ax.imshow(
        decibels, origin="lower", aspect="auto", extent=extent, cmap="bone_r", vmin=_FLOOR_DB, vmax=0
    )
    if bar is not None:
        figure_of(ax).colorbar(image, cax=bar).outline.set_visible(False)
        dress(bar, "", "Power (dB below the peak)")
    return figure_of(ax)
