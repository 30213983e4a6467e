import numpy as np
import pytest
from sklearn.svm import SVC

from ecgtorch.training.config.schema import SVMHead
from ecgtorch.training.fitting import heads
from ecgtorch.training.fitting.training_set import TrainingSet


@pytest.mark.parametrize("most_shared", [10, 1000])
@pytest.mark.parametrize("kernel", ["rbf", "quadratic", "linear"])
def test_svms_that_share_a_kernel_answer_as_scikit_learns(kernel, most_shared, monkeypatch):
    monkeypatch.setattr(heads, "_MOST_SHARED", most_shared)
    monkeypatch.setattr(heads, "_TILE_VALUES", 5000)
    rng, y = np.random.default_rng(0), np.arange(300) % 3 + 1  # the first class does not occur
    x = 2 * rng.normal(size=(300, 4)) + 2 * np.eye(4)[y]
    train = TrainingSet(x[:150], y[:150], np.arange(150), list("abcd"), "class", "none", 0)
    found = heads._answers([SVMHead(name="svm", kernel=kernel, C=c) for c in (0.1, 3)], train, x[150:])
    expected = [SVC(C=c, **heads._KERNELS[kernel]).fit(x[:150], y[:150]).predict(x[150:]) for c in (0.1, 3)]
    np.testing.assert_array_equal(found, expected)
