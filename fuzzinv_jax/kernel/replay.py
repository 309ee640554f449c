"""A traced function as a graph that can be run again in JAX, with some of its values changed.

Nothing is simplified, and loops and derivative rules stay whole, so what is computed can be
differentiated. Autodiff goes through every operation that it is given, so repeats are merged, and
only what a result needs is run.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Jaxpr, JaxprEqn, Literal
from jax.typing import ArrayLike, DTypeLike

from fuzzinv_jax.kernel.graph import Node, Replay, needed
from fuzzinv_jax.kernel.jaxprs import JaxprReader, called_jaxpr, shaped
from fuzzinv_jax.kernel.operations import Trait, operations_with

_CALLS = operations_with(Trait.CALL)

Known = dict[Node, jax.Array]
Replacements = Mapping[Node, Callable[..., jax.Array]]  # each takes the values of its node's args
Like = ShapedArray | jax.ShapeDtypeStruct


class Replayable(JaxprReader):
    """The graph of a function, traced on an argument with the shapes and types of `like`.

    `inputs` and `outputs` are trees of nodes, like the function's argument and result.
    """

    def __init__(self, function: Callable[..., object], like: object) -> None:
        super().__init__()
        # A new function each time, since JAX would reuse the trace of one that it has seen.
        closed, result = jax.make_jaxpr(lambda x: function(x), return_shape=True)(like)
        inputs = [self.graph.input(aval.shape, aval.dtype) for aval in closed.in_avals]
        self.inputs = jax.tree.unflatten(jax.tree.structure(like), inputs)
        self.outputs = jax.tree.unflatten(jax.tree.structure(result), self.inline(closed, inputs))

    def constant(self, value: object, like: Like) -> Node:
        """Returns the node for a value. One of an outer trace is known only by its identity."""
        is_concrete = isinstance(value, np.ndarray | np.generic | int | float) or not (
            like.shape or isinstance(value, jax.Array)
        )
        identity = np.asarray(value).tobytes() if is_concrete else id(value)
        return self.graph.node("const", (), like.shape, like.dtype, {"value": value}, identity)

    def equation(self, jaxpr: Jaxpr, equation: JaxprEqn, args: list[Node]) -> Sequence[Node]:
        op = equation.primitive.name
        if op in _CALLS:
            return self.inline(called_jaxpr(equation), args)
        if op == "convert_element_type" and equation.params["new_dtype"] == args[0].dtype:
            return args
        return self.keep(op, jaxpr, equation, args)

    def keep(self, op: str, jaxpr: Jaxpr, equation: JaxprEqn, args: list[Node]) -> Sequence[Node]:
        """Adds one of the jaxpr's equations as it is, under the name `op`."""
        likes = list(map(shaped, equation.outvars))
        return self.add(op, partial(run_equation, jaxpr, equation), args, likes, equation.params)

    def add(
        self,
        op: str,
        apply: Callable[..., Sequence[jax.Array]],
        args: Sequence[Node],
        likes: Sequence[Like],
        params: Mapping[str, object],
    ) -> tuple[Node, ...]:
        """Adds an operation, and returns a node for each of its results."""
        results = tuple(
            self.graph.node(op, args, like.shape, like.dtype, params, result=index)
            for index, like in enumerate(likes)
        )
        for node in results:
            node.replay = node.replay or Replay(apply, results)
        return results

    def elementwise(
        self,
        op: str,
        function: Callable[..., jax.Array],
        *args: Node,
        dtype: DTypeLike | None = None,
    ) -> Node:
        """Adds an operation that the trace did not have. Its type is its last argument's."""
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
        like = jax.ShapeDtypeStruct(shape, dtype or args[-1].dtype)
        return self.add(op, lambda *values: [function(*values)], args, [like], {})[0]

    def given(self, argument: object) -> Known:
        """Returns the values of the inputs, from a tree like the function's argument."""
        return dict(zip(jax.tree.leaves(self.inputs), jax.tree.leaves(argument), strict=True))


def run_equation(jaxpr: Jaxpr, equation: JaxprEqn, *values: ArrayLike) -> Sequence[jax.Array]:
    """Returns the results of one of a jaxpr's equations."""
    if "call_jaxpr" not in equation.params:
        results = equation.primitive.bind(*values, **equation.params)
        return results if equation.primitive.multiple_results else [results]
    # Only JAX's own interpreter knows how to apply a derivative rule.
    pairs = zip(equation.invars, values, strict=True)
    operands = {var: value for var, value in pairs if not isinstance(var, Literal)}
    alone = jaxpr.replace(
        constvars=[], invars=list(operands), eqns=[equation], outvars=equation.outvars
    )
    return jax.core.eval_jaxpr(alone, [], *operands.values())


def replayed(node: Node, *operands: ArrayLike) -> jax.Array:
    """Returns the value that the node's operation gives for other operands."""
    assert node.replay is not None
    return node.replay.apply(*operands)[node.replay.results.index(node)]


@overload
def compute(wanted: Node, known: Known, instead: Replacements = ...) -> jax.Array: ...
@overload
def compute(wanted: list[Node], known: Known, instead: Replacements = ...) -> list[jax.Array]: ...
@overload
def compute(wanted: object, known: Known, instead: Replacements = ...) -> Any: ...
def compute(wanted: object, known: Known, instead: Replacements | None = None) -> object:
    """Returns the values of a tree of nodes, and adds all that it computes to `known`.

    `instead` has functions that take the place of some nodes' operations.
    """
    for node in needed(wanted, known):
        if node.replay is None:
            known[node] = cast(jax.Array, node.value)
        elif node not in known:
            operands = [known[arg] for arg in node.args]
            if instead and node in instead:
                known[node] = instead[node](*operands)
            else:
                known.update(zip(node.replay.results, node.replay.apply(*operands), strict=True))
    return jax.tree.map(
        lambda node: known[node] if node.replay else jnp.asarray(known[node], node.dtype), wanted
    )


def fixed_values(wanted: object) -> Known:
    """Computes all that a tree of nodes needs, and that no input affects."""
    known: Known = {}
    compute([node for node in needed(wanted) if not node.sources], known)
    return known
