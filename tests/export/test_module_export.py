"""Modules of the caller's own, and models with several leads, labels or values."""

import json
import re
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from scipy.stats import zscore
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


class Several(nn.Module):
    def forward(self, x):
        return {"level": x.mean(1), "swing": x.sin().relu_().amax(1), "top": x.amax(1)}


def test_a_file_computes_only_the_outputs_asked_for(tmp_path):
    file, example = ecgtorch.export_model(
        Several(), fs=100, out=tmp_path / "m.onnx", outputs=["top", "level"]
    )
    assert [node.op_type for node in onnx.load(file).graph.node] == ["ReduceMean", "ReduceMax"]
    assert list(json.loads(example.read_text())["outputs"]) == ["level", "top"]
    file, _ = ecgtorch.export_model(Several(), fs=100, out=tmp_path / "m.pt2", outputs="top")
    assert "sin" not in str(torch.export.load(file).graph)


def test_a_terminal_shows_a_bar(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    ecgtorch.export_model(Several(), fs=100, out=tmp_path / "m.onnx")
    assert re.search("Recording.*━.*0:00:", capsys.readouterr().err)
    ecgtorch.export_model(Several(), fs=100, out=tmp_path / "m.onnx", progress=False)
    assert capsys.readouterr() == ("", "")


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(1, 4, batch_first=True)

    def forward(self, x):
        return self.lstm(x[:, ::10, None])[0][:, -1]


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.stem = nn.Sequential(
            nn.Conv1d(1, 8, 7, 2, 3), nn.BatchNorm1d(8), nn.ReLU(True), nn.MaxPool1d(3, 2)
        )
        self.block = nn.Sequential(nn.Conv1d(8, 8, 3, padding="same"), nn.GELU())
        self.attention = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True)

    def forward(self, x):
        y = self.block(x := self.stem(x.unsqueeze(1)))
        y += x
        return self.attention(nn.functional.avg_pool1d(y.relu_(), 8).transpose(1, 2)).mean(1)


@pytest.mark.parametrize("make", [Recurrent, Residual])
def test_other_layers_take_any_length(tmp_path, make):
    module, x = make().eval(), ecg(17)
    np.testing.assert_allclose(exported(module, tmp_path)[1](x)["output"], module(x).detach(), atol=1e-4)
    assert str(Path(__file__).parent).encode() not in (tmp_path / "m.onnx").read_bytes()


def test_a_pooling_network_takes_any_length_as_pt2(tmp_path):
    module, x = Residual().stem.eval(), ecg(17)
    file, _ = ecgtorch.export_model(module, fs=100, out=tmp_path / "m.pt2")
    torch.testing.assert_close(torch.export.load(file).module()(x)["output"], module(x[:, None]))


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


def test_a_program_that_torch_ties_to_a_length_is_refused_in_plain_words(tmp_path):
    with pytest.raises(ECGError, match="tied it to certain sizes"):
        ecgtorch.export_model(Short(), fs=100, out=tmp_path / "m.pt2")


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


def test_a_module_that_standardizes_its_input(tmp_path):
    class Standardized(nn.Module):
        def forward(self, x):
            return (x - x.mean(1, keepdim=True)) / (x.std(1, keepdim=True) + 1e-6)

    ecgtorch.export_model(Standardized(), fs=100, out=tmp_path / "m.onnx")
    x = np.random.default_rng(0).normal(3, 2, (2, 777)).astype(np.float32)
    (y,) = onnxruntime.InferenceSession(tmp_path / "m.onnx").run(None, {"ecg": x})
    np.testing.assert_allclose(y, zscore(x, axis=1, ddof=1), atol=1e-4)
