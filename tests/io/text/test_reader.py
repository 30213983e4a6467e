import gzip
import json

import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.io import open_source
from ecgtorch.io.text import decoding


def german(value, digits=3):
    return f"{value:.{digits}f}".replace(".", ",")


LAYOUTS = {
    "plain": ("time_s,ecg_mV", lambda t, v: f"{t:.3f},{v}"),
    "swapped": ("ECG [mV],Time [s]", lambda t, v: f"{v},{t:.3f}"),
    "upper": ("TIME_S,ECG_MV", lambda t, v: f"{t:.3f},{v}"),
    "words": ("Time S,Ecg M V", lambda t, v: f"{t:.3f},{v}"),
    "quoted": ('"time_s","ecg_mV"', lambda t, v: f'"{t:.3f}","{v}"'),
    "quoted commas": ("Zeit (s),EKG (mV)", lambda t, v: f'"{german(t)}","{german(v)}"'),
    "semicolons": ("Messung 3\n\nZeit (s);EKG (µV)", lambda t, v: f"{german(t)};{german(1e3 * v, 1)}"),
    "volts": ("Time (ms)\tLead II (V)", lambda t, v: f"{1e3 * t:.0f}\t{v / 1e3:E}"),
    "spaces": ("Time (s) ECG (mV)", lambda t, v: f"  {t:8.3f} {v:8.3f}"),
    "spaces and commas": ("t ekg", lambda t, v: f"{german(t)} {german(v)}"),
    "pipes": ("t | ecg in mV", lambda t, v: f"{t:.3f} | {v}"),
    "padding": ("time, ecg,", lambda t, v: f"{t:.3f}, {v},"),
    "savetxt": ("# time ecg", lambda t, v: f"{t:.18e} {v:.18e}"),
    "no heading": ("", lambda t, v: f"{t:.3f},{v}"),
    "pandas": (",0,1", lambda t, v: f"{round(250 * t)},{t:.3f},{v}"),
    "R": ('"time" "ecg"', lambda t, v: f'"{round(250 * t) + 1}" {t:.3f} {v}'),
    "unit row": ("time,signal\ns,uV", lambda t, v: f"{t:.3f},{1e3 * v:.0f}"),
    "only units": ("ms,uV", lambda t, v: f"{1e3 * t:.0f},{1e3 * v:.0f}"),
    "dashes": ("time,ecg\n-,-", lambda t, v: f"{t:.3f},{v}"),
    "physionet": ("'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'", lambda t, v: f"'0:{t:06.3f}',{v}"),
    "iso": ("timestamp,ecg", lambda t, v: f"2024-03-01T10:00:{t:06.3f}+01:00,{v}"),
    "day first": ("Zeit;EKG", lambda t, v: f"01.03.2024 10:00:{german(t).zfill(6)};{german(v)}"),
    "am": ("Date,Time,ECG", lambda t, v: f"3/1/2024,9:15:{t:06.3f} AM,{v}"),
    "midnight": ("time,ecg", lambda t, v: f"{'23:59' if t < 5 else '00:00'}:{(t + 55) % 60:06.3f},{v}"),
    "timedelta": ("time,ecg", lambda t, v: f"0 days 00:00:{t:09.6f},{v}"),
    "epoch ms": ("timestamp,value", lambda t, v: f"{1704103200000 + round(1e3 * t)},{v}"),
    "sheet days": ("time,ecg", lambda t, v: f"{45292.4 + t / 86400:.11f},{v}"),
    "thousands": ("t (ms),ecg (uV)", lambda t, v: f'"{1e3 * t:,.0f}","{1e3 * v:,.0f}"'),
    "thousands points": ("t (ms);ecg (uV)", lambda t, v: f"{1e3 * t:,.0f};{1e3 * v:,.0f}".replace(",", ".")),
    "typography": ("t,ecg", lambda t, v: f"{t:.3f},{v}".replace("-", "\u2212")),
    "accounting": ("t,ecg", lambda t, v: f"{t:.3f},{v if v >= 0 else f'({abs(v)})'}"),
    "units in cells": ("t,ecg", lambda t, v: f"{1e3 * t:.0f} ms,{1e3 * v:.0f} µV"),
    "other columns": ("id,time,note,Resp,x", lambda t, v: f"7,{t:.3f},ok,{np.sin(t):.3f},{v}"),
    "rate above": ("Filter: 100 Hz\nSampling rate: 250 Hz\nUnits: uV\necg", lambda t, v: f"{1e3 * v:.0f}"),
    "keys above": ("Interval=\t0.004 s\nRange=\t10.000 V", lambda t, v: f"{t:g}\t{v}"),
    "period above": ("Interval=\t4 ms\nECG", lambda t, v: german(v)),
    "serial monitor": ("", lambda t, v: f"10:00:{round(t * 250) // 10 * 0.04:06.3f} -> {v}"),
    "serial plotter": ("", lambda t, v: f"millis:{1e3 * t:.0f},ECG:{v}"),
}


