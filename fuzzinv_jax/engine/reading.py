"""Evaluates a model at crisp values, and reads its structure from a trace of that."""

import contextlib
import hashlib
import traceback
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.engine.setup import Setup
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.cache import describe
from fuzzinv_jax.kernel.graph import Graph, Node, sources_of
from fuzzinv_jax.models import goals, quadrature
from fuzzinv_jax.models.declaration import (
    DIAGNOSTICS,
    SATISFACTION,
    Constraint,
    Model,
    Symbols,
    objective_name,
)


class Evaluation(NamedTuple):
    objective: Any  # negated if the model maximises
    tie_break: Any
    sides: list[tuple[Any, Any]]  # of each constraint
    outputs: dict[str, Any]


class Frame(NamedTuple):
    """What the parameters alone decide."""

    lower: dict[str, Any]
    upper: dict[str, Any]
    start: dict[str, Any]
    limit: Any
    requirements: list[Any]


def evaluate(
    model: Model, case: str | None, values: Mapping[str, Any]
) -> tuple[Evaluation, list[Constraint]]:
    known = {**values, **({"case": case} if case else {})}
    outputs = dict(model.outputs(Symbols(known))) if model.outputs else {}
    for name in outputs.keys() & {*known, "row", "case", *DIAGNOSTICS}:
        raise InputError(f"the output '{name}' has the name of another column. Rename it.")
    v = Symbols(known | outputs)
    constraints = goals.goal_constraints(model.goals, v) if model.goals else []
    constraints += model.subject_to(v) if model.subject_to else []
    constraints += model.cases[case](v) if case else []
    if not all(isinstance(constraint, Constraint) for constraint in constraints):
        raise InputError('write each constraint as Constraint(left, "<=", right)')
    aim = model.minimize or model.maximize
    objective = _real(aim(v) if aim else v[SATISFACTION])
    evaluation = Evaluation(
        objective if model.minimize else -objective,
        _real(goals.tie_break(model.goals, v) if model.goals else 0),
        [(_real(c.left), _real(c.right)) for c in constraints],
        {name: jnp.asarray(value) for name, value in outputs.items()},
    )
    return evaluation, constraints


def frame(setup: Setup, parameters: Mapping[str, Any]) -> Frame:
    v, model = Symbols(parameters), setup.model

    def each(field: str, default: float) -> dict[str, Any]:
        values = {}
        for name, decision in setup.decisions.items():
            given = getattr(decision, field)
            value = default if given is None else given(v) if callable(given) else given
            values[name] = jnp.broadcast_to(_real(value), setup.extent(decision))
        return values

    limit = model.limit(v) * (1 if model.minimize else -1) if model.limit else jnp.inf
    requirements = [jnp.all(jnp.asarray(holds(v))) for holds in model.requires.values()]
    return Frame(
        each("min", -jnp.inf),
        each("max", jnp.inf),
        each("start", jnp.nan),
        _real(limit),
        requirements,
    )


def _real(value: Any) -> Any:
    return jnp.asarray(value).astype(jnp.result_type(float))


@dataclass(frozen=True)
class Rule:
    """A constraint, and the cheapest way to enforce it."""

    label: str
    name: str | None
    relation: str
    shape: tuple[int, ...]
    decided: bool  # False where parameters and integers alone settle it
    bounded: tuple[str, int] | None  # a decision that stands alone, and the side that it is on
    tied: tuple[str, str] | None  # two decisions that it keeps in order


@dataclass(frozen=True)
class Reading:
    rules: list[Rule]
    outputs: dict[str, jax.ShapeDtypeStruct]
    requirement_inputs: list[set[str]]
    integrates: bool
    lanes: int  # the length of its longest vector
    digest: str  # equal for models that compute the same
    cacheable: bool  # False if it holds code that the digest cannot see into


