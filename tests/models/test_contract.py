"""Every kind of model is used in the same way."""

from pathlib import Path

import pytest
import torch

from ecgtorch import ECGError, analyze, load_model, simulate

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models_v1"
MODELS = [
    "detector",
    "waves",
    "beats",
    "rhythm",
    "rr_rhythm",
    "ecg_check",
    "danger",
    FIXTURES / "beats",
    FIXTURES / "mlp",
    FIXTURES / "svm",
]


def signal(fs):
    return simulate(20, fs, ventricular=0.2, noise=0.02, seed=1).signal


@pytest.mark.parametrize("name", MODELS, ids=lambda name: Path(name).name)
def test_a_call_gives_the_labels_that_analyze_gives(name):
    model, x = load_model(name), signal(250)
    padded = torch.cat([x, torch.full((300,), 9.0)])[None]
    found, beats = model(padded, torch.tensor([len(x)]), fs=250), analyze(x, 250, model=model).beats
    assert list(found) == list(model.predictor(250).outputs)
    mask = found["beat_mask"]
    assert found["beat_sample"][mask].tolist() == beats["sample"].tolist()
    expected = torch.tensor(beats.filter(like="prob_").to_numpy())
    torch.testing.assert_close(found["beat_probs"][mask], expected, atol=1e-3, rtol=0)


def test_without_a_rate_the_signal_is_at_the_models_own():
    model = load_model("beats")
    x = signal(model.fs)[None]
    torch.testing.assert_close(model(x), model(x, fs=model.fs), equal_nan=True)
    with pytest.raises(ECGError, match="fs="):
        load_model("rr_rhythm")(x)


@pytest.mark.parametrize("name", ["beats", FIXTURES / "mlp"], ids=lambda name: Path(name).name)
def test_the_gradient_reaches_the_models_own_weights(name):
    model = load_model(name)
    model(signal(250)[None], fs=250)["beat_probs"][..., 0].sum().backward()
    assert all(weight.grad is not None and weight.grad.isfinite().all() for weight in model.parameters())
    assert any(weight.grad.abs().max() > 0 for weight in model.parameters())


def test_a_signal_of_the_wrong_shape_is_refused():
    for name in ("beats", FIXTURES / "mlp"):
        with pytest.raises(ECGError, match="batch"):
            load_model(name)(signal(250), fs=250)
