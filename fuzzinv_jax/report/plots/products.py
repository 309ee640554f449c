"""A list of products: those that matter most, and the spread of the decisions."""

import numpy as np

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.report.plots.drawing import BLUE, Plot, label, panels
from fuzzinv_jax.report.products import Products

_MOST_BINS = 40


def greatest(products: Products) -> Plot:
    if not products.greatest:
        raise InputError("no row is optimal")
    values, names = zip(*products.greatest, strict=True)
    figure, (axes,) = panels(1, height=0.9 + 0.26 * max(len(names), 4))
    axes.barh(range(len(names)), values, 0.7, color=BLUE)
    axes.set_yticks(range(len(names)), [label(name, 32, 1) for name in names])
    axes.grid(visible=False, axis="y")
    axes.set(
        xlabel=label(products.layout.heading(products.objective[0])), ylim=(len(names) - 0.4, -0.6)
    )
    some = f"{len(names)} of {products.solved:,}"
    return Plot(figure, f"The {some} products with the greatest {products.objective[0]}.")


def spread(products: Products) -> Plot:
    if not all(values.size for values in products.decisions.values()):
        raise InputError("no row is optimal")
    figure, every = panels(len(products.decisions), height=2.8)
    for axes, (name, values) in zip(every, products.decisions.items(), strict=True):
        low, high, count = values.min(), values.max(), min(int(len(values) ** 0.5) + 3, _MOST_BINS)
        reach = 0 if high - low > 1e-9 * abs(high) else abs(high) / 10 or 1
        edges = np.linspace(low - reach, high + reach, count + 1)
        if low > 0 and high > 50 * low:
            edges = np.geomspace(low, high, count + 1)
            axes.set_xscale("log")
        axes.hist(values, edges.tolist(), color=BLUE, rwidth=0.92)
        axes.locator_params(axis="y", integer=True)
        axes.set(xlabel=label(products.layout.heading(name)), ylabel="products")
    sample = f" They are of one product in {products.step}." if products.step > 1 else ""
    return Plot(figure, "How the optimal decisions are spread over the products." + sample)
