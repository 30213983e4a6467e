"""Models and a config as the first release stored them. Never regenerate these fixtures."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from safetensors.torch import load_file, save_file

import ecgtorch
from ecgtorch import shipped
from ecgtorch.detect import Peaks
from ecgtorch.detect.view import View

FOLDER = Path(__file__).parents[1] / "fixtures" / "models_v1"


def answers(name):
    """Probabilities for an input that depends on neither the simulator nor the detector."""
    model = ecgtorch.load_model(FOLDER / name)
    if name == "rr_rhythm":
        rr_ms = 800 + np.arange(120) * np.sin(np.arange(120) ** 2)
        return ecgtorch.analyze(rr_ms, units="rr_ms", model=model).rhythm.filter(like="prob_").to_numpy(float)
    beats, widths = torch.tensor([[200, 400, 600, 800]]), torch.tensor([[2.0, 4.0, 7.0, 12.0]])
    ecg = torch.exp(-0.5 * ((torch.arange(1000) - beats.T) / widths.T) ** 2).sum(0, keepdim=True)
    return model.at_rate(250)(ecg, Peaks(beats, beats > 0))[0].detach().double().numpy()


@pytest.mark.parametrize("name", ["mlp", "svm", "rr_rhythm"])
def test_a_saved_model_gives_the_same_answers(name):
    np.testing.assert_allclose(
        answers(name), json.loads((FOLDER / "expected.json").read_text())[name], atol=1e-3
    )


def test_a_saved_delineator_finds_its_peaks_and_gives_no_pq_or_qt():
    made = ecgtorch.simulate(30, 250, noise=0.01)
    out = ecgtorch.analyze(made.signal, 250, model=FOLDER / "waves")
    for name in ("p_sample", "t_sample"):
        np.testing.assert_allclose(out.beats[name][1:-1].astype(float), getattr(made, name)[1:-1], atol=7)
    assert out.beats[["p_onset_sample", "t_offset_sample", "pq_ms", "qt_ms", "qtc_ms"]].isna().all(axis=None)
    assert out.summary["qt_ms"] is None


@pytest.fixture
def wide_delineator(tmp_path):
    """A stage of design 2: the shipped weights, with 32 silent units more in the layer over the whole beat."""
    folder = shutil.copytree(shipped.FOLDER / "waves", tmp_path / "wide")
    description = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(description | {"pipeline": {"design": 2}}))
    weights = load_file(folder / shipped.WEIGHTS_FILE)
    wider = {
        name: F.pad(x, [side for size in x.shape[::-1] for side in (0, 32 * (size == 64))])
        for name, x in weights.items()
    }
    save_file(wider, folder / shipped.WEIGHTS_FILE)
    return folder


def test_a_delineator_of_the_second_design_gives_the_same_intervals(wide_delineator):
    signal = ecgtorch.simulate(30, 250, noise=0.01).signal
    old, new = (ecgtorch.analyze(signal, 250, model=model).beats for model in (wide_delineator, None))
    np.testing.assert_allclose(old[["pq_ms", "qt_ms"]], new[["pq_ms", "qt_ms"]], atol=0.01)
    assert old["qt_ms"].notna().mean() > 0.9


def test_the_second_design_can_be_trained_further_but_not_the_first(data, wide_delineator, tmp_path):
    changes = {"train": ["ludb:1"], "test": [], "steps": 2, "trainer.epochs": 1}
    ecgtorch.train("waves", tmp_path / "run", data, changes | {"start": str(wide_delineator)})
    assert ecgtorch.load_model(tmp_path / "run").spec == {"design": 2}
    with pytest.raises(ecgtorch.ECGError, match="older design"):
        ecgtorch.train("waves", tmp_path / "other", data, changes | {"start": str(FOLDER / "waves")})


def test_a_config_still_trains(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))
    assert ecgtorch.train(FOLDER / "config.yaml", tmp_path / "run")["classes"]["V"]["f1"] > 90


def test_a_beat_stage_of_the_first_design_gives_the_same_answers_and_still_analyses():
    model, beat, every = (
        ecgtorch.load_model(FOLDER / "beats"),
        torch.arange(6.0),
        torch.ones(1, 6, dtype=bool),
    )
    wave = torch.sin(torch.arange(98) * (0.2 + 0.02 * (beat[:, None] % 3)))
    view = View(wave[None], (0.8 + 0.2 * torch.sin(beat**2))[None], beat[None] > 0, every, every)
    expected = json.loads((FOLDER / "beats" / "expected_logits.json").read_text())
    np.testing.assert_allclose(model.network(view)[-1][0].detach(), expected, atol=1e-3)
    made = ecgtorch.simulate(60, 250, ventricular=0.1, supraventricular=0.05, noise=0.02)
    assert ecgtorch.analyze(made.signal, 250, model=model).beats["label"].tolist() == made.labels.tolist()
