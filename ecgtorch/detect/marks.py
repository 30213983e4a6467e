"""Where in its QRS complex each beat's mark lies.

A mark that is chosen for each beat alone jumps between deflections of like size, and each jump puts an error of
tens of milliseconds into two intervals. So the point is chosen on a template, and carried over to the beat:

1. Each beat is anchored at the centre of its QRS envelope, which moves smoothly with its shape.
2. It is cut from the caller's own samples. Its template is the mean of the recent beats that are like it.
3. It is shifted to its best cross-correlation with the template, in the band of 5 to 35 Hz.
4. The mark is the template's largest deflection. If two are of like size, it stays on the one that it was on.

Templates look only backwards, except at the start of a row, so a live stream gets the marks of a recording.
The gradient flows through all of this but the choice of like beats and of the deflection.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.neighbours import Blocks, NeighbourMean
from ecgtorch.core.ragged import NOWHERE, shift, windows
from ecgtorch.core.runtime import constant, full_precision
from ecgtorch.detect.candidates import band_pass
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.signal.resample import Slope

_ANCHOR_REACH, _ANCHOR_CUT = 9, 27  # samples of the slope either way: 75 ms are searched
_ENVELOPE_WIDTH = 4.5  # samples of the slope: a Gaussian of 38 ms merges the deflections of one complex
_CUT_S = 0.16  # either way, at the caller's rate
_PERIOD_S = 0.28  # of the Fourier series that stands for a beat, in which a shift is a turn of each phase
# Up to 36 Hz for the cross-correlation, and up to 71 Hz for the peak.
_MATCHED_HZ, _SHAPE_HZ = np.arange(1, 11) / _PERIOD_S, np.arange(21) / _PERIOD_S
_MATCHED, _SHAPE = slice(0, 20), slice(20, None)  # the terms of each: its cosines, then its sines
_POINT_S, _REACH, _LAGS = 1 / 240, 20, 10  # a grid, and its points either way for the peak and for the shift
_RECENT = 16  # beats that can be in a template, the beat itself among them
_TIE = 0.85  # a deflection of this share of the largest is of like size
_TINY = 1e-24


def _anchor_tables(rate: float) -> tuple[np.ndarray, np.ndarray]:
    """From a window of the slope to its QRS band, and from that band's size to its smoothed envelope."""
    at, inner = np.arange(-_ANCHOR_CUT, _ANCHOR_CUT + 1), np.arange(7 - _ANCHOR_CUT, _ANCHOR_CUT - 6)
    taps = np.pad(band_pass(4.0, 40.0, rate, 7), 2 * _ANCHOR_CUT)
    centres = np.arange(-_ANCHOR_REACH - 1, _ANCHOR_REACH + 2)
    to_envelope = np.exp(-0.5 * ((inner[:, None] - centres) / _ENVELOPE_WIDTH) ** 2)
    return taps[at[:, None] - inner + len(taps) // 2], to_envelope


def _blurred(columns: np.ndarray, width: float) -> np.ndarray:
    """As SciPy's ``gaussian_filter1d`` down the columns, without the time that importing it takes."""
    reach = int(4 * width + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    mirrored = np.pad(columns, ((reach, reach), (0, 0)), "symmetric")
    return np.apply_along_axis(np.convolve, 0, mirrored, bell / bell.sum(), "valid")


def _waves(hz: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The cosines, then the sines, ``(times, terms)``."""
    angle = 2 * np.pi * hz * time[:, None]
    return np.hstack([np.cos(angle), np.sin(angle)])


def _series_table(fs: float, reach: int) -> np.ndarray:
    """From the steps between ``2 * reach + 1`` of the caller's samples to the terms of two series.

    The matched one is of the wave above 5 Hz. The shape is of the wave as it stands above the level ahead of the
    complex. Mains hum is taken out, or the beats would lock on to it.
    """
    time = np.arange(-reach, reach + 1) / fs
    flat_top = np.sin(np.pi / 2 * np.clip((_PERIOD_S / 2 - np.abs(time)) / 0.05, 0, 1)) ** 2

    def terms(hz: np.ndarray, top_hz: float) -> np.ndarray:
        gain = np.sin(np.pi / 2 * np.clip((1 - hz / min(top_hz, 0.52 * fs)) / 0.35, 0, 1)) ** 2
        return _waves(hz, time) * flat_top[:, None] * np.tile(gain * np.where(hz > 0, 1, 0.5) / fs, 2)

    match, shape = terms(_MATCHED_HZ, 42), terms(_SHAPE_HZ, 85)
    level = np.exp(-0.5 * ((time + 0.11) / 0.025) ** 2)
    table = np.hstack(
        [match - _blurred(match, 0.03 * fs), shape - np.outer(level / level.sum(), shape.sum(0))]
    )
    if hum := [
        wave(2 * np.pi * mains * time) for mains in (50, 60) if fs > 2.1 * mains for wave in (np.sin, np.cos)
    ]:
        # The hum is fitted outside the complex, beside a cubic on either side for the P and T waves.
        weight = np.clip((np.abs(time) - 0.055) / 0.02, 0, 1)
        cubics = [(time * side > 0) * (time / _CUT_S) ** power for side in (-1, 1) for power in range(4)]
        fit = np.linalg.pinv(np.stack([*hum, *cubics], 1) * weight[:, None], 1e-3)[: len(hum)] * weight
        table -= fit.T @ (np.stack(hum) @ table)
    return -np.cumsum(table, 0)[:-1] / _PERIOD_S


def _on_grid(hz: np.ndarray, reach: int) -> np.ndarray:
    """From cosine and sine terms to their sum, at ``reach`` points of the grid either way."""
    return _waves(hz, np.arange(-reach, reach + 1) * _POINT_S).T


def _lag_table() -> np.ndarray:
    """From a template times a beat, and times the beat swapped, to their cross-correlation on the grid."""
    cosine, sine = np.vsplit(_on_grid(_MATCHED_HZ, _LAGS + 1), 2)
    return np.vstack([cosine, cosine, sine, -sine])


class _Vertex(nn.Module):
    """The top of the parabola through ``curve[at : at + 3]``, from the middle of the curve, ``(..., 1)``.

    By default that is around the curve's highest inner point.
    """

    def __init__(self) -> None:
        super().__init__()
        # The rise, the bend, and the bend less and more what rounding may put into it.
        self.to_shape = constant(
            np.array([[-0.5, 0, 0.5], *([-1, 2 + off, -1] for off in (0, -1e-5, 1e-5))]).T
        )

    def forward(self, curve: Tensor, at: Tensor | None = None) -> Tensor:
        at = curve[..., 1:-1].argmax(-1, keepdim=True) if at is None else at
        three = curve.gather(-1, at + torch.arange(3, device=at.device))
        rise, bend, less, more = (three @ self.to_shape.to(curve.dtype)).split(1, -1)
        fraction = (rise / torch.where(torch.minimum(less, more) > 1e-12, bend, torch.inf)).clamp(-0.5, 0.5)
        reach = (curve.shape[-1] - 3) // 2
        return fraction + torch.arange(-reach, reach + 1, dtype=curve.dtype, device=at.device)[at]


def _main_deflection(template: Tensor, is_usual: Tensor, vertex: _Vertex) -> tuple[Tensor, Tensor]:
    """Grid points from the middle of each template to its largest turning point, and that point's value.

    Among turning points of like size, a usual beat takes the one nearest to the last clear choice. Other
    beats, and all in a row that has no clear choice, take the earliest, as one takes R before S.
    """
    size = template.abs()
    inner = size[..., 1:-1].detach()
    height = torch.where((inner >= size[..., :-2]) & (inner > size[..., 2:]), inner, 0)
    highest, best = height.amax(-1, keepdim=True), height.argmax(-1)
    tied = height > _TIE * highest
    is_clear = (tied.sum(-1) == 1) & is_usual
    number = is_clear.long().cumsum(1)
    choices = number.new_zeros(number.shape[0], number.shape[1] + 1).scatter_add(1, number, best * is_clear)
    wanted = (choices.gather(1, number.clamp(min=1)) * is_usual).unsqueeze(-1)
    distance = (torch.arange(height.shape[-1], device=size.device) - wanted).abs()
    chosen = torch.where(tied, distance, 1000).argmin(-1, keepdim=True)
    value = template.detach().gather(-1, chosen + 1)[..., 0]
    return torch.where(highest > 0, vertex(size, chosen), 0), value


class BeatMarker(nn.Module):
    """Moves each mark to its beat's main deflection, at the same point as in like beats."""

    def __init__(self, fs: float, front: Slope) -> None:
        super().__init__()
        self.reach, self.usual_rr = math.ceil(_CUT_S * fs), NeighbourMean(8, 1, own=1.0)
        back = _RECENT + np.arange(_RECENT)[:, None] - np.arange(2 * _RECENT)
        self.to_band, self.to_envelope = map(constant, _anchor_tables(front.new_fs))
        self.to_series, to_wave = constant(_series_table(fs, self.reach)), _on_grid(_SHAPE_HZ, _REACH)
        self.to_lags, self.to_wave = constant(_lag_table()), constant(to_wave)
        self.to_outline = constant(to_wave[:, ::2] - to_wave[:, ::2].mean(1, keepdims=True))
        hz = np.r_[_MATCHED_HZ, -_MATCHED_HZ, _SHAPE_HZ, -_SHAPE_HZ]
        self.turn = constant(2 * np.pi * hz / front.new_fs)  # of each term, in one sample of the slope
        places = torch.arange(len(hz))  # in each series, the sines change places with the cosines
        swap = [places[part].roll(len(places[part]) // 2) for part in (_MATCHED, _SHAPE)]
        self.swap = nn.Buffer(torch.cat(swap), persistent=False)
        # Which beats of the block before and of its own a beat looks at: in a row's first block, and later.
        self.recent = constant(
            np.stack([back <= np.arange(_RECENT)[:, None], (back >= 0) & (back < _RECENT)])
        )
        self.not_itself, self.vertex = constant(back != 0), _Vertex()

    def forward(
        self,
        x: Tensor,
        size: Tensor,
        front: Slope,
        steps: Tensor,
        slope: Tensor,
        beats: SlopeBeats,
        unmoved: Tensor,
    ) -> tuple[SlopeBeats, Tensor]:
        """The same beats with new marks, and the marks as samples of ``x``.

        ``steps`` and ``slope`` are those of ``x``, and ``size`` holds the lengths of its rows. ``unmoved``
        are the beats as samples of ``x``.
        """
        center, mask, point = beats.center, beats.mask, _POINT_S * front.new_fs
        blocks = Blocks(mask.shape[1], _RECENT, _RECENT, 0)
        with full_precision(x):
            band = windows(slope, center, _ANCHOR_CUT, 2 * _ANCHOR_CUT + 1) @ self.to_band.to(x.dtype)
            envelope = band.abs() @ self.to_envelope.to(x.dtype)
            move = self.vertex(envelope / (envelope[..., _ANCHOR_REACH + 1, None] + 1e-18))
            sample = front.old_sample(center, move[..., 0], size)
            start = (sample * front.up - center * front.down).unsqueeze(-1).to(x.dtype) / front.down
            terms = windows(steps, sample, self.reach, 2 * self.reach) @ self.to_series.to(x.dtype)
            swapped = terms.index_select(-1, self.swap)
            own = self._shifted(terms, swapped, move - start)
            weight = self._likeness(own[..., _SHAPE].detach() @ self.to_outline.to(x.dtype), beats, blocks)
            norm = (terms[..., _MATCHED].square().sum(-1, keepdim=True) + _TINY).sqrt()
            own = own[..., _MATCHED] / norm
            move = move + point * self._lag(own, blocks.joined(weight @ blocks.near(own)))
            # The second template is sharper, since its beats are aligned.
            own = self._shifted(terms, swapped, move - start) / norm
            template = blocks.joined(weight @ blocks.near(own))
            move = move + point * self._lag(own[..., _MATCHED], template[..., _MATCHED])
            is_usual = (blocks.joined(weight.sum(-1)) > 0.45 * _RECENT) & mask
            wave = template[..., _SHAPE] @ self.to_wave.to(x.dtype)
            peak, height = _main_deflection(wave, is_usual, self.vertex)
            move = (move + point * peak)[..., 0]

        # About midway between two samples the beat's own higher one is taken, or its neighbours would decide.
        early, late = (front.old_sample(center, move, size, nudge) for nudge in (-0.2, 0.2))
        sample = torch.where((x.gather(1, late) - x.gather(1, early)) * height.sign() > 0, late, early)

        # A mark stays where it was if it would leave the signal, or go half of the way to another beat.
        moved_center = torch.minimum(center + move.detach().round().long(), front.new_length(size) - 1)
        whole = moved_center - center
        fits = mask & (sample > 0) & (sample < size - 1) & (x.gather(1, sample).abs() < torch.inf)
        twice = moved_center + whole
        after = shift(torch.where(mask, center, NOWHERE), -1, fill=NOWHERE)
        fits = fits & (twice > shift(center, 1, fill=-NOWHERE)) & (twice < after)
        moved = SlopeBeats(
            torch.where(fits, moved_center, center), torch.where(fits, move - whole, beats.fraction), mask
        )
        return moved, torch.where(fits, sample, unmoved)

    def _shifted(self, terms: Tensor, swapped: Tensor, by: Tensor) -> Tensor:
        """The series of each beat, read ``by`` samples of the slope later."""
        angle = by * self.turn.to(by.dtype)
        return (terms * angle.cos()).addcmul_(swapped, angle.sin())

    def _lag(self, own: Tensor, template: Tensor) -> Tensor:
        """In points of the grid, where two matched series correlate best."""
        products = torch.cat([own * template, own.roll(_MATCHED.stop // 2, -1) * template], -1)
        return self.vertex(products @ self.to_lags.to(own.dtype))

    def _likeness(self, wave: Tensor, beats: SlopeBeats, blocks: Blocks) -> Tensor:
        """From 0 to 1, how like each beat the recent ones are, ``(rows, blocks, own, near)``.

        The measure is the squared distance between two waves beside that of close pairs nearby. So all beats
        are alike in a small lead whose shape changes with each breath, and an ectopic beat stands apart in a
        steady one. A beat that comes on time is seldom ectopic, and may differ much more.
        """
        near = blocks.near(wave)
        power = near.square().sum(-1, keepdim=True) + _TINY
        both = blocks.own_among(power) + power.transpose(2, 3)
        distance = both.sub(blocks.own_among(near) @ near.transpose(2, 3), alpha=2).clamp(min=0)

        present = blocks.near(beats.mask.to(wave.dtype)).unsqueeze(2)
        is_later = torch.arange(near.shape[1], device=wave.device).clamp(max=1)
        recent = blocks.table(self.recent, wave)[is_later] * present
        others = recent * blocks.table(self.not_itself, wave)
        closeness = (others / (distance + 0.003 * both)).sum(-1, keepdim=True)
        closeness = closeness / others.sum(-1, keepdim=True).clamp(min=1)
        closeness = recent @ (
            closeness if blocks.is_single else torch.cat([shift(closeness, 1), closeness], 2)
        )
        close = recent.sum(-1, keepdim=True) / closeness.clamp(min=_TINY)

        linked = beats.mask & shift(beats.mask, 1)
        rr = (beats.center - shift(beats.center, 1)).to(wave.dtype).unsqueeze(-1).clamp(min=1)
        share = torch.where(linked.unsqueeze(-1), rr / self.usual_rr(rr, linked.to(wave.dtype))[0], 1)
        on_time = blocks.own(((share - 0.87) / 0.1).clamp(0, 1))
        limit = (0.03 * both + 4 * close) * (1 + 15 * on_time)
        return (2 - distance / limit).clamp(0, 1) * recent
