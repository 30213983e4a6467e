"""A module's ``repr``: the arguments that it was built with, in place of its inner parts."""

import functools
import inspect
import textwrap
from collections.abc import Mapping
from typing import Any, TypeVar

from torch import nn

ModuleClass = TypeVar("ModuleClass", bound=type[nn.Module])


def shows_settings(cls: ModuleClass) -> ModuleClass:
    """Make a module print like its constructor's call: ``Butterworth(fs=360, low=0.5, high=40, order=4)``.

    A switch (None, True, False or ``()``) shows only if it is not the default. A setting that the module keeps
    under its own name, or gives from a method ``_learned()``, shows its present value. Submodules are listed unless
    the constructor made them itself.
    """
    build: Any = cls.__init__
    signature = inspect.signature(build)

    @functools.wraps(build)
    def build_and_note(self: Any, *args: Any, **kwargs: Any) -> None:
        build(self, *args, **kwargs)
        call = signature.bind(self, *args, **kwargs)
        call.apply_defaults()
        given = {name: value for name, value in call.arguments.items() if not isinstance(value, nn.Module)}
        self._settings = {name: _text(value) for name, value in given.items()}  # text keeps no array alive
        self._inner = tuple(
            name for name, part in self._modules.items() if part is not call.arguments.get(name)
        )

    switches = {
        name: _text(() if argument.kind is argument.VAR_POSITIONAL else argument.default)
        for name, argument in signature.parameters.items()
    }

    def extra_repr(self: Any) -> str:
        shown, is_learning = [], any(not weight.is_meta for weight in self.parameters())
        values = vars(self) | (self._learned() if is_learning and hasattr(self, "_learned") else {})
        for name, text in getattr(self, "_settings", {}).items():
            if isinstance(present := values.get(name), int | float | str | tuple):
                text = _text(present)
            if text != switches.get(name) or text not in ("None", "True", "False", "()"):
                shown.append(f"{name}={text}")
        return ", ".join(shown)

    cls.__init__, cls.extra_repr, cls.__repr__ = build_and_note, extra_repr, _repr  # type: ignore[method-assign, assignment]
    return cls


def as_arguments(settings: Mapping[str, Any]) -> str:
    """``fs=360, low=0.5``."""
    return ", ".join(f"{name}={_text(value)}" for name, value in settings.items())


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_text, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if hasattr(value, "shape"):
        return f"<array {tuple(value.shape)}>" if value.shape else _text(value.item())
    return repr(value)


def _repr(module: nn.Module) -> str:
    inner = getattr(module, "_inner", ())
    parts = [f"({name}): {part!r}" for name, part in module.named_children() if name not in inner]
    inside = "\n".join(filter(None, [module.extra_repr(), *parts]))
    if parts:
        inside = "\n" + textwrap.indent(inside, "  ") + "\n"
    return f"{type(module).__name__}({inside})"
