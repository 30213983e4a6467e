"""The rhythm classifiers: one for windows of a waveform, one for RR intervals alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.neighbours import NeighbourMean, around
from ecgtorch.core.ragged import row_lengths, shift, windows
from ecgtorch.core.runtime import full_precision, is_free_to_read, is_recording
from ecgtorch.core.sizes import largest
from ecgtorch.detect.candidates import RATE
from ecgtorch.detect.quality import CELL
from ecgtorch.detect.view import CYCLE, P_ZONE, QRS, rms, squash, upright_scale
from ecgtorch.detect.waves import Cycles
from ecgtorch.features import HRV, SegmentStatistics
from ecgtorch.heads.mlp import MLP, side_by_side
from ecgtorch.models.analyzer.windows import Windows
from ecgtorch.signal.resample import Slope

RHYTHM_LABELS = ("normal", "af", "other", "noisy")
WINDOW_S = 30.0
_LEAST_USABLE, _LEAST_INTERVALS = 0.25, 3  # below either, a window is noisy whatever the network says

# Each HRV feature with a typical size, around which it is compressed.
_HRV = {
    "mean_rr_ms": 800,
    "rmssd_ms": 60,
    "sdnn_ms": 60,
    "pnn50_pct": 40,
    "cv": 0.08,
    "sampen": 1.5,
    "sd1_sd2": 0.7,
}
_INTERVAL_INPUTS, _BEAT_INPUTS, _WINDOW_INPUTS, _SHAPE_INPUTS = 16, 30, 34, 98
_WAVE_INPUTS = 10  # the last of a beat's inputs
_OVER_BEATS = "rws,rwsn->rwn"  # a weighted sum in each window


class IntervalInputs(nn.Module):
    """Each RR interval beside its neighbours."""

    def __init__(self) -> None:
        super().__init__()
        self.nearby = NeighbourMean(6, 6)

    def forward(self, rr_s: Tensor, valid: Tensor) -> Tensor:
        weight = valid.to(rr_s.dtype)
        log_rr = torch.where(valid, rr_s, 1).log().clamp(-1.7, 1.4)
        mean = self.nearby(log_rr.unsqueeze(-1), weight)[0]
        known, own = around(weight, 3, 2) * weight.unsqueeze(-1), log_rr.unsqueeze(-1)
        apart = (around(log_rr, 3, 2) - own) * known
        apart = torch.cat([apart[..., :3], apart[..., 4:]], -1)
        groups = {
            # Logarithms of seconds: the interval, the mean of twelve around it, and their ratio.
            "level": torch.cat([3 * own + 0.6, 3 * mean + 0.6, squash(own - mean, 0.15)], -1)
            * weight.unsqueeze(-1),
            # Ectopy makes a few large differences in a pattern. In AF there are hardly any small ones.
            "differences": squash(apart, 0.15),
            "sizes_of_differences": squash(apart.abs(), 0.04),
            "known": known[..., 2:5],
        }
        return torch.cat(list(groups.values()), -1)


class Evidence(NamedTuple):
    """What the rhythm network is given for each window."""

    beats: Tensor  # (..., slots, _BEAT_INPUTS)
    member: Tensor
    whole: Tensor  # (..., _WINDOW_INPUTS)
    shape: Tensor  # the mean normal beat
    readable: Tensor


class RhythmInputs(nn.Module):
    """HRV, P-wave evidence, beat labels, signal statistics and quality. Beats in unusable spans are left out."""

    knee: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.intervals, self.hrv = IntervalInputs(), HRV(list(_HRV))
        self.statistics = SegmentStatistics(RATE, ("skewness", "kurtosis", "snr", "relative_power"))
        self.nearby = NeighbourMean(5, 5)
        self.register_buffer("knee", torch.tensor(list(_HRV.values()) * 2), persistent=False)

    def forward(self, cycles: Cycles, probs: Tensor, spans: Windows, front: Slope) -> Evidence:
        view, quality = cycles.view, cycles.quality
        valid = view.linked & quality.clean
        member = spans.member & spans.of(quality.trusted)
        weight = spans.of(probs[..., 0] + probs[..., 4] + 0.01) * member
        weight = weight / (weight.sum(-1, keepdim=True) + 1e-6)
        shape = torch.einsum(_OVER_BEATS, weight, spans.of(view.wave))
        scale = upright_scale(shape)

        in_window = spans.member & spans.of(valid)
        normal = probs[..., 0] > 0.5
        between_normals = in_window & spans.of(normal & shift(normal, 1))
        hrv = self.hrv(
            spans.of(view.rr_s * 1000).unsqueeze(-2).expand(-1, -1, 2, -1),
            torch.stack([in_window, between_normals], -2),
        ).flatten(-2)
        undefined = hrv.isnan()
        hrv = 2 * squash(torch.where(undefined, self.knee.to(hrv.dtype), hrv), self.knee.to(hrv.dtype)) - 2

        cells = (
            (spans.stop - spans.start).to(hrv.dtype).unsqueeze(-1) * (front.up / front.down / CELL)
        ).clamp(min=1)
        usable, doubt = (
            spans.total(x.to(hrv.dtype)).unsqueeze(-1) / cells for x in (quality.usable, quality.doubt)
        )
        beats = spans.member.to(hrv.dtype).sum(-1, keepdim=True)
        per_beat = spans.of(self._per_beat(cycles, probs, valid))
        whole = {
            "hrv": hrv,  # of all intervals, then of the normal ones: ectopy spoils only the first, AF both
            "no_sample_entropy": undefined[..., 5::7].to(hrv.dtype),
            "quality": torch.cat([3 * usable.clamp(max=1) - 2, squash(doubt, 0.01)], -1),
            "rate_and_length": torch.cat([((beats + 1) / cells).log() + 1, (cells / 80).log()], -1),
            "normal_beats_waves": torch.einsum(_OVER_BEATS, weight, per_beat[..., -_WAVE_INPUTS:]),
            "signal_statistics": self._statistics(cycles.slope, spans, front),
        }
        readable = (usable[..., 0] >= _LEAST_USABLE) & (in_window.long().sum(-1) >= _LEAST_INTERVALS)
        shape = torch.cat(
            [squash(shape[..., CYCLE] * scale, 0.8), squash(shape[..., P_ZONE] * scale, 0.2)], -1
        )
        return Evidence(per_beat, member, torch.cat(list(whole.values()), -1), shape, readable)

    def _per_beat(self, cycles: Cycles, probs: Tensor, valid: Tensor) -> Tensor:
        view, (p, t, onset, offset) = cycles.view, cycles.offsets.samples.split(1, -1)[:4]
        has_p, trusted = cycles.offsets.belief[..., :1], cycles.quality.trusted
        own = torch.cat([view.wave[..., QRS], view.wave[..., P_ZONE], p], -1)
        usual, _ = self.nearby(own, (probs[..., 0] + probs[..., 4] + 0.01) * trusted)
        qrs, p_wave = slice(QRS.stop - QRS.start), slice(QRS.stop - QRS.start, -1)
        size, p_size = rms(usual[..., qrs]), rms(usual[..., p_wave])
        p_misfit = rms(own[..., p_wave] - usual[..., p_wave])
        marks = {  # in samples of the slope from the R peak, less their usual places
            "has_p": 2 * has_p - 1,
            "p_place": has_p * (p + 18) / -6,
            "p_wanders": squash((p - usual[..., -1:]).abs(), 2.0) * has_p,
            "t_place": (t - 32) / 6,
            "qrs_width": (offset - onset - 11) / 3,
            "qrs_onset": (onset + 5) / 2,
        }
        groups = {
            "intervals": self.intervals(view.rr_s, valid),
            "label": 3 * probs[..., 1:],
            "marks": torch.cat(list(marks.values()), -1),
            "qrs_misfit": squash(rms(own[..., qrs] - usual[..., qrs]) / size, 0.3),
            # A sinus P wave repeats. In AF the mean wave is small, and what differs from it is large.
            "p_misfit": squash(p_misfit / (p_size + 0.005 * size), 1.0),
            "p_size": squash(p_size / size, 0.08),
            "p_misfit_beside_qrs": squash(p_misfit / size, 0.08),
        }
        return torch.cat(list(groups.values()), -1)

    def _statistics(self, slope: Tensor, spans: Windows, front: Slope) -> Tensor:
        """Liang's statistics of the slope, which has no baseline to remove."""
        start, stop = front.new_length(spans.start), front.new_length(spans.stop)
        size = int((WINDOW_S + 10.5) * RATE)
        size = (
            largest(stop - start, size)
            if is_free_to_read(start) or is_recording()
            else min(size, slope.shape[1])
        )
        start = torch.minimum(start, row_lengths(slope, None) - 1)
        values = self.statistics(windows(slope, start, 0, size), stop - start)
        skewness, kurtosis, snr, power = torch.where(values.isnan(), 0, values).split(1, -1)
        return torch.cat(
            [squash(skewness.abs(), 1.0), (kurtosis + 1).log() - 3, 6 * snr - 4, 6 * power - 2], -1
        )


