"""Walking through a program."""

import operator
from collections.abc import Sequence
from typing import Any

import torch
from torch.export import ExportedProgram
from torch.fx.experimental.symbolic_shapes import statically_known_true
from torch.fx.node import Node, map_aggregate, map_arg

from ecgtorch.export._onnx.builder import Builder
from ecgtorch.export._onnx.operators import OPERATORS
from ecgtorch.export._onnx.rules import shortened
from ecgtorch.export._onnx.values import Value, plain, to_model

_OF_SIZES = {
    operator.add: "Add",
    operator.sub: "Sub",
    operator.mul: "Mul",
    operator.floordiv: "Div",
    operator.mod: "Mod",
    torch.sym_max: "Max",
    torch.sym_min: "Min",
}


def translate(
    program: ExportedProgram, input_names: Sequence[str], output_names: Sequence[str] | None
) -> Any:
    """The ``onnx.ModelProto``. Raises NotImplementedError for an operator, or a use of one, that is not covered."""
    g, inputs = Builder(), {}
    values: dict[Node, Any] = {}
    stored, names = program.state_dict | program.constants, iter(input_names)
    targets = {spec.arg.name: spec.target for spec in program.graph_signature.input_specs}
    *nodes, output = program.graph.nodes
    for node in nodes:
        result = node.meta.get("val")
        if node.op == "placeholder" and targets[node.name] is not None:
            values[node] = g.constant(stored[targets[node.name]])
        elif node.op == "placeholder":
            values[node] = inputs[next(names)] = Value("Input", result.dtype, shape=result.shape)
            for axis in range(result.dim()):
                g.size(values[node], axis)
        elif result is None or isinstance(result, bool | torch.SymBool):
            continue  # an assertion, or its condition
        else:
            try:
                values[node] = _translated(g, node, *map_arg((node.args, node.kwargs), values.__getitem__))
            except Exception as error:  # such as an overload with arguments that its row does not take
                raise NotImplementedError(node.target) from error
    results = shortened(g, [values[node] for node in output.args[0]])
    output_names = output_names or [f"output_{number}" for number in range(len(results))]
    return to_model(inputs, dict(zip(output_names, results, strict=True)))


def operator_name(target: Any) -> str:
    """Its key in the table, which all overloads and the form that works in place share."""
    name = getattr(target, "__name__", "").partition(".")[0]
    return name if name.endswith("__") else name.removesuffix("_")


def _is_seen_elsewhere(node: Node) -> bool:
    """Whether what ``node`` overwrites may be read later through another view, which ONNX cannot express."""
    aliases, reached = [node.args[0]], {node}
    while aliases:
        alias: Any = aliases.pop()
        reached.add(alias)
        if any(user > node for user in alias.users):
            return True
        sources = alias.all_input_nodes[:1] if _is_view(alias) else []
        aliases += [x for x in (*sources, *filter(_is_view, alias.users)) if x not in reached]
    return False


def _is_view(node: Node) -> bool:
    return node.target is operator.getitem or getattr(node.target, "is_view", False)


def _translated(g: Builder, node: Node, args: Any, kwargs: Any) -> Any:
    g.result = result = node.meta["val"]
    if node.target is operator.getitem:
        return args[0][args[1]]
    if isinstance(result, int | torch.SymInt):
        return _size(g, node, args)
    target: Any = node.target
    name = operator_name(target)
    if getattr(target, "namespace", None) != "aten":
        raise NotImplementedError
    if target.__name__.startswith(f"{name}_.") and _is_seen_elsewhere(node):
        raise NotImplementedError
    given: list[Any] = []
    map_aggregate((args, kwargs), given.append)
    is_random = torch.Tag.nondeterministic_seeded in target.tags
    if not is_random and all(x.op == "Constant" for x in given if isinstance(x, Value)):
        args, kwargs = map_aggregate(
            (args, kwargs), lambda x: x.constant.clone() if isinstance(x, Value) else x
        )
        return map_aggregate(target(*args, **kwargs), g.constant)  # type: ignore[arg-type]
    value = OPERATORS[name](g, *args, **kwargs)
    for one, fake in [(value, result)] if isinstance(value, Value) else zip(value, result, strict=True):
        if one.dtype != fake.dtype:
            raise NotImplementedError
        one.shape = fake.shape
    return value


def _size(g: Builder, node: Node, args: Any) -> Any:
    """A whole number, or the value that holds it. Equal formulas share one."""
    size = plain(g.result)
    if isinstance(size, int):
        return size
    if size not in g.known:
        if node.target is torch.ops.aten.sym_size.int:
            return g.size(*args)
        if node.target is torch.ops.aten.item.default:
            value = g.reshape(g.cast(args[0], torch.long), (1,))
        elif node.target in _OF_SIZES:
            a, b = (g.cast(x, torch.long) for x in args)
            if node.target is operator.floordiv and not statically_known_true(g.result >= 0):
                a = g("Sub", a, g("Mod", a, b))
            value = g.arithmetic(_OF_SIZES[node.target], a, b)
        else:
            raise NotImplementedError(node.target)
        g.known[size], value.shape = value, (1,)
    return g.known[size]
