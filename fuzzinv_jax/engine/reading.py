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
import numpy as np

from fuzzinv_jax.engine.setup import Setup
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.graph import Node, ancestry, digest, sources_of
from fuzzinv_jax.kernel.tracing import Tracer
from fuzzinv_jax.models import goals
from fuzzinv_jax.models.calculus import quadrature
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
    crisp: Any  # the jitted `evaluate`, at the coarsest quadrature, whose trace this describes
    rules: list[Rule]
    outputs: dict[str, jax.ShapeDtypeStruct]
    requirement_inputs: list[set[str]]
    integrates: bool
    width: int  # the length of its longest array
    digest: str  # equal for models that compute the same
    cacheable: bool  # False if it holds code that the digest cannot see into
    notes: list[str]


def read(setup: Setup, case: str | None) -> Reading:
    model, tracer = setup.model, Tracer()
    members = {**model.parameters, **setup.decisions}
    likes = [jax.ShapeDtypeStruct(setup.extent(m), setup.precision) for m in members.values()]
    inputs = dict(zip(members, tracer.inputs(likes), strict=True))
    constraints: list[Constraint] = []
    output_names: list[str] = []

    fineness = quadrature.Fineness(0)

    @jax.jit
    def crisp(values: dict[str, Any]) -> Evaluation:
        with quadrature.fineness(0) as asked:
            evaluation, found = evaluate(model, case, values)
        fineness.used |= asked.used
        constraints[:] = [Constraint(0, c.relation, 0, c.name) for c in found]
        output_names[:] = evaluation.outputs
        return evaluation

    def traced(values: dict[str, Any]) -> tuple[Evaluation, Frame]:
        return crisp(values), frame(setup, {name: values[name] for name in model.parameters})

    with explained(model):
        evaluation, bounds = tracer.trace(traced, inputs)
    _check(setup, evaluation)
    continuous = {inputs[name]: name for name, d in setup.decisions.items() if not d.integer}
    rules = [
        _rule(index, constraint, sides, continuous)
        for index, (constraint, sides) in enumerate(zip(constraints, evaluation.sides, strict=True))
    ]
    nodes = jax.tree.leaves((evaluation, bounds))
    everything = ancestry(nodes, deep=True)
    description = repr(
        (digest(nodes), rules, output_names, list(members), list(continuous.values()))
    )
    outputs = {name: evaluation.outputs[name] for name in output_names}
    outputs.pop(objective_name(model), None)
    return Reading(
        crisp,
        rules,
        {name: jax.ShapeDtypeStruct(node.shape, node.dtype) for name, node in outputs.items()},
        [{n for n in inputs if inputs[n].sources & r.sources} for r in bounds.requirements],
        fineness.used,
        max((node.size for node in everything if node.sources), default=1),
        hashlib.sha256(description.encode()).hexdigest(),
        not tracer.opaque,
        _single_precision_notes(everything) if setup.precision == "float64" else [],
    )


def _single_precision_notes(nodes: list[Node]) -> list[str]:
    """Such a constant may have been widened since, so it is told by its digits and not its type."""
    for node in (node for node in nodes if node.op == "const" and node.dtype.kind == "f"):
        wide = node.params["value"].astype(np.float64).ravel()
        with np.errstate(over="ignore"):
            narrow = wide.astype(np.float32)
        # A short binary fraction, such as 2**-30, is exact in either type.
        suspects = (narrow == wide) & (narrow.view(np.uint32) % 2**12 != 0)
        for value in wide[suspects].tolist():
            if float(f"{value:.12g}") != value:
                return [
                    f"the model's constant {np.float32(value)!s} is float32, so it counts as "
                    f"{value:.12g}. Outside a model, JAX makes float32 arrays by default: "
                    "use NumPy arrays or plain numbers there."
                ]
    return []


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


# Words in JAX's message when it cannot differentiate a model, and what to write instead.
_DERIVATIVE_ADVICE = {
    "custom_vjp": "Hessians need forward-mode derivatives, which jax.custom_vjp lacks. "
    "State the rule with jax.custom_jvp instead",
    "callbacks do not support": "a callback has no derivative. "
    "Write it with jax.numpy, or give it a rule with jax.custom_jvp",
    "Reverse-mode differentiation does not work": "with per-item decisions, a loop needs a fixed "
    "number of trips. Use jax.lax.scan, or give it a rule with jax.custom_jvp",
    "Differentiation rule for": "JAX cannot differentiate one of its operations twice. "
    "Give that a rule with jax.custom_jvp",
}


@contextlib.contextmanager
def explained_derivatives(model: Model) -> Iterator[None]:
    """Turns JAX's refusal to differentiate a model into an error that says what to do."""
    try:
        yield
    except (TypeError, ValueError, NotImplementedError) as error:
        advice = [text for words, text in _DERIVATIVE_ADVICE.items() if words in str(error)]
        if not advice:
            raise
        raise InputError(f"{model.name}: {advice[0]}.") from error
