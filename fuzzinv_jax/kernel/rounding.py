"""A first-order bound on rounding errors, carried along with the values.

This is running error analysis: Higham, "Accuracy and Stability of Numerical Algorithms", section
3.3. A value's magnitude m bounds its error by about m ε. It is the value's own size until terms
cancel, and then it is the size of those terms. Inputs count as rounded too.
"""

from typing import Any

import jax
import jax.numpy as jnp

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import ELEMENTWISE, Trait, operations_with
from fuzzinv_jax.kernel.replay import Known, compute, replayed

_SUMS = operations_with(Trait.SUMS)
# These pass on the error of the entries that they choose.
_MOVES = operations_with(Trait.SELECTS | Trait.EXTREME) | {"max", "min", "convert_element_type"}
_ZERO_OFF_ORIGIN = operations_with(Trait.ZERO_OFF_ORIGIN)


def magnitudes(wanted: object, known: Known) -> Any:
    """Returns the magnitude of each node of a tree. Loops and derivative rules count as exact."""
    compute(wanted, known)
    inflated: Known = {}  # only those that may exceed their value's size

    def magnitude(node: Node) -> jax.Array:
        return inflated[node] if node in inflated else jnp.abs(known[node])

    for node in needed(wanted):
        if node.replay is None or not node.is_real:
            continue
        op, args = node.op, node.args
        carried = [i for i, arg in enumerate(args) if arg in inflated]
        if op in ("add", "add_any", "sub"):
            inflated[node] = magnitude(args[0]) + magnitude(args[1])
        elif op in _SUMS or (carried and op in _MOVES):
            inflated[node] = replayed(
                node, *(magnitude(a) if a.is_real else known[a] for a in args)
            )
        elif op in _ZERO_OFF_ORIGIN or (carried and op in ELEMENTWISE):
            terms = [_sensitivity(node, i, known) * magnitude(args[i]) for i in carried or [0]]
            if op not in ("mul", "neg"):  # 1/x and exp(-x) forget an x that has overflowed
                terms = [jnp.where(jnp.isnan(term), 0, term) for term in terms]
            own_rounding = [] if op in ("mul", "div", "neg") else [jnp.abs(known[node])]
            inflated[node] = sum([*terms[1:], *own_rounding], terms[0])
    return jax.tree.map(magnitude, wanted)


def _sensitivity(node: Node, index: int, known: Known) -> jax.Array | float:
    """Returns the size of the node's derivative in one argument, or 0 at a singularity."""
    values = [known[arg] for arg in node.args]
    match node.op, index:
        case "neg", _:
            return 1.0
        case "mul", _:
            return jnp.abs(values[1 - index])
        case "div", _:
            return jnp.abs((known[node] if index else 1.0) / values[1])

    def varied(value: jax.Array) -> jax.Array:
        return replayed(node, *values[:index], value, *values[index + 1 :])

    slope = jax.jvp(varied, (values[index],), (jnp.ones_like(values[index]),))[1]
    return jnp.where(jnp.isfinite(slope), jnp.abs(slope), 0)
