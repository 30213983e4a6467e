"""Tables whose channels are described above them or beside them."""

import gzip
import json

import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.io import is_recording, open_source

LABCHART = [
    "Interval=\t0.004 s",
    "ExcelDateTime=\t4.5778631066601200e+004\t01/05/2025 3:08:44.154344 PM",
    "TimeFormat=\tStartOfBlock",
    "ChannelTitle=\tFlow\tChannel 2",
    "Range=\t10.000 V\t500.0 µV",
    "UnitName=\tmL/s\t*",
]


def labchart(x, header=LABCHART, since=0):
    return [*header, *(f"{since + n / 250:.3f}\t{n % 50 / 7:.3f}\t{1e3 * v:.1f}" for n, v in enumerate(x))]


@pytest.mark.parametrize("marks", ["\t.", ";,", ",."])
def test_labchart(marks, ecg, save, expect):
    lines = labchart(ecg())
    lines[50] += "\t#* Erika stands up"
    source = expect(save("\n".join(lines).translate(str.maketrans("\t.", marks))), ecg(), 250)
    assert (source.leads, str(source.start), source.warnings) == (("Flow", "Channel 2"), "15:08:44", ())
    assert open_source(save(labchart(ecg(), since=432))).start is None


def test_labchart_blocks(ecg, save, expect):
    x, again = ecg(), [line.replace("3:08", "3:19") for line in LABCHART]
    source = expect(save(labchart(x) + labchart(x, again)), [*x, np.nan, *x], 250)
    assert "several blocks" in source.warnings[0]
    with pytest.raises(ECGError, match="3007 changes a setting"):
        open_source(save(labchart(x) + labchart(x, ["Interval=\t0.002 s", *again[1:]])))


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize(
    ("clock", "lengths"),
    [("min", "3000"), ("sec", "3000 samples"), ("sec", "3.0E+03"), ("", "3000"), ("", "")],
)
def test_acqknowledge(separator, clock, lengths, ecg, save, expect):
    head = ["Erika.acq", "Recording on: 2025-02-21 11:05:38.634", "4 msec/sample", "2 channels"]
    head += ["Trigger", "", "ECG, X, RSPEC-R", "Volts"]
    rows = [(clock, "CH1", "CH40"), *[("", lengths, lengths)] * bool(lengths)]
    rows += [(f"{n / 15000:g}", "5", f"{v / 1e3:g}") for n, v in enumerate(ecg())]
    lines = head + [separator.join(row[not clock :]) + separator for row in rows]
    source = expect(save(lines), ecg(), 250)
    assert (source.leads, str(source.start), source.warnings) == (
        ("Trigger", "ECG, X, RSPEC-R"),
        "11:05:38",
        (),
    )
    assert ("counts 3,000 samples" in str(open_source(save(lines[:-5])).warnings)) == bool(lengths)


def test_lists_of_labels_and_units(ecg, save, expect):
    head = ["# Sampling Rate (Hz):= 250.00", "# Labels:= EDA\tECG", "# Units:= uS\tuV"]
    assert expect(save([*head, *(f"1.5\t{1e3 * v:.0f}" for v in ecg())]), ecg(), 250).leads == ("EDA", "ECG")
    assert open_source(save(["Label: Erika", *map(str, ecg())]), fs=250).leads == ("ECG",)


def test_a_period_as_the_unit_of_row_numbers(ecg, save, expect):
    lines = [
        "'sample interval','MLII'",
        "'0.00277778 sec','mV'",
        *(f"{n},{v}" for n, v in enumerate(ecg(360))),
    ]
    assert expect(save(lines), ecg(360), 360, rtol=0).leads == ("MLII",)


@pytest.mark.parametrize(
    "first", ["8l2", "812?", "?812", "x812", "about 812", "8 1 2", "#VALUE!", "0.8.12", "81\ufffd"]
)
def test_a_spoilt_first_interval_is_reported(first, save):
    rr = 800 + 7 * (np.arange(60) % 9)
    timed = [f"{t / 1e3};{v}" for t, v in zip(800 + rr.cumsum(), rr, strict=True)]
    for lines in ([first, *map(str, rr)], [f"0.8;{first}", *timed]):
        intervals = open_source(save(lines))
        assert intervals.rr_ms.tolist() == rr.tolist()
        assert "line 1" in intervals.warnings[0]


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 75.5"])
def test_a_spoilt_first_row_is_not_taken_for_the_headings(cell, save):
    rows = [f"{75 + n % 4 / 2},{800 + n % 7 * 9}" for n in range(30)]
    intervals = open_source(save(["Average,RRData", f"{cell},790", *rows]))
    assert (len(intervals.rr_ms), intervals.rr_ms[0]) == (31, 790)


@pytest.mark.parametrize(
    "title", ["V1", "2024-01-02", "250Hz", "P001", "12-lead", "Subject 812", "Session 1.5 s"]
)
def test_a_title_with_digits_is_no_spoilt_row(title, ecg, save, expect):
    expect(save([title, *map(str, ecg())]), ecg(), 250, fs=250)


def test_bids(tmp_path, ecg, save, expect):
    (tmp_path / "sub-01/ses-a/func").mkdir(parents=True)
    stem, x = "sub-01/ses-a/func/sub-01_ses-a_task-rest_run-1_physio", ecg()
    rows = [f"{np.sin(n / 99):.2f}\t{1e3 * v:.0f}\n" for n, v in enumerate(x)]
    rows[0], x[0] = "n/a\tn/a\n", np.nan
    path = save(gzip.compress("".join(rows).encode()), f"{stem}.tsv.gz")
    with pytest.raises(ECGError, match="JSON"):
        open_source(path)
    about = {"SamplingFrequency": 100, "Columns": ["respiratory", "cardiac"], "cardiac": {"Units": "uV"}}
    save(json.dumps(about), "task-rest_physio.json")
    save(json.dumps(about | {"Columns": ["a"]}), "task-other_physio.json")
    assert expect(path, x, 100).leads == ("respiratory", "cardiac")
    own = save('{"SamplingFrequency": 250}', f"{stem}.json", "utf-8-sig")
    assert expect(own, x, 250).warnings == ()
    for text, cause in (
        ("{", "not valid JSON"),
        ('{"SamplingFrequency": "fast"}', "needs a SamplingFrequency"),
        ('{"Columns": ["ecg"]}', "names 1 col"),
        ('{"Columns": ["ecg", "a", "b"]}', "names 3 col"),
    ):
        own.write_text(text)
        with pytest.raises(ECGError, match=cause):
            open_source(path)
    others = ["participants.tsv", "sub-01_task-rest_events.tsv", "sub-01_task-rest_stim.tsv.gz", own.name]
    assert [name for name in (path.name, *others) if is_recording(name, ())] == [path.name]
