"""Code and commands that were written for release 0.1.0 keep working.

``fixtures/api_0.1.0.txt`` is what ``surface()`` gave for that release; never regenerate it. Each line is a name,
then its arguments, fields, columns or keys in order. ``~`` marks an argument that is passed by keyword only.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

import pytest
import torch
import typer

import ecgtorch
from ecgtorch import cli, detect, features

FIXTURES = Path(__file__).parent / "fixtures"
PACKAGES = "signal heads detect features models io datasets report analysis export training archive"
MADE_BY_THE_LIBRARY = (
    "Analysis",
    "Database",
    "Intervals",
    "Model",
    "Source",
)  # their constructors may change


def arguments(function):
    marks = {"POSITIONAL_ONLY": "/", "VAR_POSITIONAL": "*", "KEYWORD_ONLY": "~", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def names():
    """Every ``__all__``, with the arguments of each function, constructor and ``forward``."""
    for package in ("ecgtorch", *(f"ecgtorch.{name}" for name in PACKAGES.split())):
        module = importlib.import_module(package)
        for name in module.__all__:
            member, path = getattr(module, name), f"{package}.{name}"
            if not callable(member) or name in (*MADE_BY_THE_LIBRARY, "ECGError"):
                yield path, []
            elif hasattr(member, "_fields"):
                yield path, list(member._fields)
            else:
                yield f"{path}()", arguments(member)
                if isinstance(member, type) and issubclass(member, torch.nn.Module):
                    yield f"{path}.forward()", arguments(member.forward)


def members():
    """The attributes and methods that docs/api.md lists, and the columns and keys of the results."""
    ecg = ecgtorch.simulate(40, 130)
    out, stream = ecgtorch.analyze(ecg.signal, 130), ecgtorch.Stream(130)
    model = "labels fs training_records save"
    for title, instance, listed in (
        ("Analysis", out, "beats rhythm hrv unusable summary signal has_signal save"),
        ("Recording", ecgtorch.read(ecg.signal.numpy(), 130), "signal fs leads units"),
        ("Stream", stream, "push flush delay_s"),
        ("Butterworth", ecgtorch.signal.Butterworth, "notch"),
        ("RPeakDetector", detect.RPeakDetector, "times slots"),
        ("WaveDelineator", detect.WaveDelineator, "intervals"),
        ("HRV", features.HRV, "spectrum"),
        ("shipped Model", ecgtorch.load_model("beats"), model),
        ("trained Model", ecgtorch.load_model(FIXTURES / "models_v1" / "mlp"), f"{model} at_rate"),
    ):
        for name in listed.split():
            member = getattr(instance, name)
            yield (f"{title}.{name}()", arguments(member)) if callable(member) else (f"{title}.{name}", [])
    for table in ("beats", "rhythm", "hrv", "unusable"):
        yield f"Analysis.{table}.columns", list(getattr(out, table))
    yield "Analysis.summary keys", list(out.summary)
    for key, value in out.summary.items():
        if isinstance(value, dict):
            yield f"Analysis.summary[{key}] keys", list(value)
    yield "Stream.push columns", list(stream.push(ecg.signal))
    yield "WaveDelineator fields", list(detect.WaveDelineator(130)(ecg.signal)._fields)
    yield "Simulation fields", [field.name for field in dataclasses.fields(ecg)]
    for module in (
        features.HRV(),
        features.BeatWindows(100, 0.02, 0.02),
        features.FeatureTransform("log", ["a"]),
        *(
            getattr(features, name)(100)
            for name in (
                "SegmentStatistics",
                "AFDFeatures",
                "WaveletFeatures",
                "ARFeatures",
                "IntervalFeatures",
            )
        ),
        features.FrFTFeatures(100),
    ):
        yield f"{type(module).__name__}.names", list(module.names)


def commands():
    """Each command with its positional arguments and required flags, and each flag with its default."""
    root = typer.main.get_command(cli.app)
    for title, command in {
        "ecgtorch": root,
        **{f"ecgtorch {k}": c for k, c in root.commands.items()},
    }.items():
        flags = [p for p in command.params if p.param_type_name == "option"]
        positional = [p.name + "=" * (not p.required) for p in command.params if p not in flags]
        yield f"{title} ()", positional + sorted(f"~{flag.opts[0]}" for flag in flags if flag.required)
        for flag in flags:
            kind = "switch" if flag.is_flag else "values" if flag.multiple else "value"
            for spelling in flag.opts + flag.secondary_opts:
                yield f"{title} {spelling}", [kind, repr(flag.default)]


def surface():
    return dict([*names(), *members(), *commands()])


def keeps(name, old, new):
    """Whether ``new`` only adds to the end of ``old``. Arguments may be added to each kind, if optional."""
    if not name.endswith("()"):
        return new[: len(old)] == old

    def of_kind(kind, items):
        return [item for item in items if kind == ("**" if item.startswith("**") else item.startswith("~"))]

    optional = all("=" in item or item.startswith("*") for item in new if item not in old)
    return optional and all(keeps("", of_kind(kind, old), of_kind(kind, new)) for kind in (False, True, "**"))


def broken():
    now = surface()
    lines = (line.partition(":") for line in (FIXTURES / "api_0.1.0.txt").read_text().splitlines())
    pinned = {name: items.strip().split("; ") if items else [] for name, _, items in lines}
    return {
        name: {"was": old, "is": now.get(name)}
        for name, old in pinned.items()
        if name not in now or not keeps(name, old, now[name])
    }


def test_nothing_of_0_1_0_is_removed_or_reordered():
    assert broken() == {}


def test_changes_to_the_package_are_seen(monkeypatch):
    monkeypatch.setattr(detect, "__all__", [name for name in detect.__all__ if name != "Peaks"])
    monkeypatch.setattr(inspect.unwrap(features.HRV.__init__), "__defaults__", (None, True, False))
    monkeypatch.setattr(ecgtorch.datasets.Episode, "_fields", ("stop", "start", "rhythm"))
    monkeypatch.setattr(
        cli.app, "registered_commands", [c for c in cli.app.registered_commands if c.name != "demo"]
    )
    assert set(broken()) >= {
        "ecgtorch.detect.Peaks",
        "ecgtorch.features.HRV()",
        "ecgtorch.datasets.Episode",
        "ecgtorch demo --out",
    }


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4, **rest: 0, True),
        (lambda a, *, d=3, **rest: 0, False),
        (lambda a, c=2, b=1, *, d=3, **rest: 0, False),
        (lambda a, b=2, *, d=3, **rest: 0, False),
        (lambda x, b=1, *, d=3, **rest: 0, False),
        (lambda a, *, b=1, d=3, **rest: 0, False),
        (lambda a, b=1, *, d=3, e, **rest: 0, False),
        (lambda a, b=1, *, d=3: 0, False),
    ],
)
def test_only_optional_arguments_after_the_old_ones_are_allowed(new, allowed):
    assert keeps("f()", arguments(lambda a, b=1, *, d=3, **rest: 0), arguments(new)) == allowed
