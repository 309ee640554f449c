"""The one walk over a jaxpr, which adds its equations to a graph."""

import abc
from collections.abc import Sequence
from typing import cast

from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from fuzzinv_jax.kernel.graph import Graph, Node


class JaxprReader(abc.ABC):
    """A subclass says what a constant and an equation become."""

    def __init__(self) -> None:
        self.graph = Graph()

    def inline(self, function: ClosedJaxpr | Jaxpr, args: Sequence[Node]) -> list[Node]:
        """Adds what the function's results need, and returns those."""
        jaxpr, constants = open_jaxpr(function), getattr(function, "consts", ())
        nodes = dict(zip(jaxpr.invars, args, strict=True))
        for var, value in zip(jaxpr.constvars, constants, strict=True):
            nodes[var] = self.constant(value, shaped(var))

        def node_of(var: Var | Literal) -> Node:
            return self.constant(var.val, shaped(var)) if isinstance(var, Literal) else nodes[var]

        for equation in _needed_equations(jaxpr):
            results = self.equation(jaxpr, equation, list(map(node_of, equation.invars)))
            nodes.update(zip(equation.outvars, results, strict=True))
        return list(map(node_of, jaxpr.outvars))

    @abc.abstractmethod
    def constant(self, value: object, like: ShapedArray) -> Node:
        """Returns the node for a value that the jaxpr holds."""

    @abc.abstractmethod
    def equation(self, jaxpr: Jaxpr, equation: JaxprEqn, args: list[Node]) -> Sequence[Node]:
        """Adds one of the jaxpr's equations, and returns its results."""


def open_jaxpr(function: ClosedJaxpr | Jaxpr) -> Jaxpr:
    """Returns the jaxpr without its constants. JAX's versions differ in which form they give."""
    return cast(Jaxpr, getattr(function, "jaxpr", function))


def called_jaxpr(equation: JaxprEqn) -> ClosedJaxpr | Jaxpr:
    """Returns the function of a call."""
    return cast(Jaxpr, equation.params.get("jaxpr") or equation.params["call_jaxpr"])


def shaped(var: Var | Literal) -> ShapedArray:
    """Returns the variable's shape and type."""
    return cast(ShapedArray, var.aval)


def _needed_equations(jaxpr: Jaxpr) -> list[JaxprEqn]:
    used, kept = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if not used.isdisjoint(map(id, equation.outvars)):
            used.update(map(id, equation.invars))
            kept.append(equation)
    return kept[::-1]
