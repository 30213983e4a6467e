"""What ``analyze`` returns."""

import json
import os
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgtorch.analysis import tables
from ecgtorch.analysis.cleaning import cleaned
from ecgtorch.analysis.findings import Findings
from ecgtorch.analysis.rhythm_marks import rhythm_marks
from ecgtorch.analysis.runner import completed
from ecgtorch.analysis.summary import describe
from ecgtorch.analysis.tables import as_frame
from ecgtorch.atomic import atomic_files
from ecgtorch.errors import ECGError
from ecgtorch.io import Source, write_annotations, write_csv
from ecgtorch.models.analyzer.variability import HRV_WINDOW_S

if TYPE_CHECKING:
    import pandas as pd


class Analysis:
    """The results for one recording. docs/analysis.md describes every column. Each part is built when first read."""

    def __init__(
        self,
        found: Findings,
        summary: dict[str, Any] | Callable[[Findings], dict[str, Any]],
        source: Source | None = None,
        lead: int = 0,
        hrv_window_s: float = HRV_WINDOW_S,
    ) -> None:
        self._found, self._summary, self._hrv_window_s = found, summary, hrv_window_s
        self._source, self._lead = source, lead

    @cached_property
    def _completed(self) -> Findings:
        return self._found if self._found.hrv else completed(self._found, self._hrv_window_s)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """A JSON-ready dict."""
        return self._summary(self._completed) if callable(self._summary) else self._summary

    @cached_property
    def beats(self) -> "pd.DataFrame":
        """One row per beat: its place, label, probabilities, waves and intervals."""
        return as_frame(tables.beat_columns(self._found))

    @cached_property
    def rhythm(self) -> "pd.DataFrame":
        """One row per episode."""
        return as_frame(tables.episode_columns(self._found))

    @cached_property
    def hrv(self) -> "pd.DataFrame":
        """One row per window of five minutes or ``hrv_window_s``, from the normal-to-normal intervals."""
        return as_frame(tables.hrv_columns(self._completed))

    @cached_property
    def unusable(self) -> "pd.DataFrame":
        """One row per span of gaps, flat signal or noise."""
        return as_frame(tables.unusable_columns(self._found))

    @cached_property
    def events(self) -> "pd.DataFrame":
        """One row per run, pause, episode of AF or other event, in order of their start. They may overlap."""
        return as_frame(tables.event_columns(self._completed))

    @cached_property
    def predictions(self) -> "pd.DataFrame | None":
        """One row per window or beat of a multi-label or regression model; None without such a model."""
        return as_frame(tables.prediction_columns(self._found)) if self._found.prediction_names else None

    def __repr__(self) -> str:
        return describe(self.summary)

    def _repr_html_(self) -> str:
        from ecgtorch.report import notebook_html

        return notebook_html(self)

    @property
    def has_signal(self) -> bool:
        """False if the input was a list of RR intervals."""
        return self._source is not None

    def signal(self, start_s: float = 0.0, end_s: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The times in seconds and the samples of the analysed lead, read again from its source."""
        source = self._signal_source()
        fs, start = source.fs, max(round(start_s * source.fs), 0)
        samples = source.read(self._lead, start, None if end_s is None else max(round(end_s * fs), 0))
        return (start + np.arange(len(samples))) / fs, samples

    def cleaned(self) -> np.ndarray:
        """The analysed lead without drift below 0.5 Hz and without mains hum, sample for sample.

        The filters have no delay, so ``beats["sample"]`` indexes the result. Gaps stay NaN.
        """
        return cleaned(self._signal_source(), self._lead)

    def _signal_source(self) -> Source:
        if self._source is None:
            raise ECGError("This analysis is of RR intervals, so it has no signal.")
        return self._source

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the tables, the summary, a WFDB annotation file, a plot and the report, all or none.

        Returns:
            The files that were written.
        """
        from ecgtorch.report import write_plot, write_report

        with atomic_files(folder) as scratch:
            for name in ("beats", "rhythm", "hrv", "unusable", "events", "predictions"):
                if (table := getattr(self, name)) is not None:
                    write_csv(table, scratch / f"{name}.csv")
            (scratch / "summary.json").write_text(json.dumps(self.summary, indent=1) + "\n", encoding="utf-8")
            record = (
                re.sub(r"[^\w-]+", "_", self.summary["name"], flags=re.ASCII)[:100].strip("_") or "record"
            )
            symbols = self.beats["label"].where(self.beats["label"].isin(list("NSVFLRAaJEej/f")), "Q")
            fs = self.summary["fs"]
            changes, names = rhythm_marks(self.events, fs, round(self.summary["duration_s"] * fs))
            write_annotations(
                scratch / f"{record}.ecgt",
                np.r_[changes, self.beats["sample"]],
                ["+"] * len(names) + list(symbols),
                fs,
                names + [""] * len(symbols),
            )
            write_plot(self, scratch / "plot.png")
            write_report(self, scratch / "report.html")
            return sorted(Path(folder) / file.name for file in scratch.iterdir())
