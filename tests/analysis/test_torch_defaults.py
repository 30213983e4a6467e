"""A program may have changed torch's default dtype or device."""

import numpy as np
import pandas as pd
import pytest
import torch

from ecgtorch import Stream, analyze, simulate
from ecgtorch.analysis import runner, variability
from tests.accelerator import emulated_accelerator


@pytest.fixture(params=[torch.float64, torch.float16, "device"])
def other_default(request):
    """Nothing that was built under the usual default is used under the other, or the reverse."""

    def forget():
        runner._shipped_analyzer.cache_clear()
        variability._modules.cache_clear()

    def change():
        forget()
        if request.param != "device":
            torch.set_default_dtype(request.param)
        else:
            torch.set_default_device(accelerator.device)

    with emulated_accelerator() as accelerator:
        yield change
        torch.set_default_dtype(torch.float32)
        torch.set_default_device(None)
    forget()


def test_the_analysis_is_the_same(other_default, tmp_path):
    signal = simulate(21, 130, ventricular=0.2, noise=0.2).signal.numpy()
    signal[1000:1700] *= 0.01  # a pause

    def everything():
        out, rr = analyze(signal, 130), analyze(np.arange(700.0, 900), units="rr_ms")
        return out.beats, out.hrv, out.events, pd.DataFrame(out.cleaned()), rr.hrv, Stream(130).push(signal)

    expected = everything()
    other_default()
    for _ in range(3):  # the last is replayed
        for found, wanted in zip(everything(), expected, strict=True):
            pd.testing.assert_frame_equal(found, wanted, rtol=1e-3, atol=1e-4)
    assert tmp_path / "report.html" in analyze(signal, 130).save(tmp_path)
