"""Adaptive Fourier decomposition (Qian and Wang, 2011), as Tan et al. (2019) use it on beats."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_count, check_number, check_samples
from ecgtorch.core.complex import Complex, each, from_parts, power, to_parts
from ecgtorch.core.ragged import rows
from ecgtorch.core.runtime import full_precision, in_tiles
from ecgtorch.core.settings import shows_settings
from ecgtorch.signal._pole_search import PoleSearch

_TILE = 1 << 18  # samples decomposed at once on a CPU, so that the work stays in cache


class Decomposition(NamedTuple):
    """The result of :class:`AFD`, in real tensors so that it exports.

    Attributes:
        pole_parts: Real and imaginary part of each pole, ``(..., levels, 2)``.
        coefficient_parts: The same for each coefficient.
        residual: The energy of the analytic signal that is left after each level, ``(..., levels)``.
    """

    pole_parts: Tensor
    coefficient_parts: Tensor
    residual: Tensor

    @property
    def poles(self) -> Tensor:
        """Complex, ``(..., levels)``, inside the unit disc. The first is zero."""
        return torch.view_as_complex(self.pole_parts)

    @property
    def coefficients(self) -> Tensor:
        """Complex, ``(..., levels)``. The first is the mean of the row."""
        return torch.view_as_complex(self.coefficient_parts)


@shows_settings
class AFD(nn.Module):
    """Expands each row of ``(..., length)`` in orthonormal rational functions, with poles chosen greedily by energy.

    A row is one period: sample ``n`` lies at ``exp(2 pi i n / length)``. Each pole is the best point of a
    coarse grid, moved to the maximum nearby by Newton's method. The choice of the point is discrete;
    gradients flow through the Newton steps, so poles and frequencies have them too. Where two maxima are
    nearly equal, rounding decides between them and later levels differ. NaN spreads through its row.

    Args:
        length: Samples in a row.
        levels: Number of terms, counting the first, which is the mean.

    >>> ecg = ecgtorch.simulate(10, 360)
    >>> beat = ecg.signal[ecg.r_sample[3] - 100 :][:300]
    >>> found = AFD(300, levels=10)(beat)
    >>> found.poles.shape, found.residual[-1] < 0.01 * found.residual[0]  # ten terms hold 99% of the energy
    (torch.Size([10]), tensor(True))
    """

    def __init__(self, length: int, levels: int = 10) -> None:
        super().__init__()
        self.length, self.levels = check_count("length", length, 4), check_count("levels", levels, 2)
        self.search = PoleSearch(self.length)

    def forward(self, x: Tensor) -> Decomposition:
        """Decompose ``(..., length)``."""
        x = as_float(x)
        check_samples(x, self.length)
        with full_precision(x):
            found = in_tiles(lambda tile, _: self._decompose(tile)._asdict(), rows(x), None, _TILE)
        return Decomposition(*(part.reshape(*x.shape[:-1], *part.shape[1:]) for part in found.values()))

    def _decompose(self, x: Tensor) -> Decomposition:
        wave = x - x[:, :1]
        # The search sees rows of unit size, so its guards against zero do not depend on the gain.
        scale = wave.detach().abs().amax(1, keepdim=True)
        scale = torch.where(scale == 0, 1, scale)
        poles, coefficients, residual = self.search(wave / scale, self.levels - 1)
        mean = F.pad(x.mean(1, keepdim=True), (0, 1)).unsqueeze(1)
        coefficients = coefficients * scale.unsqueeze(1)
        taken = (coefficients * coefficients).sum(-1)
        later = F.pad(taken.flip(1).cumsum(1).flip(1), (0, 1))
        residual = residual * scale * scale + later
        return Decomposition(F.pad(poles, (0, 0, 1, 0)), torch.cat([mean, coefficients], 1), residual)

    def _circle(self, like: Tensor, samples: Tensor | None = None) -> Complex:
        samples = torch.arange(self.length, device=like.device) if samples is None else samples
        samples = samples if isinstance(samples, Tensor) else torch.tensor(samples)
        angle = samples.to(like) * (2 * math.pi / self.length)
        angle = angle.unsqueeze(-2) if angle.dim() else angle.reshape(1, 1)
        return from_parts(angle.cos(), angle.sin())

    def components(self, found: Decomposition) -> Tensor:
        """Each term at every sample, as real and imaginary parts: ``(..., levels, length, 2)``."""
        z = self._circle(found.residual)
        pole, coefficient = _columns(found.pole_parts), _columns(found.coefficient_parts)
        offset = z - pole
        inverse = offset * z.conj() * (1 / power(offset))  # 1 / (1 - conj(pole) z)
        terms, factors = inverse * (coefficient * (1 - power(pole)).sqrt()), offset * inverse
        result, product = [terms[..., 0, :]], factors[..., 0, :]
        for level in range(1, self.levels):
            result.append(terms[..., level, :] * product)
            product = product * factors[..., level, :]
        return to_parts(each(lambda *t: torch.stack(t, -2), *result))

    def reconstruct(self, found: Decomposition) -> Tensor:
        """The real signal that the terms add up to, ``(..., length)``."""
        return 2 * self.components(found)[..., 0].sum(-2) - found.coefficient_parts[..., 0, :1]

    def _poisson(self, found: Decomposition, samples: Tensor | None) -> Tensor:
        pole = _columns(found.pole_parts)
        return (1 - power(pole)) / power(self._circle(found.residual, samples) - pole)

    def frequency(self, found: Decomposition, samples: Tensor | None = None) -> Tensor:
        """The instantaneous frequency of each term in cycles per row; times ``fs / length`` gives Hz.

        Args:
            found: A decomposition.
            samples: Positions, which may be fractional: ``(n,)``, or ``(..., n)`` for each row its own.
                All samples by default.

        Returns:
            ``(..., levels, n)``.
        """
        kernel = self._poisson(found, samples)
        return kernel.cumsum(-2) - (kernel + 1) / 2

    def picture(self, found: Decomposition, bins: int = 64, highest: float = 64.0) -> Tensor:
        """The time-frequency picture, ``(..., bins, length)``: each term's power at its frequency.

        Row ``k`` stands for ``k * highest / bins`` cycles per row. Power is shared between the two nearest
        rows, which makes the picture differentiable; what lies above the last is left out.
        """
        spacing = check_number("highest", highest, 1e-6) / check_count("bins", bins)
        strength = power(_columns(found.coefficient_parts)) * self._poisson(found, None)
        place = self.frequency(found) / spacing
        row = torch.arange(bins, device=place.device).unsqueeze(1)
        terms = zip(strength.split(1, -2), place.split(1, -2), strict=True)
        first, *others = (size * (1 - (at - row).abs()).clamp(min=0) for size, at in terms)
        return sum(others, first)


def _columns(parts: Tensor) -> Complex:
    return from_parts(parts[..., :1], parts[..., 1:])
