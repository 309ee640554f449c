"""Many elementwise results from one pass over memory, on the CPU.

Left alone, XLA's CPU backend makes a loop for each result and repeats or stores what they share.
`fused` hands it a finished fusion, which it compiles to a single vectorised loop.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import mlir
from jaxlib.mlir import ir
from jaxlib.mlir.dialects import mhlo

_fusion = core.Primitive("fuzzinv_fusion")
_fusion.multiple_results = True
_fusion.def_abstract_eval(lambda *_, body: body.out_avals)


def _lower(context: Any, *operands: Any, body: Any) -> Any:
    types = [
        ir.RankedTensorType.get(aval.shape, mlir.dtype_to_ir_type(aval.dtype))
        for aval in context.avals_out
    ]
    fusion = mhlo.FusionOp(types, operands, fusion_kind=mhlo.FusionKindAttr.get("kLoop"))
    block = fusion.fused_computation.blocks.append(*(operand.type for operand in operands))
    with ir.InsertionPoint(block):
        lower_body = mlir.lower_fun(core.jaxpr_as_fun(body), multiple_results=True)
        mhlo.ReturnOp(lower_body(context, *block.arguments))
    return fusion.results


mlir.register_lowering(_fusion, _lower, platform="cpu")


def fused(
    function: Callable[..., Sequence[jax.Array]],
    operands: Sequence[Any],
    axes: Sequence[Sequence[int]],
    shape: tuple[int, ...],
) -> list[jax.Array]:
    """Calls an elementwise function as a single loop. Operands are broadcast along their `axes`.

    XLA gives layouts only to a fusion's parameters and root, and aborts if the root is a tuple or
    an operation mixes values with and without one. So every operand is broadcast to a last axis of
    length 1, and the root is a joint sum over that axis, which changes nothing.
    """

    def body(*values: jax.Array) -> Any:
        spread = [
            lax.broadcast_in_dim(v, (*shape, 1), a) for v, a in zip(values, axes, strict=True)
        ]
        results = list(function(*spread))
        zeros = [np.array(-0.0).astype(result.dtype) for result in results]
        return lax.reduce(results, zeros, _joint_sum, [len(shape)])

    return _fusion.bind(*operands, body=jax.make_jaxpr(body)(*operands))


def _joint_sum(left: Any, right: Any) -> list[jax.Array]:
    pairs = zip(left, right, strict=True)
    return [lax.bitwise_or(a, b) if a.dtype == np.bool_ else lax.add(a, b) for a, b in pairs]


def vector_log(x: jax.Array) -> jax.Array:
    """Float64 log from plain arithmetic. JAX 0.10 calls libm, which stops a loop vectorising."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    root_half = np.float64(math.sqrt(0.5)).view(np.int64)
    exponent = lax.shift_right_arithmetic(lax.sub(bits, root_half), np.int64(52))
    mantissa_bits = lax.sub(bits, lax.shift_left(exponent, np.int64(52)))
    mantissa = lax.bitcast_convert_type(mantissa_bits, jnp.float64)  # within a factor √2 of 1
    s = lax.div(lax.sub(mantissa, 1.0), lax.add(mantissa, 1.0))
    square = lax.mul(s, s)
    # log m = 2 atanh(s). Pairing the series' terms halves the chain of dependent operations.
    fourth, series = lax.mul(square, square), None
    for k in range(9, 0, -2):
        pair = lax.add(lax.mul(square, 2 / (2 * k + 3)), 2 / (2 * k + 1))
        series = pair if series is None else lax.add(lax.mul(series, fourth), pair)
    small = lax.add(lax.mul(lax.mul(s, square), series), lax.add(s, s))
    result = lax.add(lax.mul(lax.convert_element_type(exponent, jnp.float64), math.log(2)), small)
    result = lax.select(lax.lt(x, math.inf), result, x)
    edge = lax.select(lax.eq(x, 0.0), lax.full_like(x, -math.inf), lax.full_like(x, math.nan))
    return lax.select(lax.gt(x, 0.0), result, edge)


def vector_log1p(x: jax.Array) -> jax.Array:
    whole = lax.add(x, 1.0)
    rounded_away = lax.div(lax.sub(x, lax.sub(whole, 1.0)), whole)
    correction = lax.select(lax.is_finite(rounded_away), rounded_away, lax.full_like(x, 0))
    return lax.add(vector_log(whole), correction)
