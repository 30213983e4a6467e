"""Reading the records of a task, in loads that fit in memory."""

from collections import Counter
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from ecgtorch.analysis.model_leads import Channels, choose_channels
from ecgtorch.archive.computing.sources import Sources
from ecgtorch.archive.faults import MachineFault, is_unreachable, stop_if_machine_fault
from ecgtorch.archive.settings import Leads, Settings, listed_leads
from ecgtorch.archive.tasks import Outcome, PendingRecord, cause, files_of
from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io import Intervals, Source
from ecgtorch.io.collections.axes import IN_DOUBT
from ecgtorch.io.collections.collection import Collection
from ecgtorch.io.collections.locating import locate
from ecgtorch.io.lead_sets import ecg_leads
from ecgtorch.models import Model
from ecgtorch.models.analyzer import check_duration

_LOAD_SAMPLES = 9_600_000  # read before they are sorted into batches: a task of 10 s strips at 500 Hz
_LONG_SAMPLES = 1 << 19  # a longer signal is streamed
_LEADS_AS_ONE = 4  # so many leads that only wait for their features count as one that is analysed
_MOST_IN_DOUBT = 3  # so many rows that do not beat together may be an ECG beside other signals
_MOST_UNREACHABLE = 8
_UNREACHABLE: Counter[str] = (
    Counter()
)  # for each run, the files out of reach since this process last read one
_HUGE_BYTES = 1 << 28  # such a file may itself be too large to parse


@dataclass
class Opened:
    """A short ``signal`` in memory, or else the ``source`` of a long one or of intervals.

    Attributes:
        lead: The name of the lead in which the beats are found.
        leads: The number and the name of each lead that gets rows.
        waveforms: The short signal of each of those, if features need it.
    """

    record: PendingRecord
    warnings: Sequence[str]
    source: Source | Intervals | None = None
    fs: float = 0.0
    lead: str | None = None
    channels: Channels = field(default_factory=lambda: Channels(0))
    units: str | None = None
    leads: Sequence[tuple[int, str | None]] = ((0, None),)
    signal: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    waveforms: Sequence[np.ndarray] = ()


def loads(
    records: Sequence[PendingRecord],
    sources: Sources,
    settings: Settings,
    model: Model | None,
    outcome: Outcome,
) -> Generator[list[Opened], None, None]:
    """Recordings that fit in memory together. What cannot be analysed goes into the ``outcome``."""
    load: list[Opened] = []
    samples = 0
    with closing(sources):
        for record in records:
            try:
                contents = sources.open(record)
                if isinstance(contents, Collection):
                    contents.close()
                    outcome.many.append(record)
                    continue
                opened, _UNREACHABLE[sources.run] = _read(record, contents, settings, model), 0
            except Exception as error:
                _UNREACHABLE[sources.run] += is_unreachable(error) or _has_vanished(record)
                if _UNREACHABLE[sources.run] >= _MOST_UNREACHABLE:
                    raise MachineFault.at(record.path, error) from error
                _blame(record, error, outcome)
                continue
            load.append(opened)
            samples += opened.signal.size + sum(map(len, opened.waveforms[1:])) // _LEADS_AS_ONE
            if samples >= _LOAD_SAMPLES or isinstance(opened.source, Source):
                yield load
                load, samples = [], 0
    if load:
        yield load


def _has_vanished(record: PendingRecord) -> bool:
    """Whether a file that was listed is gone, which is all that shows of an unmounted disk or of some lost stores."""
    with suppress(OSError, ECGError):
        return bool(files_of(record.stamp)) and not locate(record.location)[0].exists()
    return True


def _blame(record: PendingRecord, error: Exception, outcome: Outcome) -> None:
    if not (isinstance(error, MemoryError) and record.weight > _HUGE_BYTES):
        stop_if_machine_fault(error, record.path)
    if isinstance(error, NotARecording) and not record.is_named:
        outcome.passed_over.append((record, error.kind))
    else:
        outcome.failed.append((record, cause(error)))


def _read(
    record: PendingRecord, source: Source | Intervals, settings: Settings, model: Model | None
) -> Opened:
    if isinstance(source, Intervals):
        return Opened(record, source.warnings, source)
    wanted = record.options.get("lead", settings.lead)
    if IN_DOUBT in source.warnings and (
        wanted == "all" or (wanted is None and len(source.leads) > _MOST_IN_DOUBT)
    ):
        raise ECGError(f"Cannot read {record.path}: {IN_DOUBT[0].lower()}{IN_DOUBT[1:]}")
    if settings.has_several_leads:
        leads = _listed(source, wanted)
        channels = _beat_channels(source, next(iter(leads)), model)
    else:
        channels = choose_channels(source, wanted, model)  # type: ignore[arg-type]
        leads = {channels.lead: source.leads[channels.lead]}
    check_duration(source.n_samples, source.fs)
    warnings, name = (
        (*source.warnings, *channels.warnings),
        leads.get(channels.lead, source.leads[channels.lead]),
    )
    opened = Opened(record, warnings, source, source.fs, name, channels, source.units, list(leads.items()))
    needed = list(leads) if settings.needs_waveform else []
    if source.n_samples * max(len(needed) // _LEADS_AS_ONE, 1) <= _LONG_SAMPLES:
        opened.signal, opened.source = _own(channels.read(source)), None
        analysed = np.atleast_2d(opened.signal)[0]
        opened.waveforms = [analysed if lead == channels.lead else _own(source.read(lead)) for lead in needed]
    return opened


def _own(signal: np.ndarray) -> np.ndarray:
    return signal if signal.base is None else signal.copy()  # lets go of the other leads


def _listed(source: Source, wanted: Leads) -> dict[int, str]:
    """The channels that ``"all"`` or a list stands for, with names that differ."""
    if isinstance(wanted, str) and wanted in source.leads:  # even if it is "all", or has a comma
        numbers = [source.leads.index(wanted)]
    else:
        numbers = ecg_leads(source) if wanted == "all" else list(map(source.pick_lead, listed_leads(wanted)))
    names = [source.leads[number] for number in dict.fromkeys(numbers)]
    return {
        n: f"{source.leads[n]} ({n})" if names.count(source.leads[n]) > 1 else source.leads[n]
        for n in numbers
    }


def _beat_channels(source: Source, first: int, model: Model | None) -> Channels:
    """Those that ``analyze`` takes by itself, or else the ``first`` that was asked for."""
    with suppress(ECGError):
        return choose_channels(source, None, model)
    return choose_channels(source, first, model)
