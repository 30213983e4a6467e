"""The output folder: its lock, its manifest, and shards that appear whole.

A shard is one file of the same name in each dataset. Workers write its files in the run's scratch folder.
Only the holder of the lock publishes it, by one rename into ``ready``, from where the files are moved into
place. After a crash, what is in ``ready`` is moved on and what is in a scratch folder is deleted.

When every record needs a new analysis, a whole second output grows in ``next``. Moving its manifest into place
commits it. After a crash, the datasets of a ``next`` without a manifest are moved on in the same way.
"""

import csv
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from ecgtorch.archive.store.shard import writing
from ecgtorch.archive.store.swapping import swap_in
from ecgtorch.archive.tasks import Failure, PassedOver
from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.files import File, is_local
from ecgtorch.io.writers import spreadsheet_text

FORMAT, FORMAT_VERSION = "ecgtorch-archive", 2  # 2 has a row for each record and lead
FIRST_DATASETS = ("records", "beats", "windows")  # which every release has written
DATASETS = (*FIRST_DATASETS, "events")
MANIFEST, ERRORS, PASSED_OVER = "manifest.json", "errors.csv", "passed_over.csv"
STATE = ".ecgtorch"
_WITNESS = "witness"  # in ``next``: the name of one of its shards, which tells its datasets from the old ones
_SHARD = re.compile(r"part-[0-9a-f]{16}")


