"""A model that uses one of JAX's higher-order functions is solved, or is told what to write."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
import scipy.stats

import fuzzinv_jax as fz
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.kernel import Backend, Kernel

with_vjp = jax.custom_vjp(lambda x: x * x)
with_vjp.defvjp(lambda x: (x * x, [x, x]), lambda residuals, g: (sum(residuals) * g,))

with_jvp = jax.custom_jvp(lambda x: x * x)
with_jvp.defjvp(lambda x, dx: (with_jvp(*x), 2 * x[0] * dx[0]))


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def power_with_vjp(exponents, x):
    return x ** sum(exponents)


power_with_vjp.defvjp(
    lambda exponents, x: (x ** sum(exponents), [x]),
    lambda exponents, residuals, g: (sum(exponents) * residuals[0] ** (sum(exponents) - 1) * g,),
)


def by_scan(x):
    return jax.lax.scan(lambda total, share: (total + share * x * x, None), 0 * x, np.ones(4) / 4)[
        0
    ]


def by_while_loop(x):
    start = 0, jnp.ones_like(x)
    return jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * x), start)[1]


def by_callback(x, vmap_method="sequential", square=np.square):
    like = jax.ShapeDtypeStruct(x.shape, x.dtype)
    return jax.pure_callback(square, like, x, vmap_method=vmap_method)


def failing_callback(x):
    def fail(_):
        raise LookupError("no such price")

    return jax.pure_callback(
        fail, jax.ShapeDtypeStruct(x.shape, x.dtype), x, vmap_method="sequential"
    )


class Construct(NamedTuple):
    """A monotone function, and words of the error where it is refused."""

    function: Callable
    without_jax: Callable = np.square
    of_decision: str | None = None
    of_parameter: str | None = None


CONSTRUCTS = {
    "custom_vjp": Construct(with_vjp, of_decision="custom_vjp"),
    "nondiff_argnums": Construct(partial(power_with_vjp, [1, 1]), of_decision="custom_vjp"),
    "custom_jvp": Construct(with_jvp),
    "scan": Construct(by_scan),
    "while_loop": Construct(by_while_loop),
    "checkpoint": Construct(jax.checkpoint(lambda x: x * x)),
    "pure_callback": Construct(
        partial(by_callback, vmap_method=None),
        of_decision="pure_callback",
        of_parameter="pure_callback needs a vmap_method",
    ),
    "special": Construct(jax.scipy.special.erfc, scipy.special.erfc),
    "stats": Construct(
        lambda x: jax.scipy.stats.norm.ppf(x / 4), lambda x: scipy.stats.norm.ppf(x / 4)
    ),
}


def solve(cost, **options):
    model = fz.Model(
        parameters={"a": fz.Parameter(2.5)},
        decisions={"x": fz.Decision(min=2, max=3, start=2.3)},
        minimize=cost,
    )
    return fz.solve(model, **options)


@pytest.mark.falls_back
@pytest.mark.parametrize("of_decision", [True, False], ids=["decision", "parameter"])
@pytest.mark.parametrize("name", CONSTRUCTS)
def test_it_is_solved_or_named(name, of_decision):
    construct = CONSTRUCTS[name]
    refusal = construct.of_decision if of_decision else construct.of_parameter

    def cost(v):
        """Both forms are 0 at x = 2.5 alone."""
        ratio = construct.function(v.x if of_decision else v.a) / construct.without_jax(2.5)
        return (ratio - (v.a if of_decision else v.x) / 2.5) ** 2

    if refusal:
        with pytest.raises(fz.InputError, match=refusal):
            solve(cost)
    else:
        result = solve(cost)
        assert (result["status"][0], result.attrs["notes"]) == ("optimal", [])
        assert result["x"][0] == pytest.approx(2.5, 1e-9)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda x: jax.scipy.special.gammainc(x, 3.0), "igamma"),
        (lambda x: jax.scipy.special.betainc(2.0, x, 0.3), "Betainc"),
    ],
)
def test_a_special_function_without_a_derivative_is_named(function, named):
    with pytest.raises(fz.InputError, match=named):
        solve(lambda v: function(v.x))


@pytest.mark.falls_back
def test_elasticities_through_custom_vjp_are_refused():
    with pytest.raises(fz.InputError, match="custom_vjp"):
        solve(lambda v: (with_vjp(v.a) - v.x**2) ** 2, elasticities=["a"])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (failing_callback, "pure_callback failed: .*no such price"),
        (lambda x: by_callback(x, square=lambda y: np.square(y, dtype="f4")), "jax_enable_x64"),
    ],
)
def test_a_callback_that_fails_as_it_runs_is_named(function, message):
    like = jax.ShapeDtypeStruct((), np.float64)
    kernel = Kernel(function, Signature(like, like), key=None, width=1, backend=Backend("xla"))
    with pytest.raises(fz.InputError, match=message):
        kernel.run(np.ones(1), 1, jax.devices("cpu")[0])
