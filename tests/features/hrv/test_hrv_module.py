import numpy as np
import onnxruntime
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from ecgtorch import ECGError
from ecgtorch.export._graph import to_onnx
from ecgtorch.features import HRV
from ecgtorch.features.hrv import _templates

NAMES = HRV().names


def intervals(rows, size):
    noise = torch.randn(rows, size, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    beat = torch.arange(size)
    return 800 + 50 * (0.5 * beat).sin() + 30 * (1.4 * beat).sin() + 10 * noise


def defined(result):
    return {name for name, value in zip(NAMES, result.tolist(), strict=True) if not np.isnan(value)}


class Meter(TorchDispatchMode):
    """Counts operations, and notes the largest tensor that any of them gives."""

    operations = largest_bytes = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        sizes = [t.untyped_storage().nbytes() for t in tree_leaves(result) if isinstance(t, torch.Tensor)]
        self.operations, self.largest_bytes = self.operations + 1, max([self.largest_bytes, *sizes])
        return result


def test_names_and_sets():
    assert " ".join(NAMES) == (
        "mean_rr_ms rmssd_ms sdnn_ms pnn50_pct cv tri tinn_ms lf_ms2 hf_ms2 tp_ms2 lf_hf apen sampen "
        "dfa_alpha1 sd2_ms sd1_sd2 s_ms2 vli_ms vai_deg ccm gi_pct pi_pct ei dt_pct pa pb pc pd "
        "ed_bits ed1_bits ed2_bits ed3_bits ed4_bits dc_ms"
    )
    ten = HRV("gong10").names
    assert " ".join(ten) == "rmssd_ms sdnn_ms cv tinn_ms hf_ms2 sampen sd1_sd2 vai_deg ed_bits dc_ms"
    assert set(HRV("gong16").names) == {*ten, "lf_hf", "dfa_alpha1", "vli_ms", "ccm", "pb", "pd"}
    assert HRV("gong34").names == NAMES


def test_a_subset_gives_the_same_values_for_less_work():
    rr, few = intervals(2, 60), HRV(["sdnn_ms", "rmssd_ms"])
    with Meter() as whole:
        expected = HRV()(rr)
    with Meter() as part:
        got = few(rr)
    assert torch.equal(got, expected[:, [2, 1]]) and part.operations < whole.operations / 10
    alone = torch.cat([HRV([name])(rr) for name in NAMES], 1)
    torch.testing.assert_close(alone, expected, rtol=0, atol=0, equal_nan=True)


def test_short_windows_lose_only_what_they_cannot_have():
    rr = intervals(1, 16)[0]
    assert defined(HRV()(rr[:0])) == set()
    assert defined(HRV()(rr[:1])) == {"mean_rr_ms"}
    assert defined(HRV()(rr[:2])) == {
        *("mean_rr_ms", "rmssd_ms", "sdnn_ms", "pnn50_pct", "cv", "tri", "tinn_ms"),
        *("vai_deg", "gi_pct", "pi_pct", "ei", "dt_pct"),
    }
    assert set(NAMES) - defined(HRV()(rr[:11])) == {"lf_ms2", "tp_ms2", "lf_hf", "sampen", "dfa_alpha1"}
    assert "dfa_alpha1" in defined(HRV()(rr)) - defined(HRV()(rr[:15]))


@pytest.mark.parametrize("level", [800.0, 833.3333, 1234.567])
def test_constant_intervals(level):
    got = dict(zip(NAMES, HRV()(torch.full((77,), level)).tolist(), strict=True))
    undefined = {"lf_hf", "dfa_alpha1", "sd1_sd2", "ccm", "gi_pct", "pi_pct", "ei", "dt_pct", "dc_ms"}
    expected = dict.fromkeys(NAMES, 0) | dict.fromkeys(undefined, np.nan)
    expected |= {"mean_rr_ms": level, "tri": 1, "tinn_ms": 15.625}
    assert got == pytest.approx(expected, rel=1e-6, abs=1e-6, nan_ok=True)


def awkward():
    """Rows that are constant, empty, alternating, nearly empty, full of junk and very slow."""
    rr = intervals(8, 40).float()
    rr[0], rr[1], rr[2], rr[3, 1:], rr[4, ::2] = 800, torch.nan, 600 + 400 * (torch.arange(40) % 2), 0, -5
    rr[5, 10:14] = torch.tensor([torch.inf, -torch.inf, torch.nan, 3e38])
    rr[6] *= 10
    rr[7] /= 1000
    return rr, rr < 1e30


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 40])
def test_gradients_are_finite_whatever_is_undefined(smooth, size):
    rr, mask = (x[:, :size].clone() for x in awkward())
    result = HRV(smooth=smooth)(rr.requires_grad_(), mask)
    result.backward(torch.ones_like(result))
    assert result.shape == (8, 34) and not result.isinf().any() and result[1].isnan().all()
    assert rr.grad.isfinite().all()


