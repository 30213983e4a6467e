"""What every public module promises."""

import importlib
import io
from pathlib import Path

import onnxruntime
import pytest
import torch
from torch.utils._pytree import tree_leaves

from ecgtorch import detect, features, heads, signal
from ecgtorch.core.devices import moved
from ecgtorch.export._graph import to_program, to_torchscript
from ecgtorch.export._onnx.translation import translate
from tests.accelerator import emulated_accelerator

CASES = [
    case
    for file in sorted(Path(__file__).parent.glob("cases_*.py"))
    for case in importlib.import_module(f"tests.contract.{file.stem}").CASES
]


LINKS = ("AtBeats", "AtBeats/each", "RRIntervals", "FillMissing")  # they have no columns of their own


def cases(check):
    return pytest.mark.parametrize(
        "case", [c for c in CASES if check not in c.exceptions], ids=lambda c: c.name
    )


class Flat(torch.nn.Module):
    """A case as a module that returns a flat tuple of real tensors."""

    def __init__(self, case, call=None):
        super().__init__()
        self.module, self.call = case.make().eval(), call or case.call
        self.tolerance = case.tolerance

    def forward(self, *inputs):
        return real_leaves(self.call(self.module, *inputs))

    def assert_same(self, got, expected, tolerance=None):
        """Within ``tolerance`` of the largest value: of each column for features, and else of each result."""
        for a, b in zip(got, expected, strict=True):
            assert a.shape == b.shape
            if not b.is_floating_point():
                assert torch.equal(a, b)
                continue
            columns = b.shape[-1] if hasattr(self.module, "names") else 1
            a, b = (t.detach().double().reshape(-1, columns) for t in (a, b))
            bound = (tolerance or self.tolerance) * b.nan_to_num(0, 0, 0).abs().amax(0) + 1e-12
            wrong = ~(((a - b).abs() <= bound) | (a == b) | (a.isnan() & b.isnan())).all(0)
            assert not wrong.any(), (
                f"columns {wrong.nonzero()[:, 0].tolist()} are off by "
                f"{((a - b).abs() / bound).amax(0)[wrong].tolist()} times the tolerance"
            )


def real_leaves(result):
    return tuple(torch.view_as_real(t) if t.is_complex() else t for t in tree_leaves(result))


def single(inputs):
    return tuple(t.float() if t.is_floating_point() else t for t in inputs)


def test_every_public_module_has_a_case():
    public = {
        name
        for package in (signal, detect, features, heads)
        for name in package.__all__
        if isinstance(member := getattr(package, name), type) and issubclass(member, torch.nn.Module)
    }
    assert public - {case.name.split("/")[0] for case in CASES} == set()


def test_every_exception_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text().splitlines()
    for case in CASES:
        for check in case.exceptions:
            assert any(f"`{case.name.split('/')[0]}`" in line and check in line for line in page), (
                case.name,
                check,
            )


@pytest.mark.parametrize(
    "case",
    [case for case in CASES if case.name.split("/")[0] in features.__all__ and case.name not in LINKS],
    ids=lambda case: case.name,
)
def test_an_error_of_one_percent_in_any_column_is_caught(case):
    flat = Flat(case)
    (expected,) = flat(*case.inputs(2, case.sizes[0]))
    for column in range(expected.shape[-1]):
        planted = expected.detach().clone()
        planted[..., column] *= 1.01
        with pytest.raises(AssertionError, match=rf"columns \[{column}\] are off"):
            flat.assert_same([planted], [expected])


@cases("batch")
def test_batch_equals_row_by_row(case):
    flat, (x, *rest) = Flat(case), case.inputs(3, case.sizes[0])
    x[1] *= case.loud
    together = flat(x, *rest)
    for row in range(3):
        alone = flat(*(t[row : row + 1] for t in (x, *rest)))
        flat.assert_same([t[row : row + 1] for t in together], alone, 1e-7)


