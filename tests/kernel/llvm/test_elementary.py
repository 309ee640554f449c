"""The LLVM back end's own functions against NumPy, over all the floating-point numbers."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kernels import plain, run

NAMES = ["exp", "expm1", "log", "log1p", "tanh", "sqrt"]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_within_a_few_last_bits_everywhere(dtype):
    random, limits, bits = np.random.default_rng(0), np.finfo(dtype), np.dtype(dtype).itemsize
    edges = [0, 1, 0.5, np.log(2), np.sqrt(2), 20, 40, np.log(limits.max), np.inf, np.nan]
    edges += [limits.max, limits.tiny, limits.smallest_subnormal, np.log(limits.smallest_subnormal)]
    with np.errstate(all="ignore"):
        edges = np.array(edges, dtype)
        x = np.concatenate(
            [
                np.frombuffer(random.bytes(bits * 200_000), dtype),  # every exponent alike
                random.integers(1, 2**limits.nmant, 2000).astype(f"i{bits}").view(dtype),
                random.uniform(0, 1.06 * np.log(limits.max), 100_000),
                random.uniform(0, 3, 100_000),
                1 + random.normal(size=5000) * 10 ** random.uniform(-16, 0, 5000),
                *(edges, np.nextafter(edges, dtype(0)), np.nextafter(edges, dtype(np.inf))),
            ],
            dtype=dtype,
        )
        x = np.r_[x, -x]
        expected = [getattr(np, name)(x.astype(np.longdouble)).astype(dtype) for name in NAMES]
    computed = run(lambda x: [getattr(jnp, name)(x) for name in NAMES], x)
    for name, ours, theirs in zip(NAMES, computed, expected, strict=True):
        finite = np.isfinite(theirs)
        np.testing.assert_array_equal(ours[~finite], theirs[~finite], name)
        last_bit = np.spacing(np.minimum(np.abs(theirs[finite]), limits.max / 2))
        assert np.max(np.abs(ours[finite] - theirs[finite]) / last_bit) <= 3, name


def test_sines_and_the_normal_tail():
    random = np.random.default_rng(1)
    x = np.r_[random.uniform(0, 30, 50_000), 10 ** random.uniform(-300, 6, 50_000), 0, np.pi]
    x = np.r_[x, -x, np.inf, np.nan]
    sine, cosine, tail = run(lambda x: [jnp.sin(x), jnp.cos(x), jax.lax.erfc(x)], x)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose([sine, cosine], [np.sin(x), np.cos(x)], rtol=1e-15)
    np.testing.assert_allclose(tail, list(map(math.erfc, x)), rtol=3e-15, atol=1e-307)


def test_powers_and_their_derivatives_at_zero_and_below():
    x, y = (grid.ravel() for grid in np.meshgrid([-2.0, 0, 0.3, 7], [-1.0, 0, 0.5, 1, 2, 2.5, 3]))

    def powers(x, y):
        return [x**y, jax.grad(jnp.power)(x, y), jax.grad(jax.grad(jnp.power))(x, y), x**-3, x**2.0]

    np.testing.assert_allclose(run(powers, x, y), plain(powers, x, y), rtol=1e-14)


def test_powers_of_extreme_numbers():
    values = [0, 5e-324, 1e-300, 0.5, 1, 2, 3, 1e300, np.inf, np.nan]
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.r_[values, np.negative(values)]] * 2))
    with np.errstate(all="ignore"):
        expected = np.power(x, y)
    # C gives these a value by convention, where any derivative is NaN; and 0 has no sign here.
    kept = np.isfinite(y) & (x != -np.inf) & ~((x == 0) & np.signbit(x))
    computed = run(lambda x, y: [x**y], x, y)[0]
    np.testing.assert_allclose(computed[kept], expected[kept], rtol=2e-13, atol=5e-324)


def test_rounding_sees_the_exact_quotient():
    x = np.arange(1.0, 200)
    assert (np.array(run(lambda a, b: [jnp.floor(a / b), (a / b).astype(int)], x, x)) == 1).all()
