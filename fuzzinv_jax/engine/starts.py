"""Extra starts, spread across each decision's range."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.engine.formulation import Case, Formulation
from fuzzinv_jax.engine.piece import Piece
from fuzzinv_jax.kernel.columns import Signature
from fuzzinv_jax.solver.problem import Value


def from_other_starts(
    piece: Piece, cases: Case, count: int, others: int, device: Any
) -> Iterator[Case]:
    """The same rows, each time with guesses at another place."""
    like = piece.case_like.guesses
    signature = Signature((piece.case_like, like), like)
    kernel = piece.kernel("starts", partial(guesses_at, piece.formulation(0)), signature, 0)
    for shares in spread_shares(piece, others):
        columns = {name: share[..., None] for name, share in shares.items()}
        yield cases._replace(guesses=kernel.run((cases, columns), count, device))


def spread_shares(piece: Piece, count: int) -> Iterator[dict[str, np.ndarray]]:
    """Yields places within each decision's range, from 0 to 1, along a Halton sequence."""
    from scipy.stats import qmc

    like = piece.case_like.guesses
    sizes = [max(decision.shape, default=1) for decision in like.values()]
    for point in qmc.Halton(sum(sizes), scramble=False).random(count + 1)[1:]:
        parts = zip(like, np.split(point, np.cumsum(sizes)[:-1]), strict=True)
        yield {name: part.reshape(like[name].shape) for name, part in parts}


def guesses_at(form: Formulation, given: tuple[Case, dict[str, Value]]) -> dict[str, Value]:
    case, shares = given
    setting = form.problem(walls=False).setting(case)
    places = map(_place, setting.lower, setting.upper, setting.typical, form.variables(shares))
    return form.decisions(list(places))


def _place(low: Value, high: Value, usual: Value, share: Value) -> Value:
    """Evenly across a finite range; otherwise over four decades either side of the usual start."""
    reach = 200 * (2 * share - 1) ** 5 * jnp.where(usual == 0, 1, jnp.abs(usual))
    factor = jnp.exp(jnp.log(1e4) * (2 * share - 1))
    edge = jnp.where(jnp.isfinite(low), low, high)
    one_sided = (
        edge + jnp.where(usual == edge, jnp.where(edge == low, 1, -1), usual - edge) * factor
    )
    open_ended = jnp.where(jnp.isfinite(edge), one_sided, usual + reach)
    return jnp.where(jnp.isfinite(high - low), low + share * (high - low), open_ended)
