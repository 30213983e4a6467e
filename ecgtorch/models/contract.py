"""What every trained model offers, so that no caller asks which kind it holds."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from torch import Tensor, nn

from ecgtorch.core.checks import as_float, check_rate
from ecgtorch.core.settings import as_arguments
from ecgtorch.errors import ECGError
from ecgtorch.models.store import save_model

if TYPE_CHECKING:
    from ecgtorch.models.analyzer import Analyzer

Shapes = dict[str, tuple[str | int, ...]]


class IntervalLabels(NamedTuple):
    """The windows of a list of beats, and which beats lie in AF if the model tells single beats."""

    probs: Tensor
    start: Tensor
    stop: Tensor
    mask: Tensor
    in_af: Tensor | None = None


class Predictor(nn.Module):
    """A model with all that runs ahead of it, from raw samples at one rate to named tensors.

    ``forward(ecg, covariates=None, lengths=None)`` is what an exported file holds.

    Attributes:
        kind: ``"analyzer"``, ``"pipeline"`` or ``"module"``.
        takes_gaps: Whether its input may hold NaN.
        title: What to call it in a message.
        inputs: Names and shapes. An axis with a name may vary.
        outputs: The same for the results. A call gives only those that are listed here.
        facts: JSON-ready labels and settings that a caller needs to read the results.
        shortest_s: The duration that gives every output a meaning.
        longest_s: A duration that spans more than one of its longest windows.
    """

    kind: ClassVar[str]
    takes_gaps: ClassVar[bool] = True
    title: str
    outputs: Shapes
    facts: dict[str, Any]

    def __init__(self, fs: float) -> None:
        super().__init__()
        self.fs, self.shortest_s, self.longest_s = fs, 10.0, 70.0
        self.inputs: Shapes = {"ecg": ("batch", "time")}


class Model(nn.Module):
    """A trained model: call it on raw samples, give it to ``analyze``, export it or save it.

    Attributes:
        kind: Which class reads it back.
        spec: The JSON-ready arguments that rebuild it.
        fs: The rate it works at inside, in Hz; None for the stage that reads RR intervals.
        labels: The classes, in the order of its probabilities.
        target: ``"class"`` if one label is true, ``"multilabel"`` if any may be, or ``"regression"`` if the
            labels name values.
        leads: How many leads it takes.
        lead_names: Their names in its order, if it knows them.
        beat_lead: The one among them in which it looks for beats.
        expects_mv: Whether its result depends on the signal's gain.
        training_records: What it was fitted on, as ``database/record``.
        patients: Who those records are of, if it knows.
        format_version: The oldest version of the saved format that can hold it.

    >>> model = ecgtorch.load_model("beats")
    >>> out = model(ecgtorch.simulate(10, 250).signal[None], fs=250)  # (batch, time)
    >>> {model.labels[best] for best in out["beat_probs"][out["beat_mask"]].argmax(-1)}
    {'N'}
    """

    kind: ClassVar[str]
    spec: dict[str, Any]
    fs: float | None = None
    labels: Sequence[str] = ()
    target = "class"
    leads = 1
    lead_names: Sequence[str] = ()
    beat_lead = 0
    expects_mv = False
    training_records: Sequence[str] = ()
    patients: Sequence[str] = ()
    format_version = 1

    def extra_repr(self) -> str:
        leads = tuple(self.lead_names) or self.leads
        return as_arguments(
            {"fs": self.fs, "leads": leads, "labels": tuple(self.labels), "target": self.target}
        )

    def forward(
        self,
        ecg: Tensor,
        lengths: Tensor | None = None,
        *,
        fs: float | None = None,
        covariates: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """The outputs that an exported file has, with a gradient to the waveform and to this model's weights.

        All models give ``beat_sample`` and ``beat_mask``, and their labels as ``beat_probs`` or as
        ``window_probs`` and ``rhythm_probs``; a stage gives all that the analyser does. A multi-label or
        regression model gives ``predictions``, and ``beat_predictions`` or ``window_predictions``.
        For many calls at one rate, keep :meth:`predictor`.

        Args:
            ecg: ``(batch, time)`` in mV with NaN in gaps; ``(batch, leads, time)`` for several leads.
            lengths: Real samples in each row.
            fs: The rate of ``ecg`` in Hz, unless it is the model's own ``fs``.
            covariates: ``(batch, n)``, for a model that was trained with age or sex.
        """
        return self.predictor(check_rate(self.fs if fs is None else fs))(as_float(ecg), covariates, lengths)

    def predictor(self, fs: float) -> Predictor:
        """The module that a call at ``fs`` Hz runs. It shares this model's weights, device and mode."""
        raise NotImplementedError

    def analyzer(self, fs: float) -> "Analyzer":
        """The whole analysis at ``fs`` Hz, with a copy of this model's labelling in place of the shipped one."""
        raise NotImplementedError

    def label_intervals(self, time_ms: Tensor, rr_ms: Tensor) -> IntervalLabels:
        """The rhythm of beats without a waveform, in windows.

        Args:
            time_ms: Whole milliseconds, ``(1, beats)``.
            rr_ms: The interval before each beat; NaN for the first and after a gap.
        """
        raise ECGError(
            "This model needs a waveform, but the input is a list of RR intervals. Leave the model out."
        )

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model into ``folder``, for :func:`load_model`."""
        save_model(self, folder)
