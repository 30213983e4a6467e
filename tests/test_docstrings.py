"""Every public module has an example that runs, and prints its settings."""

import copy
import doctest
import importlib
import inspect
import pickle
from pathlib import Path

import pytest
import torch
from torch import nn

import ecgtorch
from ecgtorch import detect, features, heads, models, signal
from ecgtorch.signal import augment

ROOT = Path(ecgtorch.__file__).parent
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT.parent).with_suffix("").parts)
    for file in sorted(ROOT.rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]
PUBLIC = {
    name: getattr(package, name)
    for package in (signal, augment, detect, features, heads, models)
    for name in package.__all__
}
MODULES = [cls for cls in PUBLIC.values() if isinstance(cls, type) and issubclass(cls, nn.Module)]

# A value for each argument that has no default, or an empty one.
VALUES = {
    **dict.fromkeys(("inputs", "outputs", "leads", "level", "order", "classes", "vectors", "limit"), 3),
    **{"fs": 250, "new_fs": 125, "low": 0.5, "high": 40, "length": 64, "lead": 1, "hidden": [4, 5]},
    **{"window_s": 0.2, "before_s": 0.25, "after_s": 0.4, "burst_s": (1, 2), "names": ("a",)},
    **{"wavelet": "db4", "kind": "identity", "sos": [[1, 0, 0, 1, 0, 0]], "each": nn.Linear(3, 2)},
    "noise": torch.ones(500),
    "HRV.features": ["sdnn_ms"],
    "SegmentStatistics.features": ["snr"],
    "AtBeats.features": features.RRFeatures(250),
    "Scale.features": 3,
    "SVM.features": 3,
}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, offline):
    """An example may use torch, nn, ecgtorch and what it describes. It imports the rest."""
    module, runner = importlib.import_module(name), doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(module, globs={"torch": torch, "nn": nn, "ecgtorch": ecgtorch}):
        if own := test.name.removeprefix(name)[1:].partition(".")[0]:
            test.globs[own] = getattr(module, own)
        runner.run(test)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("cls", MODULES, ids=lambda cls: cls.__name__)
def test_a_public_module_has_an_example_and_a_shape(cls):
    assert any(example.want for example in doctest.DocTestParser().get_examples(cls.__doc__))
    assert "(..., " in cls.__doc__ or "(batch, " in cls.__doc__


@pytest.mark.parametrize(
    "cls", [cls for cls in MODULES if cls is not models.Model], ids=lambda cls: cls.__name__
)
def test_a_public_module_prints_every_setting(cls):
    given = {}
    for name, argument in inspect.signature(cls).parameters.items():
        if isinstance(argument.default, bool):
            given[name] = not argument.default
        elif argument.default not in (argument.empty, None, ()):
            given[name] = argument.default
        elif argument.kind is not argument.VAR_POSITIONAL:
            given[name] = VALUES.get(f"{cls.__name__}.{name}") or VALUES[name]
    text = repr(cls(**given))
    for name, value in given.items():
        shown = (
            f"{value:g}" if isinstance(value, float) else "<array (500,)>" if name == "noise" else repr(value)
        )
        assert (f"({name}): " if isinstance(value, nn.Module) else f"{name}=") + shown in text


def test_inner_parts_are_hidden_and_the_callers_are_listed():
    class Mine(signal.Resample):
        def __init__(self):
            super().__init__(360, 180)
            self.last = nn.ReLU()

    assert repr(Mine()) == "Mine(\n  fs=360, new_fs=180, tolerance=1e-05\n  (last): ReLU()\n)"
    assert repr(features.AtBeats(features.RRFeatures(250))) == "AtBeats(\n  (features): RRFeatures(fs=250)\n)"


def test_a_changed_setting_shows_and_survives_a_copy():
    gain = augment.Gain(0.2)
    gain.p = 0.5
    for one in (gain, copy.deepcopy(gain), pickle.loads(pickle.dumps(gain))):
        assert repr(one) == "Gain(spread=0.2, lead_spread=0, p=0.5)"


@pytest.mark.parametrize(("low", "high"), [(1, 40), (1, None), (None, 40), (52, 48)])
def test_learned_cutoffs_show_under_their_names(low, high):
    band = signal.Butterworth(250, low, high, learnable=True)
    assert repr(band) == repr(signal.Butterworth(250, low, high)).replace(")", ", learnable=True)")
    nn.init.constant_(band.tuning, 0.1)
    assert all(f"={cutoff:g}," in repr(band) for cutoff in band.cutoffs.tolist())


def test_a_learned_order_shows():
    framed, of_beats = (cls(250, 0.1, learnable=True) for cls in (signal.FramedFrFT, features.FrFTFeatures))
    for module in (framed.frft, framed, of_beats):
        nn.init.constant_(next(module.parameters()), 0.125)
        assert "order=0.125" in repr(module)


def test_models_print_what_they_take_and_give():
    stage = ecgtorch.load_model("rhythm")
    assert f"labels={tuple(stage.labels)}" in repr(stage)
    assert repr(models.Analyzer(250, stage)) == f"Analyzer(fs=250, stages=({stage!r},))"
    own = models.from_module(nn.Linear(1000, 2), fs=100, labels=["normal", "af"])
    assert "fs=100, leads=1, labels=('normal', 'af'), target='class'" in repr(own)
    assert "Linear(in_features=1000" in repr(own)
