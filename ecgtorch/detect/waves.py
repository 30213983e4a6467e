"""The marks of each beat's P wave, QRS complex and T wave, and the intervals between them."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float
from ecgtorch.core.ragged import row_lengths, rows, shift, take
from ecgtorch.core.runtime import full_precision
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect.finder import SlopeBeats
from ecgtorch.detect.peaks import GivenBeats, Peaks
from ecgtorch.detect.quality import Quality, QualityJudge
from ecgtorch.detect.r_peaks import RPeakDetector
from ecgtorch.detect.view import BeatViewer, View, aligned_windows
from ecgtorch.detect.wave_net import Offsets, WaveNet
from ecgtorch.shipped import load_shipped


class WaveMarks(NamedTuple):
    """The marks of each beat, all in the beat's slot."""

    r: Peaks
    p: Peaks
    t: Peaks
    qrs_onset: Peaks
    qrs_offset: Peaks


class ClinicalIntervals(NamedTuple):
    """Each beat's P onset and T offset, and the intervals that reach them. NaN where a mark is absent."""

    p_onset: Peaks
    t_offset: Peaks
    pq_ms: Tensor
    qt_ms: Tensor


class Cycles(NamedTuple):
    """All that is known of the beats before they are labelled, in as few slots as hold them."""

    slope: Tensor
    beats: SlopeBeats
    sample: Tensor
    quality: Quality
    view: View
    offsets: Offsets
    marks: Tensor  # the offsets as the caller's samples, (rows, slots, 6); -1 where absent


@shows_settings
class WaveDelineator(nn.Module):
    """Finds each beat's R, P and T peaks and the ends of its waves, with a small network trained on LUDB and QTDB.

    From ``(..., time)`` it gives the ``Peaks`` named ``r``, ``p``, ``t``, ``qrs_onset`` and ``qrs_offset``, each
    ``(..., slots)``.

    Waves of either sign are found. A beat without a P wave keeps its slot with a False mask. P waves that no
    beat follows are not reported. Indices carry no gradient; :meth:`intervals` does.

    Args:
        fs: Sampling rate in Hz, from 50 to 20,000.

    >>> delineator, ecg = WaveDelineator(250), ecgtorch.simulate(10, 250).signal
    >>> marks = delineator(ecg)
    >>> marks.p.index[3] < marks.qrs_onset.index[3] < marks.r.index[3] < marks.t.index[3]
    tensor(True)
    >>> pr_ms, rt_ms, qrs_ms = delineator.intervals(ecg)
    >>> 60 < qrs_ms.nanmedian() < 110
    tensor(True)
    """

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.detector, self.judge, self.network = RPeakDetector(fs), QualityJudge(), WaveNet()
        self.viewer = BeatViewer(self.detector.slope.new_fs)
        load_shipped("waves", self.network)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> WaveMarks:
        """The marks of ``x`` ``(..., time)``, in the slots of :class:`RPeakDetector`."""
        cycles = self._cycles(as_float(x).detach(), lengths)
        marks = [torch.where(cycles.beats.mask, cycles.sample, -1), *cycles.marks[..., :4].unbind(-1)]
        return WaveMarks(*(self._peaks(mark, x) for mark in marks))

    def intervals(self, x: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """PR (peak to peak), RT and the QRS duration in ms, each ``(..., slots)`` with NaN where a mark is absent.

        The gradient flows through the network to the waveform. Whether a wave is there is discrete.
        """
        cycles = self._cycles(as_float(x), lengths)
        p, t, onset, offset = self._times_ms(cycles)[:4]
        pr, rt, qrs = (self._padded(ms, x, torch.nan) for ms in (-p, t, offset - onset))
        return pr, rt, qrs

    def clinical_intervals(self, x: Tensor, lengths: Tensor | None = None) -> ClinicalIntervals:
        """P onset, T offset, PQ and QT, each ``(..., slots)``. The intervals carry a gradient."""
        cycles = self._cycles(as_float(x), lengths)
        p_onset, t_offset = (self._peaks(mark, x) for mark in cycles.marks[..., 4:].unbind(-1))
        pq, qt = (self._padded(ms, x, torch.nan) for ms in self.pq_and_qt_ms(cycles))
        return ClinicalIntervals(p_onset, t_offset, pq, qt)

    def pq_and_qt_ms(self, cycles: Cycles) -> tuple[Tensor, Tensor]:
        """P onset to QRS onset, and QRS onset to T offset, from times finer than a sample."""
        _, _, qrs_onset, _, p_onset, t_offset = self._times_ms(cycles)
        return qrs_onset - p_onset, t_offset - qrs_onset

    def _times_ms(self, cycles: Cycles) -> tuple[Tensor, ...]:
        """From the R peak to each mark; NaN where it is absent."""
        ms = cycles.offsets.samples * (1000 / self.viewer.rate)
        return torch.where(cycles.marks >= 0, ms, torch.nan).unbind(-1)

    def _cycles(self, x: Tensor, lengths: Tensor | None) -> Cycles:
        return self.cycles(rows(x), None if lengths is None else row_lengths(x, lengths)[:, 0])

    def _padded(self, values: Tensor, x: Tensor, value: float = 0) -> Tensor:
        spare = self.detector.slots(x.shape[-1]) - values.shape[1]
        return F.pad(values, (0, spare), value=value).reshape(*x.shape[:-1], -1)

    def _peaks(self, mark: Tensor, x: Tensor) -> Peaks:
        return Peaks(self._padded(mark.clamp(min=0), x), self._padded(mark >= 0, x))

    def cycles(
        self, x: Tensor, count: Tensor | None, slope: Tensor | None = None, given: GivenBeats | None = None
    ) -> Cycles:
        """Detect, judge and delineate the beats of ``x`` ``(rows, time)``. Training gives its own ``slope``."""
        front, size = self.detector.slope, row_lengths(x, count)
        slope, beats, sample, doubts = self.detector.find(x, count, slope)
        if given is not None:
            center = torch.minimum(
                (given.sample * front.up + front.down // 2) // front.down, front.new_length(size) - 1
            )
            beats = SlopeBeats(
                center, (given.sample * front.up - center * front.down).to(x.dtype) / front.down, given.mask
            )
            sample = given.sample
        with full_precision(x):
            quality = self.judge(x.detach(), count, front, slope.detach(), beats, sample, doubts, given)
        aligned = aligned_windows(slope, beats)
        view = self.viewer(aligned, beats, quality)
        if given is not None:
            view = view._replace(rr_s=torch.where(view.linked, given.rr_ms.to(x.dtype) / 1000, 1))
        offsets = self.network(view, aligned)

        marks = sample.unsqueeze(-1) + (offsets.samples.detach() * (front.down / front.up)).round().long()
        earlier = torch.where(shift(beats.mask, 1), shift(sample, 1), -1).unsqueeze(-1)
        later = torch.where(shift(beats.mask, -1), shift(sample, -1), size).unsqueeze(-1)
        there = (offsets.belief > 0.5) & (marks > earlier) & (marks < later)
        on_signal = take(x, marks * there).abs() < torch.inf
        return Cycles(slope, beats, sample, quality, view, offsets, torch.where(there & on_signal, marks, -1))
