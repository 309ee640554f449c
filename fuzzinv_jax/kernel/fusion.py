"""Many elementwise results from one pass over memory, on the CPU.

Left alone, XLA's CPU backend makes a loop for each result and repeats or stores what they share.
`fused` hands it a finished fusion, which it compiles to a single vectorised loop.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import mlir
from jaxlib.mlir import ir
from jaxlib.mlir.dialects import mhlo

# XLA cuts a fusion of over 2,000 operations in pieces, and aborts as they have no layout.
_MAX_OPERATIONS = 1600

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
    function: Callable[..., Sequence[jax.Array]], operands: Sequence[Any], shape: tuple[int, ...]
) -> list[jax.Array] | None:
    """Calls an elementwise function as a single loop, or returns None if it is too long for one.

    The function must broadcast each operand, or a slice of it, to `(*shape, 1)` before using it.
    XLA gives layouts only to a fusion's parameters and root, and aborts if the root is a tuple or
    an operation mixes values with and without one. Hence the broadcast, and a root that is a
    joint sum over the axis of length 1, which changes nothing.
    """

    def body(*values: jax.Array) -> Any:
        results = list(function(*values))
        zeros = [np.array(-0.0).astype(result.dtype) for result in results]
        return lax.reduce(results, zeros, _joint_sum, [len(shape)])

    traced = jax.make_jaxpr(body)(*operands)
    equations = traced.jaxpr.eqns
    literals = sum(
        isinstance(var, core.Literal) for equation in equations for var in equation.invars
    )
    if len(equations) + 2 * literals > _MAX_OPERATIONS:
        return None
    return _fusion.bind(*operands, body=traced)


def _joint_sum(left: Any, right: Any) -> list[jax.Array]:
    pairs = zip(left, right, strict=True)
    return [lax.bitwise_or(a, b) if a.dtype == np.bool_ else lax.add(a, b) for a, b in pairs]
