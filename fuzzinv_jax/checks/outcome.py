"""What a solve returns, and the model's values at a point."""

from typing import Generic, NamedTuple

import numpy as np
from jax import Array

from fuzzinv_jax.models import goals
from fuzzinv_jax.models.declaration import Symbols
from fuzzinv_jax.statement.crisp import Point
from fuzzinv_jax.statement.formulation import Formulation, Propagated
from fuzzinv_jax.statement.setup import Instance, Leaf


class Report(NamedTuple, Generic[Leaf]):
    """The model's values at some decisions."""

    objective: Leaf  # negated if the model maximises
    vertices: list[Leaf]  # of that objective, if it is fuzzy
    outputs: dict[str, Leaf]


class Outcome(NamedTuple, Generic[Leaf]):
    """All that a solve kernel returns."""

    status: Leaf
    fault: Leaf  # the failed requirement's index, or that of the constraint most at fault, or -1
    causes: Leaf  # a sum of `Cause`s
    runaway: Leaf  # see `causes.runaway`
    term: Leaf  # the index among `Crisp.terms` of one that overflows, or -1
    breach: Leaf | None  # the index of a condition that the point breaks, or -1, if there are any
    refinement: Leaf  # of the quadrature rule
    region: dict[str, Leaf]
    iterations: Leaf
    residual: Leaf
    eigenvalue: Leaf
    convex: Leaf
    at_bound: Leaf
    face: Leaf  # see `statement.faces`
    on_switch: Leaf | None  # the point is on its cell's edge; None if there are no cells
    decisions: dict[str, Leaf]
    multipliers: list[Leaf]  # for each constraint
    unique: dict[int, Leaf]  # whether the multiplier is, for each that is a shadow price
    report: Report[Leaf]


Outcomes = Outcome[np.ndarray]


def report(
    form: Formulation, instance: Instance, decisions: dict[str, Array]
) -> tuple[Report, list[Array]]:
    """Returns the defuzzified values at these decisions, and every constraint's gap."""
    setup, wanted, known = form.setup, form.structure.outputs, decisions | instance.choices
    arguments, constraints = form.arguments(instance, decisions), form.structure.constraints

    def measured(point: Point) -> tuple[Propagated, dict[str, Array]]:
        evaluation = form.evaluation(point | known)
        outputs = {n: evaluation.outputs[n] for n, like in wanted.items() if like.dtype.kind == "f"}
        return form.to_propagate(evaluation.objective, evaluation.sides, constraints), outputs

    propagation = form.propagation
    if propagation.by_integral:
        objectives = propagation.vertices(lambda point: measured(point)[0][0], arguments)
        values, outputs = propagation.value(measured, arguments)
    else:
        vertices = propagation.vertices(measured, arguments)
        objectives = [vertex[0][0] for vertex in vertices]
        values, outputs = propagation.crisp(vertices, arguments)
    objective, gaps = form.from_propagated(values, constraints)
    # A label or a flag has no average, so it is taken at the defuzzified parameters.
    central = {
        name: argument.vertices[0]
        for name, argument in arguments.items()
        if argument.shape.count == 1
    }
    if len(outputs) < len(wanted) or setup.model.goals:
        central |= propagation.crisp_arguments(setup.arguments(instance, decisions)) | known
    if len(outputs) < len(wanted):
        labels = form.evaluation(central).outputs
        outputs = {name: outputs.get(name, labels[name]) for name in wanted}
    if setup.model.goals:
        outputs |= goals.memberships(setup.model.goals, Symbols(central | outputs))
    objectives = list(map(form.signed, objectives)) if setup.objective_shape.count > 1 else []
    return Report(objective, objectives, outputs), form.with_regions(
        instance, decisions, dict(enumerate(gaps))
    )
