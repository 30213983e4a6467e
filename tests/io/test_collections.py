"""Files of many records give each record's own samples under its id, and are never taken for one."""

import functools
import gzip
import json
import warnings
import zipfile
from contextlib import closing

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

from ecgtorch import ECGError
from ecgtorch.io import Intervals, open_source, read
from ecgtorch.io.collections.axes import IN_DOUBT
from ecgtorch.io.collections.collection import Collection
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.io.opening import naming, open_contents, open_member

FS, COUNT, LENGTH = 100, 20, 600
ROWS, IDS, CODES = range(COUNT), list(range(900, 900 - COUNT, -1)), [f"JS{n:03}" for n in range(COUNT)]


@functools.cache
def twelve(count=COUNT, length=LENGTH):
    """Records ``(count, 12, time)``, each at its own heart rate, with the leads of Einthoven and Goldberger."""
    rng, t = np.random.default_rng(0), np.arange(length) / FS
    phase = (t + rng.uniform(0, 1, (count, 1))) % rng.uniform(0.55, 1.1, (count, 1))
    waves = np.stack(
        [np.exp(-0.5 * ((phase - at) / s) ** 2) for at, s in ((0.2, 0.012), (0.22, 0.012), (0.42, 0.04))], 1
    )
    x = rng.uniform([0.6, -0.4, 0.1], [1.4, 0, 0.3], (count, 12, 3)) @ waves + rng.normal(
        0, 0.004, (count, 12, length)
    )
    x[:, 2:6] = np.array([[-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]]) @ x[:, :2]
    return x.round(3).astype(np.float32)


def strips(count=COUNT, length=LENGTH):
    return twelve(count, length)[:, 1]


def hdf5(path, attributes=(), options=(), **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **(dict(options) if np.ndim(array) == 3 else {}))


def long_table(ids=IDS, **more):
    return pd.DataFrame({"record_id": np.repeat(ids, LENGTH), **more, "ecg": strips().ravel()})


def wide_table(**first):
    return pd.concat([pd.DataFrame(first), pd.DataFrame(strips()).add_prefix("s")], axis=1)


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for code, strip in zip(CODES, strips(), strict=True):
            file.writestr(f"ward/{code}.csv", "ecg\n" + "\n".join(map(str, strip)))


def tensors(path):
    column = pa.FixedShapeTensorArray.from_numpy_ndarray(twelve())
    pq.write_table(pa.table({"exam_id": IDS, "tracing": column}), path)


def by_lead():
    samples = twelve()[:, :2].reshape(-1, LENGTH)
    return pd.DataFrame({"id": np.repeat(IDS, 2), "lead": ["I", "II"] * COUNT, "samples": list(samples)})


