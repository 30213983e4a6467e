import itertools

import numpy as np

from ecgtorch.archive.computing.grouping import _BATCH_COST, batches, cheapest_cuts
from ecgtorch.archive.computing.reading import Opened


def test_no_other_cuts_cost_less():
    beats = np.sort(np.random.default_rng(0).choice([8, 10, 11, 12, 15, 22, 30], 1500))

    def cost(cuts):
        return sum(len(group) * group.max() + _BATCH_COST for group in np.split(beats, cuts))

    changes = np.flatnonzero(np.diff(beats)) + 1
    every = (cuts for count in range(7) for cuts in itertools.combinations(changes, count))
    assert cost(cheapest_cuts(beats)) == min(map(cost, every)) < cost([])


def test_slow_and_fast_hearts_part_and_each_strip_comes_once():
    load = [
        Opened(n, (), fs=100, signal=np.float32(np.arange(1000) % (40, 125)[n % 2] == 20)) for n in range(200)
    ]
    assert [[one.record for one in batch] for batch in batches(load)] == [
        list(range(1, 200, 2)),
        list(range(0, 200, 2)),
    ]
