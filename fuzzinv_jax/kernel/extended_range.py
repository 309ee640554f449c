"""Runs a graph in arithmetic that does not overflow, to tell what an overflow has changed.

Each value carries its sign and the logarithm of its size, as in a logarithmic number system. Those
stand in wherever floating point runs out, so 200^150 exp(-200) / 150! comes out right, to about
twelve digits. A division by exactly 0 is no overflow, and still gives infinity.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.graph import Node, needed
from fuzzinv_jax.kernel.operations import COMPARISONS, ELEMENTWISE, Trait, operations_with
from fuzzinv_jax.kernel.replay import Known, replayed

# These only pick or arrange their operands' entries, so they apply to each part alike.
_ARRANGING = operations_with(Trait.SELECTS)
_FIXED_POWERS = {"square": 2, "sqrt": 0.5, "rsqrt": -0.5}


class Extended(NamedTuple):
    """A real number, or an array of them."""

    value: jax.Array  # rounded to floating point, and so perhaps to 0 or infinity
    sign: jax.Array
    logarithm: jax.Array  # of the size

    @staticmethod
    def of(value: jax.Array) -> "Extended":
        return Extended(value, jnp.sign(value), jnp.log(jnp.abs(value)))

    @staticmethod
    def from_parts(sign: jax.Array, logarithm: jax.Array) -> "Extended":
        sign, logarithm = jnp.broadcast_arrays(sign, logarithm)
        return Extended(sign * jnp.exp(logarithm), sign, logarithm)

    @property
    def is_out_of_range(self) -> jax.Array:
        limit = -math.log(np.finfo(self.value.dtype).tiny)
        return (jnp.abs(self.logarithm) > limit) & jnp.isfinite(self.logarithm)

    @property
    def negated(self) -> "Extended":
        return Extended(-self.value, -self.sign, self.logarithm)


def compute_extended(wanted: Sequence[Node], inputs: Known) -> tuple[Known, jax.Array]:
    """Returns every value that `wanted` needs, and whether they can be trusted.

    They cannot where an overflow lies inside a loop, or enters an operation with no rule here.
    """
    reals: dict[Node, Extended] = {}
    values, is_lost = dict(inputs), jnp.asarray(False)
    for node in needed(wanted):
        if node.replay is None:
            values[node] = jnp.asarray(values.get(node, node.value), node.dtype)
        elif (result := _by_rule(node, values, reals)) is not None:
            reals[node], values[node] = result, result.value
        elif node.op in COMPARISONS and node.args[0].is_real:
            values[node] = _compared(node, *(reals[arg] for arg in node.args))
        else:
            values[node] = replayed(node, *(values[arg] for arg in node.args))
            is_lost |= _loses_range(node, values[node], reals)
        if node.is_real and node not in reals:
            reals[node] = Extended.of(values[node])
    return values, ~is_lost


def _by_rule(node: Node, values: Known, reals: dict[Node, Extended]) -> Extended | None:
    """Returns the result of an operation on real numbers, or None if it has no rule."""
    args = node.args
    if not node.is_real or not any(arg.is_real for arg in args):
        return None
    if node.op in _ARRANGING:
        parts = ([reals[a][part] if a.is_real else values[a] for a in args] for part in range(3))
        return Extended(*(replayed(node, *operands) for operands in parts))
    operands = [reals.get(arg) or Extended.of(values[arg].astype(node.dtype)) for arg in args]
    if (extended := _in_logarithms(node, *operands)) is None:
        return None
    # Floating point has more digits, so it is kept wherever it is enough.
    plain = Extended.of(replayed(node, *(values[arg] for arg in args)))
    outside = [operand.is_out_of_range for operand in (*operands, extended)]
    if node.op == "reduce_sum":
        outside[0] = jnp.any(outside[0], node.params["axes"])
    return _where(reduce(jnp.logical_or, outside), extended, plain)


def _in_logarithms(node: Node, x: Extended, *others: Extended) -> Extended | None:
    """Returns an operation's result from signs and logarithms, or None if it has no rule."""
    op, y = node.op, others[0] if others else x
    match op:
        case "neg":
            return x.negated
        case "abs":
            return _where(x.sign < 0, x.negated, x)
        case "add" | "add_any" | "sub":
            return _sum_of_two(x, y.negated if op == "sub" else y)
        case "mul":
            return Extended.from_parts(x.sign * y.sign, x.logarithm + y.logarithm)
        case "div":
            sign = jnp.where(y.sign == 0, x.sign, x.sign * y.sign)
            return Extended.from_parts(sign, x.logarithm - y.logarithm)
        case "pow" | "integer_pow" | "square" | "sqrt" | "rsqrt":
            exponent = y.value if op == "pow" else node.params.get("y", _FIXED_POWERS.get(op))
            logarithm = jnp.where(exponent == 0, 0, exponent * x.logarithm)
            return Extended.from_parts(
                jnp.where(x.sign < 0, jnp.power(x.sign, exponent), 1), logarithm
            )
        case "exp":
            return Extended.from_parts(jnp.ones_like(x.value), x.value)
        case "expm1" | "sinh" | "cosh":  # which are asked for only where they are vast
            size = x.value if op == "expm1" else jnp.abs(x.value) - math.log(2)
            vast = Extended.from_parts(x.sign if op == "sinh" else jnp.abs(x.sign), size)
            return _where(size > 1, vast, Extended.of(getattr(jnp, op)(x.value)))
        case "log":
            return Extended.of(jnp.where(x.sign < 0, jnp.nan, x.logarithm))
        case "log1p":
            return Extended.of(jnp.where(x.value > 1, x.logarithm, jnp.log1p(x.value)))
        case "max" | "min":
            excess = _sum_of_two(x, y.negated).sign * (1 if op == "max" else -1)
            return _where((excess >= 0) | jnp.isnan(x.value), x, y)
        case "reduce_sum":
            return _sum(x, node.params["axes"])
    return None


