"""The output folder: its lock, its manifest, and shards that appear whole.

A shard is one file of the same name in each dataset. Workers write its files in the run's scratch folder.
Only the holder of the lock publishes it, by one rename into ``ready``, from where the files are moved into
place. After a crash, what is in ``ready`` is moved on and what is in a scratch folder is deleted.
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
from ecgtorch.archive.tasks import Failure
from ecgtorch.errors import ECGError, refusing
from ecgtorch.io.files import File
from ecgtorch.io.writers import spreadsheet_text

FORMAT, FORMAT_VERSION = "ecgtorch-archive", 1
FIRST_DATASETS = ("records", "beats", "windows")  # which every release has written
DATASETS = (*FIRST_DATASETS, "events")
MANIFEST, ERRORS = "manifest.json", "errors.csv"
_SHARD = re.compile(r"part-[0-9a-f]{16}")


class OutputFolder:
    """Everything but :meth:`check` needs the lock.

    Attributes:
        scratch: This run's own folder, which exists while it holds the lock.
    """

    def __init__(self, location: str) -> None:
        if not location or ("://" in location and not location.startswith("file://")):
            raise ECGError(
                "The output needs a folder with locks and atomic renames, on a local or network disk. "
                "Write there, and copy it to an object store afterwards."
            )
        self.path = Path(File.at(location).path)
        self._state = self.path / ".ecgtorch"
        self._ready, self.scratch = self._state / "ready", self._state / f"run-{uuid.uuid4().hex[:16]}"

    def check(self, settings: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
        """The manifest of the earlier runs, if any, or an error if this run does not belong with them.

        They may have had fewer datasets and ``columns``, but no others.
        """
        advice = "Choose another folder with --out."
        if self.path.exists() and not self.path.is_dir():
            raise ECGError(f"{self.path} is a file. {advice}")
        taken = [name for name in (*DATASETS, ERRORS) if (self.path / name).exists()]
        if not (self.path / MANIFEST).exists():
            if taken:
                raise ECGError(f"{self.path} has {taken[0]} but no {MANIFEST} of an earlier run. {advice}")
            return {}
        damaged = f"{self.path / MANIFEST} is damaged, or not from ecgtorch. {advice}"
        with refusing(damaged, ValueError, LookupError, TypeError):
            manifest: dict[str, Any] = json.loads((self.path / MANIFEST).read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError
            if manifest["format_version"] > FORMAT_VERSION:
                raise ECGError(f"{self.path} is in a newer format than this release knows. Upgrade ecgtorch.")
            earlier, stored = dict(manifest["settings"]), dict(manifest["columns"])
            columns_fit = set(FIRST_DATASETS) <= stored.keys() <= columns.keys() and all(
                dict(stored[dataset]).items() <= columns[dataset].items() for dataset in stored
            )
        if manifest.get("records") == 0:  # every file failed, perhaps for the very settings
            return {}
        for name, value in settings.items():
            if earlier.get(name) != value:
                change = _difference(name, earlier.get(name), value)
                raise ECGError(f"{self.path} was made with other settings: {change}. {advice}")
        if not columns_fit:
            raise ECGError(f"{self.path} was made by a release of ecgtorch with other columns. {advice}")
        return manifest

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

    def file(self, dataset: str, shard: str) -> Path:
        return self.path / dataset / f"{shard}.parquet"

    def shards(self) -> list[str]:
        """The whole shards. What is left of others is deleted, so their records are analysed again."""
        names = []
        for folder in (self.path / dataset for dataset in DATASETS):
            folder.mkdir(exist_ok=True)
            names.append({file.stem for file in folder.glob("*.parquet") if _SHARD.fullmatch(file.stem)})
        whole = set.intersection(*names[: len(FIRST_DATASETS)])
        for shard in set.union(*names) - whole:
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
    def _replacing(self, name: str) -> Iterator[IO[str]]:
        with open(self.scratch / name, "w", encoding="utf-8", newline="") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        (self.scratch / name).replace(self.path / name)

    def write_manifest(self, manifest: Mapping[str, Any]) -> None:
        with self._replacing(MANIFEST) as stream:
            json.dump({"format": FORMAT, "format_version": FORMAT_VERSION, **manifest}, stream, indent=1)
            stream.write("\n")

    def write_errors(self, failures: Iterable[Failure]) -> None:
        """A row at a time, with text that a spreadsheet does not run."""
        with self._replacing(ERRORS) as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(Failure._fields)
            writer.writerows(map(spreadsheet_text, failure) for failure in failures)

    def read_errors(self) -> Iterator[Failure]:
        with (
            suppress(FileNotFoundError, csv.Error),
            open(self.path / ERRORS, encoding="utf-8", errors="replace", newline="") as stream,
        ):
            stream.readline()
            yield from (Failure(*row) for row in csv.reader(stream) if len(row) == len(Failure._fields))


def _difference(name: str, earlier: Any, now: Any) -> str:
    if name == "shipped_weights":
        return "the models of another release of ecgtorch"
    if name == "model_weights":
        return "another --model" if earlier else "no --model"
    if name == "features":
        if list(earlier or ()) == list(now):
            return "its --features have the same names but other options"
        earlier, now = (",".join(sets or ["beats"]) for sets in (earlier, now))
    earlier, now = ("not given" if value is None else value for value in (earlier, now))
    return f"--{name} was {earlier} and is now {now}"
