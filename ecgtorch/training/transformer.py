"""A front end as a step of a scikit-learn pipeline."""

from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, TransformerMixin
from torch import Tensor, nn

from ecgtorch.detect import Peaks
from ecgtorch.errors import ECGError


class FrontEndTransformer(TransformerMixin, BaseEstimator):
    """Runs a module on each row of an array. It learns nothing, and undefined features stay NaN.

    Args:
        module: Maps ``(rows, time)`` to one tensor: a filter, ``SegmentStatistics``, ``HRV``, or an
            ``nn.Sequential`` of such. Each row's result is flattened.
        peak: For a module of beat features, the position of the R peak in every row.
        batch_size: Rows at a time.

    >>> rr_ms = [[800, 860, 800, 860], [1000, 1010, 1000, 1010]]
    >>> FrontEndTransformer(ecgtorch.features.HRV(["rmssd_ms"])).fit_transform(rr_ms).round().tolist()
    [[60.0], [10.0]]
    """

    def __init__(self, module: nn.Module, peak: int | None = None, batch_size: int = 1024) -> None:
        self.module, self.peak, self.batch_size = module, peak, batch_size

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.allow_nan = False, True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Do nothing."""
        return self

    @torch.no_grad()
    def transform(self, X: Any) -> np.ndarray:
        """``(rows, time)`` to ``(rows, features)``."""
        x = X if isinstance(X, Tensor) else torch.from_numpy(np.array(X, dtype=np.float64))
        if x.dim() < 2 or not len(x):
            raise ECGError(f"Expected one signal in each row, (rows, time), not shape {tuple(x.shape)}.")
        if self.peak is not None and not 0 <= self.peak < x.shape[-1]:
            raise ECGError(f"peak must be a position in the rows of {x.shape[-1]} samples, not {self.peak}.")
        device = next(chain(self.module.parameters(), self.module.buffers()), x).device
        return np.concatenate([self._run(batch.to(device)) for batch in x.split(self.batch_size)])

    def _run(self, x: Tensor) -> np.ndarray:
        index = torch.full_like(x[..., :1], self.peak or 0, dtype=torch.long)
        y = self.module(x) if self.peak is None else self.module(x, Peaks(index, index >= 0))
        return y.reshape(len(x), -1).cpu().numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The ``names`` of the module, or of the last module of a sequence."""
        last: Any = self.module[-1] if isinstance(self.module, nn.Sequential) else self.module
        return np.array(last.names, dtype=object)
