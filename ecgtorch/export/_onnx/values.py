"""An ONNX graph under construction. A node that exists already is never made twice."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import onnx
import torch
from torch import Tensor

OPSET, IR_VERSION = 18, 8


@dataclass(eq=False)
class Value:
    """An input, a constant, or one result of a node.

    Attributes:
        op: The node's operator; ``Input`` and ``Constant`` are no nodes.
        shape: Whole numbers and ``torch.SymInt``, or None within the translation of one operator.
        results: All the results of its node, if it has several.
    """

    op: str
    dtype: torch.dtype
    inputs: tuple[Any, ...] = ()  # values, and None for one that is left out
    attributes: dict[str, Any] = field(default_factory=dict)
    shape: Any = None
    constant: Any = None
    results: Sequence["Value"] = ()


def plain(size: Any) -> Any:
    """A size as a whole number if it is one, and else as its formula."""
    size = size.node.expr if isinstance(size, torch.SymInt) else size
    return int(size) if getattr(size, "is_Integer", False) else size


def onnx_type(dtype: torch.dtype) -> int:
    return onnx.helper.np_dtype_to_tensor_dtype(torch.empty(0, dtype=dtype).numpy().dtype)


class Values:
    """Makes constants and nodes, each once."""

    def __init__(self) -> None:
        self.known: dict[Any, Any] = {}

    def constant(self, content: Any, dtype: torch.dtype | None = None) -> Value:
        tensor: Tensor = torch.as_tensor(content, dtype=dtype).detach()
        key = (tensor.dtype, tensor.shape, tensor.numpy().tobytes())
        return self.known.setdefault(
            key, Value("Constant", tensor.dtype, shape=tensor.shape, constant=tensor)
        )

    def nodes(
        self, op: str, inputs: Sequence[Any], dtypes: Sequence[torch.dtype], **attributes: Any
    ) -> list[Value]:
        """The results of a node. An input that is a Python number or list becomes an int64 constant."""
        given = tuple(
            x if x is None or isinstance(x, Value) else self.constant(x, torch.long) for x in inputs
        )
        key = (op, given, repr(attributes))
        if key not in self.known:
            results = self.known[key] = [Value(op, dtype, given, attributes) for dtype in dtypes]
            for value in results:
                value.results = results
        return self.known[key]


def in_order(outputs: Sequence[Value]) -> list[Value]:
    """What ``outputs`` need, each after its own inputs. A node is given by its first result."""
    ordered: dict[Value, None] = {}
    stack = [(value, False) for value in reversed(outputs)]
    while stack:
        value, is_ready = stack.pop()
        value = value.results[0] if value.results else value
        if is_ready:
            ordered[value] = None
        elif value not in ordered:
            stack += [(value, True), *((x, False) for x in reversed(value.inputs) if x is not None)]
    return list(ordered)


def to_model(inputs: Mapping[str, Value], outputs: Mapping[str, Value]) -> onnx.ModelProto:
    """The model that computes ``outputs``, with short names inside."""
    helper, names = onnx.helper, {None: ""} | {value: name for name, value in inputs.items()}
    results = {}
    for name, value in outputs.items():
        if value in names or value.op == "Constant":  # it has a name, or can have none
            value = Value("Identity", value.dtype, (value,), shape=value.shape)
        results[name], names[value] = value, name

    def named(value: Value | None) -> str:
        return names.setdefault(value, f"v{len(names):x}")

    nodes, constants = [], []
    for value in in_order(list(results.values())):
        if value.op == "Constant":
            constants.append(onnx.numpy_helper.from_array(value.constant.numpy(), named(value)))
        elif value.op != "Input":
            given, made = list(map(named, value.inputs)), list(map(named, value.results or [value]))
            # ONNX Runtime 1.19 fails to fuse nodes that have no name.
            nodes.append(helper.make_node(value.op, given, made, made[0], **value.attributes))

    axes: dict[Any, str] = {}

    def declared(values: Iterable[Value]) -> list[onnx.ValueInfoProto]:
        """Axes that are known to be equal share a name."""
        shapes = {
            x: [n if isinstance(n, int) else axes.setdefault(n, f"n{len(axes)}") for n in map(plain, x.shape)]
            for x in values
        }
        return [
            helper.make_tensor_value_info(named(x), onnx_type(x.dtype), shape) for x, shape in shapes.items()
        ]

    inner = [x for x in names if x and x.results and x.shape is not None and x not in results.values()]
    graph = helper.make_graph(
        nodes,
        "ecg",
        declared(inputs.values()),
        declared(results.values()),
        constants,
        value_info=declared(inner),
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION)
