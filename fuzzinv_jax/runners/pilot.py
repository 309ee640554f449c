"""Chooses the pilot rows of a large sweep, from which the search learns the landscape.

They depend on the plan alone, so no row depends on how the work is shared out.
"""

from dataclasses import replace

import jax
import numpy as np

from fuzzinv_jax.kernel.columns import subset
from fuzzinv_jax.models.declaration import TruncatedSeries
from fuzzinv_jax.plan.plan import Plan
from fuzzinv_jax.rows.lattice import Lattice
from fuzzinv_jax.search import landscape
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.choices import every_choice, has_fixed_choices
from fuzzinv_jax.search.landscape import GOLDEN_SECTION, Landscape
from fuzzinv_jax.search.shortcut import trusting

_LEAST_ROWS = 2**13  # below that, a pilot saves little time
_ROWS_FOR_EACH_POINT = 48  # of a lattice
_MOST_POINTS, _MOST_NUMBERS = 2**17, 2**22
_MOST_CHOICES = 16  # of regions and integers, each of which keeps a table
# A local search reports the same optimum whatever the pilot finds, so a smaller one will do.
_ROWS_FOR_EACH_SEARCH, _LEAST_SEARCHED = 2**13, 2**5
# A global search of rows that are no grid takes its starts from a sample, which must be larger.
_ROWS_FOR_EACH_GUIDE, _LEAST_GUIDES, _MOST_GUIDES = 2**8, 2**8, 2**11


def landscapes(plan: Plan, device: jax.Device, predicts: bool = True) -> tuple[Landscape, ...]:
    """Returns one for each of the plan's variants, or for the plan itself if it has none."""
    return tuple(_landscape(each, device, predicts) for each in plan.variants or [plan])


def _landscape(plan: Plan, device: jax.Device, predicts: bool) -> Landscape:
    kernels, is_global = plan.engine.kernels, plan.strategy.is_global
    if not has_fixed_choices(kernels):
        return Landscape()
    if plan.rows < _LEAST_ROWS or not kernels.instance_like.guesses:
        # A local search looks beyond an optimum only to fill that column.
        return Landscape() if is_global or plan.has_local_only else Landscape(trusting(kernels))
    solver, choices = Solver(kernels, device), len(every_choice(kernels))
    most_points = min(_MOST_POINTS, _MOST_NUMBERS // (kernels.numbers_per_row * choices))
    lattice = None
    if predicts and choices <= _MOST_CHOICES and kernels.cells.all_split:
        lattice = Lattice.within(plan.axes, min(plan.rows // _ROWS_FOR_EACH_POINT, most_points))
    if lattice:
        predicting = _from_lattice(plan, solver, lattice)
        # A lattice predicts one minimum for each choice, and a sample can guide to several.
        if not is_global or all(predicting.common.has_one_minimum):
            return predicting
    if isinstance(plan.setup.model, TruncatedSeries):
        return Landscape()
    return _from_sample(plan, solver, most_points)


def _searched_rows(plan: Plan) -> int:
    """Returns how many rows a local search scans, to learn whether the others need it."""
    return max(plan.rows // _ROWS_FOR_EACH_SEARCH, _LEAST_SEARCHED)


def _from_lattice(plan: Plan, solver: Solver, lattice: Lattice) -> Landscape:
    coarse = replace(plan, axes=lattice.axes)
    rows = coarse.make_rows(0, coarse.rows)[0]
    if not (is_valid := coarse.acceptable(rows)).any():
        return Landscape()
    instances = solver.kernels.instances(subset(rows.parameters, np.flatnonzero(is_valid)))
    searched = coarse.rows if plan.strategy.is_global else _searched_rows(plan)
    return landscape.from_lattice(
        solver, plan.strategy, lattice.weights, instances, is_valid, searched
    )


def _from_sample(plan: Plan, solver: Solver, most_rows: int) -> Landscape:
    if plan.strategy.is_global:
        count = min(max(plan.rows // _ROWS_FOR_EACH_GUIDE, _LEAST_GUIDES), _MOST_GUIDES)
    else:
        count = _searched_rows(plan)
    if most_rows < (_LEAST_GUIDES if plan.strategy.is_global else _LEAST_SEARCHED):
        return Landscape()
    shares = np.arange(min(count, most_rows)) * GOLDEN_SECTION % 1
    rows = plan.rows_at(np.unique((shares * plan.rows).astype(int)))
    if not (valid := np.flatnonzero(plan.acceptable(rows))).size:
        return Landscape()
    instances = solver.kernels.instances(subset(rows.parameters, valid))
    return landscape.from_sample(solver, plan.strategy, instances, valid.size)
