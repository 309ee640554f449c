"""Runs a function of one case through a back end, and through plain JAX."""

import jax
import numpy as np

from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.kernel.kernel import Backend, Kernel
from fuzzinv_jax.kernel.settings import jax_settings


def signature_of(function, columns):
    case = [jax.ShapeDtypeStruct(column.shape[:-1], column.dtype) for column in columns]
    with jax_settings(columns[0].dtype):
        results = jax.eval_shape(function, *case)
    return Signature(case, [jax.ShapeDtypeStruct(r.shape, r.dtype) for r in results])


def run(function, *columns, backend=None):
    signature, backend = signature_of(function, columns), backend or Backend("llvm")
    kernel = Kernel(lambda case: function(*case), signature, None, 1, backend)
    return kernel.run(list(columns), max(c.shape[-1] for c in columns), jax.devices("cpu")[0])


def plain(function, *columns):
    with jax_settings(columns[0].dtype):
        return jax.jit(jax.vmap(function, -1, -1))(*columns)


def assert_same(found, expected, tolerance=1e-12):
    for index, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype), index
        np.testing.assert_allclose(ours, theirs, tolerance, tolerance, err_msg=f"result {index}")
