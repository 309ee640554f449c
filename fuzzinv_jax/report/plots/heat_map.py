"""A heat map of the optimum over two factors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis

from fuzzinv_jax.report.factors import Factor
from fuzzinv_jax.report.plots.drawing import Plot, label, panels
from fuzzinv_jax.report.plots.lines import check_some_optimal, name_ticks
from fuzzinv_jax.report.statistics import Groups


def _edges(axis: Axis, factor: Factor, labels: Sequence[str]) -> np.ndarray:
    """Even steps are drawn to scale. Uneven ones get equal cells, each with its value."""
    axis.set_label_text(label(factor.title))
    if factor.x is not None and factor.x[-1] > factor.x[0]:
        even, step = np.linspace(factor.x[0], factor.x[-1], factor.size, retstep=True)
        if np.abs(factor.x - even).max() <= step * (0.5 if factor.pooled else 0.01):
            return np.append(even, even[-1] + step) - step / 2
    names = labels if factor.x is None else [f"{x:.4g}" for x in factor.x]
    name_ticks(axis, names, 8 if axis is axis.axes.xaxis else 16)
    return np.arange(factor.size + 1) - 0.5


def heat_map(pair: Groups) -> Plot:
    check_some_optimal(pair)
    figure, every = panels(len(pair.quantities), 2, 3.7)
    for axes, name in zip(every, pair.quantities, strict=True):
        x, y = map(_edges, (axes.xaxis, axes.yaxis), pair.by, pair.labels)
        mesh = axes.pcolormesh(x, y, pair.statistics(name)[1].T, cmap="viridis", rasterized=True)
        axes.grid(visible=False)
        axes.set_facecolor("#dddddd")
        axes.set_title(label(name), fontsize="medium")
        bar = figure.colorbar(mesh)
        bar.ax.ticklabel_format(useOffset=False)
        bar.ax.tick_params(labelsize=8.5)
    caption = "The optimum over two axes. A grey cell has no optimal row."
    if pair.rows.max() > 1:
        caption += " Each cell is the mean of its optimal rows."
    return Plot(figure, caption)
