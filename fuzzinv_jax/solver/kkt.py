"""The KKT matrix of a small problem, and its LDLᵀ factorisation, written out entry by entry.

    [ H      Jᵀ  ]      H is the Lagrangian's Hessian, J the constraints' Jacobian, and ρ their
    [ J    -1/ρ  ]      penalties (N&W, section 17.1).

Variables on active bounds and inactive constraints are cut out. Each item's unknowns are eliminated
first, which leaves a small Schur complement for the shared ones.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver.problem import dot_for, every, tolerances, total

_PIVOT_NOISE = 400  # rounding errors; a Hessian from autodiff has been through many operations


class KKTMatrix(NamedTuple):
    """The blocks of the matrix, and which of its rows and columns count."""

    hessian: list[list[Array]]  # its lower triangle
    jacobian: list[list[Array]]
    penalties: list[Array]
    active_bounds: list[Array]  # for each variable
    active_constraints: list[Array]

    @staticmethod
    def unconstrained(hessian: list[list[Array]]) -> "KKTMatrix":
        """Returns the matrix of a problem with no constraints and no active bounds."""
        return KKTMatrix(
            hessian=hessian,
            jacobian=[],
            penalties=[],
            active_bounds=[jnp.zeros_like(row[-1], bool) for row in hessian],
            active_constraints=[],
        )

    def shifted(self, amounts: list[Array]) -> "KKTMatrix":
        """Returns the matrix with `amounts` taken off the Hessian's diagonal."""
        rows = [[*row[:-1], row[-1] - by] for row, by in zip(self.hessian, amounts, strict=True)]
        return self._replace(hessian=rows)

    def curvature(self, scales: list[Array]) -> Array:
        """Returns the sum of the Hessian's diagonal, over a unit step in each variable."""
        return dot_for(
            0.0, (jnp.abs(row[-1]) for row in self.hessian), (unit**2 for unit in scales)
        )


class Factors(NamedTuple):
    """The LDLᵀ factorisation of a KKT matrix, and what its pivots show."""

    order: list[int]  # variables count from 0, and constraints go on from there
    lower: dict[tuple[int, int], Array]
    inverse_pivots: list[Array]
    positive: Array  # by the pivots' signs, H + JᵀρJ is positive definite on the free variables
    definite: Array  # ... and no pivot is within rounding of 0

    def solve(self, right: list[Array]) -> list[Array]:
        """Solves by forward and back substitution. The variables come before the multipliers."""
        values = [right[unknown] for unknown in self.order]
        size = len(values)
        for i in range(size):
            values[i] -= dot_for(values[i], (self.lower[i, k] for k in range(i)), values[:i])
        for k in reversed(range(size)):
            later = sum(self.lower[i, k] * values[i] for i in range(k + 1, size))
            values[k] = values[k] * self.inverse_pivots[k] - later
        return [values[self.order.index(unknown)] for unknown in range(size)]


def factorise(kkt: KKTMatrix, floors: list[Array] | None = None) -> Factors:
    """Returns LDLᵀ. Given `floors`, it is the modified factorisation of N&W, section 3.4.

    A variable's pivot that is not positive then changes sign, and becomes at least its floor.
    """
    lower, inverse_pivots, positive, definite = _eliminate(kkt, floors)
    return Factors(
        order=_ordering(kkt)[0],
        lower=lower,
        inverse_pivots=inverse_pivots,
        positive=positive,
        definite=definite,
    )


def _ordering(kkt: KKTMatrix) -> tuple[list[int], list[bool]]:
    """Returns the order of elimination, and which of those unknowns are per item."""
    n, masks = len(kkt.active_bounds), [*kkt.active_bounds, *kkt.active_constraints]
    order = sorted(range(len(masks)), key=lambda u: (not jnp.ndim(masks[u]), u < n))
    return order, [bool(jnp.ndim(masks[unknown])) for unknown in order]


@jax.jit  # so that it is traced once, however many factorisations a solve has
def _eliminate(
    kkt: KKTMatrix, floors: list[Array] | None
) -> tuple[dict[tuple[int, int], Array], list[Array], Array, Array]:
    """Returns the fields of `Factors` after `order`, by Gaussian elimination without pivoting."""
    n, (order, per_item) = len(kkt.active_bounds), _ordering(kkt)
    size = len(order)
    matrix = {(i, j): _entry(kkt, order[i], order[j]) for i in range(size) for j in range(i + 1)}
    # Rounding in a pivot is relative to all that was added into it.
    magnitudes = [jnp.abs(matrix[k, k]) for k in range(size)]
    # The Schur complement's updates, still by item.
    from_items: dict[tuple[int, int], Array | float] = dict.fromkeys(matrix, 0.0)
    lower, inverse_pivots, signs, nonzero = {}, [], [], []
    for k, unknown in enumerate(order):
        if k and per_item[k - 1] and not per_item[k]:
            for (i, j), update in from_items.items():
                matrix[i, j] = matrix[i, j] - total([update])
        pivot = matrix[k, k]
        noise = magnitudes[k] * (_PIVOT_NOISE * tolerances(pivot).epsilon)
        nonzero.append(jnp.abs(pivot) > noise if unknown < n else pivot != 0)
        signs.append(pivot < 0)
        if floors is not None and unknown < n:
            pivot = jnp.where(pivot > noise, pivot, jnp.maximum(-pivot, floors[unknown]))
        inverse_pivots.append(1 / pivot)
        for i in range(k + 1, size):
            lower[i, k] = matrix[i, k] * inverse_pivots[k]
            for j in range(k + 1, i + 1):
                update = lower[i, k] * matrix[j, k]
                if per_item[k] and not per_item[j]:
                    from_items[i, j] = from_items[i, j] + update
                else:
                    matrix[i, j] = matrix[i, j] - update
                    magnitudes[i] = magnitudes[i] + jnp.abs(update) if i == j else magnitudes[i]
    # By Sylvester's law of inertia, a minimum has one negative pivot for each constraint.
    dtype = inverse_pivots[0].dtype if order else float
    surplus = total(s.astype(dtype) - (u >= n) for s, u in zip(signs, order, strict=True))
    return (lower, inverse_pivots, surplus == 0, every(nonzero) & (surplus == 0))


def _entry(kkt: KKTMatrix, first: int, second: int) -> Array:
    """Returns the entry for two unknowns. One that is cut out is coupled to no other."""
    n = len(kkt.active_bounds)
    row, column = max(first, second), min(first, second)
    if row < n:
        cut = kkt.active_bounds[row] | kkt.active_bounds[column]
        return jnp.where(cut, float(row == column), kkt.hessian[row][column])
    if column < n:
        kept = kkt.active_constraints[row - n] & ~kkt.active_bounds[column]
        return jnp.where(kept, kkt.jacobian[row - n][column], 0)
    diagonal = -1 / kkt.penalties[row - n]
    if row != column:
        return cast(Array, 0.0)  # a plain number adds no operation to the trace
    return diagonal + jnp.zeros_like(diagonal, shape=kkt.active_constraints[row - n].shape)


def hessian_row(hessian: list[list[Array]], i: int) -> list[Array]:
    """Returns a whole row of the Hessian, from its lower triangle."""
    return [hessian[max(i, j)][min(i, j)] for j in range(len(hessian))]
