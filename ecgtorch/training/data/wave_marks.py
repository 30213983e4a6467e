"""A database's wave marks, beat by beat."""

import numpy as np

from ecgtorch.datasets import Waves

# The columns. The first six are the delineator's, in its order.
P, T, QRS_ONSET, QRS_OFFSET, P_ONSET, T_OFFSET, P_OFFSET, R = range(8)
_LONGEST_PR_S, _LONGEST_RT_S = 0.5, 0.7  # a wave further from the marked complex is another beat's


def marks_by_beat(waves: Waves, fs: float) -> np.ndarray:
    """The samples of each marked QRS complex and of its P and T waves, ``(beats, 8)``; NaN where not marked."""
    r = waves.qrs.peak
    marks = np.full((len(r), 8), np.nan)
    marks[:, [QRS_ONSET, R, QRS_OFFSET]] = np.stack(waves.qrs, 1)
    for columns, wave, after, reach_s in (
        ([P_ONSET, P, P_OFFSET], np.stack(waves.p, 1), 0, _LONGEST_PR_S),
        ([T, T_OFFSET], np.stack(waves.t, 1)[::-1, 1:], 1, _LONGEST_RT_S),
    ):
        # Of two waves beside one complex, the nearer is written last.
        for row in wave:
            peak = row[1 - after]
            beat = np.searchsorted(r, peak) - after
            if 0 <= beat < len(r) and abs(peak - r[beat]) < reach_s * fs:
                marks[beat, columns] = row
    return np.where(marks < 0, np.nan, marks)
