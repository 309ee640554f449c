"""Works out formula trees with jax.numpy."""

import copy
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import jax.numpy as jnp

from fuzzinv_jax.formulas.names import TIME
from fuzzinv_jax.formulas.syntax import ARITHMETIC, RELATIONS, Tree
from fuzzinv_jax.models.calculus.cycle import QUANTITIES, Cycle
from fuzzinv_jax.models.calculus.quadrature import integral
from fuzzinv_jax.models.declaration import Symbols

_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "abs": jnp.abs,
    "min": lambda *values: reduce(jnp.minimum, values),
    "max": lambda *values: reduce(jnp.maximum, values),
    "ifelse": jnp.where,
    **{name: getattr(jnp, name) for name in ("exp", "log", "log1p", "expm1", "sqrt", "sin", "cos")},
}


class Scope:
    """One case's values. Each definition is worked out when it is first needed."""

    def __init__(
        self,
        symbols: Symbols,
        definitions: Mapping[str, Tree],
        timed: Collection[str],
        cycle: Mapping[str, list[Tree]],
    ) -> None:
        self._symbols, self._definitions = symbols, definitions
        self._timed, self._rates = timed, cycle
        self._known = dict(vars(symbols))

    def value(self, tree: Tree, bound: dict[str, Any] | None = None) -> Any:
        """`bound` holds the variables of enclosing integrals, and what was derived from them."""
        bound = {} if bound is None else bound
        if tree.kind == "number":
            return tree.value
        if tree.kind == "name":
            return self.named(tree.text, bound)
        if tree.text == "integral":
            body, variable, start, end = tree.parts
            breaks = self._breaks if self._rates else ()
            limits = self.value(start, bound), self.value(end, bound)
            return integral(self._function(body, variable.text, bound), *limits, breaks=breaks)
        parts = [self.value(part, bound) for part in tree.parts]
        if tree.kind == "negate":
            return -parts[0]
        if tree.kind == "power":
            whole = tree.parts[1].kind == "number" and parts[1].is_integer() and abs(parts[1]) <= 64
            return jnp.asarray(parts[0]) ** (int(parts[1]) if whole else parts[1])
        if tree.kind == "compare":
            tests = (
                RELATIONS[s](*pair) for s, pair in zip(tree.signs, pairwise(parts), strict=True)
            )
            return reduce(jnp.logical_and, tests)
        if tree.kind == "chain":
            result = jnp.asarray(parts[0])
            for sign, part in zip(tree.signs, parts[1:], strict=True):
                result = ARITHMETIC[sign](result, part)
            return result
        return self._cycle.stock(*parts) if tree.text == "stock" else _FUNCTIONS[tree.text](*parts)

    def named(self, name: str, bound: dict[str, Any]) -> Any:
        if name in self._timed and name not in bound:
            bound[name] = self.value(self._definitions[name], bound)
        if name in bound:
            return bound[name]
        if name not in self._known:
            if name in self._definitions:
                self._known[name] = self.value(self._definitions[name])
            elif self._rates and name in QUANTITIES:
                self._known[name] = getattr(self._cycle, name)
            else:
                return self._symbols[name]
        return self._known[name]

    def _function(self, tree: Tree, variable: str, bound: dict[str, Any]) -> Callable[[Any], Any]:
        outer = {name: value for name, value in bound.items() if name not in self._timed}

        def function(point: Any) -> Any:
            # What is worked out here belongs to the integrand's own trace, and must stay in it.
            inner = copy.copy(self)
            inner._known = dict(self._known)
            return inner.value(tree, outer | {variable: point})

        return function

    @cached_property
    def _breaks(self) -> list[Any]:
        return [self.value(tree) for tree in self._rates["breaks"]]

    @cached_property
    def _cycle(self) -> Cycle:
        def rate(key: str) -> Any:
            return self._function(self._rates[key][0], TIME, {}) if self._rates[key] else None

        return Cycle(
            demand=rate("demand"),
            decay=rate("decay"),
            patience=rate("patience"),
            stockout=self.value(self._rates["stockout"][0]),
            length=self.value(self._rates["length"][0]),
            breaks=self._breaks,
        )
