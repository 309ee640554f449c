"""Reads JAX functions into a graph, through their jaxprs.

JAX makes no promise about an operation's parameters. One that cannot be read stays in the graph as
an unknown operation, which LLVM refuses and XLA runs.
"""

import contextlib
import enum
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

from fuzzinv_jax.kernel.composites import COMPOSITES
from fuzzinv_jax.kernel.graph import Loop, Node
from fuzzinv_jax.kernel.jaxprs import JaxprReader, called_jaxpr, open_jaxpr, shaped
from fuzzinv_jax.kernel.operations import ELEMENTWISE, Trait, operations_with
from fuzzinv_jax.kernel.tags import Label, label_of

_CALLS = operations_with(Trait.CALL | Trait.CUSTOM_DERIVATIVE)
_CUSTOM_DERIVATIVES = operations_with(Trait.CUSTOM_DERIVATIVE)
_IDENTITIES = operations_with(Trait.IDENTITY)
_KEPT_PARAMS = ("y", "rounding_method")  # of elementwise operations; the rest are hints to XLA
# What reading a trace raises where JAX has changed its form.
_CHANGED_FORM = AttributeError, LookupError, TypeError, ValueError


class Call(NamedTuple):
    """A call that was tagged, with the nodes that go in and come out."""

    label: Label
    args: list[Node]
    results: list[Node]


