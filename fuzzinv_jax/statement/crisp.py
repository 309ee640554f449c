"""A model at crisp values and one quadrature rule, as a graph whose switches can be set."""

from collections.abc import Callable, Container
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.fuzzy import principle
from fuzzinv_jax.kernel.graph import Node, needed, sources_of
from fuzzinv_jax.kernel.overflow import described_terms, hiding_places, tagging_terms
from fuzzinv_jax.kernel.replay import Known, Replacements, Replayable, compute
from fuzzinv_jax.kernel.rounding import magnitudes
from fuzzinv_jax.kernel.settings import jax_settings
from fuzzinv_jax.models.calculus.integration import quadrature
from fuzzinv_jax.models.calculus.seams import is_seam
from fuzzinv_jax.models.calculus.switches import (
    EXTREMES,
    Kind,
    Piecewise,
    Switch,
    has_hidden_switch,
    reached,
)
from fuzzinv_jax.solver.problem import every, greatest
from fuzzinv_jax.statement.conditions import breaches, conditions
from fuzzinv_jax.statement.evaluation import Evaluation, domain_of
from fuzzinv_jax.statement.setup import CASE, Setup
from fuzzinv_jax.statement.structure import Structure

Point = dict[str, Array]  # parameters and decisions by name, and the sides of any switches
Part = Callable[[Evaluation[Node]], object]  # picks some of the model's values
AS_WRITTEN = -1  # a side that a switch may have, beside 0 and 1


def side_name(switch: int) -> str:
    """Returns the key under which a point says whether a switch's test holds."""
    return f"switch {switch}"


def extreme_name(extreme: int) -> str:
    """Returns the key under which a point gives the value of an extreme over the items."""
    return f"extreme {extreme}"


