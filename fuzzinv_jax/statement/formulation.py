"""One instance of a fuzzy model, stated as the crisp problem that the solver takes."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.propagate import Arguments, Propagation
from fuzzinv_jax.kernel.graph import Node
from fuzzinv_jax.kernel.tracing import Tracer
from fuzzinv_jax.models.declaration import SATISFACTION, Internal, Symbols
from fuzzinv_jax.models.goals import goal_tolerances
from fuzzinv_jax.solver.problem import Problem, SearchSpace, Values, every
from fuzzinv_jax.statement import faces
from fuzzinv_jax.statement.cases import is_among
from fuzzinv_jax.statement.cells import Cell, Cells
from fuzzinv_jax.statement.crisp import Crisp, Point
from fuzzinv_jax.statement.domain import Holds, bounded, is_solvable, starting_point
from fuzzinv_jax.statement.evaluation import Domain, Evaluation, Sides
from fuzzinv_jax.statement.integers import integer_ranges
from fuzzinv_jax.statement.layout import MAX_VARIABLES, Layout, too_many_decisions
from fuzzinv_jax.statement.levels import over_levels
from fuzzinv_jax.statement.meeting_vertices import SEPARATION, from_ordered_side
from fuzzinv_jax.statement.separability import separable
from fuzzinv_jax.statement.setup import CASE, CELL, Instance, Setup, instance_like
from fuzzinv_jax.statement.structure import ConstraintInfo, Structure

Result = TypeVar("Result")
Propagated = tuple[Array, list[list[Array]]]  # the objective, and each constraint's sides or gap


class Formulation:
    """A model under one quadrature rule, in the solver's terms.

    `constraints` has the model's, and then those of its cells. A `general` one is one that the
    solver must handle: it reads a continuous decision, and is not simply a bound on one.
    """

    # A subclass that restates the problem may change these.
    added_constraints: tuple[ConstraintInfo, ...] = ()
    propagation_type = Propagation

    def __init__(self, setup: Setup, structure: Structure, cells: Cells, crisp: Crisp) -> None:
        self.setup, self.structure, self.cells, self.crisp = setup, structure, cells, crisp
        integrate = over_levels(crisp.rule, structure.integrates)
        asked = setup.propagation
        self.propagation = self.propagation_type(
            rule=asked.rule, method=asked.method, by_integral=asked.by_integral, integrate=integrate
        )
        self.constraints = [*structure.constraints, *cells.constraints, *self.added_constraints]
        self.general = [i for i, c in enumerate(self.constraints) if c.decided and not c.bounded]
        self._declared_general = [i for i in self.general if i < len(structure.constraints)]
        self.evaluation = crisp.function(lambda evaluation: evaluation)
        self._functions = crisp.function(self._optimised)
        self._magnitudes = crisp.magnitudes(self._optimised)
        self._cores = cells.core_function(crisp)
        self._breaches = jax.jit(crisp.breaches)
        self._is_finite = jax.jit(crisp.is_finite)
        self._cell = jax.jit(self._find_cell)
        self._bounded = jax.jit(
            lambda instance: bounded(setup, structure, crisp, self.propagation, instance)
        )
        self._problems: dict[bool, Problem] = {}
        self.integer_ranges = jax.jit(partial(integer_ranges, setup, self.propagation))

    def _optimised(self, evaluation: Evaluation[Node]) -> tuple[Node, list[tuple[Node, Node]]]:
        objective = evaluation.tie_break if self.setup.model.goals else evaluation.objective
        return objective, [evaluation.sides[i] for i in self._declared_general]

    def _find_cell(self, instance: Instance) -> Cell:
        domain = self._bounded(instance)[0]
        points = [
            point | instance.choices for point in self.points(self.setup.arguments(instance, {}))
        ]
        return self.cells.cell(instance.region, points, domain.lower, domain.upper)

    def points(self, arguments: Arguments) -> list[Point]:
        return self.propagation.points(arguments)

    def arguments(self, instance: Instance, decisions: dict[str, Array]) -> Arguments:
        """Returns the fuzzy parameters and, if the instance has a cell, its switches' sides."""
        arguments = self.setup.arguments(instance, decisions)
        if CELL not in instance.region:
            return arguments
        return {
            **arguments,
            **self.cells.arguments(self._cell(instance), instance.parameters, decisions),
        }

    def completed(self, instance: Instance, decisions: dict[str, Array]) -> dict[str, Array]:
        """Returns the decisions, with each auxiliary variable at the value that they give it."""
        if not self.cells.extremes:
            return decisions
        cores = self.at_vertices(self._cores, instance.as_written, decisions)
        return decisions | self.cells.extreme_values(cores)

    def located(self, instance: Instance, decisions: dict[str, Array]) -> dict[str, Array]:
        """Returns the positions of these decisions, in the parts of a cell that are searched."""
        if not self.cells.searched:
            return {}
        points = self.at_vertices(dict, instance.as_written, decisions)
        return self.cells.located(points, list(map(self._cores, points)))

    def at_vertices(
        self, function: Callable[[Point], Result], instance: Instance, decisions: dict[str, Array]
    ) -> list[Result]:
        points = self.points(self.arguments(instance, decisions))
        return [function(point | decisions | instance.choices) for point in points]

    def functions(self, instance: Instance, decisions: dict[str, Array]) -> list[Array]:
        """Returns the objective to minimise, and then each general constraint's gap."""
        if not self.has_meeting_vertices:
            return self.propagated(self.propagation, instance, decisions)
        return from_ordered_side(
            partial(self.propagated, self.propagation, instance),
            decisions,
            self.structure.constraints,
        )

    @property
    def has_meeting_vertices(self) -> bool:
        """Whether a fuzzy value's ends may be equal at the optimum, which is then on a kink."""
        parameters = self.setup.model.parameters.values()
        return self.propagation.orders_ends and any(isinstance(p, Internal) for p in parameters)

    def propagated(
        self, propagation: Propagation, instance: Instance, decisions: dict[str, Array]
    ) -> list[Array]:
        """Returns `functions`, with the fuzzy parameters propagated in this way."""
        constraints = [self.constraints[i] for i in self._declared_general]

        def crisp(point: Point) -> Propagated:
            objective, sides = self._functions(point | decisions | instance.choices)
            return self.to_propagate(objective, sides, constraints)

        values = propagation.value(crisp, self.arguments(instance, decisions))
        objective, gaps = self.from_propagated(values, constraints)
        if self.setup.model.goals:
            objective = jnp.where(instance.all_goals_met > 0, objective, -decisions[SATISFACTION])
        return [
            objective,
            *self.with_regions(
                instance, decisions, dict(zip(self._declared_general, gaps, strict=True))
            ),
        ]

    def minimised(self, instance: Instance, merit: Array, objective: Array) -> Array:
        """Returns what the solver minimised, given its last `merit` and the model's `objective`."""
        return jnp.where(instance.all_goals_met > 0, merit, objective)

    def goal_tolerances(self, instance: Instance) -> list[Array | float]:
        central = self.propagation.crisp_arguments(self.setup.arguments(instance, {}))
        assert self.setup.model.goals
        return goal_tolerances(self.setup.model.goals, Symbols(central))

    def shortfalls(self, instance: Instance, gaps: list[Array]) -> list[Array]:
        """Returns by how much each goal's membership is below the satisfaction, from the gaps."""
        tolerances = self.goal_tolerances(instance)
        return [gap / width for gap, width in zip(gaps, tolerances, strict=False)]

    def to_propagate(
        self, objective: Array, sides: list[Sides], constraints: list[ConstraintInfo]
    ) -> Propagated:
        """Returns what has a lower and an upper end, as the user means them."""
        if self.propagation.by_sides:
            return self.signed(objective), [list(pair) for pair in sides]
        gaps = [[info.gap(pair)] for info, pair in zip(constraints, sides, strict=True)]
        return self.signed(objective), gaps

    def from_propagated(
        self, values: Propagated, constraints: list[ConstraintInfo]
    ) -> tuple[Array, list[Array]]:
        """Returns the objective to minimise and the gaps, from the crisp `to_propagate`."""
        objective, parts = values
        pairs = zip(constraints, parts, strict=True)
        gaps = [info.gap(part) if self.propagation.by_sides else part[0] for info, part in pairs]
        return self.signed(objective), gaps

    def signed(self, objective: Array) -> Array:
        """Where the ends are ordered, the upper one is the greatest profit and not the least."""
        return -objective if self.propagation.orders_ends and self.setup.sign < 0 else objective

    def with_regions(
        self, instance: Instance, decisions: dict[str, Array], gaps: dict[int, Array]
    ) -> list[Array]:
        """Returns some constraints' gaps, relaxed where the case lacks them, and the cell's."""
        relaxed = []
        for index, gap in gaps.items():
            info = self.constraints[index]
            slack = 0.0 if info.relation == "==" else -1.0
            has_it = is_among(instance.region[CASE], info.cases) if info.cases else None
            relaxed.append(gap if has_it is None else jnp.where(has_it, gap, slack))
        if CELL in instance.region and self.cells.constraints:
            cores = self.at_vertices(self._cores, instance, decisions)
            return relaxed + self.cells.gaps(self._cell(instance), cores, decisions)
        return relaxed + [jnp.zeros(info.shape) for info in self.cells.constraints]

    def magnitudes(self, instance: Instance, decisions: dict[str, Array]) -> list[Array]:
        """Returns for each of `functions` the size that bounds its rounding error."""
        by_vertex = [
            [objective, *(left + right for left, right in sides)]
            for objective, sides in self.at_vertices(self._magnitudes, instance, decisions)
        ]
        objective, *gaps = (reduce(jnp.maximum, sizes) for sizes in zip(*by_vertex, strict=True))
        if self.setup.model.goals:
            objective = jnp.where(instance.all_goals_met > 0, objective, 1)
        return [objective, *gaps, *(jnp.zeros(info.shape) for info in self.cells.constraints)]

    def breaches(
        self, instance: Instance, decisions: dict[str, Array]
    ) -> tuple[Array, dict[str, Array]]:
        """Returns `Crisp.breaches`, over all the vertices."""
        by_vertex = self.at_vertices(self._breaches, instance, decisions)
        return jax.tree.map(lambda *codes: reduce(jnp.maximum, codes), *by_vertex)

    def is_finite(self, instance: Instance, decisions: dict[str, Array]) -> Array:
        """Returns `Crisp.is_finite`, over all the vertices."""
        return every(self.at_vertices(self._is_finite, instance, decisions))

    @cached_property
    def layout(self) -> Layout:
        """Per-item decisions stay vectors if the items meet only in sums."""
        tracer, setup = Tracer(), self.setup
        instance = tracer.inputs(instance_like(setup, self.cells.keys))
        vectors = [node for node in instance.guesses.values() if node.shape]
        is_known = self.structure.separable and setup.propagation.keeps_sums(setup.vertex_shape)
        by_items = bool(vectors) and (
            is_known
            or separable(tracer.trace(lambda i: self.functions(i, i.guesses), instance), vectors)
        )
        count = sum(1 if by_items else node.size for node in instance.guesses.values())
        if count > MAX_VARIABLES:
            raise InputError(too_many_decisions(setup, stays_apart=by_items))
        return Layout(setup, [self.constraints[i] for i in self.general], by_items)

    @property
    def cheap(self) -> bool:
        """Whether the model costs about as much to evaluate as the safeguards do."""
        return not self.integrates and self.propagation.rule != "extension"

    @property
    def integrates(self) -> bool:
        return self.structure.integrates or self.propagation.by_integral

    def problem(self, by_rejection: bool = False) -> Problem:
        """With `by_rejection`, a step that breaks a constraint is rejected: fast, if none binds."""
        if by_rejection not in self._problems:
            self._problems[by_rejection] = self._problem(by_rejection)
        return self._problems[by_rejection]

    def _problem(self, by_rejection: bool) -> Problem:
        """Its functions are jitted, so that each is traced once for all kernels and derivatives."""

        def values(instance: Instance, x: list[Array]) -> Values:
            objective, *gaps = self.functions(instance, self.layout.decisions(x))
            if by_rejection:
                return Values(objective, [], every(value < 0 for value in gaps))
            return Values(objective, self.layout.split(gaps))

        layout = replace(self.layout, constraints=[]) if by_rejection else self.layout
        entries = layout.constraint_entries
        return Problem(
            values=jax.jit(values),
            search_space=jax.jit(self._search_space),
            equalities=tuple(info.relation == "==" for info in entries),
            constraint_shapes=tuple(info.shape if layout.by_items else () for info in entries),
            ordered_pairs=tuple(layout.ordered_pairs),
            clearance=max(self.cells.clearance, SEPARATION * self.has_meeting_vertices),
        )

    def face(self, instance: Instance, decisions: dict[str, Array]) -> Array:
        return faces.face(decisions, self._bounded(instance)[0], self.domain(instance)[0])

    def is_on_switch(
        self, instance: Instance, decisions: dict[str, Array], multipliers: list[Array]
    ) -> Array:
        """Returns whether the edge of the instance's cell holds the decisions back."""
        declared, cell = self._bounded(instance)[0], self._cell(instance)
        is_clear = [y == 0 for y in multipliers[len(self.structure.constraints) :]]
        for name, x in decisions.items():
            is_clear.append((x != cell.lower[name]) | (x == declared.lower[name]))
            is_clear.append((x != cell.upper[name]) | (x == declared.upper[name]))
        return ~every(is_clear)

    def domain(self, instance: Instance) -> tuple[Domain, list[Holds]]:
        """Returns the bounds within the instance's region, and whether each constraint can hold."""
        domain, can_hold = self._bounded(instance)
        if CELL in instance.region:
            cell = self._cell(instance)
            domain = domain._replace(lower=cell.lower, upper=cell.upper)
        return domain, [*can_hold, *(True for _ in self.cells.constraints)]

    def _search_space(self, instance: Instance) -> SearchSpace:
        domain, can_hold = self.domain(instance)
        start, typical = starting_point(self.structure, instance, domain)
        solvable = is_solvable(domain, can_hold)
        if auxiliaries := self.setup.auxiliaries:
            at_start = self.completed(instance, start)
            start |= {name: at_start[name] for name in auxiliaries}
            typical |= {name: at_start[name] for name in auxiliaries}
        if instance.integers:
            ranges = self.integer_ranges(instance)
            solvable &= every(ranges[name].low <= ranges[name].high for name in instance.integers)
        return SearchSpace(
            lower=self.layout.variables(domain.lower),
            upper=self.layout.variables(domain.upper),
            start=self.layout.variables(start),
            typical=self.layout.variables(typical),
            limit=domain.limit,
            solvable=solvable,
            is_close=instance.is_close > 0,
            multipliers=self.layout.split(list(instance.multipliers.values())),
            eigenvalue=instance.eigenvalue,
            stiffness=instance.stiffness,
            pooling=jnp.asarray(1.0) if auxiliaries else None,
        )
