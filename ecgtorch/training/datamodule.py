"""``ECGDataset`` for Lightning's ``Trainer``, split by patient."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor, nn
from torch.utils.data import DataLoader, Subset

from ecgtorch.core.checks import check_count, check_number
from ecgtorch.datasets import Database, ECGDataset
from ecgtorch.datasets.targets import strata
from ecgtorch.errors import ECGError
from ecgtorch.training.data.splits import hold_out

_SIDES = ("train", "validation", "test")


class ECGDataModule(LightningDataModule):
    """Training, validation and test batches ``(x, y)``, with no patient in two of them.

    A CSV file's column ``split`` decides where a record goes, and so do ``test_folds`` and ``validation_folds``.
    A side that these leave empty is drawn at random by its share, with the labels spread as evenly as whole
    patients allow. A patient who is on two sides stays in the later one only.

    Args:
        database: An ``ECGDataset``, or what makes one together with ``options``.
        batch_size: Examples in a batch.
        validation_share: Of all patients; 0 for none.
        test_share: Likewise.
        validation_folds: Folds of ptbxl, or of a CSV file's column ``fold``.
        test_folds: Likewise.
        augment: Such as the modules of ``ecgtorch.signal.augment``. It runs on each training batch, on the device.
        num_workers: Processes that read ahead while the device computes.
        seed: Fixes the split.
        options: The arguments of ``ECGDataset``.

    Attributes:
        dataset: All examples.
        labels: The names of its classes, labels or values.
        train_set, validation_set, test_set: Its three parts.

    >>> data = ECGDataModule("simulated", fs=100, batch_size=8)
    >>> next(iter(data.train_dataloader()))[0].shape, data.labels
    (torch.Size([8, 1000]), ('af', 'normal'))
    """

    def __init__(
        self,
        database: ECGDataset | Database | str | os.PathLike[str],
        *,
        batch_size: int = 64,
        validation_share: float = 0.15,
        test_share: float = 0.15,
        validation_folds: Sequence[int] = (),
        test_folds: Sequence[int] = (),
        augment: nn.Module | None = None,
        num_workers: int = 0,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__()
        if isinstance(database, ECGDataset) and options:
            raise ECGError(f"{next(iter(options))} is an argument of ECGDataset. Give it when you make that.")
        shares = [
            check_number(*pair, 0, 1)
            for pair in (("validation_share", validation_share), ("test_share", test_share))
        ]
        if sum(shares) >= 1:
            raise ECGError("validation_share and test_share leave nothing to train on. Lower them.")
        self.batch_size, self.augment = check_count("batch_size", batch_size), augment
        self.num_workers = check_count("num_workers", num_workers, 0)
        self.dataset = database if isinstance(database, ECGDataset) else ECGDataset(database, **options)
        self.labels = self.dataset.labels
        side = _divided(self.dataset, shares, [np.ravel(validation_folds), np.ravel(test_folds)], seed)
        self.train_set, self.validation_set, self.test_set = (
            Subset(self.dataset, np.flatnonzero(side == n).tolist()) for n in range(len(_SIDES))
        )

    def __repr__(self) -> str:
        sizes = map(len, (self.train_set, self.validation_set, self.test_set))
        sides = ", ".join(f"{side} {size:,}" for side, size in zip(_SIDES, sizes, strict=True))
        return f"ECGDataModule({self.dataset!r}, {sides}, batch_size={self.batch_size})"

    def _loader(self, examples: Subset[Any], trains: bool = False) -> DataLoader[Any]:
        return DataLoader(
            examples,
            self.batch_size,
            shuffle=trains,
            drop_last=trains
            and len(examples) % self.batch_size == 1 < len(examples),  # batch normalization needs two
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            pin_memory=torch.cuda.is_available(),
        )

    def train_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.train_set, trains=True)

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.validation_set)

    def test_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.test_set)

    def predict_dataloader(self) -> DataLoader[Any]:
        return self._loader(self.test_set)

    def on_after_batch_transfer(self, batch: tuple[Tensor, Tensor], dataloader_idx: int) -> Any:
        if self.augment is None or self.trainer is None or not self.trainer.training:
            return batch
        return self.augment.to(batch[0].device).train()(batch[0]), batch[1]


def _divided(dataset: ECGDataset, shares: list[float], folds: list[np.ndarray], seed: int) -> np.ndarray:
    """Each example's place in ``_SIDES``; -1 if its patient is on a later side too."""
    database, names = dataset.database, dataset.records
    given = np.array([_SIDES.index(database.split(name) or "train") for name in names])
    if any(map(len, folds)):
        fold = np.array([database.fold(name) for name in names])
        if missing := sorted(set(np.concatenate(folds).tolist()) - set(fold.tolist())):
            raise ECGError(f"No record of {database.name} here is in fold {missing[0]:g}. Choose another.")
        given = np.maximum(given, np.select([np.isin(fold, folds[1]), np.isin(fold, folds[0])], [2, 1], 0))
    patient = np.unique([database.patient(name) for name in names], return_inverse=True)[1]
    latest = np.zeros(patient.max() + 1, int)
    np.maximum.at(latest, patient, given)
    side, patient = np.where(given == latest[patient], given, -1)[dataset.record], patient[dataset.record]
    kinds, rng = strata(dataset.y, dataset.target).clip(0), np.random.default_rng(seed)
    for number in (2, 1):
        free = np.flatnonzero(side == 0)
        if shares[number - 1] and number not in side and len(free):
            share = shares[number - 1] * len(np.unique(patient)) / len(np.unique(patient[free]))
            side[free[hold_out(kinds[free], patient[free], max(1 - share, 0.5 * (share >= 1)), rng).test]] = (
                number
            )
    if 0 not in side:
        raise ECGError(
            f"No record of {database.name} is left to train on. Check its column split, or the folds."
        )
    return side
