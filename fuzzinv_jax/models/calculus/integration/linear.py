"""The equation dy/dt = q(t) + p(t) y, in which the integrating factor leaves only integrals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from fuzzinv_jax.models.calculus.integration.quadrature import Nodes


class Path(NamedTuple):
    last: jax.Array  # the state at the far end
    area: jax.Array  # the state's integral over the range


class Linear(NamedTuple):
    """The state is `known` at the range's start, or else its end. Methods take q at the nodes."""

    rule: Nodes
    exponents: jax.Array  # the integral of p from the start up to each node
    whole: jax.Array  # ... and up to the end
    known: jax.Array
    backward: bool

    def states(self, inflows: jax.Array) -> jax.Array:
        """Returns the state at each node."""
        discounted, growth = inflows * jnp.exp(-self.exponents), jnp.exp(self.exponents)
        if self.backward:
            return growth * (self.known * jnp.exp(-self.whole) - self.rule.remaining(discounted))
        return growth * (self.known + self.rule.running(discounted))

    def last(self, inflows: jax.Array) -> jax.Array:
        """Returns the state at the end of the range that is opposite the known one."""
        gained = self.rule.total(inflows * jnp.exp(-self.exponents))
        if self.backward:
            return self.known * jnp.exp(-self.whole) - gained
        return jnp.exp(self.whole) * (self.known + gained)

    def area(self, inflows: jax.Array) -> jax.Array:
        """Returns the state's integral over the range."""
        rule = self.rule
        if not self.backward:
            return rule.total(self.states(inflows))
        # It is summed by when each unit leaves, so that nothing cancels.
        kept, survival = self.known * jnp.exp(-self.whole), jnp.exp(self.exponents)
        discounted = inflows * jnp.exp(-self.exponents)
        return kept * rule.total(survival) - rule.total(discounted * rule.running(survival))
