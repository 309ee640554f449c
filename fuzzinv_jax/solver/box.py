"""Bounds on the variables: where steps land, and which variables rest on one."""

from typing import NamedTuple

import jax.numpy as jnp

from fuzzinv_jax.solver.problem import Setting, Value, tolerances


class Range(NamedTuple):
    """One variable's bounds, and the size that its start suggests."""

    lower: Value
    upper: Value
    typical: Value

    def span(self, x: Value) -> Value:
        """The distance that counts as a whole step."""
        return jnp.maximum(jnp.abs(x), 0.1 * self.typical)

    def clip(self, x: Value) -> Value:
        return jnp.minimum(jnp.maximum(x, self.lower), self.upper)

    def landing(self, x: Value, move: Value) -> Value:
        """Costs often have a pole at 0, so a step that would change sign stops there first."""
        crosses = (self.lower < 0) & (x * (x + move) < 0)
        return self.clip(jnp.where(crosses, 0, x + move))

    def inside(self, x: Value) -> Value:
        """A hair off the bounds and off 0, so that a kink there gives a one-sided derivative."""
        tolerance = tolerances(x.dtype)

        def hair(bound: Value) -> Value:
            width = jnp.maximum(jnp.abs(bound) * tolerance.epsilon, tolerance.tiny)
            return jnp.where(jnp.isfinite(bound) & (self.lower < self.upper), width, 0)

        x = jnp.where((self.lower < 0) & (x == 0), tolerance.tiny, x)
        return Range(self.lower + hair(self.lower), self.upper - hair(self.upper), 1).clip(x)

    def touches(self, x: Value) -> Value:
        return (x == self.lower) | (x == self.upper)

    def hold(self, x: Value, slope: Value, curvature: Value, near: Value, slack: Value) -> Value:
        """Whether a slope greater than `slack` presses x to a bound, and the move that gets there.

        A bound within `near` counts if x would reach it anyway (Bertsekas's projected Newton).
        """
        gap = jnp.where(slope > 0, x - self.lower, self.upper - x)
        pressed = (gap <= near) & (jnp.abs(slope) > jnp.maximum(slack, gap * jnp.abs(curvature)))
        move = jnp.where(slope > 0, -gap, gap) * (1 + 16 * tolerances(x.dtype).epsilon)
        return pressed | (self.lower == self.upper), move


def ranges(setting: Setting) -> list[Range]:
    return [
        Range(lower, upper, jnp.where(size == 0, 1, jnp.abs(size)))
        for lower, upper, size in zip(setting.lower, setting.upper, setting.typical, strict=True)
    ]
