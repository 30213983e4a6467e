"""A recording held in memory as one tensor."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecgtorch.errors import ECGError
from ecgtorch.io.arrays import ArraySource, as_numbers, numbered_leads
from ecgtorch.io.limits import check_given_rate, check_values
from ecgtorch.io.source import Source

if TYPE_CHECKING:
    from torch import Tensor


class Recording(Source):
    """All leads of a recording, as :func:`read` returns them.

    Args:
        signal: ``(leads, time)`` or ``(time,)`` in ``units``, with NaN in gaps. Kept as float32.
        fs: Sampling rate in Hz.
        leads: One name for each lead; numbered if left out.
        units: ``"mV"``, or ``"adu"`` if uncalibrated.
        name: What results call the recording.
        warnings: What was assumed, repaired or left out.
    """

    def __init__(
        self,
        signal: "Tensor",
        fs: float,
        leads: Sequence[str] | None = None,
        units: str = "mV",
        name: str = "recording",
        warnings: Sequence[str] = (),
    ) -> None:
        import torch

        self.signal: Tensor = torch.atleast_2d(torch.as_tensor(signal, dtype=torch.float32))
        leads = numbered_leads(len(self.signal)) if leads is None else leads
        if self.signal.dim() != 2 or len(leads) != len(self.signal):
            raise ECGError(
                f"Expected a signal of shape ({len(leads)}, time), not {tuple(self.signal.shape)}."
            )
        if units not in ("mV", "adu"):
            raise ECGError(f"A Recording is in mV or adu, not {units!r}. Convert it with ecgtorch.read.")
        super().__init__(
            name, check_given_rate(fs), leads, [units] * len(leads), self.signal.shape[1], warnings
        )
        self._units = units

    def _stored(self, lead: int, start: int, stop: int) -> np.ndarray:
        return as_numbers(self.signal[lead, start:stop])

    def _copy(self) -> Source:
        rows = list(as_numbers(self.signal))
        copy = ArraySource(self.name, self.fs, self.leads, self._stored_units, rows, self.warnings)
        copy.start, copy._headings = self.start, self._headings
        return copy


def load(source: Source) -> Recording:
    """Read all of a source."""
    import torch

    check_values(len(source.leads) * source.n_samples)
    signal = np.empty((len(source.leads), source.n_samples), np.float32)
    step = 2**21 // len(source.leads)
    for start in range(0, source.n_samples, step):
        for lead, row in enumerate(signal):
            row[start : start + step] = source.read(lead, start, start + step)
    tensor = torch.from_numpy(signal)
    recording = Recording(tensor, source.fs, source.leads, source.units, source.name, source.warnings)
    recording.start, recording._headings = source.start, source._headings
    # A channel in mmHg must not pass for an ECG now that its unit is out of sight.
    recording._stored_units = tuple(u if u == "other" else source.units for u in source._stored_units)
    return recording
