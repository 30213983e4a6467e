"""Running every variant of a config, and writing the results."""

import json
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from torch import nn

from ecgtorch.atomic import atomic_files
from ecgtorch.errors import ECGError, located
from ecgtorch.models.pipeline import Pipeline
from ecgtorch.models.pipeline.front import FrontEnd
from ecgtorch.training.config.schema import Classification, Detection, ModuleHead, NetworkHead
from ecgtorch.training.config.sweep import variants
from ecgtorch.training.data.cache import key_of
from ecgtorch.training.data.examples import check_labels, collect, labels_from
from ecgtorch.training.data.extraction import Extractor, weights_digest
from ecgtorch.training.data.records import AnnotatedRecord, open_sources, shared_lead_names
from ecgtorch.training.data.splits import apply_protocol
from ecgtorch.training.fitting.classification import Classified, Parts, classify
from ecgtorch.training.fitting.context import FitContext
from ecgtorch.training.fitting.gradient import check_trainer
from ecgtorch.training.fitting.networks import augmentations
from ecgtorch.training.fitting.steps import check_steps
from ecgtorch.training.progress import counted
from ecgtorch.training.scoring import outputs
from ecgtorch.training.scoring.detection import check_detector, score_detector
from ecgtorch.training.scoring.pipelines import targets_of

Value = TypeVar("Value")
_UNFINISHED = "unfinished"
_EXAMPLE_SETS, _SPLIT_SETS = 12, 64  # how many stay in memory: enough for an inner axis of ten draws
_UNNAMED = (
    "The records differ in their leads, so the model knows them by place only: the best, then the others."
)


class _Study:
    """What the variants of a sweep share is made once."""

    def __init__(
        self,
        root: Path | None,
        run: Path,
        context: FitContext | None = None,
        module: nn.Module | None = None,
        start: Pipeline | None = None,
    ) -> None:
        self.root, self.folder, self.unfinished = root, run, run / _UNFINISHED
        self.context, self.module, self.start = context or FitContext(), module, start
        self.memory: dict[str, dict[str, Any]] = {}
        self.given = [(repr(one), weights_digest(one)) for one in (module, start) if one is not None]

    def _once(self, kind: str, key: Any, make: Callable[[], Value], limit: int | None = None) -> Value:
        shelf, name = self.memory.setdefault(kind, {}), repr(key)
        shelf[name] = value = shelf.pop(name) if name in shelf else make()
        if limit and len(shelf) > limit:
            del shelf[next(iter(shelf))]
        return value

    def records(self, config: Classification | Detection) -> list[AnnotatedRecord]:
        sources = config.sources if isinstance(config, Detection) else config.data.sources
        return self._once("records", sources, lambda: open_sources(sources, self.root))

    def front(self, config: Classification, records: list[AnnotatedRecord] | None = None) -> FrontEnd:
        """Given the records, a number of leads becomes their names where that is possible."""
        if self.start is not None:
            return self.start.front
        spec, count = config.frontend.model_dump(), config.frontend.leads
        if records is not None and isinstance(count, int) and config.frontend.unit != "rr":
            spec["leads"] = (
                self._once("leads", (id(records), count), lambda: shared_lead_names(records, count)) or count
            )
        return self._once("front", spec, lambda: FrontEnd(**spec).eval())

    def check(self, config: Classification | Detection) -> None:
        """Everything that can be refused without reading a signal."""
        if isinstance(config, Detection):
            return check_detector(config)
        front, data, head = self.front(config), config.data, config.head
        self._once("steps", (config.steps, id(front)), lambda: check_steps(config.steps, front.names))
        if any(p.requires_grad for p in front.parameters()) and not config.end_to_end and self.start is None:
            raise ECGError(
                "The front end is learnable, and would not learn. Use a network with end_to_end: true."
            )
        if isinstance(head, ModuleHead) and self.module is None and self.start is None:
            raise ECGError(
                "The head module is a network of your own. In Python, give it: train(..., module=net)."
            )
        if isinstance(head, NetworkHead):
            self._once("augment", (head, id(front)), lambda: bool(augmentations(head, front, self.root)))
            self._once("trainer", head.trainer, lambda: check_trainer(head.trainer, self.context))
        if data.classes:
            check_labels("data.per_class", data.per_class, data.classes)
            check_labels("head.class_weight", getattr(head, "class_weight", None), data.classes)
            for source in data.sources:
                check_labels("classes of a source", source.classes, data.classes)
        unsuited = ("content", "beats") if front.unit == "beat" else ("aami", "symbol")
        for source in data.sources:
            kind = labels_from(data, source, front.unit)
            if source.label is None and kind in unsuited:
                raise ECGError(f"labels_from: {kind} cannot label a {front.unit}. Use record or rhythm.")
            if data.columns and (source.label is not None or kind != "record"):
                raise ECGError("columns take the place of a record's label. Remove label and labels_from.")
        return None

    def key(self, config: Classification | Detection) -> str:
        records = self.records(config)
        files = self._once("files", id(records), lambda: key_of([record.fingerprint for record in records]))
        return key_of(config, files, self.given)

    def run(self, config: Classification | Detection, keep: bool) -> Classified:
        records, device = self.records(config), self.context.front_device
        if isinstance(config, Detection):
            return Classified(score_detector(config, records, device))
        front, before = self.front(config, records), None if self.start is None else targets_of(self.start)
        key = (config.data, config.frontend)
        division = (key, config.protocol, config.protocol.leaky_balance and config.balance, config.seed)
        make = lambda: collect(config.data, records, Extractor(front, device), before)  # noqa: E731
        examples = self._once("examples", key, make, _EXAMPLE_SETS)
        shelf, limit = ("large splits", 1) if len(examples.y) > 10_000 else ("splits", _SPLIT_SETS)
        divided = self._once(shelf, division, partial(apply_protocol, examples, config), limit)
        checkpoints = self.unfinished / self.key(config) if keep or config.end_to_end else None
        context = replace(
            self.context, checkpoints=checkpoints, logs=outputs.clear_logs(self.folder) if keep else None
        )
        parts = Parts(front, self.module, self.start, self.root, context)
        classified = classify(config, divided, parts, self._save if keep else None)
        if front.leads > 1 and not front.lead_names:
            classified.scores["notes"].append(_UNNAMED)
        return classified

    def _save(self, model: Pipeline) -> None:
        outputs.save_early(model, self.folder)
        if (
            self.module is not None
            and (trained := getattr(model.classifier.layers[-1], "module", None)) is not None
        ):
            self.module.load_state_dict(trained.state_dict())

    def finished(self) -> dict[str, Any]:
        """The results of an earlier run that was interrupted."""
        results = {}
        with suppress(OSError):
            for line in (self.unfinished / "results.jsonl").read_text(errors="replace").splitlines():
                with suppress(ValueError, TypeError):  # the last line may be cut short
                    results.update(json.loads(line))
        return results

    def remember(self, key: str, scores: Mapping[str, Any]) -> None:
        self.unfinished.mkdir(parents=True, exist_ok=True)
        with (self.unfinished / "results.jsonl").open("a") as file:
            file.write("\n" + json.dumps({key: scores}))

    def clean_up(self) -> None:
        for file in (self.unfinished / "results.jsonl", *self.unfinished.glob("*/*/checkpoints/*.ckpt")):
            file.unlink(missing_ok=True)
        for folder in (*sorted(self.unfinished.rglob("*"), reverse=True), self.unfinished):
            with suppress(OSError):
                folder.rmdir()


