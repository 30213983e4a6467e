"""Pacing spikes go, and nothing else changes."""

import pytest
import torch

from ecgtorch import simulate
from ecgtorch.detect import RPeakDetector
from ecgtorch.detect.spikes import without_spikes

FS = 500


@pytest.mark.parametrize("has_gradient", [False, True])
def test_spikes_go_from_the_start_the_middle_and_the_end_of_rows(has_gradient):
    """Without a gradient, a CPU visits only the cells near spikes."""
    clean = torch.stack([simulate(10, FS, noise=0, seed=seed).signal for seed in range(3)])
    spiked, count = clean.clone(), torch.tensor([5000, 5000, 4000])
    places = [0, 0, 0, 2, 2], [5, 1860, 4990, 2479, 3995]
    spiked[places] += 50
    mended = without_spikes(spiked.requires_grad_(has_gradient), count, FS, RPeakDetector(FS).slope)[0]
    assert [index.tolist() for index in (mended != spiked).nonzero(as_tuple=True)] == list(places)
    assert (mended - clean).abs().max() < 0.2
