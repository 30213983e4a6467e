"""One procedure for all stages: make examples, cross-validate by patient, fit on everything, save, and score."""

import copy
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from ecgtorch.atomic import atomic_files
from ecgtorch.datasets.listed import ListedDatabase
from ecgtorch.datasets.skipping import Skipped, listed
from ecgtorch.errors import ECGError
from ecgtorch.io import write_csv
from ecgtorch.io.remote.catalog import CATALOG
from ecgtorch.models.analyzer import stages
from ecgtorch.spelling import check_choice
from ecgtorch.training.config.schema import StageConfig
from ecgtorch.training.data import needs
from ecgtorch.training.data.cache import key_of
from ecgtorch.training.data.extraction import weights_digest
from ecgtorch.training.data.records import AnnotatedRecord, by_database, select_records, usable
from ecgtorch.training.data.rhythm_labels import check_rhythm_labels, own_labels
from ecgtorch.training.data.splits import cross_folds
from ecgtorch.training.fitting.batches import Batcher, DrawBatch, DrawnBatches, Loss
from ecgtorch.training.fitting.context import FitContext
from ecgtorch.training.fitting.gradient import check_trainer, fit
from ecgtorch.training.recipes import beats, danger, detector, ecg_check, rhythm, rr_rhythm, waves
from ecgtorch.training.recipes.placing import front_ends_on
from ecgtorch.training.scoring import outputs
from ecgtorch.training.scoring.metrics import Predictions
from ecgtorch.training.scoring.predictions import table_of
from ecgtorch.training.scoring.stage_records import NEEDS, predict_scorable, scorable
from ecgtorch.training.scoring.stages import Records


class Recipe(NamedTuple):
    """What sets the training of one stage apart.

    Attributes:
        make_examples: From records, the folder of databases and a seed. Each example has its ``record``.
        make_batches: From examples, the batch size and the folder of databases: what draws a random batch.
        unscored: Databases that may be trained on, but have nothing to score against.
    """

    stage: type[stages.Stage]
    make_examples: Callable[..., Sequence[Any]]
    make_batches: Callable[[Sequence[Any], int, Path | None], DrawBatch | Batcher]
    loss: Loss
    unscored: Sequence[str]


RECIPES = {
    stage.kind: Recipe(stage, module.make_examples, module.make_batches, module.loss, unscored)
    for stage, module, unscored in (
        (stages.DetectorModel, detector, ["ludb"]),  # it marks waves only
        (stages.WaveModel, waves, []),
        (stages.BeatModel, beats, ["ludb", "ptbxl", "cinc2017", "chapman", *beats.RHYTHM_DONORS]),
        (stages.RhythmModel, rhythm, ["ludb"]),
        (stages.IntervalRhythmModel, rr_rhythm, ["ludb"]),
        (stages.ECGCheckModel, ecg_check, []),
        (stages.DangerModel, danger, ["svdb", "ptbxl", "pulse"]),
    )
}


def _check_for_training(kind: str, record: AnnotatedRecord) -> None:
    if kind == "rr_rhythm" or (kind == "beats" and record.database.name in beats.RHYTHM_DONORS):
        needs.beats(record)
    else:
        NEEDS["rhythm" if kind == "beats" else kind](record)  # a strip's beats are labelled by its diagnosis


def patient_folds(records: Records, folds: int, seed: int) -> list[list[list[AnnotatedRecord]]]:
    """The training and test records of each fold: as a CSV file gives them, or with each database spread evenly."""
    database = np.unique([record.database.name for record in records], return_inverse=True)[1]
    patients = np.array([record.patient for record in records])
    if not folds:
        return []
    if all(isinstance(record.database, ListedDatabase) and record.database.has_folds for record in records):
        fold = np.array([record.database.fold(record.name) for record in records])
        tests = [np.flatnonzero(fold == number) for number in np.unique(fold)]
        splits: Any = [(np.flatnonzero(~np.isin(patients, patients[test])), test) for test in tests]
    else:
        splits = cross_folds(database, patients, folds, np.random.default_rng(seed))
    return [[[records[n] for n in side] for side in split] for split in splits]


def _sides(config: StageConfig, root: Path | None) -> tuple[Records, Records, list[str]]:
    """The records to train on and to test, and notes. A CSV file's column ``split`` gives each side its own."""
    given, test = (select_records(names, root, config.rename) for names in (config.train, config.test))
    side = {record: record.database.split(record.name) for record in (*given, *test)}
    test = [record for record in test if side[record] in (None, "test")]
    tested = set(map(str, test))
    records = [record for record in given if side[record] in (None, "train")]
    if both := sorted(set(map(str, records)) & tested):
        raise ECGError(f"{both[0]} is in both train and test. Take it out of one.")
    held = [record for record in given if side[record] == "validation"]
    test += [record for record in given if side[record] == "test" and str(record) not in tested]
    notes = ["The validation records are neither trained on nor scored."] * bool(held and test)
    test = test or held
    # The usual splits of public databases share a few patients, which is reported. A caller's own ids are kept apart.
    apart = {record.patient for record in (*held, *test) if record.database.name not in CATALOG}
    if dropped := [str(record) for record in records if apart and record.patient in apart]:
        if len(dropped) == len(records):
            raise ECGError(
                "Every patient in train is tested too, which leaves none to train on. Test other patients."
            )
        notes.append(f"Left out of training, because the same patient is tested: {listed(dropped)}.")
        records = [record for record in records if record.patient not in apart]
    return records, test, notes


