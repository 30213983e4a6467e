"""Random changes to a batch of signals, for training. They run on the batch's device and never wait for it.

Each module maps ``(batch, time)`` or ``(batch, leads, time)`` to the same shape. It changes each example with
probability ``p``, follows ``torch.manual_seed``, and does nothing in eval mode. Chain them in ``nn.Sequential``.

>>> from ecgtorch.signal.augment import AddNoise, Gain, Stretch
>>> augment = nn.Sequential(Stretch(0.1), Gain(0.2), AddNoise(250, snr_db=(6, 30), p=0.5))
>>> augment(torch.randn(8, 12, 2500)).shape
torch.Size([8, 12, 2500])
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_number, check_rate
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError

__all__ = [
    "AddNoise",
    "BaselineSteps",
    "DropLeads",
    "FlatSpan",
    "Gain",
    "GainDrift",
    "Hum",
    "Invert",
    "MixLeads",
    "Shift",
    "Smooth",
    "Stretch",
]

Range = Sequence[float]


def uniform(like: Tensor, low: float, high: float, *shape: int) -> Tensor:
    """Random numbers from ``low`` to ``high``, with the dtype and device of ``like``."""
    return like.new_empty(shape).uniform_(low, high)


def normal(like: Tensor, spread: float, *shape: int) -> Tensor:
    """Random numbers around zero, with the dtype and device of ``like``."""
    return like.new_empty(shape).normal_() * spread


def cubic(a: Any, b: Any, c: Any, d: Any, t: Any) -> Any:
    """The Catmull-Rom spline through four successive samples, a share ``t`` of the way from ``b`` to ``c``."""
    return b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


def sampled(x: Tensor, at: Tensor) -> Tensor:
    """``x`` ``(..., time)`` at the fractional positions ``at`` ``(..., n)``. Beyond its ends it holds its value."""
    at = at.clamp(0, x.shape[-1] - 1).expand(*x.shape[:-1], -1)
    whole, padded = at.long(), torch.cat([x[..., :1], x, x[..., -1:], x[..., -1:]], -1)
    a, b, c, d = (padded[..., k:].gather(-1, whole) for k in range(4))
    return cubic(a, b, c, d, at - whole)


def random_spans(x: Tensor, shortest: float, longest: float) -> Tensor:
    """For each example of ``x`` ``(batch, 1 or leads, time)``, True on one span of so many samples."""
    rows, size = len(x), x.shape[-1]
    distance = torch.arange(size, device=x.device) - uniform(x, 0, size, rows, 1, 1).floor()
    return distance.abs() < uniform(x, shortest, longest, rows, 1, 1).floor() / 2


def noise_pieces(noise: Tensor, rows: int, size: int) -> Tensor:
    """``(rows, size)`` from random places in ``noise`` ``(time,)``, which has at least that many, of either sign."""
    start = torch.randint(len(noise) - size + 1, (rows,), device=noise.device)
    return noise.unfold(0, size, 1).index_select(0, start) * uniform(noise, -1, 1, rows, 1).sign()


def impulses(at: Tensor, height: Tensor, size: int) -> Tensor:
    """The slope ``(rows, size)`` of steps at samples ``at`` ``(rows, n)``, as an anti-aliasing filter leaves them."""
    lag = torch.arange(-3, 4, device=at.device)
    shape = torch.sinc(0.7 * (lag - torch.rand_like(height).unsqueeze(-1))) * height.unsqueeze(-1)
    place = (at.unsqueeze(-1) + lag + 3).flatten(1)
    return height.new_zeros(len(at), size + 6).scatter_add(1, place, shape.flatten(1))[:, 3:-3]


def _range(name: str, given: Range, least: float = -math.inf, most: float = math.inf) -> tuple[float, float]:
    if not isinstance(given, Sequence) or isinstance(given, str) or len(given) != 2:
        raise ECGError(f"{name} must be the lowest and the highest value, not {given!r}.")
    low = check_number(name, given[0], least, most)
    return low, check_number(name, given[1], low, most)


class Augmentation(nn.Module):
    """The base of these modules. A subclass implements ``change`` on ``(batch, leads, time)``.

    Attributes:
        moves_beats: Whether positions that were found before the change are wrong after it.
    """

    moves_beats = False

    def __init__(self, p: float) -> None:
        super().__init__()
        self.p = check_number("p", p, 0, 1)

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        x = as_float(x)
        if x.dim() not in (2, 3) or not x.numel():
            raise ECGError(f"Expected (batch, time) or (batch, leads, time), not shape {tuple(x.shape)}.")
        leads = x.reshape(len(x), -1, x.shape[-1])
        changed = self.change(leads)
        if self.p < 1:
            changed = torch.where(uniform(x, 0, 1, len(x), 1, 1) < self.p, changed, leads)
        return changed.reshape(x.shape)

    def change(self, x: Tensor) -> Tensor:
        """Every example, changed."""
        raise NotImplementedError


@shows_settings
class Stretch(Augmentation):
    """Plays an example faster or slower, about its middle. ``spread`` is the SD of the speed's logarithm.

    >>> x = torch.zeros(8, 1001).index_fill(1, torch.arange(490, 511), 1.0)  # (batch, time)
    >>> Stretch(0.1)(x)[:, 500]  # the middle stays in place
    tensor([1., 1., 1., 1., 1., 1., 1., 1.])
    """

    moves_beats = True

    def __init__(self, spread: float = 0.1, p: float = 1.0) -> None:
        super().__init__(p)
        self.spread = check_number("spread", spread, 0, 1)

    def change(self, x: Tensor) -> Tensor:
        middle, speed = (x.shape[-1] - 1) / 2, normal(x, self.spread, len(x), 1, 1).exp()
        return sampled(x, (torch.arange(x.shape[-1], device=x.device) - middle) * speed + middle)


@shows_settings
class Shift(Augmentation):
    """Moves an example in time by up to ``most_s`` either way.

    >>> x = torch.zeros(8, 1000).index_fill(1, torch.tensor(500), 1.0)  # (batch, time)
    >>> (Shift(100, most_s=0.03)(x).argmax(-1) - 500).abs().max() <= 3
    tensor(True)
    """

    moves_beats = True

    def __init__(self, fs: float, most_s: float = 0.03, p: float = 1.0) -> None:
        super().__init__(p)
        self.fs, self.most_s = check_rate(fs), check_number("most_s", most_s, 0)

    def change(self, x: Tensor) -> Tensor:
        by = uniform(x, -self.most_s, self.most_s, len(x), 1, 1) * self.fs
        return sampled(x, torch.arange(x.shape[-1], device=x.device) + by)


@shows_settings
class Gain(Augmentation):
    """Scales an example, and then each lead. Both spreads are the SD of a gain's logarithm.

    >>> y = Gain(0.2)(torch.ones(8, 12, 1000))  # (batch, leads, time)
    >>> len(y.unique())  # one gain for each example
    8
    """

    def __init__(self, spread: float = 0.1, lead_spread: float = 0.0, p: float = 1.0) -> None:
        super().__init__(p)
        self.spread = check_number("spread", spread, 0, 5)
        self.lead_spread = check_number("lead_spread", lead_spread, 0, 5)

    def change(self, x: Tensor) -> Tensor:
        return x * (normal(x, self.spread, len(x), 1, 1) + normal(x, self.lead_spread, *x.shape[:2], 1)).exp()


@shows_settings
class GainDrift(Augmentation):
    """A gain that wanders, as with breathing or posture: its logarithm runs straight between four random knots.

    >>> gain = GainDrift(0.6)(torch.ones(8, 1000))  # (batch, time)
    >>> gain.shape, gain.min() > 0
    (torch.Size([8, 1000]), tensor(True))
    """

    def __init__(self, spread: float = 0.6, p: float = 1.0) -> None:
        super().__init__(p)
        self.spread = check_number("spread", spread, 0, 5)

    def change(self, x: Tensor) -> Tensor:
        knots, level = (
            uniform(x, 0, x.shape[-1], len(x), 4, 1).sort(1).values,
            normal(x, self.spread, len(x), 4, 1),
        )
        passed = (torch.arange(x.shape[-1], device=x.device) - knots[:, :-1]) / knots.diff(dim=1).clamp(
            min=1e-3
        )
        return x * (level[:, :1] + (passed.clamp(0, 1) * level.diff(dim=1)).sum(1, keepdim=True)).exp()


@shows_settings
class Invert(Augmentation):
    """Turns an example upside down, as swapped electrodes do to a single lead.

    >>> invert, x = Invert(p=1), torch.tensor([[1.0, 3, 2]])  # (batch, time)
    >>> invert(x), invert.eval()(x)
    (tensor([[-1., -3., -2.]]), tensor([[1., 3., 2.]]))
    """

    def __init__(self, p: float = 0.5) -> None:
        super().__init__(p)

    def change(self, x: Tensor) -> Tensor:
        return -x


@shows_settings
class MixLeads(Augmentation):
    """Adds to each lead a share of every lead, with SD ``spread``: the heart from a slightly other direction.

    >>> x = torch.zeros(8, 3, 1000)  # (batch, leads, time)
    >>> x[:, 0, 500] = 1
    >>> MixLeads(0.05)(x)[0].abs().argmax(-1)  # the first lead's spike now shows in all three
    tensor([500, 500, 500])
    """

    def __init__(self, spread: float = 0.05, p: float = 1.0) -> None:
        super().__init__(p)
        self.spread = check_number("spread", spread, 0, 5)

    def change(self, x: Tensor) -> Tensor:
        return x + normal(x, self.spread, *x.shape[:2], x.shape[1]) @ x.nan_to_num()


@shows_settings
class DropLeads(Augmentation):
    """Sets each lead to zero with probability ``share``.

    >>> y = DropLeads(share=0.3)(torch.ones(1000, 12, 50))  # (batch, leads, time)
    >>> print(f"{y.mean():.1f} of the leads are left")
    0.7 of the leads are left
    """

    def __init__(self, share: float = 0.1, p: float = 1.0) -> None:
        super().__init__(p)
        self.share = check_number("share", share, 0, 1)

    def change(self, x: Tensor) -> Tensor:
        return x * (uniform(x, 0, 1, *x.shape[:2], 1) >= self.share)


@shows_settings
class AddNoise(Augmentation):
    """Adds noise at a ratio of each lead's variance to the noise's that is drawn from ``snr_db``.

    Args:
        fs: Sampling rate in Hz.
        snr_db: The lowest and the highest ratio.
        noise: Recorded noise at ``fs``, such as ``ecgtorch.datasets.recorded_noise(fs)``. By default it is white.
        burst_s: The shortest and the longest duration of one burst, to which the noise is then confined.
        p: The share of the examples that get it.

    >>> x = torch.randn(8, 10_000)  # (batch, time)
    >>> noise = AddNoise(250, snr_db=(20, 20))(x) - x
    >>> print(f"{10 * torch.log10(x.var() / noise.var()):.0f} dB")
    20 dB
    """

    def __init__(
        self,
        fs: float,
        snr_db: Range = (6, 30),
        noise: Tensor | None = None,
        burst_s: Range | None = None,
        p: float = 1.0,
    ) -> None:
        super().__init__(p)
        self.fs, self.snr_db = check_rate(fs), _range("snr_db", snr_db, -60, 120)
        self.burst_s = None if burst_s is None else _range("burst_s", burst_s, 0)
        if noise is not None and not as_float(noise).numel():
            raise ECGError("The noise is empty. Give a recording of noise, or None for white noise.")
        self.noise: Tensor | None
        self.register_buffer("noise", None if noise is None else noise.flatten().float().nan_to_num(), False)

    def change(self, x: Tensor) -> Tensor:
        if self.noise is None:
            noise = torch.randn_like(x)
        else:
            size = x.shape[-1]
            enough = self.noise if len(self.noise) >= size else self.noise.repeat(size // len(self.noise) + 1)
            noise = noise_pieces(enough, x.shape[:2].numel(), size).reshape(x.shape).to(x.dtype)
        noise = noise - noise.mean(-1, keepdim=True)
        power = (x - x.nanmean(-1, keepdim=True)).detach().square().nanmean(-1, keepdim=True)
        ratio = 10 ** (uniform(x, *self.snr_db, len(x), 1, 1) / 10)
        noise = noise * (power / ratio / noise.square().mean(-1, keepdim=True).clamp(min=1e-20)).sqrt()
        if self.burst_s is not None:
            noise = noise * random_spans(x, self.burst_s[0] * self.fs, self.burst_s[1] * self.fs)
        return x + noise


@shows_settings
class Hum(Augmentation):
    """Adds a sine wave of up to ``most_mv``, at a frequency from the range ``hz``: mains, tremor or drift.

    >>> y = Hum(250, hz=(50, 50))(torch.zeros(3, 250))  # (batch, time): one second each
    >>> torch.fft.rfft(y).abs().argmax(-1)
    tensor([50, 50, 50])
    """

    def __init__(self, fs: float, hz: Range = (5, 38), most_mv: float = 0.06, p: float = 1.0) -> None:
        super().__init__(p)
        self.fs, self.most_mv = check_rate(fs), check_number("most_mv", most_mv, 0)
        self.hz = _range("hz", hz, 0, self.fs / 2)

    def change(self, x: Tensor) -> Tensor:
        turns = torch.arange(x.shape[-1], device=x.device) * uniform(x, *self.hz, len(x), 1, 1) / self.fs
        wave = torch.sin(2 * math.pi * (turns + uniform(x, 0, 1, len(x), 1, 1)))
        return x + wave * uniform(x, 0, self.most_mv, *x.shape[:2], 1)


@shows_settings
class BaselineSteps(Augmentation):
    """Adds one to three jumps of the baseline to each lead, as a loose electrode does. ``spread_mv`` is their SD.

    >>> y = BaselineSteps(spread_mv=1.0)(torch.zeros(8, 1000))  # (batch, time)
    >>> y.diff().count_nonzero(-1).max() <= 21  # flat but for three jumps at most, of seven samples each
    tensor(True)
    """

    def __init__(self, spread_mv: float = 1.0, p: float = 1.0) -> None:
        super().__init__(p)
        self.spread_mv = check_number("spread_mv", spread_mv, 0)

    def slope(self, x: Tensor) -> Tensor:
        """What the jumps add from one sample of ``x`` ``(..., time)`` to the next."""
        rows, size = x.shape[:-1].numel(), x.shape[-1]
        happens = torch.arange(3, device=x.device) < uniform(x, 0, 3, rows, 1)
        at = torch.randint(size, (rows, 3), device=x.device)
        return impulses(at, normal(x, self.spread_mv, rows, 3) * happens, size).reshape(x.shape)

    def change(self, x: Tensor) -> Tensor:
        return x + 0.7 * self.slope(x).cumsum(-1)  # an impulse sums to its height over 0.7


@shows_settings
class FlatSpan(Augmentation):
    """Holds the signal over one span, whose duration is from the range ``seconds``: a gap, or a rail.

    >>> y = FlatSpan(100, seconds=(1, 1))(torch.randn(8, 1000))  # (batch, time)
    >>> held = (y.diff() == 0).sum(-1)
    >>> held.min() >= 49, held.max() <= 100  # a span may hang over an end by half
    (tensor(True), tensor(True))
    """

    def __init__(self, fs: float, seconds: Range = (0.2, 2), p: float = 1.0) -> None:
        super().__init__(p)
        self.fs, self.seconds = check_rate(fs), _range("seconds", seconds, 0)

    def change(self, x: Tensor) -> Tensor:
        flat = random_spans(x, self.seconds[0] * self.fs, self.seconds[1] * self.fs)
        first = flat.to(x.dtype).argmax(-1, keepdim=True)
        return torch.where(flat, x.gather(-1, first.expand(-1, x.shape[1], -1)), x)


@shows_settings
class Smooth(Augmentation):
    """Blurs an example with a Hann window of up to ``widest_s``, as a device of less bandwidth would.

    >>> x = torch.zeros(3, 1000).index_fill(1, torch.tensor(500), 1.0)  # (batch, time)
    >>> y = Smooth(250, widest_s=0.05)(x)
    >>> y.argmax(-1), y.sum(-1).round(decimals=3)  # a spike keeps its place and its area
    (tensor([500, 500, 500]), tensor([1., 1., 1.]))
    """

    def __init__(self, fs: float, widest_s: float = 0.05, p: float = 1.0) -> None:
        super().__init__(p)
        self.fs, self.widest_s = check_rate(fs), check_number("widest_s", widest_s, 0, 1)

    def change(self, x: Tensor) -> Tensor:
        most = max(self.widest_s * self.fs / 2, 1)
        reach = math.ceil(most) - 1
        lag = torch.arange(-reach, reach + 1, device=x.device) / uniform(x, 1, most, len(x), 1, 1)
        taps = (lag.clamp(-1, 1) * (math.pi / 2)).cos().square()
        padded = F.pad(x, (reach, reach), mode="replicate").transpose(0, 1)
        return F.conv1d(padded, taps / taps.sum(-1, keepdim=True), groups=len(x)).transpose(0, 1)
