"""R, P and T peaks by TERMA: the detector of Elgendi (2013), and that of Aziz et al. (2021) with its FrFT."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate, check_samples
from ecgtorch.core.ragged import compact, length_mask, rows, shift, windows
from ecgtorch.core.settings import shows_settings
from ecgtorch.detect.peaks import Peaks
from ecgtorch.detect.slots import beat_slots, fill_slots
from ecgtorch.detect.terma import TERMA
from ecgtorch.errors import ECGError
from ecgtorch.signal import Butterworth, FramedFrFT, WaveletDenoise, bridge_gaps

_BLANK_BEFORE_S, _BLANK_AFTER_S = 30 / 360, 60 / 360
_QRS_DRIFT_HZ = 8.0  # the paper puts the QRS complex at 8 to 20 Hz
# The paper gives no offset. These did best on MIT-BIH DS1; the second is also that of Elgendi (2013).
_OFFSET, _QRS_BAND_OFFSET = 0.4, 0.08
_QRS_BAND_HZ, _WAVE_BAND_HZ = (8, 20), (0.5, 10)  # Elgendi's
_PEAK_S, _WAVE_S = 0.055, 0.4
_LONGEST_PR_S, _LONGEST_RT_S = 0.3, 0.55
_T_SHARE = 0.65  # of an RR interval, in which a peak is a T wave; in the rest it is a P wave


class AzizPeaks(NamedTuple):
    """R peaks, and the P and T peak of each in the same slot."""

    r: Peaks
    p: Peaks
    t: Peaks


class _TermaDetector(nn.Module):
    """Squaring and TERMA for R peaks; then the same with the QRS complexes blanked, for P and T.

    A subclass says which part of the signal each of the two searches sees.
    """

    def __init__(self, fs: float, order: float, offset: float, lowest_fs: float) -> None:
        super().__init__()
        self.fs, self.order = check_rate(fs), order
        if self.fs < lowest_fs:
            raise ECGError(f"Finding waves needs at least {lowest_fs:g} Hz, not {fs:g}. Check the rate.")
        self.frft = FramedFrFT(fs, order)
        self.qrs, self.wave = TERMA(fs, offset=offset), TERMA(fs, _PEAK_S, _WAVE_S, offset=0)
        self.before, self.after, self.longest_pr, self.longest_rt = (
            round(s * self.fs) for s in (_BLANK_BEFORE_S, _BLANK_AFTER_S, _LONGEST_PR_S, _LONGEST_RT_S)
        )

    def _for_waves(self, bridged: Tensor, lengths: Tensor | None) -> Tensor:
        raise NotImplementedError

    def _for_qrs(self, bridged: Tensor, for_waves: Tensor, lengths: Tensor | None) -> Tensor:
        raise NotImplementedError

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> AzizPeaks:
        """The peaks of ``(..., time)``."""
        x = as_float(x).detach()
        clean, energy = self._searched(x, lengths)
        index, mask = self.qrs(energy, lengths)
        slot, mask = compact(rows(mask & x.gather(-1, index).isfinite()), index.shape[-1])
        r = Peaks((rows(index).gather(1, slot) * mask).reshape(index.shape), mask.reshape(index.shape))
        return AzizPeaks(r, *self._waves(x, clean, r, lengths))

    def enhance(self, x: Tensor, lengths: Tensor | None = None) -> Tensor:
        """The signal in which R peaks are sought, ``(..., time)``, in mV squared."""
        return self._searched(as_float(x), lengths)[1]

    def waves(self, x: Tensor, r: Peaks, lengths: Tensor | None = None) -> tuple[Peaks, Peaks]:
        """The P and the T peaks for R peaks from elsewhere, in their slots.

        A wave is missing if there is no block of interest in its search window, or a gap.
        """
        x = as_float(x).detach()
        check_samples(x)
        return self._waves(x, self._for_waves(bridge_gaps(x), lengths), r, lengths)

    def _searched(self, x: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
        """The signal for P and T, and the energy for R."""
        check_samples(x)
        clean = self._for_waves(bridged := bridge_gaps(x), lengths)
        return clean, self._energy(self._for_qrs(bridged, clean, lengths), lengths)

    def _energy(self, x: Tensor, lengths: Tensor | None) -> Tensor:
        if not self.order:
            return x * x
        real, imag = self.frft.parts(x, lengths).unbind(-1)
        return real * real + imag * imag

    def _waves(self, x: Tensor, clean: Tensor, peaks: Peaks, lengths: Tensor | None) -> tuple[Peaks, Peaks]:
        r, used = beat_slots(x, peaks, lengths)
        without_qrs = torch.where(self._near(rows(x), r, used).reshape(x.shape), 0, clean.clamp(min=0))
        energy = self._energy(without_qrs, lengths)
        index, mask = (rows(part) for part in self.wave(energy, lengths))
        # Blocks are compared by their top, and unused slots write to a spare last column.
        height = F.pad(rows(torch.zeros_like(x)), (0, 1))
        height = height.scatter(1, torch.where(mask, index, x.shape[-1]), rows(energy).gather(1, index))
        height = torch.where(rows(~x.isfinite() & length_mask(x, lengths)), -1, height[:, :-1])

        # The 0.01 keeps a limit that is a whole number from depending on rounding.
        far = 4 * self.longest_rt
        previous = torch.where(shift(used, 1), r - shift(r, 1), far).to(x.dtype)
        following = torch.where(shift(used, -1), shift(r, -1) - r, far).to(x.dtype)
        searches = (
            (-self.longest_pr, -self.before, previous * (1 - _T_SHARE) - 0.01),
            (self.after + 1, self.longest_rt + 1, following * _T_SHARE + 0.01),
        )
        found = []
        for start, stop, reach in searches:
            lag = torch.arange(start, stop, device=x.device)
            around = windows(height, r, max(-start, 0), max(stop, stop - start))[..., max(start, 0) :]
            around = torch.where(lag.abs() < reach.unsqueeze(-1), around, 0)
            present = used & (around.amax(-1) > 0) & (around.amin(-1) >= 0)
            place = (r + start + around.argmax(-1)) * present
            found.append(Peaks(fill_slots(place, x, peaks, 0), fill_slots(present.long(), x, peaks, 0) > 0))
        return found[0], found[1]

    def _near(self, x: Tensor, r: Tensor, used: Tensor) -> Tensor:
        """True on the samples that are blanked around the R peaks."""
        edges = F.pad(torch.zeros_like(x, dtype=torch.long), (0, self.after + 1))
        edges = edges.scatter_add(1, (r - self.before).clamp(min=0), used.long())
        edges = edges.scatter_add(1, r + self.after + 1, -used.long())
        return edges.cumsum(1)[:, : -self.after - 1] > 0


@shows_settings
class AzizDetector(_TermaDetector):
    """The published detector: wavelet denoising, a small rotation by FrFT, squaring, and TERMA.

    From ``(..., time)`` it gives the ``Peaks`` named ``r``, ``p`` and ``t``, each ``(..., slots)``.
    For P and T the QRS complexes are blanked and the same steps run again with other windows. As in the
    paper, it looks for upright waves only. Gaps are bridged, and no peak is reported inside one.

    Peaks are indices and carry no gradient. :meth:`enhance` does.

    Args:
        fs: Sampling rate in Hz.
        order: Order of the FrFT. Zero gives plain TERMA on the denoised signal.
        qrs_band: Seek R peaks only in the details nearest to 8 to 20 Hz, 4 and 5 at 360 Hz. The paper's text
            keeps the slower ones too, but then tall T waves pass for beats.

    >>> ecg = ecgtorch.simulate(10, 360, heart_rate_bpm=60)
    >>> r, p, t = AzizDetector(360)(ecg.signal)
    >>> int(r.mask.sum()), len(ecg.r_sample)
    (10, 10)
    >>> p.index[3] < r.index[3] < t.index[3]  # a beat's waves share its slot
    tensor(True)
    """

    def __init__(self, fs: float, order: float = 0.01, qrs_band: bool = False) -> None:
        super().__init__(fs, order, _QRS_BAND_OFFSET if qrs_band else _OFFSET, lowest_fs=40)
        self.denoise = WaveletDenoise(fs)
        self.narrow = WaveletDenoise(fs, _QRS_DRIFT_HZ) if qrs_band else None

    def _for_waves(self, bridged: Tensor, lengths: Tensor | None) -> Tensor:
        return self.denoise(bridged, lengths)

    def _for_qrs(self, bridged: Tensor, for_waves: Tensor, lengths: Tensor | None) -> Tensor:
        return for_waves if self.narrow is None else self.narrow(for_waves, lengths)


@shows_settings
class ElgendiDetector(_TermaDetector):
    """The detector of Elgendi (2013): a Butterworth filter of 8 to 20 Hz, squaring, and TERMA.

    P and T peaks are sought from 0.5 to 10 Hz, in the way of :class:`AzizDetector`. From ``(..., time)`` it gives
    the ``Peaks`` named ``r``, ``p`` and ``t``, each ``(..., slots)``. A row needs 22 samples. Gaps are bridged, and
    no peak is reported inside one.

    Peaks are indices and carry no gradient. :meth:`enhance` does.

    Args:
        fs: Sampling rate in Hz, from 50.
        order: Order of a FrFT ahead of the squaring. Aziz et al. (2021) add one of 0.01.

    >>> x = torch.zeros(1000).index_fill(0, torch.arange(100, 1000, 200), 1.0)
    >>> r = ElgendiDetector(250)(x).r
    >>> r.index[r.mask].tolist()
    [100, 300, 500, 700, 900]
    """

    def __init__(self, fs: float, order: float = 0.0) -> None:
        super().__init__(fs, order, _QRS_BAND_OFFSET, lowest_fs=50)
        self.qrs_band = Butterworth(fs, *_QRS_BAND_HZ, order=3)
        self.wave_band = Butterworth(fs, *_WAVE_BAND_HZ, order=2)

    def _for_waves(self, bridged: Tensor, lengths: Tensor | None) -> Tensor:
        return self.wave_band(bridged, lengths)

    def _for_qrs(self, bridged: Tensor, for_waves: Tensor, lengths: Tensor | None) -> Tensor:
        return self.qrs_band(bridged, lengths)
