"""Modules of the caller's own, and models with several leads, labels or values."""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from torch import nn

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.detect import RPeakDetector
from ecgtorch.features import HRV, FillMissing, RRIntervals
from ecgtorch.models import from_module
from ecgtorch.signal import Butterworth


def exported(model, tmp_path, fs=100):
    session = onnxruntime.InferenceSession(ecgtorch.export_model(model, fs=fs, out=tmp_path / "m.onnx")[0])
    names = [output.name for output in session.get_outputs()]
    return session, lambda x: dict(zip(names, session.run(None, {"ecg": x.numpy()}), strict=True))


def ecg(seconds, fs=100):
    return torch.stack([ecgtorch.simulate(seconds, fs, rate, seed=rate).signal for rate in (60, 80, 95)])


@pytest.mark.parametrize(
    ("make", "seconds", "shapes"),
    [
        (
            lambda: nn.Sequential(
                Butterworth(100, 1, 40),
                nn.Unflatten(1, (1, -1)),
                nn.Conv1d(1, 4, 9, 2),
                nn.BatchNorm1d(4),
                nn.Dropout(),
                nn.AdaptiveAvgPool1d(1),
                nn.Flatten(),
            ),
            21.3,
            (["batch", "time"], ["batch", 4]),
        ),
        (lambda: nn.Linear(256, 3), 2.56, (["batch", 256], ["batch", 3])),
        (lambda: Butterworth(100, 1, 40), 8, (["batch", "time"], ["batch", "output_1"])),
        (
            lambda: nn.Sequential(RRIntervals(100), HRV(["mean_rr_ms", "rmssd_ms"]), FillMissing()),
            25,
            (["batch", "time"], ["batch", 2]),
        ),
    ],
    ids=["conv", "one_length", "filter", "hrv"],
)
def test_any_module_exports_as_it_is(tmp_path, make, seconds, shapes):
    module, x = make(), ecg(30)[:, : round(100 * seconds)]
    session, run = exported(module, tmp_path)
    assert module.training
    assert (session.get_inputs()[0].shape, session.get_outputs()[0].shape) == shapes
    assert session.get_modelmeta().custom_metadata_map["kind"] == "module"
    np.testing.assert_allclose(run(x)["output"], module.eval()(x).detach(), rtol=2e-3, atol=2e-3)


def test_a_module_that_begins_with_a_convolution_gets_its_lead_axis(tmp_path):
    module, x = nn.Conv1d(1, 2, 9), ecg(12)
    np.testing.assert_allclose(
        exported(module, tmp_path)[1](x)["output"], module(x[:, None]).detach(), atol=1e-4
    )


def test_named_results_keep_their_names(tmp_path):
    found, expected = exported(detector := RPeakDetector(100), tmp_path)[1](x := ecg(12)), detector(x)
    assert {name: y.tolist() for name, y in found.items()} == {
        "index": expected.index.tolist(),
        "mask": expected.mask.tolist(),
    }


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(1, 4, batch_first=True)

    def forward(self, x):
        return self.lstm(x[:, ::10, None])[0][:, -1]


def test_a_recurrent_module_takes_any_length(tmp_path):
    module, x = Recurrent(), ecg(17)
    np.testing.assert_allclose(exported(module, tmp_path)[1](x)["output"], module(x).detach(), atol=1e-4)
    assert str(Path(__file__).parent).encode() not in (tmp_path / "m.onnx").read_bytes()


class Branching(nn.Module):
    def forward(self, x):
        return x.mean(1) + float(len(x))


class Looking(nn.Module):
    def forward(self, x):
        return x.mean(1) if x.sum() > 0 else x.amax(1)


class Short(nn.Module):
    def forward(self, x):
        return x.mean(1) if x.shape[1] < 2000 else x.amax(1)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Conv1d(12, 2, 3), "from_module"),
        (Butterworth(250, 1, 40), "built for 250 Hz"),
        (nn.LSTM(1000, 2), "Cannot run"),
        (Branching(), "fixes the batch size or the length"),
        (Looking(), "branches on a tensor's values"),
        (Short(), "does not match"),
    ],
)
def test_a_module_that_cannot_be_exported_leaves_no_file(tmp_path, module, message):
    with pytest.raises(ECGError, match=message):
        ecgtorch.export_model(module, fs=100, out=tmp_path / "m.onnx")
    assert not list(tmp_path.iterdir())


def test_a_wrapped_module_gets_resampling_windows_and_its_leads_names(tmp_path):
    """The pooling is not in our table, so torch's own exporter must translate the detector too."""
    module = nn.Sequential(nn.Conv1d(3, 2, 5), nn.ReLU(), nn.AdaptiveAvgPool1d(1))
    model = from_module(
        module, fs=50, labels=["MI", "CD"], target="multilabel", window_s=5, leads=["V1", "II", "V5"]
    )
    session, run = exported(model, tmp_path)
    facts, x = session.get_modelmeta().custom_metadata_map, ecg(16)[None]
    assert [json.loads(facts[key]) for key in ("lead_names", "prediction_names")] == [
        ["V1", "II", "V5"],
        ["MI", "CD"],
    ]
    found, expected = run(x), model(x, fs=100)
    assert list(found) == list(expected)
    np.testing.assert_allclose(
        found["window_predictions"], expected["window_predictions"].detach(), atol=1e-4
    )
    np.testing.assert_allclose(found["predictions"], found["window_predictions"][:, :3].mean(1), atol=1e-5)
    assert found["beat_mask"].sum() == pytest.approx(80 * 16 / 60, abs=1.5)  # lead II has 80 bpm


@pytest.mark.parametrize(
    ("frontend", "head"),
    [
        (
            {"unit": "segment", "window_s": 10, "features": "median_beat"},
            {"name": "conv", "members": 2, "trainer": {"epochs": 1}},
        ),
        ({"unit": "beat", "features": "ar"}, "svm"),
    ],
    ids=["median_conv", "beats_svr"],
)
def test_a_trained_regression_exports(tmp_path, monkeypatch, frontend, head):
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))
    sources = [
        {"database": "simulated", "records": f"0{n}", "label": f"{n}.5", "duration_s": 20} for n in range(4)
    ]
    config = {
        "version": 1,
        "data": {"sources": sources, "target": "regression"},
        "frontend": {"fs": 100, **frontend},
        "head": head,
    }
    ecgtorch.train(config | {"protocol": {"train_share": 0.7}}, tmp_path / "run")
    model, x = ecgtorch.load_model(tmp_path / "run"), ecg(21)
    np.testing.assert_allclose(
        exported(model, tmp_path)[1](x)["predictions"], model(x)["predictions"].detach(), atol=5e-3
    )
