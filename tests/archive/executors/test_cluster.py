"""Real Dask processes on loopback. Faults are set off by the work itself, never by a timer."""

import os
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import cloudpickle
import dask
import distributed
import numpy as np
import psutil
import pytest

from ecgtorch import ECGError
from ecgtorch.archive.executors.cluster import connect, on_cluster
from ecgtorch.archive.store.folder import OutputFolder
from ecgtorch.archive.tasks import PendingRecord

# On a worker: each file in the folder of faults spoils one shard, in the middle of its writing.
FAULTS = """
import os, signal
import pyarrow.parquet as pq

def write_table(self, *arguments, _write=pq.ParquetWriter.write_table, **options):
    _write(self, *arguments, **options)
    for name in os.listdir(faults):
        if name == "always":
            raise OSError(28, "full")
        try:
            os.remove(os.path.join(faults, name))
        except FileNotFoundError:
            continue
        if name == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        raise OSError(5, "hiccup")

pq.ParquetWriter.write_table = write_table
"""

POISON = """
import os
from ecgtorch.archive.tasks import Outcome

def fatal(records):
    os._exit(1)

def job(records):
    if any(record.record == "poison" for record in records):
        os._exit(1)
    return Outcome(done=records)
"""


@pytest.fixture(scope="module")
def archive(kit, tmp_path_factory):
    """Inputs, and their rows from one process."""
    root = tmp_path_factory.mktemp("archive")
    for number in range(6):
        kit.record(root / f"in/{number}", 10 + 3 * number, (250, 360)[number % 2], number)
    kit.table(root / "in/table.csv")
    (root / "in/bad.csv").touch()
    assert kit.run(root / "in", root / "out", "hrv,ar").done == 7
    return SimpleNamespace(path=root / "in", rows=kit.load(root / "out"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """``dask scheduler`` and two of ``dask worker``, which nothing restarts."""
    root, processes = tmp_path_factory.mktemp("cluster"), []
    (faults := root / "faults").mkdir()

    def start(*arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        quiet = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        quiet |= {f"DASK_DISTRIBUTED__WORKER__MEMORY__{name}": "False" for name in ("SPILL", "TARGET")}
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        processes.append(subprocess.Popen(command, cwd=root, env=quiet))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        deadline = time.monotonic() + 300
        while not (root / "scheduler.json").exists():
            assert processes[0].poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        with distributed.Client(scheduler_file=root / "scheduler.json", set_as_default=False) as client:
            for _ in range(2):
                start("worker", client.scheduler.address, "--nthreads", "1", "--no-nanny")
            client.wait_for_workers(2, timeout=300)
            client.run(exec, FAULTS, {"faults": str(faults)})
            yield SimpleNamespace(address=client.scheduler.address, faults=faults, workers=processes[1:])
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(autouse=True)
def _patience():
    with dask.config.set({"distributed.comm.timeouts.connect": "300s"}):
        yield


def test_two_local_workers_give_the_same_rows_and_listen_on_loopback(
    kit, archive, tmp_path, small_tasks, monkeypatch
):
    listening, publish, before = set(), OutputFolder.publish, set(psutil.Process().children(recursive=True))

    def looking(self, shard):
        for process in {psutil.Process(), *psutil.Process().children(recursive=True)} - before:
            listening.update(c.laddr for c in process.net_connections() if c.status == "LISTEN")
        publish(self, shard)

    monkeypatch.setattr(OutputFolder, "publish", looking)
    result = kit.run(archive.path, tmp_path / "out", "hrv,ar", workers=2)
    assert (result.done, result.failed) == (7, 1)
    kit.assert_same(kit.load(tmp_path / "out"), archive.rows)
    assert {address.ip for address in listening} == {"127.0.0.1"}


def test_running_cluster_gives_the_same_rows_and_retries_a_failed_write(
    kit, archive, cluster, tmp_path, small_tasks
):
    (cluster.faults / "once").touch()
    kit.run(archive.path, tmp_path / "out", "hrv,ar", scheduler=cluster.address)
    assert not any(cluster.faults.iterdir())
    kit.assert_same(kit.load(tmp_path / "out"), archive.rows)


def test_write_that_keeps_failing_stops_the_run(kit, archive, cluster, tmp_path):
    (cluster.faults / "always").touch()
    try:
        with pytest.raises(ECGError, match=r"Cannot write .*No space left"):
            kit.run(archive.path, tmp_path / "out", "hrv,ar", scheduler=cluster.address)
    finally:
        (cluster.faults / "always").unlink()
    assert kit.run(archive.path, tmp_path / "out", "hrv,ar").done == 7
    kit.assert_same(kit.load(tmp_path / "out"), archive.rows)


def limit_memory(limit, dask_worker):
    dask_worker.memory_manager.memory_limit = limit


def hold_tasks(dask_worker):
    dask_worker.state.running = False  # as a pause does, before the scheduler hears of it


def test_paused_workers_are_named_and_lose_their_tasks_or_stop_the_run(
    kit, archive, cluster, tmp_path, small_tasks, monkeypatch, capsys
):
    """The first worker pauses when it has been given tasks, and later both do."""
    monkeypatch.setattr("ecgtorch.archive.executors.staff._PAUSE_S", 0)
    monkeypatch.setattr("ecgtorch.archive.executors.staff._PAUSE_OF_ALL_S", 1)
    submit = distributed.Client.submit
    cloudpickle.register_pickle_by_value(sys.modules[__name__])  # the workers cannot import the tests
    with distributed.Client(cluster.address, set_as_default=False) as client:
        first, second = client.nthreads()

        def pause(*workers):
            client.run(limit_memory, 10**7, workers=workers)
            while any(client.scheduler_info()["workers"][worker]["status"] != "paused" for worker in workers):
                time.sleep(0.05)

        def onto_the_first(*arguments, **options):
            monkeypatch.setattr(distributed.Client, "submit", submit)
            client.run(hold_tasks, workers=[first])
            future = submit(*arguments, **options, workers=[first])
            while not client.processing([first])[first]:
                time.sleep(0.05)
            pause(first)
            return future

        try:
            monkeypatch.setattr(distributed.Client, "submit", onto_the_first)
            kit.run(archive.path, tmp_path / "out", "hrv,ar", scheduler=cluster.address, progress=True)
            assert f"paused the worker {first}, which uses" in capsys.readouterr().err
            kit.assert_same(kit.load(tmp_path / "out"), archive.rows)
            pause(second)
            with pytest.raises(ECGError, match=r"paused every worker.* uses .* GB.*--memory-limit"):
                kit.run(archive.path, tmp_path / "again", scheduler=cluster.address)
        finally:
            client.run(limit_memory, 10**12)


def test_workers_share_the_records_of_one_file(kit, cluster, tmp_path, small_tasks):
    np.save(tmp_path / "a.npy", [[kit.simulated(10, 250, seed)] * 2 for seed in range(5)])
    assert kit.run(tmp_path / "a.npy", tmp_path / "out", fs=250, scheduler=cluster.address).done == 5
    kit.run(tmp_path / "a.npy", tmp_path / "here", fs=250)
    kit.assert_same(kit.load(tmp_path / "out"), kit.load(tmp_path / "here"))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_worker_killed_while_it_writes(kit, archive, cluster, tmp_path, small_tasks):
    (cluster.faults / "kill").touch()
    kit.run(archive.path, tmp_path / "out", "hrv,ar", scheduler=cluster.address)
    assert {worker.poll() for worker in cluster.workers} == {-9, None}
    kit.assert_same(kit.load(tmp_path / "out"), archive.rows)


def test_file_that_kills_every_worker_fails_alone_unless_every_task_does(tmp_path, monkeypatch):
    (tmp_path / "poisonous.py").write_text(POISON)
    monkeypatch.syspath_prepend(tmp_path)
    import poisonous

    names = [["a", "poison", "b"], ["c", "d"]]
    tasks = iter([[PendingRecord(name, name, name, "", 1, {}, {}, "") for name in task] for task in names])
    any_record = PendingRecord(*"aaaa", 1, {}, {}, "")
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), connect(1, None) as client:
        outcomes = list(on_cluster(client, poisonous.job, lambda slots: next(tasks, []), print))
        with pytest.raises(ECGError, match="die even without a file"):
            next(on_cluster(client, poisonous.fatal, lambda slots: [any_record], print))
    assert sorted(record.record for outcome in outcomes for record in outcome.done) == list("abcd")
    assert [record.record for outcome in outcomes for record, _ in outcome.failed] == ["poison"]


def test_scheduler_that_does_not_answer(kit, archive, tmp_path):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ECGError, match="Cannot reach the Dask scheduler"):
            kit.run(archive.path, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
