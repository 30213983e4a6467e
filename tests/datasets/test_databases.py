import math
from collections import Counter

import numpy as np
import pytest

from ecgtorch import ECGError, evaluate, load_model
from ecgtorch.datasets import DS1, DS2, PACED, open_database

MARKS = [
    (5, "+", "(N\0"),
    (100, "L", ""),
    (300, "~", ""),
    (400, "a", ""),
    (600, "[", ""),
    (700, "!", ""),
    (900, "]", ""),
    (1000, "E", ""),
    (1200, "+", "(AFIB"),
    (1300, "/", ""),
]


def test_a_folder_of_wfdb_records(tmp_path, write_record):
    signal = write_record(tmp_path / "ward" / "day1", "a", MARKS, ["patient: 7", "Age: 61", "Sex: Female"])
    write_record(tmp_path / "ward" / "day2", "a", comments=["patient: 7"])
    write_record(tmp_path / "ward", "b", [(1000, "N", "")], annotation_fs=1000)
    database = open_database("ward", tmp_path)
    assert database.records == ("b", "day1/a", "day2/a")
    assert database.patient("day1/a") == database.patient("day2/a") != database.patient("b")
    assert open_database(tmp_path / "ward" / "day1").patient("a") == database.patient("day2/a")
    beats = database.beats("day1/a")
    assert (beats.sample.tolist(), "".join(beats.label), beats.fs) == ([100, 400, 1000, 1300], "NSVQ", 250)
    assert database.episodes("day1/a") == [
        (5, 600, "N"),
        (600, 900, "VFL"),
        (900, 1200, "N"),
        (1200, 2500, "AFIB"),
    ]
    assert (database.age("day1/a"), database.sex("day1/a"), database.sex("b")) == (61, "F", None)
    assert math.isnan(database.age("b"))
    assert database.beats("b").sample.tolist() == [250]
    np.testing.assert_allclose(database.read("b").signal[0], signal, atol=1e-3)
    with pytest.raises(ECGError, match="no annotations"):
        database.beats("day2/a")
    (tmp_path / "ward" / "b.atr").write_bytes(b"odd")
    with pytest.raises(ECGError, match="damaged"):
        database.beats("b")


def test_physionets_own_layouts(tmp_path, write_record):
    for name in ("I01", "I02"):
        write_record(
            tmp_path / "incartdb", name, comments=["<age>: 65 <sex>: F <diagnoses> CAD", "patient 1"]
        )
    write_record(tmp_path / "challenge-2017" / "1.0.0" / "training" / "A00", "A00001")
    write_record(tmp_path / "challenge-2017" / "1.0.0" / "validation" / "A00", "A00001")
    (tmp_path / "challenge-2017" / "1.0.0" / "REFERENCE-v3.csv").write_bytes(b"A00/A00001,~\r\n")
    for name in ("JS00001", "JS10647"):
        write_record(
            tmp_path / "ecg-arrhythmia" / "WFDBRecords" / "01" / "010", name, comments=["Dx: 1,164890007"]
        )
    write_record(tmp_path / "mitdb", "108")
    write_record(tmp_path / "mitdb" / "x_mitdb", "x_108")

    incart, cinc, chapman, mitdb = (
        open_database(n, tmp_path) for n in ("incart", "cinc2017", "chapman", "mitdb")
    )
    assert incart.patient("I01") == incart.patient("I02")
    assert (incart.age("I01"), incart.sex("I01")) == (65, "F")
    assert (cinc.records, cinc.label("A00001")) == (("A00001",), "noisy")
    assert (chapman.records, chapman.label("JS00001")) == (("JS00001",), "AFL")
    assert mitdb.records == ("108",)


def test_an_excerpt_has_the_patient_of_its_origin(tmp_path, write_record):
    origins = {"mitdb": "114", "svdb": "803", "nsrdb": "16265"}
    for name, record in origins.items():
        write_record(tmp_path / name, record)
    for record in (*origins.values(), "e0114", "30"):
        write_record(tmp_path / "qtdb" / "1.0.0", f"sel{record}", [(100, "A", "")])
    qtdb = open_database("qtdb", tmp_path)
    for name, record in origins.items():
        assert qtdb.patient(f"sel{record}") == open_database(name, tmp_path).patient(record)
    assert len({qtdb.patient(record) for record in qtdb.records}) == 5
    assert qtdb.beats("sel803").label.tolist() == ["S"]
    with pytest.raises(ECGError, match="no folds"):
        qtdb.fold("sel803")


def test_ptbxl_takes_patients_folds_and_codes_from_its_tables(tmp_path, write_record):
    folder = tmp_path / "ptb-xl" / "1.0.3"
    for name in ("00001_lr", "00002_lr", "00003_lr", "00001_hr"):
        write_record(folder / f"records{100 if 'lr' in name else 500}" / "00000", name)
    with pytest.raises(ECGError, match=r"ptbxl_database\.csv, are missing"):
        open_database("ptbxl", tmp_path).fold("00001_lr")
    (folder / "ptbxl_database.csv").write_text(
        "patient_id,scp_codes,strat_fold,filename_lr\n"
        "7.0,\"{'1AVB': 100.0, 'LAO/LAE': 50.0, 'PRC(S)': 0.0, 'NST_': 0.0}\",3,records100/00000/00001_lr\n"
    )
    (folder / "labels.csv").write_text(
        "path,patient,fold,superclass,rhythm,form\n00001_lr,7,3,CD,,\n00002_lr,7,3,NORM,SARRH,PAC;STD\n"
    )
    ptbxl = open_database("ptbxl", tmp_path)
    assert ptbxl.records == ("00001_lr", "00002_lr", "00003_lr")
    assert (ptbxl.patient("00001_lr"), ptbxl.fold("00001_lr")) == (ptbxl.patient("00002_lr"), 3)
    assert ptbxl.diagnoses("00001_lr") == ("1AVB", "LAO/LAE", "PRC(S)", "NST_")
    assert ptbxl.diagnoses("00002_lr") == ("NORM", "SARRH", "PAC", "STD_")
    with pytest.raises(ECGError, match="lacks record 00003_lr"):
        ptbxl.patient("00003_lr")
    (folder / "labels.csv").write_text("path,label\n00001_lr,x\n")
    with pytest.raises(ECGError, match="needs the columns path, patient, fold"):
        open_database("ptbxl", tmp_path).fold("00001_lr")


