"""Trained models, and the analyser that is built from them."""

from ecgtorch.models.analyzer import Analyzer, Results
from ecgtorch.models.contract import Model
from ecgtorch.models.store import load_model
from ecgtorch.models.wrapping import from_module

__all__ = ["Analyzer", "Model", "Results", "from_module", "load_model"]
