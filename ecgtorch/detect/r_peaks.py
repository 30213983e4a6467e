"""R-peak detection."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.ragged import compact, row_lengths, rows
from ecgtorch.core.runtime import has_values, in_tiles
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import FEWEST_SLOTS, opaque
from ecgtorch.detect.candidates import CUTOFF, RATE
from ecgtorch.detect.finder import REFRACTORY, BeatFinder, SlopeBeats
from ecgtorch.detect.marks import BeatMarker
from ecgtorch.detect.peaks import Peaks
from ecgtorch.detect.spikes import without_spikes
from ecgtorch.errors import ECGError
from ecgtorch.shipped import load_shipped
from ecgtorch.signal.resample import Slope, differences

MIN_RATE, MAX_RATE = 50.0, 20_000.0
_TILE = 1 << 20  # samples; the rows of a tile all pay for the most beats and for any pacing spike among them


@shows_settings
class RPeakDetector(nn.Module):
    """Finds the R peaks of ``(..., time)`` as ``Peaks`` ``(..., slots)``, whatever the polarity, gain and offset.

    TERMA proposes candidates and a small trained scorer decides among them. The mark is on the main
    deflection of the QRS complex, at the same point in like beats. NaN marks a gap, which holds no beat and
    does not spread. Complexes are at least 200 ms apart. Indices carry no gradient; :meth:`times` does.

    Args:
        fs: Sampling rate in Hz, from 50 to 20,000.

    >>> ecg = ecgtorch.simulate(6, 250, heart_rate_bpm=60)
    >>> peaks = RPeakDetector(250)(torch.stack([ecg.signal, 5 - 1000 * ecg.signal]))
    >>> peaks.mask.sum(-1), len(ecg.r_sample)
    (tensor([6, 6]), 6)
    >>> (peaks.index[:, :6] - torch.as_tensor(ecg.r_sample)).abs().max() <= 1  # within a sample of the truth
    tensor(True)
    """

    probes: Tensor

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs = check_rate(fs)
        if not MIN_RATE <= self.fs <= MAX_RATE:
            raise ECGError(
                f"Beats are found at {MIN_RATE:g} to {MAX_RATE:,g} Hz, not {fs:g}. Check the rate."
            )
        self.slope, self.finder = Slope(self.fs, RATE, CUTOFF), BeatFinder()
        self.marker = BeatMarker(self.fs, self.slope)
        probes = torch.tensor([[-0.25], [-0.18], [-0.12], [0], [0.12], [0.18], [0.25]]) * self.fs
        self.register_buffer("probes", probes.round().long(), persistent=False)
        self.reach = int(self.probes.max())
        load_shipped("detector", self.finder)

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> Peaks:
        """The peaks of ``x`` ``(..., time)``, each row ending at its entry of ``lengths``."""
        index, mask = self._run(as_float(x).detach(), lengths, with_times=False)
        return Peaks(index, mask)

    def times(self, x: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Peak times in seconds, finer than a sample, and the mask, both ``(..., slots)``.

        A time comes from matching the beat with a template, and its gradient flows to the samples of both.
        Which beats exist, and which are alike, is discrete. Use float64 on long records: float32 resolves
        0.1 ms only up to about 15 minutes.
        """
        seconds, mask = self._run(as_float(x), lengths, with_times=True)
        return seconds, mask

    def _run(self, x: Tensor, lengths: Tensor | None, with_times: bool) -> tuple[Tensor, ...]:
        if has_values(x) and (x.shape[-1] < 2 or not x.numel()):
            raise ECGError(
                f"The signal is empty or too short: its shape is {tuple(x.shape)}, with time last."
            )
        slots = self.slots(x.shape[-1])

        def run(x: Tensor, count: Tensor | None) -> dict[str, Tensor]:
            _, beats, sample, _ = self.find(x, count)
            value = (beats.center.to(x.dtype) + beats.fraction) / self.slope.new_fs if with_times else sample
            spare = (0, slots - value.shape[1])
            return {"value": F.pad(value * beats.mask, spare), "mask": F.pad(beats.mask, spare)}

        results = in_tiles(run, rows(x), None if lengths is None else row_lengths(x, lengths)[:, 0], _TILE)
        return tuple(result.reshape(*x.shape[:-1], -1) for result in results.values())

    def slots(self, size: int) -> int:
        """The most beats that ``size`` samples can hold."""
        return opaque(self.slope.new_length(size) // REFRACTORY + 1, FEWEST_SLOTS)

    def find(
        self, x: Tensor, count: Tensor | None, slope: Tensor | None = None
    ) -> tuple[Tensor, SlopeBeats, Tensor, tuple[Tensor, Tensor]]:
        """For rows ``x``: the slope, the beats on it, their samples, and each candidate's centre and doubt."""
        if slope is None:
            x, steps, slope = without_spikes(x, count, self.fs, self.slope)
        else:
            steps = differences(x, count)
        beats, center, doubt = self.finder(slope, None if count is None else self.slope.new_length(count))
        size = row_lengths(x, count)
        sample = self.slope.old_sample(beats.center, beats.fraction, size)
        slot, mask = compact(beats.mask & self._on_signal(x, sample, size), sample.shape[1])
        kept = SlopeBeats(beats.center.gather(1, slot) * mask, beats.fraction.gather(1, slot) * mask, mask)
        marked, sample = self.marker(x, size, self.slope, steps, slope, kept, sample.gather(1, slot) * mask)
        return slope, marked, sample, (center, doubt)

    def _on_signal(self, x: Tensor, sample: Tensor, size: Tensor) -> Tensor:
        """False for a mark in a gap, or on the step where an amplifier reaches or leaves its rail."""
        at, last = sample.unsqueeze(1) + self.probes, size.unsqueeze(1) - 1
        inside = (sample >= self.reach) & (sample < size - self.reach)
        earliest, earlier, before, peak, after, later, latest = (
            x.gather(1, torch.minimum(at, last).clamp(min=0).flatten(1)).reshape(at.shape).unbind(1)
        )
        is_flat = ((earliest == before) & (earlier == before)) | ((later == after) & (latest == after))
        is_step = (after - before).abs() > 0.8 * torch.maximum((peak - before).abs(), (peak - after).abs())
        return (peak.abs() < torch.inf) & ~(inside & is_flat & is_step)