def table(x, layout="plain"):
    head, row = LAYOUTS[layout]
    return [*head.splitlines(), *(row(number / 250, value) for number, value in enumerate(x))]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout, ecg, save, expect):
    assert expect(save(table(ecg(), layout)), ecg(), 250).units == "mV"


@pytest.mark.parametrize("layout", ["plain", "semicolons", "thousands points", "spaces", "serial monitor"])
def test_block_size_makes_no_difference(layout, ecg, save, expect, monkeypatch):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 701)
    expect(save(table(ecg(), layout), encoding="utf-16"), ecg(), 250)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"]
)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end, ecg, save, expect):
    x = ecg(seconds=2)
    expect(save(end.join(table(x, "semicolons")), encoding=encoding), x, 250)


@pytest.mark.parametrize(
    ("encoding", "name", "unit"),
    [("cp1251", "ЭКГ", "мкВ"), ("gbk", "心电", "微伏"), ("cp932", "心電図", "μV")],
)
def test_other_code_pages(encoding, name, unit, ecg, save, expect):
    lines = [f"{name} ({unit})", *(f"{1e3 * value:.0f}" for value in ecg())]
    assert expect(save(lines, encoding=encoding), ecg(), 250, fs=250).leads == (name,)


def test_gzip_is_known_by_content(ecg, save, expect):
    packed = gzip.compress("\n".join(table(ecg())).encode())
    assert expect(save(packed, "a.csv.gz"), ecg(), 250).name == "a"
    expect(save(packed, "b.dat"), ecg(), 250)
    with pytest.raises(ECGError, match="truncated"):
        open_source(save(packed[:-200]))


def test_empty_rows_comments_repeated_headings_and_footers(ecg, save, expect):
    lines = table(ecg())
    lines[500:500] = ["", " ", ",", "# marker", lines[0]]
    assert expect(save([*lines, "", "Total,123.4", "End of export"]), ecg(), 250).warnings == ()


def test_a_row_cut_short_at_the_end_is_dropped(ecg, save, expect):
    expect(save("\n".join([*table(ecg()), "1"])), ecg(), 250)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "inf", "#DIV/0!", "about 3", "1,024"])
@pytest.mark.parametrize("row", [0, 700])
def test_a_spoilt_cell_is_a_gap(cell, row, ecg, save, expect):
    x, lines = ecg(), table(ecg())
    lines[row + 1], x[row] = f"{row / 250:.3f},{cell}", np.nan
    source = expect(save(lines), x, 250)
    assert (f"line {row + 2}" in str(source.warnings)) == (cell in ("#DIV/0!", "about 3", "1,024"))