def test_a_public_record_also_goes_by_its_path(tmp_path, write_record):
    """Release 0.1.0 knew these databases only as folders, so its configs name their records that way."""
    for name in ("records100/00000/00001_lr", "records500/00000/00001_hr"):
        write_record((tmp_path / "ptbxl" / name).parent, name[-8:])
        assert open_database("ptbxl", tmp_path).path(name) == tmp_path / "ptbxl" / name
    write_record(tmp_path / "challenge2015" / "training", "a103l")
    alarms = open_database("challenge2015", tmp_path)
    assert alarms.patient("training/a103l") == alarms.patient("a103l") == "challenge2015/a103l"
    elsewhere = "ptbxl/records100/00000/00001_lr"
    for name in ("training/a104s", f"../{elsewhere}", str(tmp_path / elsewhere), "x" * 300 + "/y"):
        with pytest.raises(ECGError, match="has no record"):
            alarms.path(name)


@pytest.mark.parametrize("known_as", ["incart", "incartdb"])
def test_records_that_a_model_names_by_their_path_are_left_out_of_its_score(tmp_path, write_record, known_as):
    for name in ("I01", "I02"):
        write_record(tmp_path / "incart" / "files", name, MARKS)
    model = load_model("detector")
    model.training_records = (f"{known_as}/files/I01", f"{known_as}/files/gone")
    notes = evaluate(model, "incart", data=tmp_path)["notes"]
    assert "Left out 1 record(s) of patients in training." in notes


@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-8-sig", ","), ("utf-16", "\t"), ("utf-8", ";")])
def test_a_table_of_recordings(tmp_path, write_record, encoding, delimiter):
    write_record(tmp_path / "files", "a")
    np.save(tmp_path / "b.npy", np.sin(np.arange(2000.0)))
    rows = ["Path,Label,Patient,fs,age", "files/a.hea,NA,007,,", "", "b.npy,é,7,130,44"]
    (tmp_path / "list.csv").write_text("\n".join(rows).replace(",", delimiter), encoding)
    table = open_database(tmp_path / "list.csv")
    assert [table.label(r) for r in table.records] == ["NA", "é"]
    assert len({table.patient(r) for r in table.records}) == 2
    assert [table.read(r).fs for r in table.records] == [250, 130]
    assert table.age("b.npy") == 44


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column path or patient"),
        ("path,label\nb.npy,x", "no column patient"),
        ("path,label,patient\n", "lists no recordings"),
        ("path,label,patient\nb.npy,x,", "Line 2 .* no patient"),
        ("path,label,patient\nb.npy,x", "Line 2 .* 2 cells"),
        ("path,label,patient\nc.npy,x,1", "does not exist"),
        ("path,label,patient\nb.npy,x,1\n./b.npy,x,2", "Line 3 .* repeats"),
        ("path,label,patient,fs\nb.npy,x,1,fast", "Write a number"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, text, message):
    (tmp_path / "b.npy").touch()
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(ECGError, match=message):
        open_database(tmp_path / "list.csv")


def test_what_is_missing_is_named_with_its_fix(tmp_path):
    with pytest.raises(ECGError, match="ecgtorch download mitdb"):
        open_database("mitdb", tmp_path)
    with pytest.raises(ECGError, match="Did you mean mitdb"):
        open_database("mitbd", tmp_path)
    with pytest.raises(ECGError, match="no record '99'"):
        open_database("simulated").read("99")


def test_mitdb(data):
    mitdb = open_database("mitdb", data)
    assert sorted(DS1 + DS2 + PACED) == list(mitdb.records)
    assert len({mitdb.patient(record) for record in mitdb.records}) == 47
    assert open_database(data / "mitdb").patient("202") == mitdb.patient("201")
    assert Counter(mitdb.beats("208").label.tolist()) == {"N": 1586, "V": 992, "F": 373, "S": 2, "Q": 2}
    assert sum(episode.rhythm == "VFL" for episode in mitdb.episodes("207")) == 6
    assert (mitdb.age("100"), mitdb.sex("100")) == (69, "M")


def test_the_other_databases(data):
    assert open_database("cinc2017", data).label("A00004") == "af"
    assert open_database("chapman", data).label("JS00001") == "AFIB"
    assert [episode.rhythm for episode in open_database("afdb", data).episodes("00735")] == ["N", "AFIB", "N"]
    assert open_database("nstdb", data).read("em").fs == 360
    p, qrs, t = open_database("ludb", data).waves("1", "II")
    assert (len(p.peak), len(qrs.peak), len(t.peak)) == (5, 6, 5)
    assert (qrs.onset[0], qrs.peak[0], qrs.offset[0]) == (644, 662, 682)
    vfdb, alarms = open_database("vfdb", data), open_database("challenge2015", data)
    assert "VFL" in {episode.rhythm for episode in vfdb.episodes("418")}
    assert not vfdb.has_beats("418")
    assert alarms.patient("a103l") == "challenge2015/a103l"