def test_shapes_and_types():
    rr = intervals(6, 30).round()
    flat = HRV()(rr.float())
    torch.testing.assert_close(HRV()(rr.long().reshape(2, 3, 30)), flat.reshape(2, 3, 34), equal_nan=True)
    torch.testing.assert_close(HRV()(rr.float(), torch.ones(30)), flat, equal_nan=True)
    with torch.autocast("cpu"):
        torch.testing.assert_close(HRV()(rr.float()), flat, equal_nan=True)
    assert HRV()(torch.ones(2, 0, 30)).shape == (2, 0, 34)


def test_smooth_forms_are_close_and_have_gradients():
    rr = intervals(1, 400)[0].requires_grad_()
    hard, smooth = HRV()(rr), HRV(smooth=True)(rr)
    torch.testing.assert_close(smooth, hard, rtol=0.15, atol=0.02)
    for name, value in zip(NAMES, smooth, strict=True):
        assert torch.autograd.grad(value, rr, retain_graph=True)[0].abs().max() > 1e-7, name


def test_work_in_pieces_changes_neither_values_nor_gradients(monkeypatch):
    def run():
        rr = intervals(3, 150).requires_grad_()
        result = HRV(smooth=True)(rr, torch.arange(150) % 17 != 3)
        return result, torch.autograd.grad(result.sum(), rr)[0], HRV()(rr)

    expected = run()
    monkeypatch.setattr("ecgtorch.features.hrv._series.CACHE_ELEMENTS", 300)
    torch.testing.assert_close(run(), expected)


@pytest.mark.parametrize("size", [59, 60, 61, 700])
def test_bit_sets_count_as_distances_do(size):
    x = (intervals(2, size + 2) / 8).round() / 2  # many distances equal the tolerance
    pairs = (torch.arange(size + 1) % 11 != 4).double().expand(2, -1)
    starts = torch.stack([pairs[:, :-1], pairs[:, :-1] * pairs[:, 1:]], 1)
    assert torch.equal(_templates.by_bit_sets(x, starts), _templates.by_distances(x, starts, smooth=False))


@pytest.mark.parametrize(("smooth", "size"), [(False, 20_000), (True, 4000)])
def test_long_windows_need_little_memory(smooth, size):
    with Meter() as meter:
        result = HRV(smooth=smooth)(intervals(1, size).float())
    assert result.isfinite().all() and meter.largest_bytes < 4e6


def test_float32_float64_and_onnx_agree_on_ties_and_awkward_rows():
    rr = torch.cat([(intervals(30, 120) * fs / 1000).round() * 1000 / fs for fs in (128, 250, 360, 1000)])
    mask = torch.rand(rr.shape, generator=torch.Generator().manual_seed(0)) > 0.05
    axes = {name: {0: "rows", 1: "windows", 2: "slots"} for name in ("rr", "mask")}
    model = to_onnx(HRV(), (rr[:4, :30].float().reshape(2, 2, 30), mask[:4, :30].reshape(2, 2, 30)), axes)
    session = onnxruntime.InferenceSession(model.SerializeToString())

    odd, odd_mask = awkward()
    for x, valid in [(rr, mask), *((odd[:7, :n].double(), odd_mask[:7, :n]) for n in (1, 3, 40))]:
        x, valid = x.expand(2, -1, -1), valid.expand(2, -1, -1)
        exported = session.run(None, {"rr": x.float().numpy(), "mask": valid.numpy()})[0]
        for got in (HRV()(x.float(), valid), torch.from_numpy(exported)):
            expected = HRV()(x, valid)
            scale = expected.nan_to_num().abs().amax((0, 1)).clamp(min=1)
            torch.testing.assert_close(got / scale, expected / scale, rtol=0, atol=1e-4, equal_nan=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: HRV(["RMSSD"]), "Did you mean 'rmssd_ms'"),
        (lambda: HRV("everything"), "gong34"),
        (lambda: HRV([]), "at least one"),
        (lambda: HRV(["cv", "cv"]), "twice"),
        (lambda: HRV()([800.0]), "torch tensor"),
        (lambda: HRV()(torch.ones(3), [True] * 3), "torch tensor"),
        (lambda: HRV()(torch.ones(3), torch.ones(4)), "one entry per interval"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ECGError, match=message):
        call()
