"""The features and the annotations of the beats or windows of many records."""

import copy
import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgtorch.core.devices import moved
from ecgtorch.datasets.labelling import OF_RECORDS, OF_WINDOWS, record_text, window_texts
from ecgtorch.datasets.labels import NONE
from ecgtorch.datasets.skipping import Skipped
from ecgtorch.detect import Peaks
from ecgtorch.io.batching import padded
from ecgtorch.models.pipeline.align import Align, Aligned
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.models.pipeline.parts import DETECTORS, build_part
from ecgtorch.training.data.cache import keep, key_of, recall
from ecgtorch.training.data.loading import Loaded, in_batches
from ecgtorch.training.data.matching import true_labels
from ecgtorch.training.data.records import AnnotatedRecord


def weights_digest(module: nn.Module) -> str:
    """Changes when a module's weights do."""
    digest = hashlib.sha256()
    for name, value in module.state_dict().items():
        if not nn.parameter.is_lazy(value):
            digest.update(name.encode() + value.cpu().double().numpy().tobytes())
    return digest.hexdigest()


def as_batch(items: Sequence[Loaded], device: torch.device) -> tuple[Tensor, Tensor | None]:
    """The signals ``(batch, leads, time)``, and their lengths if those differ."""
    signals = [item.signal for item in items if item.signal is not None]
    lengths = [signal.shape[1] for signal in signals]
    x = torch.from_numpy(padded(signals)).to(device)
    return x, None if min(lengths) == max(lengths) else torch.tensor(lengths, device=device)


class Detectors:
    """The detectors that entries name, each built once for a rate."""

    def __init__(self, device: torch.device) -> None:
        self.device, self._built = device, dict[str, nn.Module]()

    @torch.no_grad()
    def find(self, entry: dict[str, Any], fs: float, x: Tensor, lengths: Tensor | None) -> list[np.ndarray]:
        """For each row of ``x``, the samples of its R peaks and of any other waves: ``(waves, slots)``, or -1."""
        if (key := repr((entry, fs))) not in self._built:
            self._built[key] = moved(build_part(DETECTORS, entry, fs), self.device)
        found = self._built[key](x, lengths)
        waves = [found] if isinstance(found, Peaks) else found
        marks = torch.stack([torch.where(mask, index, -1) for index, mask in waves], 1).cpu().numpy()
        return [row[:, (row >= 0).any(0)] for row in marks]


