import json
import shutil
from pathlib import Path

import pytest
import torch

from ecgtorch import ECGError, load_model, shipped
from ecgtorch.datasets import DS2

SHIPPED = ["detector", "waves", "beats", "rhythm", "rr_rhythm", "ecg_check", "danger"]


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_models_round_trip_and_never_saw_ds2(name, tmp_path):
    model = load_model(name)
    model.save(tmp_path)
    again = load_model(tmp_path)
    torch.testing.assert_close(again.state_dict(), model.state_dict())
    assert again.training_records == model.training_records
    assert len(model.training_records) >= 100
    assert not {f"mitdb/{record}" for record in DS2} & set(model.training_records)


def test_shipped_weights_stay_small():
    sizes = {file.parent.name: file.stat().st_size for file in shipped.FOLDER.glob("*/*.safetensors")}
    assert set(sizes) == set(SHIPPED)
    assert sum(sizes.values()) < 2e6


def edit(**changes):
    def damage(folder: Path):
        file = folder / "model.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | changes))

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "weights.safetensors").unlink(), "damaged"),
        (lambda folder: (folder / "weights.safetensors").write_bytes(b"\xff" * 64), "damaged"),
        (lambda folder: (folder / "model.json").write_text("[1"), "damaged"),
        (lambda folder: (folder / "model.json").write_text("[" * 100_000), "damaged"),
        (lambda folder: (folder / "model.json").write_text("{}"), "format_version"),
        (lambda folder: (folder / "model.json").unlink(), "No model"),
        (edit(format_version=3), "Upgrade"),
        (edit(kind="os.system"), "unknown"),
        (edit(kind="waves"), "damaged"),
        (edit(pipeline={"design": 99}), "design 99"),
        (edit(labels=["V", "N"]), "labels"),
    ],
)
def test_damaged_folder_is_refused(tmp_path, damage, message):
    folder = Path(shutil.copytree(shipped.FOLDER / "beats", tmp_path / "copy"))
    damage(folder)
    with pytest.raises(ECGError, match=message):
        load_model(folder)
