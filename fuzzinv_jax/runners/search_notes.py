"""Tells what the search has found beside the optima that are reported, with a row as an example."""

import jax
import numpy as np

from fuzzinv_jax.models.declaration import TruncatedSeries
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.choices import has_fixed_choices
from fuzzinv_jax.search.engine import per_item
from fuzzinv_jax.search.policy import best_optima
from fuzzinv_jax.search.standings import Mark, Point, Winners
from fuzzinv_jax.store.tally import Tally

NOTED_MARKS = (Mark.BETTER_POINT, Mark.NOT_COVERED, Mark.MINIMUM_INSIDE)
_SHOWN_DECISIONS = 4


def search_notes(plan: Plan, tally: Tally, device: jax.Device) -> list[str]:
    """Returns a note for each kind of mark. The first row that has it is searched again."""
    notes = []
    if (row := tally.first_marked.get(str(Mark.BETTER_POINT.name))) is not None:
        notes.append(_better_point(_variant(plan, row), row, device))
    if (row := tally.first_marked.get(str(Mark.NOT_COVERED.name))) is not None:
        notes.append(
            f"in row {row}, some region or integer was not searched to the end."
            if has_fixed_choices(_variant(plan, row).engine.kernels)
            else f"in row {row}, the integers or the regions were too many to try each."
        )
    if notes:
        verb = "row is" if tally.local_only == 1 else "rows are"
        notes = [f"{tally.local_only:,} optimal {verb} local_only: {' Also, '.join(notes)}"]
    if (row := tally.first_marked.get(str(Mark.MINIMUM_INSIDE.name))) is not None:
        notes += _minimum_inside(_variant(plan, row), row, device)
    return notes


def local_only_notes(plan: Plan, tally: Tally) -> list[str]:
    """Returns only the count, for solves that are no rows of the user's."""
    if not tally.local_only:
        return []
    advice = "" if plan.strategy.is_global else ' For the best, set [solver] search = "global".'
    return [
        f"{tally.local_only:,} solves are local_only: a better point may lie elsewhere.{advice}"
    ]


def _better_point(plan: Plan, row: int, device: jax.Device) -> str:
    is_series = isinstance(plan.setup.model, TruncatedSeries)
    winners = None if is_series else _searched(plan, row, device)
    if winners is None or winners.rivals is None or not winners.has(Mark.BETTER_POINT)[0]:
        return (
            "this form of the model improves without end far from its optimum, as truncated "
            "series do."
        )
    better = winners.rivals.lowest
    if better.is_optimum[0]:
        advice = 'The starts lead to the worse one. For the best, set [solver] search = "global".'
    else:
        advice = (
            "No optimum was found there: the objective may improve without end, as a truncated "
            "series does. If such values are possible, give the decisions a min and a max"
            + ("." if plan.strategy.is_global else ', and set [solver] search = "global".')
        )
    return (
        f"row {row} has a better point than the local optimum that is reported: "
        f"{_described(plan, better)}, against {_described(plan, _reported(winners))}. {advice}"
    )


def _minimum_inside(plan: Plan, row: int, device: jax.Device) -> list[str]:
    winners = _searched(plan, row, device)
    if winners.rivals is None or not winners.has(Mark.MINIMUM_INSIDE)[0]:
        return []
    return [
        f"row {row} is best on a bound, with {_described(plan, _reported(winners))}. It also has "
        f"a local optimum inside: {_described(plan, winners.rivals.inside)}. If that is the one "
        "meant, as with a truncated series, give each decision a start near it."
    ]


def _variant(plan: Plan, row: int) -> Plan:
    return plan.variants[int(plan.variant_numbers(row, 1)[0])] if plan.variants else plan


def _searched(plan: Plan, row: int, device: jax.Device) -> Winners:
    kernels = plan.engine.kernels
    instances = kernels.instances(plan.make_rows(row, 1)[0].parameters)
    return best_optima(Solver(kernels, device), plan.strategy, instances, 1)


def _reported(winners: Winners) -> Point:
    return Point(winners.outcome.report.objective, winners.outcome.decisions, np.ones(1, bool))


def _described(plan: Plan, point: Point) -> str:
    value = point.objective[0] * (1 if plan.setup.model.minimize else -1)
    columns = list(per_item(point.decisions, plan.setup.model.decisions).items())
    shown = [f"{name} = {column[0]:.6g}" for name, column in columns[:_SHOWN_DECISIONS]]
    more = ", ..." if len(columns) > len(shown) else ""
    return f"{plan.engine.objective} {value:.7g} at {', '.join(shown)}{more}"
