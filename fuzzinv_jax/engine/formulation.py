"""One case of a fuzzy model, stated as the crisp problem that the solver takes."""

from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.engine.reading import Evaluation, Frame, Reading, Rule, evaluate, frame
from fuzzinv_jax.engine.setup import Setup
from fuzzinv_jax.engine.structure import separable
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.propagate import Arguments
from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.kernel.tracing import Tracer, pruned
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.calculus import quadrature
from fuzzinv_jax.models.declaration import SATISFACTION, Model
from fuzzinv_jax.solver.problem import Problem, Setting, Value, Values, every

MAX_VARIABLES = 12  # the Hessian is written out, so compile time grows with the square of this


class Case(NamedTuple):
    """One row's input. Starts are the model's own, times `stretch`, unless a guess is given."""

    parameters: dict[str, list[Any]]  # each one's vertices
    integers: dict[str, Any]
    all_goals_met: Any  # 1 pins the satisfaction at 1, and optimises the first goal instead
    stretch: Any
    guesses: dict[str, Any]  # a start as it is, or NaN


def case_like(setup: Setup) -> Case:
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
    def __init__(self, setup: Setup, case_name: str | None, reading: Reading, level: int) -> None:
        self.setup, self.case_name, self.reading, self.level = setup, case_name, reading, level
        self.continuous = [name for name, d in setup.decisions.items() if not d.integer]
        self.general = [i for i, r in enumerate(reading.rules) if r.decided and not r.bounded]

        # Jitted so that each is traced and differentiated once, however many vertices there are.
        self.crisp = (
            reading.crisp
            if level == 0
            else jax.jit(partial(_evaluate_at, setup.model, case_name, level))
        )
        self._aims = jax.jit(self._aims_of)
        self._frame = jax.jit(lambda parameters: frame(setup, parameters))

    def _aims_of(self, values: dict[str, Any]) -> list[Value]:
        def chosen(evaluation: Evaluation) -> Any:
            aim = evaluation.tie_break if self.setup.model.goals else evaluation.objective
            return aim, [evaluation.sides[i] for i in self.general]

        aim, sides = pruned(self.crisp, chosen)(values)
        return [aim, *map(gap, [self.reading.rules[i] for i in self.general], sides)]

    def arguments(self, case: Case, decisions: dict[str, Any]) -> Arguments:
        setup = self.setup
        arguments = {name: (case.parameters[name], shape) for name, shape in setup.shape_of.items()}
        if setup.model.goals:
            intervals = {name: case.parameters[name] for name in setup.moving}
            level = decisions.get(SATISFACTION, 0.5)
            moved = goals.moved_intervals(setup.model.goals, intervals, level, setup.attitude)
            arguments |= {name: ([value], CRISP) for name, value in moved.items()}
        return arguments

    def propagated(
        self, function: Callable[..., Any], case: Case, decisions: dict[str, Any]
    ) -> Any:
        known = decisions | case.integers
        arguments = self.arguments(case, decisions)
        return self.setup.propagation.value(lambda point: function(point | known), arguments)

    def aims(self, case: Case, decisions: dict[str, Any]) -> list[Value]:
        """The objective to minimise, then each general constraint's gap."""
        objective, *gaps = self.propagated(self._aims, case, decisions)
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
        if vectors and separable(tracer.trace(lambda c: self.aims(c, c.guesses), case), vectors):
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
        return not self.reading.integrates and self.setup.propagation.rule != "extension"

    @property
    def variable_shapes(self) -> list[tuple[int, ...]]:
        extents = [self.setup.extent(self.setup.decisions[name]) for name in self.continuous]
        return [
            shape if self.by_items else () for shape in extents for _ in range(self._copies(shape))
        ]

    def split(self, values: list[Value]) -> list[Value]:
        """From one entry for each decision or constraint, to the solver's entries."""
        if self.by_items:
            return values
        return [part for value in values for part in (list(value) if jnp.ndim(value) else [value])]

    def joined(self, parts: list[Value], shapes: list[tuple[int, ...]]) -> list[Value]:
        if self.by_items:
            return parts
        rest = iter(parts)
        return [jnp.stack([next(rest) for _ in range(s[0])]) if s else next(rest) for s in shapes]

    def decisions(self, x: list[Value]) -> dict[str, Any]:
        shapes = [self.setup.extent(self.setup.decisions[name]) for name in self.continuous]
        return dict(zip(self.continuous, self.joined(x, shapes), strict=True))

    def variables(self, decisions: dict[str, Any]) -> list[Value]:
        return self.split([decisions[name] for name in self.continuous])

    def problem(self, walls: bool) -> Problem:
        """With `walls`, constraints only fence the steps in: fast, if none of them binds."""

        def values(case: Case, x: list[Value]) -> Values:
            objective, *gaps = self.aims(case, self.decisions(x))
            if walls:
                return Values(objective, [], every(value < 0 for value in gaps))
            return Values(objective, self.split(gaps))

        rules = [] if walls else [self.reading.rules[i] for i in self.general]
        entries = [rule for rule in rules for _ in range(self._copies(rule.shape))]
        owners = [
            name
            for name in self.continuous
            for _ in range(self._copies(self.setup.extent(self.setup.decisions[name])))
        ]
        ties = [
            (owners.index(rule.tied[0]) + item, owners.index(rule.tied[1]) + item)
            for rule in rules
            if rule.tied
            for item in range(self._copies(rule.shape))
        ]
        shapes = [rule.shape if self.by_items else () for rule in entries]
        equalities = [rule.relation == "==" for rule in entries]
        return Problem(
            values, jax.jit(self._setting), tuple(equalities), tuple(shapes), tuple(ties)
        )

    def _copies(self, shape: tuple[int, ...]) -> int:
        return shape[0] if shape and not self.by_items else 1

    def limits(self, case: Case) -> tuple[Frame, list[Value]]:
        """The bounds that hold at every vertex, and whether each rule can hold at all."""
        arguments, propagation = self.arguments(case, {}), self.setup.propagation
        frames = [self._frame(point) for point in propagation.points(arguments)]
        lower = {n: reduce(jnp.maximum, [f.lower[n] for f in frames]) for n in self.continuous}
        upper = {n: reduce(jnp.minimum, [f.upper[n] for f in frames]) for n in self.continuous}
        requirements = [every(held) for held in zip(*(f.requirements for f in frames), strict=True)]
        start = self._frame(propagation.crisp_arguments(arguments)).start
        limit = frames[0].limit
        if self.setup.model.limit:
            finite = propagation.value(lambda p: jnp.minimum(self._frame(p).limit, 1e30), arguments)
            limit = jnp.where(every(f.limit < 1e30 for f in frames), finite, jnp.inf)
        holds: list[Value] = []
        anywhere = {name: jnp.ones_like(lower[name]) for name in self.continuous}
        for i, rule in enumerate(self.reading.rules):
            holds.append(True)
            if i in self.general:
                continue
            sides = self.propagated(lambda v, i=i: self.crisp(v).sides[i], case, anywhere)
            if rule.bounded:
                name, side = rule.bounded
                if rule.relation != ("<=", ">=")[side]:
                    lower[name] = jnp.maximum(lower[name], sides[1 - side])
                if rule.relation != (">=", "<=")[side]:
                    upper[name] = jnp.minimum(upper[name], sides[1 - side])
            else:
                holds[i] = every(
                    [sides[0] == sides[1] if rule.relation == "==" else gap(rule, sides) <= 0]
                )
        if self.setup.model.goals:
            lower[SATISFACTION] = jnp.maximum(lower[SATISFACTION], case.all_goals_met)
        return Frame(lower, upper, start, limit, requirements), holds

    def _setting(self, case: Case) -> Setting:
        (lower, upper, given, limit, requirements), holds = self.limits(case)
        start = {}
        for name in self.continuous:
            plain = _plain_start(lower[name], upper[name])
            start[name] = jnp.where(jnp.isnan(given[name]), plain, given[name])
        for rule in self.reading.rules:
            if rule.tied and rule.relation != "==":
                small, large = rule.tied[:: 1 if rule.relation == "<=" else -1]
                below = start[large] - 0.3 * jnp.abs(start[large])
                start[small] = jnp.where(start[small] < start[large], start[small], below)
        origin = {}
        for name in self.continuous:
            start[name] = jnp.clip(start[name] * case.stretch, lower[name], upper[name])
            origin[name] = jnp.where(jnp.isnan(case.guesses[name]), start[name], case.guesses[name])
        ordered = [lower[name] <= upper[name] for name in self.continuous]
        solvable = every([*requirements, *holds, *ordered])
        return Setting._make([*map(self.variables, (lower, upper, origin, start)), limit, solvable])


def _evaluate_at(model: Model, case: str | None, level: int, values: dict[str, Any]) -> Evaluation:
    with quadrature.fineness(level):
        return evaluate(model, case, values)[0]


def gap(rule: Rule, sides: Any) -> Value:
    """At most 0 where an inequality holds."""
    return sides[1] - sides[0] if rule.relation == ">=" else sides[0] - sides[1]


def _plain_start(low: Value, high: Value) -> Value:
    """1 if the bounds allow it, and otherwise a little inside the nearer one."""
    half = (high - low) / 2
    from_low = low + jnp.minimum(jnp.abs(low), half)
    from_high = high - jnp.minimum(jnp.maximum(jnp.abs(high), 1), half)
    return jnp.where(low >= 1, from_low, jnp.where(high <= 1, from_high, 1))
