import numpy as np
import pytest
import torch
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from ecgtorch import ECGError
from ecgtorch.heads import MLP, ConvNet, from_sklearn

X = np.random.default_rng(0).normal(5, 2, (40, 3))
FITTED = [StandardScaler(), PCA(2), SVC(), KNeighborsClassifier(), DecisionTreeClassifier(max_depth=1)]
*OF_KNOWN_WIDTH, TREE = [MLP(3, [4], 2), *(from_sklearn(one.fit(X, X.argmax(1))) for one in FITTED)]


def name(head):
    return type(head).__name__


@pytest.mark.parametrize("head", [*OF_KNOWN_WIDTH, TREE, ConvNet(1, 2).eval()], ids=name)
def test_whole_numbers_count_as_floats_and_an_array_is_refused(head):
    x = torch.tensor([[[3, 7, 5]], [[6, 2, 4]]])
    torch.testing.assert_close(head(x), head(x.float()))
    with pytest.raises(ECGError, match="as_tensor"):
        head(x.numpy())


@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("head", OF_KNOWN_WIDTH, ids=name)
def test_another_number_of_features_is_refused(head, width):
    with pytest.raises(ECGError, match="takes 3 features"):
        head(torch.ones(2, width))


def test_one_hidden_width_must_be_in_a_list():
    with pytest.raises(ECGError, match=r"give \[64\]"):
        MLP(3, 64, 2)


def test_fx_can_trace_a_network():
    mlp, x = MLP(3, [4], 2), torch.tensor(X).float()
    torch.testing.assert_close(torch.fx.symbolic_trace(mlp)(x), mlp(x))
