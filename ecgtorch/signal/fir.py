"""FIR filtering and rate change as matrix products over blocks of samples."""

import math

import numpy as np
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.ragged import pad_time
from ecgtorch.core.runtime import add_product, constant, full_precision, is_recording
from ecgtorch.core.sizes import leading


class BlockFIR(nn.Module):
    """Maps every ``step`` input samples, with their surroundings, to one block of output samples.

    One-channel convolutions are slow in torch and in ONNX Runtime; matrix products are fast in both.

    Args:
        matrix: ``(inputs, outputs)``. Row ``i`` weighs sample ``block * step - before + i``.
        step: Input samples per block.
        before: Samples needed ahead of a block.
    """

    def __init__(self, matrix: np.ndarray, step: int, before: int) -> None:
        super().__init__()
        self.step, self.before = step, before
        matrix = np.pad(matrix, ((0, max(step - len(matrix), 0)), (0, 0)))
        self.inputs, self.outputs = matrix.shape
        self.matrix = constant(matrix)

    @classmethod
    def from_taps(cls, taps: np.ndarray, before: int, down: int = 1, outputs: int = 32) -> "BlockFIR":
        """``y[m] = sum(taps[k] * x[m * down - before + k])``, for ``outputs`` values of ``m`` per block."""
        matrix = np.zeros(((outputs - 1) * down + len(taps), outputs))
        for m in range(outputs):
            matrix[m * down : m * down + len(taps), m] = taps
        return cls(matrix, outputs * down, before)

    def forward(self, x: Tensor, size: int) -> Tensor:
        """The first ``size`` outputs for ``x`` ``(rows, time)``, which is zero beyond its ends."""
        if is_recording():
            return leading(self._convolved(x).flatten(1), size)
        return self.on_padded(pad_time(x, self.before, self.after(x.shape[1])), size)

    def blocks(self, x: Tensor, count: int) -> Tensor:
        """The first ``count`` blocks of them, ``(rows, count, outputs)``."""
        if is_recording():
            return leading(self._convolved(x), count)
        return self(x, count * self.outputs).unflatten(1, (count, self.outputs))

    def _convolved(self, x: Tensor) -> Tensor:
        """With a stride and many outputs, a convolution is the product of all blocks in one operator."""
        padded = F.pad(x.unsqueeze(1), (self.before, self.inputs + self.step))
        return F.conv1d(padded, self.matrix.to(x.dtype).T.unsqueeze(1), stride=self.step).transpose(1, 2)

    def after(self, length: int) -> int:
        """The zeros that must follow a row of ``length`` samples."""
        blocks = (length + self.step - 1) // self.step + math.ceil(self.inputs / self.step)
        return blocks * self.step - self.before - length

    def on_padded(self, padded: Tensor, size: int) -> Tensor:
        """The same for rows that already have their ``before`` and ``after`` zeros."""
        starts = range(0, self.inputs, self.step)
        # All rows are laid end to end, with spare blocks between them, so that each product is one call.
        stacked = padded.reshape(-1, self.step)
        matrix = self.matrix.to(padded.dtype)
        with full_precision(padded):
            y = stacked @ matrix[: self.step]
            for lag, start in enumerate(starts[1:], 1):
                part = matrix[start : start + self.step]
                later = stacked[lag:, : min(self.step, self.inputs - start)]
                y = add_product(y, later, part, spare_rows=lag)
        return y.reshape(padded.shape[0], -1)[:, :size]
