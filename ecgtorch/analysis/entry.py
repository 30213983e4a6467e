"""One call from a recording to its analysis."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import nn

from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.intervals import analyze_intervals
from ecgtorch.analysis.model_leads import choose_channels
from ecgtorch.analysis.result import Analysis
from ecgtorch.analysis.runner import Runner
from ecgtorch.analysis.summary import calibration_warnings, summarize
from ecgtorch.analysis.variability import check_window
from ecgtorch.errors import ECGError
from ecgtorch.io import Intervals, Source, open_source
from ecgtorch.io.collections.axes import IMPLIED_LEADS
from ecgtorch.models import Model
from ecgtorch.models.wrapping import as_model


def analyze(
    source: Any,
    fs: float | None = None,
    lead: str | int | None = None,
    model: nn.Module | str | os.PathLike[str] | None = None,
    device: str | torch.device | None = None,
    *,
    units: str | None = None,
    peaks: Any = None,
    hrv_window_s: float = 300,
    rows: str | None = None,
) -> Analysis:
    """Find and label the beats of one lead, and give its rhythm, HRV and quality.

    Args:
        source: A path, a ``Recording``, or an array, tensor, list or pandas object of at least 5 s, with NaN
            in gaps. It may hold RR intervals instead of a signal. ``FILE#ID`` is one record of a file of many.
        fs: The sampling rate in Hz, if ``source`` holds none.
        lead: A name, or a number from 0. By default lead II, or else the best ECG channel.
        model: A trained model, or its folder or name, whose labels take the place of the shipped model's.
            One of several leads finds them by name. Several labels or values go into ``summary["predictions"]``,
            and so do the outputs of a plain ``nn.Module``; see :func:`ecgtorch.models.from_module`.
        device: Where torch computes; by default the CPU.
        units: ``"V"``, ``"mV"``, ``"uV"`` or ``"adu"``; ``"rr_ms"`` or ``"rr_s"`` for intervals.
        peaks: Beats to use in place of the detector's: sample numbers, a table like ``beats`` or its CSV file,
            or a WFDB annotation file. Labels that they have are kept.
        hrv_window_s: The duration of a row of ``hrv``, from 10 to 3,600 s.
        rows: ``"leads"`` or ``"records"``: what the unnamed rows or columns of a file's matrix are.

    Raises:
        ECGError: The input cannot be read, has no rate or no such lead, or is too short.

    >>> ecg = ecgtorch.simulate(30, 250, heart_rate_bpm=60, ventricular=0.1)
    >>> out = analyze(ecg.signal, fs=250)
    >>> "".join(out.beats["label"])
    'NVNVNNNNNNNNNNNVNNNNNNNNNNNNVN'
    >>> out.summary["n_beats"], round(out.summary["heart_rate_bpm"], -1)
    (30, 60.0)
    """
    if (
        rows is None
        and lead is not None
        and isinstance(source, str | os.PathLike)
        and "#" not in os.fsdecode(source)
    ):
        rows = IMPLIED_LEADS
    hrv_window_s, opened = check_window(hrv_window_s), open_source(source, fs, units, rows=rows)
    is_bare = isinstance(model, nn.Module) and not isinstance(model, Model) and not hasattr(model, "fs")
    model = None if model is None else as_model(model, getattr(opened, "fs", None))
    if isinstance(opened, Intervals):
        if peaks is not None:
            raise ECGError("The input holds RR intervals, and peaks are for a signal. Leave the peaks out.")
        found, warnings = analyze_intervals(opened, model, hrv_window_s)
        return Analysis(found, _summary_of(opened, None, None, [*opened.warnings, *warnings]))

    channels = choose_channels(opened, lead, model)
    number, beats = channels.lead, None
    if peaks is not None:
        from ecgtorch.io.beat_lists import read_beat_list  # loads pandas, which is slow

        beats = read_beat_list(peaks, opened.fs, opened.n_samples)
    warnings = [
        *opened.warnings,
        *(beats.warnings if beats else ()),
        *calibration_warnings(model, opened.units),
        *channels.warnings,
        *[f"The module does not name its rate, so it is given this recording's {opened.fs:g} Hz."] * is_bare,
    ]
    found = Runner(opened.fs, model, device).source(opened, channels, beats, hrv_window_s=None)
    summary = _summary_of(opened, opened.leads[number], opened.units, warnings)
    return Analysis(found, summary, opened, number, hrv_window_s)


def _summary_of(
    opened: Source | Intervals, lead: str | None, units: str | None, warnings: list[str]
) -> Callable[[Findings], dict[str, Any]]:
    return partial(summarize, name=opened.name, lead=lead, units=units, warnings=warnings, start=opened.start)
