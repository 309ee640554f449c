"""Divides the decisions' space into cells, within each of which no switch changes sides.

A cell is one closed interval from each of the `families`, and names the item that attains each
extreme. Cells are numbered, so which one is being solved is data. If there are too many to try
each, the largest parts are left out of the number, and the search gives their positions.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fuzzinv_jax.fuzzy.propagate import Argument, Arguments
from fuzzinv_jax.fuzzy.shape import CRISP
from fuzzinv_jax.models.calculus.switches import Kind, threshold
from fuzzinv_jax.solver.problem import every
from fuzzinv_jax.statement import extremes
from fuzzinv_jax.statement.crisp import AS_WRITTEN, Crisp, Point, extreme_name, side_name
from fuzzinv_jax.statement.extremes import Extreme
from fuzzinv_jax.statement.families import (
    Family,
    families_of,
    interval_at,
    side_within,
    thresholds_of,
    vertices_of,
)
from fuzzinv_jax.statement.setup import CELL, Setup
from fuzzinv_jax.statement.structure import ConstraintInfo

MAX_CELLS = 64
_SLIVER = 16  # rounding errors; thresholds this close are one, worked out in two ways
# At a cell's edge, a jump lies at the very end of the levels. From so far inside, it can be found.
_CLEARANCE = 2e-10

Cores = Sequence[Sequence[Array]]  # what `core_function` gives, at each vertex


class Part(NamedTuple):
    """What a family or an extreme adds to a cell: a position, or one for each item."""

    positions: int
    shape: tuple[int, ...]
    may_be_searched: bool  # its constraints do not grow with the model

    @property
    def cells(self) -> int:
        return int(self.positions ** math.prod(self.shape))


class Cell(NamedTuple):
    lower: dict[str, Array]  # the decisions' bounds within it
    upper: dict[str, Array]
    sides: dict[str, list[Array]]  # of each switch: one for all vertices, or one for each
    limits: list[tuple[Array, Array]]  # of the core of each family that is not a decision's
    items: list[Array]  # that attain the extremes


class Cells:
    """`constraints` keep the cores that are not decisions within their intervals."""

    def __init__(self, setup: Setup, crisp: Crisp) -> None:
        self._crisp, self._shape = crisp, setup.vertex_shape
        self.fuzzy = crisp.sources(setup.fuzzy) if self._shape.count > 1 else 0
        # Between vertices a switch may be on either side. These are those, with what they read.
        self._unset = {
            index: [name for name in setup.fuzzy if crisp.sources([name]) & switch.gap.sources]
            for index, switch in enumerate(crisp.switches)
            if switch.gap.sources & self.fuzzy and not setup.propagation.only_at_points
        }
        jumps = any(crisp.switches[index].kind == Kind.JUMP for index in self._unset)
        self.clearance = _CLEARANCE * jumps
        self.has_jumps = any(crisp.switches[index].kind == Kind.JUMP for index in crisp.decisive)
        self.notes: list[str] = []
        usable = [i for i, s in enumerate(crisp.switches) if s.core.shape in ((), (setup.items,))]
        if setup.propagation.orders_ends:  # several parameters may meet at opposite ends
            usable = [index for index in usable if len(self._unset.get(index, ())) < 2]
        self.families = families_of(setup, crisp, usable, self.fuzzy)
        self.extremes = self._extremes(setup)
        self._parts = self._listed_parts(setup)
        self.searched: dict[str, Part] = {}  # under their keys in a region
        self._limit_count()
        split = {index for family in self.families for index, _ in family.members}
        hides_switches = crisp.hides_switches(crisp.extremes if self.extremes else ())
        self.all_split = split - set(self._unset) >= set(crisp.decisive) and not hides_switches
        self.has_switches = bool(crisp.decisive or self.extremes) or not self.all_split
        # Of the switches that can be seen.
        self.covers_every_side = split >= set(crisp.decisive) and bool(
            self.extremes or not crisp.extremes
        )
        if not self.notes and not self.covers_every_side:
            self.notes.append(
                "some of the model's switches cannot be given regions, as they read an array, or "
                "several fuzzy parameters under extension or the function principle. A row may "
                "miss a better region: try [solver] starts."
            )
        self.constraints = [
            ConstraintInfo(label="a switch's side", relation="<=", shape=family.shape)
            for family in self._general
            for _ in range(min(family.intervals - 1, 2))
        ]
        self.constraints += extremes.constraints(setup.items) * len(self.extremes)

    def _listed_parts(self, setup: Setup) -> dict[str, Part]:
        return {
            **{
                f"family {i}": Part(f.intervals, f.shape, bool(f.shape or f.decision))
                for i, f in enumerate(self.families)
            },
            **{extreme.variable: Part(setup.items, (), True) for extreme in self.extremes},
        }

    def _limit_count(self) -> None:
        """Leaves the largest parts to the search, or if that is not enough, gives up the cells."""
        for key, part in sorted(self._parts.items(), key=lambda entry: -entry[1].cells):
            if self.count > MAX_CELLS and part.may_be_searched:
                self.searched[key] = part
        if self.count > MAX_CELLS:
            self.families, self.extremes, self._parts, self.searched = [], [], {}, {}
            self.notes.append(
                f"the model's switches make more than {MAX_CELLS} regions, so each row is "
                "searched as one, and may miss a better region. Switches on one decision, or on "
                "each item's own values, have no such limit."
            )

    @property
    def count(self) -> int:
        """Of the cells that are numbered."""
        return math.prod(p.cells for key, p in self._parts.items() if key not in self.searched)

    @property
    def keys(self) -> dict[str, tuple[int, ...]]:
        """The shape of each entry that a region needs to name a cell."""
        searched = {key: part.shape for key, part in self.searched.items()}
        return {CELL: (), **searched} if self._parts else {}

    def _extremes(self, setup: Setup) -> list[Extreme]:
        return [
            Extreme(
                number=i,
                vertex=v,
                variable=f"{extreme_name(i)} at vertex {v}",
                is_least=value.op == "reduce_min",
            )
            for i, value in enumerate(self._crisp.extremes)
            for v in vertices_of(setup, value, self.fuzzy)
        ]

    def _positions(self, region: Mapping[str, Array]) -> list[Array]:
        """Returns those of the families, and then of the extremes."""
        positions, stride = [], 1
        for key, part in self._parts.items():
            if key in self.searched:
                positions.append(region[key])
                continue
            digits = np.arange(math.prod(part.shape)).reshape(part.shape)
            strides, stride = stride * part.positions**digits, stride * part.cells
            # Half is added so that the quotient's rounding cannot matter.
            whole, wraps = (
                jnp.floor((region[CELL] + 0.5) / (strides * n)) for n in (1, part.positions)
            )
            positions.append(whole - part.positions * wraps)
        return positions

    @property
    def _general(self) -> list[Family]:
        return [family for family in self.families if not family.decision]

    def cell(
        self,
        region: Mapping[str, Array],
        points: Sequence[Point],
        lower: dict[str, Array],
        upper: dict[str, Array],
    ) -> Cell:
        """`points` has the parameters at each vertex. An empty cell gets bounds that cross."""
        switches, knowns = self._crisp.switches, [self._crisp.known(point) for point in points]
        positions, empty = self._positions(region), jnp.asarray(False)
        cell = Cell(
            lower=dict(lower),
            upper=dict(upper),
            sides={},
            limits=[],
            items=positions[len(self.families) :],
        )
        for key, family, position in zip(self._parts, self.families, positions, strict=False):
            places = {(i, v): threshold(switches[i], knowns[v]) for i, v in family.members}
            low, high = interval_at(thresholds_of(family, places), position)
            if key in self.searched:
                is_free = position == AS_WRITTEN
                low, high = jnp.where(is_free, -jnp.inf, low), jnp.where(is_free, jnp.inf, high)
            # Between kinks at one place lies only a point, which the cells beside it include.
            if all(switches[index].kind != Kind.JUMP for index, _ in family.cuts):
                empty |= jnp.any(low == high)
            if name := family.decision:
                low, high = jnp.maximum(low, lower[name]), jnp.minimum(high, upper[name])
                cell.lower[name], cell.upper[name] = low, high
            else:
                cell.limits.append((low, high))
            sliver = high - low < _SLIVER * np.finfo(low.dtype).eps * jnp.abs(low)
            empty |= jnp.any(jnp.where(low == high, jnp.isinf(low), sliver | (low == jnp.inf)))
            for (index, _), place in places.items():
                side = side_within(switches[index], place, low, high)
                if key in self.searched:
                    side = jnp.where(is_free, AS_WRITTEN, side.astype(low.dtype))
                cell.sides.setdefault(side_name(index), []).append(side)
        if self._general:
            empty |= self._merge_unread(cell, points)
        first = next(iter(upper))
        cell.upper[first] = jnp.where(empty, -jnp.inf, cell.upper[first])
        return cell

    def _merge_unread(self, cell: Cell, points: Sequence[Point]) -> Array:
        """Lifts the limits of each family whose switches lie in branches that are not taken.

        Its cells are then all one, so this returns whether the cell repeats an earlier one.
        """
        read = [
            self._crisp.reached(
                point | {n: each[min(v, len(each) - 1)] for n, each in cell.sides.items()}
            )
            for v, point in enumerate(points)
        ]
        repeats = jnp.asarray(False)
        for i, family in enumerate(self._general):
            shared = not self._crisp.switches[family.members[0][0]].core.sources & self.fuzzy
            vertices = range(len(points)) if shared else [family.members[0][1]]
            live = ~every(~jnp.asarray(read[v][i]) for i, _ in family.members for v in vertices)
            low, high = cell.limits[i]
            repeats |= ~live & jnp.any(low > -jnp.inf)
            cell.limits[i] = jnp.where(live, low, -jnp.inf), jnp.where(live, high, jnp.inf)
            for index, vertex in family.members:
                sides = cell.sides[side_name(index)]
                sides[vertex] = jnp.where(live, sides[vertex].astype(low.dtype), AS_WRITTEN)
        return repeats

    def arguments(
        self,
        cell: Cell,
        parameters: Mapping[str, Sequence[Array]],
        decisions: Mapping[str, Array],
    ) -> Arguments:
        """Returns the switches' sides, and the extremes, in the form of fuzzy parameters."""
        sides = dict(cell.sides)
        for extreme in self.extremes:
            sides.setdefault(extreme_name(extreme.number), []).append(decisions[extreme.variable])
        for index, read in self._unset.items():
            if each := sides.get(side_name(index)):
                vertices = [parameters[name] for name in read]
                crisp = every(v == values[0] for values in vertices for v in values[1:])
                sides[side_name(index)] = [jnp.where(crisp, each[0].astype(float), AS_WRITTEN)]
        return {n: Argument(each, self._shape if each[1:] else CRISP) for n, each in sides.items()}

    def core_function(self, crisp: Crisp) -> Callable[[Point], list[Array]]:
        """Returns a function from a point to the cores, and then to the entries of each extreme."""
        cores = [crisp.switches[family.members[0][0]].core for family in self._general]
        entries = [value.args[0] for value in crisp.extremes]
        return crisp.function(lambda _: [*cores, *entries])

    def _entries(self, extreme: Extreme, cores: Cores) -> Array:
        return cores[extreme.vertex][len(self._general) + extreme.number]

    def extreme_values(self, cores: Cores) -> dict[str, Array]:
        return {each.variable: each.value(self._entries(each, cores)) for each in self.extremes}

    def located(self, points: Sequence[Point], cores: Cores) -> dict[str, Array]:
        """Returns the `searched` positions of a point, given as it is at each vertex."""
        switches, knowns = self._crisp.switches, [self._crisp.known(point) for point in points]
        positions = {each.variable: each.item(self._entries(each, cores)) for each in self.extremes}
        for key, family in zip(self._parts, self.families, strict=False):
            if key in self.searched:
                places = {(i, v): threshold(switches[i], knowns[v]) for i, v in family.cuts}
                core = (
                    points[0][family.decision]
                    if family.decision
                    else cores[family.members[0][1]][self._general.index(family)]
                )
                positions[key] = jnp.sum(thresholds_of(family, places) <= core[None], 0, core.dtype)
        return {key: positions[key] for key in self.searched}

    def gaps(self, cell: Cell, cores: Cores, decisions: Mapping[str, Array]) -> list[Array]:
        """Returns a value for each of `constraints`, from the cores at each vertex."""
        gaps = []
        for i, (family, (low, high)) in enumerate(zip(self._general, cell.limits, strict=True)):
            core = cores[family.members[0][1]][i]
            # Where the core has no value, its switches have no sides.
            below, above = (
                jnp.where(jnp.isfinite(limit) & ~jnp.isnan(core), sign * (limit - core), -1)
                for limit, sign in ((low, 1), (high, -1))
            )
            only = jnp.where(jnp.isfinite(low), below, above)
            gaps += [below, above] if family.intervals > 2 else [only]
        for extreme, item in zip(self.extremes, cell.items, strict=True):
            gaps += extreme.gaps(self._entries(extreme, cores), decisions[extreme.variable], item)
        return gaps