@pytest.mark.parametrize("case", [case for case in CASES if case.ragged], ids=lambda case: case.name)
def test_padding_changes_nothing(case):
    size = case.sizes[1]
    flat, (x, *rest) = Flat(case), case.inputs(3, size)
    lengths = torch.tensor([size * 2 // 3, size, size * 4 // 5 + 1])
    x[1] *= case.loud
    padded = x.clone()
    padded[0, ..., lengths[0] :] = 1e4
    padded[2, ..., lengths[2] :] = torch.nan
    together = real_leaves(case.ragged(flat.module, (padded, *rest), lengths))
    for row, length in enumerate(lengths):
        alone = flat(x[row : row + 1, ..., :length], *(t[row : row + 1] for t in rest))
        cut = [t[row : row + 1][tuple(map(slice, a.shape))] for t, a in zip(together, alone, strict=True)]
        flat.assert_same(cut, alone, 1e-7)


@cases("float32")
def test_float32_follows_float64(case):
    flat, inputs = Flat(case), case.inputs(2, case.sizes[0])
    narrow, wide = flat(*single(inputs)), flat(*inputs)
    assert {t.dtype for t in narrow if t.is_floating_point()} <= {torch.float32}
    assert {t.dtype for t in wide if t.is_floating_point()} <= {torch.float64}
    flat.assert_same(narrow, wide)


def differentiable(case):
    flat = Flat(case, case.smooth).double()
    return flat, lambda *inputs: tuple(t.nan_to_num() for t in flat(*inputs) if t.requires_grad)


@cases("gradient")
def test_gradcheck(case):
    (flat, function), (x, *rest) = differentiable(case), case.inputs(2, case.sizes[0])
    assert function(x.requires_grad_(), *rest), "no result has a gradient"
    assert torch.autograd.gradcheck(lambda x: function(x, *rest), (x,), fast_mode=True)
    for parameter in flat.parameters():
        if parameter.requires_grad:  # gradcheck moves the parameter in place
            assert torch.autograd.gradcheck(lambda _: function(x, *rest), (parameter,), fast_mode=True)


@cases("gradient")
@pytest.mark.parametrize("level", [0.0, 800.0])
def test_flat_input_has_finite_gradients(case, level):
    flat, (x, *rest) = Flat(case, case.smooth), single(case.inputs(2, case.sizes[0]))
    x = torch.full_like(x, level, requires_grad=True)
    sum(t.nan_to_num().sum() for t in flat(x, *rest) if t.requires_grad).backward()
    assert all(t.grad is None or t.grad.isfinite().all() for t in (x, *flat.parameters()))


@cases("device")
@pytest.mark.parametrize("float64", [True, False], ids=["like_cuda", "like_mps"])
def test_an_accelerator_follows_the_cpu(case, float64):
    flat, inputs = Flat(case), single(case.inputs(2, case.sizes[0]))

    def run(device):
        x, *rest = (t.to(device) for t in inputs)
        results = moved(flat, x.device)(x, *rest)
        if case.ragged:
            lengths = torch.tensor([x.shape[-1] * 2 // 3, x.shape[-1]], device=device)
            results += real_leaves(case.ragged(flat.module, (x, *rest), lengths))
        assert {t.device for t in results} == {x.device}
        return [t.detach().cpu() for t in results]

    expected = run("cpu")
    with emulated_accelerator(float64) as accelerator:
        flat.assert_same(run("cuda" if torch.cuda.is_available() else accelerator.device), expected)


@cases("device")
def test_shapes_need_no_values(case):
    flat, inputs = Flat(case), single(case.inputs(2, case.sizes[0]))
    expected = [("meta", t.shape) for t in flat(*inputs)]
    assert [(t.device.type, t.shape) for t in flat.to("meta")(*(t.to("meta") for t in inputs))] == expected


@cases("compile")
def test_torch_compile_captures_one_graph(case):
    """``benchmarks/speed_compile.py`` checks the generated code too, which takes minutes to build."""
    torch.compiler.reset()
    flat, inputs = Flat(case), single(case.inputs(2, case.sizes[0]))
    flat.assert_same(torch.compile(flat, backend="eager", fullgraph=True)(*inputs), flat(*inputs))


def export_inputs(case):
    example, other = single(case.inputs(2, case.sizes[0])), single(case.inputs(3, case.sizes[1]))
    axes = {
        f"x{n}": {i: f"x{n}_{i}" for i in range(t.dim()) if t.shape[i] != other[n].shape[i]}
        for n, t in enumerate(example)
    }
    return example, other, axes


@cases("ONNX")
def test_onnx_and_the_program_equal_eager(case):
    """The translation raises for an operator that is not in the table, so no module needs the slow route."""
    flat, (example, other, axes) = Flat(case), export_inputs(case)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    program = to_program(flat, example, axes)
    session = onnxruntime.InferenceSession(translate(program, list(axes), None).SerializeToString(), options)
    recorded = program.module()
    for inputs in (other, tuple(t[:1] for t in other)):
        got = session.run(None, {i.name: inputs[int(i.name[1:])].numpy() for i in session.get_inputs()})
        flat.assert_same([torch.from_numpy(a) for a in got], flat(*inputs))
        flat.assert_same(recorded(*inputs), flat(*inputs))


@pytest.mark.torchscript
@pytest.mark.filterwarnings("ignore:`torch.jit")
@cases("TorchScript")
def test_torchscript_equals_eager(case):
    flat, (example, other, _) = Flat(case), export_inputs(case)
    file = io.BytesIO()
    torch.jit.save(to_torchscript(flat, example), file)
    flat.assert_same(torch.jit.load(io.BytesIO(file.getvalue()))(*other), flat(*other))
