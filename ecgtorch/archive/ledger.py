"""What the inputs hold against what the output holds. It is on disk, so memory stays flat."""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from ecgtorch.archive.discovery.inputs import FoundRecord
from ecgtorch.archive.discovery.paths import digest, identity, is_there, printable
from ecgtorch.archive.tasks import OUTDATED, Failure, Outcome, PassedOver, PendingRecord, files_of
from ecgtorch.errors import ECGError, refusing

# Of a task, and so of a shard. The more strips it has, the better they can be grouped by heart rate.
_LEAST_BYTES, _MOST_BYTES, _MOST_RECORDS = 1 << 20, 72 << 20, 1920
_TABLES = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE found (path TEXT PRIMARY KEY, details TEXT);
    CREATE TABLE put_off (path TEXT);
    CREATE TABLE stored (
        record TEXT PRIMARY KEY, path TEXT, stamp TEXT, shard TEXT, cells TEXT, is_former INTEGER DEFAULT 0
    );
    CREATE INDEX stored_path ON stored (path);
    CREATE TABLE todo (record TEXT PRIMARY KEY, replaces TEXT, size_class INTEGER, details TEXT);
    CREATE INDEX todo_order ON todo (replaces, size_class DESC) WHERE details IS NOT NULL;
    CREATE TABLE edits (shard TEXT, record TEXT, path TEXT, stamp TEXT, cells TEXT);
    CREATE INDEX edits_shard ON edits (shard);
    CREATE INDEX edits_removal ON edits (shard) WHERE path IS NULL;
    CREATE TABLE failures (record TEXT, path TEXT PRIMARY KEY, error TEXT);
    CREATE TABLE passed (path TEXT PRIMARY KEY, kind TEXT);
