"""The problem on a kink that the extension principle makes, where the worst corner changes.

Let a and b be the objective with the worst value taken on one face of the box of parameters, and on
the opposite face. Where they are equal it has a kink, on which Newton's method cannot settle. So
the kink is stated as a constraint, along which all is smooth:

    minimise (a + b) / 2   subject to   a - b = 0

The checks then compare the objective as it was written with this one, and look to either side.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from fuzzinv_jax.fuzzy.principle import Cut
from fuzzinv_jax.fuzzy.propagate import Arguments, Function, Propagation
from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.statement.domain import Holds
from fuzzinv_jax.statement.evaluation import Domain
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.setup import Instance, Setup
from fuzzinv_jax.statement.structure import ConstraintInfo

_EVERY_LEVEL = 0  # as the number of a box; the others count from 1


def possible_kinks(setup: Setup) -> range:
    """Returns the values that `Instance.variation` may have.

    Its digits say whether the best corner changes too, which fuzzy value changes sides, and whether
    it does so at every level or at which one.
    """
    if setup.propagation.rule != "extension" or setup.objective_shape.layer == CRISP:
        return range(0)
    wide_cuts = 0 if setup.propagation.by_integral else setup.objective_shape.layer.count // 2
    values = sum(max(setup.extent(setup.model.parameters[n]), default=1) for n in setup.fuzzy)
    return range(2 * values * (1 + wide_cuts * (wide_cuts > 1)))


class OnCornerChange(Formulation):
    added_constraints = (ConstraintInfo(label="the kink", relation="==", shape=()),)

    def functions(self, instance: Instance, decisions: dict[str, Array]) -> list[Array]:
        whole = self.propagation
        by_faces = _ByFaces(
            rule=whole.rule,
            method=whole.method,
            by_integral=whole.by_integral,
            integrate=whole.integrate,
            kink=instance.variation,
            worst_end=1 if self.setup.sign > 0 else 0,
        )
        (first, second), *gaps, _ = self.propagated(by_faces, instance, decisions)
        return [(first + second) / 2, *gaps, first - second]

    def with_regions(
        self, instance: Instance, decisions: dict[str, Array], gaps: dict[int, Array]
    ) -> list[Array]:
        return [*super().with_regions(instance, decisions, gaps), jnp.zeros(())]

    def magnitudes(self, instance: Instance, decisions: dict[str, Array]) -> list[Array]:
        objective, *gaps = super().magnitudes(instance, decisions)
        return [objective, *gaps, 2 * objective]

    def domain(self, instance: Instance) -> tuple[Domain, list[Holds]]:
        domain, can_hold = super().domain(instance)
        return domain, [*can_hold, True]


@dataclass(frozen=True)
class _ByFaces(Propagation):
    """Gives the objective twice, with its cuts' worst end from one face of a box each time."""

    kink: Array | int = field(default=0, compare=False)
    worst_end: int = 1

    def ordered_cuts(
        self, function: Function[Any], layer: Arguments, boxes: Sequence[Mapping[str, Cut]]
    ) -> list[tuple[Any, Any]]:
        fuzzy = [name for name, argument in layer.items() if argument.shape != CRISP]
        place, best_changes_too = _split_digit(self.kink, 2)
        faces = [f for n, box in enumerate(boxes, 1) for f in _faces(box, fuzzy, n, place)]
        cuts = super().ordered_cuts(function, layer, [*boxes, *faces])
        worst, best, results = self.worst_end, 1 - self.worst_end, []
        for index, whole in enumerate(cuts[: len(boxes)]):
            on_faces = cuts[len(boxes) + 2 * index :][:2]
            worsts, bests = (jnp.stack([cut[end][0] for cut in on_faces]) for end in (worst, best))
            smooth = jnp.where(best_changes_too > 0, jnp.sum(bests) / 2, whole[best][0])
            objectives = {worst: worsts, best: jnp.stack([smooth, smooth])}
            results.append(((objectives[0], whole[0][1]), (objectives[1], whole[1][1])))
        return results


def _faces(
    box: Mapping[str, Cut], fuzzy: list[str], number: int, place: Array
) -> list[Mapping[str, Cut]]:
    """Returns two opposite faces of a box, or the box twice if the kink is at another level."""
    (low, by_name), (high, _) = (ravel_pytree([box[n][end] for n in fuzzy]) for end in (0, 1))
    level, value = _split_digit(place, len(low))
    changes = jnp.arange(len(low), dtype=low.dtype) == value
    changes &= (level == _EVERY_LEVEL) | (level == number)

    def between(start: Array, end: Array) -> Mapping[str, Cut]:
        cuts = zip(by_name(start), by_name(end), strict=True)
        return {**box, **dict(zip(fuzzy, cuts, strict=True))}

    return [
        between(low, jnp.where(changes, low, high)),
        between(jnp.where(changes, high, low), high),
    ]


def _split_digit(number: Array | int, base: int) -> tuple[Array, Array]:
    """Returns the quotient and the remainder of a whole number that is held as a float."""
    quotient = jnp.floor((number + 0.5) / base)
    return quotient, number - quotient * base
