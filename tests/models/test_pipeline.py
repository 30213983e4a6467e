import json
import math

import onnxruntime
import pytest
import torch
from safetensors.torch import load_file, save_file

import ecgtorch
from ecgtorch import ECGError, features, signal
from ecgtorch.detect import Peaks
from ecgtorch.export._graph import to_onnx
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.front import FrontEnd

BAND = {"name": "butterworth", "low": 0.5, "high": 40}
WINDOW = {"name": "beat_window", "before_s": 0.1, "after_s": 0.1, "new_fs": 50}
HRV = {"name": "hrv", "features": ["mean_rr_ms", "rmssd_ms"]}
STATISTICS = {"name": "statistics", "features": ["skewness", "kurtosis"]}
FRONT_ENDS = {
    "beat": {"unit": "beat", "fs": 200, "filters": [BAND], "features": [WINDOW], "covariates": ["age"]},
    "segment": {"unit": "segment", "fs": 200, "window_s": 5, "features": [STATISTICS, HRV, WINDOW]},
    "rr seconds": {"unit": "rr", "fs": 128, "window_s": 8, "features": [HRV]},
    "rr intervals": {"unit": "rr", "fs": 1000, "window_intervals": 6, "features": [HRV]},
}
each_front_end = pytest.mark.parametrize("front", FRONT_ENDS.values(), ids=FRONT_ENDS)


def pipeline(front, head=None):
    width = len(FrontEnd(**front).names)
    head = head or {"name": "mlp", "inputs": width, "hidden": [4], "outputs": 2, "activation": "tanh"}
    model = Pipeline(
        front, [{"name": "scale", "features": width}, head], ["a", "b", "c"], [True, False, True], {}
    )
    model.classifier.layers[0].spread.fill_(1 if front["unit"] == "beat" else 500)
    return model.eval()


def strips(batch, seconds, fs=250):
    people = [ecgtorch.simulate(seconds, fs, 60 + 15 * n, ventricular=0.1, seed=n) for n in range(batch)]
    index = torch.zeros(batch, 3 * seconds, dtype=torch.long)
    for row, person in zip(index, people, strict=True):
        row[: len(person.r_sample)] = torch.from_numpy(person.r_sample)
    return torch.stack([person.signal for person in people]), Peaks(index, index > 0)


def as_tuple(result):
    return result if isinstance(result, tuple) else (result,)


def test_a_segment_takes_the_median_of_each_beat_feature():
    ecg, peaks = strips(1, 10, 200)
    front = FrontEnd("segment", 200, [{"name": "rr"}], window_s=10, pooling="median")
    values, _ = front(front.aligner(200)(ecg[:, None], peaks))
    torch.testing.assert_close(values[:, 0], features.RRFeatures(200)(ecg, peaks).nanquantile(0.5, 1))
    assert pipeline(front.spec).format_version == 2
    with pytest.raises(ECGError, match="Only a segment pools"):
        FrontEnd("beat", 200, [{"name": "rr"}], pooling="median")


def test_segment_features_equal_the_parts_on_each_window():
    ecg, peaks = strips(1, 17, 200)
    front = FrontEnd(**FRONT_ENDS["segment"], filters=[BAND])
    values, spans = front(front.aligner(200)(ecg[:, None], peaks))
    assert spans.mask.tolist() == [[True, True, True, False]]
    filtered = signal.Butterworth(200, 0.5, 40)(ecg)
    inside = peaks.mask & (peaks.index >= 1000) & (peaks.index < 2000)
    expected = [
        features.SegmentStatistics(200, STATISTICS["features"])(filtered[0, 1000:2000]),
        features.HRV(HRV["features"])(peaks.index[inside].diff() * 5.0),
        features.BeatWindows(200, 0.1, 0.1, 50)(filtered, peaks)[inside].mean(0),
    ]
    torch.testing.assert_close(values[0, 1], torch.cat(expected), rtol=1e-4, atol=1e-5)


def test_windows_are_in_the_callers_samples():
    ecg, peaks = strips(1, 17, 512.5)
    _, start, stop, mask = pipeline(FRONT_ENDS["segment"]).at_rate(512.5)(ecg, peaks)
    assert start[mask].tolist() == pytest.approx([0, 2562.5, 5125], abs=0.6)
    assert stop[mask].tolist() == pytest.approx([2562.5, 5125, 7687.5], abs=0.6)
    _, start, stop, mask = pipeline(FRONT_ENDS["rr intervals"]).at_rate(512.5)(None, peaks)
    edges = peaks.index[peaks.mask][::6].tolist()
    assert (start[mask].tolist(), stop[mask].tolist()) == (edges[:-1], edges[1:])


def test_no_interval_crosses_a_gap():
    index = torch.tensor([[100, 350, 600, 850, 1600, 1850, 2100]])
    ecg = torch.zeros(1, 1, 2500)
    ecg[..., 1000:1500] = math.nan
    front = FrontEnd("rr", 250, [HRV], window_s=10)
    values, spans = front(front.aligner(250)(ecg, Peaks(index, index > 0)))
    assert spans.mask.item()
    assert values[0, 0].tolist() == [1000, 0]


def test_a_gap_does_not_spread_and_its_window_does_not_count():
    ecg, peaks = strips(1, 30)
    gapped = ecg.clone()
    gapped[:, 1400:2400] = math.nan
    model = pipeline({**FRONT_ENDS["segment"], "filters": [BAND]}).at_rate(250)
    probabilities, _, _, mask = model(gapped, peaks)
    assert mask.tolist() == [[True, False, True, True, True, True]]
    torch.testing.assert_close(probabilities[:, 3:], model(ecg, peaks)[0][:, 3:], atol=1e-4, rtol=0)