def read(setup: Setup, case: str | None) -> Reading:
    model, graph = setup.model, Graph()
    members = {**model.parameters, **setup.decisions}
    likes = [jax.ShapeDtypeStruct(setup.extent(m), setup.precision) for m in members.values()]
    inputs = dict(zip(members, graph.inputs(likes), strict=True))
    constraints: list[Constraint] = []
    output_names: list[str] = []

    def traced(values: dict[str, Any]) -> tuple[Evaluation, Frame]:
        evaluation, found = evaluate(model, case, values)
        constraints.extend(Constraint(0, c.relation, 0, c.name) for c in found)
        output_names.extend(evaluation.outputs)
        return evaluation, frame(setup, {name: values[name] for name in model.parameters})

    with explained(model), quadrature.fineness(0) as fineness:
        evaluation, bounds = graph.trace(traced, inputs)
    _check(setup, evaluation)
    continuous = {inputs[name]: name for name, d in setup.decisions.items() if not d.integer}
    rules = [
        _rule(index, constraint, sides, continuous)
        for index, (constraint, sides) in enumerate(zip(constraints, evaluation.sides, strict=True))
    ]
    nodes = jax.tree.leaves((evaluation, bounds))
    description = repr(
        (describe(nodes), rules, output_names, list(members), list(continuous.values()))
    )
    outputs = {name: evaluation.outputs[name] for name in output_names}
    outputs.pop(objective_name(model), None)
    return Reading(
        rules,
        {name: jax.ShapeDtypeStruct(node.shape, node.dtype) for name, node in outputs.items()},
        [{n for n in inputs if inputs[n].sources & r.sources} for r in bounds.requirements],
        fineness.used,
        graph.longest_vector(),
        hashlib.sha256(description.encode()).hexdigest(),
        not graph.opaque,
    )


def _check(setup: Setup, evaluation: Evaluation) -> None:
    if evaluation.objective.shape:
        raise InputError("the objective must be one number. Add up the items with jnp.sum.")
    sides = [side for pair in evaluation.sides for side in pair]
    for name, node in [*evaluation.outputs.items(), *(("a constraint", side) for side in sides)]:
        if node.shape not in ((), (setup.items,)):
            raise InputError(f"{name} has the shape {node.shape}: give one number, or one per item")
    name, objective = objective_name(setup.model), evaluation.objective
    twin = evaluation.outputs.get(name)
    if twin is not None and twin not in (objective, *(objective.args * (objective.op == "neg"))):
        raise InputError(
            f"the output '{name}' has the objective's name but another value. Rename it."
        )


def _rule(index: int, constraint: Constraint, sides: Any, continuous: Mapping[Node, str]) -> Rule:
    decisions = sources_of(list(continuous))
    shape = max(side.shape for side in sides)
    alone = [continuous.get(side) if side.shape == shape else None for side in sides]
    bounded = tied = None
    for side, name in enumerate(alone):
        if name and not constraint.name and not sides[1 - side].sources & decisions:
            bounded = name, side
    label = constraint.name or f"constraint {index + 1}"
    if alone[0] and alone[1]:
        tied = alone[0], alone[1]
        label = constraint.name or f"{alone[0]} {constraint.relation} {alone[1]}"
    decided = bool(sources_of(sides) & decisions)
    return Rule(label, constraint.name, constraint.relation, shape, decided, bounded, tied)


_ADVICE = (
    (
        jax.errors.TracerBoolConversionError,
        "a Python `if`, `and`, `or`, `min` or `max` cannot test a value that JAX is tracing. "
        "Write jnp.where(condition, a, b), &, |, jnp.minimum or jnp.maximum instead",
    ),
    (
        jax.errors.TracerArrayConversionError,
        "NumPy and SciPy cannot take a value that JAX is tracing. "
        "Write jnp.exp for np.exp, and fuzzinv_jax.integral for quad",
    ),
    (
        (jax.errors.ConcretizationTypeError, jax.errors.TracerIntegerConversionError),
        "`math` functions, float() and int() cannot take a value that JAX is tracing. "
        "Write jnp.exp for math.exp, jnp.sqrt for math.sqrt, and so on",
    ),
)


@contextlib.contextmanager
def explained(model: Model) -> Iterator[None]:
    """Turns a failure in a user's functions into an error that says what to write instead."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        advice = next((text for kind, text in _ADVICE if isinstance(error, kind)), None)
        libraries = (str(Path(__file__).parents[1]), str(Path(jax.__file__).parents[1]))
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not f.filename.startswith(libraries) and f.name != "__exit__"]
        place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}" if own else model.name
        raise InputError(f"{place}: {advice or f'{type(error).__name__}: {error}'}") from error
