"""Running an exported file beside eager torch, on signals that it was not recorded with."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from ecgtorch.datasets import simulate
from ecgtorch.errors import ECGError
from ecgtorch.export._metadata import metadata
from ecgtorch.models.analyzer.piece import PIECE_MARK
from ecgtorch.models.contract import Predictor

Arrays = dict[str, np.ndarray]
Run = Callable[[Arrays], Arrays]

TOLERANCE = 0.002  # absolute plus relative, for results that are not whole numbers
_RARE = 0.02  # the share of beats or windows that may differ, since rounding decides near-ties
_ATTEMPTS = 4


class Probe(NamedTuple):
    """A kind of input: the kind of signal in each row, and the duration."""

    title: str
    rows: tuple[str, ...]
    seconds: float

    def inputs(self, model: Predictor, seed: int) -> Arrays:
        """One such input, with values that are short in print."""
        shape, size = model.inputs["ecg"], max(int(self.seconds * model.fs), metadata(model)["min_samples"])
        size = shape[-1] if isinstance(shape[-1], int) else size
        ecg = np.stack([_signal(kind, size, model.fs, 10 * seed + n) for n, kind in enumerate(self.rows)])
        ecg = ecg if model.takes_gaps else np.nan_to_num(ecg)
        if len(shape) == 3:
            ecg = ecg[:, None] * np.linspace(1, -0.6, int(shape[1]))[:, None]
        inputs = {"ecg": ecg.round(3).astype(np.float32)}
        if "piece_mark" in model.facts and "piece" in self.rows:
            inputs["ecg"][self.rows.index("piece"), :3] = PIECE_MARK, size // 7, 0.5
        if "covariates" in model.inputs:
            people = {"age": [63, np.nan, 25], "sex": [1, 0, np.nan]}
            columns = [np.resize(people[name], len(ecg)) for name in metadata(model)["covariates"]]
            inputs["covariates"] = np.stack(columns, 1).astype(np.float32)
        return inputs


def _signal(kind: str, size: int, fs: float, seed: int) -> np.ndarray:
    if kind in ("flat", "missing"):
        # At last it is zero: a module that standardizes any other constant gives its own rounding errors.
        level = 0.1 * seed if seed < 10 * _ATTEMPTS else 0.0
        return np.full(size, level if kind == "flat" else np.nan)
    seconds = math.ceil(size / fs) + 1
    if kind == "af":
        return -simulate(seconds, fs, 110, rhythm="af", noise=0.15, seed=seed).signal[:size].numpy()
    made = simulate(seconds, fs, ventricular=0.1, supraventricular=0.05, noise=0.03, seed=seed)
    signal = made.signal[:size]
    if kind == "gapped":
        signal[: size // 50] = signal[size // 3 : size * 2 // 5] = signal[size * 3 // 4] = torch.nan
    if kind == "piece":  # it begins in a pause
        signal[: size // 9] *= 0.01
    return signal.numpy()


def difference(expected: Arrays, found: Arrays, share: float) -> str | None:
    """In words, the first output that differs in more than ``share`` of its beats, events or windows, if any."""
    for name, wanted in expected.items():
        given = found.get(name)
        if given is None:
            return f"{name} is missing"
        if (given.shape, given.dtype) != (wanted.shape, wanted.dtype):
            return f"{name} is {given.dtype} {given.shape} and not {wanted.dtype} {wanted.shape}"
        tolerance = TOLERANCE if wanted.dtype.kind == "f" else 0
        wrong = ~np.isclose(given, wanted, tolerance, tolerance, equal_nan=True)
        count = wrong.reshape(*wrong.shape[:2], -1).any(-1).sum()
        mask = expected.get("event_mask" if name.startswith("event_") else "beat_mask", np.ones(0))
        total = mask.sum() if wanted.shape[:2] == mask.shape else math.prod(wanted.shape[:2])
        if count > share * total:
            return f"{name} differs in {count} place(s) of {total}"
    return None


def _agreeing(model: Predictor, run: Run, probe: Probe, share: float) -> tuple[Arrays, Arrays]:
    """An input of this kind on which both agree, and its results.

    A beat that is a near-tie moves every later slot. Another signal ends that, but does not hide a fault.
    """
    for seed in range(1, _ATTEMPTS + 1):
        inputs = probe.inputs(model, seed)
        with torch.no_grad():
            expected = {name: y.numpy() for name, y in model(*map(torch.from_numpy, inputs.values())).items()}
        try:
            fault = difference(expected, run(inputs), share)
        except Exception as error:  # ONNX Runtime's errors have no narrower base
            fault = f"it fails with '{first_line(error)}'"
            if "Guard failed" in fault:
                fault = "it fails, since torch.export has tied it to certain sizes of the input"
            break
        if fault is None:
            return inputs, expected
    raise ECGError(
        f"The exported file does not match {model.title}: on {probe.title}, {fault}. Nothing was written. "
        "Try another format, or other versions of torch and onnxruntime."
    )


def first_line(error: Exception) -> str:
    """The start of another library's message."""
    return str(error).strip().partition("\n")[0][:200] or type(error).__name__


def check(model: Predictor, run: Run) -> tuple[Arrays, Arrays]:
    """Raise ECGError unless ``run`` agrees with ``model``. Returns a small input and its results."""
    for probe in (
        Probe("the shortest input", ("normal",), 0),
        Probe("flat and missing signal", ("flat", "missing"), model.shortest_s + 1.3),
        Probe("a mixed batch with gaps", ("af", "gapped", "flat", "piece"), model.shortest_s + 37.7),
        Probe("a long recording", ("normal",), model.longest_s),
    ):
        _agreeing(model, run, probe, _RARE)
    return _agreeing(model, run, Probe("the example", ("normal",), model.shortest_s), share=0)
