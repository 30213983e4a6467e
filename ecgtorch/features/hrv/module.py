"""The 34 heart rate variability features of Gong et al. (2018), and the usual ones that they lack."""

import difflib
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from ecgtorch.core.ragged import rows, used_slots
from ecgtorch.core.runtime import full_precision, has_values, is_free_to_read
from ecgtorch.core.settings import shows_settings
from ecgtorch.errors import ECGError
from ecgtorch.features.hrv import _complexity, _poincare, _time, spectrum
from ecgtorch.features.hrv._arithmetic import Feature
from ecgtorch.features.hrv._series import Series, is_connected, piece_elements, valid_intervals


def _group(compute: Callable[[Series], Sequence[Feature]], *names: str) -> dict[str, Callable[..., Feature]]:
    """Features that are computed together, by name."""
    return {name: lambda series, at=at: compute(series)[at] for at, name in enumerate(names)}


_FEATURES: dict[str, Callable[[Series], Feature]] = {
    "mean_rr_ms": _time.mean_rr,
    "rmssd_ms": _time.rmssd,
    "sdnn_ms": _time.sdnn,
    "pnn50_pct": _time.pnn50,
    "cv": _time.cv,
    "tri": _time.triangular_index,
    "tinn_ms": _time.tinn,
    **_group(spectrum.bands, "lf_ms2", "hf_ms2", "tp_ms2"),
    **_group(spectrum.balance, "lf_hf"),
    "apen": _complexity.approximate_entropy,
    "sampen": _complexity.sample_entropy,
    "dfa_alpha1": partial(_complexity.dfa, name="dfa_alpha1"),
    "sd2_ms": _poincare.sd2,
    "sd1_sd2": _poincare.sd1_sd2,
    "s_ms2": _poincare.ellipse_area,
    "vli_ms": _poincare.vector_length_index,
    "vai_deg": _poincare.vector_angle_index,
    "ccm": _poincare.complex_correlation,
    **_group(_poincare.asymmetry, "gi_pct", "pi_pct"),
    "ei": _poincare.ehlers_index,
    "dt_pct": _poincare.irreversibility,
    **_group(_poincare.quadrant_shares, "pa", "pb", "pc", "pd"),
    **_group(_poincare.ring_entropies, "ed_bits", "ed1_bits", "ed2_bits", "ed3_bits", "ed4_bits"),
    "dc_ms": _time.deceleration_capacity,
    "vlf_ms2": lambda series: spectrum.bands(series)[3],
    "lf_nu": lambda series: spectrum.balance(series)[1],
    "hf_nu": lambda series: spectrum.balance(series)[2],
    "sd1_ms": _poincare.sd1,
    "dfa_alpha2": partial(_complexity.dfa, name="dfa_alpha2"),
}
# Intervals that a strict window needs: for DFA three of its largest boxes, and as many to fill bins or to match.
_LEAST_INTERVALS = {
    **dict.fromkeys(("tri", "tinn_ms", "apen", "sampen", "dfa_alpha1"), 48),
    "dfa_alpha2": 192,
}
_NEED_ORDER = {"lf_ms2", "hf_ms2", "tp_ms2", "lf_hf", "vlf_ms2", "lf_nu", "hf_nu", *_complexity.BOXES}
_TEN = (2, 3, 5, 7, 9, 13, 16, 19, 29, 34)  # the paper's numbers
_SETS = {"gong34": range(1, 35), "gong10": _TEN, "gong16": sorted((*_TEN, 11, 14, 18, 20, 26, 28))}
_SETS["all"] = range(1, len(_FEATURES) + 1)
_SPECTRUM_STEP_HZ, _SPECTRUM_BINS = 0.0025, 200
_FEW_SLOTS = 512  # of all rows, up to which it does not pay to look for unused ones
SCATTERED = "Too few normal intervals follow one another to estimate band powers or DFA, so those are NaN"


