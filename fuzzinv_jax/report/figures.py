"""Chooses the plots that fit a result, and draws them."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.report import base_case, grids
from fuzzinv_jax.report.drawing import Plot
from fuzzinv_jax.report.factors import factors
from fuzzinv_jax.report.layout import Layout
from fuzzinv_jax.report.one_at_a_time import Changes
from fuzzinv_jax.report.pareto import pareto, varied_limit
from fuzzinv_jax.report.scan import Groups, scan
from fuzzinv_jax.sweeper.result import Result

_GROUPS = 200
_SAMPLED_GROUPS = 30  # finer groups of a sample would show its noise

Painters = dict[str, Callable[[], Plot]]


class Gallery(NamedTuple):
    plots: dict[str, Plot]
    left_out: dict[str, str]  # the reason, for each plot that fits but cannot be drawn
    counts: dict[str, int]  # rows in each status


def figures(folder: str | os.PathLike[str], *, trust_model: bool = False) -> dict[str, Figure]:
    """The plots that fit the result in `folder`, as Matplotlib figures.

    The keys are among `tornado`, `spider`, `pareto`, `lines`, `heat_map`, `input_membership`,
    `optimum_membership` and `surface`. The last two rebuild the model, and run a Python model's
    file only with `trust_model`. A plot that cannot be drawn is absent; an incomplete result warns.
    """
    layout = Layout(Result.open(folder))
    if shortfall := layout.shortfall():
        warnings.warn(shortfall, stacklevel=2)
    return {key: plot.figure for key, plot in gallery(layout, trust_model).plots.items()}


def gallery(layout: Layout, trust_model: bool, backend: str = "auto") -> Gallery:
    painters, groupings = _of_the_sweep(layout)
    found = Gallery({}, {}, scan(layout.result, groupings))
    for key, paint in (painters | _of_the_base_case(layout, trust_model, backend)).items():
        try:
            found.plots[key] = paint()
        except InputError as error:
            found.left_out[key] = str(error)
    return found


def _of_the_sweep(layout: Layout) -> tuple[Painters, list[Groups]]:
    """The groupings must be filled before the painters are called."""
    if layout.rows == 1 and not layout.one_at_a_time:
        return {}, []
    sampled = any(axis.kind == "sample" for axis in layout.axes)
    varied = [f for f in factors(layout, _SAMPLED_GROUPS if sampled else _GROUPS) if f.size > 1]
    if not layout.headline or not (varied or layout.one_at_a_time):
        key = "tornado" if layout.one_at_a_time else "lines"
        return {key: _without_columns}, []
    if layout.one_at_a_time:
        changes = Changes(layout)
        return {"tornado": changes.tornado, "spider": changes.spider}, []
    painters: Painters = {}
    if limit := varied_limit(layout):
        painters["pareto"] = lambda: pareto(layout, limit)
    singles = [Groups([factor], layout.headline) for factor in varied]
    finest = sorted(varied, key=lambda factor: (factor.x is None, -factor.size))[:2]
    pair = Groups(finest, layout.headline) if len(finest) == 2 else None
    painters["lines"] = lambda: grids.lines(singles, pair)
    if pair is None:
        return painters, singles
    # A small sample would leave most cells empty.
    if layout.rows >= len(pair.rows) * (4 if sampled else 1):
        painters["heat_map"] = lambda: grids.heat_map(pair)
    return painters, [*singles, pair]


def _without_columns() -> Plot:
    raise InputError("[output] columns dropped the columns that it needs")


def _of_the_base_case(layout: Layout, trust_model: bool, backend: str) -> Painters:
    plan = functools.cache(lambda: layout.result.base_plan(trust_model, backend))

    def optimum_membership() -> Plot:
        base_case.check_bands(layout)
        return base_case.optimum_membership(plan())

    def surface() -> Plot:
        if layout.base.get("status") != "optimal":
            raise InputError("the base case has no optimum")
        return base_case.objective_surface(layout, plan())

    painters: Painters = {}
    if base_case.fuzzy_inputs(layout):
        painters["input_membership"] = lambda: base_case.input_membership(layout)
        painters["optimum_membership"] = optimum_membership
    return painters | {"surface": surface}
