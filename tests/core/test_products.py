"""Products by oneDNN, which only some processors take by themselves, against float64."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ecgtorch.core import products

pytestmark = pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="this torch has no oneDNN")

CASES = {
    "product": (lambda x, w, b: products.product(x, w[0]), lambda x, w, b: x @ w[0]),
    "linear": (lambda x, w, b: products.linear(x, w[0].T, b[0, 0]), lambda x, w, b: x @ w[0] + b[0]),
    "products": (products.products, lambda x, w, b: x @ w + b),
    "add_products": (
        lambda x, w, b: products.add_products((x[..., :48] + b)[:, 1:], x[:, :-1], w),
        lambda x, w, b: (x[..., :48] + b)[:, 1:] + x[:, :-1] @ w,
    ),
    "add_product": (
        lambda x, w, b: products.add_product(x[0, :, :48] + b[0], x[0, 2:], w[0], spare_rows=2),
        lambda x, w, b: x[0, :, :48] + b[0] + torch.cat([x[0, 2:] @ w[0], 0 * b[:, 0]]),
    ),
}
each_case = pytest.mark.parametrize(("ours", "plain"), CASES.values(), ids=CASES)


class Pieces(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.rows = set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.namespace == "mkldnn":
            assert args[1].is_contiguous() or args[1].T.is_contiguous()
            self.rows.add(len(args[0]))
        return operator(*args, **kwargs or {})


@pytest.fixture(autouse=True)
def as_on_amd(monkeypatch):
    monkeypatch.setattr(products, "_onednn_is_faster", lambda: True)


def operands(rows):
    torch.manual_seed(0)
    return torch.randn(2, rows, 96), torch.randn(2, 96, 3, 48)[:, :, 1], torch.randn(2, 1, 96)[..., ::2]


@each_case
@pytest.mark.parametrize("rows", [3, 300, 1024, 1026, 9999])
def test_pieces_of_fixed_sizes_give_the_product(ours, plain, rows):
    given = operands(rows)
    with Pieces() as pieces:
        found = ours(*given)
    torch.testing.assert_close(found, plain(*(x.double() for x in given)).float(), atol=1e-4, rtol=0)
    assert pieces.rows <= {512, 1024, 2048, 4096, 8192}
    assert rows < 1000 or pieces.rows


@each_case
@pytest.mark.parametrize("which", range(2))
def test_no_derivative_is_lost(ours, plain, which):
    given = operands(1100)

    def derivatives(function):
        def of_one(value):
            return function(*given[:which], value, *given[which + 1 :]).square().mean()

        value = given[which].clone().requires_grad_()
        with torch.autograd.forward_ad.dual_level():
            dual = torch.autograd.forward_ad.make_dual(given[which].contiguous(), given[which].sign())
            forward = torch.autograd.forward_ad.unpack_dual(of_one(dual)).tangent
        return torch.autograd.grad(of_one(value), value)[0], torch.func.grad(of_one)(given[which]), forward

    torch.testing.assert_close(derivatives(ours), derivatives(plain), atol=1e-4, rtol=1e-4)


def test_rows_of_another_width_are_refused():
    with pytest.raises(RuntimeError, match="shapes cannot be multiplied"):
        products.linear(torch.ones(4096, 64), torch.ones(64, 65))


def test_sparse_rows_are_taken():
    x, w, _ = operands(1100)
    torch.testing.assert_close(products.linear(x[0].to_sparse(), w[0].T), x[0] @ w[0], atol=1e-4, rtol=0)


def test_vmap_gives_each_product():
    x, w, _ = operands(1100)
    with Pieces() as pieces:
        torch.testing.assert_close(torch.vmap(products.product)(x, w), x @ w, atol=1e-4, rtol=0)
    assert not pieces.rows
