"""The parts that a config or a saved model may name. An entry is ``{"name": ..., option: value, ...}``."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor, nn

from ecgtorch import detect, features, signal
from ecgtorch.errors import ECGError, located, refusing
from ecgtorch.signal import augment
from ecgtorch.spelling import check_choice

Registry = Mapping[str, Callable[..., nn.Module]]


class Waveform(nn.Module):
    """The samples of a window as they are. The front end names them, since it knows the window's length."""

    names = ()

    def __init__(self) -> None:
        super().__init__()

    def forward(self, x: Tensor) -> Tensor:
        return x


FILTERS: Registry = {
    "butterworth": signal.Butterworth,
    "notch": signal.Butterworth.notch,
    "biquads": signal.BiquadCascade,
    "moving_average": signal.MovingAverage,
    "wavelet_denoise": signal.WaveletDenoise,
}
BEAT_FEATURES: Registry = {
    "afd": features.AFDFeatures,
    "ar": features.ARFeatures,
    "beat_window": features.BeatWindows,
    "frft": features.FrFTFeatures,
    "intervals": features.IntervalFeatures,
    "rr": features.RRFeatures,
    "wavelet": features.WaveletFeatures,
}
SEGMENT_FEATURES: Registry = {"statistics": features.SegmentStatistics, "waveform": Waveform}
RR_FEATURES: Registry = {"hrv": features.HRV}
FEATURES: Registry = {**BEAT_FEATURES, **SEGMENT_FEATURES, **RR_FEATURES, "median_beat": features.MedianBeat}
WAVEFORMS = ("waveform", "median_beat", "beat_window")  # the features that are samples in time
AUGMENTATIONS: Registry = {
    "stretch": augment.Stretch,
    "shift": augment.Shift,
    "gain": augment.Gain,
    "gain_drift": augment.GainDrift,
    "invert": augment.Invert,
    "mix_leads": augment.MixLeads,
    "drop_leads": augment.DropLeads,
    "noise": augment.AddNoise,
    "hum": augment.Hum,
    "baseline_steps": augment.BaselineSteps,
    "flat_span": augment.FlatSpan,
    "smooth": augment.Smooth,
}
DETECTORS: Registry = {
    "rpeaks": detect.RPeakDetector,
    "aziz": detect.AzizDetector,
    "elgendi": detect.ElgendiDetector,
}

_LARGEST, _LONGEST_S, _MOST_ITEMS = 1000, 2.0, 64


def _is_modest(value: Any, largest: float) -> bool:
    if isinstance(value, list | tuple):
        return len(value) <= _MOST_ITEMS and all(_is_modest(item, largest) for item in value)
    return not isinstance(value, int | float) or abs(value) <= largest


def build_part(registry: Registry, entry: Mapping[str, Any] | str, fs: float) -> nn.Module:
    """The module that an entry names, for signals at ``fs`` Hz. A bare name takes the default options.

    Raises:
        ECGError: The name or an option is unknown, missing or out of range.
    """
    options = {"name": entry} if isinstance(entry, str) else dict(entry)
    name: Any = options.pop("name", None)
    check_choice(name, registry, f"There is no part {name!r} of this kind")
    parameters = dict(inspect.signature(registry[name]).parameters)
    rate = {"fs": fs} if parameters.pop("fs", None) else {}
    for key, value in options.items():
        check_choice(key, parameters, f"{name} has no option {key!r}")
        if not _is_modest(
            value, largest := _LONGEST_S if key.endswith("_s") and key != "burst_s" else _LARGEST
        ):
            raise ECGError(f"{key} of {name} is too large. Keep it within {largest:g}.")
        if parameters[key].annotation is bool and not isinstance(value, bool):
            raise ECGError(f"{key} of {name} must be true or false, not {value!r}.")
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in options:
            raise ECGError(f"{name} needs the option {key!r}. Add it.")
    wrong = f"{name} cannot take the options {options}. Check their types."
    with refusing(wrong, TypeError, ValueError), located(f"In {name}"):
        return registry[name](**rate, **options)
