"""One call from an archive to its features. A Dask scheduler imports this file, so it needs no torch."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from ecgtorch.archive.tasks import Featurized
from ecgtorch.errors import ECGError

PathLike = str | os.PathLike[str]
Wanted = PathLike | Mapping[str, Any]


def featurize(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    features: Wanted | Iterable[Wanted] | None = None,
    *,
    fs: float | None = None,
    lead: str | int | Iterable[str | int] | None = None,
    units: str | None = None,
    model: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    progress: bool = True,
    rows: str | None = None,
    update: bool = False,
) -> Featurized:
    """Analyse many recordings into the Parquet datasets ``records``, ``beats`` and ``windows`` in ``out``.

    The same call again resumes, picks up new and changed files, and retries failures. A bad file is a row in
    ``errors.csv`` and raises nothing. docs/archive.md describes the output.

    Args:
        inputs: Folders, globs, files or manifest CSVs, as paths or fsspec URLs. A file may hold many records.
        out: A folder on a file system that every worker sees.
        features: Names of sets, or configs with a ``frontend`` as files or dicts. By default ``hrv``.
            A set that ``out`` lacks is added to it.
        fs: The sampling rate in Hz of the files that hold none.
        lead: A name, or a number from 0. By default lead II, or else the best ECG channel. ``"all"`` or a
            list gives a row for each record and lead.
        units: As for :func:`ecgtorch.analyze`, for every file.
        model: The folder or name of a trained model, whose labels take the place of the shipped model's.
        workers: Start a Dask cluster of this many processes on this computer.
        scheduler: The address of a running Dask scheduler to use instead.
        device: Where torch computes; by default the CPU.
        progress: Show the rate and the time left on stderr.
        rows: ``"leads"`` or ``"records"``: what the unnamed rows or columns of a matrix are.
        update: If other models or settings made ``out``, analyse its records again in place of refusing it.

    Raises:
        ECGError: An input or a setting is wrong; ``out`` is in use, has other settings or cannot be written;
            the cluster is lost; or the machine or the device fails. What was finished stays.

    >>> import numpy as np, pandas as pd
    >>> for bpm in (60, 90):
    ...     np.save(f"ecg_{bpm}.npy", ecgtorch.simulate(30, 250, bpm).signal)
    >>> done = featurize("ecg_*.npy", "features", fs=250, progress=False)
    >>> sorted(pd.read_parquet("features/records")["n_beats"])
    [30, 44]
    """
    if workers is not None and scheduler is not None:
        raise ECGError("--workers starts a cluster and --scheduler uses a running one. Give one of them.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise ECGError(f"--workers must be a whole number from 1 on, not {workers!r}.")
    given = list(inputs) if isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes) else [inputs]
    if not given or not all(isinstance(item, str | bytes | os.PathLike) and item for item in given):
        raise ECGError(
            "The inputs must be paths. Give a folder, a glob or a manifest CSV, or a list of them."
        )

    from ecgtorch.archive.run import Where, run
    from ecgtorch.archive.settings import make_settings

    settings = make_settings(features, fs, lead, units, model, rows)
    locations = [os.fsdecode(item) for item in given]
    return run(
        locations, os.fspath(out), settings, Where(workers, scheduler, str(device or "cpu")), update, progress
    )
