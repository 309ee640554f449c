"""Membership functions of the base case's inputs, and of its optimum."""

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.shape import Shape
from fuzzinv_jax.report.layout import Layout, foremost
from fuzzinv_jax.report.plots.drawing import BLUE, Plot, label, panels

if TYPE_CHECKING:
    from fuzzinv_jax.spec.plan import Plan

_PANELS = 12
_MOST_SEARCHES = 400  # fuzzy inputs times results; the search's time grows with both


def fuzzy_inputs(layout: Layout) -> dict[str, list[float]]:
    return {name: value for name, value in layout.parameters.items() if isinstance(value, list)}


def _membership(axes: Axes, name: str, levels: Any, lows: Any, highs: Any) -> None:
    """`levels` rise. The lowest one's cut is joined to the ground."""
    x, y = [*lows, *highs[::-1]], [*levels, *levels[::-1]]
    axes.plot(x, y, color=BLUE, marker="o", markersize=3)
    axes.fill([x[0], *x, x[-1]], [0, *y, 0], color=BLUE, alpha=0.15, linewidth=0)
    axes.set(xlabel=label(name), ylabel="membership", ylim=(0, 1.06))
    axes.locator_params(axis="x", nbins=4)


def _rest(shown: list[str], every: int) -> str:
    return f" These are {len(shown)} of {every}." if len(shown) < every else ""


def input_membership(layout: Layout) -> Plot:
    inputs = fuzzy_inputs(layout)
    shown = foremost(list(inputs), _PANELS)
    figure, every = panels(len(shown), height=2.2)
    for axes, name in zip(every, shown, strict=True):
        shape = Shape.of(len(inputs[name]))
        levels = sorted({Fraction(0), *shape.levels})
        cuts = [shape.cut(inputs[name], level) for level in levels]
        _membership(axes, name, np.array(levels, float), *np.array(cuts).T)
    return Plot(figure, "The base case's fuzzy parameters." + _rest(shown, len(inputs)))


def check_bands(layout: Layout) -> None:
    if len(fuzzy_inputs(layout)) * (len(layout.decisions) + 1) > _MOST_SEARCHES:
        raise InputError(
            "with so many fuzzy parameters and decisions the search is slow. "
            "Call fuzzinv_jax.bands for it"
        )


def optimum_membership(plan: "Plan") -> Plot:
    from fuzzinv_jax.analysis.bands import plan_bands

    table = plan_bands(plan)
    failed, table = table[table.status != "optimal"], table[table.status == "optimal"]
    if table.empty:
        raise InputError(f"even at level 1 some parameters are {failed.status.iloc[0]}")
    names = list(table.quantity.unique())
    shown = foremost(names, _PANELS)
    figure, every = panels(len(shown), height=2.4)
    for axes, name in zip(every, shown, strict=True):
        band = table[table.quantity == name]
        _membership(axes, name, *band[["level", "low", "high"]].to_numpy().T)
    caption = "At each level, the range of the optimum as the parameters move within their cuts."
    if not failed.empty:
        caption += (
            f" From level {failed.level.max():g} down there is no band: "
            f"some parameters are {failed.status.iloc[0]}."
        )
    return Plot(figure, caption + _rest(shown, len(names)))
