"""Classifiers and feature scaling as torch modules."""

from ecgtorch.heads.affine import Projection, Scale
from ecgtorch.heads.conv import ConvNet
from ecgtorch.heads.convert import from_sklearn
from ecgtorch.heads.mlp import MLP
from ecgtorch.heads.svm import SVM

__all__ = ["MLP", "SVM", "ConvNet", "Projection", "Scale", "from_sklearn"]
