"""Problems from Hock and Schittkowski's collection, and others with known answers."""

import numpy as np
from support import assert_close, assert_optimal, formulas

from fuzzinv_jax import solve


def test_problem_71_with_an_equality_and_a_start_outside_the_bounds():
    decisions = {
        n: {"min": 1, "max": 5, "start": f"{s}*k"}
        for n, s in zip("abcd", (1, 5, 5, 1), strict=True)
    }
    limits = {"product": "a*b*c*d >= 25", "sphere": "a^2 + b^2 + c^2 + d^2 == 40"}
    result = solve(formulas("a*d*(a + b + c) + c", decisions, subject_to=limits), k=[1, 1.6, 0.8])
    assert_optimal(result)
    assert list(result["a"]) == [1, 1, 1]
    assert_close(
        result[["b", "c", "d", "cost"]], [[4.7429996, 3.8211500, 1.3794083, 17.0140173]] * 3, 1e-7
    )
    assert_close(
        result[["shadow_price_product", "shadow_price_sphere"]], [[0.5522937, -0.1614686]] * 3, 1e-6
    )


def test_problem_6_from_many_starts():
    sweep = formulas(
        "(1 - x)^2", {"x": {"start": "x0"}, "y": {"start": "y0"}}, subject_to=["10*(y - x^2) == 0"]
    )
    x0, y0 = np.random.default_rng(0).uniform(-3, 3, (2, 100))
    result = solve(sweep, x0=np.r_[-1.2, x0], y0=np.r_[1, y0])
    assert_optimal(result)
    assert_close(result[["x", "y"]], np.ones((101, 2)), 1e-9)
    # Along the parabola's tangent (1, 2)/√5, the Lagrangian's curvature is 2/5.
    assert_close(result["min_eigenvalue"], 0.4, 1e-6)
    assert set(result["convex"]) == {False}


def test_a_linear_programme_and_limits_that_conflict():
    limits = {"wood": "x + 2*y <= w", "labour": "3*x + y <= 15", "contract": "x + y >= n"}
    sweep = formulas(
        "2*x + 3*y", {"x": {"min": 0}, "y": {"min": 0}}, sense="maximize", subject_to=limits
    )
    result = solve(sweep, w=[10, 3, 10, 10], n=[0, 0, 50, 7.001])
    assert list(result["status"]) == ["optimal", "optimal", "infeasible", "infeasible"]
    assert_close(result.loc[:1, ["x", "y", "profit"]], [[4, 3, 17], [3, 0, 6]], 1e-10)
    assert_close(result.filter(like="shadow").iloc[0], [1.4, 0.2, 0], 1e-8)
    assert result.attrs["reasons"][0][2].startswith("contract cannot be met")


def test_the_farthest_point_of_a_disc_is_found_and_the_nearest_is_not():
    """Both are KKT points, and only the Lagrangian's curvature tells them apart."""
    decisions = {"x": {"start": "x0"}, "y": {"start": "y0"}}
    sweep = formulas(
        "(x - 0.3)^2 + y^2", decisions, sense="maximize", subject_to=["x^2 + y^2 <= r"]
    )
    result = solve(sweep, x0=[1, 0.3, 5, 0, 1], y0=[0, 0, 5, -1, 1], r=[1, 1, 1, 1, -1])
    assert list(result["status"]) == ["optimal"] * 4 + ["infeasible"]
    assert_close(result.loc[:3, ["x", "y"]], [[-1, 0]] * 4, 1e-9, atol=1e-9)
    assert_close(result["min_eigenvalue"][:4], 0.6, 1e-6)


def test_a_decision_that_its_bound_holds_back_does_not_stall_the_others():
    """At first the slope draws y off its bound, while Newton's step pushes it far beyond."""
    cost = "(x + y - a)^2 + (y + 50*a)^2/1000"
    decisions = {"x": {"start": 1}, "y": {"min": 0, "start": 0}}
    result = solve(formulas(cost, decisions), a=[30, 500])
    assert_optimal(result)
    assert_close(result[["x", "y"]], [[30, 0], [500, 0]], 1e-9)
    assert result["iterations"].max() < 15


def test_a_limit_that_no_investment_can_meet_is_infeasible():
    """Emissions only tend to 0.8 as G grows, so the solve never comes to rest."""
    limits = {"cap": "(1/Q + Q)/2*(0.8 + 0.2*exp(-G/50)) <= cap"}
    sweep = formulas("9/Q + Q + G", {"Q": {"min": 0}, "G": {"min": 0}}, subject_to=limits)
    result = solve(sweep, cap=[0.5, 0.79, 5 / 3 + 0.01])
    assert list(result["status"]) == ["infeasible", "infeasible", "optimal"]
    assert result["iterations"].max() < 100
    assert_close(result["cost"][2], 6, 1e-10)
