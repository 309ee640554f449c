"""Solves rows of parameters, and names the results."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fuzzinv_jax.engine import inspection, selection
from fuzzinv_jax.engine.attempts import Attempts
from fuzzinv_jax.engine.outcome import Outcome
from fuzzinv_jax.engine.region import Region
from fuzzinv_jax.engine.setup import Setup
from fuzzinv_jax.kernel.columns import no_rows
from fuzzinv_jax.kernel.kernel import Backend
from fuzzinv_jax.models.declaration import SATISFACTION, objective_name
from fuzzinv_jax.solver.problem import Status

Columns = dict[str, np.ndarray]
# For each parameter, an array of vertices, then items if it has them, then one row or all rows.
Parameters = dict[str, np.ndarray]

_REASONS = {
    Status.UNBOUNDED: "no finite point is best: the objective improves toward a limit or a pole",
    Status.NOT_MINIMUM: "the point found is stationary, but flat, a saddle or an inflection",
    Status.NOT_CONVERGED: "no attempt converged. Check the start and the bounds; an optimum on a "
    "kink needs a case for each side",
    Status.IMPRECISE: "the quadrature error is too large. Declare each kink under breaks",
}


class Solved(NamedTuple):
    """Values are as the kernels left them, and mean something only where the row is optimal."""

    engine: "Engine"
    status: np.ndarray
    fault: np.ndarray
    region: np.ndarray
    values: Columns
    diagnostics: Columns
    elasticities: Columns

    def reason(self, row: int) -> str:
        """Returns why a row is not optimal."""
        status, fault = Status(int(self.status[row])), int(self.fault[row])
        region = self.engine.regions[self.region[row]]
        if status == Status.INVALID_INPUT:
            return list(region.setup.model.requires)[fault]
        if status == Status.NOT_CONVERGED and np.isnan(self.values[self.engine.objective][row]):
            return (
                "the objective is not a number at any start tried. Check the start and the bounds"
            )
        if status != Status.INFEASIBLE:
            return _REASONS[status]
        if region.name:
            return "no case has a feasible point"
        if fault < 0:
            return "a decision's lower bound exceeds its upper bound"
        constraints = region.structure.constraints
        names = [c.name for c in constraints if c.name and c.name != constraints[fault].name]
        prices = {name: self.values.get(f"shadow_price_{name}") for name in names}
        others = [name for name, price in prices.items() if price is not None and price[row]]
        return f"{constraints[fault].label} cannot be met" + (
            f" together with {' and '.join(others)}" if others else ""
        )


class Engine:
    """Solves one `Setup`. `decisions`, `outputs`, `values` and `elastic` name result columns.

    `values` has them all but the diagnostics, and `elastic` those that can have an elasticity.
    """

    def __init__(self, setup: Setup, backend: str = "auto", may_change: bool = True) -> None:
        self.backend = Backend(backend)
        self.setup, self.objective = setup, objective_name(setup.model)
        self.regions = [
            Region(setup, name, self.backend, may_change) for name in setup.model.cases or [None]
        ]
        self.decisions = list(per_item(self._empty(self.regions[0]).decisions, setup.decisions))
        self.outputs: dict[str, Any] = {}  # each column's type
        for region in self.regions:
            for name, like in region.output_likes.items():
                self.outputs |= dict.fromkeys(
                    per_item({name: np.empty((*like.shape, 0))}), like.dtype
                )
        every_region = [self._values(region, self._empty(region)) for region in self.regions]
        self.values = list(dict.fromkeys(name for values in every_region for name in values))
        smooth = [name for name, dtype in self.outputs.items() if dtype.kind == "f"]
        self.elastic = list(dict.fromkeys([*self.decisions, self.objective, *smooth]))

    @property
    def notes(self) -> list[str]:
        """Notes on the model's constants, and on the back end once a kernel is compiled."""
        notes = [note for region in self.regions for note in region.structure.notes]
        return list(dict.fromkeys([*notes, *self.backend.notes]))

    def compile(self, rows: int, device: Any) -> str:
        """Compiles the kernels that every row needs, and returns the back end's name."""
        for region in self.regions:
            region.solver(0, region.tries_rejection).compiled(rows, device)
        return self.backend.on(device)

    @staticmethod
    def _empty(region: Region) -> Outcome:
        return no_rows(region.outcome_like)

    def solve(
        self,
        parameters: Parameters,
        count: int,
        device: Any,
        *,
        starts: int = 1,
        directions: Mapping[str, Parameters] | None = None,
        check_stop: Callable[[], None] = lambda: None,
    ) -> Solved:
        """`directions` asks for elasticities: under each name, 1 for the vertices that change."""
        results, candidates = [], []
        for index, region in enumerate(self.regions):
            attempts, cases = Attempts(region, device, check_stop), region.cases(parameters)
            outcome, tied = self._empty(region), np.zeros(0, bool)
            if count:
                outcome, tied = selection.best_in_region(attempts, cases, count, starts)
            elasticities: Columns = {}
            for name, direction in (directions or {}).items():
                decisions, objective, outputs = inspection.elasticities(
                    attempts, cases, outcome, direction
                )
                columns = per_item({self.objective: objective} | decisions | outputs)
                elasticities |= {
                    f"elasticity_{c}_{name}": columns.get(c, np.nan * objective)
                    for c in self.elastic
                }
            diagnostics = {
                "at_bound": outcome.at_bound,
                "iterations": outcome.iterations,
                "gradient_norm": outcome.residual,
                "min_eigenvalue": outcome.eigenvalue,
                "convex": outcome.convex,
            }
            which = np.broadcast_to(np.int32(index), count)
            values = self._values(region, outcome)
            results.append(
                Solved(
                    self, outcome.status, outcome.fault, which, values, diagnostics, elasticities
                )
            )
            if len(self.regions) > 1:
                candidates.append(selection.candidate_of(outcome, tied, must_finish=True))
        solved = results[0]
        if candidates:
            chosen, tied = selection.winners(selection.stacked(candidates))
            solved = self._merged(results, chosen)
        for column in solved.elasticities.values():
            column[tied] = np.nan  # the optimum jumps from one place to another here
        return solved

    def _values(self, region: Region, outcome: Outcome) -> Columns:
        sign = 1 if self.setup.model.minimize else -1
        report = outcome.report
        values = per_item(outcome.decisions, self.setup.decisions)
        values.setdefault(self.objective, report.objective if sign > 0 else -report.objective)
        values |= per_item(report.outputs, region.output_likes)
        values |= {f"{self.objective}_v{i}": sign * v for i, v in enumerate(report.vertices, 1)}
        for info, multiplier in zip(region.structure.constraints, outcome.multipliers, strict=True):
            if info.name:
                price = sign * (multiplier if info.relation == ">=" else -multiplier) + 0.0
                if self.setup.model.goals:
                    # No limit holds back a satisfaction of 1.
                    price = np.where(outcome.decisions[SATISFACTION] == 1, 0, price)
                values |= per_item({f"shadow_price_{info.name}": price})
        return values

    def _merged(self, results: list[Solved], chosen: np.ndarray) -> Solved:
        missing = np.full(len(chosen), np.nan, self.setup.precision)
        absent = dict.fromkeys(self.values, missing)
        alike = [result._replace(values=absent | result.values)[1:] for result in results]
        return Solved(self, *selection.picked(alike, chosen))


def per_item(values: Mapping[str, np.ndarray], order: Any = None) -> Columns:
    """Returns a column for each value, and for each item of a per-item one."""
    columns = {}
    for name in order or values:
        if values[name].ndim == 1:
            columns[name] = values[name]
        else:
            columns |= {f"{name}_{i}": line for i, line in enumerate(values[name], 1)}
    return columns


@dataclass(frozen=True)
class Engines:
    """The engines of one call. Compiled kernels outlast them, under the digest of a trace.

    A user's Python model `may_change` between calls, with a global that it reads, so each call
    traces it afresh. The engines of other models are shared, which spares that.
    """

    backend: str
    may_change: bool
    _own: dict[Setup, Engine] = field(default_factory=dict)

    def __getitem__(self, setup: Setup) -> Engine:
        if setup not in self._own:
            build = Engine if self.may_change else _shared_engine
            self._own.setdefault(setup, build(setup, self.backend, self.may_change))
        return self._own[setup]

    def __reduce__(self) -> tuple[type, tuple[str, bool]]:
        return Engines, (self.backend, self.may_change)


# Each holds its model's traces, which take some megabytes.
_shared_engine = functools.lru_cache(maxsize=12)(Engine)