@pytest.mark.parametrize("mark", ["!", "", '""', "nan", "Leads off"])
def test_missing_samples_keep_their_time_without_timestamps(mark, ecg, save, expect):
    counts = np.rint(400 + 200 * ecg())
    counts[1000:1600] = np.nan
    path = save([mark if np.isnan(value) else f"{value:.0f}" for value in counts])
    assert expect(path, counts, 250, fs=250).units == "adu"
    with pytest.raises(ECGError, match="--fs"):
        open_source(path)


APPLE = {
    "en": ("Name,Erika Muster", "Sample Rate,512.414 hertz", "Lead,Lead I", "Unit,µV", "{}.{}"),
    "de": (
        "Name,Erika Muster",
        "Messrate,512,414\u00a0Hertz",
        "Ableitung,Ableitung I",
        "Einheit,µV",
        "{},{}",
    ),
    "fr": ("Nom,Erika Muster", 'Fréquence,"512,414 hertz"', "Dérivation,Dérivation I", "Unité,µV", '"{},{}"'),
    "ru": ("Имя,Erika Muster", "Частота,512,414 герца", "Отведение,Отведение I", "Единица,мкВ", "{},{}"),
    "ja": ("名前,Erika Muster", "サンプルレート,512.414ヘルツ", "誘導,第I誘導", "単位,μV", "{}.{}"),
    "fi": (
        "Nimi,Erika Muster",
        "Näytetaajuus,512,414 hertsiä",
        "Kytkentä,I",
        "Yksikkö,mikrovolttia",
        "{},{}",
    ),
    "resaved": ("Name;Erika Muster", "Messrate;512;414 Hertz", "Ableitung;I;", "Einheit;µV;", "{};{};"),
}


@pytest.mark.parametrize("language", APPLE)
def test_apple_watch(language, ecg, save, expect):
    name, rate, lead, unit, number = APPLE[language]
    x = ecg(512.414, 4) + 0.000123
    head = [name, 'a,"Jan 1, 1970"', "b,2024-01-01 10:00:00 +0000", "c,", "d,1.90", 'e,"Watch6,1"', rate]
    rows = [number.format(*f"{1e3 * value:.3f}".split(".")) for value in x]
    source = expect(save([*head, "", "", lead, unit, "", *rows]), x, 512.414, rtol=1e-9)
    assert (source.leads, source.units, source.warnings) == (("Lead I",), "mV", ())
    assert str(source.start) == "10:00:00+00:00"


def test_opensignals_is_calibrated_and_its_counter_shows_drops(ecg, save, expect):
    x = ecg(1000, 3)
    columns = ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"]
    about = {"device": "bitalino_rev", "sampling rate": 1000, "sensor": ["EMG", "ECGBIT"], "column": columns}
    header = json.dumps({"00:00": {**about, "resolution": [4, 1, 1, 1, 1, 10, 10]}})
    rows = [f"{n % 16}\t0\t0\t0\t0\t{n * 7 % 900}\t{512 + v * 1024 / 3:.0f}\t" for n, v in enumerate(x)]
    del rows[1000:1005]
    x[1000:1005] = np.nan
    source = expect(
        save(["# OpenSignals Text File Format", f"# {header}", "# EndOfHeader", *rows]), x, 1000, 2e-3
    )
    assert source.leads == ("EMG", "ECG")


def test_the_sensors_clock_is_preferred_and_a_ruined_one_passed_over(ecg, save, expect):
    x = ecg(130)
    head = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
    rows = [
        f"2024-01-01T10:00:{n // 73 * 0.56:06.3f};5.99616E+17;{n / 0.13:.6f};{1e3 * v:.0f}"
        for n, v in enumerate(x)
    ]
    assert expect(save([head, *rows]), x, 130, rtol=0).leads == ("ecg",)


def test_rows_that_only_sometimes_hold_a_heart_rate(ecg, save, expect):
    x = ecg(130)
    rows = [
        f"{1704103200 * 10**9 + round(n / 130e-9)},{v}" + ",74,811" * (n % 130 == 0) for n, v in enumerate(x)
    ]
    assert expect(save(["time,ecg,hr,rr", *rows]), x, 130).leads == ("ecg",)


