"""Lines of the optimum along each factor, drawn from statistics by group."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.report.factors import Factor
from fuzzinv_jax.report.plots.drawing import BLUE, COLOURS, Plot, label, legend, line_style, panels
from fuzzinv_jax.report.statistics import Groups

NAMED_TICKS = 12
_FACTORS = 12


def check_some_optimal(groups: Groups) -> None:
    if not groups.optimal.any():
        raise InputError("no row is optimal")


def name_ticks(axis: Axis, labels: Sequence[str], most: int) -> None:
    places = range(0, len(labels), math.ceil(len(labels) / most))
    names = [label(labels[i], 22, 1) for i in places]
    if axis is axis.axes.xaxis and len(names) * max(map(len, names)) > 24:
        axis.set_ticks(places, names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axis.set_ticks(places, names)


def _places(axes: Axes, factor: Factor, labels: Sequence[str]) -> np.ndarray:
    axes.set_xlabel(label(factor.title))
    if factor.x is None:
        name_ticks(axes.xaxis, labels, NAMED_TICKS)
        return np.arange(factor.size)
    if factor.size > 2 and factor.x[0] > 0 and factor.x[-1] >= 100 * factor.x[0]:
        steps = np.diff(factor.x)
        if steps[-1] > 5 * steps[0]:  # spaced by ratios
            axes.set_xscale("log")
    return factor.x


def lines(singles: Sequence[Groups], pair: Groups | None) -> Plot:
    check_some_optimal(singles[0])
    if pair and len(singles) == 2 and not any(factor.pooled for factor in pair.by):
        along, across = pair.by
        if along.x is not None and across.size <= len(COLOURS):
            return _family(pair)
    shown, names = singles[:_FACTORS], singles[0].quantities
    height = 2.6 if len(shown) > 1 and all(g.by[0].x is not None for g in shown) else 3.2
    figure, every = panels(len(shown) * len(names), len(names), height)
    for i, axes in enumerate(every):
        groups, name = shown[i // len(names)], names[i % len(names)]
        (factor,), (low, mean, high) = groups.by, groups.statistics(name)
        x = _places(axes, factor, groups.labels[0])
        if factor.x is None:
            axes.plot(x, mean, "o", color=BLUE, markersize=4 if factor.size < 40 else 2)
            axes.vlines(x, low, high, color=BLUE, alpha=0.35)
        else:
            axes.plot(x, mean, color=BLUE, marker="o", markersize=3 if factor.size < 40 else 1)
            axes.fill_between(x, low, high, color=BLUE, alpha=0.15, linewidth=0)
        axes.set_ylabel(label(name, 28))
    caption = "The optimum along each axis. A gap has no optimal row."
    if any(groups.rows.max() > 1 for groups in shown):
        caption += " Points are means over the optimal rows, and the shading spans their range."
    if len(singles) > len(shown):
        caption += f" These are the first {len(shown)} of {len(singles)}."
    return Plot(figure, caption)


def _family(pair: Groups) -> Plot:
    along, across = pair.by
    figure, every = panels(len(pair.quantities), height=3.2)
    for axes, name in zip(every, pair.quantities, strict=True):
        x, values = _places(axes, along, pair.labels[0]), pair.statistics(name)[1]
        for i, text in enumerate(pair.labels[1]):
            axes.plot(x, values[:, i], label=label(text, 28, 1), **line_style(i, len(x)))
        axes.set_ylabel(label(name, 28))
    legend(figure, every[0].lines, across.title)
    return Plot(figure, f"The optimum along {along.title}, with a line for each {across.title}.")
