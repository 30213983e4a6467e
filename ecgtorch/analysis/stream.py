"""Beats and events from a live signal, by running the analyser on a sliding window."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ecgtorch.analysis.event_log import EventLog
from ecgtorch.analysis.findings import Findings, join
from ecgtorch.analysis.runner import Runner
from ecgtorch.analysis.tables import as_frame, beat_columns, event_columns
from ecgtorch.core.checks import check_rate
from ecgtorch.errors import ECGError
from ecgtorch.models.analyzer.predictor import Sliding

if TYPE_CHECKING:
    import pandas as pd

_BATCH_SAMPLES = 1 << 19  # in the windows that are analysed at once


class Stream:
    """Takes one lead in packets of any size, and gives each beat once and final.

    The beats do not depend on how the signal is cut into packets. Memory grows only with the events.

    Args:
        fs: Sampling rate in Hz, from 50 to 20,000.

    Attributes:
        delay_s: The most signal, in seconds, that has to follow a beat before it is given out. At most 3.

    >>> ecg, stream = ecgtorch.simulate(10, 130, heart_rate_bpm=60), Stream(130)
    >>> tables = [stream.push(packet) for packet in ecg.signal.split(73)] + [stream.flush()]
    >>> sum(map(len, tables)), len(ecg.r_sample)
    (10, 10)
    """

    def __init__(self, fs: float) -> None:
        self._runner = Runner(check_rate(fs))
        self._sliding = sliding = Sliding.of(self._runner.analyzer)
        self.fs = self._runner.analyzer.fs
        self.delay_s = (sliding.lookahead + sliding.hop + sliding.slack) / self.fs
        # The next window, as far as it has arrived. The time before the stream counts as a gap.
        self._window = np.full(sliding.window, np.nan, np.float32)
        self._filled = sliding.window - sliding.hop
        self._origin = -self._filled  # the stream's sample at the window's start
        self._earliest = 0  # where the next beat may be
        self._has_ended = False
        self._ceiling = 0.0  # of a pause that is on early in the next window
        (nothing,) = self._runner.rows(torch.from_numpy(self._window[None]))
        self._empty, self._log = self._table([nothing]), EventLog(nothing, sliding)

    def __repr__(self) -> str:
        return f"Stream(fs={self.fs:g})"

    @property
    def events(self) -> "pd.DataFrame":
        """The events so far, with the columns of ``Analysis.events``.

        An event is listed as soon as it is recognized, and its row grows while it lasts. Until 10 s after its
        end it may still change or be withdrawn.
        """
        return as_frame(event_columns(self._log.findings()))

    def push(self, samples: ArrayLike | Tensor) -> "pd.DataFrame":
        """Add the next samples, with NaN for any that were lost.

        Returns:
            The beats that have become final, with the columns of ``Analysis.beats``. Positions count from
            the start of the stream.
        """
        if self._has_ended:
            raise ECGError("This stream has ended with flush(). Make a new Stream for more samples.")
        packet, window, hop = _as_packet(samples), self._sliding.window, self._sliding.hop
        found: list[Findings] = []
        while len(packet) >= (missing := window - self._filled):
            piece, packet = np.split(packet, [missing + _BATCH_SAMPLES // window * hop])
            signal = np.concatenate([self._window[: self._filled], piece], dtype=np.float32)
            windows = torch.from_numpy(signal).unfold(0, window, hop)
            found += self._advance(windows, window - self._sliding.lookahead)
            rest = signal[len(windows) * hop :]
            self._window[: len(rest)], self._filled = rest, len(rest)
        self._window[self._filled : self._filled + len(packet)] = packet
        self._filled += len(packet)
        return self._table(found) if found else self._empty.copy(deep=False)

    def flush(self) -> "pd.DataFrame":
        """End the stream, and return the beats that were still held back."""
        rest = torch.from_numpy(self._window[None, : self._filled])
        found = [] if self._has_ended else list(self._advance(rest, self._filled))
        self._has_ended = True
        return self._table(found) if found else self._empty.copy(deep=False)

    def _advance(self, windows: Tensor, limit: int) -> Iterator[Findings]:
        """The new beats ahead of sample ``limit`` of each of the next ``windows``."""
        sliding, early = self._sliding, self._sliding.onset
        for window, found in zip(windows, self._runner.rows(windows.contiguous()), strict=True):
            if self._ceiling:
                window = torch.cat([window[:early] * torch.nan, window[early:]])
                (found,) = self._runner.rows(window[None], ceiling=window.new_full((1, 1), self._ceiling))
            self._ceiling = found.ceiling_at(sliding.hop + early)
            new = found.part(self._earliest - self._origin, limit, self._origin)
            self._log.add(new, found, self._origin, limit)
            if len(new.beats["sample"]):
                self._earliest = int(new.beats["sample"][-1]) + sliding.refractory
                yield new
            self._earliest = max(self._earliest, self._origin + limit - sliding.slack)
            self._origin += sliding.hop

    @staticmethod
    def _table(parts: Sequence[Findings]) -> "pd.DataFrame":
        return as_frame(beat_columns(join(parts)))


def _as_packet(samples: ArrayLike | Tensor) -> np.ndarray:
    """One axis of real numbers, without a copy where that can be."""
    if isinstance(samples, Tensor):
        samples = samples.detach().cpu()
        samples = (samples.float() if samples.is_floating_point() else samples).numpy()
    try:
        packet = np.asanyarray(samples)
        if packet.dtype == object and samples is not None:  # a list with None for lost samples
            packet = packet.astype(np.float32)
    except (TypeError, ValueError) as error:
        raise ECGError("A packet must be a flat sequence of numbers, with NaN for lost samples.") from error
    if packet.dtype.kind not in "fiu":
        raise ECGError(
            f"A packet holds real numbers, not {type(samples).__name__} of {packet.dtype}. Decode it first."
        )
    if packet.ndim > 1:
        raise ECGError(
            f"A stream takes one lead as (time,), not {packet.shape}. Choose a lead, or flatten it."
        )
    if isinstance(packet, np.ma.MaskedArray):
        packet = np.ma.filled(packet.astype(np.float32), np.nan)
    return packet.reshape(-1)
