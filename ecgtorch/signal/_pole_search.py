"""The maximal selection of AFD's poles.

The analytic part of a sampled period is a polynomial ``g``. The term with pole ``a`` takes the energy
``(1 - |a|^2) |g(a)|^2``, and what it leaves, divided by its Blaschke factor, is a polynomial of the same
degree. So every step is exact on as many points of the circle as ``g`` has coefficients, for any pole.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.complex import Complex, dft, each, from_parts, power, to_parts
from ecgtorch.core.runtime import constant

# Radius and number of angles: a peak is about 1 - radius wide in both directions.
_RINGS = ((0.25, 4), (0.55, 12), (0.76, 24), (0.88, 48), (0.95, 96))
_MIN_RADIUS, _MAX_RADIUS = 1e-4, 0.98
_NEWTON_STEPS = 2
_MAX_STEP = 0.4  # in the disc's own metric, in which the grid points are about 0.45 apart
_MAX_BEND = 0.8  # above 1 the surface is a saddle, where Newton's method would not climb
_TINY = 1e-12


class PoleSearch(nn.Module):
    """Finds the terms for rows of ``length`` samples and about unit size, ignoring their mean."""

    def __init__(self, length: int) -> None:
        from scipy.fft import next_fast_len  # slow to import

        super().__init__()
        self.length, self.terms = length, length // 2
        self.size = next_fast_len(self.terms, real=True)
        k = np.arange(self.size)
        radius = np.concatenate([np.full(count, r) for r, count in _RINGS])
        angle = np.concatenate([(np.arange(n) + 0.25) * 2 * math.pi / n for _, n in _RINGS])
        values = np.sqrt(1 - radius**2) * (radius * np.exp(1j * angle)) ** k[:, None]
        values[np.abs(values) < 1e-10] = 0  # denormals are slow
        on_grid = np.stack([np.hstack([values.real, values.imag]), np.hstack([-values.imag, values.real])], 1)
        weights = np.where(2 * np.arange(1, self.terms + 1) == length, 0.5, 1) / math.sqrt(length)
        self.grid = constant(np.stack([radius, angle], 1))
        self.on_grid = constant(on_grid.reshape(2 * self.size, -1))
        self.weights = constant(weights)
        self.moments = constant(np.kron(np.stack([k**0, k, k * (k - 1)], 1), np.eye(2)))
        self.circle = constant(np.stack([f(2 * math.pi * k / self.size) for f in (np.cos, np.sin)]))

    def forward(self, x: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """Poles and coefficients, each ``(rows, count, 2)``, and the energy left over, ``(rows, 1)``."""
        grid, on_grid, moments = (t.to(x.dtype) for t in (self.grid, self.on_grid, self.moments))
        z = from_parts(*self.circle.to(x.dtype).unbind())
        degree = torch.arange(self.size, device=x.device).to(x.dtype)
        # Dropping the mean and dividing by z is the first level, whose pole is zero.
        series = dft(from_parts(x), self.length)[:, 1 : self.terms + 1] * self.weights.to(x.dtype)
        series = each(lambda t: F.pad(t, (0, self.size - self.terms)), series)
        samples = dft(series, self.size, inverse=True)  # the values on the circle, over sqrt(size)
        poles, coefficients = [], []
        for _ in range(count):
            on_rings = to_parts(series).detach().flatten(1) @ on_grid
            real, imag = (on_rings * on_rings).split(len(grid), 1)
            radius, angle = grid.index_select(0, (real + imag).argmax(1)).split(1, 1)
            for _ in range(_NEWTON_STEPS):
                radius, angle = _climb(radius, angle, _evaluate(series, radius, angle, degree, moments))
            value = _evaluate(series, radius, angle, degree, moments)[:, :1]
            pole, room = from_parts(radius * angle.cos(), radius * angle.sin()), 1 - radius * radius
            poles.append(to_parts(pole))
            coefficients.append(to_parts(value * room.sqrt()))
            across, up = z.real - pole.real, pole.imag - z.imag
            inverse = 1 / (across * across + up * up)
            remainder = samples * z * from_parts(across, up) - value * (room / math.sqrt(self.size))
            samples = remainder * from_parts(across * inverse, up * inverse)
            series = dft(samples, self.size)
        return torch.cat(poles, 1), torch.cat(coefficients, 1), power(series).sum(1, keepdim=True)


def _evaluate(series: Complex, radius: Tensor, angle: Tensor, degree: Tensor, moments: Tensor) -> Complex:
    """``g(a)``, ``a g'(a)`` and ``a^2 g''(a)``, ``(rows, 3)``."""
    decay, turn = (radius.log() * degree).clamp(min=-40).exp(), angle * degree
    terms = series * from_parts(decay * turn.cos(), decay * turn.sin())
    sums = to_parts(terms).flatten(1) @ moments
    return from_parts(sums[:, 0::2], sums[:, 1::2])


def _climb(radius: Tensor, angle: Tensor, sums: Complex) -> tuple[Tensor, Tensor]:
    """One Newton step on the logarithm of the energy.

    In the coordinate ``w`` that moves the pole to ``exp(i angle) (radius + w) / (1 + radius w)`` that
    logarithm is ``Re(2 slope w + bend w^2) - |w|^2`` to second order, wherever in the disc the pole is.
    """
    value, gain = sums[:, :1], 1 / radius - radius
    ratios = sums * (value.conj() * (gain / (power(value) + _TINY)))
    first, second = ratios[:, 1:2], ratios[:, 2:] * gain
    slope = first - radius
    bend = second - first * (first + 2 * radius) + radius * radius
    bend = _at_most(bend, _MAX_BEND)
    step = _at_most((slope.conj() + bend.conj() * slope) * (1 / (1 - power(bend))), _MAX_STEP)
    above, below = step + radius, step * radius + 1
    turn = above * below.conj()
    moved = (power(above) / power(below)).clamp(_MIN_RADIUS**2, _MAX_RADIUS**2).sqrt()
    return moved, angle + torch.atan2(turn.imag, turn.real + _TINY)


def _at_most(z: Complex, limit: float) -> Complex:
    return z * (limit * power(z).clamp(min=limit * limit).rsqrt())
