"""Downloads, against a server of the test's own on the loopback interface."""

import hashlib
import socket
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.cli import app
from ecgtorch.datasets import download, fetch, open_database


@pytest.fixture
def mirror(tmp_path, monkeypatch, write_record):
    state = SimpleNamespace(folder=tmp_path / "server", asked=[], cut=None, faults={})

    class Handler(SimpleHTTPRequestHandler):
        def __init__(self, *args):
            super().__init__(*args, directory=state.folder)

        def do_GET(self):
            faults = state.faults.get(self.path.rpartition("/")[2])
            fault = faults.pop() if faults else None
            if fault == "stall":
                threading.Event().wait(0.6)
            elif fault == "garble":
                self.send_response(200)
                self.end_headers()
                self.wfile.write(b"other bytes")
            elif fault:
                self.send_error(fault)
            else:
                super().do_GET()

        def copyfile(self, source, target):
            state.asked.append(self.path)
            target.write(source.read(100 if state.cut and self.path.endswith(state.cut) else -1))

        def log_message(self, *args):
            pass

    for name in ("100", "208"):
        state.signal = write_record(state.folder / "mitdb" / "1.0.0", name, [(100, "V", "")])
    (state.folder / "mitdb" / "1.0.0" / "RECORDS").write_text("100\n208\n")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("ECGTORCH_MIRROR", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setattr("ecgtorch.io.remote.server._PAUSES_S", (0, 0, 0))
    state.allowed, resolve = {("127.0.0.1", server.server_port)}, socket.getaddrinfo

    def only_the_mirror(host, port, *args, **kwargs):
        if (host, port) not in state.allowed:
            pytest.fail(f"A download went to {host}:{port}, which is not the test's mirror")
        return resolve(host, port, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", only_the_mirror)
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("ECGTORCH_DATA", str(tmp_path / "data"))
    state.stop = lambda: (server.shutdown(), server.server_close())
    yield state
    state.stop()


def sign(project):
    files = sorted(file for file in project.rglob("*") if file.is_file())
    lines = [
        f"{hashlib.sha256(f.read_bytes()).hexdigest()} {f.relative_to(project).as_posix()}\n" for f in files
    ]
    (project / "SHA256SUMS.txt").write_text("".join(lines))


def test_a_download_that_strays_from_the_mirror_fails_the_test(mirror):
    mirror.allowed.clear()
    with pytest.raises(pytest.fail.Exception, match="not the test's mirror"):
        download("mitdb")
    assert not mirror.asked


def test_passing_faults_are_retried(mirror, tmp_path, monkeypatch):
    sign(project := mirror.folder / "mitdb" / "1.0.0")
    monkeypatch.setattr("ecgtorch.io.remote.server._TIMEOUT_S", 0.3)
    mirror.faults = {"208.dat": ["garble", "stall"], "100.hea": [503]}
    download("mitdb")
    assert not any(mirror.faults.values())
    assert (tmp_path / "data" / "mitdb" / "208.dat").read_bytes() == (project / "208.dat").read_bytes()


@pytest.mark.parametrize(
    ("fault", "message", "attempts"),
    [
        ("garble", "208.dat does not match its checksum", 4),
        (503, "refused .*503", 4),
        (403, "refused .*403", 1),
    ],
)
def test_a_lasting_fault_is_named_and_its_record_is_not_kept(mirror, tmp_path, fault, message, attempts):
    sign(mirror.folder / "mitdb" / "1.0.0")
    mirror.faults = {"208.dat": [fault] * 9}
    with pytest.raises(ECGError, match=message):
        download("mitdb")
    assert len(mirror.faults["208.dat"]) == 9 - attempts
    assert open_database("mitdb").records == ("100",)
    assert not list((tmp_path / "data").rglob("208*"))


def test_missing_checksums_are_a_warning_and_a_page_in_their_place_is_an_error(mirror, capsys):
    download("mitdb", records=["100"])
    assert "not checked" in capsys.readouterr().err
    (mirror.folder / "mitdb" / "1.0.0" / "SHA256SUMS.txt").write_text("<html>Log in</html>")
    with pytest.raises(ECGError, match="holds no checksums"):
        download("mitdb")


def test_cinc2017_comes_in_one_archive(mirror, tmp_path, write_record):
    project, names = mirror.folder / "challenge-2017" / "1.0.0", ("A00001", "A00002", "A00003")
    for name in names:
        write_record(project / "training" / "A00", name)
    (project / "training" / "RECORDS").write_text("".join(f"A00/{name}\n" for name in names))
    (project / "REFERENCE-v3.csv").write_text("A00001,N\nA00002,A\nA00003,O\n")
    download("cinc2017", tmp_path / "without_the_archive")
    assert open_database("cinc2017", tmp_path / "without_the_archive").records == names

    with zipfile.ZipFile(project / "training2017.zip", "w") as packed:
        for file in (project / "training" / "A00").iterdir():
            packed.write(file, f"training2017/{file.name}")
        packed.writestr("../../notes.txt", "")
    sign(project)
    mirror.asked.clear()
    for _ in range(2):
        download("cinc2017")
    asked = [path.rpartition("/")[2] for path in mirror.asked if path.endswith(("txt", "zip", "csv", "hea"))]
    assert asked == ["SHA256SUMS.txt", "training2017.zip", "REFERENCE-v3.csv"]
    database = open_database("cinc2017")
    assert (database.records, database.label("A00002"), database.read("A00003").fs) == (names, "af", 250)
    assert not [*tmp_path.rglob("notes.txt"), *(tmp_path / "data").rglob("*.zip")]


def test_the_command_downloads_a_database_once(mirror, tmp_path):
    result = CliRunner().invoke(app, ["download", "mitdb"])
    assert result.stdout.strip() == str(tmp_path / "data" / "mitdb")
    assert "Downloading mitdb" in result.stderr
    assert open_database("mitdb").beats("208").label.tolist() == ["V"]
    mirror.asked.clear()
    download("mitdb")
    assert not mirror.asked


def test_a_record_is_fetched_on_demand_and_then_needs_no_network(mirror):
    np.testing.assert_allclose(ecgtorch.read("physionet:mitdb/208").signal[0], mirror.signal, atol=1e-3)
    assert not any("100." in path for path in mirror.asked)
    mirror.stop()
    assert fetch("mitdb", "208").name == "208"
    with pytest.raises(ECGError, match="there is no network"):
        fetch("mitdb", "100")


def test_a_broken_transfer_leaves_no_part_of_its_record(mirror, tmp_path):
    mirror.cut = "208.dat"
    with pytest.raises(ECGError, match="Cannot reach"):
        download("mitdb")
    assert not list((tmp_path / "data").rglob("208*"))
    mirror.cut = None
    download("mitdb")
    assert open_database("mitdb").records == ("100", "208")


def test_nested_indexes_and_databases_outside_the_catalog(mirror, write_record):
    project = mirror.folder / "ecg-arrhythmia" / "1.0.0"
    write_record(project / "WFDBRecords" / "01", "JS00001", comments=["Dx: 426177001"])
    (project / "RECORDS").write_text("WFDBRecords/01/\n")
    (project / "WFDBRecords" / "01" / "RECORDS").write_text("JS00001\n")
    download("chapman")
    assert open_database("chapman").label("JS00001") == "SB"
    write_record(mirror.folder / "qtdb" / "1.0.0", "sel100")
    assert ecgtorch.read("physionet:qtdb/1.0.0/sel100").fs == 250


@pytest.mark.parametrize("index", ["../../outside\n", "<html>Log in</html>"])
def test_an_index_that_is_no_list_of_records_is_refused(mirror, tmp_path, index):
    (mirror.folder / "mitdb" / "1.0.0" / "RECORDS").write_text(index)
    with pytest.raises(ECGError, match="not a list of records"):
        download("mitdb")
    assert not list((tmp_path / "data").rglob("RECORDS"))


@pytest.mark.parametrize(
    ("database", "record", "message"),
    [("mitdb", "999", "no record '999'"), ("mitdb", "../100", "not a record"), ("edb", "e0103", "version")],
)
def test_wrong_names(mirror, database, record, message):
    with pytest.raises(ECGError, match=message):
        fetch(database, record)
