"""Fuzzy numbers as plain functions from a level to a cut, and their defuzzifiers by SciPy."""

import numpy as np
from independent import quad
from scipy import optimize

INTEGRALS = ["signed-distance", "graded-mean", "centroid", "total-integral"]
OPTIMISM = 0.8
_CORNERS = (1 / 3, 1 / 2, 2 / 3)


def straight(*vertices):
    half = (len(vertices) + 1) // 2
    levels = np.linspace(0, 1, half)
    return lambda a: (
        np.interp(a, levels, vertices[:half]),
        np.interp(a, levels, vertices[::-1][:half]),
    )


def defuzzified(cut, method="signed-distance", kinks=()):
    def over_levels(function):
        return quad(lambda a: function(a, *cut(a)), 0, 1, [*_CORNERS, *kinks])

    if method == "centroid":
        area = over_levels(lambda _, low, high: abs(high - low))
        moment = over_levels(lambda _, low, high: abs(high - low) * (high + low) / 2)
        return moment / area if area else cut(1)[0]
    rules = {
        "signed-distance": lambda _, low, high: (low + high) / 2,
        "graded-mean": lambda a, low, high: a * (low + high),
        "total-integral": lambda _, low, high: OPTIMISM * high + (1 - OPTIMISM) * low,
    }
    return over_levels(rules[method])


def at_ends(function, *cuts):
    """The cut of a function whose arguments are all at their lower ends, or all at their upper."""
    return lambda a: [function(*(cut(a)[end] for cut in cuts)) for end in (0, 1)]


def least(function, low, high):
    """The minimiser, and the minimum."""
    found = optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})
    return found.x, found.fun