class Crisp:
    """A switch that a point does not set is evaluated as it was written.

    The same model under another rule is given as `first`, so that both take the same seams.
    """

    def __init__(
        self,
        setup: Setup,
        structure: Structure,
        rule: quadrature.Rule,
        first: "Crisp | None" = None,
    ) -> None:
        self._setup, self._structure, self.rule, self._first = setup, structure, rule, first
        shapes = {name: setup.extent(member) for name, member in setup.members.items()}
        shapes |= {CASE: ()} if setup.model.cases else {}
        self._like = {n: jax.ShapeDtypeStruct(s, setup.precision) for n, s in shapes.items()}
        by_principle = setup.propagation.rule == "function-principle"
        # An extreme gets a variable at each vertex, and there can be none for the levels between.
        self._items = setup.items * (setup.propagation.only_at_points or not setup.fuzzy)
        with quadrature.fineness(rule), principle.tagging_operations(by_principle):
            self._code = Piecewise(structure.crisp, self._like, self._items * (setup.items > 1))
        self.inputs: dict[str, Node] = self._code.inputs
        self.outputs: Evaluation[Node] = self._code.outputs
        self._varying = self.sources([*setup.continuous, *setup.moving])
        # The function principle has rules for min, max and abs, and none for a choice.
        fuzzy = self.sources(setup.fuzzy) if by_principle else 0
        self._as_written = {v: kink for v, kink in self._code.kinks.items() if v.sources & fuzzy}

    def sources(self, names: list[str]) -> int:
        return sources_of([self.inputs[name] for name in names])

    @cached_property
    def switches(self) -> list[Switch]:
        """Those that need regions, or may. The list is the same under every rule."""
        return [s for i, s in enumerate(self._moving_switches) if i not in self._seam_indices]

    @cached_property
    def seams(self) -> list[tuple[str, Switch]]:
        """The places where a decision crosses a switch that is proved to be smooth."""
        names = {self.inputs[name]: name for name in self._setup.continuous}
        by_gap = {s.gap: s for s in map(self._moving_switches.__getitem__, self._seam_indices)}
        return [(names[switch.core], switch) for switch in by_gap.values()]

    @cached_property
    def _moving_switches(self) -> list[Switch]:
        """Those that move with a continuous decision, unless the model calls them smooth."""
        listed = self._code.switches(self.outputs, self._varying)
        return [switch for switch in listed if switch.kind != Kind.SEAM]

    @cached_property
    def _seam_indices(self) -> list[int]:
        if self._first:
            return self._first._seam_indices
        setup, switches = self._setup, self._moving_switches
        if setup.propagation.orders_ends:  # its ends do not follow the model's own algebra
            return []
        decisions = {self.inputs[name] for name in setup.continuous}
        # Between vertices, a switch that reads a fuzzy parameter would spoil the rule over levels.
        fuzzy = 0 if setup.propagation.only_at_points else self.sources(setup.fuzzy)
        results = jax.tree.leaves(self.outputs._replace(outputs={}))
        read = set(needed(results))
        gaps = list(dict.fromkeys(switch.gap for switch in switches if switch.test in read))
        seams = set()
        for gap in gaps:
            sharing_gap = [switch for switch in switches if switch.gap is gap]
            is_plain = (
                sharing_gap[0].core in decisions and not gap.shape and not gap.sources & fuzzy
            )
            if is_plain and is_seam(sharing_gap, [*results, *gaps]):
                seams.add(gap)
        return [i for i, switch in enumerate(switches) if switch.gap in seams]

    @cached_property
    def decisive(self) -> list[int]:
        """The switches that the objective or a constraint reads."""
        read = set(needed(self.outputs._replace(outputs={})))
        return [i for i, switch in enumerate(self.switches) if switch.test in read]

    @cached_property
    def extremes(self) -> list[Node]:
        """Each least or greatest value over the items that the solver can move, and must heed."""
        fuzzy = 0 if self._items else self.sources(self._setup.fuzzy)
        return [
            variable
            for variable in needed(self.outputs._replace(outputs={}))
            if variable.op in EXTREMES
            if variable.args[0].shape == (self._setup.items,)
            if variable.is_real
            and variable.sources & self._varying
            and not variable.sources & fuzzy
        ]

    def hides_switches(self, known: Container[Node]) -> bool:
        return has_hidden_switch(self.outputs._replace(outputs={}), self._varying, known)

    def reached(self, point: Point) -> list[Array | bool]:
        """Returns whether the objective or a constraint reads each switch, given their sides."""
        sides = {
            s.test: point[side_name(i)]
            for i, s in enumerate(self.switches)
            if side_name(i) in point
        }
        live = reached(self.outputs._replace(outputs={}), self.known(point) | sides, self._varying)
        return [live.get(switch.test, False) for switch in self.switches]

    @cached_property
    def conditions(self) -> list[str]:
        """The message of each condition that some of the model's values require."""
        return conditions(self.outputs)

    def breaches(self, point: Point) -> tuple[Array, dict[str, Array]]:
        """Returns the index of a condition that the optimum breaks, or -1; and each output's."""
        known, instead = self._set(point)
        compute(self.outputs, known, instead)
        codes = breaches(self.outputs, known, self.conditions)
        return greatest(jax.tree.leaves(codes._replace(outputs={}))), codes.outputs

    def is_finite(self, point: Point) -> Array:
        """Returns whether no value is infinite or NaN that a switch or a quotient might hide."""
        places = hiding_places(jax.tree.leaves(self.outputs._replace(outputs={})))
        sizes = (jnp.sum(jnp.abs(value)) for value in compute(places, *self._set(point)))
        return jnp.asarray(every(size < jnp.inf for size in sizes))

    @cached_property
    def with_tagged_terms(self) -> Replayable:
        """The model as it was written, with a tag on each term that may overflow."""
        with (
            jax_settings(self._setup.precision),
            quadrature.fineness(self.rule),
            tagging_terms(True),
        ):
            return Replayable(self._structure.crisp, self._like)

    @cached_property
    def terms(self) -> dict[Node, str]:
        """What a message calls each value in `with_tagged_terms` that may overflow."""
        outputs = self.with_tagged_terms.outputs
        return described_terms(jax.tree.leaves((outputs.objective, outputs.sides)))

    def known(self, point: Point) -> Known:
        return {self.inputs[name]: value for name, value in point.items() if name in self.inputs}

    def function(self, part: Part) -> Callable[[Point], Any]:
        """Returns a function for some of the model's values, which does only their work.

        It is jitted so that it is traced and differentiated once, however many vertices there are.
        """
        return jax.jit(lambda point: compute(part(self.outputs), *self._set(point)))

    def magnitudes(self, part: Part) -> Callable[[Point], Any]:
        """Returns a function for the size that bounds each value's rounding error."""

        def function(point: Point) -> Any:
            known, instead = self._set(point)
            compute(part(self.outputs), known, instead)
            return magnitudes(part(self.outputs), known)

        return jax.jit(function)

    def _set(self, point: Point) -> tuple[Known, Replacements]:
        known, instead = self.known(point), dict(self._as_written)
        for index, extreme in enumerate(self.extremes):
            if extreme_name(index) in point:
                instead[extreme] = partial(lambda value, _: value, point[extreme_name(index)])
        for index, switch in enumerate(self.switches):
            if (side := point.get(side_name(index))) is None:
                continue
            if switch.core.replay or jnp.result_type(side).kind != "b":
                instead[switch.test] = partial(_general_test, switch, side)
            else:
                known[switch.test] = side
        return known, instead

    def parameter_gaps(self, point: Point) -> list[Array]:
        """Returns how far each switch that reads no continuous decision is from changing sides."""
        setup = self._setup
        real = {name: output for name, output in self.outputs.outputs.items() if output.is_real}
        parameters = {name: self._like[name] for name in setup.model.parameters}
        bounds = Piecewise(lambda given: domain_of(setup, given)[:2], parameters)
        given = bounds.given({name: point[name] for name in parameters})
        return [
            *_gaps(
                self._code, self.outputs._replace(outputs=real), self.known(point), self._varying
            ),
            *_gaps(bounds, bounds.outputs, given, 0),
        ]


def _gaps(code: Piecewise, wanted: object, known: Known, varying: int) -> list[Array]:
    tests = [v for v in needed(wanted) if code.kinds.get(v) and not v.sources & varying]
    return [jnp.subtract(*compute(list(test.args), known)) for test in tests]


def _general_test(switch: Switch, side: Array, a: Array, b: Array) -> Array:
    """As written, a comparison with NaN fails."""
    written = a > b if switch.strict else a >= b
    return jnp.where(side == AS_WRITTEN, written, (side == 1) & ~(jnp.isnan(a) | jnp.isnan(b)))
