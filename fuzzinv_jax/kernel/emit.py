"""Runs part of a graph for a block of rows. Rows are the last axis of every array."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import numpy as np
from jax import lax

from fuzzinv_jax.kernel.elementary import EXTREMES, FLOAT64_FUNCTIONS
from fuzzinv_jax.kernel.fusion import fused
from fuzzinv_jax.kernel.graph import ELEMENTWISE, Node, ancestry
from fuzzinv_jax.kernel.packing import Lines, unpacked_value

_MAX_LOOP_OPERATIONS = 800
_MAX_FOLDED = 24  # a vector this short is reduced inside a loop, entry by entry
_FOLDS = {
    "reduce_sum": lax.add,
    "reduce_max": EXTREMES["max"],
    "reduce_and": lax.bitwise_and,
    "reduce_or": lax.bitwise_or,
}


def hoistable(outputs: Sequence[Node], varying: int) -> list[Node]:
    """The values that `outputs` need and that the inputs in `varying` do not affect."""
    wanted = [
        arg for node in ancestry(outputs) if node.sources & varying for arg in node.args
    ] + list(outputs)
    scalars = (node.args[0] if node.op == "splat" else node for node in wanted)
    return list(dict.fromkeys(n for n in scalars if n.sources and not n.sources & varying))


def evaluate(outputs: Any, known: Mapping[Node, Any], rows: int, fuse: bool) -> Any:
    """Arrays for a tree of nodes, given those of `known` ones. Call it while tracing."""
    leaves = jax.tree.leaves(outputs)
    values = dict(known)
    nodes = ancestry(leaves, known)
    users: dict[Node, set[Node | None]] = defaultdict(set, {leaf: {None} for leaf in leaves})
    for node in nodes:
        for arg in node.args:
            users[arg].add(node)
    pending = _schedule(nodes, fuse)[::-1]
    while pending:
        group = pending.pop()
        if not (fuse and _fusable(group[0])):
            values[group[0]] = _run_alone(group[0], values, rows)
            continue
        members = set(group)
        wanted = [node for node in group if not users[node] <= members]
        if (results := _run_loop(group, wanted, values, rows)) is None:
            pending += [group[len(group) // 2 :], group[: len(group) // 2]]
        else:
            values.update(zip(wanted, results, strict=True))
    return jax.tree.map(lambda node: _spread(node, values[node], node.shape, rows), outputs)


def _fusable(node: Node) -> bool:
    return node.sources != 0 and (node.op in ELEMENTWISE or _folded(node))


def _folded(node: Node) -> bool:
    if node.op not in _FOLDS or node.shape or len(node.args[0].shape) != 1:
        return False
    return 0 < node.args[0].shape[0] <= _MAX_FOLDED


def _schedule(nodes: list[Node], fuse: bool) -> list[list[Node]]:
    """Elementwise nodes of one shape share a loop, unless another operation comes between."""
    stages: dict[Node, int] = {}
    groups: dict[tuple[int, Any], list[Node]] = defaultdict(list)
    for node in nodes:
        joins = fuse and _fusable(node)
        stages[node] = 0 if node.sources else -1
        for arg in node.args:
            if arg.sources and arg in stages:
                together = joins and _fusable(arg) and arg.shape == node.shape
                stages[node] = max(stages[node], stages[arg] + (not together))
        groups[stages[node], node.shape if joins else node].append(node)
    ordered = [groups[key] for key in sorted(groups, key=lambda key: key[0])]
    return [
        group[start : start + _MAX_LOOP_OPERATIONS]
        for group in ordered
        for start in range(0, len(group), _MAX_LOOP_OPERATIONS)
    ]


def _spread(node: Node, value: Any, shape: tuple[int, ...], rows: int) -> Any:
    """`value` broadcast to `shape` for every row."""
    full, value = (*shape, rows), unpacked_value(value)
    if node.sources and np.shape(value) == full:
        return value
    return lax.broadcast_in_dim(value, full, _axes(node, shape))


def _axes(node: Node, shape: tuple[int, ...]) -> list[int]:
    return [*range(len(node.shape)), *([len(shape)] if node.sources else [])]


def _run_loop(
    group: list[Node], wanted: list[Node], values: Mapping[Node, Any], rows: int
) -> list[Any] | None:
    members, shape = set(group), group[0].shape
    outside = dict.fromkeys(arg for node in group for arg in node.args if arg not in members)
    sources = {
        arg: values[arg].table if isinstance(values[arg], Lines) else values[arg]
        for arg in outside
        if arg.scalar is None
    }
    operands = {id(source): source for source in sources.values()}

    def loop(*arrays: Any) -> list[Any]:
        given, inside = (
            {arg: arg.scalar for arg in outside},
            dict(zip(operands, arrays, strict=True)),
        )
        for arg, source in sources.items():
            given[arg] = inside[id(source)]
            if isinstance(values[arg], Lines):
                given[arg] = values[arg]._replace(table=given[arg])
        full, local = (*shape, rows, 1), {}

        def read(arg: Node) -> Any:
            if arg not in local:
                local[arg] = lax.broadcast_in_dim(
                    unpacked_value(given[arg]), full, _axes(arg, shape)
                )
            return local[arg]

        for node in group:
            if _folded(node):
                vector, (count,) = given[node.args[0]], node.args[0].shape
                table, first = vector[:2] if isinstance(vector, Lines) else (vector, 0)
                lines = (lax.slice_in_dim(table, i, i + 1) for i in range(first, first + count))
                local[node] = reduce(_FOLDS[node.op], (lax.reshape(line, full) for line in lines))
            else:
                local[node] = _in_loop(node, *map(read, node.args))
        return [local[node] for node in wanted]

    return fused(loop, list(operands.values()), (*shape, rows))


def _in_loop(node: Node, *args: Any) -> Any:
    if node.op in EXTREMES and node.dtype.kind == "f":
        constant = node.args[1].scalar
        return EXTREMES[node.op](*args, constant is not None and not np.isnan(constant))
    if node.op in FLOAT64_FUNCTIONS and node.dtype == np.float64:
        return FLOAT64_FUNCTIONS[node.op](*args)
    return _bind(node, *args)


def _bind(node: Node, *args: Any) -> Any:
    return node.primitive.bind(*args, **node.params)


def _run_alone(node: Node, values: Mapping[Node, Any], rows: int) -> Any:
    args = [unpacked_value(values[arg]) for arg in node.args]
    if node.op == "const":
        return node.params["value"]
    if node.op == "pick":
        return args[0][node.params["index"]]
    if not node.sources:
        return lax.broadcast(args[0], node.shape) if node.op == "splat" else _bind(node, *args)
    if node.op == "splat":
        return _spread(node.args[0], args[0], node.shape, rows)
    if node.op in ELEMENTWISE:
        return _bind(
            node,
            *(
                _spread(arg, value, node.shape, rows)
                for arg, value in zip(node.args, args, strict=True)
            ),
        )
    axes = [-1 if arg.sources else None for arg in node.args]
    return jax.vmap(lambda *case: _bind(node, *case), axes, -1)(*args)
