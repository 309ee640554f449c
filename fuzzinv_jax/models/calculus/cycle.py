"""One replenishment cycle, stated by its rates. The integrals are done by quadrature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp

from fuzzinv_jax.errors import InputError
from fuzzinv_jax.models.calculus.quadrature import Nodes, nodes

Rate = Callable[[Any], Any]

QUANTITIES = ("opening", "held", "sold", "spoiled", "backlog", "waiting", "lost")


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """Stock falls by `dq/dt = -demand(t) - decay(t) q` and runs out at `stockout`.

    From then until `length`, the share `patience(t)` of demand waits and the rest is lost.
    Where the integral of `decay` from 0 is known, giving it as `cumulative_decay` is faster.
    `breaks` are the times at which a rate has a kink.
    """

    demand: Rate
    stockout: Any
    length: Any
    decay: Rate | None = None
    cumulative_decay: Rate | None = None
    patience: Rate | None = None
    breaks: Sequence[Any] = ()

    def __post_init__(self) -> None:
        if self.decay and self.cumulative_decay:
            raise InputError("give a cycle decay or cumulative_decay, not both")

    def stock(self, t: Any) -> Any:
        """On hand at time t."""
        rule, demand, decayed = self._in_stock(t)
        return rule.total(demand * jnp.exp(decayed))

    def held_after(self, t: Any) -> Any:
        """The time integral of stock from t on."""
        rule, demand, decayed = self._in_stock(t)
        # Each unit sold needs exp(decayed) units at t, and those are held while they decay.
        growth = jnp.exp(decayed)
        return rule.total(demand * growth * rule.running(1 / growth))

    @property
    def opening(self) -> Any:
        return self.stock(0.0)

    @property
    def held(self) -> Any:
        return self.held_after(0.0)

    @property
    def sold(self) -> Any:
        """From stock."""
        rule, demand, _ = self._in_stock(0.0)
        return rule.total(demand)

    @property
    def spoiled(self) -> Any:
        rule, demand, decayed = self._in_stock(0.0)
        return rule.total(demand * (jnp.exp(decayed) - 1))

    @property
    def backlog(self) -> Any:
        rule, demand, staying = self._out_of_stock()
        return rule.total(demand * staying)

    @property
    def waiting(self) -> Any:
        """The time integral of the backlog."""
        rule, demand, staying = self._out_of_stock()
        return rule.total(demand * staying * (self.length - rule.times))

    @property
    def lost(self) -> Any:
        rule, demand, staying = self._out_of_stock()
        return rule.total(demand * (1 - staying))

    def _in_stock(self, t: Any) -> tuple[Nodes, Any, Any]:
        """Nodes from t to the stock-out, with the demand at each and the decay since t."""
        from_zero = isinstance(t, int | float) and t == 0
        start = t if from_zero else jnp.where(t < self.stockout, t, self.stockout)
        rule = nodes(start, self.stockout, self.breaks)
        decayed = jnp.zeros_like(rule.times)
        if self.decay:
            decayed = rule.running(rule.at(self.decay))
        elif self.cumulative_decay:
            # t^β has no finite slope at 0, where nothing has decayed yet.
            before = self.cumulative_decay(jnp.where(start > 0, start, 1.0))
            decayed = rule.at(self.cumulative_decay) - jnp.where(start > 0, before, 0)
        return rule, rule.at(self.demand), decayed

    def _out_of_stock(self) -> tuple[Nodes, Any, Any]:
        rule = nodes(self.stockout, self.length, self.breaks, crowded=False)
        return rule, rule.at(self.demand), rule.at(self.patience) if self.patience else 1.0
