"""One case of a fuzzy model, stated as the crisp problem that the solver takes."""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.engine.evaluation import Domain, Evaluation, domain_of, evaluate
from fuzzinv_jax.engine.setup import Setup
from fuzzinv_jax.engine.structure import ConstraintInfo, Structure, separable
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.propagate import Arguments
from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.kernel.tracing import Tracer, pruned
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.calculus import quadrature
from fuzzinv_jax.models.declaration import SATISFACTION, Model
from fuzzinv_jax.solver.problem import Problem, SearchSpace, Value, Values, every

MAX_VARIABLES = 12  # the Hessian is written out, so compile time grows with the square of this
_NO_LIMIT = 1e30  # stands in for an infinite limit, which cannot be averaged over vertices
_START_GAP = (
    0.3  # a start that breaks `a <= b` is put so much below b, well clear of the constraint
)


class Case(NamedTuple):
    """One row's input. The start is a guess if given, else the model's times `start_factor`."""

    parameters: dict[str, list[Any]]  # each one's vertices
    integers: dict[str, Any]
    all_goals_met: Any  # 1 pins the satisfaction at 1, and optimises the first goal instead
    start_factor: Any
    guesses: dict[str, Any]  # a start as it is, or NaN


def case_like(setup: Setup) -> Case:
    """Returns the shape and type of each value in a case."""

    def like(shape: tuple[int, ...] = ()) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, setup.precision)

    parameters = {
        name: [like(setup.extent(parameter))] * setup.shape_of[name].count
        for name, parameter in setup.model.parameters.items()
    }
    integers = {name: like() for name, d in setup.decisions.items() if d.integer}
    starts = {name: like(setup.extent(d)) for name, d in setup.decisions.items() if not d.integer}
    return Case(parameters, integers, like(), like(), starts)


