"""Models of several leads, labels or values, and plain modules, in ``analyze`` and ``featurize``."""

import numpy as np
import pandas as pd
import pytest
import torch
import wfdb
from torch import nn

import ecgtorch
from ecgtorch import ECGError, Recording
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.models import from_module

FS, NAMES = 100, [f"size_{lead}" for lead in STANDARD_LEADS]


class Sizes(nn.Module):
    """The largest sample of each lead, which shows the leads that it was given."""

    def forward(self, x):
        return x.amax(-1)


@pytest.fixture(scope="module")
def model():
    return from_module(Sizes(), fs=FS, labels=NAMES, target="regression", leads=STANDARD_LEADS)


def twelve(seconds):
    return ecgtorch.simulate(seconds, FS).signal * torch.linspace(0.5, 1.6, 12)[:, None]


@pytest.mark.parametrize("seconds", [25, 3000], ids=["short", "in_chunks"])
def test_leads_are_found_by_name_in_any_order_and_spelling(model, seconds):
    x, order = twelve(seconds), [7, 3, 0, 11, 1, 2, 10, 4, 9, 5, 8, 6]
    names = [f"Lead {STANDARD_LEADS[n].upper()}" for n in order]
    out = ecgtorch.analyze(Recording(torch.cat([x[:1] * 0, x[order]]), FS, ["Resp", *names]), model=model)
    expected = x[:, : seconds // 10 * 10 * FS].reshape(12, -1, 10 * FS).amax(-1)
    np.testing.assert_allclose(
        out.predictions[[f"predicted_{name}" for name in NAMES]].T, expected, atol=1e-6
    )
    assert out.summary["predictions"] == pytest.approx(
        dict(zip(NAMES, expected.mean(1).tolist(), strict=True)), 1e-4
    )
    assert (out.summary["lead"], out.summary["rhythm"], out.summary["warnings"]) == ("Lead II", "normal", [])
    assert "Predicted   size_I " in repr(out)


def test_missing_leads_are_named_and_unnamed_ones_are_taken_in_order(model, tmp_path):
    x = twelve(10)
    with pytest.raises(ECGError, match=r"lacks the lead\(s\) V5, V6"):
        ecgtorch.analyze(Recording(x[:10], FS, STANDARD_LEADS[:10]), model=model)
    out = ecgtorch.analyze(x.numpy().T, FS, model=model)
    assert list(out.summary["predictions"].values()) == pytest.approx(x.amax(1).tolist(), 1e-4)
    assert "taken in their order as I, II, III" in out.summary["warnings"][0]
    assert tmp_path / "predictions.csv" in out.save(tmp_path)


def test_the_report_shows_predictions_with_their_names_as_text(tmp_path):
    x = twelve(10)[0]
    model = from_module(Sizes(), fs=FS, labels=["<b>size"], target="regression")
    ecgtorch.analyze(x, FS, model=model).save(tmp_path)
    assert f"&lt;b&gt;size</bdi></td><td>{x.max():.4g}<" in (tmp_path / "report.html").read_text("utf-8")


def test_a_model_of_one_named_lead_prefers_it():
    model, x = from_module(Sizes(), fs=FS, leads="V1"), twelve(10)
    assert ecgtorch.analyze(Recording(x, FS, STANDARD_LEADS), model=model).summary["lead"] == "V1"
    assert (
        "trained on lead V1, and is given ECG"
        in ecgtorch.analyze(x[0], FS, model=model).summary["warnings"][0]
    )


def test_a_plain_module_gives_its_outputs_as_they_are():
    module, x = nn.Linear(10 * FS, 2), twelve(10)[0]
    summary = ecgtorch.analyze(x, FS, model=module).summary
    assert summary["predictions"] == pytest.approx(
        dict(zip(["output_0", "output_1"], module(x).tolist(), strict=True)), 1e-3
    )
    assert ("does not name its rate" in summary["warnings"][0], module.training) == (True, True)
    assert "predictions" not in ecgtorch.analyze(x, FS).summary
    flat = ecgtorch.analyze(x * 0, FS, model=module).summary
    assert "should not be trusted" in flat["warnings"][-1]


def trained(folder, sources, frontend, **data):
    config = {
        "version": 1,
        "data": {"sources": sources, **data},
        "frontend": frontend,
        "head": {"name": "knn", "k": 1},
    }
    ecgtorch.train(config | {"protocol": {"folds": 2}}, folder)
    return folder


def test_twelve_leads_in_an_archive(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))
    (folder := tmp_path / "records").mkdir()
    for n, seconds in enumerate([10, 10, 20, 30, 5300, 10]):
        x, order = twelve(seconds).double().numpy(), slice(2 if n == 5 else None, None, -1 if n % 2 else 1)
        x[10] *= 1 + n % 2
        names = list(STANDARD_LEADS[order])
        wfdb.wrsamp(
            f"r{n}",
            FS,
            ["mV"] * len(names),
            names,
            x[order].T.copy(),
            fmt=["16"] * len(names),
            write_dir=str(folder),
        )
    (tmp_path / "all.csv").write_text(
        "path,patient,label\n"
        + "".join(f"records/r{n},{n},{'odd;big' if n % 2 else ';'}\n" for n in range(4))
    )
    frontend = {"unit": "segment", "fs": FS, "window_s": 10, "leads": 12, "features": "median_beat"}
    run = trained(tmp_path / "run", str(tmp_path / "all.csv"), frontend)
    ecgtorch.featurize(folder, tmp_path / "out", ["hrv", "statistics"], model=run, progress=False)
    records = pd.read_parquet(tmp_path / "out" / "records").sort_values("record")
    assert records.predicted_odd.round().tolist() == [0, 1, 0, 1, 0]
    assert records.lead.tolist() == ["II"] * 5
    windows = pd.read_parquet(tmp_path / "out" / "windows").query("kind == 'predictions'")
    assert (len(windows), windows.predicted_big.max()) == (1 + 1 + 2 + 3 + 530, 1)
    assert "lacks the lead" in (tmp_path / "out" / "errors.csv").read_text()

    flat = torch.zeros(12, 10 * FS)
    assert ecgtorch.analyze(flat, FS, model=run).summary["predictions"] == {"big": None, "odd": None}
    assert ecgtorch.load_model(run)(flat[None])["predictions"].isnan().all()


@pytest.mark.parametrize(
    "frontend",
    [{"unit": "rr", "window_s": 20, "features": "hrv"}, {"unit": "beat", "features": "ar"}],
    ids=str,
)
def test_values_for_intervals_and_for_beats(tmp_path, monkeypatch, frontend):
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))
    sources = [{"database": "simulated", "records": f"0{n}", "label": f"{n}.5"} for n in range(4)]
    run = trained(tmp_path / "run", sources, {"fs": 250, **frontend}, target="regression")
    database = ecgtorch.datasets.open_database("simulated")
    if frontend["unit"] == "rr":
        out = ecgtorch.analyze(np.diff(database.beats("02").sample) * 4.0, units="rr_ms", model=run)
    else:
        out = ecgtorch.analyze(database.read("02"), model=run)
        assert len(out.predictions) == len(out.beats)
    assert out.summary["rhythm"] == "af"
    assert out.predictions.predicted_value.median() == 2.5
