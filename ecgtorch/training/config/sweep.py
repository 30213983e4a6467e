"""One config as many variants."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import islice, product
from typing import Any, NamedTuple

from ecgtorch.errors import ECGError
from ecgtorch.models.pipeline.config import validate
from ecgtorch.models.pipeline.schema import Names, Section
from ecgtorch.spelling import check_choice
from ecgtorch.training.config.overrides import changed
from ecgtorch.training.config.schema import Classification, Detection

TASKS: dict[str, type[Classification | Detection]] = {
    "classification": Classification,
    "detection": Detection,
}
_MAX_VARIANTS = 50_000


class Variant(NamedTuple):
    """The value that each axis takes, and the config that results."""

    choices: dict[str, str]
    config: Classification | Detection

    def __str__(self) -> str:
        return ", ".join(f"{axis}={value}" for axis, value in self.choices.items())


class _Filters(Section):
    only: dict[str, Names] = {}  # noqa: RUF012
    save: dict[str, Names] = {}  # noqa: RUF012


def _options(axis: str, values: Any) -> list[tuple[str, dict[str, Any]]]:
    """The name and the changes of each value of an axis."""
    if isinstance(values, list) and values:
        names = [str(v["name"] if isinstance(v, dict) and "name" in v else v) for v in values]
        if len(set(names)) == len(names):
            return [(name, {axis: value}) for name, value in zip(names, values, strict=True)]
    elif isinstance(values, dict) and values and all(isinstance(v, dict | None) for v in values.values()):
        return [(name, changes or {}) for name, changes in values.items()]
    raise ECGError(f"sweep.{axis} must be a list of different values, or names that each map keys to values.")


def _overruling(axis: str, options: list[dict[str, Any]], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides of what some values of an axis set. If they all set it, the axis would be void."""
    found = {}
    for key, value in overrides.items():
        is_set = [any(f"{key}.".startswith(f"{k}.") for k in changes if k != "sweep") for changes in options]
        if all(is_set) and len(options) > 1:
            raise ECGError(
                f"The sweep's axis {axis} sets {key}, so the override would be lost. "
                f"Override a key under sweep.{axis}, or choose among its values with only.{axis}."
            )
        if any(is_set):
            warnings.warn(f"The override of {key} also replaces what the axis {axis} sets.", stacklevel=1)
            found[key] = value
    return found


def _expand(
    values: dict[str, Any], choices: dict[str, str], overrides: Mapping[str, Any]
) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    sweep = values.get("sweep") or {}
    values = {key: value for key, value in values.items() if key != "sweep"}
    if not isinstance(sweep, dict):
        raise ECGError("sweep must map each axis to its values, as in 'seed: [0, 1, 2]'.")
    if not sweep:
        yield choices, values
        return
    # An override of the very key that a list sweeps takes the place of that list.
    pinned = {axis: [overrides[axis]] for axis in overrides if isinstance(sweep.get(axis), list)}
    axes = {axis: _options(axis, options) for axis, options in (sweep | pinned).items()}
    kept: dict[str, Any] = {}
    for axis, options in axes.items():
        kept |= {} if axis in pinned else _overruling(axis, [changes for _, changes in options], overrides)
    for combination in product(*axes.values()):
        variant, names = values, dict(choices)
        for axis, (name, changes) in zip(axes, combination, strict=True):
            variant, names[axis] = changed(variant, changes), name
        yield from _expand(changed(variant, kept), names, overrides)


def _fits(choices: Mapping[str, str], wanted: Mapping[str, list[str]]) -> bool:
    return all(choices[axis] in values for axis, values in wanted.items() if axis in choices)


def variants(values: dict[str, Any], overrides: Mapping[str, Any]) -> tuple[list[Variant], int]:
    """Every variant that ``only`` lets through, checked, and the position of the closest to ``save``."""
    values = dict(values)
    filters = validate(_Filters, {key: _dotted(values.pop(key, None) or {}) for key in _Filters.model_fields})
    expanded = list(islice(_expand(values, {}, overrides), _MAX_VARIANTS + 1))
    if len(expanded) > _MAX_VARIANTS:
        raise ECGError(f"The sweep has more than {_MAX_VARIANTS:,} variants. Shorten an axis.")
    axes: dict[str, dict[str, None]] = {}
    for choices, _ in expanded:
        for axis, name in choices.items():
            axes.setdefault(axis, {})[name] = None
    for key, wanted in filters:
        for axis, names in wanted.items():
            _check_choice(key, axis, names, axes)
    chosen = [_checked(choices, config, axes) for choices, config in expanded if _fits(choices, filters.only)]
    if not chosen:
        raise ECGError("No variant has all the values under only. Remove one.")

    def rank(number: int) -> tuple[bool, int]:
        choices, config = chosen[number]
        return isinstance(config, Classification), sum(choices.get(a) in v for a, v in filters.save.items())

    return chosen, max(range(len(chosen)), key=rank)


def _dotted(wanted: Any, prefix: str = "") -> Any:
    """An override such as ``only.head.C=1`` arrives nested, while the axis is called ``head.C``."""
    if not isinstance(wanted, dict):
        return {prefix[:-1]: wanted} if prefix else wanted
    return {k: v for key, value in wanted.items() for k, v in _dotted(value, f"{prefix}{key}.").items()}


def _check_choice(key: str, axis: str, names: list[str], axes: Mapping[str, Mapping[str, None]]) -> None:
    check_choice(axis, axes, f"{key} names {axis!r}, which is no axis of the sweep")
    for name in names:
        check_choice(name, axes[axis], f"{key}: the axis {axis} has no value {name!r}")


def _checked(choices: dict[str, str], values: dict[str, Any], axes: Mapping[str, Any]) -> Variant:
    task = values.get("task", "classification")
    check_choice(task, TASKS, f"task in a sweep cannot be {task!r}")
    config: Any = validate(TASKS[task], values, also=("version", "sweep", "only", "save", "start"))
    for report in config.report:
        for axis in (*report.best_of, *report.mean_over, *report.spread_over, *report.baseline):
            check_choice(axis, choices, f"report names {axis!r}, which is no axis here")
        for axis, name in report.baseline.items():
            _check_choice("report.baseline", axis, [name], axes)
    return Variant(choices, config)
