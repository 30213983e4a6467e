from functools import reduce
from operator import getitem

import pytest

import ecgtorch
from ecgtorch import ECGError
from ecgtorch.models.pipeline.config import find_config, read_config
from ecgtorch.training.config.overrides import changed, parse_overrides
from ecgtorch.training.config.sweep import variants
from ecgtorch.training.data import extraction


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("head.trainer.epoch=3", r"Unknown key 'head\.trainer\.epoch'.* Did you mean 'epochs'"),
        ("head.hiden=[3]", r"'head\.hiden'.* Did you mean 'hidden'"),
        ("swep={seed: [1]}", "Did you mean 'sweep'"),
        ("head=svn", "Did you mean 'svm'"),
        ("head={C: 1}", r"lacks the key 'head\.name'"),
        ("steps=[{name: pca, component: 2}]", r"'steps\.0\.component'.* 'components'"),
        ("steps=[{name: select, features: sample0}]", "Did you mean 'sample_0'"),
        ("data.sources=[{database: simulated, record: [1]}]", r"'data\.sources\.0\.record'.* 'records'"),
        ("data.sources=mitbd", "Did you mean mitdb"),
        ("data.per_class={X: 3}", "not a class"),
        ("frontend.filters.0.hihg=30", "Did you mean 'high'"),
        ("frontend.filters.0.high=200", "half the rate"),
        ("frontend.filters.0.high=fast", "Check their types"),
        ("frontend.filters.0.learnable=true", "end_to_end"),
        ("frontend.filters.3.low=1", "a list of 1"),
        ("frontend.features=[wavlet]", "Did you mean 'wavelet'"),
        ("frontend.features=[hrv]", "does not describe a beat"),
        ("frontend.unit=segment", "window_s"),
        ("head.trainer.epochs=0", r"head\.trainer\.epochs in the config cannot be 0"),
        ("protocol.split=random", "leaky_examples"),
        ("protocol.leaky_balance=true", "needs split: leaky_examples"),
        ("protocol.folds=3", "not both"),
        ("sweep={seed: [0, -1]}", "seed in the config cannot be -1"),
        ("sweep={seed: 3}", "must be a list"),
        ("only.seed=3", "no axis"),
        ("report.best_of=head", "no axis"),
        ("epochs", "key=value"),
        ("seed=[1", "not valid YAML"),
    ],
)
def test_a_wrong_config_is_refused_before_any_work(override, message, tmp_path, monkeypatch):
    monkeypatch.delattr(extraction.Extractor, "run")
    with pytest.raises(ECGError, match=message):
        ecgtorch.train("simulated", tmp_path / "run", tmp_path, [override])
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"", "holds no keys"),
        (b"seed: 1", "no version"),
        (b"version: 2", "has version 2"),
        (b"version: 1\nseed: 1\nseed: 2", "line 3: 'seed' is given twice"),
        (b"version: !!python/name:os.getcwd", "not valid YAML"),
        (b"version: 1\nloop: &a [*a]", "not valid YAML"),
        (b"\x00\x9f\xff", "not valid YAML"),
    ],
)
def test_a_wrong_file_is_refused(text, message, tmp_path):
    (tmp_path / "config.yaml").write_bytes(text)
    with pytest.raises(ECGError, match=message):
        read_config(tmp_path / "config.yaml")


def test_record_names_and_labels_stay_text():
    assert parse_overrides(["a=[04015, no, 1e-3, 100, true, null]"]) == {
        "a": ["04015", "no", 1e-3, 100, True, None]
    }


def test_shipped_configs_are_found_outside_a_clone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert find_config("tan2019") == find_config("configs/papers/tan2019.yaml")
    with pytest.raises(ECGError, match="There is no config"):
        find_config("my_changes/tan2019.yaml")


def test_sweeps_multiply_nest_and_narrow():
    sweep = {
        "seed": [1, 2],
        "model": {"svm": {"head": "svm", "sweep": {"balance": ["none", "smote"]}}, "as_is": None},
    }
    values = read_config("simulated") | {"sweep": sweep, "save": {"seed": 2, "balance": "smote"}}
    chosen, saved = variants(values, {})
    assert [(v.config.seed, v.config.head.name, v.config.balance) for v in chosen[:3]] == [
        (1, "svm", "none"),
        (1, "svm", "smote"),
        (1, "mlp", "none"),
    ]
    assert (len(chosen), str(chosen[saved])) == (6, "seed=2, model=svm, balance=smote")
    assert len(variants(changed(values, {"only.balance": "none"}), {})[0]) == 4
    assert [v.config.seed for v in variants(values | {"save": {}}, {"seed": 5})[0]] == [5] * 3
    with pytest.raises(ECGError, match="override would be lost"):
        variants(values | {"sweep": {"head": ["svm", "mlp"]}, "save": {}}, {"head.C": 5})


@pytest.mark.parametrize(
    ("key", "value"), [("head.max_examples", 500), ("head.C", 7), ("head.grid.C", [1, 2])]
)
def test_an_override_overrules_the_few_variants_that_set_its_key(key, value):
    """Release 0.1.0 took each of these for this config."""
    with pytest.warns(UserWarning, match=f"override of {key} also replaces"):
        chosen, _ = variants(changed(read_config("tan2019"), {key: value}), {key: value})
    assert {one.choices["study"] for one in chosen} >= {"searched", "all_beats"}
    assert all(reduce(getitem, key.split("."), one.config.model_dump()) == value for one in chosen)
