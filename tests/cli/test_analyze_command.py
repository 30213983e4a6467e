import json
import os
import subprocess
import sys

import numpy as np
import pytest
import wfdb

from ecgtorch import simulate
from ecgtorch.cli import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    np.save("ecg.npy", simulate(20, 250).signal.numpy())
    np.save("short.npy", simulate(2, 250).signal.numpy())
    (tmp_path / "empty.csv").touch()

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["ecgtorch", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_json_alone_goes_to_stdout(run, tmp_path):
    status, out, err = run("analyze", "ecg.npy", "--fs", "250", "--json", "--out", "results")
    assert status == 0
    assert json.loads(out) == json.loads((tmp_path / "results" / "summary.json").read_text())
    assert json.loads(out)["n_beats"] == len(simulate(20, 250).r_sample)
    assert "beats.csv" in err


def test_demo_says_what_it_is(run):
    status, out, _ = run("demo")
    assert status == 0
    assert "simulated" in out
    assert "not a medical device" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.csv"], "nowhere.csv"),
        (["ecg.npy"], "--fs"),
        (["ecg.npy", "--fs", "nan"], "rate"),
        (["ecg.npy", "--fs", "250", "--lead", "V9"], "V9"),
        (["empty.csv", "--fs", "250"], "empty"),
        (["short.npy", "--fs", "250"], "minimum is 5 s"),
        (["ecg.npy", "--fs", "250", "--model", "nothing"], "No model"),
        (["ecg.npy", "--fs", "250", "--out", "empty.csv"], "Cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, arguments, message):
    status, out, err = run("analyze", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def in_a_process(*arguments):
    """Its status, its output through a buffered pipe, and the modules that it imported."""
    command = [sys.executable, "-X", "importtime", "-m", "ecgtorch", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONUNBUFFERED": ""})
    return (
        done.returncode,
        done.stdout,
        {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()},
    )


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_gives_no_traceback(tmp_path):
    def written_to(output):
        command = [sys.executable, "-m", "ecgtorch", "analyze", tmp_path / "rr.txt", "--units", "rr_ms"]
        buffered = os.environ | {"PYTHONUNBUFFERED": ""}
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True, env=buffered)
        os.close(output)
        return done.returncode, done.stderr

    (tmp_path / "rr.txt").write_text("800\n" * 30)
    reading, writing = os.pipe()
    os.close(reading)
    assert written_to(writing) == (1, "")
    assert written_to(os.open("/dev/full", os.O_WRONLY)) == (2, "Error: [Errno 28] No space left on device\n")


def test_a_program_that_runs_the_command_keeps_its_own_exit(tmp_path):
    (tmp_path / "rr.txt").write_text("800\n" * 30)
    host = """
import contextlib, runpy, sys
with contextlib.suppress(SystemExit):
    runpy.run_module("ecgtorch", run_name="__main__")
sys.exit(3)
"""
    command = [sys.executable, "-c", host, "analyze", tmp_path / "rr.txt", "--units", "rr_ms"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 3 and "75 bpm" in done.stdout


def test_help_needs_no_torch():
    _, out, imported = in_a_process("analyze", "--help")
    assert "--lead" in out
    assert "typer" in imported
    assert not imported & {"torch", "numpy", "pandas"}


@pytest.mark.parametrize("has_report", [False, True])
def test_analyze_imports_only_what_it_needs_and_its_output_is_whole(tmp_path, has_report):
    made = simulate(60, 250)
    wfdb.wrsamp(
        "ecg", 250, ["mV"], ["II"], made.signal.double().numpy()[:, None], fmt=["16"], write_dir=str(tmp_path)
    )
    status, out, imported = in_a_process(
        "analyze", tmp_path / "ecg", "--json", *["--out", tmp_path] * has_report
    )
    assert (status, json.loads(out)["n_beats"]) == (0, len(made.r_sample))
    for_report = {"pandas", "matplotlib", "jinja2"}
    never = {
        "scipy",
        "sympy",
        "torch._dynamo",
        "torchaudio",
        "pywt",
        "wfdb",
        "sklearn",
        "lightning",
        "matplotlib.pyplot",
    }
    assert imported & (for_report | never) == (for_report if has_report else set())
    assert not has_report or (tmp_path / "report.html").read_text().rstrip().endswith("</html>")


def test_a_process_that_fails_keeps_its_status():
    assert in_a_process("analyze", "--no-such-option")[0] == 2


def test_corrected_beats_and_another_hrv_window(run, tmp_path):
    run("analyze", "ecg.npy", "--fs", "250", "--out", "first")
    table = tmp_path / "first" / "beats.csv"
    table.write_text(table.read_text().replace(",N,", ",V,", 1))
    status, out, _ = run(
        "analyze", "ecg.npy", "--fs=250", f"--peaks={table}", "--hrv-window=10", "--out=again"
    )
    assert (status, "V 1" in out) == (0, True)
    assert len((tmp_path / "again" / "hrv.csv").read_text().splitlines()) == 3
