"""One task: from some files to a shard. It runs in a thread or on a Dask worker."""

import shutil
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import torch

from ecgtorch.archive.computing.columns import Layout
from ecgtorch.archive.computing.engine import Engine, engine_for
from ecgtorch.archive.computing.grouping import batches
from ecgtorch.archive.computing.reading import Opened, loads
from ecgtorch.archive.computing.rows import to_tables
from ecgtorch.archive.computing.sources import Sources
from ecgtorch.archive.discovery.listing import Carried
from ecgtorch.archive.faults import MachineFault, lacks_memory, stop_if_machine_fault
from ecgtorch.archive.settings import Settings
from ecgtorch.archive.store.shard import new_name, stage, writing
from ecgtorch.archive.tasks import Outcome, PendingRecord, cause
from ecgtorch.errors import ECGError
from ecgtorch.io.batching import ahead

_MOST_SAMPLES: dict[Path, int] = {}  # in a batch, for each run in which this process has lacked memory


@dataclass(frozen=True)
class ShardMaker:
    """What the tasks of a run have in common. Calling it does one task.

    Attributes:
        out: The output folder.
        scratch: The run's own folder in it.
        carried: The columns of the manifests.
    """

    settings: Settings
    device: str
    out: Path
    scratch: Path
    carried: Carried

    def on_worker(self, records: Sequence[PendingRecord]) -> Outcome:
        """Do a task on one thread, since Dask gives a worker as many tasks as it has threads."""
        torch.set_num_threads(1)
        return self(records)

    def __call__(self, records: Sequence[PendingRecord], stop: threading.Event | None = None) -> Outcome:
        """A bad record is a failure in the outcome. Only what is wrong for every record raises.

        A task without records only tries the models out.
        """
        if not self.scratch.is_dir():
            raise ECGError(
                f"A worker cannot see {self.out}. Choose a folder that has this path on every worker."
            )
        engine = engine_for(self.settings, self.device)
        layout, name, outcome = Layout(engine), new_name(), Outcome()
        if not records:
            engine.try_out()

        def check() -> None:
            if stop is not None and stop.is_set():
                raise CancelledError

        def analysed(batch: Sequence[Opened]) -> Iterator[dict[str, pa.Table]]:
            """Halve a batch until there is memory for it, or until the record at fault is alone."""
            check()
            samples = sum(opened.signal.size for opened in batch)
            if len(batch) == 1 or samples <= _MOST_SAMPLES.get(self.scratch, samples):
                try:
                    yield to_tables(engine.analyse(batch, check), layout, self.carried)
                    outcome.done += (opened.record for opened in batch)
                    return
                except CancelledError:
                    raise
                except Exception as error:
                    if len(batch) == 1:
                        outcome.failed.append((batch[0].record, _blame(batch[0].record, error, engine)))
                        return
                    if lacks_memory(error):
                        _MOST_SAMPLES[self.scratch] = samples * 3 // 4
            yield from analysed(batch[: len(batch) // 2])
            yield from analysed(batch[len(batch) // 2 :])

        coming = loads(
            records, Sources(records, self.settings, self.scratch.name), self.settings, engine.model, outcome
        )
        try:
            with writing(self.out), stage(self.scratch / name, layout.with_carried(self.carried)) as shard:
                for load in ahead(coming):
                    for tables in (tables for batch in batches(load) for tables in analysed(batch)):
                        for dataset, table in tables.items():
                            shard.add(dataset, table)
        except BaseException:
            shutil.rmtree(self.scratch / name, ignore_errors=True)
            raise
        outcome.shard = name if outcome.done else None
        return outcome


def _blame(record: PendingRecord, error: Exception, engine: Engine) -> str:
    """Why a record failed alone, unless the machine is at fault, which shows when a sound strip fails as well."""
    stop_if_machine_fault(error, record.path)
    if not isinstance(error, ECGError):
        try:
            engine.try_out()
        except Exception as fault:
            raise MachineFault.at(record.path, fault) from fault
    return cause(error)
