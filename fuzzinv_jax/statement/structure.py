"""Reads a model's structure from its trace: its constraints and its outputs."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.kernel.graph import Node, ancestry, digest, sources_of
from fuzzinv_jax.kernel.tags import Tag
from fuzzinv_jax.kernel.tracing import Tracer
from fuzzinv_jax.models.calculus.integration import quadrature
from fuzzinv_jax.models.declaration import Constraint, objective_name
from fuzzinv_jax.statement.evaluation import (
    Domain,
    Evaluation,
    domain_of,
    evaluate,
    explained,
)
from fuzzinv_jax.statement.separability import separable
from fuzzinv_jax.statement.setup import Setup

MAX_ARRAY = 100_000_000  # with their derivatives, so many numbers take about 20 GB
_HALF_MANTISSA = 2**12  # of float32's 23 bits; a rounded decimal uses the lower half too


@dataclass(frozen=True)
class ConstraintInfo:
    """A constraint, and the cheapest way to enforce it."""

    label: str
    relation: str
    shape: tuple[int, ...]
    name: str | None = None
    decided: bool = True  # False where parameters and integers alone settle it
    bounded: tuple[str, int] | None = None  # a decision that stands alone, and its side
    ordered: tuple[str, str] | None = None  # two decisions that it keeps in order
    cases: tuple[int, ...] | None = None  # those of the model's cases that have it, if not all

    def gap(self, sides: Sequence[Array]) -> Array:
        """Returns the solver's c, which is at most 0 where an inequality holds."""
        return sides[1] - sides[0] if self.relation == ">=" else sides[0] - sides[1]


@dataclass(frozen=True)
class Structure:
    """What a trace shows of a model, or of one of its cases."""

    crisp: Callable[[dict[str, Array]], Evaluation]  # of the parameters and decisions, by name
    constraints: list[ConstraintInfo]
    outputs: dict[str, jax.ShapeDtypeStruct]
    requirement_inputs: dict[str, set[str]]  # the parameters that each requirement reads
    integrates: bool
    may_be_singular: bool  # an integrand or a rate may be infinite at an end
    separable: bool  # items meet only in sums, at crisp values and with the switches as written
    width: int  # the length of its longest array
    digest: str  # equal for models that compute the same
    cacheable: bool  # False if it holds code that the digest cannot see into
    notes: list[str]
    output_cases: dict[str, tuple[int, ...]]  # for each output that only some cases have


def read_case(setup: Setup, case: str | None) -> Structure:
    """Traces the model once, at crisp values."""
    model, tracer = setup.model, Tracer()
    members = setup.members
    likes = [jax.ShapeDtypeStruct(setup.extent(m), setup.precision) for m in members.values()]
    inputs = dict(zip(members, tracer.inputs(likes), strict=True))
    declared: list[Constraint] = []  # tracing fills in these two
    output_names: list[str] = []

    @jax.jit
    def crisp(values: dict[str, Array]) -> Evaluation:
        evaluation, stated = evaluate(model, case, values)
        declared[:] = [Constraint(0, c.relation, 0, c.name) for c in stated]
        output_names[:] = evaluation.outputs
        return evaluation

    def traced(values: dict[str, Array]) -> tuple[Evaluation, Domain]:
        return crisp(values), domain_of(setup, {name: values[name] for name in model.parameters})

    with explained(model), quadrature.fineness(quadrature.REFINEMENTS[0].rule):
        evaluation, domain = tracer.trace(traced, inputs)
    _check(setup, evaluation)
    continuous = {inputs[name]: name for name, d in setup.decisions.items() if not d.integer}
    constraints = [
        _constraint_info(index, constraint, sides, continuous)
        for index, (constraint, sides) in enumerate(zip(declared, evaluation.sides, strict=True))
    ]
    nodes = jax.tree.leaves((evaluation, domain))
    everything = ancestry(nodes, deep=True)
    _check_size(everything)
    tags = {call.label.tag for call in tracer.calls}
    required = [call for call in tracer.calls if call.label.tag == Tag.REQUIRED]
    conditions = [call.label.detail for call in required]
    computed = digest([*nodes, *(call.args[-1] for call in required)]), conditions
    description = repr(
        (computed, constraints, output_names, list(members), list(continuous.values()))
    )
    outputs = {name: evaluation.outputs[name] for name in output_names}
    outputs.pop(objective_name(model), None)
    reads = [{n for n in inputs if inputs[n].sources & r.sources} for r in domain.requirements]
    functions = jax.tree.leaves(evaluation._replace(outputs={}))
    return Structure(
        crisp=crisp,
        constraints=constraints,
        outputs={n: jax.ShapeDtypeStruct(node.shape, node.dtype) for n, node in outputs.items()},
        requirement_inputs=dict(zip(model.requires, reads, strict=True)),
        # An operation that could not be read may hold an integral, which must then be checked.
        integrates=bool(tracer.unread) or Tag.QUADRATURE in tags,
        may_be_singular=Tag.MAY_BE_SINGULAR in tags,
        separable=separable(functions, [node for node in continuous if node.shape], tracer.calls),
        width=max((node.size for node in everything if node.sources), default=1),
        digest=hashlib.sha256(description.encode()).hexdigest(),
        cacheable=not tracer.opaque,
        notes=_single_precision_notes(everything) if setup.precision == "float64" else [],
        output_cases={},
    )


