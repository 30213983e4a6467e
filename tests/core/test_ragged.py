import torch

from ecgtorch.core.ragged import on_used


def test_inference_on_used_slots_meets_few_sizes_and_gives_the_same_values():
    """Each new size costs a convolution a kernel that stays, and memory then grows over a long run."""
    x, sizes = torch.randn(40, 30, 3), set()

    def doubled(rows):
        sizes.add(len(rows))
        return 2 * rows

    for share in torch.linspace(0.3, 0.8, 20):
        mask = torch.rand(40, 30) < share
        with torch.inference_mode():
            assert torch.equal(on_used(doubled, x, mask), 2 * x * mask.unsqueeze(-1))
    assert sizes <= set(range(320, 769, 64))
