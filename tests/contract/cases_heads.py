import numpy as np
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from ecgtorch import heads
from tests.contract.harness import Case, noise


def case(name, estimator):
    def make():
        x = np.random.default_rng(0).normal(size=(90, 6))
        return heads.from_sklearn(estimator.fit(x, x[:, :3].argmax(1)))

    return Case(name, make, sizes=(6, 6), ragged=None)


CASES = [
    Case(
        "ConvNet",
        lambda: heads.ConvNet(2, 3, [4, 6], members=2),
        inputs=lambda batch, size: (noise(2 * batch, size)[0].reshape(batch, 2, size),),
        sizes=(40, 57),
        ragged=None,
    ),
    case("Scale", StandardScaler()),
    case("Projection", PCA(3)),
    case("SVM/rbf", SVC()),
    case("SVM/quadratic", SVC(kernel="poly", degree=2, coef0=1)),
    case("SVM/linear", SVC(kernel="linear")),
]
