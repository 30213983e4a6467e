"""What a model said of each test record, as a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecgtorch.training.scoring.metrics import Predictions, pooled


def prediction_table(
    labels: Sequence[str],
    target: str,
    truth: np.ndarray,
    outputs: np.ndarray,
    record: np.ndarray,
    spans_s: np.ndarray | None,
    fold: np.ndarray | None = None,
) -> pd.DataFrame:
    """One row for each case, with its ``spans_s``; without them, the mean over each record's cases in each fold."""
    place = pd.DataFrame({"record": record} | ({} if fold is None else {"fold": fold}))
    if spans_s is None:
        group = place.groupby(list(place), sort=False).ngroup().to_numpy()
        first = np.unique(group, return_index=True)[1]
        outputs = pd.DataFrame(outputs).groupby(group).mean().to_numpy()
        place, truth = place.iloc[first].reset_index(drop=True), truth[first]
    else:
        place["start_s"], place["end_s"] = spans_s.round(4).T
    names, columns = np.array(labels), dict[str, np.ndarray]()
    if target == "regression":
        for n, name in enumerate(labels):
            columns |= {f"true_{name}": truth[:, n], f"predicted_{name}": outputs[:, n].astype(np.float32)}
    else:
        if target == "class":
            columns = {"true": names[truth], "predicted": names[outputs.argmax(1)]}
        else:
            sides = {"true": truth > 0, "predicted": outputs >= 0.5}
            columns = {side: np.array([";".join(names[row]) for row in rows]) for side, rows in sides.items()}
        columns |= {f"prob_{name}": outputs[:, n].round(6) for n, name in enumerate(labels)}
    return pd.concat([place, pd.DataFrame(columns)], axis=1)


def table_of(predictions: Predictions) -> pd.DataFrame | None:
    """The table of an evaluation; None if the cases of a record differ in their targets and have no times."""
    cases, spans = predictions.cases, predictions.spans_s
    if spans is None and any(len(truth) and (truth != truth[0]).any() for truth, _ in cases.values()):
        return None
    names = np.repeat(list(cases), [len(truth) for truth, _ in cases.values()])
    spans_s = None if spans is None else np.concatenate([spans[name] for name in cases])
    return prediction_table(predictions.labels, predictions.target, *pooled(cases.values()), names, spans_s)
