"""The discrete wavelet transform and its inverse."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_count, check_samples
from ecgtorch.core.ragged import row_lengths, rows, zero_padding
from ecgtorch.core.runtime import constant, full_precision, is_recording
from ecgtorch.core.settings import shows_settings
from ecgtorch.core.sizes import block_count, leading, opaque
from ecgtorch.errors import ECGError
from ecgtorch.signal._extension import MODES, extend
from ecgtorch.signal.fir import BlockFIR
from ecgtorch.spelling import check_choice

_BLOCK = 16  # coefficients of each band per matrix product


def _filter_bank(wavelet: str, mode: str) -> np.ndarray:
    """Analysis low-pass and high-pass, then synthesis low-pass and high-pass, ``(4, taps)``."""
    check_choice(mode, MODES, f"Unknown padding mode {mode!r}")
    import pywt  # slow to import

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ECGError(
            f"Unknown wavelet {wavelet!r}. Give a name from pywt.wavelist(kind='discrete'), such as 'db4'."
        )
    return np.array(pywt.Wavelet(wavelet).filter_bank)


def _taps_at(taps: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.where((index >= 0) & (index < len(taps)), taps[index % len(taps)], 0)


@shows_settings
class DWT(nn.Module):
    """Multilevel wavelet decomposition of ``(..., time)`` into a list of bands, with the results of ``pywt.wavedec``.

    NaN spreads to the coefficients around it, and with ``length`` to its whole row; see :func:`bridge_gaps`.

    Args:
        wavelet: The name of one of PyWavelets' discrete wavelets.
        level: Number of halvings. Rows may be shorter than the filter.
        mode: How rows continue beyond their ends, by PyWavelets' name.
        length: If all rows have this many samples, as beats do, the whole transform is one stored matrix.
            That is the faster form up to several hundred samples.

    >>> bands = DWT("haar", level=2)(torch.tensor([1.0, 1, 1, 1, 5, 5, 3, 3]))
    >>> [band.abs().round() for band in bands]  # the approximation, then details from coarse to fine
    [tensor([2., 8.]), tensor([0., 2.]), tensor([0., 0., 0., 0.])]
    """

    def __init__(self, wavelet: str, level: int, mode: str = "symmetric", length: int | None = None) -> None:
        super().__init__()
        bank = _filter_bank(wavelet, mode)
        self.wavelet, self.level, self.mode = wavelet, check_count("level", level), mode
        taps = bank.shape[1]
        self.before = taps // 2 - 1 if mode == "periodization" else taps - 2
        self.growth = 1 if mode == "periodization" else taps - 1
        tap = 2 * np.arange(_BLOCK) + taps - 1 - np.arange(2 * _BLOCK + taps - 2)[:, None]
        self.fir = BlockFIR(np.hstack([_taps_at(bank[0], tap), _taps_at(bank[1], tap)]), 2 * _BLOCK, 0)
        self.length = None if length is None else check_count("length", length)
        if self.length is not None:
            bands = self._decompose(torch.eye(self.length, dtype=torch.float64), None)
            self.sizes = [band.shape[1] for band in bands]
            matrix = torch.cat(bands, 1)
            # Entries this small change nothing, and their products would be slow denormals in float32.
            self.matrix = constant(torch.where(matrix.abs() < 1e-20, 0, matrix))

    def band_lengths(self, length: Tensor) -> list[Tensor]:
        """How many coefficients each band has for rows of ``length`` samples."""
        counts = []
        for _ in range(self.level):
            length = (length + self.growth) // 2
            counts.append(length)
        return [length, *reversed(counts)]

    def forward(self, x: Tensor, lengths: Tensor | None = None) -> list[Tensor]:
        """``(..., time)`` to the approximation and the details from coarse to fine.

        With ``lengths``, each band is zero past a row's entry of :meth:`band_lengths`.
        """
        x = as_float(x)
        check_samples(x, self.length)
        if self.length is not None and lengths is None:
            with full_precision(x):
                return list((x @ self.matrix.to(x.dtype)).split(self.sizes, -1))
        bands = self._decompose(rows(x), None if lengths is None else row_lengths(x, lengths)[:, 0])
        return [band.reshape(*x.shape[:-1], -1) for band in bands]

    def _decompose(self, x: Tensor, lengths: Tensor | None) -> list[Tensor]:
        details = []
        for _ in range(self.level):
            size = opaque((x.shape[1] + self.growth) // 2)
            extended = extend(x, lengths, self.before, self.before + 1, self.mode)
            blocks = block_count(size, _BLOCK)
            both = self.fir(extended, blocks * 2 * _BLOCK).reshape(x.shape[0], blocks, 2, _BLOCK)
            lengths = None if lengths is None else (lengths + self.growth) // 2
            x, detail = (leading(both[:, :, band].flatten(1), size) for band in range(2))
            details.append(zero_padding(detail, lengths))
        return [zero_padding(x, lengths), *reversed(details)]


@shows_settings
class IDWT(nn.Module):
    """The inverse of :class:`DWT`, from its list of bands to ``(..., time)``, with the results of ``pywt.waverec``.

    As there, a signal of odd length comes back with one more sample.

    Args:
        wavelet: The name of one of PyWavelets' discrete wavelets.
        mode: The mode of the decomposition.

    >>> x = torch.randn(8, 1000)
    >>> bands = ecgtorch.signal.DWT("db4", level=3)(x)
    >>> torch.allclose(IDWT("db4")(bands), x, atol=1e-4)
    True
    """

    def __init__(self, wavelet: str, mode: str = "symmetric") -> None:
        super().__init__()
        bank = _filter_bank(wavelet, mode)
        self.wavelet, self.mode = wavelet, mode
        taps = bank.shape[1]
        self.wrap = taps // 4 if mode == "periodization" else 0
        self.growth = 1 if mode == "periodization" else taps - 1
        delay = taps // 2 - 1 + 2 * self.wrap if mode == "periodization" else taps - 2
        tap = np.arange(2 * _BLOCK) + delay - 2 * np.arange(_BLOCK + (delay + 1) // 2)[:, None]
        interleaved = np.stack([_taps_at(bank[2], tap), _taps_at(bank[3], tap)], 1)
        self.fir = BlockFIR(interleaved.reshape(-1, 2 * _BLOCK), 2 * _BLOCK, 0)

    def forward(self, bands: Sequence[Tensor], lengths: Tensor | None = None) -> Tensor:
        """The signal ``(..., time)`` from its bands. ``lengths`` are those that :class:`DWT` was given."""
        self._check(bands)
        x, *details = (rows(as_float(band)) for band in bands)
        if lengths is not None:
            lengths = lengths if isinstance(lengths, Tensor) else torch.tensor(lengths)
            zero = torch.zeros_like(bands[0][..., 0], dtype=torch.long)
            lengths = (zero + lengths.to(zero)).flatten()
        counts = [lengths]
        for _ in details:
            counts.append(None if counts[-1] is None else (counts[-1] + self.growth) // 2)
        for detail, count in zip(details, reversed(counts), strict=False):
            pair = [leading(x, detail.shape[1]), detail]
            if self.wrap:
                pair = [extend(band, count, self.wrap, self.wrap, "periodic") for band in pair]
            else:
                pair = [zero_padding(band, count) for band in pair]
            x = self.fir(torch.stack(pair, -1).flatten(1), opaque(2 * detail.shape[1] - self.growth + 1))
        return zero_padding(x, counts[0]).reshape(*bands[0].shape[:-1], -1)

    def _check(self, bands: Sequence[Tensor]) -> None:
        if isinstance(bands, Tensor) or len(bands) < 2:
            raise ECGError("Expected a list of an approximation and its details, as DWT returns it.")
        if is_recording():
            return
        *batch, size = as_float(bands[0]).shape
        for detail in bands[1:]:
            *detail_batch, count = as_float(detail).shape
            if detail_batch != batch or not 0 <= size - count <= 1 or 2 * count <= self.growth - 1:
                raise ECGError(
                    f"Bands of shapes {[tuple(band.shape) for band in bands]} are no decomposition by "
                    f"{self.wavelet!r} in mode {self.mode!r}. Use the wavelet and mode of the DWT."
                )
            size = 2 * count - self.growth + 1
