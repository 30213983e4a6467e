"""Small versions of the shipped recipes: the same files, with fewer records and variants."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import ecgtorch
from ecgtorch.models.pipeline.config import read_config, shipped_configs
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.training.config.schema import Classification
from ecgtorch.training.config.sweep import variants
from ecgtorch.training.study import _Study

pytestmark = pytest.mark.usefixtures("no_plots")
MEASURED_WITH = json.loads(Path(__file__).with_name("paper_features.json").read_text())


def mitdb(*records, **options):
    return {"database": "mitdb", "records": list(records), "duration_s": 120, **options}


def chapman(data, count):
    return {
        "database": "chapman",
        "records": ecgtorch.datasets.open_database("chapman", data).records[:count],
    }


def accuracies(metrics):
    return {tuple(row["variant"].values()): row["accuracy"] for row in metrics["variants"]}


def assert_usable(run, exports=False):
    """An export takes seconds, so it is for the parts that tests/export/test_pipeline_export.py lacks."""
    model, strip = ecgtorch.load_model(run), ecgtorch.simulate(45, 360, ventricular=0.1).signal
    out = ecgtorch.analyze(strip, fs=360, model=run)
    labels = out.beats.label if model.unit == "beat" else out.rhythm.label
    assert len(labels) and set(labels) <= set(model.labels)
    if exports:
        assert ecgtorch.export_model(run, fs=360, out=run / "model.onnx", progress=False)[0].is_file()


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("liang2020", 6 * 7 * 5 * 3 * 2 * 3 * 2),
        ("liang2020_best", 3 * 2),
        ("binh2018", 2 * 9 * 3),
        ("binh2018_best", 2 * 2),
        ("tan2019", 4 * 2 + 1 + 1 + 6 + 2),
        ("tan2019_best", 1),
        ("aziz2021", 10 + 16 + 2 * (6 * 2 * 2) + 4 + 12 + 2 + 18),
        ("aziz2021_best", 4 + 1 + 3),
        ("gong2018", (14 + 11 * 3) * 2 * 2),
        ("learned_filter", 2),
    ],
)
def test_every_variant_is_valid_and_the_saved_one_is_patient_wise(name, count, tmp_path):
    values = read_config(shipped_configs()[name])
    (chosen, saved), study = variants(values, {"seed": 0}), _Study(None, tmp_path)
    for variant in chosen:
        study.check(variant.config)
    assert len(chosen) == count
    assert isinstance(chosen[saved].config, Classification)
    assert chosen[saved].config.protocol.split == "patients"


@pytest.mark.parametrize("paper", MEASURED_WITH)
def test_the_features_are_those_that_the_page_was_measured_with(paper, real_ecg):
    """Another definition of one feature, the QRS duration, moves Tan's accuracy by 2 points.

    If this fails on purpose, run the paper's configs again, correct its page, and only then the medians.
    """
    front, (signal, fs) = FrontEnd(**MEASURED_WITH[paper]["frontend"]), real_ecg
    ecg = torch.from_numpy(signal)[None]
    features, spans = front(front.aligner(fs)(ecg[:, None], ecgtorch.detect.ElgendiDetector(fs)(ecg).r))
    medians = np.nanmedian(features[spans.mask].abs(), 0)
    np.testing.assert_allclose(medians, MEASURED_WITH[paper]["medians"], rtol=0.02, atol=1e-6)


def test_liang(data, tmp_path):
    changes = {
        "data.sources": [mitdb("101", "103", "115", "122", "119", "208", "221", "233", "106", "200", "228")],
        "seed": 0,
        "only": {
            **{"task": "PVC", "signal": "filtered", "balance": "smote", "feature": "kurtosis"},
            "transform": ["identity", "reciprocal"],
        },
    }
    metrics = ecgtorch.train("liang2020", tmp_path, data, changes)
    best, _, d_values = (table["rows"] for table in metrics["tables"][:3])
    assert len(metrics["variants"]) == 20
    assert [row[1:] for row in d_values] == [[0, pytest.approx(row[2] - row[1])] for row in best]
    assert best[0][1] > 70
    assert_usable(tmp_path)


def test_binh(data, tmp_path):
    changes = {
        "data.sources": [mitdb("208", "213", "232", "209", "107", "217", "200", "223")],
        "only": {"protocol.train_share": 0.7, "fit": "full"},
        "seed": 0,
    }
    metrics = ecgtorch.train("binh2018", tmp_path, data, changes)
    assert accuracies(metrics)["published", "duplicate", "0", "0.7", "full"] > 85
    assert ecgtorch.load_model(tmp_path).spec["layers"][-1]["inputs"] == 12
    assert_usable(tmp_path)


def test_tan_gives_one_result_for_one_seed(data, tmp_path):
    sources = [
        mitdb("201", "208", "209", "223", "119", "106", role="train", duration_s=60),
        {"database": "svdb", "records": "801", "classes": "S", "role": "train", "duration_s": 120},
        mitdb("202", "200", "233", role="test", duration_s=60),
    ]
    config = read_config("tan2019") | {"version": 1}
    config["head"]["max_examples"] = 300
    for changes in config["sweep"]["study"]["searched"]["sweep"]["training"].values():
        changes["data.sources"] = sources
    only = {"study": "searched", "training": ["DS1_and_svdb", "two_leads"], "seed": 0}
    metrics = ecgtorch.train(config, tmp_path, data, {"only": only})
    assert len(metrics["variants"]) == 3
    assert metrics["roc"]["N"]["auc"] > 85
    assert "mitdb/201" not in ecgtorch.load_model(tmp_path).training_records
    assert any("mitdb/201" in note for note in metrics["notes"])
    assert_usable(tmp_path)

    torch.manual_seed(1)  # alone, as the saved variant, from the cache, and with other global seeds
    np.random.seed(1)
    alone = ecgtorch.train(config, tmp_path / "alone", data, {"only": only | {"training": "two_leads"}})
    assert alone["confusion"] == metrics["variants"][-1]["confusion"]


def test_aziz(data, tmp_path):
    config = read_config("aziz2021") | {"version": 1}
    study = config["sweep"]["study"]
    study["r_peaks"]["sources"] = [mitdb("100", "119")]
    study["p_and_t_peaks"]["sources"][0]["records"] = ["1", "2", "3"]
    for source in study["beats"]["sweep"]["protocol"]["published"]["data.sources"]:
        source["duration_s"] = 60
    del study["beat_readings"], study["nearest_reading"]
    for name in ("rhythms", "rhythm_readings"):
        study[name]["data"]["sources"] = [chapman(data, 30)]
    tested = study["cross_database"]["sweep"]["test"]["chapman"]["data.sources"]
    tested[:] = [mitdb("118", "119"), tested[1] | chapman(data, 30)]
    only = {"tolerance_s": 0.15, "protocol": "published", "features": "pr_rt_age_sex", "test": "chapman"}
    only |= {"detector": ["terma", "wavelet_frft_terma"], "waves": "shipped", "intervals": "across_beats"}
    scores = accuracies(ecgtorch.train(config, tmp_path, data, {"only": only | {"seed": 0}}))
    assert len(scores) == 13
    assert scores["r_peaks", "0.15", "terma"] > 99.5
    assert scores["beats", "published", "mlp", "pr_rt_age_sex", "0"] > 80
    assert_usable(tmp_path)


def test_gong(data, tmp_path):
    records = mitdb("106", "119", "201", "208", "221", duration_s=600)
    sources = [
        {"database": "nsrdb", "records": ["16265", "16272", "16273"], "label": "normal", "duration_s": 900},
        records | {"label": "arrhythmia"},
    ]
    changes = {
        "data.sources": sources,
        "protocol.folds": 2,
        "seed": 0,
        "sweep.head.0.grid": None,
        "only": {"window": "32_RR", "scaling": "quantile", "selection": ["t_lda", "rfe_pca", "ten"]},
    }
    metrics = ecgtorch.train("gong2018", tmp_path, data, changes)
    assert len(metrics["variants"]) == 16
    assert min(accuracies(metrics).values()) > 70
    assert ecgtorch.load_model(tmp_path).spec["layers"][0]["name"] == "quantiles"
    assert_usable(tmp_path, exports=True)


@pytest.mark.parametrize("name", ["aziz2021_best", "binh2018_best", "liang2020_best", "tan2019_best"])
def test_the_best_variants_save_a_model_that_can_be_used(name, data, tmp_path):
    chosen, saved = variants(read_config(name), {})
    config = chosen[saved].config.model_dump(exclude={"report"}) | {"version": 1, "protocol": {"folds": 2}}
    few = mitdb("101", "115", "122", "201", "203", "208", "209", "221", "223", duration_s=60)
    config["data"]["sources"] = [chapman(data, 60) if name == "aziz2021_best" else few]
    assert ecgtorch.train(config, tmp_path, data)["accuracy"] > 60
    assert_usable(tmp_path, exports=name in ("aziz2021_best", "binh2018_best"))


def test_learned_filter(data, tmp_path):
    changes = {
        "data.sources.0.records": ["106", "119", "101", "115"],
        "data.sources.1.records": ["200", "100"],
        "head.trainer.epochs": 2,
        "only.seed": 0,
    }
    ecgtorch.train("learned_filter", tmp_path, data, changes)
    assert ecgtorch.load_model(tmp_path).front.filters[0].tuning.abs().min() > 0.01
