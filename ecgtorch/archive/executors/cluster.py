"""Tasks on a Dask cluster, which schedules and retries them. The scheduler imports this file: no torch."""

import logging
import math
import pickle
import queue
import sqlite3
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from ecgtorch.archive.executors.staff import MORE_MEMORY, RESUME, Staff
from ecgtorch.archive.tasks import Outcome, PendingRecord, Take, cause
from ecgtorch.errors import ECGError
from ecgtorch.extras import require

_LOCAL_CONFIG = {
    "distributed.worker.memory.pause": False,  # a task has nothing to spill, so it would never go on
    "distributed.worker.profile.enabled": False,  # there is no dashboard to show it
    "distributed.deploy.lost-worker-timeout": "1h",  # on a busy computer a restart outlasts the usual 15 s
}
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"  # the command closes them
_RETRIES = 2
_SPLIT = 16
_KILLED = "Every worker that took this file died, probably for lack of memory. Try ecgtorch analyze on it."


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of a running scheduler, or of new workers that listen on loopback only."""
    distributed, dask = require("distributed", "cluster"), require("dask", "cluster")
    with ExitStack() as stack:
        try:
            if scheduler is None:
                stack.enter_context(dask.config.set(_LOCAL_CONFIG))
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Dask's HTTP port, without pages
                    silence_logs=logging.CRITICAL,
                    preload=[_IGNORE_CTRL_C],
                )
                scheduler = stack.enter_context(cluster)
            client = distributed.Client(scheduler, set_as_default=False)
        except Exception as error:
            raise ECGError(
                f"The workers did not start ({cause(error)}). In a script, call featurize "
                "under 'if __name__ == \"__main__\":'."
                if workers
                else f"Cannot reach the Dask scheduler ({cause(error)}). Check its address, and that it runs."
            ) from error
        stack.callback(client.close)
        yield client


def _perform(task: bytes) -> Outcome:
    """Runs on a worker. The task is pickled by hand, so that the scheduler does not look inside."""
    job, records = pickle.loads(task)
    return job(records)


def on_cluster(
    client: Any,
    job: Callable[[Sequence[PendingRecord]], Outcome],
    take: Take,
    say: Callable[[str], None],
) -> Generator[Outcome, None, None]:
    """Keep one task in flight for each thread of the cluster, and one more, as workers come and go.

    Dask gives up on a task that keeps killing workers. Its records then go out in smaller tasks, and at last
    alone on an idle cluster, since Dask also blames the tasks that only waited on a dying worker. But first
    a task without records shows whether the workers can run any at all.
    """
    killed = require("distributed", "cluster").KilledWorker
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[str, tuple[Any, list[PendingRecord], bool]] = {}
    parts: deque[list[PendingRecord]] = deque()
    suspects: list[PendingRecord] = []
    staff, have_died, are_sound = Staff(client, say), False, False

    def submit(records: list[PendingRecord], alone: bool = False) -> None:
        key = f"featurize-{uuid.uuid4().hex}"
        future = client.submit(_perform, pickle.dumps((job, records)), key=key, retries=_RETRIES)
        running[key] = (future, records, alone)
        future.add_done_callback(lambda _: finished.put(key))

    try:
        while True:
            slots, stuck = staff.look()
            for future, records, _ in (running.pop(key) for key in stuck if key in running):
                future.release()
                parts += [records] * bool(records)
            more: list[PendingRecord] | None = []
            if have_died and not are_sound:
                if not running:
                    submit([], alone=True)
            else:
                while len(running) <= slots and (more := parts.popleft() if parts else take(max(slots, 1))):
                    submit(more)
            if not running and more is not None:
                if not suspects:
                    return
                submit([suspects.pop()], alone=True)
            try:
                key = finished.get(timeout=0 if more is None else 1)
            except queue.Empty:
                continue
            if key not in running:  # taken from a paused worker
                continue
            future, records, alone = running.pop(key)
            try:
                yield future.result()
                are_sound |= not records
            except killed:
                have_died = True
                if not records:
                    raise ECGError(f"The workers die even without a file. {MORE_MEMORY} {RESUME}") from None
                if alone:
                    yield Outcome(failed=[(records[0], _KILLED)])
                elif (size := math.ceil(len(records) / _SPLIT)) == len(records):
                    suspects += records
                else:
                    parts += (records[start : start + size] for start in range(0, len(records), size))
            future.release()
    except (ECGError, sqlite3.Error):
        raise
    except (Exception, CancelledError) as error:
        raise ECGError(f"The Dask cluster failed ({cause(error)}). {RESUME}") from error
    finally:
        for future, _, _ in running.values():
            future.release()
