"""Lists a model's choices of region and integers, and makes a subproblem of each for each row.

A choice is a column of whole numbers: those of its numbered region, and then its *picks*. These are
the positions that a cell's number leaves out, and the integers. An array of choices has an axis for
the choices, one for those numbers, and one for the rows, unless it holds for all rows.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fuzzinv_jax.kernel.columns import Signature, height, subset
from fuzzinv_jax.search.attempts import Solver
from fuzzinv_jax.search.kernels import Kernels, once_for_each_model
from fuzzinv_jax.statement.formulation import Formulation
from fuzzinv_jax.statement.integers import greatest_integer
from fuzzinv_jax.statement.setup import Instances, instance_like

MAX_ENUMERATED = 10_000  # combinations of integers


@dataclass(frozen=True)
class Subproblems:
    """All the rows at the first choice, then all at the second, and so on."""

    instances: Instances
    rows: int
    choices: int

    @property
    def count(self) -> int:
        return self.rows * self.choices


class Ranges(NamedTuple):
    """Each has a line for every pick, and a column for each row or one for all."""

    low: np.ndarray
    high: np.ndarray
    start: np.ndarray  # NaN where the model gives none

    @property
    def sizes(self) -> np.ndarray:
        """An empty range counts as its lower end, at which the kernel finds it infeasible."""
        return np.asarray(np.fmax(self.high - self.low, 0) + 1)

    @property
    def combinations(self) -> np.ndarray:
        """Their number, or some other number above `MAX_ENUMERATED`."""
        return np.asarray(np.rint(np.exp(np.minimum(np.log(self.sizes).sum(axis=0), 20))))


def pick_shapes(kernels: Kernels) -> dict[str, tuple[int, ...]]:
    searched = {key: part.shape for key, part in kernels.cells.searched.items()}
    return searched | {name: like.shape for name, like in kernels.instance_like.integers.items()}


@once_for_each_model
def has_fixed_choices(kernels: Kernels) -> bool:
    """Returns whether all rows have the same choices, and few enough to try each."""
    ranges = _stated_ranges(kernels)
    return ranges is not None and ranges.combinations[0] <= MAX_ENUMERATED


@once_for_each_model
def every_choice(kernels: Kernels) -> np.ndarray:
    """Returns the choices of a model that `has_fixed_choices`."""
    ranges = _stated_ranges(kernels)
    assert ranges is not None
    return each_within(kernels, ranges, int(ranges.combinations[0]))


@once_for_each_model
def integer_counts(kernels: Kernels) -> tuple[int, ...]:
    """Returns how many values each integer has, in a model that `has_fixed_choices`."""
    ranges = _stated_ranges(kernels)
    assert ranges is not None
    return tuple(ranges.sizes[:, 0].astype(int).tolist())


def neighbouring_integers(kernels: Kernels) -> np.ndarray:
    """Returns for each combination of integers those that are a step away, or itself at an end."""
    counts = integer_counts(kernels)
    places = np.indices(counts).reshape(len(counts), -1)
    steps = np.vstack([np.eye(len(counts), dtype=int), -np.eye(len(counts), dtype=int)])
    return np.array([np.ravel_multi_index(places + s[:, None], counts, "clip") for s in steps]).T


def _stated_ranges(kernels: Kernels) -> Ranges | None:
    """Returns None unless all the picks are integers with numbers for their bounds."""
    setup, ends = kernels.setup, []
    for name in setup.integers:
        low, high = setup.decisions[name].min, setup.decisions[name].max
        if low is None or high is None or callable(low) or callable(high):
            return None
        if max(abs(low), abs(high)) >= greatest_integer(setup.precision):
            return None
        ends += [(math.ceil(low), math.floor(high))] * kernels.instance_like.integers[name].size
    lows, highs = np.array(ends, float).reshape(-1, 2).T[..., None]
    return None if kernels.cells.searched else Ranges(lows, highs, np.nan * lows)


def choice_ranges(solver: Solver, instances: Instances, rows: int) -> Ranges:
    """Returns the range of each pick in every row."""
    kernels = solver.kernels
    like = jax.ShapeDtypeStruct((sum(map(math.prod, pick_shapes(kernels).values())),), float)
    signature = Signature(kernels.instance_like.parameters, [like] * len(Ranges._fields))
    return Ranges(
        *kernels.kernel(_ranges, signature, 0).run(instances.parameters, rows, solver.device)
    )


def _ranges(form: Formulation, parameters: dict[str, list[jax.Array]]) -> list[jax.Array]:
    blank = jax.tree.map(jnp.zeros_like, instance_like(form.setup, {}))
    integers = form.integer_ranges(blank._replace(parameters=parameters))
    each = [
        [jnp.full(part.shape, end, float) for end in (0, part.positions - 1, jnp.nan)]
        for part in form.cells.searched.values()
    ]
    each += [list(integers[name]) for name in form.setup.integers]
    return [jnp.concatenate(list(map(jnp.ravel, ends))) for ends in zip(*each, strict=True)]


def enumerated_counts(kernels: Kernels, ranges: Ranges) -> np.ndarray:
    """Returns how many combinations to try in each row, or 0 where they must be searched.

    The count is rounded up to a power of 2, so that rows can be solved together.
    """
    is_few = (ranges.combinations <= MAX_ENUMERATED) & (not kernels.cells.searched)
    return np.where(is_few, 2 ** np.ceil(np.log2(ranges.combinations)), 0).astype(int)


def each_within(kernels: Kernels, ranges: Ranges, count: int) -> np.ndarray:
    """Returns so many combinations in each region. A row that has fewer repeats its first ones."""
    sizes, numbers = ranges.sizes, np.arange(count)[:, None, None]
    strides = np.cumprod(sizes[::-1], axis=0)[::-1] // sizes
    return in_each_region(kernels, ranges.low + numbers // strides % sizes)


def region_numbers(kernels: Kernels) -> np.ndarray:
    """Returns a line for each numbered region."""
    keys = [key for key in kernels.instance_like.region if key not in kernels.cells.searched]
    return np.array([[region[key] for key in keys] for region in kernels.regions], float)


def in_each_region(kernels: Kernels, picks: np.ndarray) -> np.ndarray:
    """Returns all these picks in the first region, then all in the second, and so on."""
    numbers = np.repeat(region_numbers(kernels), len(picks), axis=0)[..., None]
    picks = np.tile(picks, (len(kernels.regions), 1, 1))
    return np.hstack([np.repeat(numbers, picks.shape[-1], axis=-1), picks])


def at_choices(kernels: Kernels, instances: Instances, columns: np.ndarray) -> Instances:
    """Returns the instances, each at the choice that is its column."""
    like, first, values = kernels.instance_like, 0, {}
    for name, pick in (like.region | like.integers).items():
        values[name] = columns[first : first + height(pick)].reshape(*pick.shape, -1)
        first += height(pick)
    return instances._replace(
        region={key: values[key] for key in like.region},
        integers={name: values[name] for name in like.integers},
    )


def subproblems(
    kernels: Kernels, instances: Instances, rows: int, choices: np.ndarray
) -> Subproblems:
    """Returns the instances at each of the `choices`."""
    count, numbers, _ = choices.shape
    columns = choices[0]
    if count > 1:
        instances = subset(instances, np.tile(np.arange(rows), count))
        by_row = np.broadcast_to(choices, (count, numbers, rows))
        columns = by_row.transpose(1, 0, 2).reshape(numbers, count * rows)
    return Subproblems(at_choices(kernels, instances, columns), rows, count)
