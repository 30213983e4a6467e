import numpy as np
import pytest
import torch

from ecgtorch.training.fitting.batches import DrawnBatches, RandomRows


def test_rows_are_drawn_by_weight_and_get_fresh_noise_of_their_spread():
    rows = RandomRows([torch.zeros(3, 40).half(), torch.arange(3)], 64, weights=[1, 0, 3], jitter=(0.5, 0))
    batches = DrawnBatches(rows, 45)
    batches.place(torch.device("cpu"))
    torch.manual_seed(0)
    noise, chosen = map(torch.stack, zip(*map(batches.finish, batches.some(range(45))), strict=True))
    assert noise.shape == (45, 64, 40) and noise.dtype == torch.float32
    assert noise.std() == pytest.approx(0.5, rel=0.02) and abs(noise.mean()) < 0.01
    assert np.abs(np.corrcoef(noise.flatten(1)) - np.eye(45)).max() < 0.1
    assert (chosen.flatten().bincount() / chosen.numel()).tolist() == pytest.approx([0.25, 0, 0.75], abs=0.03)
    assert not rows.column_0.any()