"""
_INSIDE = "path >= ?1 || '#' AND path < ?1 || '$'"  # the records of the file ?1; $ is the character after #


class Edit(NamedTuple):
    """The new place and cells of a record whose results still hold."""

    path: str
    stamp: str
    cells: Mapping[str, str] | None


class _Stored(NamedTuple):
    record: str
    path: str
    stamp: str
    shard: str
    cells: str | None  # as JSON, for an outdated record only
    is_former: bool  # whether its shard is one of the folder that is being replaced


class Ledger:
    """A temporary database, for one thread at a time. The shards are the only lasting account of what is done.

    Its tables ``found`` and ``stored`` have each path by its ``identity``.

    Attributes:
        skipped: How many recordings need no analysis.
        todo: How many do, as far as is known.
        weight: Their cost.
    """

    def __init__(self) -> None:
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.create_function("identity", 1, identity, deterministic=True)
        self._db.executescript(_TABLES)
        self.skipped = self.todo = self.weight = self._weight_taken = 0

    def close(self) -> None:
        self._db.close()

    def remember(self, shard: str, rows: Iterable[tuple[str, str, str, str | None]], is_former: bool) -> None:
        """Note the ``record``, ``path``, ``stamp`` and cells of each record in a shard. Former shards come last."""
        query = f"INSERT {'OR IGNORE' * is_former} INTO stored VALUES (?, ?, ?, ?, ?, ?)"
        twice = f"records/{shard}.parquet repeats a record of another shard. Was it copied in? Remove it."
        with refusing(twice, sqlite3.IntegrityError):
            self._db.executemany(
                query, ((r, identity(path), stamp, shard, cells, is_former) for r, path, stamp, cells in rows)
            )

    def note(self, found: FoundRecord) -> bool:
        """Note a recording of the inputs, and say whether it is the first time."""
        path = printable(found.location)
        if self.note_inside(found):
            return True
        known = self.found_at(path)
        if known.location != found.location and printable(known.location) == path:
            raise ECGError(
                f"Several inputs differ only in the query or password of {path}. Keep one of them."
            )
        if found.cells is not None and found.cells != known.cells:
            raise ECGError(f"{path} is listed twice, with different values beside it. List each file once.")
        return False

    def found_at(self, path: str) -> FoundRecord:
        return FoundRecord(
            *json.loads(self._one("SELECT details FROM found WHERE path = ?", identity(path))[0])
        )

    def note_inside(self, found: FoundRecord) -> bool:
        """Note one record of a file, unless a manifest has named it already."""
        row = (identity(printable(found.location)), json.dumps(found))
        return bool(self._db.execute("INSERT OR IGNORE INTO found VALUES (?, ?)", row).rowcount)

    def put_off(self, path: str) -> bool:
        """Set a recording aside if an earlier run with these settings has analysed it, and say so."""
        query = "INSERT INTO put_off SELECT path FROM stored WHERE path = ? AND NOT is_former LIMIT 1"
        return bool(self._db.execute(query, (identity(path),)).rowcount)

    def take_put_off(self) -> list[FoundRecord]:
        """Some of the recordings that were set aside."""
        rows = self._db.execute("SELECT rowid, path FROM put_off ORDER BY rowid LIMIT 256").fetchall()
        self._db.executemany("DELETE FROM put_off WHERE rowid = ?", (row[:1] for row in rows))
        return [self.found_at(path) for _, path in rows]

    def has_rows_inside(self, path: str) -> bool:
        """Whether an earlier run has found many records in this file."""
        return bool(self._one(f"SELECT 1 FROM stored WHERE {_INSIDE}", identity(path)))

    def plan(self, found: FoundRecord, files: str, weight: int, member: Sequence[Any] = ()) -> None:
        """Give a recording its id, and queue it unless its stored rows hold. ``files`` is the digest of its files."""
        path, cells = printable(found.location), found.cells
        place = identity(path)
        stamp = files if cells is None else f"{files}-{digest(sorted(cells.items()))[:8]}"
        self._db.execute("DELETE FROM failures WHERE path = ?", (path,))
        record, stored = self._identify(path, found, files)
        if stored and cells is None and files_of(stored.stamp) == files:
            stamp, cells = stored.stamp.removeprefix(OUTDATED), json.loads(stored.cells or "null")
        if stored and files in ("", stored.stamp.partition("-")[0]):
            # Without files it is out of reach, as on a disk that is not mounted, and its rows stay.
            if files and (place, stamp) != (stored.path, stored.stamp):
                edit = (stored.shard, record, path, stamp, json.dumps(cells))
                self._db.execute("INSERT INTO edits VALUES (?, ?, ?, ?, ?)", edit)
                self._db.execute("UPDATE stored SET path = ? WHERE record = ?", (place, record))
            self.skipped += 1
            return
        if stored and stored.path != place:
            self._db.execute("UPDATE stored SET path = ? WHERE record = ?", (place, record))
        pending = PendingRecord(
            record,
            path,
            found.location,
            stamp,
            weight,
            found.options,
            cells or {},
            found.problem,
            member,
            found.is_named,
        )
        replaces = stored.shard if stored and not stored.is_former else ""
        row = (record, replaces, int(2 * math.log2(weight)), json.dumps(pending))
        self._db.execute("INSERT INTO todo VALUES (?, ?, ?, ?)", row)
        self.todo, self.weight = self.todo + 1, self.weight + weight

    def _identify(self, path: str, found: FoundRecord, files: str) -> tuple[str, _Stored | None]:
        """The stored record that is here or has moved here; or a free id, with as many more folders as that takes."""
        if stored := self._stored("path", identity(path)):
            return stored.record, stored
        parts = list(found.parts)
        if parts and parts[-1].lower().endswith(".hea"):
            parts[-1] = parts[-1][:-4]
        names = ("/".join(parts[-count:]) for count in range(max(found.depth, 1), len(parts) + 1))
        for record in chain(names, (path, f"{path}/{digest(path)}")):
            stored = self._stored("record", record)
            if stored and files == files_of(stored.stamp) and not is_there(stored.path):
                return record, stored
            if not stored and not self._one("SELECT 1 FROM todo WHERE record = ?", record):
                break
        return record, None

    def forget_inside(self, found: FoundRecord, files: str, is_many: bool) -> None:
        """Remove the records that a changed file no longer has, and its own rows if it ``is_many`` records."""
        path = printable(found.location)
        query = f"SELECT record, stamp FROM stored WHERE {_INSIDE} AND path NOT IN (SELECT path FROM found)"
        gone = [
            record for record, stamp in self._db.execute(query, (identity(path),)) if files_of(stamp) != files
        ]
        whole = self._identify(path, found, files)[1] if is_many else None
        for record in gone + ([whole.record] if whole else []):
            self._remove(record)

    def _remove(self, record: str) -> None:
        query = "INSERT INTO edits (shard, record) SELECT shard, record FROM stored WHERE record = ? AND NOT is_former"
        self._db.execute(query, (record,))
        self._db.execute("DELETE FROM stored WHERE record = ?", (record,))

    def take(self, slots: int, is_listing: bool = False, only_full: bool = False) -> list[PendingRecord]:
        """The records of the next task, if any.

        Like sizes go together, since they batch well. The largest go first and tasks shrink near the end, so
        that ``slots`` end together. Records that replace stored ones go last, shard by shard, so that no shard
        is written again and again.
        """
        left = self.weight - self._weight_taken
        budget = (
            _MOST_BYTES
            if only_full or slots == 1
            else min(max(left // (2 * slots), _LEAST_BYTES), _MOST_BYTES)
        )
        query = f"""SELECT details FROM todo WHERE details IS NOT NULL {"AND replaces = ''" * is_listing}
            ORDER BY replaces, size_class DESC, rowid LIMIT {_MOST_RECORDS}"""
        task = []
        for (details,) in self._db.execute(query).fetchall():
            task.append(PendingRecord(*json.loads(details)))
            if (budget := budget - task[-1].weight) <= 0:
                break
        if only_full and budget > 0 and len(task) < _MOST_RECORDS:
            return []
        self._db.executemany("UPDATE todo SET details = NULL WHERE record = ?", ((r.record,) for r in task))
        self._weight_taken += sum(record.weight for record in task)
        return task

    def settle(self, outcome: Outcome) -> None:
        """Enter a task's results. The rows that they replace are then among the :meth:`edits`.

        Outdated rows of a file that has not changed stay if it now fails, since nothing could bring them back.
        """
        for record in outcome.done:
            if self._stored("record", record.record):
                self._remove(record.record)
        rows = ((one.record, identity(one.path), one.stamp, outcome.shard) for one in outcome.done)
        self._db.executemany("INSERT INTO stored VALUES (?, ?, ?, ?, NULL, 0)", rows)
        for record, _ in (*outcome.failed, *outcome.passed_over):
            stored = self._stored("record", record.record)
            if stored and files_of(stored.stamp) != files_of(record.stamp):
                self._remove(record.record)
        self._fail(Failure(record.record, record.path, error) for record, error in outcome.failed)
        for record, kind in outcome.passed_over:
            self.pass_over(PassedOver(record.path, kind))
        for record in (*outcome.many, *(record for record, _ in outcome.passed_over)):
            self._db.execute("DELETE FROM todo WHERE record = ?", (record.record,))
            self.todo, self.weight = self.todo - 1, self.weight - record.weight
            self._weight_taken -= record.weight

    def next_edits(self, only_removals: bool) -> tuple[str, dict[str, Edit | None]] | None:
        """A shard that must change, with the records to edit; None for one whose rows must go."""
        if not (
            shard := self._one(f"SELECT shard FROM edits {'WHERE path IS NULL' * only_removals} LIMIT 1")
        ):
            return None
        rows = self._db.execute("SELECT * FROM edits WHERE shard = ? ORDER BY rowid", shard).fetchall()
        self._db.execute("DELETE FROM edits WHERE shard = ?", shard)
        return shard[0], {r: path and Edit(path, stamp, json.loads(c)) for _, r, path, stamp, c in rows}

    def former(self) -> Iterator[tuple[str, set[str]]]:
        """Each former shard that has records which nothing has replaced, with those records."""
        query = "SELECT shard, json_group_array(record) FROM stored WHERE is_former GROUP BY shard"
        return ((shard, set(json.loads(records))) for shard, records in self._db.execute(query))

    def keep_failures(self, earlier: Iterable[Failure]) -> None:
        """Keep the earlier failures of files that still exist, until this run tries them again."""
        for failure in earlier:
            stored = self._stored("path", identity(failure.path))
            if is_there(failure.path) and (not stored or stored.stamp.startswith(OUTDATED)):
                self._fail([failure])

    def forget_failures(self, path: str) -> None:
        """Of a file, and of the records in it that are not yet planned."""
        query = f"""DELETE FROM failures
            WHERE path = ?1 OR ({_INSIDE} AND identity(path) NOT IN (SELECT path FROM found))"""
        self._db.execute(query, (path,))

    def _fail(self, failures: Iterable[Failure]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO failures VALUES (?, ?, ?)", failures)

    def failures(self) -> Iterator[Failure]:
        return map(Failure._make, self._db.execute("SELECT * FROM failures ORDER BY record"))

    def pass_over(self, file: PassedOver) -> None:
        self._db.execute("INSERT OR REPLACE INTO passed VALUES (?, ?)", file)

    def passed_over(self) -> Iterator[PassedOver]:
        """The files that are no recordings, without those that another input has named as one."""
        query = """SELECT * FROM passed WHERE identity(path) NOT IN (SELECT path FROM stored)
            AND path NOT IN (SELECT path FROM failures) ORDER BY kind, path"""
        return map(PassedOver._make, self._db.execute(query))

    def counts(self) -> dict[str, int]:
        """How many ``records`` and ``errors`` the output has, and how many of the records are ``outdated``."""
        outdated = f"stored WHERE stamp LIKE '{OUTDATED}%'"
        tables = {"records": "stored", "errors": "failures", "outdated": outdated}
        return {name: self._one(f"SELECT count(*) FROM {table}")[0] for name, table in tables.items()}

    def _stored(self, key: str, value: str) -> _Stored | None:
        row = self._one(f"SELECT * FROM stored WHERE {key} = ?", value)
        return _Stored(*row) if row else None

    def _one(self, query: str, *values: Any) -> tuple:
        return self._db.execute(query, values).fetchone() or ()
