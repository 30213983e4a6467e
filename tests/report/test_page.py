import base64
import re
import sys
from datetime import time
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

import ecgtorch
from ecgtorch import ECGError, report
from ecgtorch.report._events import period_table
from ecgtorch.report._places import notable_beats, showcase, strip_places
from ecgtorch.report._words import percent
from ecgtorch.wording import clock, duration

pytestmark = pytest.mark.filterwarnings("error")
MARKUP = '"><script>alert(1)</script>{{7*7}}&amp;'


class Page(HTMLParser):
    """A page's words and pictures. Parsing one checks that it can run nothing and loads nothing."""

    def __init__(self, html):
        super().__init__()
        self.text, self.pictures, self.size = "", [], len(html.encode())
        assert "url(" not in html and "@import" not in html
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "iframe", "object", "embed", "form", "a")
        for name, value in attributes:
            assert not name.startswith("on")
            if name in ("src", "srcset", "href") and value != "data:,":
                svg = base64.b64decode(value.removeprefix("data:image/svg+xml;base64,"), validate=True)
                assert not re.search(rb'href="(?!#|data:)|<script', svg)
                self.pictures.append(ElementTree.fromstring(svg))

    def handle_data(self, data):
        self.text += "" if self.lasttag == "style" else f" {data}"


@pytest.fixture
def page(tmp_path):
    def write(analysis):
        report.write_report(analysis, tmp_path / "report.html")
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return write


def test_a_day_is_summed_up_in_a_small_page_from_little_signal(make, page):
    gaps = [(start, start + 3) for start in range(1000, 86_000, 100)]
    day = make(86_400, 1000, noise=0.05, rhythms=[0, 0, 1, 2, 0, 3], gaps_s=gaps)
    written, counts = page(day), day.beats["label"].value_counts()
    assert written.size < 5e6
    assert day._source.samples_read < 600 * 1000
    for expected in (
        f"Ventricular {counts['V']:,} {100 * counts['V'] / counts.sum():.1f}%",
        "Atrial fibrillation 480 4 h 16.7%",
        "AF burden 16%",
        "42 min 30 s left out",
        f"standard deviation {day.hrv['sdnn_ms'].median():.1f} ms",
        "HRV does not have its usual meaning",
        "not a medical device",
    ):
        assert expected in written.text


def test_the_page_leads_with_the_worst_event_and_goes_by_the_clock(make, page):
    beatless = [("pause", 1000, 1002.5), ("pause", 3000, 3004.5), ("vf", 7000, 7012)]
    night = make(9000, ventricular=0, supraventricular=0, beatless=beatless, start=time(22, 40))
    text = page(night).text
    places = [
        text.index(expected)
        for expected in (
            "Ventricular fibrillation or flutter 12 s from 00:36:40 on day 2",
            "Pause 2 times, the longest 4.5 s from 23:30:00",
            "Heart rate and rhythm",
            "Longest pause 4.5 s 23:30:00",
            "Episodes Event From Length Beats bpm Pause 22:56:40 2.5 s",
            "Hour by hour",
            "What this report cannot see",
        )
    ]
    assert places == sorted(places)
    hours = period_table(night)
    assert [moment[:5] for moment in hours["From"]] == ["22:40", "23:00", "00:00", "01:00"]
    assert [cell == "1" for cell in hours["Pauses"]] == [True, True, False, False]
    assert [start for _, start in strip_places(night, 7)[:2]] == pytest.approx([6998, 2998.75], abs=0.1)


def test_a_shorter_pause_is_not_passed_off_as_the_longest_stretch_without_beats(page):
    text = page(ecgtorch.analyze([800] * 60 + [2500] + [800] * 60 + [8000] + [800] * 60, units="rr_ms")).text
    assert "Longest pause 2.5 s 0:48 Longest unusable span, which may hide a pause 8 s 1:38" in text


def test_other_rhythm_is_given_its_reasons(make, page):
    slow = make(
        120, heart_rate_bpm=55, ventricular=0, supraventricular=0, rhythms=[2], beatless=[("pause", 40, 43)]
    )
    slow.beats.loc[3, "label"] = "V"
    assert (
        "25% has a listed event, 25% has ectopic or paced beats, 50% has a rate under 60." in page(slow).text
    )


def test_names_stay_text(make, page):
    odd = make(
        6,
        name=MARKUP + "\udcff\x00",
        lead=MARKUP,
        beat_labels=[MARKUP, "<b>", "心室"],
        rhythm_labels=[MARKUP],
    )
    odd.summary["warnings"] = [MARKUP]
    for shown in (page(odd), Page(report.notebook_html(odd))):
        for before in ("ECG report", "lead", "Rhythm", "nothing left out"):
            assert f"{before} {MARKUP}" in shown.text


