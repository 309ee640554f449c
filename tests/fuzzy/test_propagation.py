import itertools

import numpy as np
import pytest
from independent import minimum
from support import EOQ, assert_close, assert_optimal, formulas

from fuzzinv_jax import FuzzyNumber, InputError, solve


def test_six_vertices_with_custom_weights():
    vertices, weights = np.array([3, 4, 6, 7, 9, 14]), [1, 2, 3, 3, 2, 5]
    setups = np.array([50, 75, 100, 100, 150, 200])  # the triangle below, on the same levels
    result = solve(EOQ, h=FuzzyNumber(*vertices), K=FuzzyNumber(50, 100, 200), defuzzify=weights)
    assert_optimal(result)
    holding, setup = np.average(vertices, weights=weights), np.average(setups, weights=weights)
    order = np.sqrt(2 * setup * 1200 / holding)
    assert_close(result["Q"], order, 1e-9)
    assert_close(
        result.filter(like="cost_v").iloc[0], setups * 1200 / order + vertices * order / 2, 1e-9
    )


def test_weights_must_match_the_vertices():
    with pytest.raises(InputError, match=r"2 weights.*3 vertices"):
        solve(EOQ, h=FuzzyNumber(1, 2, 3), defuzzify=[1, 1])


def test_vertex_and_parameters_differ_as_products_do():
    fuzzy = {"K": FuzzyNumber(50, 100, 200), "D": FuzzyNumber(1000, 1200, 2000)}
    by_vertex, by_parameters = (
        solve(EOQ, fuzzy, propagate=rule) for rule in ("vertex", "parameters")
    )
    assert_optimal(by_vertex)
    assert_optimal(by_parameters)
    assert_close(by_vertex["cost"], np.sqrt(12 * (50e3 + 2 * 120e3 + 400e3) / 4), 1e-12)
    assert_close(by_parameters["cost"], np.sqrt(12 * 112.5 * 1350), 1e-12)
    assert "cost_v1" not in by_parameters


def test_the_centroid_of_a_trapezoidal_cost():
    setups, holdings = np.array([20, 90, 100, 300]), np.array([5, 6, 9, 10])

    def centroid(x):
        a, b, c, d = setups * 1200 / x[0] + holdings * x[0] / 2
        return (d * d + c * d + c * c - a * a - a * b - b * b) / (3 * (d + c - a - b))

    lopsided, narrow = FuzzyNumber(*setups), FuzzyNumber(100, 100, 100, 100)
    result = solve(EOQ, K=[lopsided, narrow], h=[FuzzyNumber(*holdings), 6], defuzzify="centroid")
    assert_optimal(result)
    x, cost = minimum(centroid, [200])
    assert_close(result["Q"], [x[0], 200], 1e-7)
    assert_close(result["cost"], [cost, 1200], 1e-12)


def test_extension_matches_a_search_of_the_whole_box():
    """r lowers the cost. The effect of m is not monotone, and its best value moves with Q."""
    sweep = formulas(
        "K/Q + 3*Q - r*sqrt(Q) + 5*(m - Q/4)^2",
        {"Q": {"min": 0}},
        {"K": 200, "r": [1, 2, 4], "m": [1, 2.1, 2.5]},
    )

    def cost(q, r, m):
        return 200 / q + 3 * q - r * np.sqrt(q) + 5 * (m - q / 4) ** 2

    def vertices(q):
        box = cost(q, np.linspace(1, 4, 7)[:, None], np.linspace(1, 2.5, 300_001))
        return np.array([box.min(), cost(q, 2, 2.1), box.max()])

    result = solve(sweep, propagate="extension", alpha="vertices")
    assert_optimal(result)
    order = result["Q"][0]
    x, best = minimum(lambda x: vertices(x[0]) @ [0.25, 0.5, 0.25], [8])
    assert_close([order, result["cost"][0]], [x[0], best], 1e-6)
    assert_close(result.filter(like="cost_v").iloc[0], vertices(order), 1e-9)
    corners = [cost(order, r, m) for r, m in itertools.product((1, 4), (1, 2.5))]
    assert result["cost_v1"][0] < min(corners) - 0.1
    values = [vertices(order + step) @ [0.25, 0.5, 0.25] for step in (-0.02, 0, 0.02)]
    assert_close(result["min_eigenvalue"], np.diff(values, 2) / 0.02**2, 1e-4)
