"""The marks of replayed strips stay on their waves."""

import numpy as np

from ecgtorch.training.data.records import select_records
from ecgtorch.training.data.wave_marks import P_ONSET, QRS_OFFSET, QRS_ONSET, T_OFFSET, P, R, T
from ecgtorch.training.recipes.noise import NoiseBank
from ecgtorch.training.recipes.wave_strips import draw_strip, load_loops


def test_marks_are_in_order_and_on_the_peaks(data):
    loop, noise = load_loops(select_records(["qtdb:sel16420"], data)[0])[0], NoiseBank(data)
    rng, misses, without_p, without_end = np.random.default_rng(0), [], [], []
    for _ in range(100):
        slope, marks = draw_strip(loop, noise, rng)
        whole = marks[np.isfinite(marks).all(1)][:, [P_ONSET, P, QRS_ONSET, R, QRS_OFFSET, T, T_OFFSET]]
        assert (np.diff(whole) > 0).all()
        wave = slope.cumsum()
        for r in marks[:, R].round().astype(int):
            misses.append(np.abs(wave[r - 6 : r + 7] - wave[r - 8]).argmax() - 6)
        without_p.extend(np.isinf(marks[:, P]))
        without_end.extend(np.isinf(marks[:, T_OFFSET]))
    assert np.mean(np.abs(misses) <= 1) > 0.8
    assert 0.15 < np.mean(without_p) < 0.5
    assert 0 < np.mean(without_end) < 0.25
