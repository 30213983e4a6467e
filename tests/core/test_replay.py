"""A replay gives what the plain call gives, bit for bit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from ecgtorch.core.replay import Replay

TABLE = torch.linspace(-1, 1, 48).reshape(6, 8)


def constant_read_then_written(x):
    zeros = torch.zeros(4, 6)
    return (x + zeros) * zeros.add_(x)


def repeat_across_a_write(x):
    y = x * 2
    before = y + 1
    y[:, 0] = 5
    return torch.stack([before, y + 1])


def repeat_that_is_written(x):
    return x.abs().add_(1) - x.abs()


FUNCTIONS = {
    "scalars": lambda x: (1 - x) * 0.1 / 3 + 1e-12 - 2 / x,
    "mixed types": lambda x: (x > 0) * x + (x.nan_to_num(0, 9, -9) * 9).long() / 7 * (x < 1),
    "wide comparison": lambda x: ((x > 0).long() + 2**24) > 2.0**24,
    "signed zeros": lambda x: 1 / (x * 0.0) - 1 / (x * -0.0),
    "bounds": lambda x: x.clamp(-0.5, 0.5) + x.clamp(max=0.1) + x.relu() + x.minimum(x.flip(1)),
    "choice": lambda x: torch.where(x[:1] > 0, x, (x[:, :1] < 0).long()),
    "pads": lambda x: F.pad(x, (2, -1, -1, 1), value=7) + F.pad(x, (0, 1)),
    "joins": lambda x: torch.stack([torch.cat([x[:, :4], x.T[:4]], -1), torch.cat([x, x[:, ::3]], 1)], -1),
    "look-ups": lambda x: x[:1].gather(1, x[1:2].argsort()) + x.gather(1, x.argsort()) + x[x[:, 0].argsort()],
    "selections": lambda x: x.index_select(1, x[0].argsort()) + x.T.index_select(0, x[1].argsort()).T,
    "products": lambda x: (x @ TABLE).softmax(-1).cumsum(1) + (x @ TABLE[:, 0]).sum() + (TABLE.T @ x[0]),
    "counts": lambda x: (x > 0).cumsum(1) + (x < 0).sum(0, keepdim=True) + (x > 1).int().sum(1)[:, None],
    "single numbers": lambda x: x[None, :1, :1] * x[:1, :1] - x[None, :, None] / x[1, 1] + x[:, :1, None],
    "rolls": lambda x: x.roll(2, 1) - x.roll(-5, 0) + TABLE[:, 0][x.argsort() - 3] * x.norm(dim=0),
    "options": lambda x: x.add(x, alpha=0.3).square() + x.div(0.3, rounding_mode="trunc") ** 3,
    "two results": lambda x: sum(x.topk(3)),
    "a fork": lambda x: x.sin() if x[0, 0] > 0 else x[: 1 + int(x[1, 0] > 0)].cos(),
    "a constant": lambda x: TABLE * 2,
    "read then written": constant_read_then_written,
    "across a write": repeat_across_a_write,
    "written": repeat_that_is_written,
}


def inputs(count):
    generator = torch.Generator().manual_seed(0)
    for number in range(count):
        x = torch.randn(4, 6, generator=generator)
        x[3, number % 6] = [0.0, torch.nan, torch.inf, 1e-42][number % 4]
        yield x


def counted(function):
    calls = []
    return Replay(lambda *given: calls.append(None) or {"y": function(*given)}), calls


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_replay_equals_the_call(function, monkeypatch):
    monkeypatch.setattr("ecgtorch.core.replay._MISSES", 1)
    replay, calls = counted(function)
    results = [replay(x)["y"] for x in inputs(24)]
    for x, result in zip(inputs(24), results, strict=True):
        np.testing.assert_array_equal(result, function(x).numpy(), strict=True)
    assert len(calls) <= 6  # a recording and its check for each way through


def test_shapes_and_other_arguments_have_recordings_of_their_own(monkeypatch):
    monkeypatch.setattr("ecgtorch.core.replay._COST", 0)
    replay, calls = counted(lambda x, power: x**power)
    cases = [(torch.full((size,), 3.0), power) for size in (2, 3) for power in (2, 3)]
    for x, power in [case for case in cases for _ in range(3)] + 3 * cases:
        assert replay(x, power)["y"].tolist() == [3**power] * len(x)
    assert len(calls) == 4 * len(cases)


def test_a_shape_that_depends_on_values_is_never_replayed():
    for function in (lambda x: x[x > 0], lambda x: (x > 0).nonzero()):
        replay, _ = counted(function)
        for x in inputs(6):
            np.testing.assert_array_equal(replay(x)["y"], function(x))


def test_rare_answers_are_not_recorded():
    replay, calls = counted(lambda x: x.repeat(int(x)))
    numbers = [1, 1, 1] + [n for rare in range(2, 40) for n in (rare, 1)]
    assert [len(replay(torch.tensor([n]))["y"]) for n in numbers] == numbers
    assert len(calls) == 4 + 38  # the common answer is recorded once, and each other is a plain call


def test_recordings_that_never_pay_become_rare():
    replay, calls = counted(torch.sin)
    for size in range(1, 101):
        for _ in range(3):
            replay(torch.ones(size))
    assert len(calls) - 300 <= 6  # of a hundred that could be made


def test_a_new_answer_takes_the_place_of_an_old_one():
    replay, calls = counted(lambda x: x.repeat(int(x)))
    for n in range(1, 20):
        assert [len(replay(torch.tensor([n]))["y"]) for _ in range(20)] == [n] * 20
    assert len(calls) == 19 * 4 and [len(plans) for plans in replay._plans.values()] == [8]


def test_a_recording_holds_for_its_default_dtype_only():
    replay, _ = counted(lambda x: torch.where(x > 0, 0.1, 0.2).float())
    torch.set_default_dtype(torch.float16)
    try:
        assert all(replay(torch.tensor([1]))["y"] == np.float16(0.1) for _ in range(4))
    finally:
        torch.set_default_dtype(torch.float32)
    assert replay(torch.tensor([1]))["y"] == np.float32(0.1)


def test_threads_get_their_own_results():
    replay, _ = counted(lambda x: (x @ x).cumsum(0) + x)
    matrices = [torch.full((96, 96), float(n)) for n in range(200)]
    with ThreadPoolExecutor(4) as pool:
        found = [result["y"][0, 0] for result in pool.map(replay, matrices)]
    assert found == [96 * n * n + n for n in range(200)]


@pytest.mark.parametrize("step", [(int, ()), (int, ("fails",))])
def test_a_plan_that_is_wrong_or_fails_is_not_used(monkeypatch, step):
    monkeypatch.setattr("ecgtorch.core.replay._steps.Steps.of", lambda *_: [step])
    replay, _ = counted(torch.sin)
    for x in inputs(6):
        np.testing.assert_array_equal(replay(x)["y"], x.sin())
