"""From the files of a task to batches, read while the batch before is computed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgtorch.analysis.model_leads import Channels, choose_channels
from ecgtorch.archive.settings import Settings
from ecgtorch.archive.tasks import Failure, PendingRecord
from ecgtorch.errors import ECGError
from ecgtorch.io import Intervals, Source, open_source
from ecgtorch.io.batching import LOAD_SAMPLES, alike
from ecgtorch.models import Model
from ecgtorch.models.analyzer import check_duration

_LONG_SAMPLES = 1 << 19  # a longer signal is streamed


@dataclass
class Opened:
    """A short ``signal`` in memory, or else the ``source`` of a long one or of intervals."""

    record: PendingRecord
    warnings: Sequence[str]
    source: Source | Intervals | None = None
    fs: float = 0.0
    lead: str | None = None
    channels: Channels = field(default_factory=lambda: Channels(0))
    units: str | None = None
    signal: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))


def loads(
    records: Iterable[PendingRecord], settings: Settings, model: Model | None, failures: list[Failure]
) -> Iterator[list[Opened]]:
    """Recordings that fit in memory together. Those that cannot be read go into ``failures``."""
    load: list[Opened] = []
    samples = 0
    for record in records:
        try:
            opened = _open(record, settings, model)
        except Exception as error:
            failures.append(Failure.of(record, error))
            continue
        load.append(opened)
        samples += opened.signal.size
        if samples >= LOAD_SAMPLES or isinstance(opened.source, Source):
            yield load
            load, samples = [], 0
    if load:
        yield load


def batches(load: Sequence[Opened]) -> Iterator[list[Opened]]:
    """Signals of one rate and of like length together, and everything else alone."""
    yield from ([opened] for opened in load if opened.source is not None)
    yield from alike(
        (o for o in load if o.source is None), lambda opened: (opened.fs, opened.signal.shape[-1])
    )


def _open(record: PendingRecord, settings: Settings, model: Model | None) -> Opened:
    if record.problem:
        raise ECGError(record.problem)
    units = record.options.get("units", settings.units)
    try:
        source = open_source(record.location, record.options.get("fs"), units)  # type: ignore[arg-type]
    except ECGError:
        # In a mixed archive the given rate must not override a file's own, nor make intervals a signal.
        if settings.fs is None or "fs" in record.options:
            raise
        source = open_source(record.location, settings.fs, units)
    if isinstance(source, Intervals):
        return Opened(record, source.warnings, source)
    channels = choose_channels(source, record.options.get("lead", settings.lead), model)
    check_duration(source.n_samples, source.fs)
    warnings, name = (*source.warnings, *channels.warnings), source.leads[channels.lead]
    opened = Opened(record, warnings, source, source.fs, name, channels, source.units)
    if source.n_samples <= _LONG_SAMPLES:
        signal, opened.source = channels.read(source), None
        opened.signal = signal if signal.base is None else signal.copy()  # lets go of the other leads
    return opened
