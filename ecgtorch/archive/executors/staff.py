"""Watching the workers of a Dask cluster. The scheduler imports this file: no torch."""

import math
import time
from collections.abc import Callable
from typing import Any

from ecgtorch.errors import ECGError

MORE_MEMORY = "Start the workers with a larger --memory-limit, such as 3GB, or with 0 for none."
RESUME = "Run the same command again to resume; finished records are kept."
_LOCAL_PATIENCE_S = 600  # without any worker. Those of another's cluster may wait in a queue for days.
_PAUSE_S, _PAUSE_OF_ALL_S = 10, 60  # after which a paused worker loses its tasks, and the run stops
_EVERY_S = 0.5

Worker = dict[str, Any]


class Staff:
    """Dask pauses a worker that nears its memory limit until it has spilled some results to disk.

    Ours hold none, so such a worker would keep its waiting tasks for ever.
    """

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say, self._slots = client, say, 0
        self._has_workers, self._staffed, self._looked = True, time.monotonic(), -math.inf
        self._idle_since: dict[str, float] = {}  # of each paused worker
        self._named: set[str] = set()

    def look(self) -> tuple[int, list[str]]:
        """The threads that take tasks, and the keys of the tasks that wait in vain on a paused worker."""
        if (now := time.monotonic()) - self._looked < _EVERY_S:
            return self._slots, []
        workers, self._looked = self._client.scheduler_info(n_workers=-1)["workers"], now
        if self._has_workers and not workers:
            self._say("Waiting for Dask workers.")
        self._has_workers, self._staffed = bool(workers), now if workers else self._staffed
        if self._client.cluster is not None and now - self._staffed > _LOCAL_PATIENCE_S:
            raise ECGError(f"The workers died and did not start again. {RESUME}")
        paused = {address: worker for address, worker in workers.items() if worker["status"] == "paused"}
        self._slots = sum(worker["nthreads"] for address, worker in workers.items() if address not in paused)
        return self._slots, self._stuck(paused, now)

    def _stuck(self, paused: dict[str, Worker], now: float) -> list[str]:
        for address in sorted(paused.keys() - self._named):
            self._say(
                f"Dask has paused the worker {address}, which {_memory(paused[address])}. {MORE_MEMORY}"
            )
            self._named.add(address)
        self._idle_since = {
            address: now if _is_busy(worker) else self._idle_since.get(address, now)
            for address, worker in paused.items()
        }
        if paused and not self._slots and now - max(self._idle_since.values()) > _PAUSE_OF_ALL_S:
            example = _memory(next(iter(paused.values())))
            raise ECGError(f"Dask has paused every worker for memory: one {example}. {MORE_MEMORY} {RESUME}")
        stuck = [address for address, since in self._idle_since.items() if now - since > _PAUSE_S]
        return [key for keys in self._client.processing(stuck).values() for key in keys] if stuck else []


def _is_busy(worker: Worker) -> bool:
    return bool(worker["metrics"].get("task_counts", {}).get("executing"))


def _memory(worker: Worker) -> str:
    used, limit = worker["metrics"].get("memory", 0), worker["memory_limit"] or 0
    return f"uses {used / 1e9:.2f} of its {limit / 1e9:.2f} GB"