def _biased(probs: Tensor, bias: Tensor) -> Tensor:
    """The probabilities after ``bias`` is added to their logarithms."""
    weighted = probs * bias.to(probs.dtype).exp()
    return weighted / weighted.sum(-1, keepdim=True)


class _Member(nn.Module):
    """Beats are encoded one by one and pooled, so that one odd beat can count as well as a steady pattern."""

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.beat, self.shape = MLP(_BEAT_INPUTS, [40], 24), MLP(_SHAPE_INPUTS, [24], 12, dropout=0.2)
        self.head = MLP(2 * 24 + 12 + _WINDOW_INPUTS, [64], classes, dropout=0.25)

    def forward(self, evidence: Evidence) -> Tensor:
        return _logits([self], evidence)[0]


def _logits(members: Sequence[Any], evidence: Evidence) -> Tensor:
    """Of ``_Member`` networks, ``(members, ..., classes)``."""
    weight = evidence.member.unsqueeze(-1).to(evidence.beats.dtype)
    code = side_by_side([net.beat for net in members], evidence.beats, shared=True).relu() * weight
    mean = code.sum(-2) / weight.sum(-2).clamp(min=1)
    shape = side_by_side([net.shape for net in members], evidence.shape, shared=True)
    whole = evidence.whole.expand(len(members), *evidence.whole.shape)
    return side_by_side([net.head for net in members], torch.cat([2 * mean, code.amax(-2), shape, whole], -1))


