"""A switch across which value and slope are continuous needs no regions."""

import numpy as np
import pytest
from support import ROOT, assert_close, assert_optimal, formulas

from fuzzinv_jax import solve
from fuzzinv_jax.plan.loading import load_plan

DECISIONS = {"x": {"min": 0}, "y": {"min": 0}}


def regions(term):
    sweep = formulas(f"a/x + x + b/y + y + M + {term}", DECISIONS, {"a": 2, "b": 3, "M": 1})
    return len(load_plan(sweep).engine.kernels.regions)


@pytest.mark.parametrize(
    "term",
    [
        "ifelse(x > M, M^2/2, x*(M - x/2))*y",
        "max(x - M, 0)^2 + max(a - 3*y, 0)^3",
        "ifelse(x < M, x^3/3, M^2*(x - 2/3*M))",
        "ifelse(x < M, x^b, M^b*(1 + b*(x - M)/M))",
        "ifelse(x < M, 0, expm1(a*(x - M)) - a*(x - M))",
    ],
)
def test_smooth_switches_are_not_split(term):
    assert regions(term) == 1


@pytest.mark.parametrize(
    "term",
    [
        "max(x - M, 0)",
        "max(x - M, 0)^2 + exp(-900*a)*max(x - M, 0)",  # a kink that floats would lose
        "ifelse(x > M, M^2/2, x*(M - x/2) + 1e-300)",
        "sqrt(max(x - M, 0)^2)",
        "max(x - M, 0)^b",
        "max(x - M, 0)^2 + ifelse(a > 50, max(x - M, 0), 0)",  # only for other parameters
        "max(x - M, 0)*(y - 1)",
        "ifelse(x == M, -1, 0)",
    ],
)
def test_kinks_and_jumps_are_split(term):
    assert regions(term) > 1


def test_a_kink_that_only_another_switch_reads_is_split():
    assert regions("max(y - max(x - M, 0), 0)^2") > 2


def test_the_published_form_typed_as_formulas_has_one_region():
    assert len(load_plan(ROOT / "benchmarks" / "published-2.toml").engine.kernels.regions) == 1


def test_a_local_search_still_reaches_the_far_side_of_a_seam():
    """Two parabolas with a cap between them: the wells are at 0 and 4, with a slope of s."""
    cost = "x^2 - 2*max(x - 1, 0)^2 + 2*max(x - 3, 0)^2 + s*x"
    slopes = np.array([-0.5, 0.5])
    result = solve(formulas(cost, {"x": {"start": 0.3}}), s=slopes)
    assert_optimal(result)
    assert_close(result["x"], np.where(slopes < 0, 4, 0) - slopes / 2, 1e-9)
    assert not result["local_only"].any()
