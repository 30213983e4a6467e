"""Small versions of the shipped recipes: the same files, with fewer records and variants."""

import pytest

import ecgtorch
from ecgtorch.models.pipeline.config import read_config, shipped_configs
from ecgtorch.training.config.schema import Classification
from ecgtorch.training.config.sweep import variants
from ecgtorch.training.study import _Study


def mitdb(*records, **options):
    return {"database": "mitdb", "records": list(records), "duration_s": 120, **options}


def accuracies(metrics):
    return {tuple(row["variant"].values()): row["accuracy"] for row in metrics["variants"]}


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("liang2020", 6 * 7 * 5 * 3 * 2 * 3 * 2),
        ("binh2018", 2 * 9 * 2),
        ("tan2019", 3 * 2),
        ("aziz2021", 4 + 8 + 2 * (6 * 2 * 2) + 2),
        ("gong2018", 11 * 2 * 3 * 2),
        ("learned_filter", 2 * 5),
    ],
)
def test_every_variant_is_valid_and_the_saved_one_is_patient_wise(name, count, tmp_path):
    (chosen, saved), study = variants(read_config(shipped_configs()[name]), {}), _Study(None, tmp_path)
    for variant in chosen:
        study.check(variant.config)
    assert len(chosen) == count
    assert isinstance(chosen[saved].config, Classification)
    assert chosen[saved].config.protocol.split == "patients"


def test_liang(data, tmp_path):
    changes = {
        "data.sources": [mitdb("101", "103", "115", "122", "119", "208", "221", "233", "106", "200", "228")],
        "only": {
            **{"task": "PVC", "signal": "filtered", "balance": "smote", "feature": "kurtosis"},
            "transform": ["identity", "reciprocal"],
        },
    }
    metrics = ecgtorch.train("liang2020", tmp_path, data, changes)
    best, d_values = (table["rows"] for table in metrics["tables"][:2])
    assert len(metrics["variants"]) == 20
    assert [row[1:] for row in d_values] == [[0, pytest.approx(row[2] - row[1])] for row in best]
    assert best[0][1] > 70


def test_binh(data, tmp_path):
    changes = {
        "data.sources": [mitdb("208", "213", "232", "209", "107", "217", "200", "223")],
        "only.protocol.train_share": 0.7,
    }
    metrics = ecgtorch.train("binh2018", tmp_path, data, changes)
    assert accuracies(metrics)["published", "duplicate", "0.7"] > 85
    assert len(list((tmp_path / "roc").iterdir())) == 4
    assert ecgtorch.load_model(tmp_path).spec["layers"][-1]["inputs"] == 12


def test_tan(data, tmp_path):
    sources = [
        mitdb("201", "208", "209", "223", "119", "106", role="train", duration_s=60),
        {"database": "svdb", "records": "801", "classes": "S", "role": "train", "duration_s": 120},
        mitdb("202", "200", "233", role="test", duration_s=60),
    ]
    config = read_config("tan2019") | {"version": 1}
    for changes in config["sweep"]["training"].values():
        changes["data.sources"] = sources
    metrics = ecgtorch.train(config, tmp_path, data, {"only.training": ["DS1_and_svdb", "two_leads"]})
    assert len(metrics["variants"]) == 4
    assert metrics["roc"]["N"]["auc"] > 85
    assert "mitdb/201" not in ecgtorch.load_model(tmp_path).training_records
    assert any("mitdb/201" in note for note in metrics["notes"])


def test_aziz(data, tmp_path):
    config = read_config("aziz2021") | {"version": 1}
    study = config["sweep"]["study"]
    chapman = {
        "database": "chapman",
        "records": list(ecgtorch.datasets.open_database("chapman", data).records[:30]),
    }
    study["r_peaks"]["sources"] = [mitdb("100", "119")]
    study["p_and_t_peaks"]["sources"][0]["records"] = ["1", "2", "3"]
    for source in study["beats"]["sweep"]["protocol"]["published"]["data.sources"]:
        source["duration_s"] = 60
    study["rhythms"]["data"]["sources"] = [chapman]
    study["cross_database"]["sweep"]["test"]["chapman"]["data.sources"] = [
        mitdb("118", "119"),
        {**chapman, "role": "test", "labels_from": "diagnoses", "peaks": "aziz"},
    ]
    only = {"tolerance_s": 0.15, "protocol": "published", "features": "pr_rt_age_sex", "test": "chapman"}
    scores = accuracies(ecgtorch.train(config, tmp_path, data, {"only": only}))
    assert len(scores) == 11
    assert scores["r_peaks", "0.15", "frft_terma"] > 95
    assert scores["beats", "published", "mlp", "pr_rt_age_sex"] > 80


def test_gong(data, tmp_path):
    sources = [
        {"database": "nsrdb", "records": ["16265", "16272", "16273"], "label": "normal", "duration_s": 900},
        mitdb("106", "119", "201", "208", "221", label="arrhythmia", duration_s=600),
    ]
    changes = {
        "data.sources": sources,
        "protocol.folds": 2,
        "protocol.repeats": 1,
        "sweep.head.0.grid": None,
        "only": {"window": "32_RR", "selection": ["t_lda", "rfe_pca", "ten"]},
    }
    metrics = ecgtorch.train("gong2018", tmp_path, data, changes)
    assert len(metrics["variants"]) == 12
    assert min(accuracies(metrics).values()) > 70
    assert len(ecgtorch.load_model(tmp_path).feature_names) == 10


def test_learned_filter(data, tmp_path):
    changes = {
        "data.sources.0.records": ["106", "119", "101", "115"],
        "data.sources.1.records": ["200", "100"],
        "head.trainer.epochs": 2,
        "only.seed": 0,
    }
    ecgtorch.train("learned_filter", tmp_path, data, changes)
    assert ecgtorch.load_model(tmp_path).front.filters[0].tuning.abs().min() > 0.01
