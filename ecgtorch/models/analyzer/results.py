"""What the analyser returns."""

from typing import NamedTuple

from torch import Tensor

MARKS = ("p_sample", "t_sample", "qrs_onset_sample", "qrs_offset_sample")
OUTER_MARKS = ("p_onset_sample", "t_offset_sample")
CLINICAL_INTERVALS = ("pq_ms", "qt_ms", "qtc_ms")


class Results(NamedTuple):
    """What :class:`Analyzer` returns, batch first. Positions are in the caller's samples.

    Attributes:
        beat_sample: R peaks, ``(batch, slots)``. They fill the first slots in rising order.
        beat_mask: Which slots hold a beat.
        beat_probs: ``(batch, slots, 5)`` for N, S, V, F and Q; zero in unused slots.
        rhythm_probs: ``(batch, 4)`` for normal, af, other and noisy: the windows' mean, by duration.
        p_sample: Each beat's P peak; -1 if it has none. So too the next three.
        t_sample: Its T peak.
        qrs_onset_sample: The start of its QRS complex.
        qrs_offset_sample: The end of it.
        rr_ms: The interval since the beat before; NaN for the first, and across a gap.
        beat_usable: False for a beat in noise.
        window_probs: The rhythm of each 30 s window, ``(batch, windows, 4)``.
        window_start: Its first sample.
        window_stop: The sample after its last; 0 for a window that a row does not have.
        hrv: The 34 features of the normal-to-normal intervals in each 300 s window, ``(batch, windows, 34)``.
        hrv_start: That window's first sample.
        hrv_stop: The sample after its last; 0 for a window that a row does not have.
        hrv_intervals: How many intervals went into it.
        usable: For each quarter of a second (``Analyzer.cell`` samples), whether it is usable.
        beat_nn: Whether the interval since the beat before is normal-to-normal, and so counts in HRV.
        beat_not_ecg: The probability that the signal around the beat is no ECG, but a pulse or the like.
        p_onset_sample: The start of the P wave; -1 if there is none.
        t_offset_sample: The end of the T wave; -1 if it is too flat or too unclear to tell.
        pq_ms: P onset to QRS onset, from times finer than a sample; NaN where a mark is absent.
        qt_ms: QRS onset to T offset, likewise.
        qtc_ms: QT over the cube root of ``rr_ms`` in seconds (Fridericia); NaN if that interval is in doubt.
        beat_af: Whether the beat lies in atrial fibrillation.
        beat_clean: Whether the interval before it touches nothing unusable, and so counts in a heart rate.
        event_kind: A place in ``Analyzer.event_kinds``, ``(batch, events)``. Events are in order of their start.
        event_start: Its first beat; for a pause, the beat before it.
        event_stop: Its last beat; for a pause, the beat after it, or where the signal ends.
        event_beats: How many beats it has, which is 0 for ``vf``, ``pause`` and a ``vt`` that cannot be counted.
        event_rate_bpm: The rate of its clean intervals; NaN without any.
        event_mask: Which slots hold an event.
    """

    beat_sample: Tensor
    beat_mask: Tensor
    beat_probs: Tensor
    rhythm_probs: Tensor
    p_sample: Tensor
    t_sample: Tensor
    qrs_onset_sample: Tensor
    qrs_offset_sample: Tensor
    rr_ms: Tensor
    beat_usable: Tensor
    window_probs: Tensor
    window_start: Tensor
    window_stop: Tensor
    hrv: Tensor
    hrv_start: Tensor
    hrv_stop: Tensor
    hrv_intervals: Tensor
    usable: Tensor
    beat_nn: Tensor
    beat_not_ecg: Tensor
    p_onset_sample: Tensor
    t_offset_sample: Tensor
    pq_ms: Tensor
    qt_ms: Tensor
    qtc_ms: Tensor
    beat_af: Tensor
    beat_clean: Tensor
    event_kind: Tensor
    event_start: Tensor
    event_stop: Tensor
    event_beats: Tensor
    event_rate_bpm: Tensor
    event_mask: Tensor


def window_results(probs: Tensor, start: Tensor, stop: Tensor) -> dict[str, Tensor]:
    """The fields that hold the rhythm, from windows that are all zero where a row does not have them."""
    duration = (stop - start).to(probs.dtype).unsqueeze(-1)
    mean = (probs * duration).sum(1) / duration.sum(1).clamp(min=1)
    return {"rhythm_probs": mean, "window_probs": probs, "window_start": start, "window_stop": stop}