def _sum(terms: Extended, axes: Sequence[int]) -> Extended:
    greatest = jnp.max(terms.logarithm, axes, keepdims=True)
    scale = jnp.where(jnp.isfinite(greatest), greatest, 0)
    total = Extended.of(jnp.sum(terms.sign * jnp.exp(terms.logarithm - scale), axes))
    return Extended.from_parts(total.sign, total.logarithm + jnp.squeeze(scale, axes))


def _sum_of_two(x: Extended, y: Extended) -> Extended:
    greatest = jnp.maximum(x.logarithm, y.logarithm)
    scale = jnp.where(jnp.isfinite(greatest), greatest, 0)
    total = Extended.of(jnp.add(*(term.sign * jnp.exp(term.logarithm - scale) for term in (x, y))))
    return Extended.from_parts(total.sign, total.logarithm + scale)


def _compared(node: Node, x: Extended, y: Extended) -> jax.Array:
    """Returns the result of a comparison, by logarithms where either side is out of range."""
    sign = _sum_of_two(x, y.negated).sign
    by_sign, plain = replayed(node, sign, 0 * sign), replayed(node, x.value, y.value)
    return jnp.where(x.is_out_of_range | y.is_out_of_range, by_sign, plain)


def _loses_range(node: Node, result: jax.Array, reals: dict[Node, Extended]) -> jax.Array:
    """Returns whether an operation that has no rule here takes in or makes an overflow.

    Elementwise functions with no rule, such as tanh, are right at infinity.
    """
    if node.op in ELEMENTWISE:
        return jnp.asarray(False)
    operands = [reals[arg] for arg in node.args if arg.is_real]
    overflowed = [jnp.any(x.is_out_of_range & jnp.isinf(x.value)) for x in operands]
    if node.op in ("while", "scan") and jnp.issubdtype(result.dtype, jnp.floating):
        # NaN from a scan is as a rule an equation's, outside its domain.
        failed = ~jnp.isfinite(result) if node.op == "while" else jnp.isinf(result)
        finite_operands = [jnp.all(jnp.isfinite(x.value)) for x in operands]
        overflowed.append(reduce(jnp.logical_and, finite_operands, jnp.any(failed)))
    return reduce(jnp.logical_or, overflowed, jnp.asarray(False))


def _where(test: jax.Array, chosen: Extended, otherwise: Extended) -> Extended:
    return Extended(*(jnp.where(test, a, b) for a, b in zip(chosen, otherwise, strict=True)))
