"""The shipped analyser as a file. All tests that need its export are here, so that it is made once."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from scipy.signal import resample_poly

import ecgtorch
from ecgtorch.datasets import open_database
from ecgtorch.export._check import check, difference
from ecgtorch.export._formats import FORMATS
from ecgtorch.models import Analyzer, Results
from ecgtorch.models.analyzer.predictor import SPANS, AnalyzerPredictor

FS = 130


@pytest.fixture(scope="module")
def ecg(real_ecg):
    signal, fs = real_ecg
    return resample_poly(signal, FS, int(fs)).astype(np.float32)


def test_the_file_is_small_and_standard(exported):
    model = onnx.load(exported.file)
    onnx.checker.check_model(model, full_check=True)
    assert exported.file.stat().st_size < 3e6 and len(model.graph.node) <= 3500 and not model.functions
    assert [(o.domain, o.version) for o in model.opset_import] == [("", 18)] and model.ir_version == 8
    assert {node.domain for node in model.graph.node} == {""}
    assert len({node.name for node in model.graph.node}) == len(model.graph.node)
    assert not {"DFT", "If", "Loop"} & {node.op_type for node in model.graph.node}
    assert sorted(file.name for file in exported.file.parent.iterdir()) == [
        "ecg.onnx",
        "ecg.onnx.example.json",
    ]


def test_the_file_describes_itself(exported, ecg):
    facts, (given,) = exported.metadata, exported.session.get_inputs()
    assert (given.name, given.type, given.shape) == ("ecg", "tensor(float)", ["batch", "time"])
    assert (float(facts["fs"]), facts["units"], int(facts["min_samples"])) == (FS, "mV", 650)
    assert json.loads(facts["beat_labels"]) == list("NSVFQ")
    assert json.loads(facts["rhythm_labels"]) == ["normal", "af", "other", "noisy"]
    assert json.loads(facts["feature_names"]) == ecgtorch.features.HRV().names

    found, sizes = exported(ecg=ecg[:18_000].reshape(3, -1)), {"batch": 3}
    assert tuple(found) == (*Results._fields, *SPANS)
    for output in exported.session.get_outputs():
        for axis, size in zip(output.shape, found[output.name].shape, strict=True):
            assert size == (axis if isinstance(axis, int) else sizes.setdefault(axis, size)), output.name


def test_the_example_is_what_the_file_gives(exported):
    exported.assert_gives_its_example()
    facts = json.loads(Path(f"{exported.file}.example.json").read_text())["metadata"]
    assert facts["beat_labels"] == list("NSVFQ") and facts["stream_hop"] == int(
        exported.metadata["stream_hop"]
    )
    assert Path(f"{exported.file}.example.json").stat().st_size < 50_000


def test_a_real_recording_gives_what_analyze_gives(exported, ecg):
    found, out = exported(ecg=ecg[None]), ecgtorch.analyze(ecg, FS)
    used, beats = found["beat_mask"][0], out.beats
    labels = np.array(list("NSVFQ"))[found["beat_probs"][0, used].argmax(1)]
    theirs, ours = (
        set(zip(*pair, strict=True))
        for pair in ((found["beat_sample"][0, used], labels), (beats["sample"], beats["label"]))
    )
    assert len(ours) > 450 and len(theirs ^ ours) <= 2
    kinds, used = np.array(json.loads(exported.metadata["event_kinds"])), found["event_mask"]
    events = zip(kinds[found["event_kind"][used]], found["event_start"][used] / FS, strict=True)
    assert len(out.events) > 5 and list(events) == list(
        zip(out.events["kind"], out.events["start_s"], strict=True)
    )


def test_the_file_finds_flutter_and_a_pause(exported, data):
    records = open_database("mitdb", data)
    rows = [
        records.read(name).read(0)[start * 360 :][: 60 * 360] for name, start in (("207", 1530), ("232", 0))
    ]
    found = exported(ecg=resample_poly(rows, FS, 360, axis=1).astype(np.float32))
    for row, kind in enumerate(("vf", "pause")):
        assert Analyzer.event_kinds.index(kind) in found["event_kind"][row, found["event_mask"][row]]


@pytest.mark.parametrize("size", [650, 651, 4001])
def test_hard_rows_agree_with_torch(exported, ecg, size):
    rows = np.tile(ecg[1000 : 1000 + size], (7, 1))
    rows[0], rows[1], rows[2, 200:330], rows[3, :-40], rows[4, 77] = 0.3, np.nan, np.nan, np.nan, np.inf
    rows[5] = rows[5] * -200 + 1024
    with torch.no_grad():
        wanted = {k: v.numpy() for k, v in Analyzer(FS)(torch.from_numpy(rows))._asdict().items()}
    found = exported(ecg=rows)
    assert difference(wanted, found, share=0) is None
    recorded = exported.program.module()(torch.from_numpy(rows))  # what a pt2 file holds
    assert difference(wanted, {name: y.numpy() for name, y in recorded.items()}, share=0) is None
    assert not found["beat_mask"][:2].any() and found["rhythm_probs"][:2].argmax(1).tolist() == [3, 3]


def test_a_piece_with_a_header_goes_on_where_the_one_before_stopped(exported):
    signal = ecgtorch.simulate(100, FS, noise=0.01, seed=2).signal.numpy()
    signal[20 * FS : 70 * FS] = np.random.default_rng(0).normal(signal[20 * FS], 0.005, 50 * FS)
    whole, rows = exported(ecg=signal[None]), np.tile(signal[41 * FS :], (2, 1))
    rows[0, :3] = float(exported.metadata["piece_mark"]), 19 * FS, whole["span_ceiling"].max()
    found = exported(ecg=rows)
    assert found["window_start"][:, 0].tolist() == found["hrv_start"][:, 0].tolist() == [19 * FS, 0]
    assert found["span_stop"].max(1).tolist() == [whole["span_stop"].max() - 41 * FS, 0]


def test_the_documented_windowing_gives_what_stream_gives(exported, ecg):
    page = (Path(__file__).parents[2] / "docs" / "pieces.md").read_text(encoding="utf-8")
    (recipe,) = (
        block for block in re.findall(r"```python\n(.*?)```", page, re.S) if "def live_beats" in block
    )
    exec(recipe, names := {})
    signal = ecg[: 70 * FS + 57].copy()
    signal[4000:4400] = np.nan
    sample, probs = zip(*names["live_beats"](exported.session, signal), strict=True)

    stream = ecgtorch.Stream(FS)
    tables = [stream.push(signal), stream.flush()]
    assert len(sample) > 100 and list(sample) == [s for table in tables for s in table["sample"]]
    np.testing.assert_allclose(probs, np.concatenate([t.filter(like="prob_") for t in tables]), atol=2e-3)


def _nudge_a_weight(model):
    weights = [x for x in model.graph.initializer if x.dims[-2:] == [48, 6]]
    for x in weights:
        x.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(x) * np.float32(0.8), x.name))


def _fix_the_batch_size(model):
    model.graph.input[0].type.tensor_type.shape.dim[0].dim_value = 1


def _ignore_gaps(model):
    for x in model.graph.initializer:
        if not x.dims and onnx.numpy_helper.to_array(x) == np.inf:  # as in |x| < inf
            x.CopyFrom(onnx.numpy_helper.from_array(np.float32(-np.inf), x.name))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (_nudge_a_weight, "beat_probs differs"),
        (_fix_the_batch_size, "it fails"),
        (_ignore_gaps, "differs|fails"),
    ],
)
def test_a_wrong_graph_is_caught_and_nothing_is_written(exported, damage, message, tmp_path, monkeypatch):
    damage(model := onnx.load(exported.file))
    monkeypatch.setitem(FORMATS, "onnx", FORMATS["onnx"]._replace(write=lambda _, __, f: onnx.save(model, f)))
    (out := tmp_path / "ecg.onnx").write_text("the one before")
    with pytest.raises(ecgtorch.ECGError, match=f"does not match the analyser.*({message})"):
        ecgtorch.export_model(fs=FS, out=out)
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "the one before"


def test_the_check_allows_near_ties_but_no_steady_shift(exported):
    module, runs = AnalyzerPredictor(Analyzer(FS)), []

    def with_near_ties(inputs):
        runs.append(found := exported(**inputs))
        if len(runs) == 1:  # a beat less, which moves all the others
            found["beat_sample"] = np.roll(found["beat_sample"], -1, 1)
        if found["beat_mask"].sum() > 100:
            found["beat_sample"][0, 7] += 1
        return found

    def shifted(inputs):
        found = exported(**inputs)
        return found | {"beat_sample": found["beat_sample"] + found["beat_mask"]}

    check(module, with_near_ties)
    with pytest.raises(ecgtorch.ECGError, match="beat_sample differs"):
        check(module, shifted)


def test_a_retrained_stage_takes_its_place(ecg):
    stage, x = ecgtorch.load_model("rr_rhythm"), torch.from_numpy(ecg[None, :4000])
    found = stage(x, fs=FS)["rhythm_probs"]
    assert found.equal(Analyzer(FS, stage)(x).rhythm_probs) and not found.equal(Analyzer(FS)(x).rhythm_probs)


ALONE = """
import json, sys
sys.modules["ecgtorch"] = None
import numpy as np, torch
extra = {"metadata.json": ""}
model = torch.jit.load(sys.argv[1], _extra_files=extra)
found = model(torch.from_numpy(np.load(sys.argv[2])))
beats = found["beat_sample"][found["beat_mask"]].tolist()
print(json.dumps([json.loads(extra["metadata.json"])["fs"], beats]))
"""


@pytest.mark.torchscript
def test_torchscript_runs_without_ecgtorch(ecg, tmp_path):
    file, _ = ecgtorch.export_model(fs=FS, out=tmp_path / "ecg.pt")
    np.save(tmp_path / "x.npy", ecg[None, :5000])
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", ALONE, file, tmp_path / "x.npy"])
    assert json.loads(printed) == [FS, ecgtorch.analyze(ecg[:5000], FS).beats["sample"].tolist()]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fs": None}, "rate is unknown"),
        ({"fs": float("nan")}, "positive number"),
        ({"fs": 10}, "50 to 20,000 Hz"),
        ({"format": "onx"}, "Did you mean 'onnx'"),
        ({"format": "torchscript"}, "End it in .pt"),
        ({"format": "ort", "out": "ecg.bin"}, "End it in .ort"),
        ({"format": "pt2"}, "End it in .pt2"),
        ({"outputs": "beat_sample,rr"}, "no output 'rr' in the analyser"),
        ({"outputs": []}, "No output was named"),
        ({"out": "."}, "is a folder"),
        ({"out": "taken/ecg.onnx"}, "Cannot write"),
        ({"model": "nowhere"}, "No model at"),
        ({"model": torch.zeros(1)}, "A Tensor cannot be exported"),
    ],
)
def test_bad_requests_are_refused(changes, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("taken").touch()
    with pytest.raises(ecgtorch.ECGError, match=message):
        ecgtorch.export_model(**{"fs": FS, "out": "ecg.onnx"} | changes)
    assert [file.name for file in tmp_path.iterdir()] == ["taken"]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(ecgtorch.ECGError, match=re.escape('pip install ".[export]"')):
        ecgtorch.export_model(fs=FS, out=tmp_path / "ecg.onnx")


def test_a_torch_without_torchscript_is_named_before_the_model_is_loaded(tmp_path, monkeypatch):
    monkeypatch.delattr(torch.jit, "trace", raising=False)
    with pytest.raises(ecgtorch.ECGError, match=r'has no TorchScript.*pip install "\.\[torchscript\]"'):
        ecgtorch.export_model("nowhere", fs=FS, out=tmp_path / "ecg.pt")
