"""One picture that stands for a whole analysis."""

import os
from pathlib import Path

from ecgtorch.atomic import atomic_file
from ecgtorch.errors import ECGError
from ecgtorch.report._canvas import house_style
from ecgtorch.report._contract import Reportable
from ecgtorch.report._places import lead_place
from ecgtorch.report.heart_rate import plot_heart_rate
from ecgtorch.report.strip import ROW_S, plot_strip

_DPI = 6 * 25.4  # whole pixels to the millimetre keep the grid even
_ROWS, _FORMATS = 2, (".png", ".pdf", ".svg", ".jpg")


def write_plot(analysis: Reportable, path: str | os.PathLike[str]) -> None:
    """Write 20 s of the labelled trace, at a serious event if there is one; for RR intervals, the heart rate.

    Raises:
        ECGError: ``path`` cannot be written, or does not end in .png, .pdf, .svg or .jpg.
    """
    if Path(path).suffix.lower() not in _FORMATS:
        raise ECGError(f"Cannot tell a picture's format from {path}. End it in one of {', '.join(_FORMATS)}.")
    with house_style():
        if analysis.has_signal:
            figure = plot_strip(analysis, lead_place(analysis, _ROWS * ROW_S, _ROWS), _ROWS * ROW_S)
        else:
            figure = plot_heart_rate(analysis)
        with atomic_file(path) as scratch:
            figure.savefig(scratch, dpi=_DPI)