class Tracer(JaxprReader):
    """Adds traced functions to one graph, simplified, with every call and loop opened."""

    def __init__(self) -> None:
        super().__init__()
        # The graph does not show all that the code does: it has callbacks or derivative rules.
        self.opaque = False
        self.calls: list[Call] = []
        self.unread = 0  # operations whose insides are not known
        self._depth = 0
        self._inlined: dict[Hashable, list[Node]] = {}

    def inputs(self, like: object) -> Any:
        """Returns fresh inputs with the structure, shapes and types of `like`."""
        return jax.tree.map(lambda leaf: self.graph.input(leaf.shape, leaf.dtype), like)

    def trace(self, function: Callable[..., object], *args: object) -> Any:
        """Applies a JAX function to trees of nodes."""
        likes = jax.tree.map(lambda node: jax.ShapeDtypeStruct(node.shape, node.dtype), args)
        # A new function each time, since JAX would reuse the trace of one that it has seen.
        jaxpr, result = jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*likes)
        nodes = self.inline(self._expanded(jaxpr, jax.tree.leaves(likes)), jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(result), nodes)

    def _expanded(self, closed: ClosedJaxpr, likes: list[jax.ShapeDtypeStruct]) -> ClosedJaxpr:
        """Has JAX state its high-level operations, such as `searchsorted`, in simpler ones.

        It has no public way to do so. Without this one, they stay unknown operations.
        """
        with contextlib.suppress(*_CHANGED_FORM):
            if closed.jaxpr.is_high:
                self.opaque = True
                return jax.jit(jaxpr_as_fun(closed)).trace(*likes).lojax.jaxpr
        return closed

    def inline(self, function: ClosedJaxpr | Jaxpr, args: Sequence[Node]) -> list[Node]:
        key = function, self._depth, *args
        if key not in self._inlined:
            self._inlined[key] = super().inline(function, args)
        return self._inlined[key]

    def equation(self, jaxpr: Jaxpr, equation: JaxprEqn, args: list[Node]) -> list[Node]:
        try:
            return self._opened(equation, args)
        except _CHANGED_FORM:
            return self._unknown(equation, args)

    def constant(self, value: object, aval: ShapedArray) -> Node:
        if isinstance(aval.dtype, np.dtype):
            return self.graph.constant(value, aval.dtype)
        bits = np.asarray(jax.random.key_data(cast(jax.Array, value)))
        return self.graph.node("random_key", (), aval.shape, aval.dtype, {"bits": bits})

    def _opened(self, equation: JaxprEqn, args: list[Node]) -> list[Node]:
        """Returns the results of an equation, with what it calls added to the graph."""
        op, params, graph = equation.primitive.name, equation.params, self.graph
        op, avals = "add" if op == "add_any" else op, list(map(shaped, equation.outvars))
        if op in ELEMENTWISE:
            kept = {name: params[name] for name in _KEPT_PARAMS if name in params}
            return [graph.elementwise(op, args, avals[0].dtype, **kept)]
        if op in COMPOSITES:
            return [graph.splat(self.trace(COMPOSITES[op], *args), avals[0].shape)]
        self.opaque |= op in _CUSTOM_DERIVATIVES
        if op in _CALLS:
            results = self.inline(called_jaxpr(equation), args)
            if (label := label_of(params)).tag:
                self.calls.append(Call(label, args, results))
            return results
        if op in _IDENTITIES:
            return args
        if op == "scan":
            return self._scan(args, params, avals)
        if op == "while":
            return self._while(args, params)
        if op == "cond":
            return self._cond(args, params)
        if op == "broadcast_in_dim":
            source, shape = args[0].args[0] if args[0].op == "splat" else args[0], avals[0].shape
            if source.shape in ((), shape):
                return [graph.splat(source, shape)]
        params = {name: value for name, value in params.items() if "sharding" not in name}
        self.opaque |= not all(map(_is_plain, params.values()))
        return self._as_it_is(op, equation, args, params)

    def _unknown(self, equation: JaxprEqn, args: list[Node]) -> list[Node]:
        """Returns results that depend on every argument, and equal no others."""
        self.opaque, self.unread = True, self.unread + 1
        op = f"{equation.primitive.name}, as JAX {jax.__version__} states it"
        return self._as_it_is(op, equation, args, {"number": self.unread})

    def _as_it_is(
        self, op: str, equation: JaxprEqn, args: list[Node], params: Mapping[str, object]
    ) -> list[Node]:
        """Adds an equation as one node, and returns a node for each of its results."""
        graph, avals = self.graph, list(map(shaped, equation.outvars))
        if not equation.primitive.multiple_results:
            return [graph.node(op, args, avals[0].shape, avals[0].dtype, params)]
        call = graph.node(op, args, (), None, params)
        return [
            graph.node("pick", (call,), aval.shape, aval.dtype, {"index": index})
            for index, aval in enumerate(avals)
        ]

    def _cond(self, args: list[Node], params: Mapping[str, Any]) -> list[Node]:
        """Returns the results of a `cond`. As under `vmap`, every branch is computed."""
        index, *operands = args
        if platforms := params.get("branches_platforms"):  # None stands for any other
            chosen = next(
                (i for i, names in enumerate(platforms) if names is None or "cpu" in names), 0
            )
            return self.inline(params["branches"][chosen], operands)
        branches = [self.inline(branch, operands) for branch in params["branches"]]
        return [
            self.graph.elementwise("select_n", [index, *choices], choices[0].dtype)
            for choices in zip(*branches, strict=True)
        ]

    def _while(self, args: list[Node], params: Mapping[str, Any]) -> list[Node]:
        """Returns the last state of a `while_loop`."""
        tested, rest = args[: params["cond_nconsts"]], args[params["cond_nconsts"] :]
        fixed, initial = rest[: params["body_nconsts"]], rest[params["body_nconsts"] :]
        state = self._variables(initial)
        (test,) = self._within_loop(params["cond_jaxpr"], [*tested, *state])
        following = self._within_loop(params["body_jaxpr"], [*fixed, *state])
        if test.shape:  # under `vmap`, the loop goes on while any entry's does
            following = [self._where(test, *pair) for pair in zip(following, state, strict=True)]
            axes = {"axes": tuple(range(len(test.shape)))}
            test = self.graph.node("reduce_or", (test,), (), bool, axes)
        # A row that has finished keeps its state while others go on.
        kept = tuple(self._where(test, *pair) for pair in zip(following, state, strict=True))
        return self.graph.loop(
            initial, Loop(depth=self._depth, state=state, following=kept, test=test)
        )

    def _scan(
        self, args: list[Node], params: Mapping[str, Any], results: list[ShapedArray]
    ) -> list[Node]:
        """Returns a `scan`'s results. Its arguments are constants, a first state and sequences."""
        body = open_jaxpr(params["jaxpr"])
        # What is scanned or stacked has one axis more outside the body than within it.
        carried = sum(r.ndim == shaped(v).ndim for r, v in zip(results, body.outvars, strict=True))
        whole = sum(len(a.shape) == shaped(v).ndim for a, v in zip(args, body.invars, strict=True))
        first = whole - carried
        initial, sequences = args[first : first + carried], args[first + carried :]
        state, counter = self._variables(initial), self.graph.variable(self._depth, -1, (), "int32")
        entries = [
            self.graph.node("window", (sequence, counter), sequence.shape[1:], sequence.dtype, {})
            for sequence in sequences
        ]
        outputs = self._within_loop(params["jaxpr"], [*args[:first], *state, *entries])
        following, stacked = tuple(outputs[:carried]), tuple(outputs[carried:])
        loop = Loop(
            depth=self._depth,
            state=state,
            following=following,
            trips=params["length"],
            reverse=params["reverse"],
            counter=counter,
            stacked=stacked,
        )
        return self.graph.loop(initial, loop)

    def _variables(self, initial: Sequence[Node]) -> tuple[Node, ...]:
        variable = self.graph.variable
        return tuple(variable(self._depth, i, n.shape, n.dtype) for i, n in enumerate(initial))

    def _within_loop(self, jaxpr: ClosedJaxpr, args: Sequence[Node]) -> list[Node]:
        self._depth += 1
        try:
            return self.inline(jaxpr, args)
        finally:
            self._depth -= 1

    def _where(self, test: Node, chosen: Node, otherwise: Node) -> Node:
        if test.shape:
            leading = {"broadcast_dimensions": tuple(range(len(test.shape)))}
            test = self.graph.node("broadcast_in_dim", (test,), chosen.shape, bool, leading)
        return self.graph.elementwise("select_n", [test, otherwise, chosen], chosen.dtype)


def _is_plain(value: object) -> bool:
    """Whether a parameter of an operation is fully described by its text."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str | np.generic | np.dtype | enum.Enum)
