import io
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.io import open_source
from tests.io.makers import written, xls, xlsx

each_kind = pytest.mark.parametrize("book", [xlsx, xls])


@pytest.fixture
def x(ecg):
    return ecg(seconds=2)


def table(x):
    return [("Time (s)", "ECG (mV)"), *((n / 250, float(v)) for n, v in enumerate(x))]


def edited(data, change):
    """A workbook with the XML of its sheets changed."""

    def write(stream):
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new,
        ):
            for name in old.namelist():
                new.writestr(
                    name, change(old.read(name).decode()) if "worksheets/" in name else old.read(name)
                )

    return written(write)


@each_kind
def test_the_ecg_is_found_among_sheets_and_titles(book, x, save, expect):
    placed = [(None, "Erika Muster"), (), *((None, None, *row) for row in table(x))]
    notes, intervals = [("Born", 1961), ("Weight", 60.5)], [("RR (ms)",), *[(800,)] * 30]
    data = book({"Erika": notes, "RR": intervals, "Old": table(-x), "Data": placed}, hidden=["Old"])
    source = expect(save(data, "a.bin"), x, 250)
    assert (source.leads, source.warnings) == (("ECG",), ("Other sheets with numbers are left out: 2.",))


@each_kind
def test_a_sheet_of_notes_may_give_the_rate_and_unit(book, x, save, expect):
    notes = [("Sampling rate", 250), ("Unit", "µV")]
    expect(save(book({"a": notes, "b": [(round(1e3 * v),) for v in x]})), x, 250)


@each_kind
def test_dates_text_and_errors(book, x, save, expect):
    begun = datetime(2024, 1, 2, 23, 59, 59)
    rows = [(begun + timedelta(milliseconds=4 * n), f"{v:.3f}".replace(".", ",")) for n, v in enumerate(x)]
    rows[99], x[99] = (rows[99][0], "#N/A"), np.nan
    assert str(expect(save(book({"a": [("Zeit", "EKG"), *rows]})), x, 250).start) == "23:59:59"


def test_durations_and_a_column_of_dates(x, save, expect):
    rows = [(datetime(2024, 1, 2), timedelta(milliseconds=4 * n), float(v)) for n, v in enumerate(x)]
    assert expect(save(xlsx({"a": [("date", "time", "ecg"), *rows]})), x, 250).start is None


def test_a_column_beside_its_title_and_a_lead_in_a_row(x, save, expect):
    x[0] = 0
    column = [("Study",), (), (None, "ecg (uV)"), *((None, round(1e3 * v)) for v in x)]
    for rows in (column, [("II", *x.tolist())]):
        expect(save(xlsx({"notes": [("age", 50), ("weight", 60)], "a": rows})), x, 250, fs=250)


def test_csv_lines_in_one_column(x, save, expect):
    expect(save(xlsx({"a": [(f"{t},{v}",) for t, v in table(x)]})), x, 250)


@each_kind
def test_three_decimals_are_not_thousands(book, save):
    rr = [1.0, 1.024, 1.0, 1.125, 1.0, 1.062]
    np.testing.assert_allclose(
        open_source(save(book({"a": [("rr",), *zip(rr)]}))).rr_ms, np.multiply(rr, 1e3)
    )


def test_formulas_count_by_their_saved_values(x, save, expect):
    rows = [("t", "raw", "ecg (mV)"), *((n / 250, 0, f"={v}") for n, v in enumerate(x))]
    data = xlsx({"a": rows})
    with pytest.raises(ECGError, match="500 of its formulas were never computed"):
        open_source(save(data))
    computed = edited(data, lambda xml: re.sub(r"<f>([^<]*)</f><v ?/?>(</v>)?", r"<f>\1</f><v>\1</v>", xml))
    expect(save(computed), x, 250)


@each_kind
def test_several_recordings_are_never_taken_for_one(book, x, save):
    with pytest.raises(ECGError, match="1, 2") as error:
        open_source(save(book({"Erika": table(x), "Max": table(x[:300])})))
    assert "Erika" not in str(error.value)
    spoilt = [(t, "Erika" if n % 9 == 8 else v) for n, (t, v) in enumerate(table(x))]
    with pytest.raises(ECGError, match=r"heet 2: Line \d"):
        open_source(save(book({"a": table(x), "b": spoilt})))


def test_limits_and_entities(x, save):
    data = xlsx({"a": table(x)})
    outside = save("0.5", "outside.txt").as_uri()
    far = "".join(f'<row r="{n}"><c r="ZZZ{n}"><v>1</v></c></row>' for n in range(600, 1600))
    for change, cause in (
        (lambda xml: xml.replace("</sheetData>", " " * 2**24 + "</sheetData>"), "100 times its size"),
        (lambda xml: xml.replace("</sheetData>", far + "</sheetData>"), "100 times its size"),
        (lambda xml: xml.replace('<row r="501"', f'<row r="{10**12}"'), "damaged"),
        (
            lambda xml: f'<!DOCTYPE a [<!ENTITY e SYSTEM "{outside}">]>' + xml.replace(">0.004<", ">&e;<"),
            "damaged",
        ),
    ):
        with pytest.raises(ECGError, match=cause):
            open_source(save(edited(data, change)))
