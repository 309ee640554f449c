"""A scalar differential equation by a fixed-step rule of order 6, with its solution's integral."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.models.calculus.integration.graded import Grading
from fuzzinv_jax.models.calculus.integration.integrand import Anchored, Integrand
from fuzzinv_jax.models.calculus.integration.linear import Linear, Path
from fuzzinv_jax.models.calculus.integration.quadrature import (
    REFINEMENTS,
    Panels,
    Rule,
    fineness,
    nodes,
    unit_rule,
)
from fuzzinv_jax.models.calculus.markers import derivative_order, frozen, smoothly_less, unsplit
from fuzzinv_jax.models.calculus.roots import with_slope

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
_PLACES = np.array([0, 1 / 3, 2 / 3, 1 / 3, 1 / 2, 1 / 2, 1])  # of the stages, within a step
# What each stage's rise adds to the states of the stages after it, and then to the step's result.
_SHARES = np.array(
    [[*(row[i] for row in (*_STAGES, _WEIGHTS)[i + 1 :]), *[0] * i] for i in range(len(_STAGES))]
)
# Steps for each node that a quadrature rule would have, for about the same accuracy.
# A rule with its own decades has many nodes, but must still take shorter steps than those before.
_STEPS, _GRADED_STEPS, _DEEPLY_GRADED_STEPS = 2, 5, 3
_DECADES = (13, 17)  # by which graded steps come close to each end, under a rule and its check
_LEAST = {"float64": 1e-140, "float32": 1e-15}  # stands in for 0; its inverse square is finite
_SMOOTH_RULE, _CROWDED_RULE = Rule(16, 1), Rule(24, 3)  # for a linearised equation

_Changes = tuple[list[jax.Array], jax.Array]  # to the stages still to come, and the area so far


class _Mesh(NamedTuple):
    """Each array has a line for each step, in the order of time, and an entry for each stage."""

    times: jax.Array | Anchored
    lengths: jax.Array  # of the step, as seen at that stage


class _Equation(NamedTuple):
    rate: Integrand
    panels: Panels
    form: "_Power | None"
    first: jax.Array  # the known value, in that form
    backward: bool

    def state(self, z: jax.Array) -> jax.Array:
        return self.form.state(z) if self.form else z

    def last(self, z: jax.Array) -> jax.Array:
        return self.form.last(z) if self.form else z

    def slope(self, time: jax.Array | Anchored, past: list[jax.Array], z: jax.Array) -> jax.Array:
        rate = self.rate(time, past, self.state(z))
        return rate * self.form.slope(z) if self.form else rate


def integrate(rate: Integrand, panels: Panels, known: jax.Array, backward: bool) -> Path:
    """Solves dy/dt = rate(t, y) from the value `known` at the range's start, or else at its end."""
    rule, form = fineness.value, None
    if rate.may_be_singular:
        panel = -1 if backward else 0
        middle = (panels.starts[panel] + panels.ends[panel]) / 2
        sides = [side[panel] for side in panels.past[rate]]
        form = _Power.suited_to(partial(rate, middle, sides), known)
    equation = _Equation(
        rate=rate,
        panels=panels,
        form=form,
        first=form.first(known) if form else known,
        backward=backward,
    )
    if rule == REFINEMENTS[0].rule and not rate.may_be_singular_in_time:
        # A loop hides the rate's switches on the state, and every rule must show the same ones.
        return unsplit(lambda: _by_quasilinearisation(equation))()
    graded_steps = _DEEPLY_GRADED_STEPS if rule.decades else _GRADED_STEPS
    count = rule.nodes * (graded_steps if rate.may_be_singular else _STEPS)
    count //= 4 if rule.bisections else 1  # which has many short panels
    if rate.may_be_singular:
        mesh = _graded_mesh(equation, count, rule.decades or _DECADES[rule.checks])
    else:
        mesh = _mesh(equation, np.linspace(0, 1, count + 1))
    (z, area), _ = _marched(equation, mesh)
    times = mesh.times.time if isinstance(mesh.times, Anchored) else mesh.times
    return panels.checked(Path(equation.last(z), area), rate, times[:, 0 if backward else -1])


def _by_quasilinearisation(equation: _Equation) -> Path:
    """Steps from node to node of a Gauss rule, and then solves the equation linearised there.

    That is Newton's method for the whole path: Bellman and Kalaba, "Quasilinearization and
    Nonlinear Boundary-Value Problems" (1965). Each pass makes one more order of derivative exact,
    so autodiff need not go through the steps, and the result has the accuracy of the Gauss rule.
    """
    panels, gauss = equation.panels, _CROWDED_RULE if equation.form else _SMOOTH_RULE
    with fineness(gauss):
        rule = nodes(panels, both_ends=True)
    slopes = partial(jax.vmap(equation.slope), rule.times, panels.sides(equation.rate, gauss.nodes))

    def stepped() -> tuple[jax.Array, jax.Array]:
        edges = np.concatenate([[0], unit_rule(gauss.nodes, gauss.power, both_ends=True)[0], [1]])
        reached = _marched(equation, _mesh(equation, edges))[1].reshape(-1, gauss.nodes + 1)
        z = (reached[:, 1:] if equation.backward else reached[:, :-1]).ravel()
        return z, with_slope(slopes, z)[1]

    z, growth = frozen(stepped)
    linear = Linear(
        rule=rule,
        exponents=rule.running(growth),
        whole=rule.total(growth),
        known=equation.first,
        backward=equation.backward,
    )
    for _ in range(derivative_order.value):
        inflows = slopes(z) - growth * z
        z = linear.states(inflows)
    return Path(equation.last(linear.last(inflows)), rule.total(equation.state(z)))


