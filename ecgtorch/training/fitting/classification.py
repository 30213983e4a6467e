"""Training and scoring one classifier under one protocol."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import nn

from ecgtorch.datasets.labelling import OF_RECORDS
from ecgtorch.datasets.skipping import Skipped
from ecgtorch.errors import ECGError
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.classifier import Classifier
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.training.config import schema
from ecgtorch.training.data.balance import class_weights, thinned
from ecgtorch.training.data.examples import Examples, check_labels, labels_from, medians
from ecgtorch.training.data.extraction import Extraction, Extractor
from ecgtorch.training.data.splits import SplitExamples
from ecgtorch.training.fitting import networks
from ecgtorch.training.fitting.context import FitContext
from ecgtorch.training.fitting.end_to_end import batched, piece_loss, pieces
from ecgtorch.training.fitting.heads import fit_head
from ecgtorch.training.fitting.steps import fit_steps
from ecgtorch.training.fitting.training_set import TrainingSet
from ecgtorch.training.scoring.metrics import score_predictions, summarize_outputs
from ecgtorch.training.scoring.pipelines import Applied
from ecgtorch.training.scoring.predictions import prediction_table

_STEP_EXAMPLES = 50_000  # enough to fit scaling and projections
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class Parts:
    """What a classifier is trained from, besides its config and its examples.

    Attributes:
        front: The front end that the examples' features came from.
        module: The caller's own network, for the head ``module``.
        start: A trained model whose steps are kept and whose head is trained further.
        root: The folder of databases.
    """

    front: FrontEnd
    module: nn.Module | None = None
    start: Pipeline | None = None
    root: Path | None = None
    context: FitContext = field(default_factory=FitContext)


class FittedClassifier:
    """Everything that is learnt from one training set, which is all that it is given to see."""

    def __init__(
        self,
        config: schema.Classification,
        divided: SplitExamples,
        train: np.ndarray,
        seed: int,
        parts: Parts,
    ) -> None:
        self.config, self.examples, self.parts, self.rows = (
            config,
            divided.examples,
            parts,
            divided.rows[train],
        )
        self.front, self.notes, head = parts.front, list[str](), config.head
        self.classifier = self._without_head(seed)
        data = self._training_set(self.rows, divided.groups[train], seed)
        self.validation = divided.rows[divided.validation]
        if not isinstance(head, schema.NetworkHead) or head.trainer.optimizer == "lbfgs":
            if len(self.validation):
                self.notes.append("The validation records are not used: only epochs are chosen by them.")
            self.validation = self.validation[:0]
        elif data.target == "class":  # a class that is not trained on has no loss
            self.validation = self.validation[
                np.array(self.classifier.seen)[self.examples.y[self.validation]]
            ]
        if isinstance(head, schema.NetworkHead):
            self._fit_network(head, data)
        else:
            self.classifier.layers.append(fit_head(head, data, calibrate=parts.context.is_saved))
        self.classifier.eval()

    def _seen(self) -> np.ndarray:
        """The labels that the head gets an output for."""
        y, labels, target = self.examples.y[self.rows], self.examples.labels, self.examples.targets.kind
        if not len(y) or not np.ptp(y, axis=0).any():
            held = (
                "no example" if not len(y) else f"only {labels[y[0]] if target == 'class' else 'one target'}"
            )
            raise ECGError(
                f"A training set holds {held}. Each class needs several patients, and a patient who is "
                "tested is never trained on. Add records."
            )
        if target == "regression":
            return np.ones(len(labels), bool)
        counts = np.bincount(y, minlength=len(labels)) if target == "class" else y.sum(0)
        self.notes += [f"A training set has no {labels[n]}." for n in np.flatnonzero(counts == 0)]
        is_network = isinstance(self.config.head, schema.NetworkHead)
        if not is_network and (counts == len(y)).any():
            raise ECGError(
                f"Every example of a training set has {labels[counts.argmax()]}. Add some without it."
            )
        is_fixed = self.parts.start is not None or isinstance(self.config.head, schema.ModuleHead)
        return (counts > 0) | is_fixed | (is_network and target == "multilabel")

    def _without_head(self, seed: int) -> Classifier:
        examples, start, target = self.examples, self.parts.start, self.examples.targets.kind
        classifier = Classifier(examples.x.shape[1], [], self._seen().tolist(), target)
        if target == "regression":
            y = torch.from_numpy(examples.y[self.rows]).double()
            is_kept = start is not None and (start.target, list(start.labels)) == (target, examples.labels)
            center, spread = (
                (start.classifier.center, start.classifier.spread)
                if start and is_kept
                else (y.mean(0), y.std(0))
            )
            classifier.center.copy_(center)
            classifier.spread.copy_(torch.where(spread > 0, spread, 1))
        if start is not None:
            classifier.fill.copy_(start.classifier.fill)
            classifier.layers.extend(copy.deepcopy(start.classifier.layers[:-1]).cpu())
            return classifier
        strata = np.unique(examples.strata[self.rows], return_inverse=True)[1]
        sample, _ = thinned(strata, _STEP_EXAMPLES, seed, evenly=False)
        classifier.fill.copy_(torch.from_numpy(medians(examples.x[self.rows[sample]])))
        if self.config.steps:
            known = Applied(classifier, _CPU)(examples.x, self.rows[sample], raw=True)
            classifier.layers.extend(
                fit_steps(self.config.steps, known, strata[sample], examples.names, seed)
            )
        return classifier

    def _y(self, rows: np.ndarray) -> np.ndarray:
        """The targets of some examples, as the head learns them."""
        classifier, y = self.classifier, self.examples.y[rows]
        if classifier.target == "regression":
            return ((y - classifier.center.numpy()) / classifier.spread.numpy()).astype(np.float32)
        return (np.cumsum(classifier.seen) - 1)[y] if classifier.target == "class" else y[:, classifier.seen]

    def _training_set(self, rows: np.ndarray, groups: np.ndarray, seed: int) -> TrainingSet:
        config, classifier = self.config, self.classifier
        is_wide = isinstance(
            config.head, schema.ConvHead | schema.ModuleHead
        )  # waveforms, which fill the memory
        x = Applied(classifier, _CPU)(self.examples.x, rows, raw=True, dtype=np.float32 if is_wide else float)
        labels = [name for name, seen in zip(self.examples.labels, classifier.seen, strict=True) if seen]
        balance = "none" if config.protocol.leaky_balance else config.balance
        return TrainingSet(x, self._y(rows), groups, labels, classifier.target, balance, seed, self.notes)

    def _fit_network(self, head: schema.NetworkHead, data: TrainingSet) -> None:
        parts, held = self.parts, self.validation
        if parts.start is None:
            network = networks.new_network(head, data, self.front, parts.module)
        else:
            network = networks.continued_network(head, data, parts.start)
        augment = networks.augmentations(head, self.front, parts.root)
        if not head.end_to_end:
            validation = (
                replace(self._training_set(held, held, data.seed), balance="none") if len(held) else None
            )
            learner = networks.Learner(network, head, data, augment, self.front)
            networks.fit_network(learner, head, data, validation, parts.context)
            self.classifier.layers.append(network)
            return
        self.front = copy.deepcopy(self.front).cpu()
        self.classifier.layers.append(network)
        weights = class_weights(data.y, head.class_weight, data.labels) if data.target == "class" else None

        def batches(rows: np.ndarray) -> Any:
            y, slots = self._y(rows), self.examples.slot[rows]
            weight = np.ones(len(y)) if weights is None else weights[y]
            cut = (
                piece for one, at in self._read(rows) for piece in pieces(one, slots[at], y[at], weight[at])
            )
            return batched(cut, head.trainer.batch_size)

        learner = networks.Learner(self.classifier, head, data, augment, self.front)
        given = batches(held) if len(held) else None
        networks.fit_learner(
            learner, piece_loss, lambda part: batches(self.rows[part]), given, head, data, parts.context
        )

    def _extracted(self, numbers: np.ndarray, signals: bool) -> Iterator[Extraction]:
        """Some records through the front end as it is now. They were read before, so none may fail."""
        records, failed = [self.examples.records[n] for n in numbers], Skipped()
        extractor = Extractor(self.front, self.parts.context.front_device, caches=False)
        yield from extractor.run(records, self.config.data.peaks, failed, signals)
        failed.review([record] for record in records)

    def _read(self, rows: np.ndarray) -> Iterator[tuple[Extraction, np.ndarray]]:
        signals, (numbers, places) = self.examples.signals, _by_record(self.examples, rows)
        missing = np.array([number for number in numbers if number not in signals], int)
        signals.update(zip(missing.tolist(), list(self._extracted(missing, signals=True)), strict=True))
        return ((signals[number], at) for number, at in zip(numbers, places, strict=True))

    def outputs(self, rows: np.ndarray) -> np.ndarray:
        """The probabilities or values of some examples, ``(rows, labels)``."""
        classify = Applied(self.classifier, self.parts.context.front_device)
        if not self.config.end_to_end:
            return classify(self.examples.x, rows)
        x, (numbers, places) = (
            np.empty((len(rows), len(self.examples.names)), np.float32),
            _by_record(self.examples, rows),
        )
        for extraction, at in zip(list(self._extracted(numbers, signals=False)), places, strict=True):
            x[at] = extraction.features()[self.examples.slot[rows[at]]]
        return classify(x)

    def pipeline(self) -> Pipeline:
        """The model to save."""
        data, examples, start = self.config.data, self.examples, self.parts.start
        sources = {
            r.database.name: {
                "labels_from": labels_from(data, r.source, self.front.unit),
                "label": r.source.label,
                "lead": r.source.lead,
                **({"rename": r.source.rename} if r.source.rename else {}),
            }
            for r in examples.records
        }
        origin = examples.record[np.concatenate([self.rows, self.validation])]
        origin = examples.record if origin.min() < 0 else origin  # SMOTE's examples stem from any
        used = [examples.records[n] for n in np.unique(origin) if n >= 0]
        patients = sorted({r.patient for r in used} | set(start.patients if start else ()))
        targets = {"classes": examples.targets.classes, "sources": sources, "patients": patients}
        targets |= {"columns": data.columns} if data.columns else {}
        classifier = self.classifier
        module = getattr(classifier.layers[-1], "module", None)
        model = Pipeline(
            self.front.spec,
            classifier.entries(),
            examples.labels,
            classifier.seen,
            targets,
            classifier.target,
            module,
        )
        model.load_state_dict(nn.ModuleDict({"front": self.front, "classifier": classifier}).state_dict())
        model.training_records = tuple(
            dict.fromkeys([*(start.training_records if start else ()), *map(str, used)])
        )
        return model.eval()


def _by_record(examples: Examples, rows: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The records that some examples come from, and for each its places among them."""
    order = np.argsort(examples.record[rows], kind="stable")
    numbers, first = np.unique(examples.record[rows][order], return_index=True)
    return numbers, np.split(order, first[1:])


