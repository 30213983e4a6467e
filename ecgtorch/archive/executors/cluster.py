"""Tasks on a Dask cluster, which schedules and retries them. The scheduler imports this file: no torch."""

import logging
import math
import pickle
import queue
import sqlite3
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from ecgtorch.archive.tasks import Outcome, PendingRecord, Take, cause
from ecgtorch.errors import ECGError
from ecgtorch.extras import require

_LOCAL_CONFIG = {
    "distributed.worker.memory.pause": False,  # a task has nothing to spill, so it would never go on
    "distributed.worker.profile.enabled": False,  # there is no dashboard to show it
    "distributed.deploy.lost-worker-timeout": "1h",  # on a busy computer a restart outlasts the usual 15 s
}
_LOCAL_PATIENCE_S = 600  # without any worker. Those of another's cluster may wait in a queue for days.
_PAUSE_S, _PAUSE_OF_ALL_S = 10, 60  # after which a paused worker loses its tasks, and the run stops
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"  # the command closes them
_RETRIES = 2
_SPLIT = 16
_KILLED = "Every worker that took this file died, probably for lack of memory. Try ecgtorch analyze on it."
_MORE_MEMORY = "Start the workers with a larger --memory-limit, such as 3GB, or with 0 for none."
_RESUME = "Run the same command again to resume; finished records are kept."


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


class _Staff:
    """Watches the workers. Dask pauses one that nears its memory limit until it has spilled some results to
    disk, but ours hold none, so it would keep its waiting tasks for ever.
    """

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._has_workers, self._staffed = True, time.monotonic()
        self._idle_since: dict[str, float] = {}  # of each paused worker

    def look(self) -> tuple[int, list[str]]:
        """The threads that take tasks, and the keys of the tasks that wait in vain on a paused worker."""
        workers, now = self._client.scheduler_info(n_workers=-1)["workers"], time.monotonic()
        if self._has_workers and not workers:
            self._say("Waiting for Dask workers.")
        self._has_workers, self._staffed = bool(workers), now if workers else self._staffed
        if self._client.cluster is not None and now - self._staffed > _LOCAL_PATIENCE_S:
            raise ECGError(f"The workers died and did not start again. {_RESUME}")

        paused = {address: worker for address, worker in workers.items() if worker["status"] == "paused"}
        for address in paused.keys() - self._idle_since.keys():
            self._say(
                f"Dask has paused the worker {address}, which {_memory(paused[address])}. {_MORE_MEMORY}"
            )
        self._idle_since = {
            address: now
            if worker["metrics"].get("task_counts", {}).get("executing")
            else self._idle_since.get(address, now)
            for address, worker in paused.items()
        }
        if paused and len(paused) == len(workers) and now - max(self._idle_since.values()) > _PAUSE_OF_ALL_S:
            example = _memory(next(iter(paused.values())))
            raise ECGError(
                f"Dask has paused every worker for memory: one {example}. {_MORE_MEMORY} {_RESUME}"
            )
        stuck = [address for address, since in self._idle_since.items() if now - since > _PAUSE_S]
        keys = [key for keys in self._client.processing(stuck).values() for key in keys] if stuck else []
        return sum(worker["nthreads"] for address, worker in workers.items() if address not in paused), keys


def _memory(worker: dict[str, Any]) -> str:
    return f"uses {worker['metrics'].get('memory', 0) / 1e9:.2f} of its {(worker['memory_limit'] or 0) / 1e9:.2f} GB"


def on_cluster(
    client: Any,
    job: Callable[[Sequence[PendingRecord]], Outcome],
    take: Take,
    say: Callable[[str], None],
) -> Generator[Outcome, None, None]:
    """Keep one task in flight for each thread of the cluster, and one more, as workers come and go.

    Dask gives up on a task that keeps killing workers. Its records then go out in smaller tasks, and at last
    alone on an idle cluster, since Dask also blames the tasks that only waited on a dying worker.
    """
    killed = require("distributed", "cluster").KilledWorker
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[str, tuple[Any, list[PendingRecord], bool]] = {}
    parts: deque[list[PendingRecord]] = deque()
    suspects: list[PendingRecord] = []
    staff = _Staff(client, say)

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
                parts.append(records)
            more: list[PendingRecord] | None = []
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
            except killed:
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
        raise ECGError(f"The Dask cluster failed ({cause(error)}). {_RESUME}") from error
    finally:
        for future, _, _ in running.values():
            future.release()