@dataclass(eq=False)
class Extraction(Loaded):
    """One record seen through one front end.

    Attributes:
        peaks: ``reference``, a detector's name, or None if the front end needs no beats.
        sample: The beats at the record's own rate, once they are known.
        spans: Start and stop of each beat or window, ``(examples, 2)``, in samples at the front end's rate.
        columns: The features of each of the front end's entries.
        aligned: If it was asked for, the record at the front end's rate, unfiltered, as a batch of one.
    """

    front: FrontEnd
    peaks: str | None
    sample: np.ndarray | None = None
    spans: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    columns: list[np.ndarray | None] = field(default_factory=list)
    aligned: Aligned | None = None

    def features(self) -> np.ndarray:
        """``(examples, features)``, float32."""
        columns = [column for column in self.columns if column is not None]
        return np.hstack([*columns, np.tile(self.covariates(), (len(self.spans), 1))], dtype=np.float32)

    def covariates(self) -> np.ndarray:
        """The record's values of the front end's covariates."""
        database, name = self.record.database, self.record.name
        readers = {
            "age": lambda: database.age(name),
            "sex": lambda: {"F": 0.0, "M": 1.0, None: math.nan}[database.sex(name)],
        }
        return np.array([readers[covariate]() for covariate in self.front.covariates], np.float32)

    def annotations(
        self, kind: str, columns: Sequence[str] = (), target: str = "class"
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the database says of each example, and of the reference beats that were not detected.

        The text is empty where it says nothing, and ``"none"`` for a detection that is no beat.
        """
        said, missed = self._annotations(kind, columns, target)
        return self.record.renamed(said), self.record.renamed(missed)

    def _annotations(self, kind: str, columns: Sequence[str], target: str) -> tuple[np.ndarray, np.ndarray]:
        record, database, count, nothing = (
            self.record,
            self.record.database,
            len(self.spans),
            np.array([], str),
        )
        if record.source.label is not None:
            return np.full(count, record.source.label), nothing
        if kind in OF_RECORDS:
            return np.full(count, record_text(database, record.name, kind, columns, target)), nothing
        if kind in OF_WINDOWS:
            return window_texts(database, record.name, kind, self.spans / self.front.fs), nothing
        beats = database.beats(record.name)
        start = self.spans[:, 0] * (beats.fs / self.front.fs)
        names = beats.label if kind == "aami" else beats.symbol
        extra = np.where(record.outside_flutter(start), NONE, "")
        said, missed = true_labels(beats.sample, names, start, beats.fs, extra)
        return said, names[missed & (beats.sample < record.duration_s * beats.fs)]


class Extractor:
    """A front end as it is now, on a device. A record's signal is read only if the cache lacks a result.

    Args:
        front: The front end, which is copied.
        device: Where detection, filters and features run.
        caches: Whether to keep the features. Those of a front end that was just trained will not be needed again.
    """

    def __init__(self, front: FrontEnd, device: torch.device, caches: bool = True) -> None:
        self.front, self.device, self.caches = front, device, caches
        self._there, self._weights = moved(copy.deepcopy(front), device).eval(), weights_digest(front)
        self._detectors, self._aligners = Detectors(device), dict[float, Align]()
        self._layout = [front.spec[key] for key in ("unit", "fs", "window_s", "window_intervals", "leads")]
        self._layout.append(
            "median_beat" in front.kinds
        )  # which decides whether a window without beats counts

    def run(
        self, records: Sequence[AnnotatedRecord], peaks: str, skipped: Skipped, signals: bool = False
    ) -> Iterator[Extraction]:
        """Each usable record in order: with its features, or with ``signals`` its aligned signal instead.

        ``peaks`` is ``reference``, a detector's name or ``auto``, for the records whose source does not say.
        """
        read, compute = partial(self._read, peaks, signals), partial(self._compute, signals)
        return in_batches(records, read, compute, skipped, "Features")

    def _keys(self, item: Extraction) -> tuple[str, str, list[str]]:
        """The cache's names for the beats, the spans, and the features of each entry."""
        spec, fingerprint = self.front.spec, item.record.fingerprint
        spans = key_of(fingerprint, self._layout, item.peaks)
        entries = [
            key_of(spans, spec["filters"], entry, self.front.pooling, self._weights)
            for entry in spec["features"]
        ]
        return key_of(fingerprint, spec["leads"], item.peaks), spans, entries

    def _read(self, peaks: str, signals: bool, record: AnnotatedRecord) -> Extraction:
        database, front, peaks = record.database, self.front, record.source.peaks or peaks
        if peaks == "auto":
            peaks = "reference" if database.has_beats(record.name) else "rpeaks"
        item = Extraction(record, front, peaks if front.needs_peaks else None)
        of_beats, of_spans, of_entries = self._keys(item)
        if not signals:
            item.columns = [recall(key) if self.caches else None for key in of_entries]
            if all(column is not None for column in item.columns) and (spans := recall(of_spans)) is not None:
                item.spans = spans
                return item
        if front.unit != "rr" or peaks != "reference":
            item.signal, item.fs = record.signal(front.spec["leads"])
            item.size = item.signal.shape[1]
        if item.peaks == "reference":
            beats = database.beats(record.name)
            end = record.duration_s * beats.fs + beats.fs if item.signal is None else item.size
            item.sample = beats.sample[(beats.sample >= 0) & (beats.sample < end)]
            if item.signal is None:  # the negative rate keeps it out of the batches of signals
                item.fs, item.size = -beats.fs, int(item.sample.max(initial=0)) + 1
        else:
            item.sample = np.zeros(0, np.int64) if item.peaks is None else recall(of_beats)
        return item

    @torch.no_grad()
    def _compute(self, signals: bool, batch: list[Extraction]) -> None:
        data, keys = self._aligned(batch), list(map(self._keys, batch))
        spans = self._there.spans(data)
        mask, edges = spans.mask.cpu().numpy(), torch.stack([spans.start, spans.stop], 2).cpu().numpy()
        for row, item in enumerate(batch):
            item.spans = edges[row, mask[row]]
        if signals:
            signal, index, used, lengths, missing = (
                x.cpu() for x in (data.signal, *data.peaks, data.lengths, data.missing)
            )
            for row, item in enumerate(batch):
                one = slice(row, row + 1)
                cut = signal[one, :, : int(lengths[row])].clone()
                item.aligned = Aligned(cut, Peaks(index[one], used[one]), lengths[one], missing[one])
            return
        filtered = self._there.filtered(data)
        for number in range(len(self.front.kinds)):
            if any(item.columns[number] is None for item in batch):
                values = self._there.describe(number, filtered, spans).float().cpu().numpy()
                for row, item in enumerate(batch):
                    item.columns[number] = values[row, mask[row]]
                    if self.caches:
                        keep(keys[row][2][number], values[row, mask[row]])
        for item, (_, of_spans, _) in zip(batch if self.caches else (), keys, strict=False):
            keep(of_spans, item.spans)

    def _aligned(self, batch: list[Extraction]) -> Aligned:
        fs = abs(batch[0].fs)
        x, lengths = (None, None) if batch[0].signal is None else as_batch(batch, self.device)
        for name in {item.peaks for item in batch if item.sample is None}:
            assert x is not None
            rows = [n for n, item in enumerate(batch) if item.sample is None and item.peaks == name]
            count = None if lengths is None else lengths[rows]
            found = self._detectors.find({"name": name}, fs, x[rows, self.front.beat_lead], count)
            for row, marks in zip(rows, found, strict=True):
                batch[row].sample = sample = marks[0][marks[0] >= 0]
                keep(self._keys(batch[row])[0], sample)
        samples = [item.sample for item in batch if item.sample is not None]
        slots = max(map(len, samples)) + 1  # never without a slot
        peaks = (padded(rows, slots) for rows in (samples, [np.ones(len(row), bool) for row in samples]))
        if fs not in self._aligners:
            self._aligners[fs] = moved(self.front.aligner(fs), self.device)
        return self._aligners[fs](x, Peaks(*(torch.from_numpy(p).to(self.device) for p in peaks)), lengths)