def _predictions(
    rounds: Iterable[tuple[stages.Stage, Records]],
    unscored: Sequence[str],
    device: torch.device,
    skipped: Skipped,
) -> dict[str, Predictions]:
    """For each database, what every stage says of its own test records, together."""
    pooled: dict[str, Predictions] = {}
    for stage, records in rounds:
        for group in by_database(record for record in records if record.database.name not in unscored):
            if kept := scorable(stage.kind, stage.labels, group, skipped):
                found = predict_scorable(stage, kept, device)
                pooled.setdefault(kept[0].database.name, found).cases.update(found.cases)
    return pooled


def _table(parts: dict[str, dict[str, Predictions]]) -> pd.DataFrame | None:
    """The predictions for the records that have one label each."""
    tables = ((name, table_of(found)) for name, part in parts.items() for found in part.values())
    named = [table.assign(part=name) for name, table in tables if table is not None]
    return pd.concat(named) if named else None


def train_stage(
    recipe: Recipe,
    config: StageConfig,
    root: Path | None,
    run: Path,
    context: FitContext,
    start: stages.Stage | None,
) -> dict[str, Any]:
    """Write a run's folder, and return the content of its ``metrics.json``. The model is saved before any scoring."""
    task, settings, skipped = recipe.stage.kind, config.trainer, Skipped()
    labels = tuple(recipe.stage.labels if start is None else start.labels)
    if config.labels == "own" and task != "rhythm":
        raise ECGError(
            f"Only the task rhythm learns labels of your own; {task} takes its annotations. Remove labels."
        )
    if start is not None and type(start.network) is not start.designs[max(start.designs)]:
        raise ECGError(
            f"That {task} model has an older design, which runs but cannot be trained further. Leave start out."
        )
    check_trainer(settings, context)
    wanted, to_test, notes = _sides(config, root)
    records = usable(wanted, lambda record: _check_for_training(task, record), skipped)
    skipped.review(by_database(wanted), quietly=True)
    labels = own_labels(records, labels) if config.labels == "own" else labels
    relabels: dict[str, Any] = {} if labels == tuple(recipe.stage.labels) else {"labels": labels}
    for name in config.bias:
        check_choice(name, labels, f"bias names {name!r}, which is not one of this task's labels")
    if task in ("rhythm", "beats"):
        check_rhythm_labels(records, labels if task == "rhythm" else stages.RhythmModel.labels)
    if isinstance(start, stages.RhythmModel) and labels != tuple(start.labels):
        start = rhythm.relabelled(start, labels)
    test = scorable(task, labels, [r for r in to_test if r.database.name not in recipe.unscored], skipped)
    skipped.review(by_database(to_test))
    patients = {record.patient for record in records}
    if config.folds == 1 or config.folds > len(patients):
        raise ECGError("folds must be 0, or from 2 to the number of patients.")
    print(f"Preparing {len(records)} records", file=sys.stderr)
    with front_ends_on(context.front_device), torch.no_grad():
        examples = recipe.make_examples(records, root, settings.seed, **relabels)
    folds = patient_folds(records, config.folds, settings.seed)
    subject = key_of([r.fingerprint for r in records], config.rename, labels, start and weights_digest(start))
    context = replace(context, logs=outputs.clear_logs(run), subject=subject)

    def trained(number: int, on: Records) -> stages.Stage:
        chosen = set(on)
        if not (own := [example for example in examples if example.record in chosen]):
            raise ECGError(f"The records in train give no examples for the task {task}. Choose others.")
        with front_ends_on(context.front_device):
            batches = DrawnBatches(recipe.make_batches(own, settings.batch_size, root), config.steps)
        torch.manual_seed(settings.seed)
        stage = recipe.stage(**relabels) if start is None else copy.deepcopy(start).requires_grad_()
        is_saved = number == len(folds)
        place = replace(
            context.for_fit(number, len(folds) + 1, is_saved, len(folds)),
            checkpoints=run if is_saved else None,
        )
        torch.set_flush_denormal(True)  # the gradients of easy examples underflow, which halves a CPU's speed
        try:
            fit(stage.network.float(), recipe.loss, batches, None, settings, place)
        finally:
            torch.set_flush_denormal(False)
        for label, value in config.bias.items():
            stage.network.get_buffer("bias")[labels.index(label)] = value
        stage.training_records = list(dict.fromkeys([*stage.training_records, *map(str, on)]))
        stage.patients = sorted(
            {*stage.patients, *(record.patient for record in on)} - set(stage.training_records)
        )
        return stage.eval()

    rounds = [(trained(number, on), held_out) for number, (on, held_out) in enumerate(folds)]
    stage = trained(len(folds), records)
    outputs.save_early(stage, run)
    parts = {
        name: _predictions(tested, recipe.unscored, context.front_device, skipped)
        for name, tested in (("cross_validation", rounds), ("test", [(stage, test)]))
    }
    before = {*start.training_records, *start.patients} if start else set()
    if seen := [r for r in (*test, *(records if folds else ())) if {str(r), r.patient} & before]:
        notes.append(
            f"The model that training started from had seen the patients of {len(seen):,} scored record(s)."
        )
    if shared := sorted(patients & {record.patient for record in test}):
        notes.append(f"{len(shared):,} patient(s) have records in both train and test: {listed(shared)}.")
    metrics = {
        "task": task,
        **{
            name: {database: found.scores() for database, found in part.items()}
            for name, part in parts.items()
        },
        "patients_in_train_and_test": shared,
        "notes": [*notes, *skipped.notes()],
        "skipped": skipped,
    }
    if not outputs.is_first_process():
        return outputs.json_ready(metrics)
    with atomic_files(run) as scratch:
        outputs.write_losses(context.curves, scratch)
        if (table := _table(parts)) is not None:
            write_csv(table, scratch / "predictions.csv")
        return outputs.finish(metrics, scratch)
