import functools
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import torch

import ecgtorch
from ecgtorch.analysis.runner import Runner
from ecgtorch.archive.store import swapping

KEYS = {
    "records": ["record"],
    "beats": ["record", "sample"],
    "windows": ["record", "kind", "start_s"],
    "events": ["record", "kind", "start_s"],
}


@functools.cache
def simulated(seconds, fs, seed=0):
    return ecgtorch.simulate(seconds, fs, 60 + 7 * (seed % 5), noise=0.02, seed=seed).signal.numpy()


def write_record(path, seconds=10, fs=250, seed=0, signal=None):
    """A WFDB record of simulated ECG. Returns its header."""
    signal = simulated(seconds, fs, seed) if signal is None else signal
    path.parent.mkdir(parents=True, exist_ok=True)
    np.nan_to_num(signal * 1000, nan=-32768).round().astype("<i2").tofile(f"{path}.dat")
    header = path.with_name(f"{path.name}.hea")
    header.write_text(f"r 1 {fs} {len(signal)}\n{path.name}.dat 16 1000/mV 16 0 0 0 0 II\n")
    return header


def write_table(path, seconds=10, fs=250, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = simulated(seconds, fs, seed)
    table = np.c_[np.arange(len(signal)) / fs, signal]
    np.savetxt(path, table, "%.4f", ",", header="time (s),ecg (mV)", comments="")
    return path


def load(out):
    """The tables of a finished run, after a check of what every finished run promises."""
    tables = {}
    for name, keys in KEYS.items():
        if name not in json.loads((out / "manifest.json").read_text())["columns"]:
            continue
        files = sorted((out / name).iterdir())
        assert [file.name for file in files] == sorted(file.name for file in (out / "records").iterdir())
        assert all(file.suffix == ".parquet" for file in files)
        first, *others = map(pq.read_schema, files)
        assert all(schema == first for schema in others)
        tables[name] = pd.read_parquet(out / name).sort_values(keys, ignore_index=True)
        assert not tables[name].duplicated(keys).any()
    found = SimpleNamespace(**tables, errors=pd.read_csv(out / "errors.csv", dtype=str))
    counts = found.records.set_index("record")["n_beats"]
    assert found.beats["record"].value_counts().to_dict() == counts[counts > 0].to_dict()
    assert set(found.windows["record"]) == set(counts.index)
    assert found.errors["record"].is_unique
    assert not set(found.errors["record"]) & set(counts.index)
    assert [file.name for file in (out / ".ecgtorch").rglob("*") if file.is_file()] in ([], ["lock"])
    return found


def assert_same(first, second):
    """The same rows, with floats within what another batch shape can change."""
    for name in KEYS:
        ours, theirs = (
            getattr(t, name).drop(columns=["path", "stamp"], errors="ignore") for t in (first, second)
        )
        if not ours.equals(theirs):  # which is far quicker
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3, atol=1e-3)
    assert list(first.errors["record"]) == list(second.errors["record"])


def killed_copies(monkeypatch, out, run):
    """Copies of the folder ahead of every rename and deletion, which is what kill -9 there would leave.

    Steps that change only a run's scratch folder, which the next run deletes, give no further copy.
    For the rest of the test each batch is analysed only once, since every copy's rerun has the same ones.
    """
    copies, last, analysed, batch = [], {}, {}, Runner.batch

    def remembered(runner, signals):
        if (key := (runner.analyzer, *(signal.tobytes() for signal in signals))) not in analysed:
            analysed[key] = batch(runner, signals)
        return analysed[key]

    monkeypatch.setattr(Runner, "batch", remembered)

    def copying(step):
        def wrapped(*arguments, **options):
            nonlocal last
            kept = (path for path in out.rglob("*") if ".ecgtorch/run-" not in path.as_posix())
            if last != (last := {path: path.is_file() and path.read_bytes() for path in kept}):
                copies.append(shutil.copytree(out, out.parent / f"copy{len(copies)}"))
            return step(*arguments, **options)

        return wrapped

    threads = torch.get_num_threads()
    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink"):
            patch.setattr(Path, name, copying(getattr(Path, name)))
        patch.setattr(swapping, "_exchange", copying(swapping._exchange))
        torch.set_num_threads(1)  # so that no task writes during a copy
        try:
            run()
        finally:
            torch.set_num_threads(threads)
    return copies


@pytest.fixture(scope="session")
def kit():
    """Ways to make archives and to read what became of them."""
    return SimpleNamespace(
        simulated=simulated,
        record=write_record,
        table=write_table,
        load=load,
        killed_copies=killed_copies,
        assert_same=assert_same,
        run=functools.partial(ecgtorch.featurize, progress=False),
    )


@pytest.fixture
def small_tasks(monkeypatch):
    """Several shards from a handful of records."""
    monkeypatch.setattr("ecgtorch.archive.ledger._MOST_RECORDS", 2)