def _marched(equation: _Equation, mesh: _Mesh) -> tuple[Path, jax.Array]:
    """Returns the path in the equation's form, and the value that each step reaches.

    The stages are a loop too, so that the rate is traced and differentiated only once.
    """
    way, zero = -1 if equation.backward else 1, jnp.zeros_like(equation.first)
    shares, weights = jnp.asarray(_SHARES, float), jnp.asarray(_WEIGHTS, float)

    def step(before: Path, this_step: tuple[_Mesh, list[jax.Array]]) -> tuple[Path, jax.Array]:
        def stage(
            carry: _Changes, this_stage: tuple[_Mesh, jax.Array, jax.Array]
        ) -> tuple[_Changes, None]:
            ((change, *later), area), ((time, length), share, weight) = carry, this_stage
            z = before.last + change
            rise = way * length * equation.slope(time, this_step[1], z)
            changes = [pending + share[i] * rise for i, pending in enumerate([*later, zero])]
            return (changes, area + weight * length * equation.state(z)), None

        none = [zero] * len(_STAGES), before.area
        changes, area = jax.lax.scan(stage, none, (this_step[0], shares, weights), unroll=True)[0]
        after = Path(before.last + changes[0], area)
        return after, after.last

    past = equation.panels.sides(equation.rate, len(mesh.lengths) // len(equation.panels.starts))
    first = Path(equation.first, zero)
    return jax.lax.scan(step, first, (mesh, past), reverse=equation.backward)


def _stage_places(edges: np.ndarray, backward: bool) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 - _PLACES if backward else _PLACES)


def _on_panels(panels: Panels, shares: np.ndarray) -> jax.Array:
    """Returns these shares of each panel's width, with a line for each step."""
    widths = (panels.ends - panels.starts)[:, None]
    return (widths * jnp.asarray(shares.ravel()[None], float)).reshape(-1, len(_PLACES))


def _mesh(equation: _Equation, edges: np.ndarray) -> _Mesh:
    """Returns steps between these places on a panel from 0 to 1."""
    panels, places = equation.panels, _stage_places(edges, equation.backward)
    times = jnp.repeat(panels.starts, len(places))[:, None] + _on_panels(panels, places)
    return _Mesh(times, _on_panels(panels, np.broadcast_to(np.diff(edges)[:, None], places.shape)))


def _graded_mesh(equation: _Equation, count: int, decades: float) -> _Mesh:
    """Returns steps that are even in the tanh-sinh variable, for a power at either end."""
    panels, places = (
        equation.panels,
        _stage_places(np.linspace(-1, 1, count + 1), equation.backward),
    )
    grading = Grading.at(places.ravel(), decades)
    anchored = grading.anchored(panels.starts, panels.ends)
    times = Anchored(*(part.reshape(-1, len(_PLACES)) for part in anchored))
    return _Mesh(times, _on_panels(panels, 2 / count * grading.stretch))


class _Power(NamedTuple):
    """The substitution z = y^k, with k = 1 - b, for a rate that vanishes like y^b where y starts.

    Staying at 0 then also solves the equation. In z it does not, so the solution that leaves 0 is
    found. For any other rate, k is 1.
    """

    applies: jax.Array
    exponent: jax.Array
    sign: jax.Array  # of the states for which the rate has a value
    at_zero: jax.Array

    @staticmethod
    def suited_to(rate: Callable[[jax.Array], jax.Array], known: jax.Array) -> "_Power":
        """Returns the substitution for a rate of the state, which starts from `known`."""
        least = _LEAST[known.dtype.name]

        def measure() -> _Power:
            sign = jnp.where(jnp.isnan(rate(least + 0 * known)), -1, 1).astype(known.dtype)
            value, slope = jax.jvp(rate, (sign * least,), (sign * least,))
            order, at_zero = slope / value, known == 0
            applies = at_zero & (order > 1e-9) & (order < 1 - 1e-9)
            # Near b = 1, even the least state is far from z = 0, and there is no answer.
            resolved = least ** (1 - order) < np.finfo(known.dtype).eps ** 0.55
            exponent = jnp.where(applies, jnp.where(resolved, 1 - order, jnp.nan), 1)
            return _Power(applies=applies, exponent=exponent, sign=sign, at_zero=at_zero)

        return frozen(measure)

    def first(self, known: jax.Array) -> jax.Array:
        return jnp.where(self.at_zero, self.sign * _LEAST[known.dtype.name], known)

    def state(self, z: jax.Array) -> jax.Array:
        return jnp.where(self.applies, self.sign * self._raised(z, 1 / self.exponent), z)

    def slope(self, z: jax.Array) -> jax.Array:
        """Returns dz/dy."""
        return self.exponent * self._raised(z, 1 - 1 / self.exponent)

    def _raised(self, z: jax.Array, power: jax.Array) -> jax.Array:
        return jnp.exp(power * jnp.log(self._size(z)))

    def _size(self, z: jax.Array) -> jax.Array:
        floor = jnp.where(self.applies, _LEAST[z.dtype.name] ** self.exponent, 1)
        return jnp.where(self.applies & smoothly_less(floor, self.sign * z), self.sign * z, floor)

    def last(self, z: jax.Array) -> jax.Array:
        """Returns the final state, or NaN if it has crossed 0 and so left the rate's domain."""
        return jnp.where(self.applies & smoothly_less(self.sign * z, 0), jnp.nan, self.state(z))
