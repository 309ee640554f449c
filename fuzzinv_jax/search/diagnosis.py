"""Tells from a row's outcome which `Failure` it has met, and fills in that one's message."""

from typing import NamedTuple

import numpy as np

from fuzzinv_jax.checks.causes import Cause, Way, runaway_of
from fuzzinv_jax.checks.failures import Failure
from fuzzinv_jax.checks.outcome import Outcomes
from fuzzinv_jax.kernel.columns import subset
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.solver.problem import Status

_BY_WAY = {Way.UP: Failure.GROWS, Way.DOWN: Failure.FALLS, Way.TO_ZERO: Failure.VANISHES}
_BY_CAUSE = {  # the first that applies is given
    Cause.ROUNDING: Failure.ROUNDING,
    Cause.LOWER_NEARBY: Failure.ON_SWITCH,
    Cause.UNDEFINED: Failure.NO_VALUE,
}


class Diagnosis(NamedTuple):
    failure: Failure
    names: dict[str, str] = {}  # noqa: RUF012 (for the fields of its message)

    @property
    def message(self) -> str:
        return self.failure.value.format_map(self.names)


def diagnosis(kernels: Kernels, outcome: Outcomes, row: int) -> Diagnosis:
    """Returns why this row of the outcome is not optimal."""
    status, fault = Status(int(outcome.status[row])), int(outcome.fault[row])
    causes = Cause(int(outcome.causes[row]))
    if Cause.OVERFLOW in causes:
        crisp = kernels.formulation(int(outcome.refinement[row]), checking=True).crisp
        terms = [*crisp.terms.values(), "a product"]
        return Diagnosis(Failure.OVERFLOW, {"term": terms[outcome.term[row]]})
    if fault < 0 and outcome.breach is not None and outcome.breach[row] >= 0:
        return Diagnosis(Failure.CONDITION, {"condition": kernels.conditions[outcome.breach[row]]})
    match status:
        case Status.INVALID_INPUT:
            requirement = list(kernels.setup.model.requires)[fault]
            return Diagnosis(Failure.REQUIREMENT, {"requirement": requirement})
        case Status.INFEASIBLE:
            return _why_infeasible(kernels, outcome, row)
        case Status.UNBOUNDED if Cause.LIMIT in causes:
            return Diagnosis(Failure.LIMIT)
        case Status.UNBOUNDED:
            return _why_unbounded(kernels, outcome, row)
        case Status.IMPRECISE:
            return Diagnosis(Failure.QUADRATURE)
    usual = Failure.NO_MINIMUM if status == Status.NOT_MINIMUM else Failure.NO_CONVERGENCE
    return Diagnosis(
        next((failure for cause, failure in _BY_CAUSE.items() if cause in causes), usual)
    )


def diagnosis_keys(outcome: Outcomes, rows: np.ndarray) -> list[np.ndarray]:
    """Returns all that `diagnosis` reads of these rows, so that those alike need only one."""
    failed = subset(outcome, rows)
    codes = [failed.status, failed.fault, failed.causes, failed.runaway, failed.term]
    codes += [failed.refinement] + ([] if failed.breach is None else [failed.breach])
    sizes = [np.abs(values) for values in failed.decisions.values() if values.ndim > 1]
    items = [index for size in sizes for index in (size.argmin(axis=0), size.argmax(axis=0))]
    return [*codes, *(y != 0 for y in failed.multipliers), *items]


def _why_infeasible(kernels: Kernels, outcome: Outcomes, row: int) -> Diagnosis:
    constraints, fault = kernels.structure.constraints, int(outcome.fault[row])
    if kernels.setup.model.cases:
        return Diagnosis(Failure.NO_FEASIBLE_CASE)
    if fault < 0:
        return Diagnosis(Failure.CROSSED_BOUNDS)
    if fault >= len(constraints):
        return Diagnosis(Failure.NO_FEASIBLE_SIDE)
    others = [
        constraint.name
        for constraint, y in zip(constraints, outcome.multipliers, strict=False)
        if constraint.name and constraint is not constraints[fault] and y[..., row].any()
    ]
    names = {"constraint": constraints[fault].label, "others": " and ".join(others)}
    return Diagnosis(Failure.CONFLICT if others else Failure.CONSTRAINT, names)


def _why_unbounded(kernels: Kernels, outcome: Outcomes, row: int) -> Diagnosis:
    if outcome.runaway[row] < 0:
        return Diagnosis(Failure.POLE)
    index, way = runaway_of(int(outcome.runaway[row]))
    name = [*kernels.setup.continuous, *kernels.setup.integers][index]
    sizes = np.abs(outcome.decisions[name][..., row])
    item = sizes.argmin() if way == Way.TO_ZERO else sizes.argmax()
    return Diagnosis(_BY_WAY[way], {"decision": f"{name}_{item + 1}" if sizes.ndim else name})
