"""Solves rows of parameters, and names the results."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fuzzinv_jax.checks import causes
from fuzzinv_jax.checks.causes import NO_DERIVATIVE, Cause, has
from fuzzinv_jax.checks.outcome import Outcome
from fuzzinv_jax.kernel.columns import no_rows, subset
from fuzzinv_jax.kernel.graph import sources_of
from fuzzinv_jax.kernel.kernel import Backend
from fuzzinv_jax.models.calculus.derivative import reads_a_derivative
from fuzzinv_jax.models.declaration import LOCAL_ONLY, SATISFACTION, Internal, objective_name
from fuzzinv_jax.search import inspection
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.search.policy import Strategy, best_optima
from fuzzinv_jax.search.shortcut import NO_SHORTCUT, Shortcut
from fuzzinv_jax.search.standings import IN_DOUBT, TIED, Mark, Winners
from fuzzinv_jax.solver.problem import Status
from fuzzinv_jax.statement.cases import is_among
from fuzzinv_jax.statement.setup import CASE, Setup

Columns = dict[str, np.ndarray]
# For each parameter, an array of vertices, then items if it has them, then one row or all rows.
Parameters = dict[str, np.ndarray]


class Solved(NamedTuple):
    """Values are as the kernels left them, and mean something only where the row is optimal."""

    engine: "Engine"
    outcome: Outcome
    marks: np.ndarray  # sums of `Mark`s
    values: Columns
    elasticities: Columns

    @property
    def diagnostics(self) -> Columns:
        return {
            "at_bound": self.outcome.at_bound,
            LOCAL_ONLY: self.marks & IN_DOUBT.value != 0,
            "iterations": self.outcome.iterations,
            "gradient_norm": self.outcome.residual,
            "min_eigenvalue": self.outcome.eigenvalue,
            "convex": self.outcome.convex,
        }

    def reason(self, row: int) -> str:
        """Returns why a row is not optimal."""
        outcome, setup = self.outcome, self.engine.setup
        status, fault = Status(int(outcome.status[row])), int(outcome.fault[row])
        if outcome.causes[row] & Cause.OVERFLOW:
            crisp = self.engine.kernels.formulation(
                int(outcome.refinement[row]), checking=True
            ).crisp
            return causes.overflow_reason([*crisp.terms.values(), "a product"][outcome.term[row]])
        if fault < 0 and outcome.breach is not None and outcome.breach[row] >= 0:
            return self.engine.kernels.conditions[outcome.breach[row]]
        if status == Status.INVALID_INPUT:
            return list(setup.model.requires)[fault]
        if status != Status.INFEASIBLE:
            return causes.reason(status, int(outcome.causes[row]), self._runaway(row))
        if setup.model.cases:
            return "no case has a feasible point"
        constraints = self.engine.kernels.structure.constraints
        if fault < 0:
            return "a decision's lower bound exceeds its upper bound"
        if fault >= len(constraints):
            return "no side of the model's switches has a feasible point"
        pairs = zip(constraints, outcome.multipliers, strict=False)
        others = [
            c.name for c, y in pairs if c.name and c is not constraints[fault] and y[..., row].any()
        ]
        return f"{constraints[fault].label} cannot be met" + (
            f" together with {' and '.join(others)}" if others else ""
        )

    def reason_keys(self, rows: np.ndarray) -> list[np.ndarray]:
        """Returns all that `reason` reads of these rows."""
        own = subset(self.outcome, rows)
        codes = [
            own.status,
            own.fault,
            own.causes,
            own.runaway,
            own.term,
            own.refinement,
            own.breach,
        ]
        sizes = [np.abs(values) for values in own.decisions.values() if values.ndim > 1]
        items = [index for size in sizes for index in (size.argmin(axis=0), size.argmax(axis=0))]
        return [
            *(code for code in codes if code is not None),
            *(y != 0 for y in own.multipliers),
            *items,
        ]

    def _runaway(self, row: int) -> tuple[str, int] | None:
        if self.outcome.runaway[row] < 0:
            return None
        index, way = divmod(int(self.outcome.runaway[row]), len(causes.WAYS))
        setup = self.engine.kernels.setup
        name = [*setup.continuous, *setup.integers][index]
        sizes = np.abs(self.outcome.decisions[name][..., row])
        item = sizes.argmin() if way == causes.TO_ZERO else sizes.argmax()
        return f"{name}_{item + 1}" if sizes.ndim else name, way


class Engine:
    """Solves one `Setup`. `decisions`, `outputs`, `values` and `elastic` name result columns.

    `values` has them all but the diagnostics, and `elastic` those that can have an elasticity.
    """

    def __init__(self, setup: Setup, backend: str = "auto", may_change: bool = True) -> None:
        self.backend = Backend(backend)
        self.setup, self.objective = setup, objective_name(setup.model)
        self.kernels = Kernels(setup, self.backend, may_change)
        self._none = Winners(no_rows(self.kernels.outcome_like), np.zeros(0, np.int8))
        self.decisions = list(per_item(self._none.outcome.decisions, setup.decisions))
        self.integers = list(per_item({n: self._none.outcome.decisions[n] for n in setup.integers}))
        self.outputs: dict[str, Any] = {}  # each column's type
        for name, like in self.kernels.output_likes.items():
            self.outputs |= dict.fromkeys(per_item({name: np.empty((*like.shape, 0))}), like.dtype)
        self.values = list(self._values(self._none))
        smooth = [name for name, dtype in self.outputs.items() if dtype.kind == "f"]
        self.elastic = list(dict.fromkeys([*self.decisions, self.objective, *smooth]))

    @property
    def per_item(self) -> list[str]:
        """The parameters and the results that have a value for each item."""
        members: dict[str, Any] = {**self.setup.model.parameters, **self.setup.decisions}
        return [
            *(
                name
                for name, own in members.items()
                if own.per_item and not isinstance(own, Internal)
            ),
            *(name for name, like in self.kernels.output_likes.items() if like.shape),
            *(f"shadow_price_{c.name}" for c in self.kernels.constraints if c.name and c.shape),
        ]

    @property
    def notes(self) -> list[str]:
        """Notes on the model, and on the back end once a kernel is compiled."""
        notes = [*self.kernels.structure.notes, *self.kernels.cells.notes, *self.backend.notes]
        return list(dict.fromkeys([*notes, *self._fuzzy_equalities()]))

    def _fuzzy_equalities(self) -> list[str]:
        crisp, fuzzy = self.kernels.formulation(0).crisp, self.kernels.cells.fuzzy
        propagation, notes = self.setup.propagation, []
        for info, sides in zip(self.kernels.constraints, crisp.outputs.sides, strict=False):
            if info.relation != "==" or not sources_of(sides) & fuzzy:
                continue
            if not reads_a_derivative(sides):
                notes.append(
                    f"{info.label} is an equality that reads a fuzzy parameter, so it holds only "
                    "on average. For one that holds at each vertex, state the value under "
                    "[model.implied]."
                )
            elif propagation.orders_ends or not propagation.keeps_sums(self.setup.vertex_shape):
                notes.append(
                    f"{info.label} holds for the defuzzified derivative. With this method, that is "
                    'not the derivative of the defuzzified value: use propagate = "vertex", and '
                    "another defuzzifier than the centroid."
                )
        return notes

    def compile(self, device: Any) -> str:
        """Compiles the kernel that every row needs, and returns the back end's name."""
        self.kernels.solver(0, self.kernels.tries_rejection).compiled(device)
        return self.backend.on(device)

    def solve(
        self,
        parameters: Parameters,
        count: int,
        device: Any,
        strategy: Strategy,
        *,
        directions: Mapping[str, Parameters] | None = None,
        shortcut: Shortcut = NO_SHORTCUT,
        check_stop: Callable[[], None] = lambda: None,
    ) -> Solved:
        """`directions` asks for elasticities: under each name, how the parameters move with it."""
        solver, instances = (
            Solver(self.kernels, device, check_stop),
            self.kernels.instances(parameters),
        )
        best = best_optima(solver, strategy, instances, count, shortcut) if count else self._none
        if best.outcome.breach is not None:
            meaningless = (best.outcome.breach >= 0) & (best.outcome.status == Status.OPTIMAL.value)
            best.outcome.status[meaningless] = Status.INVALID_INPUT
        elasticities: Columns = {}
        for name, direction in (directions or {}).items():
            decisions, objective, outputs = inspection.elasticities(
                solver, instances, best.outcome, direction
            )
            columns = per_item({self.objective: objective} | decisions | self._own(outputs, best))
            smooth = ~best.has(TIED) & ~has(best.outcome, NO_DERIVATIVE)
            elasticities |= {
                f"elasticity_{c}_{name}": np.where(smooth, columns[c], np.nan) for c in self.elastic
            }
        return Solved(self, best.outcome, best.marks, self._values(best), elasticities)

    def _own(self, outputs: Columns, best: Winners) -> Columns:
        """Returns the outputs, with NaN where a row's case lacks one."""
        return outputs | {
            name: np.where(is_among(best.outcome.region[CASE], cases), outputs[name], np.nan)
            for name, cases in self.kernels.structure.output_cases.items()
        }

    def _values(self, best: Winners) -> Columns:
        sign, outcome = 1 if self.setup.model.minimize else -1, best.outcome
        report = outcome.report
        values = per_item(outcome.decisions, self.setup.decisions)
        values.setdefault(self.objective, report.objective if sign > 0 else -report.objective)
        values |= per_item(self._own(report.outputs, best), self.kernels.output_likes)
        ends = zip(self.setup.objective_shape.suffixes, report.vertices, strict=False)
        values |= {self.objective + suffix: sign * vertex for suffix, vertex in ends}
        prices: Columns = {}
        for index, info in enumerate(self.kernels.constraints):
            if not info.name:
                continue
            multiplier, name = outcome.multipliers[index], f"shadow_price_{info.name}"
            price = sign * (multiplier if info.relation == ">=" else -multiplier) + 0.0
            # Of many multipliers, 0 is that for loosening an inequality. Any other is arbitrary.
            one_sided = (multiplier == 0) & (info.relation != "==")
            known = outcome.unique.get(index, True) & ~best.has(Mark.TIED_ELSEWHERE)
            price = np.where(known | one_sided, price, np.nan)
            if self.setup.model.goals:
                # No limit holds back a satisfaction of 1.
                price = np.where(outcome.decisions[SATISFACTION] == 1, 0, price)
            if info.cases:
                has_it = is_among(outcome.region[CASE], info.cases)
                price = np.where(has_it, price, prices.get(name, np.nan))
            prices[name] = price
        return values | per_item(prices)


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
        # A setup is slow to hash, and it is nearly always the very same one.
        for known, engine in list(self._own.items()):
            if known is setup or known == setup:
                return engine
        build = Engine if self.may_change else _shared_engine
        return self._own.setdefault(setup, build(setup, self.backend, self.may_change))

    def __reduce__(self) -> tuple[type, tuple[str, bool]]:
        return Engines, (self.backend, self.may_change)


# Each holds its model's traces, which take some megabytes.
_shared_engine = functools.lru_cache(maxsize=12)(Engine)