def test_own_labels_are_not_put_into_our_words(make, page):
    text = page(make(7, beat_labels=["F", "left", "right"], rhythm_labels=["other", "flutter"])).text
    assert "Fusion" not in text and "Other rhythm" not in text and "Rhythm other" in text


def test_intervals_have_a_report_and_a_picture_without_strips(page, tmp_path):
    intervals = ecgtorch.analyze(np.r_[np.tile([780.0, 820, 800], 50), 1234, 800], units="rr_ms")
    text = page(intervals).text
    assert "RR 1,234 ms" in text and "RMSSD" in text and "mm/s" not in text
    report.write_plot(intervals, tmp_path / "plot.png")
    assert np.asarray(Image.open(tmp_path / "plot.png")).std() > 10
    for plot in (report.plot_strip, report.plot_time_frequency):
        with pytest.raises(ECGError, match="no signal"):
            plot(intervals)


@pytest.mark.parametrize("signal", [np.zeros(1250), np.r_[np.zeros(10), np.full(25_000, np.nan)]])
def test_a_recording_without_beats_says_so(page, tmp_path, signal):
    empty = ecgtorch.analyze(signal, fs=250)
    empty.rhythm = empty.rhythm[:0]
    text = page(empty).text
    assert "No beats were found" in text and not re.search(r"\b(nan|None)\b", text)
    report.write_plot(empty, tmp_path / "plot.png")
    for plot in (report.plot_poincare, report.plot_spectrum):
        assert "Too few" in plot(empty).axes[0].texts[0].get_text()
    with pytest.raises(ECGError, match="No beats"):
        report.plot_time_frequency(empty)


def test_a_notebook_still_shows_results_whose_file_is_gone(make):
    def gone(*_):
        raise FileNotFoundError(2, "No such file")

    analysis = make(10)
    assert len(Page(analysis._repr_html_()).pictures) == 2
    analysis._source._stored = gone
    shown = Page(analysis._repr_html_())
    assert len(shown.pictures) == 1 and "No such file" in shown.text


def test_the_callers_matplotlib_is_neither_used_nor_changed(make, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # importing it now fails
    analysis = make(6)
    report.write_plot(analysis, tmp_path / "plain.png")
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight", "savefig.facecolor": "k"}):
        before = dict(dict.items(matplotlib.rcParams))
        report.write_plot(analysis, tmp_path / "styled.png")
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert (tmp_path / "plain.png").read_bytes() == (tmp_path / "styled.png").read_bytes()


def test_a_place_that_cannot_be_written_is_named(make, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ECGError, match="Cannot write"):
        report.write_plot(make(5), tmp_path / "file" / "plot.png")
    with pytest.raises(ECGError, match="End it in"):
        report.write_plot(make(5), tmp_path / "plot")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_rare_events_are_found_and_those_beside_gaps_are_passed_over(make):
    analysis = make(600, ventricular=0, supraventricular=0, gaps_s=[(100, 102)], rhythms=[0] * 16 + [1] * 4)
    beats = analysis.beats
    beside_gap, run = beats["time_s"].searchsorted([102, 400])
    beats.loc[[beside_gap, run, run + 1, run + 2], ["label", "prob_V"]] = "V", 0.9
    beats.loc[[beside_gap, run + 1], "prob_V"] = 1.0, 0.95
    assert 380 < showcase(analysis, 20) < 402
    places = dict(strip_places(analysis, 7))
    for title, start_s in {
        "Ventricular: the longest run, of 3 beats": 399,
        "Atrial fibrillation: ": 536,
        "The longest unusable span, of 2 s": 98,
    }.items():
        assert [start for name, start in places.items() if title in name] == [pytest.approx(start_s, abs=1)]
    reasons = notable_beats(analysis)
    assert reasons[run + 1].startswith("Ventricular")
    assert "ongest interval" in reasons[beats["rr_ms"].idxmax()]


def test_a_short_recording_is_shown_whole(make):
    assert [place.start_s for place in strip_places(make(30), 7)] == [0, 7, 14, 21, 28]


def test_rounding_carries_and_hides_nothing():
    assert [clock(59.96, 1), clock(3599.6), clock(14 * 86_400)] == ["1:00.0", "1:00:00", "336:00:00"]
    assert [duration(s) for s in (5.04, 59.7, 1805.6, 7190, 90_000)] == [
        "5 s",
        "1 min",
        "30 min 6 s",
        "2 h",
        "1 d 1 h",
    ]
    assert [percent(share) for share in (0, 1e-5, 0.99999, 1)] == ["0%", "<0.1%", ">99.9%", "100%"]