class RhythmNet(nn.Module):
    """The mean of a few small networks on the :class:`Evidence` of a window. The last class is ``noisy``."""

    bias: Tensor

    def __init__(self, classes: int = len(RHYTHM_LABELS)) -> None:
        super().__init__()
        self.classes = classes
        self.register_buffer("bias", torch.zeros(classes))
        self.members = nn.ModuleList(_Member(classes) for _ in range(3))

    def forward(self, evidence: Evidence) -> Tensor:
        """Probabilities, ``(..., classes)``."""
        probs = _logits(list(self.members), evidence).softmax(-1).mean(0)
        noisy = F.pad(torch.ones(1, dtype=probs.dtype, device=probs.device), (self.classes - 1, 0))
        return torch.where(evidence.readable.unsqueeze(-1), _biased(probs, self.bias), noisy)


class IntervalRhythmNet(nn.Module):
    """Normal, AF or other at each beat, from the 80 intervals around it."""

    bias: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("bias", torch.zeros(len(RHYTHM_LABELS)))
        self.inputs, self.beat = IntervalInputs(), MLP(_INTERVAL_INPUTS, [48], 20)
        self.reaches = nn.ModuleList(NeighbourMean(reach, reach, own=1.0) for reach in (10, 40))
        self.head = MLP(3 * 20, [48], len(RHYTHM_LABELS) - 1, dropout=0.1)

    def forward(self, rr_s: Tensor, valid: Tensor) -> Tensor:
        """Logits, ``(rows, beats, 3)``."""
        with full_precision(rr_s):
            code = self.beat(self.inputs(rr_s, valid)).tanh()
            near, far = (reach(code, valid.to(code.dtype))[0] for reach in self.reaches)
            return self.head(2 * torch.cat([near, far, (near - far).abs()], -1))

    def per_window(self, rr_s: Tensor, valid: Tensor, spans: Windows) -> tuple[Tensor, Tensor]:
        """Probabilities of all four labels, ``(rows, windows, 4)``, and each beat's logit of AF.

        A window with too few intervals is noisy.
        """
        logits = self(rr_s, valid)
        weight = (spans.member & spans.of(valid)).to(rr_s.dtype).unsqueeze(-1)
        count = weight.sum(-2)
        probs = (spans.of(logits.softmax(-1)) * weight).sum(-2) / count.clamp(min=1)
        noisy = (count < _LEAST_INTERVALS).to(probs.dtype)
        normal, af, other = (logits + self.bias[:3].to(logits.dtype)).unbind(-1)
        af_logit = af - torch.stack([normal, other], -1).logsumexp(-1)
        return _biased(torch.cat([probs * (1 - noisy), noisy], -1), self.bias), af_logit
