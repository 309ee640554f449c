"""Restates a graph of JAX's operations in a few, on scalars and arrays of one axis.

Beside elementwise operations and loops, these are all:

    take      the entries at fixed `positions`, which states every reshape, slice and broadcast
    lookup    the entries at positions that differ from row to row
    concat    arrays and scalars, end to end
    reduce    `combine` over each run of `length` entries
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from fuzzinv_jax.kernel.graph import Graph, Node, ancestry
from fuzzinv_jax.kernel.llvm import UnsupportedError
from fuzzinv_jax.kernel.llvm.arithmetic import Arithmetic, must_stay_exact
from fuzzinv_jax.kernel.llvm.positions import REARRANGING, indexed_positions, rearranged
from fuzzinv_jax.kernel.operations import ELEMENTWISE

_COMBINES = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_MAX_SCATTER = 2**20  # entries times updates, since each update is compared with each entry
_INDEX = np.dtype("int32")


def flatten(inputs: Sequence[Node], outputs: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """Returns the inputs and outputs of the flat graph."""
    flattener = _Flattener(must_stay_exact(ancestry(outputs, deep=True)))
    return flattener.flattened(inputs), flattener.flattened(outputs)


def neutral(combine: str, dtype: np.dtype) -> float:
    """Returns the value that a reduction starts from."""
    if combine not in ("max", "min"):
        return {"add": -0.0, "mul": 1, "or": 0, "and": -1}[combine]
    if dtype.kind == "b":
        return combine == "min"
    if dtype.kind == "f":
        return math.inf if combine == "min" else -math.inf
    return np.iinfo(dtype).max if combine == "min" else np.iinfo(dtype).min


def _flat(size: int) -> tuple[int, ...]:
    return () if size == 1 else (size,)


class _FlatGraph(Graph):
    def _stacked(self, count: int, shape: tuple[int, ...]) -> tuple[int, ...]:
        return _flat(count * math.prod(shape))


class _Flattener:
    def __init__(self, exact: set[Node]) -> None:
        self._graph, self._exact = _FlatGraph(), exact
        self._arithmetic = Arithmetic(self._graph)
        self._apply, self._where = self._arithmetic.apply, self._arithmetic.where
        self._new: dict[Node, Node] = {}
        self._results: dict[Node, list[Node]] = {}  # of each operation that has several

    def flattened(self, outputs: Sequence[Node]) -> list[Node]:
        for node in ancestry(outputs, self._new):
            if node.dtype is not None and not _is_supported(node.dtype):
                raise UnsupportedError(f"the LLVM back end has no values of the type {node.dtype}")
            flat = self._operation(node, [self._new[arg] for arg in node.args])
            if isinstance(flat, list):  # only a `pick` reads such a node, and it reads the list
                self._results[node], flat = flat, node
            self._new[node] = flat
        return [self._new[node] for node in outputs]

    def _operation(self, node: Node, args: list[Node]) -> Node | list[Node]:
        """Returns the flat form of a node, from those of its arguments."""
        op, params, graph, shape = node.op, node.params, self._graph, _flat(node.size)
        if op == "input":
            return graph.input(shape, node.dtype)
        if op == "variable":
            return graph.variable(params["depth"], params["position"], shape, node.dtype)
        if not node.size:
            return graph.constant(np.empty(0), node.dtype)
        if op == "stop_gradient":
            return args[0]
        if op in ELEMENTWISE:
            return self._elementwise(node, args)
        if op in REARRANGING:
            whole = self._concat(args)
            parts = [self._take(whole, positions) for positions in rearranged(node)]
            return parts if node.dtype is None else parts[0]
        if op.startswith("reduce_") and op.removeprefix("reduce_") in _COMBINES:
            combine = _COMBINES[op.removeprefix("reduce_")]
            return self._reduce(combine, self._last(node.args[0], params["axes"]), node.size)
        if op.startswith("cum") and op.removeprefix("cum") in _COMBINES:
            return self._cumulative(node, _COMBINES[op.removeprefix("cum")], args[0])
        return self._other_operation(node, args)

    def _other_operation(self, node: Node, args: list[Node]) -> Node | list[Node]:
        """Returns the flat form of an operation that belongs to no family."""
        op, params, graph, shape = node.op, node.params, self._graph, _flat(node.size)
        match op:
            case "const":
                return graph.constant(params["value"].reshape(shape), node.dtype)
            case "iota":
                counts = np.indices(node.shape)[params["dimension"]]
                return graph.constant(counts.reshape(shape), node.dtype)
            case "empty" | "empty2":
                return graph.constant(np.zeros(shape), node.dtype)
            case "splat":
                return graph.splat(args[0], shape)
            case "pick":
                return self._results[node.args[0]][params["index"]]
            case "window" if args[0].op == "splat":
                return graph.splat(args[0].args[0], shape)
            case "window":
                return graph.node(op, args, shape, node.dtype, {}) if args[0].shape else args[0]
            case "loop":
                return self._loop(node, args)
            case "dot_general":
                return self._product(node)
            case "argmax" | "argmin":
                return self._best_index(node)
            case "gather" | "dynamic_slice":
                return self._gather(node, args)
            case "scatter" | "scatter-add" | "dynamic_update_slice":
                return self._scatter(node, args)
        raise UnsupportedError(f"the LLVM back end lacks the operation '{op}'")

    def _elementwise(self, node: Node, args: list[Node]) -> Node:
        for i, old in enumerate(node.args):
            if old.size not in (1, node.size):
                args[i] = self._take(args[i], np.broadcast_to(_places(old), node.shape))
        # Work on entries that are about to be repeated is done before they are.
        arrays = [arg for arg in args if arg.shape and arg.op != "splat"]
        if arrays and all(_repeats_as(arg, arrays[0]) for arg in arrays):
            sources = [arg.args[0] if arg.shape else arg for arg in args]
            result = self._arithmetic.rewritten(node, sources, node in self._exact)
            return self._take(result, arrays[0].params["positions"])
        result = self._arithmetic.rewritten(node, args, node in self._exact)
        return self._graph.splat(result, _flat(node.size))

    def _take(self, source: Node, positions: np.ndarray) -> Node:
        """Returns the entries of `source` at fixed positions, through any views in between."""
        graph, shape = self._graph, _flat(positions.size)
        positions = np.ascontiguousarray(positions, _INDEX).ravel()
        if not positions.size:
            return graph.constant(np.empty(0), source.dtype)
        if source.op == "splat" or not source.shape:
            return graph.splat(source.args[0] if source.shape else source, shape)
        if source.op == "const":
            return graph.constant(source.params["value"][positions].reshape(shape), source.dtype)
        if source.op == "take":
            return self._take(source.args[0], source.params["positions"][positions])
        if source.op == "concat":
            first, low, high = 0, positions.min(), positions.max()
            for part in source.args:
                if first <= low and high < first + part.size:
                    return self._take(part, positions - first)
                first += part.size
        if np.array_equal(positions, np.arange(source.size)):
            return source
        if shape and (positions == positions[0]).all():
            return graph.splat(self._take(source, positions[:1]), shape)
        return graph.node("take", (source,), shape, source.dtype, {"positions": positions})

    def _concat(self, parts: list[Node]) -> Node:
        parts = [part for part in parts if part.size] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        constants = [entries for entries in map(_known, parts) if entries is not None]
        if len(constants) == len(parts):
            return self._graph.constant(np.concatenate(constants), parts[0].dtype)
        return self._graph.node("concat", parts, (sum(p.size for p in parts),), parts[0].dtype, {})

    def _last(self, old: Node, axes: Sequence[int]) -> Node:
        """Returns the flat form of `old` with `axes` moved to the end."""
        moved = np.moveaxis(_places(old), list(axes), range(-len(axes), 0))
        return self._take(self._new[old], moved)

    def _reduce(self, combine: str, values: Node, size: int) -> Node:
        """Returns `size` results, each of which combines one run of the values."""
        if not values.size:
            return self._graph.constant(
                np.full(_flat(size), neutral(combine, values.dtype)), values.dtype
            )
        if values.size == size:
            return values
        params = {"combine": combine, "length": values.size // size}
        return self._graph.node("reduce", (values,), _flat(size), values.dtype, params)

    def _cumulative(self, node: Node, combine: str, values: Node) -> Node:
        """Returns a cumulative sum or its like, by the scan of Hillis and Steele (1986).

        Each pass combines entries twice as far apart as the last.
        """
        axis, way = node.params["axis"], -1 if node.params["reverse"] else 1
        index, reach = np.indices(node.shape)[axis], 1
        while reach < node.shape[axis]:
            inside = (index - way * reach >= 0) & (index - way * reach < node.shape[axis])
            earlier = self._take(values, np.roll(_places(node), way * reach, axis))
            combined = self._apply(combine, earlier, values)
            values = self._where(self._graph.constant(inside.ravel(), bool), combined, values)
            reach *= 2
        return values

    def _product(self, node: Node) -> Node:
        """Returns a `dot_general` as a sum of products.

        Both sides are spread to (batch, left's free axes, right's free axes, summed), and
        multiplied.
        """
        summed, batch = node.params["dimension_numbers"]
        places = []
        for old, inner, outer in zip(node.args, summed, batch, strict=True):
            free = [axis for axis in range(len(old.shape)) if axis not in (*inner, *outer)]
            sizes = [math.prod(old.shape[axis] for axis in axes) for axes in (outer, free, inner)]
            places.append(_places(old).transpose([*outer, *free, *inner]).reshape(sizes))
        spread = np.broadcast_arrays(places[0][:, :, None], places[1][:, None])
        convert = partial(self._apply, "convert_element_type", dtype=node.dtype)
        sides = map(self._take, (convert(self._new[old]) for old in node.args), spread)
        return self._reduce("add", self._apply("mul", *sides), node.size)

    def _best_index(self, node: Node) -> Node:
        """Returns an `argmax` or `argmin`. The first of equals wins, and NaN beats all."""
        values, apply = self._last(node.args[0], node.params["axes"]), self._apply
        owners, index = np.divmod(np.arange(values.size), values.size // node.size)
        best = self._take(self._reduce(node.op.removeprefix("arg"), values, node.size), owners)
        wins = apply("or", apply("eq", values, best), apply("ne", values, values))
        indices = self._graph.constant(index.reshape(values.shape), node.dtype)
        return self._reduce("min", self._where(wins, indices, values.size), node.size)

    def _indexed(self, node: Node, indices: list[Node]) -> tuple[Node, Node]:
        """Returns the positions that a gather or scatter touches, and where it is within bounds."""
        offsets, components = indexed_positions(node)
        starts, apply = self._concat(indices), self._apply
        positions = self._graph.constant(offsets.reshape(_flat(offsets.size)), _INDEX)
        within = self._graph.constant(True, bool)
        for places, stride, most in components:
            start = self._take(starts, places)
            clipped = apply("min", apply("max", start, 0), min(most, np.iinfo(start.dtype).max))
            within = apply("and", within, apply("eq", start, clipped))
            step = apply("mul", apply("convert_element_type", clipped, dtype=_INDEX), stride)
            positions = apply("add", positions, step)
        drops = getattr(node.params.get("mode"), "name", "") == "FILL_OR_DROP"
        return positions, within if drops else self._graph.constant(True, bool)

    def _gather(self, node: Node, args: list[Node]) -> Node:
        source, (positions, within) = args[0], self._indexed(node, args[1:])
        if (known := _known(positions)) is not None or not source.shape or source.op == "splat":
            gathered = self._take(source, np.zeros(node.size, int) if known is None else known)
        else:
            gathered = self._graph.node(
                "lookup", (source, positions), positions.shape, node.dtype, {}
            )
        return (
            gathered if within.scalar else self._where(within, gathered, node.params["fill_value"])
        )

    def _scatter(self, node: Node, args: list[Node]) -> Node:
        """Returns the array after a scatter. Each entry looks for the updates that land on it."""
        at = 1 if node.op == "dynamic_update_slice" else 2
        old, updates, apply = args[0], args[at], self._apply
        if old.size * updates.size > _MAX_SCATTER:
            raise UnsupportedError(f"the LLVM back end lacks '{node.op}' for arrays this large")
        if not updates.size:
            return old
        positions, within = self._indexed(node, args[2:] if at == 1 else args[1:2])
        entries, sent = np.divmod(np.arange(old.size * updates.size), updates.size)
        number = partial(self._graph.constant, dtype=_INDEX)
        landed = self._take(self._where(within, positions, -1), sent)
        hit = apply("eq", landed, number(entries.reshape(landed.shape)))
        if node.op == "scatter-add":
            added = self._where(hit, self._take(updates, sent), 0)
            return apply("add", old, self._reduce("add", added, old.size))
        last = self._reduce("max", self._where(hit, number(sent.reshape(hit.shape)), -1), old.size)
        wins = apply("eq", self._take(last, entries), number(sent.reshape(hit.shape)))
        chosen = self._where(wins, self._take(updates, sent), neutral("add", old.dtype))
        new = self._reduce("or" if old.dtype == bool else "add", chosen, old.size)
        return self._where(apply("ge", last, 0), new, old)

    def _loop(self, node: Node, args: list[Node]) -> list[Node]:
        old = node.params["loop"]
        several = {
            name: tuple(self.flattened(getattr(old, name)))
            for name in ("state", "following", "stacked")
        }
        single = {
            name: self.flattened([getattr(old, name)])[0]
            for name in ("test", "counter")
            if getattr(old, name)
        }
        return self._graph.loop(args[: len(old.state)], old._replace(**several, **single))


def _is_supported(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and (
        dtype.kind in "biu" or dtype in (np.float32, np.float64)
    )


def _places(node: Node) -> np.ndarray:
    return np.arange(node.size, dtype=_INDEX).reshape(node.shape)


def _known(node: Node) -> np.ndarray | None:
    """Returns the entries of a constant, or None."""
    source = node.args[0] if node.op == "splat" else node
    return np.broadcast_to(source.params["value"], node.size) if source.op == "const" else None


def _repeats_as(node: Node, other: Node) -> bool:
    return (
        node.op == other.op == "take"
        and node.args[0].size == other.args[0].size < node.size
        and np.array_equal(node.params["positions"], other.params["positions"])
    )