TIME = np.tile(np.arange(LENGTH) / FS, COUNT)
# The file's name, how it is written, its ids, and whether it states its rate. Lead II must come out of each.
LAYOUTS = {
    "rows.npy": (lambda p: np.save(p, strips()), ROWS, False),
    "columns.npy": (lambda p: np.save(p, strips().T.copy()), ROWS, False),
    "leads_time.npy": (lambda p: np.save(p, twelve()), ROWS, False),
    "time_leads.npy": (lambda p: np.save(p, twelve().transpose(0, 2, 1).astype(">f8")), ROWS, False),
    "fortran.npy": (lambda p: np.save(p, np.asfortranarray(twelve())), ROWS, False),
    "records_last.npy": (lambda p: np.save(p, twelve().transpose(1, 2, 0).copy()), ROWS, False),
    "keras.npy": (lambda p: np.save(p, strips()[..., None]), ROWS, False),
    "stack.npz": (
        lambda p: np.savez_compressed(p, X=twelve(), y=np.zeros((COUNT, 5)), ids=CODES, fs=FS),
        CODES,
        True,
    ),
    "each.npz": (lambda p: np.savez(p, **dict(zip(CODES, strips(), strict=True))), CODES, False),
    "by_lead.npz": (lambda p: np.savez(p, I=twelve()[:, 0], II=strips(), fs=np.full(COUNT, FS)), ROWS, True),
    "long.npz": (lambda p: np.savez(p, **long_table(), fs=FS), IDS, True),
    "long_leads.npz": (
        lambda p: np.savez(
            p, x=np.concatenate(list(twelve().transpose(0, 2, 1))), subject=np.repeat(IDS, LENGTH)
        ),
        IDS,
        False,
    ),
    "stack.mat": (lambda p: scipy.io.savemat(p, {"data": twelve(), "fs": FS}), ROWS, True),
    "cells.mat": (
        lambda p: scipy.io.savemat(p, {"ecg": pd.Series(list(strips())).to_numpy(), "fs": FS}),
        [f"ecg/{row}" for row in ROWS],
        True,
    ),
    "structs.mat": (
        lambda p: scipy.io.savemat(
            p, {"s": np.array([(FS, x) for x in strips()], [("fs", "O"), ("ecg", "O")])}
        ),
        [f"s/{row}" for row in ROWS],
        True,
    ),
    "code15.hdf5": (lambda p: hdf5(p, tracings=twelve().transpose(0, 2, 1), exam_id=IDS), IDS, False),
    "chunks.h5": (
        lambda p: hdf5(
            p,
            {"fs": FS},
            {"chunks": (7, 5, 100), "compression": "gzip"},
            ecg=twelve(),
            id=np.array(CODES, "S"),
        ),
        CODES,
        True,
    ),
    "groups.h5": (
        lambda p: hdf5(p, {"fs": FS}, **{f"{code}/ecg": x for code, x in zip(CODES, strips(), strict=True)}),
        CODES,
        True,
    ),
    "long.parquet": (
        lambda p: long_table(CODES, age=60, fs=FS).to_parquet(p, row_group_size=1000),
        CODES,
        True,
    ),
    "lists.parquet": (
        lambda p: pd.DataFrame({"id": IDS, "ecg": list(strips())}).to_parquet(p, row_group_size=7),
        IDS,
        False,
    ),
    "nested.parquet": (lambda p: pd.DataFrame({"x": twelve().tolist(), "fs": FS}).to_parquet(p), ROWS, True),
    "tensors.parquet": (tensors, IDS, False),
    "by_lead.parquet": (lambda p: by_lead().to_parquet(p), IDS, False),
    "wide.parquet": (lambda p: wide_table(ecg_id=IDS, age=60).to_parquet(p), IDS, False),
    "columns.parquet": (lambda p: pd.DataFrame(strips().T, columns=CODES).to_parquet(p), CODES, False),
    "long.csv": (lambda p: long_table(time_s=TIME).to_csv(p, index=False), IDS, True),
    "long.csv.gz": (lambda p: long_table(CODES).to_csv(p), CODES, False),
    "german.csv": (
        lambda p: p.write_text(
            "Export 2024\n\n" + long_table().to_csv(sep=";", decimal=",", index=False), "utf-16"
        ),
        IDS,
        False,
    ),
    "wide.csv": (lambda p: wide_table(record=CODES).assign(label="af").to_csv(p, index=False), CODES, False),
    "pandas.csv": (lambda p: pd.DataFrame(strips(), CODES).to_csv(p), CODES, False),
    "bare.csv": (lambda p: np.savetxt(p, strips(), "%.3f", ","), ROWS, False),
    "bare_ids.txt": (lambda p: pd.DataFrame(strips(), IDS).to_csv(p, sep="\t", header=False), IDS, False),
    "lists.csv": (
        lambda p: pd.DataFrame({"id": IDS, "ecg": strips().tolist()}).to_csv(p, index=False),
        IDS,
        False,
    ),
    "spaced.csv": (
        lambda p: pd.DataFrame({"id": IDS, "ecg": [" ".join(map(str, x)) for x in strips()]}).to_csv(
            p, index=False
        ),
        IDS,
        False,
    ),
    "files.zip": (zipped, [f"ward/{code}.csv" for code in CODES], False),
}


def every_record(path, fs=FS, rows=None):
    """Each id with its source, as featurize opens them."""
    with naming(str(path)):
        contents = open_contents(str(path), fs, None, rows)
        if not isinstance(contents, Collection):
            return {None: contents}
        with closing(contents):
            members = list(contents.members())
            return {m.id: open_member(contents, m, fs, None, members[-1].stop) for m in members}


