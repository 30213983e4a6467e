"""Filling the ledger in a thread of its own, so that computing need not wait for the end of the listing."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from itertools import chain, islice

from ecgtorch.archive.discovery.inputs import FoundRecord, Sighting
from ecgtorch.archive.discovery.paths import digest, printable, versions
from ecgtorch.archive.faults import stop_if_machine_fault
from ecgtorch.archive.ledger import Ledger
from ecgtorch.archive.tasks import PassedOver, PendingRecord, cause, files_of
from ecgtorch.io.collections.collection import Collection, Contents
from ecgtorch.io.collections.locating import locate
from ecgtorch.io.files import File
from ecgtorch.io.opening import naming

_OVERHEAD_BYTES = 1 << 14  # what a record costs whatever its size
_LEAD_RECORDS, _LEAD_S = 2048, 2.0  # listed before anything is written; most mistakes show by then
_LARGE_BYTES = 1 << 20  # a smaller file has too few records to share out
_AT_ONCE = 256  # records of one file that are planned in one turn
_TURN_S = 0.25  # the longest that an executor is kept from its finished tasks
_FIRST_WAIT_S, _LONGEST_WAIT_S = 1.0, 30.0  # for a slow listing to fill a task

Opener = Callable[[str, Mapping[str, str]], Contents]  # takes a location and a manifest's options


class Planner:
    """Turns the inputs into tasks.

    A file that has no rows yet is planned at once. The others are only named, and are examined for changes when
    the listing has ended, so a resumed run soon has work. A worker that meets a file of many records hands it
    back to be listed, which spares the listing a look into every file.

    Attributes:
        turn: Hold it to use the ledger.
        is_listing: Whether more records may yet be planned.
    """

    def __init__(self, ledger: Ledger, inputs: Iterable[Sighting | PassedOver], open_at: Opener) -> None:
        self.ledger, self.turn, self.is_listing = ledger, threading.Condition(), True
        self._open_at, self._coming = open_at, self._noted(inputs)
        self._handed_back: deque[PendingRecord] = deque()
        self._error: BaseException | None = None
        self._is_stopped = self._may_grow = False
        self._last_task, self._wait = time.monotonic(), _FIRST_WAIT_S

    def _noted(self, inputs: Iterable[Sighting | PassedOver]) -> Iterator[Sighting]:
        for item in inputs:
            with self._ledger() as ledger:
                if isinstance(item, PassedOver):
                    ledger.pass_over(item)
                    continue
                is_new = ledger.note(item.found)
            if is_new:
                yield item

    def look_ahead(self) -> bool:
        """List the first recordings, and say whether there is any."""
        first, end = [], time.monotonic() + _LEAD_S
        for sighting in self._coming:
            first.append(sighting)
            if len(first) == _LEAD_RECORDS or time.monotonic() > end:
                break
        self._coming = chain(first, self._coming)
        return bool(first)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Plan while the block lasts. The ledger must know the stored records by now."""
        thread = threading.Thread(target=self._run, name="ecgtorch-list", daemon=True)
        self._last_task = time.monotonic()
        thread.start()
        try:
            yield
        finally:
            with self.turn:
                self._is_stopped = True
                self.turn.notify_all()
            thread.join(1)  # one that waits for a store ends by itself, and touches nothing more

    def has_work(self) -> bool:
        """Wait for the first record to analyse, or else for the end of the listing."""
        with self.turn:
            self.turn.wait_for(lambda: not self.is_listing, _TURN_S)  # then a few files start few workers
            while self.is_listing and not self.ledger.todo:
                self.turn.wait(_TURN_S)
            self._raise()
            return self.ledger.todo > 0

    def most_tasks(self) -> int:
        """How many tasks could ever run at once. Few recordings limit that, unless a file may hold more."""
        with self.turn:
            return sys.maxsize if self.is_listing or self._may_grow else self.ledger.todo

    def take(self, slots: int) -> list[PendingRecord] | None:
        """The executors' ``Take``. While the listing goes on, it waits a little for a full task."""
        with self.turn:
            task = self.ledger.take(slots, is_listing=True, only_full=True) if self.is_listing else []
            if not task:
                self.turn.wait_for(lambda: not self.is_listing, _TURN_S)
                self._raise()
                if not self.is_listing:
                    return self.ledger.take(slots)
                if time.monotonic() - self._last_task < self._wait:
                    return None
                if not (task := self.ledger.take(1, is_listing=True)):
                    return None
                self._wait = min(2 * self._wait, _LONGEST_WAIT_S)  # lest the shards be many and small
            self._last_task = time.monotonic()
            return task

    def list_inside(self, files: Iterable[PendingRecord]) -> None:
        """Take back the files in which a worker has found many records."""
        with self.turn:
            self._handed_back += files
            self.is_listing |= bool(self._handed_back)
            self.turn.notify_all()

    def _raise(self) -> None:
        if self._error is not None:
            raise self._error

    @contextmanager
    def _ledger(self) -> Iterator[Ledger]:
        with self.turn:
            if self._is_stopped:
                raise CancelledError
            yield self.ledger

    def _run(self) -> None:
        try:
            for sighting in self._new_first():
                self._plan(sighting)
                self._list_handed_back()
            while not self._is_stopped:
                self._list_handed_back()
                with self.turn:
                    self.is_listing = bool(self._handed_back)
                    self.turn.notify_all()
                    self.turn.wait_for(lambda: self._handed_back or self._is_stopped)
        except BaseException as error:
            with self.turn:
                self._error, self.is_listing = error, False
                self.turn.notify_all()

    def _new_first(self) -> Iterator[Sighting]:
        for sighting in self._coming:
            with self._ledger() as ledger:
                can_wait = not sighting.is_examined and ledger.put_off(printable(sighting.found.location))
            if not can_wait:
                yield sighting
        while True:
            with self._ledger() as ledger:
                later = ledger.take_put_off()
            if not later:
                return
            yield from (Sighting(found, File.at(found.location)) for found in later)

    def _plan(self, sighting: Sighting) -> None:
        found, path = sighting.found, printable(sighting.found.location)
        members = [] if found.problem else versions(sighting.file)
        size = sum(size for size, _ in members)
        if not members and not found.problem and "#" in found.location:  # one record of a file, by its name
            members = versions(locate(found.location)[0])
        files = digest(members, sorted(found.options.items())) if members else ""
        self._may_grow |= size > _LARGE_BYTES and sighting.file.suffix not in (".hea", ".edf", ".bdf")
        with self._ledger() as ledger:
            if not (files and ledger.has_rows_inside(path)):
                ledger.plan(found, files, _OVERHEAD_BYTES + size)
                return
        self._plan_inside(found, files, _OVERHEAD_BYTES + size)

    def _list_handed_back(self) -> None:
        while self._handed_back:
            record = self._handed_back.popleft()
            with self._ledger() as ledger:
                found = ledger.found_at(record.path)
            changed = "It changed while it was read. Run the same command again."
            self._plan_inside(found, files_of(record.stamp), record.weight, if_one=changed)

    def _plan_inside(self, found: FoundRecord, files: str, weight: int, if_one: str = "") -> None:
        """Plan each record of a file. If it cannot be listed, it is planned as one that fails."""
        path = printable(found.location)
        with self._ledger() as ledger:
            ledger.forget_failures(path)
        try:
            contents = self._open_at(found.location, found.options)
            if isinstance(contents, Collection):
                with closing(contents), naming(found.location):
                    members, others = contents.members(), contents.passed_over()
        except Exception as error:
            stop_if_machine_fault(error, path)
            contents, if_one = None, cause(error)
        if not isinstance(contents, Collection):
            with self._ledger() as ledger:
                ledger.forget_inside(found, files if if_one else "", is_many=False)  # all, if it is one now
                ledger.plan(found._replace(problem=if_one), files, weight)
            return
        while some := list(islice(members, _AT_ONCE)):
            with self._ledger() as ledger:
                for member in some:
                    if ledger.note_inside(inner := found.inside(member.id)):
                        ledger.plan(inner, files, _OVERHEAD_BYTES + contents.record_bytes, member)
        with self._ledger() as ledger:
            ledger.forget_inside(found, files, is_many=True)
            for name, kind in others:
                ledger.pass_over(PassedOver(printable(f"{found.location}#{name}"), kind))
