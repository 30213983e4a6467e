"""Records in batches: a thread reads the next ones while the caller's device computes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ecgtorch.datasets.skipping import Skipped
from ecgtorch.errors import ECGError
from ecgtorch.io.batching import LOAD_SAMPLES, ahead, alike
from ecgtorch.training.data.records import AnnotatedRecord
from ecgtorch.training.progress import counted

_MOST_RECORDS = 1024  # in one load, for those that need no signal


@dataclass(eq=False)
class Loaded:
    """One record on its way through a batch.

    Attributes:
        signal: ``(leads, time)``, until it has been computed on.
        size: The samples that there are to compute on; 0 if all is known already.
    """

    record: AnnotatedRecord
    signal: np.ndarray | None = field(default=None, kw_only=True)
    fs: float = field(default=0.0, kw_only=True)
    size: int = field(default=0, kw_only=True)


Item = TypeVar("Item", bound=Loaded)


def in_batches(
    records: Sequence[AnnotatedRecord],
    read: Callable[[AnnotatedRecord], Item],
    compute: Callable[[list[Item]], None],
    skipped: Skipped,
    title: str,
) -> Iterator[Item]:
    """What ``read`` gives for each record, in order, after ``compute`` has seen it with others of its rate.

    A record on which either raises an ECGError is listed in ``skipped`` instead.
    """

    def loads() -> Iterator[list[Item]]:
        load: list[Item] = []
        samples = 0
        for record in counted(records, title):
            with skipped.on_error(record):
                load.append(item := read(record))
                samples += item.size if item.signal is None else item.signal.size
            if samples >= LOAD_SAMPLES or len(load) >= _MOST_RECORDS:
                yield load
                load, samples = [], 0
        yield load

    def attempt(batch: list[Item]) -> None:
        if len(batch) == 1:
            with skipped.on_error(batch[0].record):
                compute(batch)
            return
        try:
            compute(batch)
        except ECGError:  # halve it until the record at fault is alone
            attempt(batch[: len(batch) // 2])
            attempt(batch[len(batch) // 2 :])

    for load in ahead(loads()):
        for batch in alike((item for item in load if item.size), lambda item: (item.fs, item.size)):
            attempt(batch)
        for item in load:
            item.signal = None
            if str(item.record) not in skipped:
                yield item