def lead_ii(source):
    return source.read(source.pick_lead("II" if len(source.leads) > 1 else None))


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_record_comes_under_its_id(name, tmp_path):
    write, ids, has_rate = LAYOUTS[name]
    write(path := tmp_path / name)
    fs = None if has_rate else FS
    found = every_record(path, fs)
    assert list(found) == list(map(str, ids))
    assert [source.fs for source in found.values()] == pytest.approx([FS] * COUNT)
    np.testing.assert_allclose([lead_ii(source) for source in found.values()], strips(), atol=1e-6)
    np.testing.assert_allclose(lead_ii(read(f"{path}#{ids[13]}", fs)), strips()[13], atol=1e-6)
    with pytest.raises(ECGError, match=f"several records: 20, .* Pick one as in {name}#{ids[0]}, or run"):
        open_source(path)
    with pytest.raises(ECGError, match=f"no record 'x'. Its ids are {ids[0]}, {ids[1]}"):
        open_source(f"{path}#x", fs)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_cut_or_altered_file_ends_in_a_clear_error_or_is_read(name, tmp_path):
    LAYOUTS[name][0](path := tmp_path / name)
    whole, rng = path.read_bytes(), np.random.default_rng(list(LAYOUTS).index(name))
    is_text = name.endswith((".csv", ".txt"))
    for trial in range(3 if is_text else 9):
        data = bytearray(whole)
        if is_cut := trial % 3 == 0:
            del data[rng.integers(len(data)) :]
        else:  # most of what describes a file is at one of its ends
            for place in rng.integers(-600, 600, 3):
                data[place] = rng.integers(256)
        path.write_bytes(data)
        try:
            with warnings.catch_warnings(action="ignore"):
                found = [s for s in every_record(path).values() if not isinstance(s, Collection | Intervals)]
                signals = [source.read(min(1, len(source.leads) - 1)) for source in found]
        except ECGError as error:
            assert "\n" not in str(error)
            continue
        if is_cut and len(signals) > 1:  # text cannot show that it was cut, but the whole records are right
            np.testing.assert_allclose(signals[:-1], strips()[: len(signals) - 1], atol=1e-6)


@pytest.mark.parametrize(
    "name", ["many_strips.npy", "many_exams.hdf5", "many_long.parquet", "many_rows.parquet"]
)
def test_samples(name, data):
    if not (folder := data.parent / "more-formats").is_dir():
        pytest.skip("needs the sample files in more-formats beside ECGTORCH_DATA")
    expected = json.loads((folder / "expected.json").read_text())["many"][name]
    found = every_record(folder / name, expected["fs"])
    assert len(found) == expected["records"]
    assert next(iter(found)) == ("0" if name.endswith(".npy") else "1")
    np.testing.assert_allclose(
        list(map(lead_ii, found.values())), np.load(folder / "many_strips.npy"), atol=1e-6
    )


