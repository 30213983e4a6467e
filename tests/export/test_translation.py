"""Each row of the table of operators, and each rule that shortens a graph, against eager torch."""

import math

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
import torch.nn.functional as F

from ecgtorch.core.ragged import take
from ecgtorch.core.sizes import block_count
from ecgtorch.export._graph import to_program
from ecgtorch.export._onnx.operators import OPERATORS
from ecgtorch.export._onnx.translation import operator_name, translate

WEIGHT = torch.linspace(-1, 2, 24).reshape(4, 6).sin()
BIAS = torch.tensor([0.3, -0.2, 0.1, 0.7])


class Function(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def translated(function):
    """The program and the graph of a function of ``(batch, n, 6)``, which must agree with it at other sizes."""
    program = to_program(Function(function), [torch.randn(2, 9, 6)], {"x": {0: "batch", 1: "n"}})
    model = translate(program, ["x"], None)
    onnx.checker.check_model(model, full_check=True)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    for x in (torch.randn(3, 14, 6), torch.randn(1, 7, 6)):
        found, expected = session.run(None, {"x": x.numpy()}), function(x)
        for number, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
            np.testing.assert_allclose(
                ours, theirs.numpy(), 1e-4, 1e-5, strict=True, err_msg=f"result {number}"
            )
    return program, model


def elementwise(x):
    whole, flag, unit, odd = (9 * x).long(), x > 0, x.tanh(), (x.relu() / x.flip(2).relu()).log()
    return [
        *(getattr(x, name)() for name in ("asinh", "atan", "cos", "exp", "floor", "neg", "round", "sigmoid")),
        *(x.sign(), x.sin(), x.square(), x**3, x**2, unit.asin(), x.abs().sqrt(), x.abs().rsqrt(), 2 / x),
        *(x.add(unit, alpha=2), x.sub(whole), 1 - x, x * flag, whole / 4, x.addcmul(x, unit, value=3)),
        *(whole // 4, whole // -4, whole % 4, x // 0.3, x % 0.3, whole.div(4, rounding_mode="trunc")),
        *(x.minimum(unit), x.maximum(unit), torch.max(x, unit), x.atan2(x.flip(2)), x + x.shape[1]),
        *(whole == 2, whole != 2, whole >= 0.5, x < unit, x <= 0, ~flag | (whole > 3) & flag, flag * (x < 1)),
        *(odd.isnan(), odd.isfinite(), odd.nan_to_num(), odd.nan_to_num(0, 0, 0), (~flag).float()),
        *(x.clamp(min=0.1), x.clamp(-1, 1), whole.clamp(max=x.shape[1]), x.clamp(unit, unit + 1)),
        *(
            torch.where(~flag, x, 2),
            torch.where(flag, x > 1, x < -1),
            whole.type_as(x),
            F.dropout(x, training=False),
        ),
        *(
            x.clone().detach(),
            x.transpose(1, 2).contiguous(),
            x * torch.tensor([2.0]),
            x[...],
            (x + 1).relu_(),
        ),
    ]


def along_axes(x):
    flag = x > 1
    return [
        *(x.sum(), x.sum(1), flag.sum((1, 2)), x.square().sum(2), x.mean(-1, keepdim=True), x.logsumexp(1)),
        *(x.amax(1), x.amin(2), flag.any(2), flag.all(1), x.argmax(1), x.argmin(2, keepdim=True)),
        *(x.max(), *x.max(1), *x.min(2, keepdim=True), torch.linalg.vector_norm(x, dim=2)),
        *(
            x.cumsum(1),
            flag.cumsum(2),
            x.softmax(1),
            *x.topk(3, 1, largest=False),
            *x.sort(1, descending=True),
        ),
    ]


def layers(x):
    channels, statistics = x.transpose(1, 2), (WEIGHT[0], WEIGHT[1].abs(), WEIGHT[2], WEIGHT[3])
    return [
        *(F.linear(x, WEIGHT, BIAS), F.linear(x[:, 0], WEIGHT), x @ channels, x @ WEIGHT.T, x[0].T),
        *(torch.einsum("bnk,bn->bk", x, x[..., 0]), F.batch_norm(channels, *statistics)),
        F.conv1d(F.pad(channels, (2, 1)), WEIGHT.reshape(4, 3, 2), BIAS, 2, 1, 2, groups=2),
        F.conv2d(x[:, None], WEIGHT.reshape(2, 1, 4, 3), padding=(1, 0)),
        F.conv3d(x[:, None, None], WEIGHT.reshape(2, 1, 1, 4, 3)),
    ]


def shapes(x):
    batch, n, _ = x.shape
    return [
        *(x.reshape(n, batch, 2, 3), x.view(batch, -1), x.flatten(0, 1), x.unflatten(2, (3, 2))),
        *(x.unsqueeze(1).squeeze(1), x.permute(2, 0, 1).transpose(0, 1), x.repeat(2, 1, 1, 2)),
        *(x[:, :1].expand(2, -1, n, -1), x[..., :1].expand_as(x), torch.cat([x, x > 0], 1)),
        *(F.pad(x, (1, -2, 0, n), value=3), F.pad(x, (2, 1), "replicate"), F.pad(x, (2, 1), "reflect")),
        *(torch.stack([x, -x, 2 * x, x.exp()][:count], dim) for count in (2, 4) for dim in (0, 1, 3)),
        *(
            *x.unbind(2),
            *x[..., :2].unbind(2),
            *x[:, :3].unbind(1),
            *x.split(4, 2),
            *x.split([1, 5], 2),
            *x.chunk(2, 2),
        ),
    ]


def parts(x):
    index, zeros = x.argmax(2, keepdim=True), torch.zeros_like(x)
    return [
        *(
            x[:, 1:-1, 1:][..., ::2],
            x[:, : x.shape[1] - 2],
            x.narrow(1, -3, 2),
            x.narrow(1, 1, x.shape[1] // 2),
        ),
        *(x[:, -1], x.flip(1, 2), x[..., 0].unfold(1, 3, 1), x[..., 0].unfold(1, 3, 2), x.gather(2, index)),
        *(x.index_select(1, index[0, :, 0]), x[:, index[0]], zeros.scatter(2, index, x[..., :1])),
        *(take(x, index[..., 0] % 5), take(x[..., 0], index % 5), x.roll(2, 2)),
        *(zeros.scatter_add(1, index, x[..., :1]), zeros.scatter_reduce(1, index, x[..., :1], "amax")),
    ]


def new_tensors(x):
    n = x.shape[1]
    return [
        *(
            torch.zeros(n),
            torch.ones(n, 2),
            torch.full((n,), 2.5),
            torch.ones_like(x),
            torch.full_like(x, math.nan),
        ),
        *(x.new_zeros(n, dtype=torch.long), x.new_ones(n), x.new_full((2, n), n), torch.arange(1, n, 2)),
        *(
            torch.arange(block_count(n, 4)),
            torch.zeros((3 - n) // 4 + n),
            torch.zeros(torch.sym_max(n % 5, 2)),
        ),
    ]


def test_columns_with_a_table_of_constants_are_left_apart():
    _, model = translated(lambda x: [torch.cat([x[0, :2] / WEIGHT[n : n + 2] for n in range(3)], -1)])
    assert [node.op_type for node in model.graph.node].count("Div") == 3


def test_every_operator_of_the_table_equals_eager():
    used = set()
    for function in (elementwise, along_axes, layers, shapes, parts, new_tensors):
        used |= {operator_name(node.target) for node in translated(function)[0].graph.nodes}
    assert OPERATORS.keys() - used == set()


def squash(x, knee):
    return 2 * (x / (x.abs() + knee))


def columns(x):
    a, b, c, d = x.split([1, 2, 2, 1], -1)
    return F.linear(torch.cat([squash(a, 0.5), 3 * b - 1, squash(c, 2), squash(d, 1) + 1], -1), WEIGHT, BIAS)


def quotients(x):
    a, b, c = x.split(2, -1)
    pairs = ((a, b, 0.1), (b, c, 0.2), (c, a, 0.3), (a, c, 0.4))
    return torch.cat([top / bottom.clamp(min=least) for top, bottom, least in pairs], -1)


@pytest.mark.parametrize(
    ("function", "nodes"),
    [
        (lambda x: (1 - (2 * x + 1) / 4) * 3, "Mul Add"),
        (lambda x: ((x - 0.2) / 0.5).clamp(0, 1), "HardSigmoid"),
        (lambda x: x + x.exp() + x.sin(), "Exp Sin Sum"),
        (lambda x: x.long() * (x > 0), "Greater Cast Where"),
        (lambda x: (x.sum(2) * x[..., 0]).unsqueeze(2), "ReduceSum Slice Mul"),
        (lambda x: x[..., :2] * x[..., 3:5], "Split Mul"),
        (lambda x: (2 * x).flatten(1) * 3, "Reshape Mul"),
        (lambda x: x.transpose(1, 2).relu(), "Max Transpose"),
        (lambda x: F.conv1d(x.transpose(1, 2), WEIGHT[..., None]) + 2, "Transpose Conv"),
        (lambda x: F.linear(F.linear(x, WEIGHT, BIAS).relu(), WEIGHT[:, :4], BIAS), "MatMul Max MatMul Add"),
        (columns, "Split Concat Mul Softsign Concat MatMul Add"),
        (quotients, "Split Concat Concat Max Div"),
        (lambda x: (2 * x.exp() / (4 * x.abs() + 1)).log() + 1, "Exp Abs Add Div Log Add"),
        (lambda x: x.maximum(x.exp()).maximum(x.sin()), "Exp Sin Max"),
        (lambda x: (x.long() * 3 * 2 + 1) - 4, "Cast Mul Add"),
        (lambda x: ~(x.long() >= 1), "Cast Less"),
        (lambda x: (x > 0).float()[None, None], "Greater Where"),
        (lambda x: x.long() + x.new_full(x.shape, x.shape[1], dtype=torch.long), "Cast Shape Squeeze Add"),
        (lambda x: x.transpose(1, 2)[..., :6].exp().transpose(1, 2) @ WEIGHT.T, "Transpose Slice Exp Einsum"),
        (lambda x: 1e9 * (x.relu() + 1e-9), "Relu Add Mul"),  # a small number is not zero
    ],
)
def test_a_rule_shortens_the_graph(function, nodes):
    model = translated(lambda x: [function(x)])[1]
    assert [node.op_type for node in model.graph.node] == nodes.split()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x.erf(),
        lambda x: x.round(decimals=1),
        lambda x: x.view(torch.int32),
        lambda x: x.long() & 3,
        lambda x: x + torch.randn(6),
        lambda x: x[:, [0, 1], [2, 3]],
        lambda x: F.pad(x, (1, 1), "circular"),
        lambda x: ((y := x + 1)[:, 0].mul_(2), y)[1],
        lambda x: (y := x + 1)[:, :1].mul_(2) + y,
        lambda x: (y := x + 1)[:, :1] + y.mul_(2),
    ],
)
def test_what_the_table_lacks_is_left_to_torch(function):
    with pytest.raises(NotImplementedError):
        translated(lambda x: [function(x)])
