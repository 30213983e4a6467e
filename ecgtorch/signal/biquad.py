"""Causal second-order sections with learnable coefficients."""

import math
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_samples
from ecgtorch.core.devices import widened
from ecgtorch.core.ragged import rows, zero_padding
from ecgtorch.core.runtime import constant, is_capturing, is_recording
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.signal import _statespace as ss

_LIMIT = 1 - 1e-10  # tanh alone rounds to 1, which is a pole on the circle
_MAX_STEPS = 20  # doublings of a block: more than a day at 500 Hz


def _lfilter() -> Callable[..., Tensor]:
    try:
        from torchaudio.functional import lfilter
    except (ImportError, OSError, RuntimeError) as error:
        raise ECGError(
            f"BiquadCascade needs torchaudio, which did not import ({' '.join(str(error).split())}). "
            f"Install the build that matches torch {torch.__version__}; beside a CPU-only torch: "
            "pip install --force-reinstall --no-deps torchaudio --index-url https://download.pytorch.org/whl/cpu"
        ) from error
    return lfilter


def _sections(sos: ArrayLike) -> np.ndarray:
    """Checked sections with ``a0 = 1``."""
    try:
        table = np.array(sos.tolist() if isinstance(sos, Tensor) else sos, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        table = np.empty((0, 0))
    if table.shape[1:] != (6,) or not (len(table) and np.isfinite(table).all() and table[:, 3].all()):
        raise ECGError(
            "sos must be rows of six finite numbers (b0, b1, b2, a0, a1, a2) with a0 not zero, "
            "as scipy.signal.butter(..., output='sos') returns them."
        )
    table = table / table[:, 3:4]
    if (abs(table[:, 5]) >= _LIMIT).any() or (abs(table[:, 4]) >= _LIMIT * (1 + table[:, 5])).any():
        raise ECGError("sos has a pole on or outside the unit circle. Start from a stable filter.")
    return table


@shows_settings
class BiquadCascade(nn.Module):
    """A causal filter on ``(..., time)`` with the results of ``scipy.signal.sosfilt``, stable whatever it learns.

    Each denominator is held as two reflection coefficients, the tanh of free parameters. Each numerator is
    held relative to its starting size, so one learning rate suits them all. Filtering is in float64, since
    direct forms lose a low cut-off in float32; a device without float64 leaves it to the CPU. It runs on
    torchaudio's ``lfilter``; an exported or compiled graph uses matrix products and needs no torchaudio. NaN spreads
    to all later samples of its row.

    Args:
        sos: The starting sections, ``(sections, 6)``, as SciPy designs them.
        learnable: Make the coefficients parameters.

    >>> from scipy.signal import butter
    >>> low_pass = BiquadCascade(butter(4, 40, fs=360, output="sos"))
    >>> step = low_pass(torch.ones(360))
    >>> print(f"{step[0]:.2f} rises to {step[-1]:.2f}")
    0.01 rises to 1.00
    >>> step.sum().backward()
    >>> low_pass.tuning.grad.shape  # five coefficients in each of two sections
    torch.Size([2, 5])
    """

    def __init__(self, sos: ArrayLike, learnable: bool = True) -> None:
        super().__init__()
        table = _sections(sos)
        reflection = np.stack([table[:, 4] / (1 + table[:, 5]), table[:, 5]], 1)
        self.start = constant(np.hstack([table[:, :3], np.arctanh(reflection / _LIMIT)]))
        tuning = torch.zeros(len(table), 5)
        self.tuning = nn.Parameter(tuning) if learnable else nn.Buffer(tuning, persistent=False)
        self.doublings = self._doublings()

    def train(self, mode: bool = True) -> "BiquadCascade":
        """As for any module. It also notes how long the poles ring, since an export cannot look at the weights."""
        self.doublings = self.doublings if self.start.is_meta else self._doublings()
        return super().train(mode)

    def _doublings(self) -> list[int]:
        """For each section, the doublings of a block after which its present poles have died out."""
        radii = (max(abs(np.roots(np.nan_to_num(poles))).max(), 0.5) for poles in self.sos[:, 3:].tolist())
        samples = (math.log(1e-16) / math.log(min(radius, _LIMIT)) for radius in radii)
        return [min(max(1, math.ceil(math.log2(count / ss.BLOCK))), _MAX_STEPS) for count in samples]

    @property
    def sos(self) -> Tensor:
        """The present sections, ``(sections, 6)``, float64."""
        start, tuning = widened(self.start), widened(self.tuning)
        numerator = start[:, :3] + tuning[:, :3] * start[:, :3].abs().amax(1, keepdim=True)
        first, second = (_LIMIT * torch.tanh(start[:, 3:] + tuning[:, 3:])).split(1, 1)
        return torch.cat([numerator, torch.ones_like(first), first * (1 + second), second], 1)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Filter ``(..., time)`` from a state of rest. Each row is zero after its entry of ``lengths``."""
        x = as_float(x)
        check_samples(x)
        y = widened(rows(zero_padding(x, lengths)))
        if is_recording():
            doublings = self.doublings if torch.compiler.is_exporting() else self._doublings()
            for section, steps in zip(self.sos.unbind(), doublings, strict=True):
                y = ss.causal(y, _blocks(section, steps))
        elif (
            is_capturing()
        ):  # torch.compile cannot take ``lfilter`` apart, and its weights may go on learning
            for section in self.sos.unbind():
                y = ss.causal(y, _blocks(section, _MAX_STEPS))
        else:
            lfilter = _lfilter()
            for section in self.sos.unbind():
                y = lfilter(y, section[3:], section[:3], clamp=False)
        return zero_padding(y.to(x.dtype).to(x.device).reshape(x.shape), lengths)


def _blocks(section: Tensor, steps: int) -> ss.Blocks:
    """One section in transposed direct form."""
    direct, forward, back = section[None, :1], section[None, 1:3], section[None, 4:]
    first = torch.eye(2, dtype=section.dtype, device=section.device)[:1]
    return ss.to_blocks(torch.cat([-back, first]), forward - direct * back, first.T, direct, 0 * back, steps)
