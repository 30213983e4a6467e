"""The front ends of the five papers, with heads fitted to simulated signals, exported for another rate."""

import json
import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import ecgtorch
from ecgtorch.detect import RPeakDetector
from ecgtorch.export._graph import to_onnx
from ecgtorch.heads import MLP, from_sklearn
from ecgtorch.heads.tree import Tree
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.classifier import Classifier
from ecgtorch.models.pipeline.front import FrontEnd

FS = 130
BEAT = {"unit": "beat", "fs": 360}
DMEY = {"name": "wavelet", "wavelet": "dmey", "level": 4, "bands": ["a4", "d4"]}
STATISTICS = {"unit": "segment", "fs": 360, "window_s": 10, "features": [{"name": "statistics"}]}
FRONTS = {
    "tan": BEAT | {"features": [{"name": "afd"}]},
    "aziz": BEAT
    | {
        "filters": [{"name": "wavelet_denoise"}],
        "features": [{"name": "frft"}, {"name": "ar"}, {"name": "intervals"}],
        "covariates": ["age", "sex"],
    },
    "binh": BEAT | {"features": [DMEY], "leads": 2},
    "gong": {"unit": "rr", "fs": 128, "window_intervals": 32, "features": [{"name": "hrv"}]},
    "liang": STATISTICS | {"filters": [{"name": "butterworth", "low": 0.5, "high": 30}]},
}


def leads(ecg, count):
    return ecg if count == 1 else torch.stack([ecg, ecg.roll(1, -1) * -0.5], 1)


def fitted(frontend, head):
    """A pipeline that tells three simulated people apart."""
    front = FrontEnd(**frontend)
    seconds = 25 if front.unit == "beat" else 120
    people = [{"ventricular": 0.2}, {"rhythm": "af"}, {"heart_rate_bpm": 100}]
    ecg = torch.stack([ecgtorch.simulate(seconds, FS, noise=0.05, **p).signal for p in people]).float()
    with torch.no_grad():
        data = front.aligner(FS)(leads(ecg, front.leads).reshape(3, front.leads, -1), RPeakDetector(FS)(ecg))
        features, spans = front(data, torch.tensor([[30.0, 0], [70, 1], [50, 1]]))
    x, y = features[spans.mask].nan_to_num().double().numpy(), spans.mask.nonzero()[:, 0].numpy()
    steps = [scale := StandardScaler().fit(x), pca := PCA(4, svd_solver="full").fit(scale.transform(x))]
    last = (
        MLP(4, [10], 3, "tanh")
        if head is None
        else from_sklearn(head.fit(pca.transform(scale.transform(x)), y))
    )
    classifier = Classifier(x.shape[1], [*map(from_sklearn, steps), last], [True] * 3)
    model = Pipeline(frontend, classifier.entries(), ["a", "b", "c"], classifier.seen, {})
    model.classifier.load_state_dict(classifier.state_dict())
    return model.eval()


