"""Complex arithmetic and the DFT, for eager torch and for exported graphs, which have no complex numbers.

:func:`from_parts` gives a complex tensor, or a :class:`Pair` during export. Both take the same operators, so
an algorithm is written once.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from torch import Tensor

from ecgtorch.core.runtime import is_recording

Complex: TypeAlias = Any  # a complex Tensor or a Pair


class Pair:
    """Real and imaginary parts. The other operand may be a pair, a real tensor or a real number."""

    def __init__(self, real: Tensor, imag: Tensor) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Complex) -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real + other.real, self.imag + other.imag)
        return Pair(self.real + other, self.imag)

    def __sub__(self, other: Complex) -> "Pair":
        if isinstance(other, Pair):
            return Pair(self.real - other.real, self.imag - other.imag)
        return Pair(self.real - other, self.imag)

    def __mul__(self, other: Complex) -> "Pair":
        if isinstance(other, Pair):
            real = self.real * other.real - self.imag * other.imag
            return Pair(real, self.real * other.imag + self.imag * other.real)
        return Pair(self.real * other, self.imag * other)

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.real[index], self.imag[index])

    def conj(self) -> "Pair":
        return Pair(self.real, -self.imag)


def from_parts(real: Tensor, imag: Tensor | None = None) -> Complex:
    """``real + i * imag``."""
    imag = torch.zeros_like(real) if imag is None else imag
    if is_recording():
        return Pair(real, imag)
    return torch.complex(real, imag)


def to_parts(z: Complex) -> Tensor:
    """Real and imaginary parts along a new last axis."""
    return torch.stack([z.real, z.imag], -1) if isinstance(z, Pair) else torch.view_as_real(z.resolve_conj())


def each(function: Callable[..., Tensor], *z: Complex) -> Complex:
    """Apply a function that treats real and imaginary parts alike, such as a reshape or a selection."""
    if isinstance(z[0], Pair):
        return Pair(function(*(v.real for v in z)), function(*(v.imag for v in z)))
    return function(*z)


def power(z: Complex) -> Tensor:
    """The squared magnitude."""
    return z.real * z.real + z.imag * z.imag


def phasor(turns: Tensor, like: Tensor) -> Complex:
    """``exp(2 pi i turns)``. Whole turns are dropped first, so a float64 phase stays accurate in float32."""
    angle = (turns - turns.floor()).to(like.dtype).to(like.device) * (2 * math.pi)
    return from_parts(angle.cos(), angle.sin())


def dft(z: Complex, size: int | None = None, inverse: bool = False) -> Complex:
    """The unitary DFT along the last axis.

    An exported graph uses matrix products, which ONNX Runtime runs much faster than its own DFT. If ``size``
    says that the axis has a fixed length, they are split in two small ones; otherwise they cost its square.
    """
    if not isinstance(z, Pair):
        return (torch.fft.ifft if inverse else torch.fft.fft)(z, norm="ortho")
    sign = 1 if inverse else -1
    if size is None or size <= 256:
        return _by_matrix(z, z.real.shape[-1] if size is None else size, sign)
    few = max(n for n in range(1, math.isqrt(size) + 1) if size % n == 0)
    many, batch = size // few, z.real.shape[:-1]
    z = _by_matrix(each(lambda t: t.reshape(-1, many, few).transpose(1, 2), z), many, sign)
    z = z * _roots(few, many, size, sign, z.real)
    z = _by_matrix(each(lambda t: t.transpose(1, 2), z), few, sign)
    return each(lambda t: t.transpose(1, 2).reshape(*batch, size), z)


def _roots(height: int, width: int, size: int, sign: int, like: Tensor) -> Pair:
    down, across = (torch.arange(n, device=like.device).double() for n in (height, width))
    return phasor(down.unsqueeze(1) * across * sign / size, like)


def _by_matrix(z: Pair, size: int, sign: int) -> Pair:
    roots = _roots(size, size, size, sign, z.real)
    roots = roots * roots.real[0].sum().rsqrt()  # the first row is all ones
    return Pair(z.real @ roots.real - z.imag @ roots.imag, z.real @ roots.imag + z.imag @ roots.real)
