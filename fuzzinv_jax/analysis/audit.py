"""Checks the `printed_*` columns of a table against the model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from fuzzinv_jax.errors import InputError, suggestion
from fuzzinv_jax.kernel.columns import subset
from fuzzinv_jax.kernel.devices import find_devices
from fuzzinv_jax.plan.loading import SweepSource, load_for_analysis
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.rows.sources import TableRows
from fuzzinv_jax.runners.in_memory import solve_in_memory
from fuzzinv_jax.runners.search_notes import search_notes
from fuzzinv_jax.search import inspection, remedies
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.engine import Engine, Parameters, per_item
from fuzzinv_jax.search.kernels import Kernels
from fuzzinv_jax.solver.problem import Status

if TYPE_CHECKING:
    import pandas as pd

    from fuzzinv_jax.readers.table import Table

_PREFIX = "printed_"


class CheckedCell(TypedDict):
    printed: float
    solved: float | None
    agrees: bool


class PrintedPoint(TypedDict):
    """What the model says of the decisions that a row prints."""

    feasible: bool
    stationary: bool
    objective: float | None
    excess: float | None  # by how much the objective there is worse than the optimum


class AuditedRow(TypedDict):
    row: int
    place: str
    status: str
    agrees: bool
    cells: dict[str, CheckedCell]
    printed_point: PrintedPoint | None


class Audit(TypedDict):
    """What `fuzzinv audit --json` prints."""

    objective: str
    tolerance: float
    differing: int
    rows: list[AuditedRow]
    notes: list[str]


@dataclass(frozen=True)
class _Printed:
    values: np.ndarray  # NaN where blank
    digits: np.ndarray  # the size of the last printed digit
    slack: np.ndarray

    def agrees(self, solved: np.ndarray) -> np.ndarray:
        """Rounding is off by half a digit either way; truncation by up to one, toward zero."""
        beyond = (solved - self.values) * np.where(
            np.where(self.values == 0, solved, self.values) < 0, -1, 1
        )
        return (beyond >= -self.digits / 2 - self.slack) & (beyond < self.digits + self.slack)


def audit(
    source: SweepSource,
    *,
    tolerance: float | None = None,
    backend: str = "auto",
    search: str | None = None,
) -> "pd.DataFrame":
    """Returns `fuzzinv audit` for a sweep, with a row for each row of its printed table.

    `agrees` is the verdict. A printed column has `printed_NAME`, `solved_NAME` and `agrees_NAME`.
    Where every decision is printed, `feasible`, `stationary`, `objective` and `excess` describe
    that point. `tolerance` is relative, and comes on top of the printed precision.
    """
    import pandas as pd

    plan = load_for_analysis(source, backend, search)
    findings, rows = audit_plan(plan, tolerance), []
    for row in findings["rows"]:
        verdict = {key: v for key, v in row.items() if key not in ("cells", "printed_point")}
        cells = {
            f"{key}_{name}": v for name, cell in row["cells"].items() for key, v in cell.items()
        }
        rows.append({**verdict, **cells, **(row["printed_point"] or {})})
    result = pd.DataFrame(rows)
    totals = {key: entry for key, entry in findings.items() if key != "rows"}
    result.attrs = totals | {"notes": [*plan.notes, *findings["notes"]]}
    return result


def audit_plan(plan: Plan, tolerance: float | None) -> Audit:
    """Solves the plan's table, and returns how each printed row compares with its solution.

    Without a `tolerance`, that of the sweep holds.
    """
    tolerance = plan.file.audit.tolerance if tolerance is None else tolerance
    if not tolerance >= 0:
        raise InputError(f"the tolerance is 0 or more, not {tolerance}")
    source = plan.only_source(
        TableRows, 'an audit needs one axis and no other: table = "printed.csv"'
    )
    table, engine = source.table, plan.engine
    printed = _printed_columns(table, engine, tolerance)
    result, tally = solve_in_memory(plan)
    solved = {
        name: np.array(result[name].to_pylist(), float)
        for name in {*printed, *engine.decisions, engine.objective}
    }
    statuses = result["status"].to_pylist()
    points = _printed_points(plan, printed, solved, np.array(statuses) != "invalid_input")
    agrees = {name: column.agrees(solved[name]) for name, column in printed.items()}
    cells = table.take(np.arange(table.rows))
    rows: list[AuditedRow] = []
    for row, status in enumerate(statuses):
        checked: dict[str, CheckedCell] = {
            name: {
                "printed": column.values[row],
                "solved": _finite(solved[name][row]),
                "agrees": bool(agrees[name][row]),
            }
            for name, column in printed.items()
            if np.isfinite(column.values[row])
        }
        point = points.get(row)
        sound = point is None or (point["feasible"] and point["stationary"])
        rows.append(
            {
                "row": row,
                "place": cells.place(row),
                "status": status,
                "agrees": sound and all(cell["agrees"] for cell in checked.values()),
                "cells": checked,
                "printed_point": point,
            }
        )
    differing = sum(not row["agrees"] for row in rows)
    return {
        "objective": engine.objective,
        "tolerance": tolerance,
        "differing": differing,
        "rows": rows,
        "notes": search_notes(plan, tally, find_devices("cpu")[0]),
    }


def _printed_columns(table: "Table", engine: Engine, tolerance: float) -> dict[str, _Printed]:
    """Returns the table's printed columns, by the name of the result that each should equal."""
    printed = {}
    for label in (label for label in table.labels.names if label.startswith(_PREFIX)):
        name = label.removeprefix(_PREFIX)
        if name not in engine.values:
            raise InputError(
                f"{table.name}: the model has no result '{name}' for {label}. "
                f"{suggestion(name, engine.values)}"
            )
        values, digits = table.printed_numbers(label)
        printed[name] = _Printed(values, digits, (tolerance + 1e-9) * np.abs(values))
    if not any(np.isfinite(column.values).any() for column in printed.values()):
        raise InputError(
            f"{table.name}: there is nothing to check. "
            f"Add a column such as {_PREFIX}{engine.objective}."
        )
    return printed


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _printed_points(
    plan: Plan, printed: dict[str, _Printed], solved: dict[str, np.ndarray], valid: np.ndarray
) -> dict[int, PrintedPoint]:
    """For each row that prints every decision, what the model says of that point."""
    engine = plan.engine
    if not set(engine.decisions) <= set(printed):
        return {}
    rows = np.flatnonzero(
        valid & np.isfinite([printed[n].values for n in engine.decisions]).all(axis=0)
    )
    if not rows.size:
        return {}
    parameters = subset(plan.make_rows(0, plan.rows)[0].parameters, rows)
    point = {name: printed[name].values[rows] for name in engine.decisions}
    reach = {
        n: (printed[n].digits + printed[n].slack)[rows] * (n not in engine.integers)
        for n in engine.decisions
    }
    by_region = [
        _check_point(engine.kernels, region, parameters, point, reach)
        for region in engine.kernels.regions
    ]
    values, feasible, stationary = (np.array(part) for part in zip(*by_region, strict=True))
    lowest = np.fmin.reduce(np.where(feasible | ~feasible.any(axis=0), values, np.nan))
    at_optimum = np.all([np.abs(solved[n][rows] - point[n]) <= reach[n] for n in point], axis=0)
    sign = 1 if plan.setup.model.minimize else -1
    return {
        row: {
            "feasible": bool(feasible[:, i].any()),
            "stationary": bool(at_optimum[i] or (feasible & stationary)[:, i].any()),
            "objective": _finite(sign * lowest[i]),
            "excess": _finite(lowest[i] - sign * solved[engine.objective][row]),
        }
        for i, row in enumerate(rows.tolist())
    }


