import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest

from ecgtorch import ECGError
from ecgtorch.errors import NotARecording
from ecgtorch.io import open_source, read, zipped


@pytest.fixture
def pack(tmp_path):
    def write(files, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(tmp_path / "packed.zip", "w", method) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return tmp_path / "packed.zip"

    return write


def test_one_recording_among_paperwork(pack, ecg, expect):
    table = "time,ecg (mV)\n" + "".join(f"{n / 250},{v}\n" for n, v in enumerate(ecg()))
    others = {"README.txt": "1\n2\n", "__MACOSX/x/._a.csv": "?", "x/": "", "x/plot.png": "?"}
    source = expect(pack({"x/Erika Muster.csv": table, **others}), ecg(), 250)
    assert (source.name, source.warnings) == (
        "packed",
        ("Other files in the zip file, which are no recordings: 1.",),
    )
    assert open_source(pack({"Erika.txt": "rr\n800\n810\n"})).name == "packed"


def test_a_wfdb_record(pack, ecg, expect):
    header = "r 1 250 3000\nr.dat 16 1000/mV 16 0 0 0 0 II\n"
    counts = np.rint(1e3 * ecg()).astype("<i2").tobytes()
    expect(pack({"db\\r.hea": header, "db\\r.dat": counts}), ecg(), 250)
    with pytest.raises(ECGError, match=r"r\.dat"):
        open_source(pack({"r.hea": header}))


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_long_member_is_read_in_any_order(method, pack, monkeypatch):
    monkeypatch.setattr(zipped, "_BLOCK_BYTES", 3001)
    monkeypatch.setattr(zipped, "_PACKED_BYTES", 701)
    rng, stream = np.random.default_rng(0), io.BytesIO()
    np.save(stream, x := rng.integers(-99, 99, (3, 9000)).astype("i2"))
    source = open_source(pack({"a.npy": stream.getvalue()}, method), fs=250)
    for lead, start in zip(rng.integers(3, size=20), rng.integers(8000, size=20), strict=True):
        np.testing.assert_array_equal(
            source.read(int(lead), start, start + 999), x[lead, start : start + 999]
        )
    np.testing.assert_array_equal(read(pickle.loads(pickle.dumps(source))).signal, x)


def test_refusals(pack):
    with pytest.raises(NotARecording, match="without a recording"):
        open_source(pack({"a.docx": "?", "inner.zip": pack({"a.csv": "rr\n800\n"}).read_bytes()}))
    with pytest.raises(ECGError, match="several records: 2"):
        open_source(pack({"a.csv": "rr\n800\n", "b.csv": "rr\n900\n"}))
    with pytest.raises(ECGError, match="another method"):
        open_source(pack({"a.csv": "rr\n800\n"}, zipfile.ZIP_BZIP2))
    path = pack({"a.csv": "rr\n800\n810\n"}, zipfile.ZIP_STORED)
    path.write_bytes(path.read_bytes().replace(b"810", b"910"))
    with pytest.raises(ECGError, match="damaged"):
        open_source(path)


def test_the_limit_holds_for_all_layers_together(pack):
    with pytest.raises(ECGError, match="100 times its size"):
        open_source(pack({"a.csv": b"0\n" * (2**23 + 1)}), fs=250)
    layer = gzip.compress(np.random.default_rng(0).choice([b"0\n", b"1\n"], 2**15).tobytes())
    assert len(layer) > 2**16 / 100
    with pytest.raises(ECGError, match="100 times its size"):
        open_source(pack({"a.csv.gz": layer * 400}), fs=250)
