import subprocess
import sys

import pytest

from ecgtorch.archive.feature_sets import SETS
from ecgtorch.archive.store.folder import OutputFolder
from ecgtorch.cli import main

# The command, which halts for good between the files of its second shard.
HALTING = """
import pathlib, sys
import ecgtorch.archive.ledger, ecgtorch.cli

ecgtorch.archive.ledger._MOST_RECORDS = 2

def replace(self, target, _replace=pathlib.Path.replace):
    if self.name == "records" and any(target.parent.iterdir()):
        print("halted", flush=True)
        sys.stdin.read()
    return _replace(self, target)

pathlib.Path.replace = replace
ecgtorch.cli.main()
"""


@pytest.fixture
def command(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["ecgtorch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call


def test_exit_status_and_streams(kit, command, tmp_path):
    kit.record(tmp_path / "in/a")
    arguments = ["featurize", tmp_path / "in", "--out", tmp_path / "out", "--features", "ar,hrv"]
    status, out, err = command(*arguments)
    assert (status, out) == (0, f"1 analysed, 0 already done, 0 failed, in {tmp_path / 'out'}\n")
    assert "1 of 1 records" in err and "/s" in err and "left" in err

    (tmp_path / "in/bad.csv").touch()
    status, out, err = command(*arguments)
    assert (status, "1 already done, 1 failed" in out, "errors.csv" in err) == (1, True, True)

    status, out, err = command(*arguments, "--lead", "0")
    assert (status, out, err.count("\n"), "other settings" in err) == (2, "", 1, True)


def test_interrupt(kit, command, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(OutputFolder, "publish", interrupt)
    status, _, err = command("featurize", kit.record(tmp_path / "a"), "--out", tmp_path / "out")
    assert (status, "again to resume" in err) == (130, True)


def test_features_lists_the_sets(command):
    status, out, _ = command("features")
    assert status == 0
    assert [line.split()[0] for line in out.splitlines()[1 : 1 + len(SETS)]] == list(SETS)


def test_killed_command_frees_its_lock_and_a_rerun_completes_it(kit, command, tmp_path):
    for number in range(6):
        kit.record(tmp_path / f"in/{number}", seed=number)
    arguments = ["featurize", tmp_path / "in", "--out", tmp_path / "out"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HALTING, *arguments], **pipes) as process:
        try:
            assert process.stdout.readline() == "halted\n"
            status, _, err = command(*arguments)
            assert (status, "Another run" in err) == (2, True)
        finally:
            process.kill()

    status, out, _ = command(*arguments)
    assert (status, out.startswith("2 analysed, 4 already done")) == (0, True)
    kit.run(tmp_path / "in", tmp_path / "fresh")
    kit.assert_same(kit.load(tmp_path / "out"), kit.load(tmp_path / "fresh"))
