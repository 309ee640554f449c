"""The second attempt: L-BFGS, which needs no Hessian, finds Newton's method a better start."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.engine.formulation import Case, Formulation
from fuzzinv_jax.engine.piece import Piece
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.solver.box import ranges
from fuzzinv_jax.solver.multipliers import signed
from fuzzinv_jax.solver.problem import total

_STEPS = 150
_PENALTY = 1e3


def lbfgs_points(
    piece: Piece, level: int, cases: Case, count: int, device: Any
) -> dict[str, np.ndarray]:
    """Where L-BFGS ends for each row. Nothing here is trusted: the certificate comes afterwards."""
    signature = Signature(piece.case_like, piece.case_like.guesses)
    kernel = piece.kernel("lbfgs", partial(_descend, piece.formulation(level)), signature, level)
    return kernel.run(cases, count, device)


def _descend(form: Formulation, case: Case) -> dict[str, Any]:
    problem = form.problem(walls=False)
    setting = problem.setting(case)
    boxes = ranges(setting)
    origin, as_variables = ravel_pytree(setting.start)
    unit = ravel_pytree([box.typical for box in boxes])[0]
    first = problem.values(case, setting.start)

    def scale(value: Any) -> Any:
        return jnp.where(jnp.isfinite(value) & (value != 0), jnp.abs(value), 1)

    def within_bounds(u: Any) -> list[Any]:
        return [box.clip(x) for box, x in zip(boxes, as_variables(origin + unit * u), strict=True)]

    def merit(u: Any) -> Any:
        x = within_bounds(u)
        values = problem.values(case, x)
        excess = zip(signed(problem, values.constraints), first.constraints, strict=True)
        outside = jnp.sum((u - (ravel_pytree(x)[0] - origin) / unit) ** 2)
        penalty = outside + _PENALTY * total((c / scale(c0)) ** 2 for c, c0 in excess)
        value = values.objective / scale(first.objective) + penalty
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    # Forward mode ignores a NaN in a branch not taken; reverse mode is for many items.
    slope = jax.grad(merit) if form.by_items else jax.jacfwd(merit)
    optimiser = optax.scale_by_lbfgs()
    shares = jnp.asarray(4.0 ** np.arange(2, -14, -1), origin.dtype)

    def advance(carry: Any) -> Any:
        u, value, state, steps, _ = carry
        gradient = jnp.nan_to_num(slope(u))
        direction, state = optimiser.update(gradient, state, u)
        direction = jnp.where(jnp.vdot(direction, gradient) < 0, -direction, direction)
        trials = u[None] - jnp.outer(shares, direction)
        values = jax.vmap(merit)(trials)
        best = jnp.argmin(values)
        fell = values[best] < value
        return jnp.where(fell, trials[best], u), values[best], state, steps + 1, fell

    u = jnp.zeros_like(origin)
    carry = u, merit(u), optimiser.init(u), 0, True
    u = jax.lax.while_loop(lambda c: c[4] & (c[3] < _STEPS), advance, carry)[0]
    return form.decisions(within_bounds(u))
