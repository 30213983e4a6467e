import numpy as np
import pytest
import torch

from ecgtorch.core.neighbours import NeighbourMean


@pytest.mark.parametrize(("before", "after", "own"), [(32, 32, 0), (8, 1, 1), (0, 5, 0)])
@pytest.mark.parametrize("slots", [1, 17, 48, 65, 200])
@pytest.mark.parametrize(("channels", "weights"), [(1, 1), (4, 1), (4, 4), (40, 1), (40, 40)])
def test_the_mean_equals_a_loop_over_slots(before, after, own, slots, channels, weights):
    rng = np.random.default_rng(0)
    x, weight = rng.normal(size=(2, slots, channels)), rng.random((2, slots, weights))
    total, support = own * x * weight, own * weight
    for slot in range(slots):
        others = [n for n in range(max(slot - before, 0), min(slot + after + 1, slots)) if n != slot]
        total[:, slot] += (x * weight)[:, others].sum(1)
        support[:, slot] += weight[:, others].sum(1)
    found = NeighbourMean(before, after, own)(torch.tensor(x), torch.tensor(weight), prior=0.5)
    np.testing.assert_allclose(found[0], (total + 0.5 * x) / (support + 0.5), atol=1e-12)
    np.testing.assert_allclose(found[1], support, atol=1e-12)
