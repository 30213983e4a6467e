"""Tasks on the threads of this process. torch lets go of the interpreter while it computes."""

import threading
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import torch

from ecgtorch.archive.computing.shard_maker import ShardMaker
from ecgtorch.archive.computing.sources import forget_collections
from ecgtorch.archive.tasks import Outcome, Take

_MOST_THREADS = 4  # more only queue for the interpreter


def in_threads(job: ShardMaker, take: Take, most: int) -> Generator[Outcome, None, None]:
    """Share torch's threads among several tasks, which beats sharing each small operation among them.

    ``most`` bounds the tasks that can run at once.
    """
    cores = torch.get_num_threads()
    slots = min(cores, most, _MOST_THREADS if job.device == "cpu" else 2)
    stop = threading.Event()
    running: set[Future[Outcome]] = set()
    pool = ThreadPoolExecutor(slots, "ecgtorch", torch.set_num_threads, (cores // slots,))
    try:
        while True:
            records = None
            while len(running) < slots and (records := take(slots)):
                running.add(pool.submit(job, records, stop))
            if not running and records == []:
                return
            is_early = len(running) < slots and records is None
            finished, running = wait(running, 0 if is_early else 1, FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        stop.set()
        pool.shutdown()
        torch.set_num_threads(cores)
        forget_collections()
