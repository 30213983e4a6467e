"""A pipeline for one sampling rate: on given peaks, behind the detector, and inside the analyser."""

import copy
from typing import TYPE_CHECKING, Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgtorch.core.devices import moved
from ecgtorch.core.ragged import compact, used_slots
from ecgtorch.core.runtime import has_values
from ecgtorch.core.sizes import largest, leading
from ecgtorch.detect import Peaks, RPeakDetector
from ecgtorch.detect.peaks import GivenBeats
from ecgtorch.errors import ECGError
from ecgtorch.models.analyzer import Analyzer
from ecgtorch.models.analyzer.results import window_results
from ecgtorch.models.contract import Predictor, Shapes
from ecgtorch.models.pipeline.align import Aligned

if TYPE_CHECKING:
    from ecgtorch.models.pipeline.model import Pipeline

_PREDICTIONS = {
    "beat_probs": "beat_predictions",
    "window_probs": "window_predictions",
    "rhythm_probs": "predictions",
}


class AtRate(nn.Module):
    """The front end and the classifier, on peaks that the caller gives."""

    def __init__(self, pipeline: "Pipeline", fs: float) -> None:
        super().__init__()
        self.align = pipeline.front.aligner(fs)
        self.front, self.classifier = pipeline.front, pipeline.classifier

    def forward(
        self,
        ecg: Tensor | None,
        peaks: Peaks,
        lengths: Tensor | None = None,
        covariates: Tensor | None = None,
    ) -> Tensor | tuple[Tensor, Tensor, Tensor, Tensor]:
        """Probabilities or values, which are zero in unused slots. Gradients do not reach the peaks.

        Args:
            ecg: ``(batch, time)`` in mV with NaN in gaps; ``(batch, leads, time)`` for several leads. An
                ``rr`` pipeline looks only at its gaps, and takes None too.
            peaks: R peaks in the same samples, ``(batch, slots)``.
            lengths: Real samples in each row.
            covariates: ``(batch, len(pipeline.covariates))``. What is NaN or not given takes its median in
                training.

        Returns:
            For beats, ``(batch, slots, classes)``. For windows, ``(batch, windows, classes)`` and each
            window's first sample, the sample after its last, and whether it counts.
        """
        if ecg is None and self.front.unit != "rr":
            raise ECGError(f"A {self.front.unit} model needs the signal. Give it a recording, not intervals.")
        if ecg is not None:
            self.check_leads(ecg)
            ecg = ecg.unsqueeze(1) if ecg.dim() == 2 else ecg
        result = self.classify(self.align(ecg, peaks, lengths), peaks, covariates)
        if self.front.unit == "beat":
            return result[0]
        probabilities, start, stop, mask = result
        if ecg is not None:
            stop = torch.minimum(stop, torch.zeros_like(stop) + ecg.shape[-1])
        if lengths is not None:
            stop = torch.minimum(stop, lengths.to(stop).unsqueeze(1))
        return probabilities, start, stop, mask

    def check_leads(self, ecg: Tensor) -> None:
        """Refuse a signal with another number of leads than the model's."""
        if ecg.dim() not in (2, 3) or (ecg.shape[1] if ecg.dim() == 3 else 1) != self.front.leads:
            raise ECGError(
                f"This model takes {self.front.leads} lead(s), not shape {tuple(ecg.shape)}. Give it (batch, "
                f"leads, time){''.join(f', {name}' for name in self.front.lead_names).replace(',', ' with', 1)}."
            )

    def classify(
        self, data: Aligned, peaks: Peaks, covariates: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The probabilities of the beats or windows of ``data``, their start and stop, and which count."""
        features, spans = self.front(data, covariates)
        if has_values(features):
            used = used_slots(spans.mask)
            probabilities = F.pad(self.classifier(features[:, :used]), (0, 0, 0, features.shape[1] - used))
        else:
            probabilities = self.classifier(features)
        probabilities = probabilities * spans.mask.unsqueeze(2)
        if self.front.intervals:
            index = F.pad(peaks[0], (0, 1))
            start, stop = (index.gather(1, spans.member[..., n]) for n in (0, -1))
        else:
            start, stop = self.align.back(spans.start), self.align.back(spans.stop)
        return probabilities, start * spans.mask, stop * spans.mask, spans.mask


class PipelinePredictor(Predictor):
    """The shipped detector on lead II or else the first, then a trained pipeline."""

    kind = "pipeline"

    def __init__(self, fs: float, pipeline: "Pipeline") -> None:
        super().__init__(fs)
        self.detector = moved(RPeakDetector(fs), pipeline.classifier.fill.device)
        self.pipeline, self.unit, self.target = pipeline.at_rate(fs), pipeline.unit, pipeline.target
        head, classes = pipeline.classifier.entries()[-1]["name"], len(pipeline.labels)
        self.title = f"the pipeline of {', '.join(pipeline.front.kinds)} with the head {head}"
        if pipeline.leads > 1:
            self.inputs["ecg"] = ("batch", pipeline.leads, "time")
        if pipeline.covariates:
            self.inputs["covariates"] = ("batch", len(pipeline.covariates))
        self.outputs = dict.fromkeys(("beat_sample", "beat_mask"), ("batch", "slots"))
        labels = "beat_labels" if self.unit == "beat" else "rhythm_labels"
        self.facts = {
            labels if self.target == "class" else "prediction_names": list(pipeline.labels),
            "feature_names": [name for name in pipeline.feature_names if not name.startswith("waveform_")],
            "leads": pipeline.leads,
            "covariates": list(pipeline.covariates),
            "lead_names": list(pipeline.lead_names),
            "target": self.target,
        }
        shapes: Shapes = {"beat_probs": ("batch", "slots", classes)}
        if self.unit != "beat":
            shapes = {"rhythm_probs": ("batch", classes), "window_probs": ("batch", "windows", classes)}
        elif self.target != "class":
            shapes["rhythm_probs"] = ("batch", classes)
        self.outputs |= self._named(shapes)
        if self.unit == "beat":
            return
        self.outputs |= dict.fromkeys(("window_start", "window_stop"), ("batch", "windows"))
        intervals = pipeline.front.intervals
        self.facts |= {"window_intervals": intervals} if intervals else {"window_s": pipeline.window_s}
        window_s = pipeline.window_s or (intervals or 0) + 3.0  # an interval of the test signals is under 1 s
        self.shortest_s, self.longest_s = max(self.shortest_s, window_s), max(self.longest_s, 2.1 * window_s)

    def forward(
        self, ecg: Tensor, covariates: Tensor | None = None, lengths: Tensor | None = None
    ) -> dict[str, Tensor]:
        self.pipeline.check_leads(ecg)
        index, mask = self.detector(ecg if ecg.dim() == 2 else ecg[:, self.pipeline.front.beat_lead], lengths)
        beats = {"beat_sample": index, "beat_mask": mask}
        used = largest(mask.sum(1), mask.shape[1])  # most slots are empty, and features are costly
        result = self.pipeline(ecg, Peaks(leading(index, used), leading(mask, used)), lengths, covariates)
        if self.unit == "beat":
            found, counts = {"beat_probs": F.pad(result, (0, 0, 0, index.shape[1] - result.shape[1]))}, mask
        else:
            found, counts = window_results(*result[:3]), result[3]
        if self.target != "class":
            count = counts.long().sum(1, keepdim=True)
            mean = result.sum(1) / count.clamp(min=1) if self.unit == "beat" else found["rhythm_probs"]
            found["rhythm_probs"] = torch.where(count > 0, mean, torch.nan)  # zero would pass for a value
        found = beats | self._named(found)
        return {name: found[name] for name in self.outputs}

    def _named(self, outputs: dict[str, Any]) -> dict[str, Any]:
        """What is no class of a beat or a rhythm must not be mistaken for one."""
        return outputs if self.target == "class" else {_PREDICTIONS.get(k, k): v for k, v in outputs.items()}


class PipelineAnalyzer(Analyzer):
    """The analyser, with a pipeline's labels in place of those of its beats or its windows.

    Several labels or values replace nothing, and are ``predicted_values`` from ``predicted_start`` to
    ``predicted_stop``. For several leads, ``ecg`` is ``(batch, 1 + leads, time)``: the one to analyse, then those.
    """

    def __init__(self, fs: float, pipeline: "Pipeline") -> None:
        super().__init__(fs)
        self.float()
        self.pipeline, self.unit = copy.deepcopy(pipeline).at_rate(fs).eval(), pipeline.unit
        replaced = "beat_labels" if self.unit == "beat" else "rhythm_labels"
        setattr(self, replaced if pipeline.target == "class" else "prediction_names", tuple(pipeline.labels))

    def find(
        self,
        ecg: Tensor,
        lengths: Tensor | None = None,
        skip: int | Tensor = 0,
        given: GivenBeats | None = None,
        ceiling: Tensor | None = None,
    ) -> dict[str, Tensor]:
        analysed, ecg = (ecg[:, 0], ecg[:, 1:]) if ecg.dim() == 3 else (ecg, ecg)
        found = super().find(analysed, lengths, skip, given, ceiling)
        index, mask = found["beat_sample"], found["beat_mask"]
        if self.unit == "beat":
            values = self.pipeline(ecg, Peaks(index, mask), lengths)
            start, stop, labelled = index, (index + 1) * mask, {"beat_probs": values}
        else:
            slot, mask = compact(mask & (index >= skip), index.shape[1])
            peaks = Peaks((index.gather(1, slot) - skip) * mask, mask)
            values, start, stop, mask = self.pipeline(
                ecg[..., skip:], peaks, None if lengths is None else lengths - skip
            )
            start, stop = start + skip * mask, stop + skip * mask
            labelled = window_results(values, start, stop)
        predicted = {"predicted_values": values, "predicted_start": start, "predicted_stop": stop}
        return found | (predicted if self.prediction_names else labelled)
