"""The report as one offline HTML file, and its short form for notebooks."""

import os
from functools import cache
from typing import Any, NamedTuple

import jinja2

from ecgtorch import __version__
from ecgtorch.atomic import atomic_file
from ecgtorch.errors import ECGError
from ecgtorch.report import _events, _tables
from ecgtorch.report._canvas import INK, data_uri, house_style, place, sheet
from ecgtorch.report._contract import Reportable
from ecgtorch.report._labels import LabelStyle, beat_styles
from ecgtorch.report._paper import MM_PER_S, PULSE_S, PaperScale, Trace, draw_row, fit_scale, read_trace
from ecgtorch.report._places import Place, lead_place, notable_beats, strip_places
from ecgtorch.report._series import confidence, full_windows
from ecgtorch.report._tables import STRIP_S
from ecgtorch.report._words import MISSING, number, origin, printable, when
from ecgtorch.report.heart_rate import MOST_DOTS, heart_rate_axes, mean_window_s, plot_heart_rate
from ecgtorch.report.variability import MOST_WINDOWS, plot_poincare, plot_spectrum
from ecgtorch.wording import duration

_PAGE_MM, _PHONE_MM, _TIMES_MM, _ARROW_MM, _CARD_S = 185, 92, 4.5, 2.6, 2.4


class Picture(NamedTuple):
    """A stretch of paper, with what is said about it."""

    title: str
    time: str
    image: str | None
    scale: PaperScale | None
    facts: str = ""


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("ecgtorch.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _paper(
    analysis: Reportable,
    trace: Trace,
    scale: PaperScale,
    styles: dict[str, LabelStyle],
    beat_s: float | None = None,
) -> str:
    """A strip, or with ``beat_s`` a bare piece of one with an arrow below that beat."""
    width = (trace.end_s - trace.start_s + PULSE_S * (beat_s is None)) * MM_PER_S
    figure = sheet(width, scale.height_mm + (_TIMES_MM if beat_s is None else _ARROW_MM))
    ax = place(figure, 0, 0, width, scale.height_mm)
    draw_row(ax, analysis, trace, scale, styles, lead_in=beat_s is None)
    if beat_s is not None:
        below, where = -_ARROW_MM / 2 / scale.height_mm, ax.get_xaxis_transform()
        ax.plot(beat_s, below, "^", color=INK, markersize=4.5, transform=where, clip_on=False)
    return data_uri(figure)


def _strips(analysis: Reportable, places: list[Place]) -> list[Picture]:
    styles, traces = beat_styles(analysis.beats), [read_trace(analysis, p.start_s, STRIP_S) for p in places]
    strips = []
    for (title, start_s), trace in zip(places, traces, strict=True):
        scale = fit_scale(analysis, [trace] if title else traces)  # untitled strips continue each other
        strips.append(Picture(title, when(analysis, start_s), _paper(analysis, trace, scale, styles), scale))
    return strips


def _cards(analysis: Reportable) -> list[Picture]:
    beats, reasons = analysis.beats, notable_beats(analysis)
    styles, chosen = beat_styles(beats), beats.iloc[list(reasons)]
    traces: list[Trace] = []
    if analysis.has_signal:
        # A long interval moves its beat to the right, to make room for the one before.
        before = (chosen["rr_ms"].fillna(0) / 1000 + 0.3).clip(_CARD_S / 2, _CARD_S - 0.3)
        traces = [read_trace(analysis, max(start, 0), _CARD_S) for start in chosen["time_s"] - before]
    scale, cards = fit_scale(analysis, traces) if traces else None, []
    for at, (reason, sure) in enumerate(zip(reasons.values(), confidence(chosen), strict=True)):
        beat = chosen.iloc[at]
        facts = [f"RR {number(beat['rr_ms'], 0, 'ms')}", f"QRS {number(beat['qrs_ms'], 0, 'ms')}"]
        if sure:
            facts.append(f"p({styles[beat['label']].mark}) {sure:.2f}")
        said = ", ".join(fact.replace(" ", "\N{NO-BREAK SPACE}") for fact in facts if MISSING not in fact)
        image = _paper(analysis, traces[at], scale, styles, beat["time_s"]) if scale else None
        cards.append(Picture(reason, when(analysis, beat["time_s"], 1), image, scale, said))
    return cards


def _heart_rate(analysis: Reportable, width_mm: float) -> str:
    return data_uri(plot_heart_rate(analysis, ax=heart_rate_axes(analysis, width_mm)))


def _overview(analysis: Reportable) -> dict[str, Any]:
    summary = analysis.summary
    return {
        "name": printable(summary["name"], 200),
        "origin": origin(summary),
        "notice": summary["notice"],
        "warnings": [printable(warning, 1000) for warning in summary["warnings"]],
        "findings": _events.headlines(analysis),
        "is_judged": summary["heart_rate_bpm"] is not None,
        "tiles": _tables.tiles(analysis),
        "heart_rate": _heart_rate(analysis, _PAGE_MM),
    }


def write_report(analysis: Reportable, path: str | os.PathLike[str]) -> None:
    """Write the report: one HTML file that has no scripts and loads nothing.

    Raises:
        ECGError: ``path`` cannot be written, or the recording can no longer be read.
    """
    with house_style():
        hrv, has_beats = _tables.hrv_rows(analysis), analysis.summary["heart_rate_bpm"] is not None
        template = _templates().get_template("report.html")
        page = template.stream(
            _overview(analysis),
            version=__version__,
            beat_rows=_tables.beat_rows(analysis),
            rhythm_rows=_tables.rhythm_rows(analysis),
            other_reasons=_events.other_reasons(analysis),
            wave_rows=_tables.wave_rows(analysis),
            prediction_rows=_tables.prediction_rows(analysis),
            extreme_rows=_events.extreme_rows(analysis, STRIP_S),
            episode_rows=_events.episode_rows(analysis),
            episodes=len(analysis.events) - analysis.summary["events"]["couplet"],
            periods=_events.period_table(analysis),
            has_signal=analysis.has_signal,
            has_clock=analysis.summary["start_time"] is not None,
            narrow_heart_rate=_heart_rate(analysis, _PHONE_MM),
            mean_over=duration(mean_window_s(analysis)),
            has_dots=len(analysis.beats) <= MOST_DOTS,
            strips=_strips(analysis, strip_places(analysis, STRIP_S)) if analysis.has_signal else [],
            cards=_cards(analysis),
            poincare=data_uri(plot_poincare(analysis)) if has_beats else None,
            spectrum=data_uri(plot_spectrum(analysis)) if has_beats else None,
            hrv_rows=hrv,
            hrv_cautions=_tables.hrv_cautions(analysis) if hrv else [],
            windows=len(full_windows(analysis)),
            window=duration(float((analysis.hrv["end_s"] - analysis.hrv["start_s"]).iloc[0])),
            most_windows=MOST_WINDOWS,
        )
    with atomic_file(path) as scratch:
        page.dump(str(scratch), "utf-8")  # piece by piece: as one string, a day's page takes 18 MB


def notebook_html(analysis: Reportable) -> str:
    """The summary, one strip and the heart rate, as a fragment whose styles reach nothing around it."""
    with house_style():
        overview, strips = _overview(analysis), []
        if analysis.has_signal:
            try:
                strips = _strips(analysis, [Place("", lead_place(analysis, STRIP_S))])
            except ECGError as error:  # the tables outlive the file that they came from
                overview["warnings"].append(printable(error))
        return _templates().get_template("notebook.html").render(overview, strips=strips)
