"""Opening the records of a task, be they files or parts of one."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from ecgtorch.archive.settings import Settings
from ecgtorch.archive.tasks import PendingRecord
from ecgtorch.errors import ECGError, NotARecording
from ecgtorch.io.collections.collection import Collection, Contents, Member, changed
from ecgtorch.io.collections.locating import locate
from ecgtorch.io.limits import check_given_rate
from ecgtorch.io.opening import few_as_leads, naming, open_contents, open_member, pick
from ecgtorch.io.units import check_given_units

Result = TypeVar("Result")
_Key = tuple[str, str, str]  # the run, the file and its options

_MOST_IDLE = 4
_IDLE: list[tuple[_Key, Collection]] = []  # left open by a task, so that the next reads on from there
_LOCK = threading.Lock()


def _as_told(
    open_it: Callable[[float | None, str | None, str | None], Result],
    options: Mapping[str, str],
    settings: Settings,
) -> Result:
    """Call ``open_it(fs, units, rows)`` with a manifest's options, or else the run's."""
    fs = check_given_rate(options["fs"]) if "fs" in options else None  # type: ignore[arg-type]
    units = check_given_units(options["units"]) if "units" in options else settings.units
    rows = options.get("rows", settings.rows)
    try:
        return open_it(fs, units, rows)
    except ECGError as error:
        # In a mixed archive the given rate must not override a file's own, nor make intervals a signal.
        if settings.fs is None or fs is not None or isinstance(error, NotARecording):
            raise
        return open_it(settings.fs, units, rows)


def contents_at(location: str, options: Mapping[str, str], settings: Settings) -> Contents:
    """The one record or the many at a location."""
    lead = str(options.get("lead", settings.lead)).lower()

    def open_it(fs: float | None, units: str | None, rows: str | None) -> Contents:
        contents = open_contents(location, fs, units, rows)
        is_among_several = lead not in ("none", "all", "0", "ecg")  # a record of one lead has no other
        return few_as_leads(contents, location, fs, units) if is_among_several and not rows else contents

    with naming(location):
        return _as_told(open_it, options, settings)


def forget_collections() -> None:
    """Close the files that this process keeps open."""
    with _LOCK:
        while _IDLE:
            _IDLE.pop()[1].close()


class Sources:
    """Opens the ``records`` of one task, in their order."""

    def __init__(self, records: Sequence[PendingRecord], settings: Settings, run: str) -> None:
        self._settings, self.run = settings, run
        self._held: tuple[_Key, Collection] | None = None
        self._until: dict[str, int] = {}  # for each file, the row after the last that is wanted
        for record in records:
            if record.member:
                self._until[_container(record)] = record.member[-1]

    def open(self, record: PendingRecord) -> Contents:
        if record.problem:
            raise ECGError(record.problem)
        if not record.member:
            return self._named_inside(record) or contents_at(record.location, record.options, self._settings)
        location, member = _container(record), Member(*record.member)
        if (collection := self._collection(location, record)) is None:
            raise changed()
        with naming(record.location):
            return _as_told(
                lambda fs, units, _: open_member(collection, member, fs, units, self._until[location]),
                record.options,
                self._settings,
            )

    def _named_inside(self, record: PendingRecord) -> Contents | None:
        """A record that the user gave as ``FILE#ID``, without listing the file again for each."""
        wanted = locate(record.location)[1]
        if wanted is None or not (
            collection := self._collection(record.location[: -len(wanted) - 1], record)
        ):
            return None
        with naming(record.location):
            return _as_told(
                lambda fs, units, _: pick(collection, wanted, fs, units), record.options, self._settings
            )

    def _collection(self, location: str, record: PendingRecord) -> Collection | None:
        key = self.run, location, record.options.get("rows", "")
        if self._held is None or self._held[0] != key:
            self.close()
            with _LOCK:
                places = [place for place, (other, _) in enumerate(_IDLE) if other == key]
                self._held = _IDLE.pop(places[0]) if places else None
        if self._held is None:
            contents = contents_at(location, record.options, self._settings)
            self._held = (key, contents) if isinstance(contents, Collection) else None
        return self._held and self._held[1]

    def close(self) -> None:
        """Leave the file that is open to another task."""
        with _LOCK:
            _IDLE.extend([self._held] if self._held else [])
            self._held = None
            while len(_IDLE) > _MOST_IDLE or (_IDLE and _IDLE[0][0][0] != self.run):
                _IDLE.pop(0)[1].close()


def _container(record: PendingRecord) -> str:
    return record.location[: -len(record.member[0]) - 1]
