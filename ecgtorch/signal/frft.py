"""The fractional Fourier transform."""

import math

import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_number, check_rate, check_samples
from ecgtorch.core.complex import Complex, dft, each, from_parts, phasor, to_parts
from ecgtorch.core.devices import widened
from ecgtorch.core.ragged import length_mask, rows, windows
from ecgtorch.core.runtime import constant
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import block_count, leading


@shows_settings
class FrFT(nn.Module):
    """Rotates each row by ``order`` quarter turns in the time-frequency plane, in O(N log N).

    It takes a real or complex ``(..., time)`` and gives a complex one of the same shape.

    Sample ``N // 2`` is the origin and samples are ``1 / sqrt(N)`` apart. Order 0 is the identity, 1 the
    centred unitary DFT and 2 the reversal about the origin, all exactly. The remaining fraction, at most one
    half, is a chirp product, a chirp convolution and a chirp product. Energy is kept exactly. What a rotation
    carries over an end of the row, or over half the sampling rate, comes back on the other side.

    The result depends on the length of the row, so there is no ragged form; see :class:`FramedFrFT`.

    Args:
        order: Any real number; the period is 4.
        learnable: Make the order a parameter.

    >>> x = torch.randn(8, 256)
    >>> torch.allclose(FrFT(-0.3)(FrFT(0.3)(x)).real, x, atol=1e-4)  # there and back
    True
    >>> FrFT(1)(torch.tensor([0.0, 0, 2, 0])).abs().round(decimals=3)  # an impulse has a flat spectrum
    tensor([1., 1., 1., 1.])
    """

    def __init__(self, order: float, learnable: bool = False) -> None:
        super().__init__()
        self.start, self.learnable = check_number("order", order), learnable
        self.order = nn.Parameter(torch.tensor(self.start)) if learnable else constant(self.start)

    def _learned(self) -> dict[str, float]:
        return {"order": self.order.item()}

    def forward(self, x: Tensor) -> Tensor:
        """Real or complex ``(..., time)`` to complex ``(..., time)``."""
        return torch.view_as_complex(self.parts(x))

    def parts(self, x: Tensor, imag: Tensor | None = None) -> Tensor:
        """The transform of ``x + i * imag`` as real and imaginary parts, ``(..., time, 2)``. It exports."""
        if isinstance(x, Tensor) and x.is_complex():
            x, imag = x.real, x.imag if imag is None else x.imag + imag
        x = as_float(x)
        check_samples(x)
        return to_parts(self._rotate(from_parts(x, None if imag is None else as_float(imag).to(x.dtype))))

    def _rotate(self, z: Complex, size: int | None = None) -> Complex:
        """The transform for other modules of the package. ``size`` promises a fixed length."""
        order, device = (
            widened(self.order),
            z.real.device,
        )  # the phases need float64, and may be made on the CPU
        whole = (order.detach() + 0.5).floor() if self.learnable else math.floor(self.start + 0.5)
        length = z.real.shape[-1] if size is None else size
        time = torch.arange(length, device=order.device) - length // 2
        if self.learnable or whole % 4:
            count = whole.long().to(device) if isinstance(whole, Tensor) else whole
            z = _quarter_turns(z, count, time.to(device), length, size)
        if not self.learnable and whole == self.start:
            return z
        fraction = order - whole
        half_angle = fraction * (math.pi / 4)
        sine, cosine = half_angle.sin(), (half_angle + math.pi / 2).sin()
        square = time.double() * time.double() / length
        chirp = phasor(fraction / 16 - square * (sine / cosine / 2), z.real)
        unshifted = square.index_select(0, (time + 2 * (length // 2)) % length)
        spectrum = dft(z * chirp, size) * phasor(-unshifted * (sine * cosine), z.real)
        return dft(spectrum, size, inverse=True) * chirp


def _quarter_turns(z: Complex, count: Tensor | int, time: Tensor, length: int, size: int | None) -> Complex:
    """The centred DFT, ``count`` times over."""

    def pick(v: Complex, index: Tensor) -> Complex:
        return each(lambda t: t.index_select(-1, index % length), v)

    def transform() -> Complex:
        return pick(dft(pick(z, time + 2 * (length // 2)), size), time)

    if isinstance(count, Tensor):
        count = count % 4
        z = each(lambda odd, even: torch.where(count % 2 == 1, odd, even), transform(), z)
    elif count % 2:
        z = transform()
    return pick(z, time * (1 - count % 4 // 2 * 2) + length // 2)


@shows_settings
class FramedFrFT(nn.Module):
    """A FrFT of small order, frame by frame: from a real ``(..., time)`` of any length to a complex one.

    A rotation moves a component of ``f`` Hz by about ``frame_s * f * sin(order * pi / 2)`` samples, so on a
    whole record it would smear every beat. Here frames overlap by a quarter and each gives its middle. The
    signal is zero beyond its ends. The magnitude is what to use: the phase starts anew in each frame.

    Args:
        fs: Sampling rate in Hz.
        order: Order of the transform. Up to 0.16 nothing wraps around into the part of a frame that is kept.
        frame_s: Duration of a frame, rounded up to a length that the FFT likes.
        learnable: Make the order a parameter.

    >>> ecg = ecgtorch.simulate(60, 360).signal
    >>> rotated = FramedFrFT(360, order=0.01)(ecg).abs()
    >>> rotated.shape, (rotated.norm() / ecg.norm()).round(decimals=2)  # the energy is kept
    (torch.Size([21600]), tensor(1.))
    """

    def __init__(self, fs: float, order: float, frame_s: float = 10.0, learnable: bool = False) -> None:
        from scipy.fft import next_fast_len  # slow to import

        super().__init__()
        self.fs = check_rate(fs)
        self.size = next_fast_len(round(check_number("frame_s", frame_s, 8 / self.fs) * self.fs), real=True)
        self.margin = self.size // 8
        self.frft = FrFT(order, learnable)

    def _learned(self) -> dict[str, float]:
        return self.frft._learned()

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """Real ``(..., time)`` to complex ``(..., time)``, zero past each row's length."""
        return torch.view_as_complex(self.parts(x, lengths))

    def parts(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """The same as real and imaginary parts, ``(..., time, 2)``. It exports."""
        x = as_float(x)
        check_samples(x)
        inside = None if lengths is None else length_mask(x, lengths)
        flat = rows(x if inside is None else torch.where(inside, x, 0))
        hop = self.size - 2 * self.margin
        starts = torch.arange(block_count(x.shape[-1], hop), device=x.device).unsqueeze(0) * hop
        frames = self.frft._rotate(from_parts(windows(flat, starts, self.margin, self.size)), self.size)
        joined = to_parts(frames)[:, :, self.margin : self.margin + hop].flatten(1, 2)
        y = leading(joined, x.shape[-1]).reshape(*x.shape, 2)
        return y if inside is None else torch.where(inside.unsqueeze(-1), y, 0)