def _choose(features: str | Sequence[str] | None) -> list[str]:
    known = list(_FEATURES)
    features = "gong34" if features is None else features
    if isinstance(features, str) and features in _SETS:
        return [known[number - 1] for number in _SETS[features]]
    names = [features] if isinstance(features, str) else list(features)
    if not names:
        raise ECGError("No HRV feature was named. Name at least one, or leave features out to get all 34.")
    for name in names:
        if not isinstance(name, str) or name not in _FEATURES:
            close = difflib.get_close_matches(str(name).lower(), known, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"List names from: {', '.join(known)}."
            raise ECGError(f"Unknown HRV feature {name!r}. {hint} Or give one set alone: {', '.join(_SETS)}.")
        if names.count(name) > 1:
            raise ECGError(f"The HRV feature {name!r} is named twice. Name each once.")
    return names


@shows_settings
class HRV(nn.Module):
    """Heart rate variability, from RR intervals in ms ``(..., slots)`` to features ``(..., len(names))``.

    docs/hrv.md gives every formula.

    A feature that is undefined for a window is NaN in its own column, and gradients stay finite. Features
    that count (pNN50, the histogram indices, the entropies, Porta's index and the quadrant shares) have no
    gradient unless ``smooth`` is set.

    Args:
        features: Names, or one of the sets ``"gong34"`` (the default), ``"gong16"``, ``"gong10"`` and
            ``"all"``. Only these are computed.
        smooth: Replace thresholds and bins by smooth weights, for training through the features.
        strict: Give NaN for a feature that the window is too short for in common practice, such as LF power in
            under two minutes. ``ecgtorch.analyze`` does so.

    Attributes:
        names: The columns of the result.

    >>> rr_ms = torch.tensor([[800.0, 860, 800, 860], [1000, 1010, 1000, 1010]])
    >>> HRV(["mean_rr_ms", "rmssd_ms"])(rr_ms).round().tolist()
    [[830.0, 60.0], [1005.0, 10.0]]
    """

    def __init__(
        self, features: str | Sequence[str] | None = None, smooth: bool = False, strict: bool = False
    ) -> None:
        super().__init__()
        self.names, self.smooth, self.strict = _choose(features), smooth, strict
        tables = spectrum.spectrum_tables()
        for name in _complexity.BOXES.keys() & set(self.names):
            tables |= _complexity.dfa_tables(name)
        for name, table in tables.items():
            self.register_buffer(name, torch.tensor(table, dtype=torch.float64), persistent=False)

    def forward(self, rr_ms: Tensor, mask: Tensor | None = None) -> Tensor:
        """The features, ``(..., len(names))``.

        Args:
            rr_ms: Successive intervals, ``(..., slots)``. One that is not finite and positive is masked.
            mask: True where an interval is valid. Nothing is compared across a masked interval. Between
                valid ones its value still moves the spectrum's clock; as padding it may hold anything.
        """
        return self._per_window(self._features, len(self.names), rr_ms, mask)

    def spectrum(self, rr_ms: Tensor, mask: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The spectrum that the band powers come from. Summed over a band, it gives that band's power.

        Returns:
            The centres in Hz of 200 bins from 0 to 0.5 Hz, and the density in ms^2/Hz, ``(..., 200)``,
            which is NaN for a window too short to have an HF power.
        """
        density = self._per_window(_density, _SPECTRUM_BINS, rr_ms, mask)
        return _bin_edges(density)[1:] - _SPECTRUM_STEP_HZ / 2, density

    def _features(self, series: Series) -> Tensor:
        values, defined = zip(*(self._feature(name, series) for name in self.names), strict=True)
        is_checked = not self.strict and has_values(series.count) and _NEED_ORDER & set(self.names)
        if is_checked and not is_connected(series).all():
            warnings.warn(f"{SCATTERED} in some windows.", stacklevel=1)
        return torch.where(torch.cat(defined, 1), torch.cat(values, 1), torch.nan)

    def _feature(self, name: str, series: Series) -> Feature:
        if not (self.strict and name in _LEAST_INTERVALS):
            return _FEATURES[name](series)
        enough = series.count >= _LEAST_INTERVALS[name]
        if is_free_to_read(enough) and not enough.any():
            return Feature(0 * series.rr[:, :1], enough)
        value, defined = _FEATURES[name](series)
        return Feature(value, defined & enough)

    def _per_window(
        self, compute: Callable[[Series], Tensor], columns: int, rr_ms: Tensor, mask: Tensor | None
    ) -> Tensor:
        rr_ms, valid = valid_intervals(rr_ms, mask)
        pieces = [(rows(rr_ms), rows(valid))]
        if has_values(rr_ms):
            if not rr_ms.shape[:-1].numel():
                return rr_ms.sum(-1, keepdim=True).expand(*rr_ms.shape[:-1], columns).clone()
            slots = valid.shape[-1]
            if valid.numel() > _FEW_SLOTS and is_free_to_read(valid):
                slots = used_slots(valid)
            step = max(1, 2 * piece_elements(rr_ms) // (slots + 128))
            pieces = list(zip(*(x[:, :slots].split(step) for x in pieces[0]), strict=True))
        with full_precision(rr_ms):
            results = [compute(Series(*piece, self.smooth, self.strict, self._buffers)) for piece in pieces]
        return torch.cat(results).reshape(*rr_ms.shape[:-1], columns)


def _bin_edges(like: Tensor) -> Tensor:
    return torch.arange(_SPECTRUM_BINS + 1, dtype=like.dtype, device=like.device) * _SPECTRUM_STEP_HZ


def _density(series: Series) -> Tensor:
    below = spectrum.power_below(series, _bin_edges(series.rr))
    density = (below[:, 1:] - below[:, :-1]).relu() / _SPECTRUM_STEP_HZ
    return torch.where(spectrum.covers(series, "hf"), density, torch.nan)
