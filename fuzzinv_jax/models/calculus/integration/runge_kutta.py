"""A scalar differential equation by a fixed-step rule of order 6, with its solution's integral."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.models.calculus.integration.integrand import Integrand
from fuzzinv_jax.models.calculus.integration.quadrature import Panels, fineness
from fuzzinv_jax.models.calculus.markers import frozen, smoothly_less

# Butcher, "On Runge-Kutta processes of high order" (1964): seven stages.
_STAGES = (
    (),
    (1 / 3,),
    (0, 2 / 3),
    (1 / 12, 1 / 3, -1 / 12),
    (-1 / 16, 9 / 8, -3 / 16, -3 / 8),
    (0, 9 / 8, -3 / 8, -3 / 4, 1 / 2),
    (9 / 44, -9 / 11, 63 / 44, 18 / 11, 0, -16 / 11),
)
_WEIGHTS = (11 / 120, 0, 27 / 40, 27 / 40, -4 / 15, -4 / 15, 11 / 120)
# Steps for each node that a quadrature rule would have, for about the same accuracy.
_STEPS, _GRADED_STEPS = 2, 10
_GRADING = 3.8  # a graded mesh comes within 1e-30 of each end
_LEAST = {"float64": 1e-140, "float32": 1e-15}  # stands in for 0; its inverse square is finite


class Path(NamedTuple):
    last: Any  # the state at the far end
    area: Any  # the state's integral over the range


def integrate(rate: Integrand, panels: Panels, known: Any, backward: bool) -> Path:
    """Solves dy/dt = rate(t, y) from the value `known` at the range's start, or else at its end."""
    rule = fineness.value
    count = rule.nodes * (_GRADED_STEPS if rate.may_be_singular else _STEPS)
    count //= 4 if rule.bisections else 1  # it has many short panels
    rest, share = (jnp.asarray(each[None], float) for each in _mesh(count, rate.may_be_singular))
    mesh = panels.starts[:, None] * rest + panels.ends[:, None] * share
    way = -1 if backward else 1
    begins, ends = (mesh[:, :-1].ravel(), mesh[:, 1:].ravel())[::way]
    past = panels.sides(rate, count)

    def initial_rate(value: Any) -> Any:
        middle = len(begins) - count // 2 if backward else count // 2
        return rate(begins[middle], [side[middle] for side in past], value)

    form = _Power.suited_to(initial_rate, known) if rate.may_be_singular else None

    def step(carry: tuple[Any, Any], stretch: Any) -> Any:
        (y, area), (begin, end, sides) = carry, stretch
        slopes: list[Any] = []
        states = []
        for row in _STAGES:
            stage = y + (end - begin) * _combined(row, slopes) if row else y
            states.append(form.state(stage) if form else stage)
            slope = rate(begin * (1 - sum(row)) + end * sum(row), sides, states[-1])
            slopes.append(slope * form.slope(stage) if form else slope)
        changes = (_combined(_WEIGHTS, each) * (end - begin) for each in (slopes, states))
        return (y + next(changes), area + next(changes)), None

    first = form.first(known) if form else known
    y, area = jax.lax.scan(step, (first, 0 * first), (begins, ends, past), reverse=backward)[0]
    path = Path(form.last(y) if form else y, way * area)
    return Path(*(panels.checked(value, rate, mesh[:, 1:].ravel()) for value in path))


def _combined(weights: Sequence[float], terms: Sequence[Any]) -> Any:
    first, *others = (weight * term for weight, term in zip(weights, terms, strict=True) if weight)
    return sum(others, first)


def _mesh(count: int, graded: bool) -> tuple[np.ndarray, np.ndarray]:
    """Returns 1 - s and s for each share s of the range.

    A graded mesh is that of the tanh-sinh rule, which copes with a power at either end.
    """
    if not graded:
        return np.linspace(1, 0, count + 1), np.linspace(0, 1, count + 1)
    exponents = np.pi * np.sinh(np.linspace(-_GRADING, _GRADING, count + 1))
    return 1 / (1 + np.exp(exponents)), 1 / (1 + np.exp(-exponents))


class _Power(NamedTuple):
    """The substitution z = y^k, with k = 1 - b, for a rate that vanishes like y^b where y starts.

    Staying at 0 then also solves the equation. In z it does not, so the solution that leaves 0 is
    found. For any other rate, k is 1.
    """

    applies: Any
    exponent: Any
    sign: Any  # of the states for which the rate has a value
    at_zero: Any

    @staticmethod
    def suited_to(rate: Any, known: Any) -> "_Power":
        least = _LEAST[known.dtype.name]

        def measure() -> _Power:
            sign = jnp.where(jnp.isnan(rate(least + 0 * known)), -1, 1).astype(known.dtype)
            value, slope = jax.jvp(rate, (sign * least,), (sign * least,))
            order, at_zero = slope / value, known == 0
            applies = at_zero & (order > 1e-9) & (order < 1 - 1e-9)
            # Near b = 1, even the least state is far from z = 0, and there is no answer.
            resolved = least ** (1 - order) < np.finfo(known.dtype).eps ** 0.55
            exponent = jnp.where(applies, jnp.where(resolved, 1 - order, jnp.nan), 1)
            return _Power(applies, exponent, sign, at_zero)

        return frozen(measure)

    def first(self, known: Any) -> Any:
        return jnp.where(self.at_zero, self.sign * _LEAST[known.dtype.name], known)

    def state(self, z: Any) -> Any:
        return jnp.where(self.applies, self.sign * self._size(z) ** (1 / self.exponent), z)

    def slope(self, z: Any) -> Any:
        """Returns dz/dy."""
        return self.exponent * self._size(z) ** (1 - 1 / self.exponent)

    def _size(self, z: Any) -> Any:
        floor = jnp.where(self.applies, _LEAST[z.dtype.name] ** self.exponent, 1)
        return jnp.where(self.applies & smoothly_less(floor, self.sign * z), self.sign * z, floor)

    def last(self, z: Any) -> Any:
        """A state that has crossed 0 has left the rate's domain."""
        return jnp.where(self.applies & smoothly_less(self.sign * z, 0), jnp.nan, self.state(z))
