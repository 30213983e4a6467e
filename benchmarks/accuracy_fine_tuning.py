"""Fine-tuning against training from nothing, on 200 Chapman records: ``python -m benchmarks.accuracy_fine_tuning``.

Each draw trains on 200 random records and tests on all others. The shipped model has seen none of them.
"""

import tempfile

import numpy as np

import ecgtorch
from benchmarks.tables import table
from ecgtorch.datasets import open_database
from ecgtorch.models.pipeline.config import read_config

DRAWS, RECORDS = 3, 200
_SHIPPED = read_config("rhythm")
WAYS = {
    "Fine-tuned": {},
    "From nothing, the same settings": {"start": None},
    "From nothing, the settings of the shipped model": {
        "start": None,
        **{key: _SHIPPED[key] for key in ("steps", "trainer")},
    },
}


def main() -> None:
    records, rows = open_database("chapman").records, []
    for labels in ("own", "shipped"):
        for way, changes in WAYS.items():
            scores = []
            for seed in range(DRAWS):
                train, test = np.split(np.random.default_rng(seed).permutation(records), [RECORDS])
                sides = {"train": f"chapman:{','.join(train)}", "test": f"chapman:{','.join(test)}"}
                settings = {**sides, **changes, "labels": labels, "folds": 0, "trainer.seed": seed}
                with tempfile.TemporaryDirectory() as run:
                    scores.append(ecgtorch.train("fine_tune", run, overrides=settings)["test"]["chapman"])
            f1 = [one["macro_f1"] for one in scores]
            means = (np.mean([one[key] for one in scores]) for key in ("macro_f1", "macro_auc", "accuracy"))
            rows.append(
                [labels, way, ", ".join(f"{value:.1f}" for value in f1), *(f"{mean:.1f}" for mean in means)]
            )
    table(["Labels", "Model", "Mean F1 of each draw", "Mean F1", "Mean AUC", "Accuracy"], rows)


if __name__ == "__main__":
    main()