class OutputFolder:
    """Everything but :meth:`manifest` needs the lock.

    Attributes:
        scratch: This run's own folder, which exists while it holds the lock.
    """

    def __init__(self, location: str) -> None:
        if not location or not is_local(location):
            raise ECGError(
                "The output needs a folder with locks and atomic renames, on a local or network disk. "
                "Write there, and copy it to an object store afterwards."
            )
        self.path = Path(File.at(location).path)
        self._state = self.path / STATE
        self._ready, self.scratch = self._state / "ready", self._state / f"run-{uuid.uuid4().hex[:16]}"
        self._next = self._state / "next"

    def manifest(self) -> dict[str, Any]:
        """That of the earlier runs; empty if there were none, or if they have stored no record."""
        advice = "Choose another folder with --out."
        if self.path.exists() and not self.path.is_dir():
            raise ECGError(f"{self.path} is a file. {advice}")
        taken = [name for name in (*DATASETS, ERRORS, PASSED_OVER) if (self.path / name).exists()]
        if not (self.path / MANIFEST).exists():
            if taken:
                raise ECGError(f"{self.path} has {taken[0]} but no {MANIFEST} of an earlier run. {advice}")
            return {}
        damaged = f"{self.path / MANIFEST} is damaged, or not from ecgtorch. {advice}"
        with refusing(damaged, ValueError, LookupError, TypeError, AttributeError):
            manifest: dict[str, Any] = json.loads((self.path / MANIFEST).read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError
            if manifest["format_version"] > FORMAT_VERSION:
                raise ECGError(f"{self.path} is in a newer format than this release knows. Upgrade ecgtorch.")
            tables = [
                manifest["settings"]["features"],
                manifest.get("carried", {}),
                *manifest["columns"].values(),
            ]
            if not all(isinstance(table, dict) for table in tables):
                raise TypeError
        return (
            {} if manifest.get("records") == 0 else manifest
        )  # every file failed, perhaps for the very settings

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system lets go of the lock when the process ends, however it ends."""
        lock = FileLock(self._state / "lock", timeout=0)
        busy = f"Another run is writing to {self.path}. Wait for it to end, or choose another --out."
        with writing(self.path), refusing(busy, Timeout):
            self._state.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        try:
            with writing(self.path):
                self._tidy()
                self.scratch.mkdir()
            yield
        finally:
            with suppress(OSError):
                self._tidy()
            lock.release()

    def _tidy(self) -> None:
        for scratch in self._state.glob("run-*"):
            shutil.rmtree(scratch, ignore_errors=True)
        for ready in self._ready.glob("*"):
            self._move_on(ready)
        if self._next.exists() and not (self._next / MANIFEST).exists():
            self._move_successor_on()

    def successor(self, identity: Mapping[str, Any]) -> "OutputFolder":
        """The output that is to replace this one. What a run with this ``identity`` has begun there stays."""
        successor = OutputFolder(str(self._next))
        successor.scratch = self.scratch
        with suppress(ECGError):
            if identity.items() <= successor.manifest().items():
                successor._tidy()
                return successor
        if self._next.exists():
            shutil.rmtree(self._next.rename(self.scratch / self._next.name))
        successor._state.mkdir(parents=True)
        return successor

    def replace_with_successor(self) -> None:
        with self._replacing(self._next / _WITNESS) as stream:
            stream.write(next((self._next / "records").glob("part-*.parquet")).name)
        (self._next / MANIFEST).replace(self.path / MANIFEST)
        self._move_successor_on()

    def _move_successor_on(self) -> None:
        """Any step can be taken again."""
        if (self._next / _WITNESS).exists():
            shard = (self._next / _WITNESS).read_text()
            for dataset in reversed(DATASETS):
                new, spare = self._next / dataset, self._next / f"old-{dataset}"
                if (new / shard).exists():
                    swap_in(new, self.path / dataset, spare)
                for file in (*new.glob("*"), *spare.glob("*")):
                    if not _SHARD.fullmatch(file.stem):  # the user's own
                        file.rename(self.path / dataset / file.name)
            for name in (ERRORS, PASSED_OVER):
                with suppress(FileNotFoundError):
                    (self._next / name).replace(self.path / name)
        shutil.rmtree(self._next.rename(self._state / f"run-{uuid.uuid4().hex[:16]}"))

    def file(self, dataset: str, shard: str) -> Path:
        return self.path / dataset / f"{shard}.parquet"

    def shards(self, tidy: bool = True) -> list[str]:
        """The whole shards. To ``tidy`` deletes what is left of others, whose records are analysed again."""
        names = []
        for folder in (self.path / dataset for dataset in DATASETS):
            names.append({file.stem for file in folder.glob("*.parquet") if _SHARD.fullmatch(file.stem)})
        whole = set.intersection(*names[: len(FIRST_DATASETS)])
        for shard in set.union(*names) - whole if tidy else ():
            self.remove(shard)
        return sorted(whole)

    def publish(self, shard: str) -> None:
        """Move a shard from the scratch folder into the datasets, in place of one of its name."""
        self._ready.mkdir(exist_ok=True)
        self._move_on((self.scratch / shard).rename(self._ready / shard))

    def _move_on(self, ready: Path) -> None:
        for dataset in reversed(DATASETS):  # a record that can be seen has its other rows
            if (ready / dataset).exists():
                (self.path / dataset).mkdir(exist_ok=True)
                (ready / dataset).replace(self.file(dataset, ready.name))
        shutil.rmtree(ready)

    def remove(self, shard: str) -> None:
        for dataset in DATASETS:
            self.file(dataset, shard).unlink(missing_ok=True)

    @contextmanager
    def _replacing(self, target: Path) -> Iterator[IO[str]]:
        with open(self.scratch / target.name, "w", encoding="utf-8", newline="") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        (self.scratch / target.name).replace(target)

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        with self._replacing(self.path / MANIFEST) as stream:
            json.dump({"format": FORMAT, **manifest}, stream, indent=1)
            stream.write("\n")

    def write_errors(self, failures: Iterable[Failure]) -> None:
        self._write_table(ERRORS, Failure._fields, failures)

    def write_passed_over(self, files: Iterable[PassedOver]) -> None:
        self._write_table(PASSED_OVER, PassedOver._fields, files)

    def _write_table(self, name: str, headings: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
        """A row at a time, with text that a spreadsheet does not run."""
        with self._replacing(self.path / name) as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(headings)
            writer.writerows(map(spreadsheet_text, row) for row in rows)

    def read_errors(self) -> Iterator[Failure]:
        with (
            suppress(FileNotFoundError, csv.Error),
            open(self.path / ERRORS, encoding="utf-8", errors="replace", newline="") as stream,
        ):
            stream.readline()
            yield from (Failure(*row) for row in csv.reader(stream) if len(row) == len(Failure._fields))
