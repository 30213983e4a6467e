import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from lightning.pytorch import LightningModule, Trainer

from ecgtorch import ECGError
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.signal.augment import Invert
from ecgtorch.training import ECGDataModule
from ecgtorch.training.data.records import select_records, shared_lead_names


def patients(data):
    dataset = data.dataset
    sides = (data.train_set, data.validation_set, data.test_set)
    return [
        {dataset.database.patient(dataset.records[n]) for n in dataset.record[side.indices]} for side in sides
    ]


def test_no_patient_is_on_two_sides(table):
    data = ECGDataModule(table(patient=lambda row: row["patient"] // 2), window_s=5, test_share=0.25)
    train, validation, test = patients(data)
    assert (len(train), len(validation), len(test), len(train | validation | test)) == (14, 4, 6, 24)
    x, y = next(iter(data.test_dataloader()))
    assert (x.shape, y.shape, data.labels) == ((24, 500), (24, 3), ("AF", "LOW", "TWC"))


def test_a_record_with_another_name_among_twelve_leads_is_skipped(table, clinic, tmp_path):
    original = Path(clinic[0]["path"])
    shutil.copy(original.with_suffix(".dat"), tmp_path)
    (tmp_path / "r0.hea").write_text(original.with_suffix(".hea").read_text().replace(" V3", " X"))
    source = table(rows=[clinic[0] | {"path": "r0"}, *clinic[1:9]])
    assert "lacks the lead(s) V3" in ECGDataModule(source, leads=12).dataset.skipped["clinic/r0"]
    assert shared_lead_names(select_records([source], None), 12) == list(STANDARD_LEADS)


def test_a_table_gives_its_own_sides(table):
    def side(row):
        return "test" if row["patient"] >= 40 else "train"

    data = ECGDataModule(table(split=side, patient=lambda row: row["patient"] or 47), validation_share=0)
    assert [len(part) for part in (data.train_set, data.validation_set, data.test_set)] == [39, 0, 8]
    source = table(fold=lambda row: row["patient"] % 4)
    _, validation, test = patients(ECGDataModule(source, validation_folds=[1], test_folds=[3]))
    assert (validation, test) == tuple({f"patient {n}" for n in range(first, 48, 4)} for first in (1, 3))
    both = ECGDataModule(table("both", split=side, fold=lambda row: row["patient"] % 4), validation_folds=[0])
    assert patients(both)[2] == {f"patient {n}" for n in range(40, 48)}
    with pytest.raises(ECGError, match="in fold 9"):
        ECGDataModule(source, test_folds=[9])


@pytest.mark.filterwarnings("ignore")
def test_lightning_trains_on_it_and_only_training_is_augmented():
    class Learner(LightningModule):
        def __init__(self):
            super().__init__()
            self.linear, self.peaks = torch.nn.Linear(70, 3), {True: [], False: []}

        def training_step(self, batch, _):
            self.peaks[self.training].append(float(batch[0][:, 25].median()))
            return F.cross_entropy(self.linear(batch[0]), batch[1])

        validation_step = training_step

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.1)

    data, learner = ECGDataModule("simulated", unit="beat", fs=100, augment=Invert(p=1)), Learner()
    Trainer(max_epochs=1, limit_train_batches=3, barebones=True, accelerator="cpu").fit(learner, data)
    assert np.max(learner.peaks[True]) < 0 < np.min(learner.peaks[False])
