"""What is wrong with the machine is never blamed on a file."""

import errno
import time

import pytest
import torch

from ecgtorch import ECGError
from ecgtorch.analysis.runner import Runner
from ecgtorch.archive.computing import sources
from ecgtorch.archive.planner import Planner


@pytest.fixture
def archive(kit, tmp_path):
    for number in range(9):
        kit.record(tmp_path / f"in/{number}", seed=number % 5)
    return tmp_path / "in"


def failing(error):
    def fail(*_):
        raise error

    return fail


def test_a_batch_shrinks_until_there_is_memory_and_stays_so(kit, archive, tmp_path, monkeypatch):
    sizes, batch = [], Runner.batch

    def small(self, rows):
        sizes.append(len(rows))
        if len(rows) > 2:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        return batch(self, rows)

    monkeypatch.setattr(Runner, "batch", small)
    assert kit.run(archive, tmp_path / "out").done == 9
    assert kit.load(tmp_path / "out").errors.empty
    assert [size for size in sizes if size > 2] == [9, 4, 3]


@pytest.mark.parametrize(
    ("owner", "name", "error", "advice"),
    [
        (Runner, "batch", torch.OutOfMemoryError("CUDA out of memory"), "Free some memory"),
        (Runner, "batch", RuntimeError("DefaultCPUAllocator: can't allocate memory"), "Free some memory"),
        (Runner, "batch", RuntimeError("CUDA error: an illegal memory access"), "illegal memory access"),
        (Runner, "batch", NotImplementedError("No such kernel for this device"), "No such kernel"),
        (sources, "open_contents", MemoryError(), "Free some memory"),
        (sources, "open_contents", OSError(errno.EMFILE, "Too many open files"), "Too many open files"),
        (sources, "open_contents", OSError(errno.ESTALE, "Stale file handle"), "Stale file handle"),
    ],
)
def test_a_fault_of_the_machine_stops_the_run(
    kit, archive, tmp_path, monkeypatch, owner, name, error, advice
):
    with monkeypatch.context() as patch, pytest.raises(ECGError, match=f"fault of the machine.*{advice}"):
        patch.setattr(owner, name, failing(error))
        kit.run(archive, tmp_path / "out")
    assert (tmp_path / "out/errors.csv").read_text() == "record,path,error\n"
    assert kit.run(archive, tmp_path / "out").done == 9


def test_one_file_that_cannot_be_read_is_still_a_bad_file(kit, archive, tmp_path, monkeypatch):
    opening, broken = sources.open_contents, failing(OSError(errno.EIO, "Input/output error"))
    monkeypatch.setattr(
        sources, "open_contents", lambda at, *how: (broken if "3.hea" in at else opening)(at, *how)
    )
    assert kit.run(archive, tmp_path / "out").failed == 1


def test_a_disk_that_goes_away_stops_the_run(kit, archive, tmp_path, monkeypatch, small_tasks):
    take = Planner.take

    def unmounting(planner, slots):
        while planner.is_listing:
            time.sleep(0.01)
        if archive.exists():
            archive.rename(tmp_path / "away")
        return take(planner, slots)

    monkeypatch.setattr(Planner, "take", unmounting)
    with pytest.raises(ECGError, match=r"fault of the machine.*no such file"):
        kit.run(archive, tmp_path / "out")
