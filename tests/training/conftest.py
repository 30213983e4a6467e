import csv

import numpy as np
import pytest
import wfdb

import ecgtorch
from ecgtorch.io.leads import STANDARD_LEADS
from ecgtorch.report import metrics_plots


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGTORCH_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def no_plots(monkeypatch):
    for name in vars(metrics_plots):
        if name.startswith("plot_"):
            monkeypatch.setattr(metrics_plots, name, lambda *args: None)


@pytest.fixture(scope="session")
def clinic(tmp_path_factory):
    """48 people with twelve leads each, every other one stored in reverse order, and what is known of them.

    The heart rate follows the age. ``TWC`` is a tall T wave, ``AF`` is fibrillation, and ``LOW`` a small V5 alone.
    """
    folder, rows = tmp_path_factory.mktemp("clinic"), []
    for n in range(48):
        age, labels = (
            20 + n * 13 % 60,
            [name for bit, name in enumerate(["AF", "TWC", "LOW"]) if n >> bit + 1 & 1],
        )
        rhythm, t_scale = "af" if "AF" in labels else "normal", 2.2 if "TWC" in labels else 0.8
        x = ecgtorch.simulate(
            10, 100, 40 + age, rhythm=rhythm, t_scale=t_scale, noise=0.02, seed=n
        ).signal.numpy()
        gains = np.linspace(1.2, 0.6, 12) * np.where(np.arange(12) == 10, 0.2 if "LOW" in labels else 1, 1)
        order = slice(None, None, -1 if n % 2 else 1)
        signal, names = (x[:, None] * gains)[:, order].astype(float), list(STANDARD_LEADS[order])
        wfdb.wrsamp(f"r{n}", 100, ["mV"] * 12, names, signal, fmt=["16"] * 12, write_dir=str(folder))
        rows.append({"path": str(folder / f"r{n}"), "patient": n, "label": ";".join(labels), "age": age})
    return rows


@pytest.fixture
def table(clinic, tmp_path):
    """Writes the clinic as a CSV file. A keyword is a column, as a function of each row."""

    def write(name="clinic", rows=clinic, **columns):
        rows = [row | {key: cell(row) for key, cell in columns.items()} for row in rows]
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        return str(tmp_path / f"{name}.csv")

    return write
