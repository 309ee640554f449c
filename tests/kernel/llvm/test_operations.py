"""Each kind of JAX code on the LLVM back end, against plain JAX."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from kernels import assert_same, plain, run

from fuzzinv_jax import InputError
from fuzzinv_jax.kernel.kernel import Backend


def functions(a, v):
    names = "sin cos tan arcsin arccos arctan sinh cosh arcsinh arctanh cbrt exp2 sign ceil"
    return [
        *(getattr(jnp, name)(v - a) for name in names.split()),
        *(jax.scipy.special.erf(v), jax.scipy.special.gammaln(v), jax.scipy.special.ndtr(v)),
        *(jax.scipy.special.ndtri(a), jax.nn.sigmoid(v), jnp.logaddexp(a, v), jnp.arctan2(a, v)),
        *(jnp.round(9 * v), lax.round(9 * a), (7 * v) % a, lax.clamp(0.2, v, 0.6), lax.rsqrt(v)),
    ]


def whole_numbers(a, v):
    n, d = (40 * v - 20).astype(int), (5 * a - 2).astype(int)
    small = n.astype(np.uint8)
    return [
        n // d,
        n % d,
        lax.div(n, d),
        -abs(n),
        jnp.maximum(n, d),
        ~n & d,
        small > 9,
        small / 2,
        n**2,
    ]


def rearranging(a, v):
    cube = jnp.sin(a * v[:, None, None] * jnp.arange(6.0).reshape(1, 2, 3))
    return [
        cube.transpose(2, 0, 1)[::2, ::-1],
        jnp.pad(v[1:], (1, 0)) * jnp.roll(v, 1) + jnp.sum(v[:0]),
        lax.pad(cube[0], a, [(1, -1, 1), (0, 2, 0)]),
        jnp.stack([v, 2 * v], axis=1),
        jnp.diag(cube[:2, :, 0]),
        jnp.concatenate([jnp.tile(v, 2), *jnp.split(v, [1]), jnp.ones(2)]),
        jnp.stack([jnp.exp(-a), a, a + 3])[1],
        *jnp.unstack(cube, axis=1),
    ]


def reducing(a, v):
    matrix = jnp.cos(jnp.outer(v, jnp.arange(1.0, 6)) + a)
    return [
        *(jnp.sum(matrix, 0), jnp.max(matrix, 1), jnp.prod(v), jnp.min(matrix)),
        *(jnp.all(matrix > 0, 0), jnp.any(v > a), jnp.argmax(matrix, 0), jnp.argmin(v)),
        *(jnp.cumsum(matrix, 1), jnp.cumprod(v), lax.cummax(v, reverse=True), v @ matrix),
        *(matrix.T @ matrix, jnp.einsum("ij,ik->ijk", matrix, matrix), jnp.sum(v > a)),
    ]


def indexing(a, v):
    index, matrix = (len(v) * a).astype(int), jnp.outer(v, v[::-1])
    return [
        *(v[index], v[np.array([2, 0, 0])], matrix[index], matrix[:, index], v.at[index].add(a)),
        *(v.at[0].set(a), matrix.at[index, 1].set(9), v.at[index + 2].get(mode="fill")),
        *(lax.dynamic_slice(v, (index,), (2,)), lax.dynamic_update_slice(v, v[:2] * a, (index,))),
        jnp.take_along_axis(matrix, jnp.argmax(matrix - a, 1)[:, None], 1),
        jnp.interp(a, jnp.linspace(0, 1, len(v)), v),
        jax.grad(lambda v: v[index] * v[1])(v),
    ]


def looping(a, v):
    def halvings(x):
        return lax.while_loop(lambda s: s[0] > 1, lambda s: (s[0] / 2, s[1] + 1), (x, 0))

    def step(carry, entry):
        total, left, right = carry
        return (total + halvings(99 * entry)[0], right[::-1], left * entry), (total, left)

    (total, *pair), stacked = lax.scan(step, (a, v, v + 1), v, reverse=True)
    return [
        *(total, *pair, *stacked, *halvings(1e6 * a), *jax.vmap(halvings)(50 * v)),
        lax.fori_loop(0, (9 * a).astype(int), lambda i, x: jnp.sin(x) + i, v),
        lax.cond(a > 0.5, jnp.tanh, jnp.exp, v),
        lax.switch((3 * a).astype(int), [jnp.sin, jnp.cos, jnp.negative], a),
        jax.grad(lambda a: lax.fori_loop(0, 5, lambda _, x: jnp.sin(x * a), a))(a),
        lax.map(lambda x: jnp.sum(x * v), v),
    ]


@pytest.mark.parametrize("length", [3, 7])
@pytest.mark.parametrize(
    "function", [functions, whole_numbers, rearranging, reducing, indexing, looping]
)
def test_it_gives_what_jax_gives(function, length):
    random = np.random.default_rng(1)
    columns = random.random(45), random.random((length, 45))
    assert_same(run(function, *columns), plain(function, *columns))


def test_a_row_does_not_depend_on_its_neighbours():
    def function(a, b):
        return [lax.while_loop(lambda x: x > 1, lambda x: x / jnp.exp(b), 1e3 * a) + jnp.log(b)]

    a, b = np.random.default_rng(2).random(99), np.repeat([0.5, 0.7, 0.5], 33)
    (whole,) = run(function, a, b)
    for rows in (slice(1), slice(30, 37), slice(None, None, -2)):
        np.testing.assert_array_equal(run(function, a[rows], b[rows])[0], whole[rows])
    np.testing.assert_array_equal(run(function, a, b[:1])[0][:33], whole[:33])


def test_large_arrays_stay_off_the_stack():
    def function(v):
        matrix = jnp.sin(jnp.outer(v, v))
        return [jnp.sum(matrix * matrix.T)]

    v = np.random.default_rng(3).random((500, 2))  # 8 MB or more for each matrix
    before = threading.stack_size(2**21)
    try:
        with ThreadPoolExecutor(1) as pool:
            assert_same(pool.submit(run, function, v).result(), plain(function, v), 1e-11)
    finally:
        threading.stack_size(before)


@pytest.mark.falls_back
def test_an_operation_that_llvm_lacks():
    def function(v):
        return [jnp.sort(v)]

    v, backend = np.random.default_rng(4).random((3, 2000)), Backend("auto")
    assert_same(run(function, v, backend=backend), [np.sort(v, axis=0)])
    assert "lacks the operation 'sort'" in backend.notes[0] and "XLA" in backend.notes[0]
    with pytest.raises(InputError, match="'sort'"):
        run(function, v)
