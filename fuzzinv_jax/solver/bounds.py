"""Bounds on the variables, which are kept by projection."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fuzzinv_jax.solver.problem import SearchSpace, tolerances

_LEAST_SCALE = 0.1  # of the typical size, so that a variable near 0 can still move
_OVERSHOOT = 16  # rounding errors, so that projection puts a variable exactly on its bound


class Bounds(NamedTuple):
    """One variable's bounds, and the size that its start suggests."""

    lower: Array
    upper: Array
    typical: Array
    pooling: Array | float | None = None  # as in a `SearchSpace`

    def scale(self, x: Array) -> Array:
        """Returns the distance that counts as a unit step at x."""
        scale = jnp.maximum(jnp.abs(x), _LEAST_SCALE * self.typical)
        if self.pooling is None or not jnp.ndim(x):
            return scale
        return jnp.maximum(scale, self.pooling * jnp.mean(jnp.abs(x)))

    def project(self, x: Array) -> Array:
        """Returns the point within the bounds that is nearest to x."""
        return jnp.minimum(jnp.maximum(x, self.lower), self.upper)

    def advance(self, x: Array, step: Array) -> Array:
        """Returns x + step, projected. Costs often have a pole at 0, so it stops there first."""
        changes_sign = (self.lower < 0) & (x * (x + step) < 0)
        return self.project(jnp.where(changes_sign, 0, x + step))

    def interior(self, x: Array, clearance: float) -> Array:
        """Returns x moved just off the bounds and off 0, so a kink there is seen from one side."""
        tolerance = tolerances(x)

        def offset(bound: Array) -> Array:
            size = (
                jnp.where(bound == 0, self.typical, jnp.abs(bound)) if clearance else jnp.abs(bound)
            )
            width = jnp.maximum(size * max(tolerance.epsilon, clearance), tolerance.tiny)
            return jnp.where(jnp.isfinite(bound) & (self.lower < self.upper), width, 0)

        x = jnp.where((self.lower < 0) & (x == 0), tolerance.tiny, x)
        inner = self._replace(
            lower=self.lower + offset(self.lower), upper=self.upper - offset(self.upper)
        )
        return inner.project(x)

    def unblocked(self, x: Array, step: Array) -> Array:
        """Returns the step, or 0 if x is on the bound that it points to."""
        return jnp.where(x == jnp.where(step > 0, self.upper, self.lower), 0, step)

    def touches(self, x: Array) -> Array:
        """Returns whether x lies exactly on a bound."""
        return (x == self.lower) | (x == self.upper)

    def activity(
        self, x: Array, slope: Array, curvature: Array, near: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Returns whether a bound is active, and the step that reaches it.

        It is if a slope above `noise` points to it, it lies within `near`, and x would reach it
        anyway: Bertsekas, "Projected Newton methods for optimization problems with simple
        constraints" (1982).
        """
        gap = jnp.where(slope > 0, x - self.lower, self.upper - x)
        active = (gap <= near) & (jnp.abs(slope) > jnp.maximum(noise, gap * jnp.abs(curvature)))
        step = jnp.where(slope > 0, -gap, gap) * (1 + _OVERSHOOT * tolerances(x).epsilon)
        return active | (self.lower == self.upper), step


def bounds_of(space: SearchSpace) -> list[Bounds]:
    """Returns the bounds of each variable of a search space."""
    return [
        Bounds(
            lower=lower,
            upper=upper,
            typical=jnp.where(size == 0, 1, jnp.abs(size)),
            pooling=space.pooling,
        )
        for lower, upper, size in zip(space.lower, space.upper, space.typical, strict=True)
    ]


def variable_scales(bounds: list[Bounds], x: list[Array]) -> list[Array]:
    """Returns the length of each variable's unit step at x."""
    return list(map(Bounds.scale, bounds, x))
