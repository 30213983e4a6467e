"""Writing down the operators of one call that depend on its inputs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

aten = torch.ops.aten
READ = aten._local_scalar_dense.default  # what ``item``, ``int`` and ``bool`` come to
_NEED_ONLY_A_SHAPE = {
    "new_empty",
    "new_zeros",
    "new_ones",
    "new_full",
    "empty_like",
    "zeros_like",
    "ones_like",
}


class Place(NamedTuple):
    """Where a tensor lies that varies from call to call. ``block`` numbers its storage."""

    block: int
    offset: int
    shape: tuple[int, ...]
    stride: tuple[int, ...]
    dtype: torch.dtype


class Call(NamedTuple):
    """An operator. Tensors that vary are given as a ``Place``, and constant ones as they are."""

    operator: Any
    args: tuple[Any, ...]
    options: tuple[tuple[str, Any], ...]
    result: Any


class Recording(NamedTuple):
    inputs: tuple[Place, ...]
    calls: list[Call]
    results: dict[str, Place | Tensor]
    sizes: list[int]  # of the blocks, in bytes


_NESTED = (tuple, list, Call)


def places(values: Iterable[Any]) -> list[Place]:
    """All that ``values`` holds, however deep."""
    found = []
    for value in values:
        if type(value) is Place:
            found.append(value)
        elif type(value) in _NESTED:
            found += places(value)
    return found


def changed(values: Iterable[Any], change: Callable[[Any], Any]) -> tuple[Any, ...]:
    """``values`` with ``change`` applied to all that it holds, however deep, and with tuples for lists."""
    return tuple([changed(value, change) if type(value) in _NESTED else change(value) for value in values])


class _Recorder(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls: list[Call] = []
        # Holding on to the storages keeps their addresses apart.
        self.blocks: dict[torch.UntypedStorage, int] = {}
        self.overwritten: dict[Tensor, Tensor] = {}  # constants, with their first values
        self.is_fit = True

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # or torch would import its compiler, which takes a second

    def varying(self, x: Tensor) -> Place:
        self.blocks.setdefault(x.untyped_storage(), len(self.blocks))
        return self.placed(x)

    def placed(self, x: Any) -> Any:
        if not isinstance(x, Tensor) or (block := self.blocks.get(x.untyped_storage())) is None:
            return x
        return Place(block, int(x.storage_offset()), tuple(x.shape), x.stride(), x.dtype)

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = kwargs or {}, operator.overloadpacket.__name__
        is_view = operator.is_view or name == "_unsafe_view" or torch.Tag.inplace_view in operator.tags
        if is_view or name in _NEED_ONLY_A_SHAPE:
            return operator(*args, **kwargs)
        if operator._schema.is_mutable and isinstance(
            target := self.placed(kwargs.get("out", args[0])), Tensor
        ):
            # A constant that is written to must be made afresh in each run.
            whole = target.new_empty(0).set_(target.untyped_storage())
            place, self.overwritten[whole] = self.varying(whole), whole.clone()
            self.calls.append(Call(aten.copy_.default, (place, self.overwritten[whole]), (), place))
        given = changed((args, [item for item in kwargs.items() if item[0] != "out"]), self.placed)
        result = operator(*args, **kwargs)
        if places(given):
            by_mask = name == "index" and any(index.dtype == torch.bool for index in places(given[0][1]))
            self.is_fit &= not (
                by_mask if name == "index" else torch.Tag.dynamic_output_shape in operator.tags
            )
            (written,) = [result] if operator is READ else changed([result], self.varying)
            self.calls.append(Call(operator, given[0], given[1], written))
        return result


def record(function: Callable[..., dict[str, Tensor]], arguments: Sequence[Any]) -> Recording:
    """Call ``function``.

    Raises:
        NotImplementedError: A shape in it depends on values, as that of ``nonzero`` does.
    """
    recorder = _Recorder()
    with torch.inference_mode(False), torch.no_grad():  # so that torch takes compound operators apart
        inputs = [x.contiguous().clone() if isinstance(x, Tensor) else x for x in arguments]
        given = tuple(recorder.varying(x) for x in inputs if isinstance(x, Tensor))
        with recorder:
            results = function(*inputs)
        for constant, first in recorder.overwritten.items():  # earlier calls may have read it
            constant.copy_(first)
    if not recorder.is_fit:
        raise NotImplementedError("A shape depends on values.")
    found = {name: recorder.placed(x) for name, x in results.items()}
    return Recording(given, recorder.calls, found, [storage.nbytes() for storage in recorder.blocks])