def _check_point(
    kernels: Kernels,
    region: dict[str, int],
    parameters: Parameters,
    point: dict[str, np.ndarray],
    reach: dict[str, np.ndarray],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The objective, and whether some point that prints as this one is feasible, and stationary."""
    device, count = find_devices("cpu")[0], len(next(iter(point.values())))

    def gaps_at(columns: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        inspected = inspection.inspect(
            kernels, inspection.at_decisions(kernels, region, parameters, columns), count, device
        )
        return inspected.objective, np.maximum(
            np.vstack([*inspected.gaps, *inspected.goal_gaps]), -1e300
        )

    objective, gaps = gaps_at(point)
    leeway = sum(np.abs(gaps_at(point | {n: point[n] + reach[n]})[1] - gaps) for n in point)
    instances = inspection.at_decisions(kernels, region, parameters, point)
    # Going downhill from the point finds the local optimum, bounds and constraints included.
    local = remedies.solve(Solver(kernels, device), instances, np.zeros(count, int))
    reached = per_item(local.decisions)
    near = [np.abs(reached[n] - point[n]) <= reach[n] for n in point]
    stationary = (local.status == Status.OPTIMAL) & np.all(near, axis=0)
    if instances.guesses and not stationary.all():
        steps = per_item(inspection.newton_step(kernels, instances, count, device))
        stationary |= np.all([np.abs(steps[n]) <= reach[n] for n in point if n in steps], axis=0)
    return objective, np.asarray((gaps <= leeway).all(axis=0)), stationary