@pytest.mark.parametrize("head", ["", "I,II,III,aVR,aVL,aVF,V1,V2,V3,V4,V5,V6"])
def test_chapman(head, ecg, save, expect):
    x = ecg(500, 10)
    gains = np.array([0.6, 1, 0.4, -0.8, 0.1, 0.7, -1, 1, 2, 2, 2, 1]) * 1e3
    path = save([head, *(",".join(f"{cell:.2f}" for cell in value * gains) for value in x)])
    source = expect(path, x, 500)
    assert source.leads[source.pick_lead()] == "II"
    assert "Chapman" in source.warnings[0]
    assert expect(path, x, 500, fs=500).warnings == ()


def test_leads_as_rows(ecg, save, expect):
    rows = [",".join([name, *map(str, gain * ecg())]) for name, gain in (("I", 0.5), ("II", 1))]
    assert expect(save(rows), ecg(), 250, fs=250).leads == ("I", "II")


def test_a_lone_comma(ecg, save, expect):
    counts = np.rint(400 + 200 * ecg())
    expect(save(map(german, ecg())), ecg(), 250, fs=250)
    expect(save(f"{4 * n},{v:.0f}" for n, v in enumerate(counts)), counts, 250)
    expect(save(f"{v:.0f},{v + 50:.0f}" for v in counts), counts, 250, fs=250)
    unclear = [f"{v:.0f},{n * 7 % 9 + 1}" for n, v in enumerate(counts)]
    with pytest.raises(ECGError, match="decimal mark or separate"):
        open_source(save(unclear), fs=250)
    expect(save(["ecg,marker", *unclear]), counts, 250, fs=250)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,ecg\n", "no table"),
        ("<?xml version='1.0'?>\n<a>1</a>", "XML"),
        (b"PK\x03\x04" + bytes(50), "zip data are truncated"),
        (b"%PDF-1.4", "picture"),
        (bytes(range(256)) * 9, "not text"),
        ("time,ecg\n" + "".join(f"0,{n:03},0,{n * 7 % 100}\n" for n in range(99)), "decimal commas"),
        ("time,ecg\n" + "".join(f"{n / 250},\n" for n in range(99)), "no column of signal"),
        (
            "t,lead,value\n" + "".join(f"{n // 2 / 250},{'I' * (1 + n % 2)},{n % 7}\n" for n in range(99)),
            "own",
        ),
        ("t,ecg\n" + "".join(f"{n / 250},{'x' if n % 20 == 19 else n % 7}\n" for n in range(999)), "line 21"),
        ("time,ecg\n" + "".join(f"{n},{n % 7}\n" for n in range(99)), "ms or samples"),
    ],
    ids=lambda value: value if len(value) < 20 else "file",
)
def test_refusals_name_the_cause(content, cause, save):
    with pytest.raises(ECGError, match=cause):
        open_source(save(content))


@pytest.mark.parametrize(
    "title",
    ["Erika Muster", "ECG of Erika Muster", "Name,Erika Muster", "Muster,Erika", "Patient: Erika,1970-02-03"],
)
@pytest.mark.parametrize("width", [1, 2])
def test_titles_never_become_lead_names(title, width, ecg, save):
    source = open_source(save([title, *(",".join([f"{v:.3f}"] * width) for v in ecg(seconds=2))]), fs=250)
    assert not any(word in f"{source!r} {source.warnings}" for word in ("Erika", "Muster", "1970"))


def test_units_are_assumed_aloud_and_can_be_given(ecg, save, expect):
    path = save(["time,ecg", *(f"{n / 250},{1e3 * v:.0f}" for n, v in enumerate(ecg()))])
    source = open_source(path)
    assert source.units == "adu"
    assert "--units" in source.warnings[0]
    assert expect(path, ecg(), 250, units="µV").warnings == ()
    assert "unlike an ECG" in open_source(path, units="mV").warnings[0]