@each_front_end
def test_padding_and_other_rows_change_nothing(front):
    model, (ecg, peaks) = pipeline(front).at_rate(250), strips(2, 20)
    ecg[0, 4100:], ecg[1] = 1e4, ecg[1] * 1000
    together = as_tuple(model(ecg, peaks, torch.tensor([4100, 5000])))
    alone = as_tuple(model(ecg[:1, :4100], Peaks(peaks.index[:1], peaks.mask[:1] & (peaks.index[:1] < 4100))))
    for whole, part in zip(together, alone, strict=True):
        torch.testing.assert_close(whole[:1, : part.shape[1]], part)
        assert not whole[0, part.shape[1] :].any()
    assert set(together[0].sum(-1).round(decimals=4).flatten().tolist()) == {0, 1}
    assert not together[0][..., 1].any()


class Flat(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, ecg, index, mask):
        return as_tuple(self.model(ecg, Peaks(index, mask)))


@each_front_end
def test_onnx_equals_eager_on_other_sizes_gaps_and_flat_rows(front):
    model, (ecg, peaks) = Flat(pipeline(front).at_rate(250)), strips(2, 12)
    axes = {"ecg": {0: "batch", 1: "time"}, **{name: {0: "batch", 1: "slots"} for name in ("index", "mask")}}
    session = onnxruntime.InferenceSession(to_onnx(model, (ecg, *peaks), axes).SerializeToString())
    ecg, (index, mask) = strips(4, 27)
    ecg[1, 900:1700], ecg[2], ecg[3], mask[2:] = math.nan, 0, math.nan, False
    for inputs in (
        (ecg, index, mask),
        (ecg[:1, :700], index[:1, :3], mask[:1, :3]),
        (ecg[2:], index[2:], mask[2:]),
    ):
        got = session.run(None, {name: value.numpy() for name, value in zip(axes, inputs, strict=True)})
        for exported, eager in zip(got, model(*inputs), strict=True):
            torch.testing.assert_close(torch.from_numpy(exported), eager, atol=1e-4, rtol=0)


def test_gradients_reach_the_signal_around_a_gap():
    ecg, peaks = strips(1, 10)
    ecg[:, 1000:1200] = math.nan
    pipeline(FRONT_ENDS["beat"]).at_rate(250)(ecg.requires_grad_(), peaks)[..., 0].sum().backward()
    assert ecg.grad.isfinite().all()
    assert ecg.grad.abs().sum() > 0


def test_a_missing_covariate_takes_its_training_value():
    model, (ecg, peaks) = pipeline(FRONT_ENDS["beat"]), strips(1, 10)
    model.classifier.fill[-1] = 0.5
    run = model.at_rate(250)
    assert torch.equal(run(ecg, peaks), run(ecg, peaks, covariates=torch.tensor([[0.5]])))
    assert not torch.equal(run(ecg, peaks), run(ecg, peaks, covariates=torch.tensor([[2.0]])))


@each_front_end
def test_a_saved_pipeline_gives_the_same_results(front, tmp_path):
    model, inputs = pipeline(front), strips(1, 20)
    model.save(tmp_path)
    results = [as_tuple(m.at_rate(250)(*inputs))[0] for m in (model, ecgtorch.load_model(tmp_path))]
    assert torch.equal(*results)


@pytest.mark.parametrize(
    "damage",
    [
        lambda spec: spec["layers"][1].update(hidden=[10**9]),
        lambda spec: spec["layers"][1].update(name="os.system"),
        lambda spec: spec["layers"].append({"name": "svm", "features": 1, "vectors": 1, "classes": 10**6}),
        lambda spec: spec["layers"].append({"name": "scale", "features": 2}),
        lambda spec: spec["frontend"].update(fs=1e9),
        lambda spec: spec["frontend"]["features"][0].update(before_s=1e6),
        lambda spec: spec["frontend"]["features"][0].update(name="torch.load"),
        lambda spec: spec.update(seen=[True, True, True]),
    ],
)
def test_a_damaged_description_is_refused(damage, tmp_path):
    pipeline(FRONT_ENDS["beat"]).save(tmp_path)
    description = json.loads((tmp_path / "model.json").read_text())
    damage(description["pipeline"])
    (tmp_path / "model.json").write_text(json.dumps(description))
    with pytest.raises(ECGError):
        ecgtorch.load_model(tmp_path)


@pytest.mark.parametrize(("name", "value"), [("1.branches", 99), ("0.center", math.nan)])
def test_damaged_buffers_are_refused(name, value, tmp_path):
    pipeline(FRONT_ENDS["beat"], {"name": "tree", "nodes": 3, "depth": 1, "classes": 2}).save(tmp_path)
    weights = {key: tensor.clone() for key, tensor in load_file(tmp_path / "weights.safetensors").items()}
    weights[f"classifier.layers.{name}"][-1] = value
    save_file(weights, tmp_path / "weights.safetensors")
    with pytest.raises(ECGError, match="damaged"):
        ecgtorch.load_model(tmp_path)


def test_the_wrong_number_of_leads_is_refused():
    with pytest.raises(ECGError, match="takes 2 lead"):
        pipeline({**FRONT_ENDS["beat"], "leads": 2}).at_rate(250)(*strips(1, 10))
