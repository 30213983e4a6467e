"""Recording a module as a graph whose input sizes are free."""

import copy
import io
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.export import Dim, ExportedProgram
from torch.overrides import TorchFunctionMode

from ecgtorch.errors import ECGError
from ecgtorch.extras import how_to_install, require

FreeAxes = Mapping[str, Mapping[int, str]]
M = TypeVar("M", bound=nn.Module)


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporters warn about their own internals, and print graphs. What matters is checked by running the result."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()), torch.no_grad():
            yield
    finally:
        logging.disable(before)


def portable(module: M) -> M:
    """A float32 copy on the CPU, for inference."""
    return copy.deepcopy(module).float().cpu().eval()


class _PoolingOfAnyLength(TorchFunctionMode):
    """``torch.export`` fixes the length of what goes into ``max_pool1d``, but not into ``max_pool2d``."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return (_max_pool1d if function is F.max_pool1d else function)(*args, **kwargs or {})


def _max_pool1d(
    x: Tensor, kernel_size: Any, stride: Any, padding: Any, dilation: Any, **options: Any
) -> Tensor:
    settings = zip((1, 1, 0, 1), (kernel_size, stride or kernel_size, padding, dilation), strict=True)
    pairs: Any = [(down, across if isinstance(across, int) else across[0]) for down, across in settings]
    return F.max_pool2d(x.unsqueeze(-2), *pairs, **options).squeeze(-2)


def _dynamic(free_axes: FreeAxes) -> tuple[dict[int, Any], ...]:
    return tuple(dict.fromkeys(axes, Dim.DYNAMIC) for axes in free_axes.values())


def to_program(module: nn.Module, example: Sequence[Tensor], free_axes: FreeAxes) -> ExportedProgram:
    """A float32 copy of ``module`` as ``torch.export`` records it, without what no result needs.

    Args:
        module: What to export.
        example: Its positional inputs, in which no free axis has the size 1.
        free_axes: The name of every input in order, each with its axes that may vary.
    """
    shapes = torch.export.ShapesCollection()
    for x, axes in zip(example, _dynamic(free_axes), strict=True):
        shapes[x] = axes
    with _quiet(), _PoolingOfAnyLength():
        program = torch.export.export(portable(module), tuple(example), dynamic_shapes=shapes)
    # torch would keep every operator that works in place, and each tensor whose type it asserts.
    nodes = program.graph.nodes
    effects = {node for node in nodes if node.is_impure() and not node.users and "metadata" not in node.name}
    program.graph.eliminate_dead_code(lambda node: node.op == "placeholder" or node in effects)
    for node in nodes:
        node.meta.pop("stack_trace", None)  # it has the paths of this computer
    program.graph_module.recompile()
    return program


def to_onnx(
    module: nn.Module,
    example: Sequence[Tensor],
    free_axes: FreeAxes,
    output_names: Sequence[str] | None = None,
) -> Any:
    """The ``onnx.ModelProto`` of a float32 copy of ``module``. The arguments are those of :func:`to_program`."""
    require("onnx", "export")
    from ecgtorch.export._onnx.translation import translate

    # The table has no recurrent layer, and an older torch would record one step by step.
    if not any(isinstance(layer, nn.RNNBase) for layer in module.modules()):
        with suppress(NotImplementedError):
            return translate(to_program(module, example, free_axes), list(free_axes), output_names)
    return _by_torch(module, example, free_axes, output_names)


def _by_torch(
    module: nn.Module, example: Sequence[Tensor], free_axes: FreeAxes, output_names: Sequence[str] | None
) -> Any:
    """By ``torch.onnx.export``, which knows every operator, but takes far longer and leaves more nodes."""
    optimizer = require("onnxscript.optimizer", "export")
    from ecgtorch.export._onnx.values import IR_VERSION, OPSET

    with _quiet():
        program = torch.onnx.export(
            portable(module),
            tuple(example),
            input_names=list(free_axes),
            output_names=output_names,
            dynamic_shapes=_dynamic(free_axes),
            opset_version=OPSET,
            optimize=False,  # its rules take x + 1e-9 for x, which removes guards against division by zero
            verbose=False,
        )
        assert program is not None
        for step in (optimizer.inline, optimizer.fold_constants, optimizer.remove_unused_nodes):
            step(program.model)
    model = program.model_proto
    model.ir_version = IR_VERSION
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer, *graph.value_info):
        del part.metadata_props[:]  # they came with a later version, and have the paths of this computer
    return model


def require_torchscript() -> Any:
    """``torch.jit``, if this torch can still write and read TorchScript."""
    if not hasattr(torch.jit, "trace"):
        raise ECGError(
            f"torch {torch.__version__} has no TorchScript, which was removed in 2.16. Export to ONNX, or get "
            f"an older torch with ecgtorch's extra 'torchscript': {how_to_install('torchscript')}."
        )
    return torch.jit


def to_torchscript(module: nn.Module, example: Sequence[Tensor]) -> Any:
    """A trace of a float32 copy of ``module`` that loads without ecgtorch."""
    with _quiet():
        return require_torchscript().trace(portable(module), tuple(example), check_trace=False, strict=False)
