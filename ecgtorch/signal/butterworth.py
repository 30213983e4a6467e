"""Butterworth filters, causal or zero-phase, with fixed or learnable cut-offs."""

import math
from itertools import product

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.devices import widened
from ecgtorch.core.ragged import join_time, row_lengths, rows, zero_padding
from ecgtorch.core.runtime import constant, full_precision, has_values, in_tiles, is_capturing
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import opaque
from ecgtorch.errors import ECGError
from ecgtorch.signal import _statespace as ss

_MAX_ORDER = 12
_LEARNING_RANGE = math.log(16)


def _prototype(order: int) -> Tensor:
    """The analog low-pass of unit cut-off as a lossless LC ladder between two resistors.

    Its states are stored energies, so they all have the same scale, which is what keeps float32 accurate.
    Returns the state matrix; the input enters the first state and the output leaves the last.
    """
    elements = 2 * torch.sin((2 * torch.arange(order, dtype=torch.float64) + 1) * math.pi / (2 * order))
    coupling = (elements[:-1] * elements[1:]).rsqrt()
    a = torch.diag(coupling, 1) - torch.diag(coupling, -1)
    a[0, 0] -= 1 / elements[0]
    a[-1, -1] -= 1 / elements[-1]
    return a


@shows_settings
class Butterworth(nn.Module):
    """Butterworth filter on ``(..., time)`` that matches SciPy's ``sosfiltfilt`` (edges included) or ``sosfilt``.

    ``low`` alone gives a high-pass, ``high`` alone a low-pass, both a band-pass, and ``low > high`` a
    band-stop between the two. NaN spreads through its row; see :func:`bridge_gaps`.

    Args:
        fs: Sampling rate in Hz.
        low: Lower edge of the pass band in Hz.
        high: Upper edge of the pass band in Hz.
        order: As in ``scipy.signal.butter``: a band filter has twice as many poles.
        zero_phase: Filter forwards and backwards, which squares the response and removes the delay.
        learnable: Make the cut-offs parameters. The lowest cut-off and the width of the band each move
            within a factor of 16 (on the prewarped scale), so the filter is stable for any parameter value.

    >>> band = Butterworth(360, low=0.5, high=40)
    >>> band
    Butterworth(fs=360, low=0.5, high=40, order=4)
    >>> t = torch.arange(7200) / 360
    >>> waves = torch.sin(2 * torch.pi * torch.tensor([[0.1], [10], [100]]) * t)  # drift, QRS and noise
    >>> band(waves)[:, 1800:-1800].amax(-1).round(decimals=2)
    tensor([0., 1., 0.])
    """

    groups: Tensor

    def __init__(
        self,
        fs: float,
        low: float | None = None,
        high: float | None = None,
        order: int = 4,
        zero_phase: bool = True,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.fs, self.order, self.zero_phase, self.learnable = check_rate(fs), order, zero_phase, learnable
        edges = sorted(edge for edge in (low, high) if edge is not None)
        if not edges or low == high:
            raise ECGError(
                "Give low= for a high-pass, high= for a low-pass, or two different edges for a band."
            )
        if not all(0 < edge < self.fs / 2 for edge in edges):
            raise ECGError(
                f"Cut-offs must lie between 0 and half the rate ({self.fs / 2:g} Hz), not {edges}."
            )
        if not isinstance(order, int) or not 1 <= order <= _MAX_ORDER:
            raise ECGError(f"order must be a whole number from 1 to {_MAX_ORDER}, not {order!r}.")
        self.is_band = len(edges) == 2
        self.is_inverted = low is not None and (high is None or low > high)  # high-pass or band-stop
        self.states = order * len(edges)
        self.padding = 3 * (self.states + 1)

        warped = torch.tan(torch.tensor(edges, dtype=torch.float64) * math.pi / self.fs)
        self.start = constant(warped.diff(prepend=warped.new_zeros(1)))
        self.system = constant(self._analog_system())
        self.steps = self._scan_steps()
        if learnable:
            self.tuning = nn.Parameter(torch.zeros(len(edges)))
        else:
            blocks = self._design()
            groups = torch.stack(ss.to_groups(blocks, zero_phase, ss.deepest(self.steps)))
            for name, matrix in (*blocks._asdict().items(), ("groups", groups)):
                self.register_buffer(name, ss.cast(matrix, torch.float64), persistent=False)

    @classmethod
    def notch(
        cls, fs: float, frequency: float, width: float = 2.0, order: int = 2, zero_phase: bool = True
    ) -> "Butterworth":
        """A band-stop of ``width`` Hz around ``frequency``, as for mains hum."""
        return cls(fs, frequency + width / 2, frequency - width / 2, order, zero_phase)

    @property
    def cutoffs(self) -> Tensor:
        """The present edges in Hz, lowest first."""
        return torch.atan(self._widths().cumsum(0)) * self.fs / math.pi

    def _learned(self) -> dict[str, float]:
        names = ["low", "high"] if self.is_band else ["low"] if self.is_inverted else ["high"]
        return dict(zip(names[:: -1 if self.is_inverted else 1], self.cutoffs.tolist(), strict=True))

    def _widths(self) -> Tensor:
        """The prewarped lowest edge and, for a band, its width."""
        if not self.learnable:
            return self.start
        bounded = _LEARNING_RANGE * torch.tanh(widened(self.tuning) / _LEARNING_RANGE)
        return widened(self.start) * torch.exp(bounded)

    def _analog_system(self) -> Tensor:
        """``[[a, c], [b, d]]`` of the unit low-pass or high-pass."""
        a = _prototype(self.order)
        eye = torch.eye(self.order, dtype=torch.float64)
        b, c, a_inverse = eye[:1], eye[:, -1:], torch.linalg.inv(a)
        c, d = -c / (b @ a_inverse @ c), eye[:1, :1] * 0
        if self.is_inverted:
            a, b, c, d = a_inverse, b @ a_inverse, -a_inverse @ c, d + 1
        return torch.cat([torch.cat([a, c], 1), torch.cat([b, d], 1)])

    def _digital_system(self, widths: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Frequency transformation and bilinear transform, both on the state-space form."""
        system, n = widened(self.system), self.order
        a, b, c, d = system[:n, :n] * widths[-1], system[n:, :n] * widths[-1], system[:n, n:], system[n:, n:]
        eye = torch.eye(self.states, dtype=a.dtype, device=a.device)
        if self.is_band:
            turn = eye[:n, :n] * torch.sqrt(widths[0] * (widths[0] + widths[1]))
            a = torch.cat([torch.cat([a, -turn], 1), torch.cat([turn, 0 * turn], 1)])
            b, c = torch.cat([b, 0 * b], 1), torch.cat([c, 0 * c])
        implicit = ss.inverse(eye - a)
        return 2 * implicit - eye, 2 * b @ implicit, implicit @ c, b @ implicit @ c + d

    def _scan_steps(self) -> int:
        """Doublings after which the slowest mode has died out, wherever learning takes the cut-offs."""
        factors = product([1 / 16, 16.0] if self.learnable else [1.0], repeat=len(self.start))
        corners = (self._digital_system(self.start * torch.tensor(f))[0] for f in factors)
        radius = max(torch.linalg.eigvals(a).abs().max() for a in corners)
        samples = math.log(1e-16) / math.log(min(max(float(radius), 0.5), 1 - 1e-9))
        return max(1, math.ceil(math.log2(samples / ss.BLOCK)))

    def _design(self) -> ss.Blocks:
        widths = self._widths()
        a, b, c, d = self._digital_system(widths)
        system, n = widened(self.system), self.order
        # The analog steady state survives the bilinear transform.
        if self.is_band:
            held = system[n:, :n] * -widths[1] * torch.rsqrt(widths[0] * (widths[0] + widths[1]))
            steady = torch.cat([0 * held, held], 1)
        else:
            steady = -system[n:, :n] @ ss.inverse(system[:n, :n])
        return ss.to_blocks(a, b, c, d, steady, self.steps)

    def _matrices(self, x: Tensor) -> tuple[ss.Blocks, list[Tensor]]:
        """Those of the blocks and of their groups, for the rows ``x``."""
        depth = ss.useful_depth(x, self.steps)
        if not self.learnable:
            blocks = ss.Blocks(*(getattr(self, name).to(x.dtype) for name in ss.Blocks._fields))
            return blocks, [self.groups[level].to(x.dtype) for level in range(depth)]
        design = self._design()
        blocks = ss.Blocks(*(ss.cast(matrix, x.dtype).to(x.device) for matrix in design))
        return blocks, [
            ss.cast(m, x.dtype).to(x.device) for m in ss.to_groups(design, self.zero_phase, depth)
        ]

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Filter ``(..., time)``. Each row ends at its entry of ``lengths`` and is zero after it."""
        x = as_float(x)
        flat, count = rows(x), None if lengths is None else row_lengths(x, lengths)
        if has_values(x):
            self._check_length(x.shape[-1] if count is None or not len(count) else int(count.min()))
        with full_precision(x):
            blocks, groups = self._matrices(flat)
            y = in_tiles(lambda x, count: {"y": self._filter(x, count, blocks, groups)}, flat, count)["y"]
        return zero_padding(y.reshape(x.shape), lengths)

    def _check_length(self, shortest: int) -> None:
        needed = self.padding + 1 if self.zero_phase else 1
        if shortest < needed:
            raise ECGError(
                f"This filter needs at least {needed} samples in each row, but one has {shortest}."
            )

    def _filter(self, x: Tensor, count: Tensor | None, blocks: ss.Blocks, groups: list[Tensor]) -> Tensor:
        size, pad = x.shape[1], self.padding
        if not self.zero_phase:
            x = zero_padding(x, None if count is None else count[:, 0])
            return ss.causal(x, blocks, groups)
        # Each row is extended by odd reflection, and its blocks end just before the last value of that.
        # Measured from its first extended value it starts at rest, so the zeros ahead of it change nothing.
        total, after = ss.room_for(size + 2 * pad - 1, groups), pad - 1
        head = 2 * x[:, :1] - x.narrow(1, 1, pad).flip(1)
        level = head[:, :1]
        if count is None:
            tail = 2 * x[:, -1:] - x.narrow(1, -pad - 1, pad).flip(1)
            parts = [level.expand(-1, opaque(total - size - pad - after, 0)), head, x]
        else:
            last = x.gather(1, (count - 1 - torch.arange(pad + 1, device=x.device)).clamp(min=0))
            tail = 2 * last[:, :1] - last[:, 1:]
            source = torch.arange(total - after, device=x.device) - (total - pad - after - count)
            parts = [torch.cat([head, x], 1).gather(1, source.clamp(min=0))]
        extended = join_time(*parts, tail[:, :after])
        extended = extended - level if is_capturing() else extended.sub_(level)
        y = ss.forward_backward(extended, tail[:, after:] - level, blocks, groups)
        if count is None:
            y = y.narrow(1, opaque(total - after - size), size)
        else:
            source = torch.arange(size, device=x.device) + (total - after - count)
            y = y.gather(1, source.clamp(max=total - 1))
        passes_offset = self.is_band == self.is_inverted
        return y + level if passes_offset else y
