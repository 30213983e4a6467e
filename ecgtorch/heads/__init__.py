"""Classifiers and feature scaling as torch modules.

``MLP`` and ``ConvNet`` give logits, and are trained by gradient descent. ``SVM``, ``Scale`` and ``Projection`` are
fitted by scikit-learn and made by :func:`from_sklearn`, after which they can run on a GPU and be exported.
"""

from ecgtorch.heads.affine import Projection, Scale
from ecgtorch.heads.conv import ConvNet
from ecgtorch.heads.convert import from_sklearn
from ecgtorch.heads.mlp import MLP
from ecgtorch.heads.svm import SVM

__all__ = ["MLP", "SVM", "ConvNet", "Projection", "Scale", "from_sklearn"]