class Formulation:
    """One region of a model at one quadrature level, in the solver's terms.

    A `general` constraint is one that the solver must handle: it reads a continuous decision, and
    is not simply a bound on one.
    """

    def __init__(
        self, setup: Setup, case_name: str | None, structure: Structure, level: int
    ) -> None:
        self.setup, self.structure, self.level = setup, structure, level
        self.continuous = [name for name, d in setup.decisions.items() if not d.integer]
        self.general = [
            i for i, r in enumerate(structure.constraints) if r.decided and not r.bounded
        ]

        # Jitted so that each is traced and differentiated once, however many vertices there are.
        evaluate_here = partial(_evaluate_at, setup.model, case_name, level)
        self.crisp = jax.jit(evaluate_here) if level else structure.crisp
        self._functions = jax.jit(self._crisp_functions)
        self._domain = jax.jit(lambda parameters: domain_of(setup, parameters))

    def _crisp_functions(self, values: dict[str, Any]) -> list[Value]:
        def chosen(evaluation: Evaluation) -> Any:
            objective = evaluation.tie_break if self.setup.model.goals else evaluation.objective
            return objective, [evaluation.sides[i] for i in self.general]

        objective, sides = pruned(self.crisp, chosen)(values)
        return [objective, *map(gap, [self.structure.constraints[i] for i in self.general], sides)]

    def arguments(self, case: Case, decisions: dict[str, Any]) -> Arguments:
        """Returns the fuzzy parameters, with intervals that move with the satisfaction moved."""
        setup = self.setup
        arguments = {name: (case.parameters[name], shape) for name, shape in setup.shape_of.items()}
        if setup.model.goals:
            intervals = {name: case.parameters[name] for name in setup.moving}
            level = decisions.get(SATISFACTION, goals.SATISFACTION_DECISION.start)
            moved = goals.moved_intervals(setup.model.goals, intervals, level, setup.attitude)
            arguments |= {name: ([value], CRISP) for name, value in moved.items()}
        return arguments

    def propagated(
        self, function: Callable[..., Any], case: Case, decisions: dict[str, Any]
    ) -> Any:
        """Returns the defuzzified value of a function of crisp parameters and decisions."""
        known = decisions | case.integers
        arguments = self.arguments(case, decisions)
        return self.setup.propagation.value(lambda point: function(point | known), arguments)

    def functions(self, case: Case, decisions: dict[str, Any]) -> list[Value]:
        """Returns the objective to minimise, and then each general constraint's gap."""
        objective, *gaps = self.propagated(self._functions, case, decisions)
        if self.setup.model.goals:
            objective = jnp.where(case.all_goals_met > 0, objective, -decisions[SATISFACTION])
        return [objective, *gaps]

    @cached_property
    def by_items(self) -> bool:
        """Whether per-item decisions stay vectors. If not, each item's is a variable of its own."""
        tracer = Tracer()
        case = tracer.inputs(case_like(self.setup))
        vectors = [node for node in case.guesses.values() if node.shape]
        count = sum(max(node.shape, default=1) for node in case.guesses.values())
        if vectors and separable(
            tracer.trace(lambda c: self.functions(c, c.guesses), case), vectors
        ):
            count = len(case.guesses)
        else:
            vectors = []
        if count > MAX_VARIABLES:
            raise InputError(
                f"this model has {count} decisions that all interact, and the limit is "
                f"{MAX_VARIABLES}. Per-item decisions count once if items meet only in sums that "
                "enter linearly, which rules out the extension principle and, for more than three "
                "vertices, the centroid."
            )
        return bool(vectors)

    @property
    def cheap(self) -> bool:
        """Whether the model costs about as much to evaluate as the safeguards do."""
        return not self.structure.integrates and self.setup.propagation.rule != "extension"

    def split(self, values: list[Value]) -> list[Value]:
        """Turns an entry for each decision or constraint into the solver's entries."""
        if self.by_items:
            return values
        return [part for value in values for part in (list(value) if jnp.ndim(value) else [value])]

    def _joined(self, parts: list[Value], shapes: list[tuple[int, ...]]) -> list[Value]:
        if self.by_items:
            return parts
        rest = iter(parts)
        return [jnp.stack([next(rest) for _ in range(s[0])]) if s else next(rest) for s in shapes]

    def by_constraint(self, parts: list[Value]) -> list[Value]:
        """Undoes `split`, for the general constraints."""
        return self._joined(parts, [self.structure.constraints[i].shape for i in self.general])

    def decisions(self, x: list[Value]) -> dict[str, Any]:
        shapes = [self.setup.extent(self.setup.decisions[name]) for name in self.continuous]
        return dict(zip(self.continuous, self._joined(x, shapes), strict=True))

    def variables(self, decisions: dict[str, Any]) -> list[Value]:
        return self.split([decisions[name] for name in self.continuous])

    def problem(self, by_rejection: bool) -> Problem:
        """With `by_rejection`, a step that breaks a constraint is rejected: fast, if none binds."""

        def values(case: Case, x: list[Value]) -> Values:
            objective, *gaps = self.functions(case, self.decisions(x))
            if by_rejection:
                return Values(objective, [], every(value < 0 for value in gaps))
            return Values(objective, self.split(gaps))

        constraints = [] if by_rejection else [self.structure.constraints[i] for i in self.general]
        entries = [info for info in constraints for _ in range(self._copies(info.shape))]
        owners = [
            name
            for name in self.continuous
            for _ in range(self._copies(self.setup.extent(self.setup.decisions[name])))
        ]
        pairs = [
            (owners.index(info.ordered[0]) + item, owners.index(info.ordered[1]) + item)
            for info in constraints
            if info.ordered
            for item in range(self._copies(info.shape))
        ]
        shapes = [info.shape if self.by_items else () for info in entries]
        equalities = [info.relation == "==" for info in entries]
        return Problem(
            values, jax.jit(self._search_space), tuple(equalities), tuple(shapes), tuple(pairs)
        )

    def _copies(self, shape: tuple[int, ...]) -> int:
        """Returns how many of the solver's entries a value of this shape becomes."""
        return shape[0] if shape and not self.by_items else 1

    def domain(self, case: Case) -> tuple[Domain, list[Value]]:
        """Returns the bounds that hold at every vertex, and whether each constraint can hold."""
        arguments, propagation = self.arguments(case, {}), self.setup.propagation
        domains = [self._domain(point) for point in propagation.points(arguments)]
        lower = {n: reduce(jnp.maximum, [d.lower[n] for d in domains]) for n in self.continuous}
        upper = {n: reduce(jnp.minimum, [d.upper[n] for d in domains]) for n in self.continuous}
        requirements = [every(met) for met in zip(*(d.requirements for d in domains), strict=True)]
        start = self._domain(propagation.crisp_arguments(arguments)).start
        limit = domains[0].limit
        if self.setup.model.limit:
            finite = propagation.value(
                lambda p: jnp.minimum(self._domain(p).limit, _NO_LIMIT), arguments
            )
            limit = jnp.where(every(d.limit < _NO_LIMIT for d in domains), finite, jnp.inf)
        can_hold: list[Value] = []
        anywhere = {name: jnp.ones_like(lower[name]) for name in self.continuous}
        for i, info in enumerate(self.structure.constraints):
            can_hold.append(True)
            if i in self.general:
                continue
            sides = self.propagated(lambda v, i=i: self.crisp(v).sides[i], case, anywhere)
            if info.bounded:
                name, side = info.bounded
                if info.relation != ("<=", ">=")[side]:
                    lower[name] = jnp.maximum(lower[name], sides[1 - side])
                if info.relation != (">=", "<=")[side]:
                    upper[name] = jnp.minimum(upper[name], sides[1 - side])
            else:
                can_hold[i] = every(
                    [sides[0] == sides[1] if info.relation == "==" else gap(info, sides) <= 0]
                )
        if self.setup.model.goals:
            lower[SATISFACTION] = jnp.maximum(lower[SATISFACTION], case.all_goals_met)
        return Domain(lower, upper, start, limit, requirements), can_hold

    def _search_space(self, case: Case) -> SearchSpace:
        (lower, upper, given, limit, requirements), can_hold = self.domain(case)
        start = {}
        for name in self.continuous:
            plain = _plain_start(lower[name], upper[name])
            start[name] = jnp.where(jnp.isnan(given[name]), plain, given[name])
        for info in self.structure.constraints:
            if info.ordered and info.relation != "==":
                small, large = info.ordered[:: 1 if info.relation == "<=" else -1]
                below = start[large] - _START_GAP * jnp.abs(start[large])
                start[small] = jnp.where(start[small] < start[large], start[small], below)
        origin = {}
        for name in self.continuous:
            start[name] = jnp.clip(start[name] * case.start_factor, lower[name], upper[name])
            origin[name] = jnp.where(jnp.isnan(case.guesses[name]), start[name], case.guesses[name])
        ordered = [lower[name] <= upper[name] for name in self.continuous]
        solvable = every([*requirements, *can_hold, *ordered])
        return SearchSpace._make(
            [*map(self.variables, (lower, upper, origin, start)), limit, solvable]
        )


def _evaluate_at(model: Model, case: str | None, level: int, values: dict[str, Any]) -> Evaluation:
    with quadrature.fineness(level):
        return evaluate(model, case, values)[0]


def gap(info: ConstraintInfo, sides: Any) -> Value:
    """Returns the constraint as the solver's c, which is at most 0 where an inequality can_hold."""
    return sides[1] - sides[0] if info.relation == ">=" else sides[0] - sides[1]


def _plain_start(low: Value, high: Value) -> Value:
    """Returns 1 if the bounds allow it, and otherwise a point a little inside the nearer one."""
    half = (high - low) / 2
    from_low = low + jnp.minimum(jnp.abs(low), half)
    from_high = high - jnp.minimum(jnp.maximum(jnp.abs(high), 1), half)
    return jnp.where(low >= 1, from_low, jnp.where(high <= 1, from_high, 1))
