import numpy as np
import pytest
import torch

from ecgtorch.datasets import open_database
from ecgtorch.datasets.labelling import window_texts
from ecgtorch.datasets.skipping import Skipped
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.training.config.schema import SourceConfig
from ecgtorch.training.data.extraction import Extractor
from ecgtorch.training.data.records import open_sources

BAND = [{"name": "butterworth", "low": 0.5, "high": 40}]


@pytest.mark.parametrize(
    "settings",
    [
        {"unit": "beat", "features": [{"name": "ar"}], "filters": BAND},
        {
            "unit": "segment",
            "window_s": 8,
            "features": [{"name": "median_beat"}, {"name": "statistics"}],
            "filters": BAND,
        },
        {"unit": "rr", "window_intervals": 8, "features": [{"name": "hrv", "features": "sdnn_ms"}]},
    ],
    ids=lambda settings: settings["unit"],
)
def test_a_record_gets_the_same_features_in_a_batch_as_alone(settings, tmp_path, monkeypatch):
    lengths = [(31, "rpeaks"), (12.3, "reference"), (0.02, "rpeaks"), (20, "rpeaks"), (25, "reference")]
    sources = [
        SourceConfig(database="simulated", records=f"0{n}", duration_s=s, peaks=p)
        for n, (s, p) in enumerate(lengths)
    ]
    records, front, skipped = open_sources(sources, None), FrontEnd(fs=200, **settings), Skipped()
    together = list(Extractor(front, torch.device("cpu")).run(records, "auto", skipped))
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "another"))
    extractor, again = Extractor(front, torch.device("cpu")), Skipped()
    alone = [one for record in records for one in extractor.run([record], "auto", again)]
    assert list(skipped) == list(again) == ["simulated/02"] * (settings["unit"] != "rr")
    assert sum(len(one.spans) for one in together) > 6
    for ours, expected in zip(together, alone, strict=True):
        np.testing.assert_array_equal(ours.spans, expected.spans)
        np.testing.assert_allclose(ours.features(), expected.features(), rtol=5e-3, atol=5e-3)


def test_a_window_is_labelled_by_the_beats_in_it_with_those_at_its_ends():
    database = open_database("simulated")
    name = next(name for name in database.records if "V" in database.beats(name).label[2:-2])
    beats = database.beats(name)
    v = 2 + next(n for n in range(len(beats.label)) if "".join(beats.label[n : n + 5]) == "NNVNN")
    spans_s = beats.sample[[[v - 2, v - 1], [v - 2, v], [v, v + 2], [v + 1, v + 2]]] / beats.fs
    assert window_texts(database, name, "beats", spans_s).tolist() == ["N", "NV", "NV", "N"]