@pytest.mark.parametrize(
    ("paper", "head", "suffix"),
    [
        ("tan", SVC(), "onnx"),
        ("aziz", None, "onnx"),
        ("binh", None, "onnx"),
        ("gong", SVC(), "onnx"),
        ("liang", SVC(kernel="poly", degree=2, coef0=1), "ort"),
    ],
    ids=lambda value: value if isinstance(value, str) else "mlp" if value is None else "svm",
)
def test_a_papers_pipeline_exports(paper, head, suffix, tmp_path, open_exported):
    (model := fitted(FRONTS[paper], head)).save(tmp_path / "model")
    written = ecgtorch.export_model(tmp_path / "model", fs=FS, out=tmp_path / f"ecg.{suffix}")
    exported = open_exported(written[0])
    exported.assert_gives_its_example()
    assert json.loads(exported.metadata["feature_names"]) == list(model.feature_names)
    assert json.loads(exported.metadata["beat_labels" if model.unit == "beat" else "rhythm_labels"]) == list(
        "abc"
    )
    if suffix == "ort":
        assert written[0].read_bytes()[4:8] == b"ORTM"
        assert all(line.startswith("ai.onnx;") for line in written[1].read_text().splitlines())
        assert "MatMul" in written[1].read_text()
    else:
        assert {node.domain for node in onnx.load(written[0]).graph.node} == {""}

    ecg = ecgtorch.simulate(61, FS, ventricular=0.2, noise=0.05, seed=99).signal.float()[None]
    inputs = {"ecg": leads(ecg, model.leads)} | (
        {"covariates": torch.tensor([[44.0, 1]])} if model.covariates else {}
    )
    found, peaks = exported(**{name: x.numpy() for name, x in inputs.items()}), RPeakDetector(FS)(ecg)
    with torch.no_grad():
        wanted = model.at_rate(FS)(inputs["ecg"], peaks, covariates=inputs.get("covariates"))
    assert np.array_equal(found["beat_sample"], peaks.index)
    if model.unit == "beat":
        assert (np.abs(found["beat_probs"] - wanted.numpy()).max(-1) > 0.005).sum() <= 1
    else:
        probs, start, _, counts = (x.numpy() for x in wanted)
        there = found["window_stop"] > 0
        assert there.any() and np.array_equal(found["window_start"][there], start[counts])
        np.testing.assert_allclose(found["window_probs"][there], probs[counts], atol=0.005)
        np.testing.assert_allclose(found["rhythm_probs"].sum(), 1, atol=1e-5)


ALONE = """
import json, sys
sys.modules["ecgtorch"] = None
import numpy as np, torch
extra = {"metadata.json": ""}
model = torch.export.load(sys.argv[1], extra_files=extra).module()
found = model(torch.from_numpy(np.load(sys.argv[2])))
print(json.dumps([json.loads(extra["metadata.json"])["fs"], {k: v.tolist() for k, v in found.items()}]))
"""


def test_a_pt2_file_of_the_beats_alone_runs_without_ecgtorch(tmp_path):
    model, ecg = fitted(STATISTICS, SVC()), ecgtorch.simulate(33, FS, seed=5).signal[None]
    file, _ = ecgtorch.export_model(model, fs=FS, out=tmp_path / "ecg.pt2", outputs="beats")
    np.save(tmp_path / "x.npy", ecg)
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", ALONE, file, tmp_path / "x.npy"])
    index, mask = RPeakDetector(FS)(ecg)
    assert json.loads(printed) == [FS, {"beat_sample": index.tolist(), "beat_mask": mask.tolist()}]
    assert ecgtorch.__path__[0].encode() not in file.read_bytes()


@pytest.mark.parametrize("head", [KNeighborsClassifier(3), DecisionTreeClassifier(random_state=0)])
def test_other_heads_export(head):
    x = np.random.default_rng(0).normal(size=(90, 4)).astype(np.float32)
    head.fit(x[:60], x[:60, :3].argmax(1))
    graph = to_onnx(from_sklearn(head), [torch.from_numpy(x[:5])], {"x": {0: "rows"}}, ["probs"])
    (probs,) = onnxruntime.InferenceSession(graph.SerializeToString()).run(None, {"x": x[60:]})
    assert np.array_equal(probs.argmax(1), head.predict(x[60:]))


def test_a_head_that_cannot_be_exported_is_refused_by_name(tmp_path, monkeypatch):
    model = fitted(STATISTICS, DecisionTreeClassifier())
    monkeypatch.setattr(Tree, "forward", lambda self, x: x[..., :3] if x.sum() > 0 else -x[..., :3])
    with pytest.raises(ecgtorch.ECGError, match=r"Cannot export .* the head tree: .*branches on"):
        ecgtorch.export_model(model, fs=FS, out=tmp_path / "new" / "ecg.onnx")
    assert not list(tmp_path.iterdir())