def _check_target(config: schema.Classification, examples: Examples) -> None:
    """Refuse what needs classes, now that the labels have shown what they are."""
    target, head = examples.targets.kind, config.head
    check_labels("head.class_weight", getattr(head, "class_weight", None), examples.labels)
    unsuited: list[str] = [
        step.name for step in config.steps if isinstance(step, schema.TTest | schema.RFE | schema.LDA)
    ]
    if config.balance != "none" and (target == "regression" or isinstance(head, schema.NetworkHead)):
        unsuited.append("balance")
    if target == "regression" and isinstance(head, schema.BayesHead):
        unsuited.append("naive_bayes")
    if target != "class" and unsuited:
        raise ECGError(
            f"{unsuited[0]} needs one class for each example, and the target is {target}. Leave it out."
        )


class Classified(NamedTuple):
    """The scores of all test sets together; and of the variant that is kept, each prediction."""

    scores: dict[str, Any]
    predictions: pd.DataFrame | None = None


def classify(
    config: schema.Classification,
    divided: SplitExamples,
    parts: Parts,
    save: Callable[[Pipeline], None] | None = None,
) -> Classified:
    """Fit and score every split. ``save`` gets the model as soon as it is fitted.

    That is the first split's; after cross-validation it is fitted anew on all examples.
    """
    examples, labels, target = divided.examples, divided.examples.labels, divided.examples.targets.kind
    _check_target(config, examples)
    notes = [*examples.notes, *divided.notes, *divided.leaks(config.protocol)]
    refits = len(divided.splits) > config.protocol.repeats

    def fitted(number: int, train: np.ndarray, is_saved: bool) -> FittedClassifier:
        seed = int(np.random.SeedSequence([config.seed, number]).generate_state(1)[0] >> 1)
        context = parts.context.for_fit(number, len(divided.splits) + refits, is_saved, len(divided.splits))
        result = FittedClassifier(config, divided, train, seed, replace(parts, context=context))
        notes.extend(result.notes)
        if save and is_saved:
            save(result.pipeline())
        return result

    tested = [divided.rows[split.test] for split in divided.splits]
    predicted = [
        fitted(number, split.train, bool(save) and not refits and not number).outputs(tested[number])
        for number, split in enumerate(divided.splits)
    ]
    if save and refits:
        fitted(len(divided.splits), np.setdiff1d(np.arange(len(divided.rows)), divided.validation), True)
    rows, outputs = np.concatenate(tested), np.concatenate(predicted)
    names = np.array([*map(str, examples.records), "synthetic"])[examples.record[rows]]
    if save or any(report.plots or "macro_auc" in report.metrics for report in config.report):
        scores = score_predictions(labels, examples.y[rows], outputs, names if save else None, target)
    else:
        scores = summarize_outputs(labels, examples.y[rows], outputs, target)
    if target != "regression":
        each = [
            summarize_outputs(labels, examples.y[r], p, target)
            for r, p in zip(tested, predicted, strict=True)
        ]
        scores["accuracy_sd"] = (
            float(np.std([s["accuracy"] for s in each], ddof=1)) if len(each) > 1 else None
        )
    if parts.start is not None:
        before = {*parts.start.patients, *parts.start.training_records}
        if seen := sum(examples.records[n].patient in before for n in np.unique(examples.record[rows])):
            notes.append(
                f"The model that training started from had seen the patients of {seen} tested record(s)."
            )
    scores |= {
        "split": config.protocol.split,
        "notes": list(dict.fromkeys(notes)),
        "skipped": examples.skipped,
    }
    if not save:
        return Classified(scores)
    sources, unit = config.data.sources, config.frontend.unit
    of_records = all(s.label is not None or labels_from(config.data, s, unit) in OF_RECORDS for s in sources)
    spans_s = None if of_records and not config.protocol.leaky_balance else examples.spans_s[rows]
    fold = np.repeat(np.arange(len(tested)) + 1, list(map(len, tested))) if len(tested) > 1 else None
    return Classified(
        scores, prediction_table(labels, target, examples.y[rows], outputs, names, spans_s, fold)
    )
