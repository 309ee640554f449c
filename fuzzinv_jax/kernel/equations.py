"""A traced function as a flat list of equations, which can be run again with some of them changed.

Unlike a graph, the equations keep their derivative rules, so what they compute can be
differentiated. Autodiff goes through every operation that it is given, so repeats are merged here,
and only what a result needs is run.
"""

import itertools
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.tracing import CALLS


@dataclass(eq=False, slots=True)
class Variable:
    """An input, a constant with its `value`, or a result of its `equation`."""

    shape: tuple[int, ...]
    dtype: Any
    order: int
    sources: int = 0  # a bit for each input that it depends on
    equation: "Equation | None" = None
    value: Any = None

    @property
    def is_real(self) -> bool:
        return bool(jnp.issubdtype(self.dtype, jnp.floating))


class Equation(NamedTuple):
    op: str  # a JAX primitive's name, or that of a call which was not inlined
    args: tuple[Variable, ...]
    results: tuple[Variable, ...]
    apply: Callable[..., Sequence[Any]]
    params: Mapping[str, Any]


Known = dict[Variable, Any]


class Equations:
    """`inputs` and `outputs` are trees of variables, like the function's argument and result."""

    def __init__(self, function: Callable[[Any], Any], like: Any) -> None:
        # A new function each time, since JAX would reuse the trace of one that it has seen.
        closed, result = jax.make_jaxpr(lambda x: function(x), return_shape=True)(like)
        self._count, self._merged = itertools.count(), dict[Any, tuple[Variable, ...]]()
        inputs = [self._variable(aval, 1 << i) for i, aval in enumerate(closed.in_avals)]
        self.inputs = jax.tree.unflatten(jax.tree.structure(like), inputs)
        self.outputs = jax.tree.unflatten(jax.tree.structure(result), self.inline(closed, inputs))

    def _variable(self, like: Any, sources: int = 0) -> Variable:
        return Variable(like.shape, like.dtype, next(self._count), sources)

    def constant(self, value: Any, like: Any) -> Variable:
        concrete = isinstance(value, np.ndarray | np.generic | int | float) or not (
            like.shape or isinstance(value, jax.Array)
        )
        identity = np.asarray(value).tobytes() if concrete else id(value)
        key = identity, like.shape, like.dtype
        if key not in self._merged:
            self._merged[key] = (self._variable(like),)
            self._merged[key][0].value = value
        return self._merged[key][0]

    def inline(self, closed: Any, args: Sequence[Variable]) -> list[Variable]:
        jaxpr, consts = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
        variables = dict(zip(jaxpr.invars, args, strict=True))
        for var, const in zip(jaxpr.constvars, consts, strict=True):
            variables[var] = self.constant(const, var.aval)

        def read(var: Any) -> Variable:
            return self.constant(var.val, var.aval) if hasattr(var, "val") else variables[var]

        for source in jaxpr.eqns:
            results = self.restate(jaxpr, source, [read(var) for var in source.invars])
            variables.update(zip(source.outvars, results, strict=True))
        return [read(var) for var in jaxpr.outvars]

    def restate(self, jaxpr: Any, source: Any, args: list[Variable]) -> Sequence[Variable]:
        """Adds one of the jaxpr's equations, and returns its results."""
        op, params = source.primitive.name, source.params
        if op in CALLS:
            return self.inline(params.get("jaxpr") or params["call_jaxpr"], args)
        if op == "convert_element_type" and params["new_dtype"] == args[0].dtype:
            return args
        return self.keep(op, jaxpr, source, args)

    def keep(self, op: str, jaxpr: Any, source: Any, args: list[Variable]) -> Sequence[Variable]:
        """Adds one of the jaxpr's equations as it is."""
        likes = [var.aval for var in source.outvars]
        return self.add(op, partial(run_equation, jaxpr, source), args, likes, source.params)

    def add(
        self,
        op: str,
        apply: Callable[..., Sequence[Any]],
        args: Sequence[Variable],
        likes: Sequence[Any],
        params: Mapping[str, Any],
    ) -> tuple[Variable, ...]:
        key: Hashable = op, *args, *(item for item in params.items() if item[1] is not None)
        try:
            known = self._merged.get(key)
        except TypeError:  # a parameter cannot be compared, so this is no repeat
            key, known = object(), None
        if known is None:
            sources = sources_of(args)
            known = self._merged[key] = tuple(self._variable(like, sources) for like in likes)
            for result in known:
                result.equation = Equation(op, tuple(args), known, apply, params)
        return known

    def elementwise(
        self, op: str, function: Callable[..., Any], *args: Variable, dtype: Any = None
    ) -> Variable:
        """Adds an operation that the trace did not have. Its type is its last argument's."""
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
        like = jax.ShapeDtypeStruct(shape, dtype or args[-1].dtype)
        return self.add(op, lambda *values: [function(*values)], args, [like], {})[0]

    def given(self, argument: Any) -> Known:
        return dict(zip(jax.tree.leaves(self.inputs), jax.tree.leaves(argument), strict=True))


def run_equation(jaxpr: Any, source: Any, *values: Any) -> Sequence[Any]:
    """Returns the results of one of a jaxpr's equations."""
    if "call_jaxpr" not in source.params:
        results = source.primitive.bind(*values, **source.params)
        return results if source.primitive.multiple_results else [results]
    # Only JAX's own interpreter knows how to apply a derivative rule.
    pairs = zip(source.invars, values, strict=True)
    given = {var: value for var, value in pairs if not hasattr(var, "val")}
    alone = jaxpr.replace(constvars=[], invars=list(given), eqns=[source], outvars=source.outvars)
    return jax.core.eval_jaxpr(alone, [], *given.values())


def sources_of(variables: Iterable[Variable]) -> int:
    mask = 0
    for variable in variables:
        mask |= variable.sources
    return mask


def needed(wanted: Any, known: Container[Variable] = ()) -> list[Variable]:
    """Returns all that a tree of variables is made from, short of `known`, in order."""
    seen: set[Variable] = set()
    pending = jax.tree.leaves(wanted)
    while pending:
        variable = pending.pop()
        if variable not in seen and variable not in known:
            seen.add(variable)
            pending.extend(variable.equation.args if variable.equation else ())
    return sorted(seen, key=lambda variable: variable.order)


def compute(
    wanted: Any, known: Known, instead: Mapping[Variable, Callable[..., Any]] | None = None
) -> Any:
    """Returns the values of a tree of variables, and adds all that it computes to `known`.

    `instead` has functions that take the place of some variables' equations.
    """
    for variable in needed(wanted, known):
        equation = variable.equation
        if equation is None:
            known[variable] = variable.value
        elif variable not in known:
            args = [known[arg] for arg in equation.args]
            if instead and variable in instead:
                known[variable] = instead[variable](*args)
            else:
                known.update(zip(equation.results, equation.apply(*args), strict=True))
    return jax.tree.map(
        lambda v: known[v] if v.equation else jnp.asarray(known[v], v.dtype), wanted
    )


def invariants(wanted: Any) -> Known:
    """Computes all that a tree of variables needs, and that no input affects."""
    known: Known = {}
    compute([variable for variable in needed(wanted) if not variable.sources], known)
    return known
