import numpy as np
import pytest
from scipy import stats

from ecgtorch.models.pipeline.config import read_config
from ecgtorch.training.config.sweep import variants
from ecgtorch.training.scoring.tables import sweep_tables


@pytest.mark.parametrize("spread", ["sd", "interval"])
def test_the_spread_is_that_of_each_seeds_own_difference(spread):
    report = {"metrics": "accuracy", "baseline": {"balance": "none"}, "spread_over": "seed", "spread": spread}
    values = read_config("simulated") | {"sweep": {"balance": ["none", "smote"], "seed": [1, 2, 3]}}
    values["data"]["seed"] = None
    chosen, _ = variants(values | {"report": report}, {})
    assert [variant.config.data.seed for variant in chosen] == [1, 2, 3] * 2
    means, spreads = sweep_tables(chosen, [{"accuracy": value} for value in (50, 70, 90, 51, 72, 96)])
    gains = [1, 2, 6]
    half = stats.ttest_1samp(gains, 0).confidence_interval().high - 3
    assert means["rows"] == [["none", 0], ["smote", 3]]
    assert spreads["rows"][1] == ["smote", pytest.approx(np.std(gains, ddof=1) if spread == "sd" else half)]