def test_rows_are_leads_or_records_by_their_number_and_their_beats(tmp_path):
    def saved(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    for leads in (twelve()[0], twelve()[0, 6:].T, np.stack([strips()[0], np.sin(np.arange(LENGTH) / 30)])):
        assert IN_DOUBT not in open_source(saved(leads), FS).warnings
    body_map = np.random.default_rng(0).uniform(0, 1, (64, 12)) @ np.abs(twelve()[0])
    for doubtful in (strips()[:12], strips()[:2].T, body_map):
        path, count = saved(doubtful), min(doubtful.shape)
        assert (len(open_source(path, FS).leads), IN_DOUBT in open_source(path, FS).warnings) == (count, True)
        assert IN_DOUBT not in open_source(path, FS, rows="leads").warnings
        assert len(every_record(path, rows="records")) == count
        assert open_source(f"{path}#1", FS).n_samples == LENGTH
    with pytest.raises(ECGError, match="--rows leads"):
        open_source(saved(strips()), FS)
    assert len(read(saved(strips()), FS, rows="leads").leads) == COUNT
    assert len(every_record(saved(np.tile(strips()[0], (30, 1))))) == 30
    with pytest.raises(ECGError, match="leads or records, not 'beats'"):
        open_source(saved(strips()), FS, rows="beats")


@pytest.mark.parametrize("shape", [(700, 600), (600, 700), (300, 260)])
@pytest.mark.parametrize("order", ["rows", "columns"])
def test_time_is_found_when_there_are_more_records_than_samples(shape, order, tmp_path):
    x = strips(*shape)
    np.save(tmp_path / "a.npy", x if order == "rows" else x.T.copy())
    np.testing.assert_array_equal(read(f"{tmp_path}/a.npy#{len(x) - 1}", 50).signal[0], x[-1])


def test_few_records_of_few_leads_are_told_apart_by_their_beats(tmp_path):
    for array in (twelve()[:4, :3], twelve()[:4, :3].transpose(1, 0, 2).copy()):
        np.save(tmp_path / "a.npy", array)
        assert [len(source.leads) for source in every_record(tmp_path / "a.npy").values()] == [3] * 4


def test_twelve_bare_leads_get_their_names_in_the_archives_own_order(tmp_path):
    order = [0, 1, 2, 3, 5, 4, *range(6, 12)]
    np.save(tmp_path / "a.npy", twelve()[:, order])
    assert list(open_source(f"{tmp_path}/a.npy#0", FS).leads) == [STANDARD_LEADS[n] for n in order]
    np.save(tmp_path / "a.npy", twelve()[:, ::-1])
    assert open_source(f"{tmp_path}/a.npy#0", FS).leads[0] == "ch0"


def test_what_stands_beside_a_stack(tmp_path):
    lengths, patients = np.arange(COUNT) + 500, np.arange(COUNT) // 2
    attributes = {"leads": ["V5", "II"], "units": "uV", "fs": FS}
    median = np.ones((COUNT, 2, 250))
    hdf5(
        path := tmp_path / "a.h5",
        attributes,
        x=1000 * twelve()[:, :2],
        lengths=lengths,
        patient_id=patients,
        m=median,
    )
    found = every_record(path, None)
    assert list(found)[:3] == ["0/0", "0/1", "1/2"]
    np.testing.assert_allclose(lead_ii(found["1/3"]), strips()[3, :503], atol=1e-6)
    assert found["1/3"].warnings == ("One array is read. Others that could be signals: 1.",)


def test_several_stacks_in_one_file_and_names_of_people(tmp_path):
    np.savez(path := tmp_path / "a.npz", x_train=twelve(), x_test=twelve()[:5], fs=FS)
    assert list(every_record(path)) == ["x_test", "x_train"]
    np.testing.assert_array_equal(lead_ii(read(f"{path}#x_train#7")), strips()[7])
    np.savez(path, raw=twelve(), filtered=twelve(), ids=IDS)
    assert list(every_record(path)) == list(map(str, IDS))
    hdf5(path := tmp_path / "a.h5", **{"Erika/ecg": strips()[0], "Max/ecg": strips()[1]})
    assert list(every_record(path)) == ["0", "1"]


def test_an_id_that_is_constant_or_counts_is_no_reason_to_split(tmp_path):
    for ids in (np.full(LENGTH * COUNT, 7), np.arange(LENGTH * COUNT), np.arange(LENGTH * COUNT) // 73 % 9):
        for write in ("to_csv", "to_parquet"):
            getattr(pd.DataFrame({"id": ids, "ecg": strips().ravel()}), write)(tmp_path / "a", index=False)
            assert open_source(tmp_path / "a", FS).n_samples == LENGTH * COUNT


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_long_tables_with_two_ids_intervals_or_mixed_rows(write, tmp_path):
    def saved(frame):
        getattr(frame, write)(tmp_path / "a", index=False)
        return tmp_path / "a"

    two = long_table(np.arange(COUNT) % 2, patient=np.repeat(np.arange(COUNT) // 2, LENGTH))
    assert list(every_record(saved(two)))[:3] == ["0/0", "0/1", "1/0"]
    intervals = every_record(
        saved(pd.DataFrame({"id": np.repeat([1, 2], 40), "rr_ms": 800 + np.arange(80)})), None
    )
    assert [one.rr_ms[0] for one in intervals.values()] == [800, 840]
    for mixed in (long_table(time=TIME).sort_values("time", kind="stable"), long_table(np.arange(COUNT) % 7)):
        with pytest.raises(ECGError, match="Sort the table by its id"):
            every_record(saved(mixed))


def test_a_damaged_chunk_costs_only_its_own_records(tmp_path):
    hdf5(path := tmp_path / "a.h5", (), {"chunks": (2, 12, LENGTH), "compression": "gzip"}, ecg=twelve())
    with h5py.File(path) as file:
        place = file["ecg"].id.get_chunk_info(7).byte_offset
    with path.open("r+b") as stream:
        stream.seek(place + 100)
        stream.write(bytes(50))
    failed = []
    with closing(open_contents(str(path), FS, None, None)) as stack:
        for member in stack.members():
            try:
                np.testing.assert_array_equal(
                    lead_ii(open_member(stack, member, FS, None, COUNT)), strips()[member.start]
                )
            except ECGError:
                failed.append(member.id)
    assert failed == ["14", "15"]


@pytest.mark.parametrize("name", ["long.csv.gz", "long.parquet", "lists.parquet"])
def test_records_can_be_read_in_any_order(name, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgtorch.io.text.decoding._BLOCK_BYTES", 2**13)
    monkeypatch.setattr("ecgtorch.io.collections.parquet._BATCH_VALUES", 2**11)
    LAYOUTS[name][0](tmp_path / name)
    with closing(open_contents(str(tmp_path / name), FS, None, None)) as table:
        members = list(table.members())
        for row in (19, 0, 1, 9, 8, 18):
            np.testing.assert_allclose(
                lead_ii(open_member(table, members[row], FS, None, 0)), strips()[row], atol=1e-6
            )


def test_a_name_with_the_mark_is_a_file_first_and_one_record_has_no_parts(tmp_path):
    np.save(tmp_path / "a.npy", strips()[0])
    (tmp_path / "a.npy#1").write_bytes(gzip.compress(b"rr_ms\n" + b"800\n810\n" * 20))
    assert isinstance(open_source(tmp_path / "a.npy#1"), Intervals)
    with pytest.raises(ECGError, match="Leave out #2"):
        open_source(tmp_path / "a.npy#2", FS)


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_one_recording_with_blocks_flags_or_trials_stays_whole(write, tmp_path):
    row = np.arange(LENGTH * COUNT)
    for columns, warns in [
        ({"time": row / FS, "record": row // 100}, False),
        ({"time": row / FS, "recording": row // 700 % 2}, True),
        ({"time": row / FS, "segment_id": row // 300}, True),
        ({"record": row // 100}, False),
        ({"trial": row // LENGTH}, True),
    ]:
        getattr(pd.DataFrame(columns | {"ecg": strips().ravel()}), write)(tmp_path / "a", index=False)
        source = open_source(tmp_path / "a", FS)
        assert (source.n_samples, "--rows records" in " ".join(source.warnings)) == (len(row), warns)
    assert len(every_record(tmp_path / "a", rows="records")) == COUNT
    getattr(long_table(), write)(tmp_path / "a", index=False)
    assert open_source(tmp_path / "a", FS, rows="leads").n_samples == len(row)


def test_a_footer_is_no_record_and_a_last_label_no_sample(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        long_table([3] * COUNT).to_csv(index=False) + "End of export,Total\n"
    )
    assert open_source(path, FS).n_samples == LENGTH * COUNT
    np.savetxt(path, np.c_[strips(), np.arange(COUNT) % 5], delimiter=",")
    np.testing.assert_allclose(lead_ii(read(f"{path}#4", FS)), strips()[4], atol=1e-6)


def test_people_go_by_numbers_unless_they_have_codes(tmp_path):
    def ids_of(**columns):
        repeated = {name: np.repeat(values, LENGTH) for name, values in columns.items()}
        pd.DataFrame(repeated | {"ecg": strips()[:4].ravel()}).to_csv(tmp_path / "a.csv", index=False)
        return list(every_record(tmp_path / "a.csv"))

    names = ["John Smith", "Li_1961", "Smith_John_1961", "Ng"]
    assert ids_of(patient=names) == ids_of(name=names) == list("0123")
    assert ids_of(subj=CODES[:4]) == CODES[:4]
    assert ids_of(patient=names[:1] * 2 + names[1:2] * 2, visit=[1, 2, 1, 2]) == ["0/1", "0/2", "1/1", "1/2"]
    hdf5(tmp_path / "a.h5", x=twelve()[:4], patient=np.array(names, "S"))
    assert list(every_record(tmp_path / "a.h5")) == list("0123")
    hdf5(tmp_path / "a.h5", **{f"{name}/ecg": twelve()[0] for name in names[1:3]})
    assert {name: one.leads for name, one in every_record(tmp_path / "a.h5").items()} == dict.fromkeys(
        "01", STANDARD_LEADS
    )


def test_no_record_is_lost_in_silence(tmp_path):
    pd.DataFrame(strips()[:5].T).add_prefix("patient_").assign(time=TIME[:LENGTH]).iloc[
        :, np.r_[5, :5]
    ].to_csv(path := tmp_path / "a.csv", index=False)
    assert list(every_record(path)) == [f"patient_{number}" for number in range(5)]
    pd.DataFrame(strips()[:3].T, columns=["foo", "bar2x", "baz"]).to_csv(path, index=False)
    assert IN_DOUBT in open_source(path, FS).warnings
    pd.DataFrame(strips()[:5]).assign(label="af").to_csv(path)
    assert list(every_record(path)) == list("01234")
    long_table(lead=np.tile(np.repeat(["I", "II"], LENGTH // 2), COUNT)).to_csv(path, index=False)
    with pytest.raises(ECGError, match="Give each lead a column"):
        open_source(path, FS)
    np.savez(path := tmp_path / "a.npz", normal=twelve()[:3], afib=twelve()[3:6])
    assert list(every_record(path)) == ["afib", "normal"]
    np.savez(path, x=twelve()[:4], exam_id=[10, 11, 12])
    assert "no list of 4 ids" in every_record(path)["0"].warnings[0]
    np.save(path := tmp_path / "a.npy", twelve()[0])
    assert list(every_record(path, rows="records")) == [None]
