"""Rewrites JAX's elementwise operations in fewer and cheaper ones (strength reduction).

Divisions and powers are the dearest, so they are made to share reciprocals and logarithms.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from jax.typing import DTypeLike

from fuzzinv_jax.kernel.graph import Graph, Node, ancestry
from fuzzinv_jax.kernel.llvm import UnsupportedError
from fuzzinv_jax.kernel.operations import COMPARISONS, Trait, operations_with

_ROUNDING = operations_with(Trait.STAIRCASE) | {"rem"}
_MAX_WHOLE_POWER = 64  # multiplying out loses about a bit for each doubling


def must_stay_exact(nodes: Sequence[Node]) -> set[Node]:
    """Returns those whose last bit decides: floor(49/49) is 1, but floor(49 * (1/49)) is 0."""
    rounded = [
        node
        for node in nodes
        if node.op in _ROUNDING
        or (node.op == "convert_element_type" and _kind(node) + _kind(node.args[0]) in ("if", "uf"))
    ]
    # Rounding changes no sign, so a comparison with 0 is safe.
    tests = (n for n in nodes if n.op in COMPARISONS and all(a.scalar != 0 for a in n.args))
    compared = (arg for test in tests for arg in test.args if arg.op == "div")
    return {*ancestry(rounded, {node for node in nodes if node.op == "loop"}), *compared}


def _kind(node: Node) -> str:
    return getattr(node.dtype, "kind", "")


class Arithmetic:
    """Builds elementwise nodes, from nodes and plain numbers."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._next_higher: dict[tuple[Node, Node], Node] = {}

    def apply(self, op: str, *args: Node | float, dtype: DTypeLike | None = None) -> Node:
        """Returns an operation's node. Numbers take the type of the nodes, or else `dtype`."""
        values = args[op == "select_n" :]
        operand_type = next((arg.dtype for arg in values if isinstance(arg, Node)), dtype)
        nodes = [
            a if isinstance(a, Node) else self._graph.constant(a, cast(DTypeLike, operand_type))
            for a in args
        ]
        result = bool if op in COMPARISONS or op == "is_finite" else dtype or operand_type
        return self._graph.elementwise(op, nodes, np.dtype(result))

    def where(
        self,
        test: Node,
        chosen: Node | float,
        otherwise: Node | float,
        dtype: DTypeLike | None = None,
    ) -> Node:
        """Returns `chosen` where the test holds, and `otherwise` elsewhere."""
        return self.apply("select_n", test, otherwise, chosen, dtype=dtype)

    def rewritten(self, node: Node, args: Sequence[Node], exact: bool) -> Node:
        """Returns the operation of `node` on `args`: to within rounding, unless `exact`."""
        op, x, y, apply = node.op, args[0], args[-1], self.apply
        cheap = not exact and x.dtype.kind == "f"
        match op:
            case "div" if cheap:
                return apply("mul", x, self._reciprocal(y))
            case "square":
                return apply("mul", x, x)
            case "integer_pow" if cheap or node.params["y"] >= 0:
                return self._whole_power(x, node.params["y"])
            case "integer_pow":
                return apply("div", 1, self._whole_power(x, -node.params["y"]))
            case "pow":
                y = apply("convert_element_type", y, dtype=x.dtype)
                return self._power(x, y) if cheap else apply("pow", x, y)
            case "bitcast_convert_type":
                if x.dtype.itemsize != node.dtype.itemsize:
                    raise UnsupportedError(f"the LLVM back end lacks '{op}' between sizes")
                return apply("bitcast", x, dtype=node.dtype)
            case "rsqrt":
                return self._reciprocal(apply("sqrt", x))
            case "logistic":
                return self._reciprocal(apply("add", 1, apply("exp", apply("neg", x))))
            case "clamp":
                return apply("min", apply("max", args[1], x), y)
            case "sign":
                return self.where(apply("gt", x, 0), 1, self.where(apply("lt", x, 0), -1, x))
            case "round":
                return apply("roundeven" if node.params["rounding_method"] else "round", x)
            case "lt_to":
                return self._sorts_before(x, y)
            case "le_to":
                return apply("not", self._sorts_before(y, x))
            case "select_n" if x.dtype != bool:
                result = args[1]
                for index, choice in enumerate(args[2:], 1):
                    result = self.where(apply("ge", x, index), choice, result)
                return result
        return apply(op, *args, dtype=node.dtype)

    def _sorts_before(self, x: Node, y: Node) -> Node:
        """Returns whether x sorts before y, in an order that has NaN last."""
        apply = self.apply
        return apply("or", apply("lt", x, y), apply("and", apply("ne", y, y), apply("eq", x, x)))

    def _reciprocal(self, x: Node) -> Node:
        if x.op == "const":
            with np.errstate(all="ignore"):
                return self._graph.constant(1 / x.params["value"], x.dtype)
        return self.apply("div", 1, x)

    def _whole_power(self, x: Node, n: int) -> Node:
        """Returns x to a whole power, by repeated squaring."""
        if n < 0:
            return self._whole_power(self._reciprocal(x), -n)
        if n < 2:
            return x if n else self._graph.splat(self._graph.constant(1, x.dtype), x.shape)
        half = self._whole_power(x, n // 2)
        return self.apply("mul", half, self.apply("mul", half, x) if n % 2 else half)

    def _power(self, x: Node, y: Node) -> Node:
        """Returns x to the power y, as exp(y log x) unless there is a cheaper way."""
        apply, where = self.apply, self.where
        if y.scalar is not None and abs(y.scalar) <= _MAX_WHOLE_POWER and y.scalar == int(y.scalar):
            return self._whole_power(x, int(y.scalar))
        if (x, y) in self._next_higher:
            # Derivatives ask for x**(y-1) and x**(y-2), which need no exp of their own.
            lower = apply("mul", self._next_higher[x, y], self._reciprocal(x))
            at_zero = where(apply("gt", y, 0), 0, where(apply("eq", y, 0), 1, math.inf, x.dtype))
            result = where(apply("eq", x, 0), at_zero, lower)
        else:
            size = apply("exp", apply("mul", y, apply("log", apply("abs", x))))
            size = where(apply("eq", y, 0), 1, size)
            even, whole = (apply("eq", z, apply("floor", z)) for z in (apply("mul", y, 0.5), y))
            sign = where(whole, where(even, 1, -1, x.dtype), math.nan)
            result = where(apply("lt", x, 0), apply("mul", sign, size), size)
        self._next_higher[x, apply("sub", y, 1)] = result
        return result