def _single_precision_notes(nodes: list[Node]) -> list[str]:
    """Such a constant may have been widened since, so it is told by its digits and not its type."""
    for node in (node for node in nodes if node.op == "const" and node.dtype.kind == "f"):
        wide = node.params["value"].astype(np.float64).ravel()
        with np.errstate(over="ignore"):
            narrow = wide.astype(np.float32)
        # A short binary fraction, such as 2**-30, is exact in either type.
        suspects = (narrow == wide) & (narrow.view(np.uint32) % _HALF_MANTISSA != 0)
        for value in wide[suspects].tolist():
            if float(f"{value:.12g}") != value:
                return [
                    f"the model's constant {np.float32(value)!s} is float32, so it counts as "
                    f"{value:.12g}. Outside a model, JAX makes float32 arrays by default: "
                    "use NumPy arrays or plain numbers there."
                ]
    return []


def _check(setup: Setup, evaluation: Evaluation[Node]) -> None:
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


def _check_size(nodes: list[Node]) -> None:
    longest = max(nodes, key=lambda node: node.size)
    if longest.size > MAX_ARRAY:
        factors = " × ".join(f"{length:,}" for length in longest.shape if length > 1)
        raise InputError(
            f"the model works on {factors} numbers at once, and the limit is {MAX_ARRAY:,}. "
            "Sums, integrals and items multiply where one is inside another: take a factor out "
            "of an inner one, or give the sums fewer terms, with numbers for their limits."
        )


def _constraint_info(
    index: int, constraint: Constraint, sides: tuple[Node, Node], continuous: Mapping[Node, str]
) -> ConstraintInfo:
    decisions = sources_of(list(continuous))
    shape = max(side.shape for side in sides)
    alone = [continuous.get(side) if side.shape == shape else None for side in sides]
    bounded = ordered = None
    for side, name in enumerate(alone):
        if name and not constraint.name and not sides[1 - side].sources & decisions:
            bounded = name, side
    label = constraint.name or f"constraint {index + 1}"
    if alone[0] and alone[1]:
        ordered = alone[0], alone[1]
        label = constraint.name or f"{alone[0]} {constraint.relation} {alone[1]}"
    decided = bool(sources_of(sides) & decisions)
    return ConstraintInfo(
        label=label,
        relation=constraint.relation,
        shape=shape,
        name=constraint.name,
        decided=decided,
        bounded=bounded,
        ordered=ordered,
    )
