"""A sweep, checked and resolved: all that is needed to make any of its rows."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from fuzzinv_jax.engine.engine import Engine, Engines, Parameters
from fuzzinv_jax.engine.statement.setup import Setup, crisp_setup
from fuzzinv_jax.errors import InputError
from fuzzinv_jax.fuzzy.defuzzify import checked_method, defuzzify
from fuzzinv_jax.fuzzy.propagate import Propagation
from fuzzinv_jax.fuzzy.shape import CRISP, common_shape
from fuzzinv_jax.models.declaration import DIAGNOSTICS
from fuzzinv_jax.rows.axes import Axis, Rows, Setter
from fuzzinv_jax.rows.positions import Positions
from fuzzinv_jax.rows.sources import Source, TableRows
from fuzzinv_jax.spec.axes import setter
from fuzzinv_jax.spec.base_case import BaseCase, check_vertex
from fuzzinv_jax.spec.schema import SweepFile
from fuzzinv_jax.spec.shapes import parameter_shapes

S = TypeVar("S")
MAX_ROWS = 10**12


@dataclass(frozen=True)
class Plan:
    file: SweepFile
    folder: Path
    form: str | None
    base: BaseCase
    axes: tuple[Axis, ...]
    setup: Setup
    engines: Engines
    origin: str = ""  # begins a message about the file

    @property
    def engine(self) -> Engine:
        return self.engines[self.setup]

    @property
    def notes(self) -> list[str]:
        return [*self.base.notes, *self.engine.notes]

    @property
    def rows(self) -> int:
        return math.prod(axis.count for axis in self.axes)

    def only_source(self, kind: type[S], needed: str) -> S:
        """Returns the source of the one axis, of this `kind`, or says what is `needed`."""
        alone = self.axes[0] if len(self.axes) == 1 else None
        if not (isinstance(alone, Setter) and isinstance(alone.source, kind)):
            raise InputError(self.origin + needed)
        return alone.source

    @cached_property
    def base_parameters(self) -> Parameters:
        """NaN where the base case has no value, or one that does not fit the axes' shape."""
        parameters = {}
        for name, shape in self.setup.shape_of.items():
            values = [self.base.values.get(slot) for slot in self.base.naming.wholes(name)]
            fits = [
                v.lifted(shape)
                if v and common_shape([v.shape, shape]) == shape
                else [np.nan] * shape.count
                for v in values
            ]
            extent = self.setup.extent(self.setup.model.parameters[name])
            parameters[name] = np.array(fits).T.reshape(shape.count, *extent, 1)
        return parameters

    @cached_property
    def directions(self) -> dict[str, Parameters]:
        """For each elasticity that is asked for, 1 at the vertices that it moves."""
        directions = {}
        for name in self.file.output.elasticities:
            masks = {n: np.zeros_like(values) for n, values in self.base_parameters.items()}
            for slot in self.base.naming.slots(name, "output.elasticities"):
                if slot.vertex is not None:
                    check_vertex(
                        slot, self.setup.shape_of[slot.parameter], CRISP, "output.elasticities"
                    )
                masks[slot.parameter][slot.lines] = 1
            directions[name] = masks
        return directions

    def make_rows(self, first: int, count: int) -> tuple[Rows, list[list[str]]]:
        """The rows, and the extra columns of each axis."""
        rows = Rows(count, self.setup.shape_of, dict(self.base_parameters))
        extras: list[list[str]] = [[] for _ in self.axes]
        for i, axis in sorted(enumerate(self.axes), key=lambda pair: pair[1].turn):
            stride = math.prod(later.count for later in self.axes[i + 1 :])
            with np.errstate(all="ignore"):
                extras[i] = axis.apply(Positions.of(first, count, stride, axis.count), rows)
        return rows, extras

    def with_source(self, kind: str, source: Source) -> "Plan":
        """The same base case, with these rows for its only axis."""
        return assemble(
            dataclasses.replace(self, axes=(setter(kind, source, "the values given", self.base),))
        )


def assemble(draft: Plan) -> Plan:
    """Returns the plan checked, with the fuzzy shapes that its base case and axes call for."""
    file, base, model, precision = draft.file, draft.base, draft.setup.model, draft.setup.precision
    shapes = parameter_shapes(model, base, list(draft.axes), isinstance(file.model, dict))
    try:
        propagation = Propagation(file.fuzzy.propagate, checked_method(file.fuzzy.defuzzify))
        setup = Setup(model, shapes, base.naming.items, propagation, file.fuzzy.attitude, precision)
        common = common_shape(s for n, s in setup.shape_of.items() if n not in setup.moving)
        defuzzify([0.0] * common.count, common, propagation.method, np)
    except InputError as error:
        raise InputError(f"fuzzy.defuzzify: {error}") from error
    if set(shapes) <= {CRISP}:
        # One kernel, whatever [fuzzy] says.
        setup = crisp_setup(model, base.naming.items, precision)
    plan = dataclasses.replace(draft, setup=setup)
    if plan.rows > MAX_ROWS:
        raise InputError(
            f"the axes multiply to {plan.rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Use fewer values, or a sample axis."
        )
    plan.directions  # noqa: B018 (checks the names now)
    return dataclasses.replace(plan, axes=_named_labels(plan))


def _named_labels(plan: Plan) -> tuple[Axis, ...]:
    """A table's label that has the name of another column gets the prefix `input_`."""
    taken = {*plan.engine.values, *DIAGNOSTICS, "row", "case"}
    taken |= {"parameter", "percent"} if any(axis.kind == "each" for axis in plan.axes) else set()
    axes = []
    for axis in plan.axes:
        if isinstance(axis, Setter) and isinstance(axis.source, TableRows):
            labels = {}
            for label in axis.source.table.labels.names:
                labels[label] = label
                while labels[label] in taken:
                    labels[label] = f"input_{labels[label]}"
                taken.add(labels[label])
                if labels[label] != label:
                    plan.base.notes.append(
                        f"the column '{label}' is passed through as '{labels[label]}'"
                    )
            axis = dataclasses.replace(axis, labels=labels)
        axes.append(axis)
    return tuple(axes)