def run_study(
    values: dict[str, Any],
    overrides: Mapping[str, Any],
    root: Path | None,
    run: Path,
    context: FitContext,
    module: nn.Module | None,
    start: Pipeline | None,
) -> dict[str, Any]:
    """Check all variants, run them with the one to save last, and write the run's folder."""
    (chosen, saved), study = variants(values, overrides), _Study(root, run, context, module, start)
    for variant in chosen:
        study.check(variant.config)
    if module is not None and not any(
        isinstance(getattr(v.config, "head", None), ModuleHead) for v in chosen
    ):
        raise ECGError("No variant of this config has the head module. Add one, or leave the module out.")
    keys, results = [study.key(variant.config) for variant in chosen], study.finished()
    others = [number for number in range(len(chosen)) if number != saved]
    for number in counted([*others, saved], "Variants"):
        variant, key = chosen[number], keys[number]
        if number != saved and key in results:
            continue
        with located(f"With {variant}") if variant.choices else nullcontext():
            scores, predictions = study.run(variant.config, keep=number == saved)
        if number != saved:
            results[key] = outputs.json_ready({name: scores[name] for name in scores if name != "records"})
            study.remember(key, results[key])
    results[keys[saved]] = scores
    metrics = {**scores, "variant": chosen[saved].choices, "config": chosen[saved].config.model_dump()}
    if not outputs.is_first_process():
        return outputs.json_ready(metrics)
    earlier = outputs.earlier_files(run)
    with atomic_files(run) as scratch:
        outputs.write_scores(scores, predictions, scratch)
        outputs.write_losses(context.curves, scratch)
        if len(chosen) > 1:
            metrics |= outputs.write_sweep(chosen, [results[key] for key in keys], scratch)
        metrics = outputs.finish(metrics, scratch, has_model=predictions is not None)
    for file in earlier - {run / name for name in metrics["files"]}:
        file.unlink(missing_ok=True)
    study.clean_up()
    return metrics
