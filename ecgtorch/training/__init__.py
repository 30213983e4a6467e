"""Training from a config, and evaluation.

Each folder imports only from those before it: config, data, scoring, fitting, recipes.
"""

from typing import TYPE_CHECKING, Any

from ecgtorch.training.evaluation import evaluate
from ecgtorch.training.run import train
from ecgtorch.training.transformer import FrontEndTransformer

if TYPE_CHECKING:
    from ecgtorch.training.datamodule import ECGDataModule

__all__ = ["ECGDataModule", "FrontEndTransformer", "evaluate", "train"]


def __getattr__(name: str) -> Any:
    if name != "ECGDataModule":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ecgtorch.training.datamodule import ECGDataModule  # Lightning takes seconds to load

    return ECGDataModule
